import { existsSync } from 'node:fs';
import { copyFile, readdir, rename, rm } from 'node:fs/promises';
import { dirname, join, relative, resolve } from 'node:path';
import { type Dependency, dependenciesOf, isLocal } from '../../packages/manifest.js';
import { type PackageJson, readPackageJson, writePackageJson } from '../package-json.js';
import { isInside } from '../paths.js';
import { readSettings } from '../recipe/workspaces.js';

/** A folder that was taken out of the source, to use the build's packages as a stranger would. */
export interface Consumer {
  folder: string;
  /** Its package.json, with no dependency on the source or on a package of the build. */
  manifest: PackageJson;
  /** The names under which it depended on the build's packages, each with the package's own. */
  aliases: Map<string, string>;
}

export interface Departure {
  /** The root of the source, which is removed. */
  source: string;
  /** The folder in it to keep, and where to. */
  from: string;
  to: string;
  /** The names of all the build's packages. */
  siblings: ReadonlySet<string>;
  note(message: string): void;
}

/** Moves a folder out of the source, cuts each tie by which a package's name could lead back, and removes the rest. */
export async function leaveSource(departure: Departure): Promise<Consumer> {
  const { source, from, to } = departure;
  const nearest = (file: string): string | undefined =>
    foldersUpTo(source, from).find((folder) => existsSync(join(folder, file)));
  const npmrc = nearest('.npmrc');
  if (npmrc && npmrc !== from) await copyFile(join(npmrc, '.npmrc'), join(from, '.npmrc'));
  // The nearest package.json says whether a .js file is a module, and one above is about to go.
  const scope = nearest('package.json');
  const above = scope && scope !== from ? await readPackageJson(scope).catch(() => undefined) : undefined;
  if (above?.type) await writePackageJson(from, { type: above.type });
  const aliases = await siblingAliases((await readPackageJson(from)) ?? {}, departure);
  await disown(from, departure);
  const { workspaces: _, packageManager: __, ...written } = (await readPackageJson(from)) ?? {};
  const manifest = await withoutTies(written, aliases, departure);
  await rename(from, to);
  await rm(source, { recursive: true, force: true, maxRetries: 3 });
  return { folder: to, manifest, aliases };
}

function foldersUpTo(root: string, folder: string): string[] {
  return folder === root || folder === dirname(folder) ? [folder] : [folder, ...foldersUpTo(root, dirname(folder))];
}

/** Node resolves a package's own name from inside it, so a copy of a package under test must lose its name. */
async function disown(folder: string, departure: Departure): Promise<void> {
  const { source, siblings, note } = departure;
  for (const entry of await readdir(folder, { withFileTypes: true })) {
    const path = join(folder, entry.name);
    if (entry.name === 'node_modules' && (folder === departure.from || entry.isDirectory())) {
      // One further down may be a fixture, and loses only the packages under test.
      const doomed = folder === departure.from ? [path] : [...siblings].map((name) => join(path, name));
      await Promise.all(doomed.map((one) => rm(one, { recursive: true, force: true })));
    } else if (entry.isDirectory()) {
      await disown(path, departure);
    }
  }
  // A fixture's package.json may be broken on purpose.
  const manifest = await readPackageJson(folder).catch(() => undefined);
  if (!manifest?.name || !siblings.has(manifest.name)) return;
  const { exports: _, bin: __, ...rest } = manifest;
  await writePackageJson(folder, { ...rest, name: `${manifest.name}-source` });
  const place = relative(source, folder) || 'cwd';
  note(`${place} holds the source of ${manifest.name}: only tests that import it by name test the package`);
}

/** The folder or tarball that a specifier such as `file:../lib` names. */
function localPath(specifier: string, from: string): string | undefined {
  const path = /^(?:(?:file|link|portal):|(?:workspace:)?(?=\.{1,2}(?:\/|$)|\/))(.*)/.exec(specifier)?.[1];
  return path === undefined ? undefined : resolve(from, path);
}

async function siblingAliases(manifest: PackageJson, { from, siblings }: Departure): Promise<Map<string, string>> {
  const aliases = new Map<string, string>();
  for (const { key, name, specifier } of dependenciesOf(manifest)) {
    const path = localPath(specifier, from);
    const there = path === undefined ? undefined : await readPackageJson(path).catch(() => undefined);
    const sibling = [key, name, there?.name].find((one) => one !== undefined && siblings.has(one));
    if (sibling) aliases.set(key, sibling);
  }
  return aliases;
}

async function withoutTies(
  written: PackageJson,
  aliases: Map<string, string>,
  departure: Departure,
): Promise<PackageJson> {
  const manifest = structuredClone(written);
  for (const dependency of dependenciesOf(written)) {
    const { field, key } = dependency;
    const specifier = aliases.has(key) ? undefined : await specifierOutside(dependency, departure);
    if (specifier === undefined) delete manifest[field]?.[key];
    else manifest[field] = { ...manifest[field], [key]: specifier };
  }
  return manifest;
}

/** What to ask npm for once the source is gone, if anything. */
async function specifierOutside(
  { key, specifier: written }: Dependency,
  departure: Departure,
): Promise<string | undefined> {
  const { from, note } = departure;
  const specifier = await resolveCatalog(key, written, departure);
  if (!isLocal(specifier)) return specifier;
  const path = localPath(specifier, from);
  if (path && path !== from && isInside(from, path)) return `file:${relative(from, path)}`;
  note(`${key} (${specifier}) is not installed: it lies in the source, outside cwd`);
  return undefined;
}

/** The range that a pnpm or Yarn `catalog:` stands for. Any other specifier stays as it is. */
async function resolveCatalog(name: string, specifier: string, { source, from }: Departure): Promise<string> {
  if (!specifier.startsWith('catalog:')) return specifier;
  const catalog = specifier.slice('catalog:'.length).trim() || 'default';
  for (const folder of foldersUpTo(source, from)) {
    const settings = (await readSettings(folder, 'pnpm-workspace.yaml')) ?? (await readSettings(folder, '.yarnrc.yml'));
    const range = Object({ default: settings?.catalog, ...Object(settings?.catalogs) }[catalog])[name];
    if (typeof range === 'string') return range;
  }
  return specifier;
}
