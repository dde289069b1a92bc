import { existsSync } from 'node:fs';
import { readdir } from 'node:fs/promises';
import { join, relative, sep } from 'node:path';
import { ignoreMissing } from '../../../core/errors.js';
import type { Env } from '../../../core/invocation.js';
import type { PackageFiles } from '../../../packages/entry-points.js';
import type { JsonObject } from '../../../packages/json-text.js';
import type { Runtime } from '../../../toolchain/runtimes.js';

/** An otherwise empty project in which one package is installed. */
export interface SmokeProject {
  folder: string;
  name: string;
  packageJson: JsonObject;
  /** The package's own folder. */
  root: string;
  files: PackageFiles;
  /** The package's platform packages for this machine. npm calls them optional, but it cannot work without one. */
  parts: string[];
  runtime: Runtime;
  env: Env;
}

export interface LoadProblem {
  fails: boolean;
  message: string;
  hint?: string;
}

/** The project as it is now, unless npm left the package out. */
export async function openProject(place: Omit<SmokeProject, 'root' | 'files'>): Promise<SmokeProject | undefined> {
  const root = join(place.folder, 'node_modules', place.name);
  const files = await listInstalledFiles(root);
  return files && { ...place, root, files: new Set(files) };
}

/** Install scripts may have added files, so the tarball's list is not enough. */
export async function listInstalledFiles(root: string): Promise<string[] | undefined> {
  const entries = await readdir(root, { recursive: true, withFileTypes: true }).catch(ignoreMissing);
  return entries
    ?.filter((entry) => !entry.isDirectory())
    .map((entry) => relative(root, join(entry.parentPath, entry.name)).replaceAll(sep, '/'))
    .sort();
}

export function isInstalled({ folder }: SmokeProject, name: string): boolean {
  return existsSync(join(folder, 'node_modules', name, 'package.json'));
}

/** Takes the project's own folder out of the paths in a message. */
export function shortenPaths({ folder }: SmokeProject, message: string): string {
  return message.replaceAll(`${folder}${sep}node_modules${sep}`, '').replaceAll('file://', '');
}
