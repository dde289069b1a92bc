// The files at which users enter a package.
import { getExportedSubpaths, listTargets, matchWildcard, toExportedPath } from '../../../entry-points.js';
import { asObject, isObject, type JsonObject } from '../../../json-text.js';
import { resolveBins } from '../../../metadata.js';
import { DECLARATION } from '../../readers/file-kinds.js';
import { findEntry } from '../../readers/subpaths.js';
import type { CheckedPackage } from '../../rule.js';
import { resolveCode, resolveDeclaration } from './resolve.js';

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

/** Code and declarations. Those that most users load come first. */
export function listEntryFiles(pkg: CheckedPackage): EntryFile[] {
  const { packageJson, files } = pkg;
  const subpaths = getExportedSubpaths(packageJson);
  const { main, module, browser, types, typings } = packageJson;
  const named = (value: unknown, isBundled: boolean, isCurrent = !subpaths): EntryFile[] =>
    listTargets(value).map((file) => ({ file, subpath: '.', isBundled, isCurrent }));
  const code = named(main || (subpaths ? undefined : 'index'), false);
  const declarations = types || typings ? named(types || typings, false) : [...code];
  for (const [subpath, value] of Object.entries(subpaths ?? {})) {
    const targets = listConditionalTargets(value);
    const hasTypes = targets.some(({ target }) => DECLARATION.test(target));
    for (const { target, conditions } of targets) {
      const isBundled = conditions.includes('browser') || conditions.includes('module');
      for (const file of listMatches(pkg, subpaths ?? {}, subpath, toExportedPath(target))) {
        code.push({ file, subpath, isBundled, isCurrent: true });
        // Where no condition names the declarations, TypeScript looks beside the code.
        if (!hasTypes) declarations.push({ file, subpath, isBundled, isCurrent: true });
      }
    }
  }
  const replacements = listTargets(asObject(browser)).filter((path) => path.startsWith('.'));
  code.push(...named(resolveBins(pkg), false, true));
  code.push(...named([module, typeof browser === 'string' ? browser : replacements], true));
  const found = [
    ...code.map((entry) => ({ ...entry, file: resolveCode(entry.file, files) })),
    ...declarations.map((entry) => ({ ...entry, file: resolveDeclaration(entry.file, files) })),
  ];
  return found
    .filter((entry): entry is EntryFile => entry.file !== undefined)
    .sort((a, b) => rank(a) - rank(b) || Number(a.isBundled) - Number(b.isBundled));
}

function rank({ subpath, isCurrent }: EntryFile): number {
  if (!isCurrent) return 3;
  return subpath === '.' ? 0 : subpath.includes('*') ? 2 : 1;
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
