import { existsSync, statSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { isBuiltin } from 'node:module';
import { basename, dirname, isAbsolute, join, resolve } from 'node:path';
import { readCodeImports } from '../../../packages/checks/lint/imports/read-imports.js';
import { BUNDLER_ENDINGS } from '../../../packages/checks/lint/imports/resolve.js';
import { getExportedSubpaths, resolveExport, resolveMain, toFilePath } from '../../../packages/entry-points.js';
import { findInstalled } from '../../../toolchain/default-build/siblings.js';
import { type EntryPoint, isCommand } from './list-entries.js';
import type { LoadError } from './load-entry.js';
import { findUnresolved, getPackageName, mustBeInstalled, toPath } from './missing-module.js';
import type { LoadProblem, SmokeProject } from './project.js';

/** Conditions and fields that no runtime reads. `module` is not one, since packages for Node have it too. */
const FRAMEWORK_KEYS = ['svelte', 'solid', 'astro', 'ember-addon', 'webpack'];
/** A package with one of these may be for Node as well, so they speak only for the file that they name. */
const HOST_KEYS = ['browser', 'react-native'];
const MEND_HINT =
  'Name the file in full in that import. If the package is only for bundlers, say so with a condition such as "browser"';

/** Tells an import that only a bundler can follow from one of a file that is missing. */
export async function explainBundlerImport(
  project: SmokeProject,
  entry: EntryPoint,
  error: LoadError,
): Promise<LoadProblem | undefined> {
  const shortPath = describeShortPath(error);
  const cause = shortPath ?? describeAsset(error);
  if (!cause) return undefined;
  // The runtime stops at the first import that it cannot follow, which would hide a missing file behind it.
  const missing = await findMissingImport(project, join(project.root, entry.file));
  if (missing) return { fails: true, message: missing };
  const fails = shortPath !== undefined && !isForBundlers(project, entry);
  return { fails, message: `only a bundler can load it: ${cause}`, hint: MEND_HINT };
}

function describeShortPath(error: LoadError): string | undefined {
  const specifier = toPath(findUnresolved(error) ?? '');
  const [, importer = ''] = /(?:imported from|stack:\n-) ['"]?(.*\.\w+)/.exec(error.message) ?? [];
  if (!isAbsolute(specifier) && !(importer && specifier.startsWith('.'))) return undefined;
  const path = resolve(dirname(toPath(importer)), specifier);
  const file = resolveAsBundler(path);
  if (!file || file === path) return undefined;
  const how =
    dirname(file) === path ? `the folder ${path}, not its ${basename(file)}` : `${file} without its extension`;
  return `${importer || 'it'} imports ${how}`;
}

function describeAsset({ code, message, stack }: LoadError): string | undefined {
  if (/^ERR_IMPORT_(ASSERTION_TYPE|ATTRIBUTE)_MISSING$/.test(code))
    return `it imports ${/"(.+?)"/.exec(message)?.[1]} without \`with { type: "json" }\``;
  // `require` takes any file for JavaScript, and names it above the syntax error.
  const [, file] =
    code === 'ERR_UNKNOWN_FILE_EXTENSION'
      ? (/ for (.*)/.exec(message) ?? [])
      : (/^(.*\.(?![cm]?js:)\w+):\d+\n[\s\S]*^SyntaxError/m.exec(stack) ?? []);
  return file && `it imports ${file}, which is not JavaScript`;
}

function resolveAsBundler(path: string): string | undefined {
  const candidates = [path, join(path, 'index')].flatMap((base) => BUNDLER_ENDINGS.map((ending) => base + ending));
  return [path, ...candidates, join(path, 'package.json')].find((file) => existsSync(file) && statSync(file).isFile());
}

/** Follows the package's own imports as a bundler would, and describes the first that leads nowhere. */
async function findMissingImport(project: SmokeProject, start: string): Promise<string | undefined> {
  const files = new Set([start]);
  for (const file of files) {
    for (const specifier of await listImports(file)) {
      if (specifier.startsWith('.')) {
        const path = resolve(dirname(file), specifier.replace(/[?#].*/, ''));
        // Bundlers take `a.js` for the `a.ts` that it would be compiled from.
        const found = resolveAsBundler(path) ?? resolveAsBundler(path.replace(/\.js$/, ''));
        if (!found) return `${file} imports ${specifier}, which is not in the package`;
        files.add(found);
      } else if (await isUndeclared(project, specifier, file)) {
        return `${file} imports ${specifier}, which is not installed`;
      }
    }
  }
  return undefined;
}

async function isUndeclared(project: SmokeProject, specifier: string, file: string): Promise<boolean> {
  // `#name` is the package's own alias, and `loader!file` is webpack's.
  if (isBuiltin(specifier) || /^#|!/.test(specifier)) return false;
  return (
    !findInstalled(getPackageName(specifier), dirname(file), project.folder) && mustBeInstalled(specifier, project)
  );
}

/** The static imports of a script or a component. What cannot be parsed has none. */
async function listImports(file: string): Promise<string[]> {
  const isComponent = /\.(svelte|vue)$/.test(file);
  if (!isComponent && !/\.[cm]?jsx?$/.test(file)) return [];
  const text = await readFile(file, 'utf8');
  // In TypeScript an import may be of types alone, so a script with `lang` is left out.
  const scripts = isComponent
    ? (text.match(/(?<=^<script(?![^>]*\blang=)[^>]*>)[\s\S]*?(?=<\/script>)/gm) ?? [])
    : [text];
  const { imports = [] } = (await readCodeImports(scripts.join('\n'))) ?? {};
  return imports.flatMap(({ specifier, need }) => (need === 'always' ? specifier : []));
}

/** Whether the package says that it is for bundlers, and does not set this file apart for Node. */
function isForBundlers({ packageJson, files }: SmokeProject, { method, file }: EntryPoint): boolean {
  const targets = Object.values(getExportedSubpaths(packageJson) ?? {});
  const resolvesHere = (target: unknown, ...conditions: string[]): boolean =>
    toFilePath(resolveExport(target, [...conditions, method]) ?? '') === file;
  const own = targets.filter((target) => resolvesHere(target, 'node'));
  if (isCommand(method) || own.some((target) => !resolvesHere(target))) return false;
  const keys = [...Object.keys(packageJson), ...targets.flatMap(listConditions)];
  const namesThisFile = (key: string): boolean =>
    (typeof packageJson[key] === 'string' && resolveMain(packageJson[key], files, { fallBack: false }) === file) ||
    own.some((target) => listConditions(target).includes(key) && resolvesHere(target, key));
  return FRAMEWORK_KEYS.some((key) => keys.includes(key)) || HOST_KEYS.some(namesThisFile);
}

function listConditions(target: unknown): string[] {
  if (typeof target !== 'object' || target === null) return [];
  return Object.entries(target).flatMap(([condition, value]) => [condition, ...listConditions(value)]);
}
