import { existsSync } from 'node:fs';
import { join, posix, relative, resolve } from 'node:path';
import { parse } from 'yaml';
import { failed, messageOf } from '../core/errors.js';
import { readOptionalFile } from '../core/small-files.js';
import { decodeText, oneLine } from '../core/text.js';
import { asObject, isObject, type JsonObject } from '../packages/json-text.js';
import type { PackageJson } from './package-json.js';

// What a project tells its own release tool. These files are only read, and never executed.

const RELEASERC = ['.releaserc', '.config/releaserc'];
const STATIC_CONFIGS = RELEASERC.flatMap((name) => ['', '.json', '.yaml', '.yml'].map((end) => name + end));
const SCRIPT_CONFIGS = [...RELEASERC, 'release.config'].flatMap((name) =>
  ['.js', '.cjs', '.mjs', '.ts'].map((end) => name + end),
);
const STRING_OR_COMMENT = /("(?:[^"\\\n]|\\.)*"|'(?:[^'\\\n]|\\.)*'|`[^`]*`)|\/\/.*|\/\*[\s\S]*?\*\//g;
const STRING_OR_LAST_COMMA = /("(?:[^"\\]|\\.)*")|,(?=\s*[}\]])/g;

/** A settings file, if it is there. */
export async function readToolConfig<T>(
  folder: string,
  name: string,
  read: (text: string) => T,
): Promise<T | undefined> {
  try {
    const bytes = readOptionalFile(join(folder, name));
    return bytes && read(decodeText(bytes, name, 'latin1'));
  } catch (error) {
    throw failed('bad-workspace', `${name} cannot be read: ${oneLine(messageOf(error))}`, 'Correct it, and commit.');
  }
}

/** Lerna allows comments and trailing commas. */
export function parseLenientJson(text: string): JsonObject {
  return asObject(JSON.parse(text.replace(STRING_OR_COMMENT, '$1').replace(STRING_OR_LAST_COMMA, '$1')));
}

export function usesLerna(folder: string): boolean {
  return existsSync(join(folder, 'lerna.json'));
}

export function usesChangesets(folder: string): boolean {
  return existsSync(join(folder, '.changeset/config.json'));
}

/** The globs of the packages that lerna or release-please releases. `workspace` has the package manager's. */
export async function readListedPackages(folder: string, workspace: unknown): Promise<string[] | undefined> {
  const lerna = await readToolConfig(folder, 'lerna.json', parseLenientJson);
  if (Array.isArray(lerna?.packages) && lerna.useWorkspaces !== true) return lerna.packages.map(String);
  const please = await readToolConfig(folder, 'release-please-config.json', parseLenientJson);
  if (isObject(please?.packages)) return Object.keys(please.packages);
  return lerna && !workspace ? ['packages/*'] : undefined;
}

/** Lerna's settings for versions, wherever in lerna.json they are. */
export async function readLernaSettings(folder: string): Promise<JsonObject | undefined> {
  const lerna = await readToolConfig(folder, 'lerna.json', parseLenientJson);
  const { version, publish } = asObject(lerna?.command);
  return lerna && { ...lerna, ...asObject(publish), ...asObject(version) };
}

/**
 * The globs of the files whose changes do not raise the package in `folder`: lerna's `ignoreChanges` and
 * release-please's `exclude-paths`. They count from the top of the repository.
 */
export async function readIgnoredChanges(root: string, folder: string): Promise<string[]> {
  const toList = (value: unknown): string[] => [value].flat().filter((one) => typeof one === 'string');
  const please = await readToolConfig(root, 'release-please-config.json', parseLenientJson);
  const own = asObject(asObject(please?.packages)[relative(root, folder).replaceAll('\\', '/') || '.']);
  return [
    // To lerna, a glob with no slash matches in every folder.
    ...toList((await readLernaSettings(root))?.ignoreChanges).map((glob) => (glob.includes('/') ? glob : `**/${glob}`)),
    ...toList(own['exclude-paths'] ?? please?.['exclude-paths']).map((path) => posix.join('.', path, '**')),
  ];
}

/** The globs of the package names that changesets leaves out. */
export async function readIgnoredNames(folder: string): Promise<string[]> {
  const { ignore } = (await readToolConfig(folder, '.changeset/config.json', parseLenientJson)) ?? {};
  return Array.isArray(ignore) ? ignore.map(String) : [];
}

/** The folder that a package's `publishConfig`, or lerna, publishes in its place. */
export async function readPublishDirectory(
  root: string,
  folder: string,
  packageJson: PackageJson,
): Promise<string | undefined> {
  const settings = [asObject(packageJson.lerna), await readToolConfig(root, 'lerna.json', parseLenientJson)].flatMap(
    (lerna) => {
      const { directory, contents } = asObject(asObject(lerna?.command).publish);
      return [directory, contents, lerna?.contents];
    },
  );
  const path = [asObject(packageJson.publishConfig).directory, ...settings].find((one) => typeof one === 'string');
  if (path === undefined) return undefined;
  const project = path.startsWith('{workspaceRoot}') ? relative(root, folder) : '.';
  const expanded = path.replace('{workspaceRoot}', () => root).replace('{projectRoot}', () => project);
  return resolve(folder, expanded.replace('{projectName}', packageJson.name ?? ''));
}

/** semantic-release's settings. Of a file that is a program, only the plain strings can be known. */
export async function readSemanticRelease(folder: string, packageJson: PackageJson): Promise<JsonObject | undefined> {
  if (isObject(packageJson.release)) return packageJson.release;
  for (const name of STATIC_CONFIGS) {
    const config = await readToolConfig(folder, name, (text) =>
      asObject(parse(text, { logLevel: 'error', uniqueKeys: false })),
    );
    if (config) return config;
  }
  for (const name of SCRIPT_CONFIGS) {
    const code = await readToolConfig(folder, name, (text) => text.replace(STRING_OR_COMMENT, '$1'));
    if (code === undefined) continue;
    const roots = [...code.matchAll(/\bpkgRoot['"]?\s*:\s*(['"`])([^'"`$\\]+)\1\s*[,}]/g)];
    return {
      plugins: roots.map(([, , pkgRoot]) => ['@semantic-release/npm', { pkgRoot }]),
      tagFormat: /\btagFormat['"]?\s*:\s*(['"])([^'"\\]+)\1\s*[,}]/.exec(code)?.[2],
    };
  }
  return undefined;
}

/** Each `pkgRoot` from which semantic-release publishes, as it is written. */
export async function readPkgRoots(folder: string, packageJson: PackageJson): Promise<string[]> {
  const config = await readSemanticRelease(folder, packageJson);
  return config ? findPkgRoots(config) : [];
}

/**
 * The files that semantic-release's plugin update-version-in-files rewrites, as one glob within the package. The plugin
 * allows a pattern that matches nothing, and `versions.embedded` does not.
 */
export function findVersionFiles(config: JsonObject): string | undefined {
  const [, options] = [config.plugins].flat().find(isVersionFilesPlugin) ?? [];
  const [root = '.'] = findPkgRoots(config);
  const files = [asObject(options).files ?? []].flat().map((file) => posix.relative(root, String(file)));
  if (files.length === 0 || files.some((file) => /^(\.\.|!|src\/|package\.json$)/.test(file))) return undefined;
  return files.length > 1 ? `{${files.join(',')}}` : files[0];
}

function isVersionFilesPlugin(plugin: unknown): plugin is [string, unknown] {
  return Array.isArray(plugin) && String(plugin[0]).endsWith('update-version-in-files');
}

function findPkgRoots(config: JsonObject): string[] {
  const plugins = [config.publish ?? config.plugins ?? '@semantic-release/npm'].flat();
  const roots = plugins.flatMap((plugin: unknown) => {
    const [name, own] = Array.isArray(plugin) ? plugin : [asObject(plugin).path ?? plugin, plugin];
    const { pkgRoot, npmPublish } = { ...config, ...asObject(own) };
    if (npmPublish === false || !/npm|yarn/.test(String(name))) return [];
    return typeof pkgRoot === 'string' ? pkgRoot : '.';
  });
  return [...new Set(roots)];
}
