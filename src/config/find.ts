import { existsSync, readdirSync, statSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { badInput } from '../errors.js';
import type { Env } from '../invocation.js';

/** The absolute path of the pipeline file: the one named, else the one that `cwd` has. */
export function findPipelineFile(named: string | undefined, cwd: string, env: Env): string {
  const chosen = named ?? (env.SHIPLANE_CONFIG || undefined);
  if (chosen !== undefined) return resolve(cwd, chosen);
  const beside = ['shiplane.yaml', 'shiplane.yml'].map((name) => resolve(cwd, name)).find((file) => existsSync(file));
  if (beside) return beside;

  const folder = resolve(cwd, 'pipeline');
  const candidates = statSync(folder, { throwIfNoEntry: false })?.isDirectory()
    ? readdirSync(folder).filter((name) => /\.ya?ml$/i.test(name))
    : [];
  if (candidates.length > 1) {
    const message = `${folder} holds several pipeline files: ${candidates.join(', ')}`;
    throw badInput('no-config', message, 'Choose one with --config or SHIPLANE_CONFIG.');
  }
  if (candidates[0]) return join(folder, candidates[0]);
  const hint = 'Write one with `shiplane init`, or name one with --config.';
  throw badInput('no-config', `There is no pipeline file in ${cwd}`, hint);
}
