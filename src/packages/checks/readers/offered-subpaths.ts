// Which of the subpaths that can be loaded from a package are meant for its users.
import { posix } from 'node:path';
import { getExportedSubpaths, listTargets, toFilePath } from '../../entry-points.js';
import { resolveBins } from '../../metadata.js';
import type { PackageCode } from '../rule.js';
import { DECLARATION, SCRIPT, TYPESCRIPT, toStem } from './file-kinds.js';
import type { Modules } from './modules.js';
import {
  findEntry,
  IMPORT,
  listEntryTargets,
  listSubpaths,
  REQUIRE,
  readFolderJson,
  resolveSubpath,
} from './subpaths.js';

export interface OfferedSubpath {
  subpath: string;
  /** Set for a file that the package loads itself, and that is open to users only because its whole folder is. */
  isInternal?: boolean;
}

export const NOT_FOR_USERS = new RegExp(
  [
    /(^|\/)([_.]|(gulp|grunt|make)file|[tj]sconfig\b)/,
    /(^|\/)(tests?|specs?|docs?|examples?|demos?|bench(marks?)?|fixtures?|coverage|scripts|chunks?)\//,
    /(^|[./-])(tests?|spec|stories|bench(mark)?)\.\w+$|[.-]conf(ig)?\.\w+$/,
    /\.(map|mdx?|txt|flow|log|lock|ya?ml|tsbuildinfo)$|\/package\.json$|-lock\.json$|(^|\/)[^./]+$/,
  ]
    .map(({ source }) => source)
    .join('|'),
  'i',
);
const CATCH_ALL = /^\.\/((dist|lib|src|build|out|esm?|cjs)\/)*(\*(\.[cm]?js)?)?$/;
const BUILD_OR_TOOL =
  /^(dist|lib|src|build|out|esm?|cjs|umd|bin|cli|(pre|post)?install|internals?|vendor|example|demo|index)\b/;
const PRIVATE_MARK = /(^|\.)(_+[a-z]|(internal|private)_)/i;
const HASH = /(?<=^|[/._-])([\da-f]{6,}|[\w$-]{8})(?=(\.\w+)+$)/;

/** A loss there is only a warning. */
export function isForInternalUse({ subpath, isInternal }: OfferedSubpath): boolean {
  return isInternal === true || /\/internals?\b/.test(subpath);
}

/**
 * Whether its author has marked an exported name, or a member such as `Oar._row`, as not for users. Where all of a
 * module's names have the mark, as a compiler's helpers do, it means nothing.
 */
export function isPrivateName(name: string, allNames: Iterable<string>): boolean {
  if (!PRIVATE_MARK.test(name)) return false;
  const others = [...allNames].filter((other) => !['default', '__esModule', name].includes(other));
  return others.length === 0 || others.some((other) => !PRIVATE_MARK.test(other));
}

/** `after` only shows which files are chunks whose names change with each build. */
export function listOfferedSubpaths(modules: Modules, after: PackageCode): OfferedSubpath[] {
  const { pkg } = modules;
  const map = getExportedSubpaths(pkg.packageJson);
  if (!map) return listDeepImports(modules).map((subpath) => ({ subpath }));

  const all = listSubpaths(pkg).flatMap((subpath) => {
    const entry = findEntry(map, subpath);
    return entry ? { subpath, entry, files: listEntryTargets(pkg, entry) } : [];
  });
  const declared = all.filter(({ entry }) => entry.match === undefined);
  const matched = all.filter(({ entry }) => entry.match !== undefined);
  if (matched.length === 0) return declared.map(({ subpath }) => ({ subpath }));

  const scripts = all.flatMap(({ files }) => files).filter((file) => SCRIPT.test(file));
  const imported = new Set(
    scripts.flatMap((from) => {
      const { specifiers, lazySpecifiers } = modules.readSyntax(from);
      return [...specifiers, ...lazySpecifiers]
        .filter((specifier) => specifier.startsWith('.'))
        .map((specifier) => toStem(posix.join(from, '..', specifier)));
    }),
  );
  const added = new Set([...after.files].filter((file) => !pkg.files.has(file)).map((file) => file.replace(HASH, '')));
  const isChunk = (file: string): boolean =>
    /[\dA-Z].*[\dA-Z]|[a-z_-][\dA-Z]/.test(HASH.exec(file)?.[0] ?? '')
      ? imported.has(toStem(file)) || (!after.files.has(file) && added.has(file.replace(HASH, '')))
      : /(^|[/.])chunk[.-]/.test(file);
  const targets = new Set(declared.flatMap(({ files }) => files));
  const newMap = getExportedSubpaths(after.packageJson) ?? {};
  const offered = matched.flatMap(({ subpath, entry: { key, match = '' }, files }): OfferedSubpath | [] => {
    // A pattern such as `./config/*` says that its files are for users, so only the part that it leaves open is judged.
    const rest = files.some((file) => file.endsWith(match)) ? match : match + posix.extname(files[0] ?? '');
    if (NOT_FOR_USERS.test(rest) || files.every((file) => DECLARATION.test(file) || isChunk(file))) return [];
    const path = subpath.slice(2);
    const file = files.find((file) => file === path || (file === `${path}.js` && match.includes('/')));
    if (!file || !CATCH_ALL.test(key)) return { subpath };
    // The file behind another subpath may move, and is compared under that name.
    if (targets.has(file)) return key in newMap ? [] : { subpath };
    // Source is packed for source maps and editors, and Node cannot load it from a package.
    if (TYPESCRIPT.test(file)) return [];
    return { subpath, isInternal: imported.has(toStem(file)) };
  });
  return [...declared.map(({ subpath }) => ({ subpath })), ...offered];
}

/**
 * Without `exports`, any file can be loaded. Taken as meant for users are what the README imports, folders whose
 * package.json names a file, and modules at the top that the main file and the commands do not load.
 */
function listDeepImports(modules: Modules): string[] {
  const { pkg } = modules;
  const resolve = (subpath: string): string | undefined => resolveSubpath(pkg, subpath, REQUIRE);
  const folders = listSubpaths(pkg).filter((subpath) => {
    const { main, module } = readFolderJson(pkg, toFilePath(subpath));
    return subpath === '.' || ((main || module) && !NOT_FOR_USERS.test(`${subpath.slice(2)}/`));
  });
  const documented = [
    ...(pkg.readme?.text ?? '').matchAll(/(?:from|import|require|-r)[\s(]*['"]([^'"\s]+)['"]/g),
  ].flatMap(([, name = '']) => (name.startsWith(`${pkg.name}/`) ? `.${name.slice(pkg.name.length)}` : []));

  const own = new Set(modules.listLoaded(listMainFiles(pkg), REQUIRE));
  const top = [...pkg.files].flatMap((file) => {
    const [, name] = /^([^/.]+)(?:\/index\.js|\.[cm]?js)$/.exec(file) ?? [];
    if (!name || own.has(file) || NOT_FOR_USERS.test(file) || BUILD_OR_TOOL.test(name)) return [];
    if (!/\bexports?\b/.test(modules.readText(file))) return [];
    return resolve(`./${name}`) === file && !modules.readSyntax(file).isEsm ? `./${name}` : `./${file}`;
  });
  return [...new Set([...folders, ...documented, ...top])];
}

/** The files that package.json itself names as the package's entry, or as its commands. */
export function listMainFiles(pkg: PackageCode): string[] {
  const { module, browser } = pkg.packageJson;
  const others = [module, browser]
    .flatMap(listTargets)
    .map((path) => resolveSubpath(pkg, `./${toFilePath(path)}`, REQUIRE));
  return [resolveSubpath(pkg, '.', IMPORT), ...others, ...Object.values(resolveBins(pkg))].flatMap(
    (file) => file ?? [],
  );
}
