import { posix } from 'node:path';
import type { Message, PackFile } from 'publint';
import { listTargets, toExportedPath } from '../../entry-points.js';
import { asObject, type JsonObject } from '../../json-text.js';
import type { CodeRule, PackageCode, Problem } from '../rule.js';
import { loadTool } from '../tools.js';
import { groupByKey } from './flaw-keys.js';
import { readCodeImports } from './imports/read-imports.js';
import { resolveCode } from './imports/resolve.js';
import { findNodesWithoutModules } from './module-format.js';

/** It is shown no `publishConfig`, which it would apply whether or not the packer did. */
const FIELDS = ['type', 'main', 'module', 'browser', 'exports', 'imports', 'unpkg', 'jsdelivr'];
const NODE_CONDITIONS = ['node', 'import', 'require', 'module-sync', 'default'];
/** Its patterns take seconds on a large bundle. */
const MAX_FILE_BYTES = 2 ** 19;
const SUBPATHS_AT_ONCE = 50;

export const publintRule: CodeRule = {
  name: 'publint',
  check: 'lint',
  readsCode: true,
  async inspect(pkg) {
    const [{ publint }, { formatMessage }] = await loadTool('publint', () =>
      Promise.all([import('publint'), import('publint/utils')]),
    );
    const problems: Problem[] = [];
    for (const manifest of splitManifest(pkg.packageJson)) {
      const files = listNamedFiles(pkg, manifest);
      const { messages } = await publint({ pkgDir: '/package', level: 'warning', pack: { files } });
      for (const message of messages) {
        const level = await grade(message, pkg);
        if (!level) continue;
        const text = formatMessage(message, manifest, { color: false })?.replace(/\.$/, '');
        problems.push({
          problem: `fails publint's ${message.code}: ${text}`,
          key: `${message.code} ${message.path[0]} ${level}`,
          atMost: level === 'warn' ? level : undefined,
        });
      }
    }
    // It reports in the order in which its reads end.
    return groupByKey(problems.sort((a, b) => (a.problem < b.problem ? -1 : 1)));
  },
};

/** Its time grows with the square of the number of files, so it gets a few subpaths at a time, and only their files. */
function splitManifest(packageJson: JsonObject): JsonObject[] {
  const manifest = Object.fromEntries(
    Object.entries(packageJson)
      .filter(([key, value]) => value && FIELDS.includes(key))
      .map(([key, value]) => [key, key === 'exports' || key === 'imports' ? dropOddTargets(value) : value]),
  );
  const subpaths = Object.entries(asObject(manifest.exports));
  if (subpaths.length <= SUBPATHS_AT_ONCE) return [manifest];
  // Whether these are at fault depends on what else there is.
  const shared = subpaths.filter(([key]) => key === '.' || /[*/]$/.test(key));
  return Array.from({ length: Math.ceil(subpaths.length / SUBPATHS_AT_ONCE) }, (_, index) => {
    const part = subpaths.slice(index * SUBPATHS_AT_ONCE, (index + 1) * SUBPATHS_AT_ONCE);
    return { ...manifest, exports: Object.fromEntries([...shared, ...part]) };
  });
}

/** It throws on a target such as `true` or `1`. Like `null`, that leads to no file. */
function dropOddTargets(map: unknown): unknown {
  return JSON.parse(JSON.stringify(map), (_, value: unknown) =>
    ['boolean', 'number'].includes(typeof value) ? null : value,
  );
}

function listNamedFiles({ files, contents }: PackageCode, manifest: JsonObject): PackFile[] {
  const named = listTargets([manifest, 'index.js']).flatMap((path) => resolveCode(toExportedPath(path), files) ?? []);
  const paths = new Set(named);
  for (const file of named)
    for (let folder = posix.dirname(file); folder !== '.'; folder = posix.dirname(folder))
      if (files.has(`${folder}/package.json`)) paths.add(`${folder}/package.json`);
  paths.delete('package.json');
  const read = (path: string): string => {
    const bytes = contents.get(path);
    return bytes && bytes.length <= MAX_FILE_BYTES ? bytes.toString() : '';
  };
  return [
    { name: '/package/package.json', data: JSON.stringify(manifest) },
    ...[...paths].map((path) => ({ name: `/package/${path}`, data: read(path) })),
  ];
}

/** Gives `undefined` for matters of taste, and for what another rule reports. */
async function grade(message: Message, pkg: PackageCode): Promise<'error' | 'warn' | undefined> {
  const [field, ...keys] = message.path;
  const isRoot = field !== 'imports' && !keys[0]?.startsWith('./');
  const conditions = keys.filter((key) => !/^[.#\d]/.test(key));
  const isForNode = conditions.every((condition) => NODE_CONDITIONS.includes(condition));
  const value = message.path.reduce<unknown>((outer, key) => Object(outer)[key], pkg.packageJson);
  const hasExports = Boolean(pkg.packageJson.exports);
  switch (message.code) {
    case 'IMPLICIT_INDEX_JS_INVALID_FORMAT':
    case 'FILE_INVALID_FORMAT':
    case 'FILE_INVALID_EXPLICIT_FORMAT': {
      const isIndex = message.code === 'IMPLICIT_INDEX_JS_INVALID_FORMAT';
      if (!isForNode || (field === 'name' && !isIndex) || (field === 'main' && hasExports)) return undefined;
      const file = resolveCode(isIndex ? 'index.js' : String(value), pkg.files);
      const isModule = message.args.actualFormat === 'ESM';
      // It guesses the format with patterns, which the text of a string can fit too.
      if (!file || (await readCodeImports(pkg.readText(file) ?? ''))?.hasModuleSyntax !== isModule) return undefined;
      const failing = isModule ? findNodesWithoutModules(pkg, file) : 'all';
      return failing === 'none' ? undefined : failing === 'all' && isRoot ? 'error' : 'warn';
    }
    case 'FILE_DOES_NOT_EXIST':
      if (resolveCode(toExportedPath(String(value)), pkg.files)) return undefined;
      if (field === 'browser') return !hasExports && (!keys[0] || resolveCode(keys[0], pkg.files)) ? 'error' : 'warn';
      if (field !== 'exports') return field === 'unpkg' || field === 'jsdelivr' ? 'warn' : undefined;
      return isRoot || conditions.every((name) => [...NODE_CONDITIONS, 'browser'].includes(name)) ? undefined : 'warn';
    case 'EXPORTS_VALUE_INVALID':
      // An array falls back past such a value.
      return isRoot || keys.some((key) => /^\d+$/.test(key)) ? undefined : 'error';
    case 'EXPORTS_GLOB_NO_DEPRECATED_SUBPATH_MAPPING':
    case 'IMPORTS_GLOB_NO_DEPRECATED_SUBPATH_MAPPING': {
      // Beside a pattern, it is there for old versions of Node.
      const others = Object.keys(asObject(pkg.packageJson[String(field)]));
      return others.some((key) => key.startsWith(`${keys[0]}*`)) ? undefined : 'error';
    }
    case 'IMPORTS_VALUE_INVALID':
      return 'error';
    case 'EXPORTS_MODULE_SHOULD_BE_ESM':
    case 'IMPORTS_MODULE_SHOULD_BE_ESM':
      // Below `module`, a package may give bundlers a file for `require`.
      return conditions.at(-1) === 'module' ? 'warn' : undefined;
    case 'EXPORTS_MISSING_ROOT_ENTRYPOINT':
    case 'EXPORTS_VALUE_CONFLICTS_WITH_BROWSER':
    case 'MODULE_SHOULD_BE_ESM':
    case 'IMPORTS_KEY_INVALID':
    case 'FIELD_INVALID_VALUE_TYPE':
    case 'FILE_INVALID_JSX_EXTENSION':
      return 'warn';
    default:
      return undefined;
  }
}
