import { rm, writeFile } from 'node:fs/promises';
import { join, relative } from 'node:path';
import satisfies from 'semver/functions/satisfies.js';
import type { Invocation } from '../../core/invocation.js';
import { readOptionalFile } from '../../core/small-files.js';
import { editJson } from '../../packages/json-text.js';
import { isStable } from '../../packages/labels.js';
import type { Dependency } from '../../packages/package-json.js';
import { isExactRange } from '../../packages/sibling-ranges.js';
import { readPackageJson, type SourcePackage } from '../../project/package-json.js';
import { LOCKFILES, PACKAGE_MANAGERS } from '../../project/package-managers/list.js';
import type { PackageChange } from '../../project/package-managers/manager.js';
import { type NpmProject, packagesOf } from '../../project/workspaces.js';
import { runGit } from '../../source/git/git.js';
import { listWorkspaceSiblings } from './siblings.js';

/**
 * Gives packages their new `versions`, as a release tool does before it builds. Ranges on them that would no longer
 * hold follow, and so do the JSON lockfiles. Returns whether a range changed.
 */
export async function writeVersions(
  project: NpmProject,
  versions: ReadonlyMap<SourcePackage, string>,
  fromRegistry: ReadonlyMap<SourcePackage, Dependency[]>,
): Promise<boolean> {
  const changes: PackageChange[] = [];
  for (const own of packagesOf(project)) {
    const ranges = listWorkspaceSiblings(own, project).flatMap(([{ field, key, specifier }, sibling]) => {
      const version = versions.get(sibling);
      if (!version || fromRegistry.get(own)?.some((dependency) => dependency.key === key)) return [];
      const [, protocol = '', range = ''] = /^(workspace:(?:.+@)?)?(.*)$/s.exec(specifier) ?? [];
      if (!satisfies(sibling.packageJson.version ?? '', range) || satisfies(version, range)) return [];
      const operator = /^[~^]/.exec(range)?.[0] ?? (isExactRange(range) || !isStable(version) ? '' : '^');
      return { path: [field, key], value: `${protocol}${operator}${version}` };
    });
    if (ranges.length > 0) await editFile(join(own.folder, 'package.json'), (bytes) => editJson(bytes, ranges));
    const version = versions.get(own);
    if (version) await writeVersion(own.folder, version);
    changes.push({ path: relative(project.root.folder, own.folder).replaceAll('\\', '/'), version, ranges });
  }
  // A project may keep the lockfiles of several managers.
  for (const manager of PACKAGE_MANAGERS) {
    const editsByPackage = changes.map((change) => manager.listLockfileEdits?.(change) ?? {});
    for (const name of new Set(editsByPackage.flatMap(Object.keys))) {
      const edits = editsByPackage.flatMap((byFile) => byFile[name] ?? []);
      await editFile(join(project.root.folder, name), (bytes) => editJson(bytes, edits));
    }
  }
  return changes.some(({ ranges }) => ranges.length > 0);
}

/** Sets or adds the version in a folder's package.json, and keeps the file's layout. */
export async function writeVersion(folder: string, version: string): Promise<void> {
  const packageJson = await readPackageJson(folder);
  await editFile(join(folder, 'package.json'), (bytes) => {
    if (packageJson?.version !== undefined) return editJson(bytes, [{ path: ['version'], value: version }]);
    const text = new TextDecoder().decode(bytes);
    const indent = /^[ \t]+(?=")/m.exec(text)?.[0];
    const { name, ...rest } = JSON.parse(text);
    return Buffer.from(`${JSON.stringify(Object.assign({ name, version }, rest, { version }), null, indent)}\n`);
  });
}

const VERSIONED_FILES = ['package.json', ...LOCKFILES];

/** Keeps the written versions out of `git status`, so that no build calls itself dirty. Without a clone it does nothing. */
export async function hideVersionsFromGit(folder: string, caller: Pick<Invocation, 'env' | 'signal'>): Promise<void> {
  const git = (args: string[], input?: string): Promise<string | undefined> =>
    runGit(caller, ['-C', folder, ...args], { settings: 'default', input }).catch(() => undefined);
  const edited = await git(['ls-files', '--modified', '-z', ...VERSIONED_FILES.map((name) => `:(glob)**/${name}`)]);
  if (edited) await git(['update-index', '--assume-unchanged', '-z', '--stdin'], edited);
}

async function editFile(file: string, edit: (bytes: Buffer) => Buffer): Promise<void> {
  const bytes = readOptionalFile(file);
  const edited = bytes && edit(bytes);
  if (!edited || edited.equals(bytes)) return;
  // It may be a link to another package's.
  await rm(file);
  await writeFile(file, edited);
}
