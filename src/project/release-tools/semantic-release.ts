import { posix } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { parse, parseDocument } from 'yaml';
import { commitTypesSchema } from '../../config/sections/versions.js';
import { oneLine } from '../../core/text.js';
import { asObject, isObject, type JsonObject } from '../../packages/json-text.js';
import type { SourcePackage } from '../package-json.js';
import { asString, isInWorkflows, readToolConfig, removeComments } from '../settings-files.js';
import type { ReleaseTool, Versioning } from './tool.js';

const RELEASERC = ['.releaserc', '.config/releaserc'];
const STATIC_CONFIGS = RELEASERC.flatMap((name) => ['', '.json', '.yaml', '.yml'].map((end) => name + end));
const SCRIPT_CONFIGS = [...RELEASERC, 'release.config'].flatMap((name) =>
  ['.js', '.cjs', '.mjs', '.ts'].map((end) => name + end),
);
/** The `releaseRules` that say what Shiplane does anyway. */
const BUILT_IN_RULES = [
  { breaking: true, release: 'major' },
  { revert: true, release: 'patch' },
];

export const semanticRelease: ReleaseTool = {
  name: 'semantic-release',
  settingsFiles: /\/(\.?releaserc|release\.config)(\.\w+)?$/,

  // Each package may have settings of its own, so they are read when a package needs them.
  readConventions: async () => ({
    async readPackageRoots(pkg) {
      const config = await readConfig(pkg);
      return config ? findPkgRoots(config) : [];
    },
  }),

  async detect({ root }, packages) {
    const config = await readConfig(root);
    const { devDependencies = {}, scripts = {} } = root.packageJson;
    const mentions = [...Object.keys(devDependencies), ...Object.values(scripts)].join('\n');
    const isUsed =
      config ||
      /semantic-release\b/.test(mentions) ||
      (await isInWorkflows(root.folder, /^[^#\n]*semantic-release\b/m));
    if (!isUsed) return undefined;
    const text = JSON.stringify(config ?? {});
    const versioning: Versioning = {
      bump: 'commits',
      mode: 'fixed',
      tag: asString(config?.tagFormat)?.replace(/\$\{\s*(version|name)\s*\}|<%=\s*(version)\s*%>/g, '{$1$2}'),
      defaultTag: 'v{version}',
      ...convertReleaseRules(config ?? {}),
      versionWriter: /[\w@/-]*(update-version-in-files|replace-plugin)/.exec(text)?.[0],
      versionFiles: config && findVersionFiles(config),
    };
    // These two run it once for each package of a workspace.
    const wrapper = /multi-semantic-release|semantic-release-monorepo/.exec(mentions)?.[0];
    if (!wrapper || packages.length < 2) return versioning;
    const defaultTag = wrapper.startsWith('multi') ? '{name}@{version}' : '{name}-v{version}';
    const tag = versioning.tag?.includes('{name}') ? versioning.tag : undefined;
    return { ...versioning, mode: 'independent', tag, defaultTag };
  },
};

/** Of a file that is a program, only the plain strings can be known. */
async function readConfig({ folder, packageJson }: SourcePackage): Promise<JsonObject | undefined> {
  if (isObject(packageJson.release)) return packageJson.release;
  for (const name of STATIC_CONFIGS) {
    const config = await readToolConfig(folder, name, (text) =>
      asObject(parse(text, { logLevel: 'error', uniqueKeys: false })),
    );
    if (config) return config;
  }
  for (const name of SCRIPT_CONFIGS) {
    const code = await readToolConfig(folder, name, removeComments);
    if (code === undefined) continue;
    const roots = [...code.matchAll(/\bpkgRoot['"]?\s*:\s*(['"`])([^'"`$\\]+)\1\s*[,}]/g)];
    return {
      plugins: roots.map(([, , pkgRoot]) => ['@semantic-release/npm', { pkgRoot }]),
      tagFormat: /\btagFormat['"]?\s*:\s*(['"])([^'"\\]+)\1\s*[,}]/.exec(code)?.[2],
      releaseRules: /\breleaseRules\b/.test(code) ? (readLiteralRules(code) ?? 'computed') : undefined,
    };
  }
  return undefined;
}

/** A list of objects that holds only quoted strings and booleans reads the same as YAML. */
function readLiteralRules(code: string): unknown {
  const list = /\breleaseRules['"]?\s*:\s*(\[[^\]]*\])\s*[,}]/.exec(code)?.[1];
  if (!list || /:\s*(?!true|false)[^\s'"]|\.\.\./.test(list)) return undefined;
  const document = parseDocument(list);
  return document.errors.length === 0 ? document.toJS() : undefined;
}

/** A rule that names only a type becomes an entry of `versions.types`. */
function convertReleaseRules(config: JsonObject): Pick<Versioning, 'types' | 'unmatched'> {
  // A plugin is a name, a pair of a name and its options, or an object with both.
  const options = [config.analyzeCommits, config.plugins, config].flat(2).map(asObject);
  const rules = options.find(({ releaseRules }) => releaseRules)?.releaseRules ?? [];
  if (!Array.isArray(rules)) return { unmatched: ['releaseRules'] };
  const types: Versioning['types'] = {};
  const unmatched: string[] = [];
  for (const rule of rules) {
    const { type, release, ...conditions } = asObject(rule);
    const isPlain = typeof type === 'string' && Object.keys(conditions).length === 0 && !Object.hasOwn(types, type);
    const entry = isPlain && commitTypesSchema.safeParse({ [type]: release === false ? 'none' : release }).data;
    if (entry) Object.assign(types, entry);
    else if (!BUILT_IN_RULES.some((builtIn) => isDeepStrictEqual(builtIn, rule)))
      unmatched.push(`releaseRules ${oneLine(JSON.stringify(rule))}`);
  }
  return { types, unmatched };
}

/**
 * The files that the plugin update-version-in-files rewrites, as one glob within the package. The plugin
 * allows a pattern that matches nothing, and `versions.embedded` does not.
 */
function findVersionFiles(config: JsonObject): string | undefined {
  const [, options] = [config.plugins].flat().find(isVersionFilesPlugin) ?? [];
  const [root = '.'] = findPkgRoots(config);
  const files = [asObject(options).files ?? []].flat().map((file) => posix.relative(root, String(file)));
  if (files.length === 0 || files.some((file) => /^(\.\.|!|src\/|package\.json$)/.test(file))) return undefined;
  return files.length > 1 ? `{${files.join(',')}}` : files[0];
}

function isVersionFilesPlugin(plugin: unknown): plugin is [string, unknown] {
  return Array.isArray(plugin) && String(plugin[0]).endsWith('update-version-in-files');
}

/** Each `pkgRoot` that is published, as it is written. */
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
