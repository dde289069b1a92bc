// The files at which users enter a package.
import { getExportedSubpaths, listTargets, matchWildcard, toExportedPath } from '../../../entry-points.js';
import { asObject, isObject, type JsonObject } from '../../../json-text.js';
import { resolveBins } from '../../../metadata.js';
import { findEntry } from '../../readers/subpaths.js';
import type { CheckedPackage } from '../../rule.js';
import { DECLARATION, resolveCode, resolveDeclaration } from './resolve.js';

export interface EntryFile {
  file: string;
  /** The key of `exports` that leads to it, or `.`. */
  subpath: string;
  /** Whether only bundlers load it, so that the map in `browser` applies. */
  isBundled: boolean;
  /** False for a field that `exports` has replaced for all but old tools. */
  isCurrent: boolean;
}

/** What a pattern lets through without being meant for users. */
const NOT_FOR_USERS =
  /(^|\/)(node_modules|_*(tests?|specs?|fixtures?|mocks?|examples?|templates?|scripts|bench\w*)_*)\/|[./](test|spec|stories|config)\./i;

/** Code and declarations. Those that Node loads come before those of bundlers. */
export function listEntryFiles(pkg: CheckedPackage): EntryFile[] {
  const { packageJson, files } = pkg;
  const subpaths = getExportedSubpaths(packageJson);
  const { main, module, browser, types, typings } = packageJson;
  const named = (value: unknown, isBundled: boolean, isCurrent = !subpaths): EntryFile[] =>
    listTargets(value).map((file) => ({ file, subpath: '.', isBundled, isCurrent }));
  const exported = Object.entries(subpaths ?? {}).flatMap(([subpath, value]) =>
    listConditionalTargets(value).flatMap(({ target, conditions }) => {
      const isBundled = conditions.includes('browser') || conditions.includes('module');
      const paths = listMatches(pkg, subpaths ?? {}, subpath, toExportedPath(target));
      return paths.map((file) => ({ file, subpath, isBundled, isCurrent: true }));
    }),
  );
  const replacements = listTargets(asObject(browser)).filter((path) => path.startsWith('.'));
  const entries = [
    ...exported,
    ...named(main || (subpaths ? undefined : 'index'), false),
    ...named(Object.values(resolveBins(pkg)), false, true),
    ...named([module, typeof browser === 'string' ? browser : replacements], true),
  ];
  const hasTypesField = Boolean(types ?? typings) && !subpaths;
  const declared = [...named(types ?? typings, false), ...(hasTypesField ? [] : entries)];
  const found = [
    ...entries.map((entry) => ({ ...entry, file: resolveCode(entry.file, files) })),
    ...declared.map((entry) => ({ ...entry, file: resolveDeclaration(entry.file, files) })),
  ];
  return found
    .filter((entry): entry is EntryFile => entry.file !== undefined)
    .sort(
      (a, b) => Number(a.isBundled && !DECLARATION.test(a.file)) - Number(b.isBundled && !DECLARATION.test(b.file)),
    );
}

function listMatches({ files }: CheckedPackage, subpaths: JsonObject, subpath: string, path: string): string[] {
  if (!path.includes('*')) return [path];
  // This one opens the whole package, as if there were no `exports`.
  if (subpath.startsWith('./*') && /^\*(\.js)?$/.test(path) && '.' in subpaths) return [];
  const [prefix = ''] = path.split('*');
  return [...files].filter((file) => {
    const match = file.startsWith(prefix) && matchWildcard(path, file);
    if (!match || NOT_FOR_USERS.test(`/${file}`)) return false;
    return findEntry(subpaths, subpath.split('*').join(match))?.key === subpath;
  });
}

/** Every path in a value of `exports`, with the conditions that lead to it. */
function listConditionalTargets(value: unknown, conditions: string[] = []): { target: string; conditions: string[] }[] {
  if (typeof value === 'string') return [{ target: value, conditions }];
  if (Array.isArray(value)) return value.flatMap((fallback) => listConditionalTargets(fallback, conditions));
  if (!isObject(value)) return [];
  return Object.entries(value).flatMap(([key, inner]) => listConditionalTargets(inner, [...conditions, key]));
}
