// The subpaths that had types in the last release, and what TypeScript finds for them now.
import { getExportedSubpaths, listTargets } from '../../entry-points.js';
import { asObject } from '../../json-text.js';
import type { PackageCode } from '../rule.js';
import { readEntryChanges } from './entry-changes.js';
import { DECLARATION, TYPESCRIPT } from './file-kinds.js';
import type { OfferedSubpath } from './offered-subpaths.js';
import { oncePerPair } from './remember.js';
import { fillTarget, findEntry, IMPORT, listSubpaths, REQUIRE, readFolderJson, resolveSubpath } from './subpaths.js';
import { MODES, type Mode, TypeResolver } from './type-resolver.js';
import { loadTypeScript } from './typescript.js';

export interface TypedEntry extends OfferedSubpath {
  mode: Mode;
  /** The full names of its declarations in each release. */
  before: string;
  after: string | undefined;
}

export interface TypedPair {
  before: TypeResolver;
  after: TypeResolver;
  entries: TypedEntry[];
}

export const RESOLUTION_FIELDS = ['name', 'type', 'main', 'types', 'typings', 'typesVersions', 'exports', 'imports'];

/** It is `undefined`, and TypeScript is not loaded, if there were no types or nothing that bears on them has changed. */
export const readTypedPair = oncePerPair(resolveBoth);

async function resolveBoth(earlier: PackageCode, later: PackageCode): Promise<TypedPair | undefined> {
  if (!hasTypes(earlier) || fingerprint(earlier) === fingerprint(later)) return undefined;
  const compiler = await loadTypeScript();
  const [before, after] = [new TypeResolver(compiler, earlier), new TypeResolver(compiler, later)];
  const entries = (await listComparedSubpaths(earlier, later)).flatMap(({ subpath, isInternal }) =>
    MODES.filter((mode) => mode !== 'node10' || supportsNode10(earlier, subpath)).flatMap((mode) => {
      const file = before.findTypes(subpath, mode);
      return file ? { subpath, isInternal, mode, before: file, after: after.findTypes(subpath, mode) } : [];
    }),
  );
  return { before, after, entries };
}

/** Those that the rules for code compare, and those that have only types, unless these rules find that they are gone. */
async function listComparedSubpaths(before: PackageCode, after: PackageCode): Promise<OfferedSubpath[]> {
  const { subpaths, lostSubpaths } = await readEntryChanges(before, after);
  const offered = new Map(subpaths.map((found) => [found.subpath, found]));
  for (const subpath of [...listTypedSubpaths(before), ...listLooseDeclarations(before)])
    if (!offered.has(subpath) && !hasCode(before, subpath)) offered.set(subpath, { subpath });
  for (const { subpath } of lostSubpaths) offered.delete(subpath);
  return [...offered.values()];
}

/** In a package of types with no `exports`, a module at the top that nothing else names is there for users to import. */
function listLooseDeclarations(pkg: PackageCode): string[] {
  const { exports, types, typings } = pkg.packageJson;
  if (exports || hasCode(pkg, '.')) return [];
  const declarations = [...pkg.files].filter((file) => DECLARATION.test(file));
  const allText = [types, typings, ...declarations.map(pkg.readText)].join('\n');
  return declarations.flatMap((file) => {
    const [, name] = /^([^/.]+)\.d\.ts$/.exec(file) ?? [];
    if (!name || name === 'index' || allText.includes(`./${name}`) || allText.includes(file)) return [];
    return /^export\b/m.test(pkg.readText(file) ?? '') ? `./${name}` : [];
  });
}

export function hasCode(pkg: PackageCode, subpath: string): boolean {
  return [IMPORT, REQUIRE, ['import']].some((conditions) => {
    const file = resolveSubpath(pkg, subpath, conditions);
    return file !== undefined && !TYPESCRIPT.test(file);
  });
}

/** Whether it has declarations, or an entry point in TypeScript. */
export function hasTypes({ files, packageJson: { main, types, typings, exports } }: PackageCode): boolean {
  return (
    [...files].some((file) => DECLARATION.test(file) && !/(^|\/)node_modules\//.test(file)) ||
    listTargets([main, types, typings, exports]).some((target) => TYPESCRIPT.test(target))
  );
}

/**
 * The subpaths that a package offers on purpose. A pattern that takes any extension only leaves files open, and one that
 * is meant for code also fits chunks of declarations, which have none.
 */
export function listTypedSubpaths(pkg: PackageCode): string[] {
  const map = getExportedSubpaths(pkg.packageJson);
  if (map) {
    return listSubpaths(pkg).filter((subpath) => {
      const entry = findEntry(map, subpath);
      if (entry?.match === undefined) return true;
      const targets = listTargets(entry.value).filter((target) => !/[*/]$/.test(target));
      const code = targets.filter((target) => !DECLARATION.test(target));
      return (code.length > 0 ? code : targets).some((target) => pkg.files.has(fillTarget(entry, target) ?? ''));
    });
  }
  const mapped = Object.values(asObject(pkg.packageJson.typesVersions))
    .flatMap((paths) => Object.keys(asObject(paths)))
    .filter((path) => /^[^.*][^*]*$/.test(path) && !TYPESCRIPT.test(path));
  const folders = listSubpaths(pkg).filter((subpath) => subpath === '.' || namesEntry(pkg, subpath));
  return [...new Set([...folders, ...mapped.map((path) => `./${path}`)])];
}

/** node10 ignores `exports`. If it finds a file that only happens to lie at the subpath, that file is free to move. */
function supportsNode10(pkg: PackageCode, subpath: string): boolean {
  const { exports, typesVersions } = pkg.packageJson;
  return !exports || typesVersions !== undefined || namesEntry(pkg, subpath);
}

function namesEntry(pkg: PackageCode, subpath: string): boolean {
  const { main, types, typings } = readFolderJson(pkg, subpath.replace('./', ''));
  return Boolean(main || types || typings);
}

function fingerprint({ entries, packageJson }: PackageCode): string {
  const files = entries.filter(({ path }) => TYPESCRIPT.test(path) || path.endsWith('/package.json'));
  const hashes = files.map(({ path, sha256 }) => `${path} ${sha256}`).sort();
  return JSON.stringify([RESOLUTION_FIELDS.map((field) => packageJson[field]), hashes]);
}
