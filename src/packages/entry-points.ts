import { posix } from 'node:path';
import { asObject, isObject, type JsonObject } from './json-text.js';

/** The paths of a package's files, as they are installed. */
export type PackageFiles = ReadonlySet<string>;

/** A path from package.json in the form that `PackageFiles` has. */
export function toFilePath(path: string): string {
  return posix.join('.', path).replace(/\/$/, '');
}

/** The file that Node loads for a `main`. It tries extensions and a folder's index, and falls back to index.js. */
export function resolveMain(main: unknown, files: PackageFiles, { fallBack = true } = {}): string | undefined {
  const path = typeof main === 'string' ? toFilePath(main) : '.';
  const bases = [path, toFilePath(`${path}/index`), ...(fallBack ? ['index'] : [])];
  const candidates = [path, ...bases.flatMap((base) => ['.js', '.json', '.node'].map((extension) => base + extension))];
  return candidates.find((candidate) => files.has(candidate));
}

export function hasInstallScript({ scripts }: JsonObject, files: PackageFiles): boolean {
  const { preinstall, install, postinstall } = asObject(scripts);
  return Boolean(preinstall || install || postinstall) || files.has('binding.gyp');
}

export const NON_CONTENT_FILES =
  /^(package(-lock)?\.json$|npm-shrinkwrap|readme|licen[cs]e|notice|change(log|s)|history)|(^|\/)\./i;
const CODE = /(?<!\.d)\.([cm]?[jt]sx?|coffee)$/;
const TOOLING =
  /(^|\/)(_*tests?_*|scripts|examples?|docs?|templates?)\/|(^|[./])(test|spec|config|gulpfile|gruntfile)\.\w+$/i;

/** Whether a package is of no use without the `main` that Node cannot find in it. */
export function needsMain(packageJson: JsonObject, files: PackageFiles): boolean {
  const { main, bin, directories, style, sass } = packageJson;
  if (typeof main !== 'string' || main === '') return false;
  const path = toFilePath(main);
  const content = [...files].filter((file) => !NON_CONTENT_FILES.test(file));
  const hasCode = content.some((file) => CODE.test(file) && !TOOLING.test(file));
  // Other tools have other extensions: index.ios.js, index.scss, or index.d.ts in a package of types.
  const isForOtherTool = (file: string): boolean =>
    [path, toFilePath(`${path}/index`)].some((base) => file.startsWith(`${base}.`)) &&
    !file.endsWith('.map') &&
    !(hasCode && file.endsWith('.d.ts'));
  if (content.some(isForOtherTool)) return false;
  if (!['index.js', 'index', '.'].includes(path)) return true;
  // `npm init` writes this one, and it is often left in packages of commands, styles, types or data.
  if (bin || asObject(directories).bin || style || sass) return false;
  if (content.length > 0) return hasCode;
  // An empty package is a failed build, unless it is as `npm init` left it, to hold a name or a list of dependencies.
  const scripts = Object.values(asObject(packageJson.scripts));
  return 'files' in packageJson || scripts.length !== 1 || !String(scripts[0]).includes('no test specified');
}

/** A package may have thousands of keys, and be asked for each of them. */
const subpathMaps = new WeakMap<JsonObject, JsonObject>();

/** `exports` as a map from subpaths such as `.` and `./utils/*`, or `undefined` if Node goes by `main`. */
export function getExportedSubpaths({ exports }: JsonObject): JsonObject | undefined {
  if (exports === undefined || exports === null) return undefined;
  if (!isObject(exports)) return { '.': exports };
  if (!subpathMaps.has(exports))
    subpathMaps.set(exports, Object.keys(exports).some((key) => key.startsWith('.')) ? exports : { '.': exports });
  return subpathMaps.get(exports);
}

/** Whether Node takes a target: it starts with `./`, and stays among the package's own files. */
export function isValidTarget(target: string): boolean {
  return target.startsWith('./') && !/[/\\]((\.|%2e){1,2}|node_modules)([/\\]|$)/i.test(target);
}

/** The target that a value of `exports` gives under some conditions. `null` means that it is excluded. */
export function resolveExport(
  target: unknown,
  conditions: readonly string[],
  isValid = isValidTarget,
): string | null | undefined {
  if (typeof target === 'string' || target === undefined) return target;
  if (Array.isArray(target)) {
    // An array falls back past targets that are invalid, and not past files that are missing.
    const found = target.map((fallback) => resolveExport(fallback, conditions, isValid));
    if (found.length === 0) return null;
    return found.find((path) => path && isValid(path)) ?? found.findLast((path) => path !== undefined);
  }
  if (!isObject(target)) return null;
  return Object.entries(target)
    .filter(([condition]) => condition === 'default' || conditions.includes(condition))
    .map(([, value]) => resolveExport(value, conditions, isValid))
    .find((file) => file !== undefined);
}

/** A target is a URL, so `%20` is a space. */
export function toExportedPath(target: string): string {
  return toFilePath(target.replace(/[?#].*/, '').replace(/(%[0-7][\da-f])+/gi, decodeURIComponent));
}

/** Whether a target's file is there or, for a pattern, any file that fits it. */
export function hasExportedFile(target: string, files: PackageFiles): boolean {
  const path = toExportedPath(target);
  return path.includes('*') ? [...files].some((file) => matchWildcard(path, file)) : files.has(path);
}

/** What the `*` of a pattern stands for in `path`, if the path fits the pattern. */
export function matchWildcard(pattern: string, path: string): string | undefined {
  const [before = '', ...rest] = pattern.split('*');
  const length = (path.length - before.length - rest.join('').length) / rest.length;
  const match = path.slice(before.length, before.length + length);
  return length > 0 && [before, ...rest].join(match) === path ? match : undefined;
}

/** Every path in a value of `exports`, under any condition. */
export function listTargets(value: unknown): string[] {
  if (typeof value === 'string') return [value];
  return typeof value === 'object' && value !== null ? [...new Set(Object.values(value).flatMap(listTargets))] : [];
}
