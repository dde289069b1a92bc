import { stat } from 'node:fs/promises';
import { join, posix } from 'node:path';
import { ignoreMissing } from '../core/errors.js';
import type { ScrapedSource } from '../ledger/facts.js';
import { isWithin } from '../manifest/paths.js';
import { listDependencies } from '../packages/package-json.js';
import { readPackageJson } from '../project/package-json.js';
import { isSettingsFile } from '../project/package-managers/list.js';
import { isWorkspaceFile } from '../project/workspaces.js';
import { unpackSource } from '../source/archive/unpack.js';
import type { Pipeline } from './context.js';

function toSourcePath(cwd: string): string {
  return posix.join(cwd.replaceAll('\\', '/'), '.').replace(/\/$/, '');
}

/** Whether a file of the source bears on an install in `cwd`, or names a credential that must be withheld. */
export function isInstallSetting(path: string, cwd: string): boolean {
  if (isSettingsFile(path)) return true;
  const isOfProject = isWorkspaceFile(path) || posix.basename(path) === 'package-lock.json';
  return isOfProject && isWithin(toSourcePath(cwd), posix.dirname(path));
}

/** Like `unpackSource`, for a step that keeps only `cwd`. It unpacks that, and the few files that say how to install there. */
export async function unpackFolder(
  pipeline: Pipeline,
  source: ScrapedSource,
  groups: readonly string[],
  root: string,
  cwd: string,
): ReturnType<typeof unpackSource> {
  const unpack = (only?: (path: string) => boolean): ReturnType<typeof unpackSource> =>
    unpackSource(pipeline.store, source, groups, root, { cache: pipeline, only });
  const folder = toSourcePath(cwd);
  if (folder === '.') return unpack();
  const isNeeded = (path: string): boolean => isWithin(path, folder) || isInstallSetting(path, cwd);
  const projects = await unpack(isNeeded);
  // The path may lead through a link, or differ in case.
  if (!(await stat(join(root, folder)).catch(ignoreMissing))) return unpack();

  // A dependency such as `file:../lib` is known by the name in its package.json.
  const packageJson = await readPackageJson(join(root, folder)).catch(() => undefined);
  const linked = listDependencies(packageJson ?? {}).flatMap(({ specifier }) => {
    const path = /(?:^|:)(\.\.(?:\/.*)?)$/.exec(specifier)?.[1];
    return path ? posix.join(folder, path, 'package.json') : [];
  });
  return linked.every(isNeeded) ? projects : unpack((path) => isNeeded(path) || linked.includes(path));
}
