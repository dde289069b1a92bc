import { existsSync, readFileSync } from 'node:fs';
import { copyFile, readdir, rename, rm } from 'node:fs/promises';
import { dirname, join, relative, resolve } from 'node:path';
import { isInside, retryWhileInUse } from '../core/folders.js';
import { isLocalSpecifier, listDependencies } from '../packages/package-json.js';
import { type PackageJson, readPackageJson, writePackageJson } from '../project/package-json.js';
import { resolveCatalog } from '../project/workspaces.js';

/** A folder that was taken out of the source, to use the build's packages as a user would. */
export interface ConsumerProject {
  folder: string;
  /** Its package.json, with no dependency on the source or on a package of the build. */
  packageJson: PackageJson;
  /** The names under which it depended on the build's packages, each with the package's own. */
  aliases: Map<string, string>;
  /** The package-lock.json by which the source is installed. */
  sourceLockfile?: Buffer;
}

interface IsolateOptions {
  /** The root of the source, which is removed. */
  source: string;
  /** The folder in it to keep, and where to. */
  from: string;
  to: string;
  /** The names of all the build's packages. */
  siblings: ReadonlySet<string>;
  note(message: string): void;
}

/** Moves a folder out of the source and removes the rest, so that no package's name can resolve to its source. */
export async function isolateConsumer(options: IsolateOptions): Promise<ConsumerProject> {
  const { source, from, to } = options;
  const nearest = (file: string): string | undefined =>
    listAncestors(source, from).find((folder) => existsSync(join(folder, file)));
  const npmrc = nearest('.npmrc');
  if (npmrc && npmrc !== from) await copyFile(join(npmrc, '.npmrc'), join(from, '.npmrc'));
  // The nearest package.json says whether a .js file is a module, and one above is about to go.
  const scope = nearest('package.json');
  const above = scope && scope !== from ? await readPackageJson(scope).catch(() => undefined) : undefined;
  if (above?.type) await writePackageJson(from, { type: above.type });
  const aliases = await findSiblingAliases((await readPackageJson(from)) ?? {}, options);
  await renameSourceCopies(from, options);
  const { workspaces: _, packageManager: __, ...written } = (await readPackageJson(from)) ?? {};
  const packageJson = await removeLocalDependencies(written, aliases, options);
  packageJson.allowScripts = await findAllowScripts(source, from);
  const sourceLockfile = readNearestLockfile(source, from);
  await retryWhileInUse(() => rename(from, to));
  await rm(source, { recursive: true, force: true, maxRetries: 3 });
  return { folder: to, packageJson, aliases, sourceLockfile };
}

/** The install scripts that the project has approved. A workspace keeps them in its root. */
export async function findAllowScripts(source: string, from: string): Promise<PackageJson['allowScripts']> {
  for (const folder of listAncestors(source, from)) {
    const found = (await readPackageJson(folder).catch(() => undefined))?.allowScripts;
    if (found) return found;
  }
  return undefined;
}

export function readNearestLockfile(source: string, from: string): Buffer | undefined {
  const files = listAncestors(source, from).map((folder) => join(folder, 'package-lock.json'));
  const nearest = files.find((file) => existsSync(file));
  return nearest === undefined ? undefined : readFileSync(nearest);
}

/** `folder`, and each above it as far as `root`. */
export function listAncestors(root: string, folder: string): string[] {
  return folder === root || folder === dirname(folder) ? [folder] : [folder, ...listAncestors(root, dirname(folder))];
}

/** Node resolves a package's own name from inside it, so a copy of a package under test must lose its name. */
async function renameSourceCopies(folder: string, options: IsolateOptions): Promise<void> {
  const { source, siblings, note } = options;
  for (const entry of await readdir(folder, { withFileTypes: true })) {
    const path = join(folder, entry.name);
    if (entry.name === 'node_modules' && (folder === options.from || entry.isDirectory())) {
      // One further down may be a fixture, and loses only the packages under test.
      const removed = folder === options.from ? [path] : [...siblings].map((name) => join(path, name));
      await Promise.all(removed.map((copy) => rm(copy, { recursive: true, force: true })));
    } else if (entry.isDirectory()) {
      await renameSourceCopies(path, options);
    }
  }
  // A fixture's package.json may be broken on purpose.
  const packageJson = await readPackageJson(folder).catch(() => undefined);
  if (!packageJson?.name || !siblings.has(packageJson.name)) return;
  const { exports: _, bin: __, ...rest } = packageJson;
  await writePackageJson(folder, { ...rest, name: `${packageJson.name}-source` });
  const place = relative(source, folder) || 'cwd';
  note(`${place} holds the source of ${packageJson.name}: only tests that import it by name test the package`);
}

/** The folder or tarball that a specifier such as `file:../lib` names. */
function resolveLocalSpecifier(specifier: string, from: string): string | undefined {
  const path = /^(?:(?:file|link|portal):|(?:workspace:)?(?=\.{1,2}(?:\/|$)|\/))(.*)/.exec(specifier)?.[1];
  return path === undefined ? undefined : resolve(from, path);
}

async function findSiblingAliases(
  packageJson: PackageJson,
  { from, siblings }: IsolateOptions,
): Promise<Map<string, string>> {
  const aliases = new Map<string, string>();
  for (const { key, name, specifier } of listDependencies(packageJson)) {
    const path = resolveLocalSpecifier(specifier, from);
    const there = path === undefined ? undefined : await readPackageJson(path).catch(() => undefined);
    const sibling = [key, name, there?.name].find((candidate) => candidate !== undefined && siblings.has(candidate));
    if (sibling) aliases.set(key, sibling);
  }
  return aliases;
}

async function removeLocalDependencies(
  written: PackageJson,
  aliases: Map<string, string>,
  options: IsolateOptions,
): Promise<PackageJson> {
  const packageJson = structuredClone(written);
  const { from, note } = options;
  for (const { field, key, specifier: declared } of listDependencies(written)) {
    const specifier = await resolveCatalog(key, declared, listAncestors(options.source, options.from));
    const path = resolveLocalSpecifier(specifier, from);
    const ranges = packageJson[field] ?? {};
    if (aliases.has(key)) delete ranges[key];
    else if (!isLocalSpecifier(specifier)) ranges[key] = specifier;
    else if (path && path !== from && isInside(from, path)) ranges[key] = `file:${relative(from, path)}`;
    else {
      delete ranges[key];
      note(`${key} (${specifier}) is not installed: it lies in the source, outside cwd`);
    }
  }
  return packageJson;
}
