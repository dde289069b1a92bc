// Which subpaths a package has, and which file Node loads for each.
import { posix } from 'node:path';
import {
  getExportedSubpaths,
  isValidTarget,
  listTargets,
  matchWildcard,
  resolveExport,
  resolveMain,
  toExportedPath,
  toFilePath,
} from '../../entry-points.js';
import { asObject, type JsonObject } from '../../json-text.js';
import type { CheckedPackage, PackageCode } from '../rule.js';
import { remember } from './remember.js';

/** Without `readText`, a package.json in a folder is taken to be empty. */
type Resolvable = CheckedPackage & Partial<Pick<PackageCode, 'readText'>>;

/** The entry of `exports` or `imports` that a specifier falls under. */
export interface MapEntry {
  key: string;
  value: unknown;
  /** What the key's `*` stands for, or what follows a key that ends in `/`. */
  match?: string;
}

/** The conditions that every Node with `exports` sets. */
export const REQUIRE: readonly string[] = ['node', 'node-addons', 'require'];
export const IMPORT: readonly string[] = ['node', 'node-addons', 'import'];

/**
 * The subpaths that a package declares, such as `.` and `./utils/a`, with patterns and folder mappings expanded against
 * its files. Without `exports`, they are `.` and the folders that have a package.json. A subpath's file may be missing.
 */
export function listSubpaths({ packageJson, files }: CheckedPackage): string[] {
  const map = getExportedSubpaths(packageJson);
  const own = [...files].filter((file) => !/(^|\/)node_modules\//.test(file));
  if (!map)
    return ['.', ...own.filter((file) => file.endsWith('/package.json')).map((file) => `./${posix.dirname(file)}`)];
  return Object.entries(map).flatMap(([key, value]) => {
    const targets = listTargets(value).filter(isValidTarget);
    if (!/^\.(\/|$)/.test(key) || targets.length === 0) return [];
    if (!/\*|\/$/.test(key)) return key;
    const subpaths = targets.flatMap((target) => {
      const pattern = key.includes('*') ? toExportedPath(target) : toExportedPath(target.replace(/\/$/, '/*'));
      if (!pattern.includes('*')) return [];
      const matches = own.flatMap((file) => matchWildcard(pattern, file) ?? []);
      return matches.map((match) => (key.includes('*') ? key.replace('*', () => match) : key + match));
    });
    return [...new Set(subpaths)].filter((subpath) => findEntry(map, subpath)?.key === key);
  });
}

const openKeys = new WeakMap<JsonObject, string[]>();

/** An exact key wins, then the most specific pattern, and last a folder mapping, which Node follows only up to 16. */
export function findEntry(map: JsonObject, specifier: string): MapEntry | undefined {
  if (Object.hasOwn(map, specifier) && !/\*|\/$/.test(specifier)) return { key: specifier, value: map[specifier] };
  const keys = remember(openKeys, map, () =>
    Object.keys(map)
      .filter((key) => /^[^*]*(\*[^*]*|\/)$/.test(key))
      .sort((a, b) => b.indexOf('*') - a.indexOf('*') || b.length - a.length),
  );
  for (const key of keys) {
    const match = matchWildcard(key.includes('*') ? key : `${key}*`, specifier);
    if (match !== undefined) return { key, value: map[key], match };
  }
  return undefined;
}

/** The path that one of an entry's targets stands for, unless Node refuses it. */
export function fillTarget({ key, match }: MapEntry, target: string): string | undefined {
  if (!isValidTarget(target) || (match !== undefined && !isValidTarget(`./${match}`))) return undefined;
  if (match === undefined) return target.endsWith('/') ? undefined : toExportedPath(target);
  return toExportedPath(key.includes('*') ? target.replaceAll('*', () => match) : target + match);
}

/** The packed files that an entry leads to under any conditions. */
export function listEntryTargets({ files }: CheckedPackage, entry: MapEntry): string[] {
  return listTargets(entry.value)
    .flatMap((target) => fillTarget(entry, target) ?? [])
    .filter((file) => files.has(file));
}

/** The file that today's Node loads for a subpath, or `undefined` if it would throw. */
export function resolveSubpath(pkg: Resolvable, subpath: string, conditions: readonly string[]): string | undefined {
  const map = getExportedSubpaths(pkg.packageJson);
  if (!map)
    return subpath === '.' ? resolveMain(pkg.packageJson.main, pkg.files) : resolvePath(pkg, subpath, conditions);
  const entry = findEntry(map, subpath);
  return entry && findFile(pkg, entry, resolveExport(entry.value, conditions));
}

/**
 * What an `import` or `require` in the file `from` leads to: one of the package's files, or a specifier of another
 * package. It is `undefined` if Node would throw.
 */
export function resolveSpecifier(
  pkg: Resolvable,
  from: string,
  specifier: string,
  conditions: readonly string[],
): { file: string } | { external: string } | undefined {
  const found = (file: string | undefined) => (file === undefined ? undefined : { file });
  if (/^\.\.?(\/|$)/.test(specifier)) {
    const path = posix.join(posix.dirname(from), specifier);
    return found(resolvePath(pkg, /(^|\/)\.*$/.test(specifier) ? `${path}/` : path, conditions));
  }
  if (specifier.startsWith('#')) {
    const { folder, packageJson } = findScope(pkg, from);
    const entry = findEntry(asObject(packageJson.imports), specifier);
    const isBare = (target: string): boolean => /^[^./#][^:]*$/.test(target);
    const target = entry && resolveExport(entry.value, conditions, (path) => isValidTarget(path) || isBare(path));
    if (!entry || !target) return undefined;
    if (!isBare(target)) return found(findFile(pkg, entry, target, folder));
    return resolveSpecifier(pkg, from, target.replaceAll('*', entry.match ?? '*'), conditions);
  }
  if (!`${specifier}/`.startsWith(`${pkg.name}/`)) return { external: specifier };
  return found(resolveSubpath(pkg, `.${specifier.slice(pkg.name.length)}`, conditions));
}

/** The nearest package.json above a file, which gives the file its `type` and `imports`. */
export function findScope(pkg: Resolvable, file: string): { folder: string; packageJson: JsonObject } {
  let folder = posix.dirname(file);
  while (folder !== '.' && folder !== '/' && !pkg.files.has(`${folder}/package.json`)) folder = posix.dirname(folder);
  return { folder, packageJson: readFolderJson(pkg, folder) };
}

/** `module` or `commonjs`, if the file's extension or the nearest package.json says which. */
export function readDeclaredFormat(pkg: Resolvable, file: string): unknown {
  return file.endsWith('.mjs') ? 'module' : file.endsWith('.cjs') ? 'commonjs' : findScope(pkg, file).packageJson.type;
}

export function readFolderJson(pkg: Resolvable, folder: string): JsonObject {
  return folder === '.' ? pkg.packageJson : readJsonObject(pkg, `${folder}/package.json`);
}

/** It is empty if the file holds no object. */
export function readJsonObject(pkg: Resolvable, file: string): JsonObject {
  try {
    return asObject(JSON.parse(pkg.readText?.(file) ?? '{}'));
  } catch {
    return {};
  }
}

function findFile(
  pkg: Resolvable,
  entry: MapEntry,
  target: string | null | undefined,
  folder = '.',
): string | undefined {
  const path = target && !entry.key.endsWith('/') ? fillTarget(entry, target) : undefined;
  const file = path && toFilePath(`${folder}/${path}`);
  return file && pkg.files.has(file) ? file : undefined;
}

/** Node's `import` takes only a file's full name. `require` and bundlers also try extensions, and look into a folder. */
function resolvePath(pkg: Resolvable, path: string, conditions: readonly string[]): string | undefined {
  const isExact = conditions.includes('node') && conditions.includes('import');
  const base = isExact ? toExportedPath(path) : toFilePath(path);
  const extensions = path.endsWith('/') ? [] : isExact ? [''] : ['', '.js', '.json', '.node'];
  const file = extensions.map((extension) => base + extension).find((candidate) => pkg.files.has(candidate));
  if (file || isExact) return file;
  const { main } = readFolderJson(pkg, base);
  const starts = [...(typeof main === 'string' && main ? [`${base}/${main}`] : []), `${base}/index`];
  return starts.map((start) => resolveMain(start, pkg.files, { fallBack: false })).find(Boolean);
}
