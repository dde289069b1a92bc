import { mkdir, readFile, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { findNamed } from '../../../config/config.js';
import { ignoreMissing } from '../../../core/errors.js';
import type { Env } from '../../../core/invocation.js';
import { decodeText } from '../../../core/text.js';
import type { StepContext } from '../../../engine/context.js';
import { buildStepEnvironment } from '../../../engine/environment.js';
import { isInstallSetting } from '../../../engine/unpack-folder.js';
import type { StepVariables } from '../../../process/environment.js';
import { unpackSource } from '../../../source/archive/unpack.js';
import { findAllowScripts, readNearestLockfile } from '../../../toolchain/consumer.js';

/** Which dependencies may come from where, and how old they must be. No user has the project's `legacy-peer-deps` and such. */
const KEPT_SETTING = /^[ \t]*((@\S+:)?registry\b|allow-(scripts|git|remote)\b|min-release-age\b|before\b|\/\/).*/gm;

interface InstallSettings {
  hostEnv: Env;
  npmrc?: string;
  allowScripts?: Record<string, unknown>;
  sourceLockfile?: Buffer;
}

/** What the smoke test's install takes from the source. */
export async function readInstallSettings(
  { pipeline, state, step, folder }: StepContext,
  values: StepVariables,
  written: Record<string, string>,
): Promise<InstallSettings> {
  const source = join(folder, 'source');
  await mkdir(source);
  const { groups } = findNamed(state.plan.editions, 'edition', step.edition ?? '');
  const cwd = pipeline.config.editions.find(({ name }) => name === step.edition)?.cwd ?? '.';
  const only = (path: string): boolean => isInstallSetting(path, cwd);
  if (state.source) await unpackSource(pipeline.store, state.source, groups, source, { cache: pipeline, only });
  const hostEnv = await buildStepEnvironment(pipeline, values, written, source);
  const read = (place: string): Promise<Buffer | undefined> =>
    readFile(join(source, place, '.npmrc')).catch(ignoreMissing);
  const bytes = (await read(cwd)) ?? (await read('.'));
  const allowScripts = await findAllowScripts(source, join(source, cwd));
  const sourceLockfile = readNearestLockfile(source, join(source, cwd));
  await rm(source, { recursive: true, force: true, maxRetries: 3 });
  const npmrc = bytes && decodeText(bytes, '.npmrc', 'latin1').match(KEPT_SETTING)?.join('\n');
  return { hostEnv, npmrc, allowScripts, sourceLockfile };
}
