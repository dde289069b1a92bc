import { readdir } from 'node:fs/promises';
import { join, posix } from 'node:path';
import { listDependencies } from '../../../packages/package-json.js';
import type { SourcePackage } from '../../../project/package-json.js';
import type { Alteration, Selector } from '../../../project/package-managers/alterations.js';

/** The patches of patch-package, which works with any package manager. They are named like `parent++@scope+name+1.0.0.patch`. */
export async function readPatchPackage({ folder, packageJson }: SourcePackage): Promise<Alteration[]> {
  const script = Object.values(packageJson.scripts ?? {}).find((command) => /\bpatch-package\b/.test(String(command)));
  if (!script && !listDependencies(packageJson).some(({ name }) => name === 'patch-package')) return [];
  const patches = /--patch-dir[ =]['"]?([^\s'"]+)/.exec(String(script))?.[1] ?? 'patches';
  const files = await readdir(join(folder, patches)).catch((): string[] => []);
  return files.flatMap((file): Alteration[] => {
    const path = file.split('++').map(parseName);
    const target = path.pop();
    // The version in the name is left out, since patch-package patches whichever is installed.
    const isPatch = target && /\+\d+\.\d+\.\d+.*\.patch$/.test(file);
    return isPatch ? [{ how: 'patch', where: posix.join(patches, file), target, parents: path }] : [];
  });
}

function parseName(text: string): Selector {
  return { name: text.split('+', text.startsWith('@') ? 2 : 1).join('/') };
}
