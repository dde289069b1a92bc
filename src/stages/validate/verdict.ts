import { mkdir, mkdtemp } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { badInput, failed, ShiplaneError, unfinished } from '../../errors.js';
import { flatName } from '../../ledger/ledger.js';
import type { BuildState } from '../../ledger/state.js';
import type { BuildStatus } from '../../report/status.js';
import { downloadArtifact } from '../../store/artifacts.js';
import type { Store } from '../../store/store.js';

export interface Validation extends Pick<BuildStatus, 'stages' | 'steps'> {
  passed: boolean;
  changes: { project: string; revision: string; commit?: string }[];
  editions: string[];
  /** The editions that a fork cannot read. */
  leftOut: string[];
  logs: { step: string; file: string }[];
}

/** Copies logs out of the store, which is about to go: all to `folder`, or else the failed ones to a new folder. */
export async function saveLogs(store: Store, state: BuildState, folder?: string): Promise<Validation['logs']> {
  const logs = state.steps.flatMap(({ id, status, fact }) =>
    fact?.log && (folder !== undefined || status === 'failed') ? { step: id, artifact: fact.log } : [],
  );
  if (logs.length === 0) return [];
  const target = folder === undefined ? await mkdtemp(join(tmpdir(), 'shiplane-logs-')) : resolve(folder);
  await mkdir(target, { recursive: true });
  return Promise.all(
    logs.map(async ({ step, artifact }) => {
      const file = join(target, `${flatName(step)}.log`);
      await downloadArtifact(store, artifact, file);
      return { step, file };
    }),
  );
}

/** A stage's error names a build, and commands to run on it. Here that build is gone by the time anyone reads it. */
export function explainValidation(error: ShiplaneError, { steps, logs }: Validation): ShiplaneError {
  const failures = steps.filter((step) => step.status === 'failed');
  if (error.code === 'stage-failed') {
    const rows = failures.map(({ id, message = 'failed' }) => `\n  ${id}: ${message}`).join('');
    const files = logs.filter(({ step }) => failures.some(({ id }) => id === step)).map(({ file }) => file);
    return failed('validation-failed', `The change fails${rows}`, `Read the log: ${files.join(', ')}`);
  }
  if (error.code === 'verdaccio-missing')
    return badInput(
      error.code,
      'A validation needs the optional package verdaccio',
      'Install Shiplane without --omit=optional.',
    );
  if (error.code !== 'platform-elsewhere')
    return new ShiplaneError(error.exitCode, error.code, error.message, error.hint);
  const waiting = [...new Set(steps.flatMap(({ status, platform }) => (status === 'passed' ? [] : (platform ?? []))))];
  const flags = waiting.map((platform) => `--platform ${platform}`).join(' ');
  const message = `The change passes here, and ${waiting.join(', ')} needs another machine`;
  return unfinished(error.code, message, `Run the same command there, with ${flags}`);
}
