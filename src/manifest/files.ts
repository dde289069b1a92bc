import { readdir, stat } from 'node:fs/promises';
import { dirname, join, relative } from 'node:path';
import { badInput, ifMissing } from '../errors.js';
import { readUserFile } from '../text.js';
import { LIMITS } from './limits.js';

/** Where manifests and their includes are read: a folder, or a commit of a repository. */
export interface ManifestFiles {
  /** A file's name in messages. */
  label(name: string): string;
  read(name: string): Promise<Buffer | undefined>;
}

export interface ManifestFile {
  files: ManifestFiles;
  name: string;
}

export function filesIn(folder: string): ManifestFiles {
  const label = (name: string): string => {
    const nearby = relative(process.cwd(), join(folder, name));
    return nearby.startsWith('..') ? join(folder, name) : nearby;
  };
  return {
    label,
    read: async (name) =>
      (await stat(join(folder, name)).catch(ifMissing)) && readUserFile(label(name), 'manifest', LIMITS.bytes),
  };
}

/** The `*.xml` of a folder such as `.repo/local_manifests`, in the order that they apply. */
export async function localManifestsIn(folder: string): Promise<ManifestFile[]> {
  const names = await readdir(folder).catch(ifMissing);
  if (!names) throw badInput('file-not-found', `${folder} is not a folder of local manifests`, 'Check the path.');
  const root = dirname(folder);
  return names
    .filter((name) => name.endsWith('.xml'))
    .sort()
    .map((name) => ({ files: filesIn(root), name: relative(root, join(folder, name)) }));
}
