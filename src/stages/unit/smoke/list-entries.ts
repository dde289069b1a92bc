import {
  getExportedSubpaths,
  hasExportedFile,
  matchWildcard,
  needsMain,
  type PackageFiles,
  resolveExport,
  resolveMain,
  toExportedPath,
  toFilePath,
} from '../../../packages/entry-points.js';
import type { JsonObject } from '../../../packages/json-text.js';
import type { SmokeProject } from './project.js';

const MAX_PER_WILDCARD = 25;
export const SCRIPT = /\.[cm]?js$|(^|\/)[^./]+$/;
const NOT_AN_ENTRY = /(^|\/)(node_modules|bin|scripts|tests?|__\w+__|examples?)\/|\.(test|spec|stories|config)\./;

export interface EntryPoint {
  /** `bin` finds a command's imports. `launch` runs a wrapper's command until it starts its platform's program. */
  method: 'import' | 'require' | 'bin' | 'launch';
  /** What a user writes to load it, or the name of the command. */
  specifier: string;
  /** Its path in the package. */
  file: string;
  /** Only a `./*` beside the main entry point exports it. That also takes in files that nobody is meant to load. */
  isIncidental?: boolean;
}

export function isCommand(method: EntryPoint['method']): method is 'bin' | 'launch' {
  return method === 'bin' || method === 'launch';
}

/** `commands` has the file of each of the package's commands, by its name. */
export function listEntries(project: SmokeProject, commands: Record<string, string>): EntryPoint[] {
  const { name, packageJson, files, parts, runtime } = project;
  const bins = Object.entries(commands).map(([specifier, file]): EntryPoint => ({ method: 'bin', specifier, file }));
  const launches = parts.length > 0 ? bins.map((bin): EntryPoint => ({ ...bin, method: 'launch' })) : [];
  const modules = listModules(name, packageJson, files, runtime.name);
  // Loading a module that is also a command would run that command.
  return [...modules.filter((entry) => !bins.some((bin) => bin.file === entry.file)), ...bins, ...launches];
}

export function describeEntry(name: string, { method, specifier }: EntryPoint): string {
  if (method === 'bin') return `the command ${specifier} of ${name}`;
  return method === 'launch' ? `${specifier} --version` : `${method}('${specifier}')`;
}

/** All that a user can import or require. A file that serves both is loaded once. */
function listModules(name: string, packageJson: JsonObject, files: PackageFiles, runtime: string): EntryPoint[] {
  const subpaths = getExportedSubpaths(packageJson);
  if (!subpaths) {
    const file =
      resolveMain(packageJson.main, files) ?? (needsMain(packageJson, files) && toFilePath(String(packageJson.main)));
    return file ? [{ method: /\.[cm]?js$/.test(file) ? 'import' : 'require', specifier: name, file }] : [];
  }
  const keys = Object.keys(subpaths).filter((key) => !key.endsWith('/'));
  // A pattern that fits no file is harmless beside a main entry point, and otherwise means that the code is missing.
  const expands = (key: string, target: string): boolean =>
    key.includes('*') && ('.' in subpaths || hasExportedFile(target, files));
  const entries = (['import', 'require'] as const).flatMap((method) =>
    keys.flatMap((key): EntryPoint[] => {
      const target = resolveExport(subpaths[key], [runtime, 'node', 'node-addons', method]);
      if (!target) return [];
      const file = toExportedPath(target);
      const found = expands(key, target) ? expandWildcard(key, file, keys, files) : [{ subpath: key, file }];
      const isIncidental = key.startsWith('./*') && '.' in subpaths;
      return found.map(({ subpath, file }) => ({ method, specifier: name + subpath.slice(1), file, isIncidental }));
    }),
  );
  const unique = new Map(entries.toReversed().map((entry) => [`${entry.specifier}\0${entry.file}`, entry]));
  return entries.filter((entry) => unique.get(`${entry.specifier}\0${entry.file}`) === entry);
}

/** An even sample of the scripts that a pattern exports, but for those that a more specific key decides. */
function expandWildcard(
  key: string,
  target: string,
  keys: string[],
  files: PackageFiles,
): { subpath: string; file: string }[] {
  // `"./*": "./*"` opens a folder to deep imports, and does not say that each file in it can be loaded alone.
  if (target.endsWith('*')) return [];
  const specific = keys.filter((other) => (other.indexOf('*') - key.indexOf('*') || other.length - key.length) > 0);
  const all = [...files].flatMap((file) => {
    const match = matchWildcard(target, file);
    if (!match || !SCRIPT.test(file) || NOT_AN_ENTRY.test(file)) return [];
    const subpath = key.replace('*', () => match);
    return keys.includes(subpath) || specific.some((other) => matchWildcard(other, subpath)) ? [] : [{ subpath, file }];
  });
  return all.filter((_, index) => index % Math.ceil(all.length / MAX_PER_WILDCARD) === 0);
}
