// What has become of each entry point of the last release. Four rules share it, so that one cause gives one finding.
import { isBuiltin } from 'node:module';
import { getExportedSubpaths, isValidTarget, resolveExport, toFilePath } from '../../entry-points.js';
import { asObject, isObject } from '../../json-text.js';
import type { PackageCode, Problem } from '../rule.js';
import { DECLARATION, SCRIPT } from './file-kinds.js';
import { findLoadFailure } from './load-failures.js';
import { type Modules, openModules } from './modules.js';
import { isForInternalUse, listOfferedSubpaths, type OfferedSubpath } from './offered-subpaths.js';
import { isNarrower, isRange } from './ranges.js';
import { oncePerPair, remember } from './remember.js';
import {
  fillTarget,
  findEntry,
  listEntryTargets,
  REQUIRE,
  readDeclaredFormat,
  readFolderJson,
  resolveSubpath,
} from './subpaths.js';

type Method = 'require' | 'import';

export interface Loss extends Pick<Problem, 'atMost'> {
  subpath: string;
  reason: string;
}

/** One way to load a subpath that works in both releases. */
export interface KeptEntry extends Pick<Problem, 'atMost'> {
  subpath: string;
  conditions: readonly string[];
  oldFile: string;
  newFile: string;
  /** All the files that the subpath leads to now, changed or not. */
  builds: ReadonlySet<string>;
}

export interface EntryChanges {
  modules: [before: Modules, after: Modules];
  /** All that the last release meant for its users. */
  subpaths: OfferedSubpath[];
  /** Those that cannot be loaded at all. */
  lostSubpaths: Loss[];
  /** Those that Node can no longer load by one method. */
  lostMethods: (Loss & { method: Method })[];
  /** Those that lead nowhere under a condition such as `browser`, or to the file that is for others. */
  lostConditions: (Loss & { condition: string })[];
  /** The rest, if their code has changed. */
  changed: KeptEntry[];
}

const METHODS = ['require', 'import'] as const;
const NODE = ['node', 'node-addons'];
/** Node before and after it learned to `require` an ES module. */
const NODES = [NODE, [...NODE, 'module-sync']];
const MODERN_NODE = '^20.19.0 || >=22.12.0';
const OTHER_RUNTIMES = [['browser', 'module'], ['browser'], ['module'], []];
const COMMON_CONDITIONS = new Set([...METHODS, ...NODES.flat(), ...OTHER_RUNTIMES.flat(), 'default']);
/** Without one of these a user gets another build of the same code, which works as well. */
const BUILD_VARIANT = /^(development|production|module|es(m|next|\d+)|umd|script)$/;
/** Declarations have rules of their own, and sources are for those who work on the package. */
const FOR_TOOLS = /^typ(es|ings)\b|\b(source|src)$/;

export const readEntryChanges = oncePerPair(compareEntries);

async function compareEntries(before: PackageCode, after: PackageCode): Promise<EntryChanges> {
  const modules = await openModules(before, after);
  const subpaths = listOfferedSubpaths(modules[0], after);
  const changes: EntryChanges = {
    modules,
    subpaths,
    lostSubpaths: [],
    lostMethods: [],
    lostConditions: [],
    changed: [],
  };
  const { node } = asObject(before.packageJson.engines);
  const takesOlderNode = isNarrower(isRange(node) ? node : '*', MODERN_NODE);
  const extraConditions = new Map<unknown, string[][]>();

  for (const { subpath, isInternal } of subpaths) {
    const atMost = isForInternalUse({ subpath, isInternal }) ? 'warn' : undefined;
    const [oldFiles, newFiles] = [listFiles(before, subpath), listFiles(after, subpath)];

    if (oldFiles.length === 0) continue;
    if (newFiles.length === 0 || (areDeclarations(newFiles) && !areDeclarations(oldFiles))) {
      changes.lostSubpaths.push({
        subpath,
        reason: explainMissing(after, subpath, [...NODE, 'require', 'import']),
        atMost,
      });
      continue;
    }

    const { value } = findExport(before, subpath) ?? {};
    const extras = remember(extraConditions, value, () => listExtraConditions(value));
    const builds = new Set<string>();
    for (const method of METHODS) {
      const ways = extras.flatMap((extra) =>
        [...NODES.slice(takesOlderNode ? 0 : 1), ...OTHER_RUNTIMES].map((runtime) => [...extra, ...runtime, method]),
      );
      await compareWays(changes, { subpath, atMost }, method, ways, builds);
    }
  }
  return changes;
}

/** `ways` are sets of conditions, the most common first. The first that is lost stands for the others. */
async function compareWays(
  changes: EntryChanges,
  entry: Omit<Loss, 'reason'>,
  method: Method,
  ways: string[][],
  builds: Set<string>,
): Promise<void> {
  const [before, after] = changes.modules;
  const { subpath } = entry;
  const seen = new Set<string>();
  let neededModernNode = false;
  for (const conditions of ways) {
    const isNode = conditions.includes('node');
    const extra = conditions.find((condition) => !COMMON_CONDITIONS.has(condition));
    const oldFile = resolveEntry(before.pkg, subpath, conditions);
    if (!oldFile) continue;
    const newFile = resolveEntry(after.pkg, subpath, conditions);
    const key = [oldFile, newFile, isNode, neededModernNode, conditions.includes('production')].join('\0');
    if (seen.has(key)) continue;
    seen.add(key);
    if (newFile) builds.add(newFile);
    if (newFile === oldFile && !hasChanged(before, after, oldFile, conditions)) continue;

    const hadNames = hasNames(oldFile);
    if (isNode && !extra && hadNames) {
      const reason = newFile
        ? await findLoadFailure(after, newFile, conditions)
        : explainMissing(after.pkg, subpath, conditions);
      if (reason && (await findLoadFailure(before, oldFile, conditions))) {
        neededModernNode = !conditions.includes('module-sync');
        continue;
      }
      if (reason)
        return void changes.lostMethods.push({ ...entry, method, reason, ...(neededModernNode && { atMost: 'warn' }) });
    }

    // An ES module is for `import`, under which the same file is compared.
    if (method === 'require' && before.readSyntax(oldFile).isEsm) continue;
    const condition = extra ?? conditions.find((name) => name === 'browser' || name === 'module') ?? 'default';
    const loss = findConditionLoss(changes.modules, condition, { subpath, conditions, oldFile, newFile });
    if (loss) changes.lostConditions.push({ ...loss, subpath, condition, atMost: entry.atMost ?? loss.atMost });
    if (hadNames && newFile && hasNames(newFile))
      changes.changed.push({ ...entry, conditions, oldFile, newFile, builds });
  }
}

function findConditionLoss(
  [before, after]: [Modules, Modules],
  condition: string,
  {
    subpath,
    conditions,
    oldFile,
    newFile,
  }: Pick<KeptEntry, 'subpath' | 'conditions' | 'oldFile'> & { newFile?: string },
): Omit<Loss, 'subpath'> | undefined {
  const isNode = conditions.includes('node');
  if (!newFile) {
    // What needs Node's own modules never worked anywhere else.
    const neverWorked = !isNode && COMMON_CONDITIONS.has(condition) && needsNode(before, oldFile, conditions);
    return neverWorked ? undefined : { reason: explainMissing(after.pkg, subpath, conditions) };
  }
  if (BUILD_VARIANT.test(condition) || before.hashes.get(oldFile) === after.hashes.get(newFile)) return undefined;
  const others = conditions.filter((name) => name !== condition);
  const hadOwnFile = resolveEntry(before.pkg, subpath, others) !== oldFile;
  if (!hadOwnFile || hasCondition(after.pkg, subpath, condition)) return undefined;
  if (!isNode && needsNode(after, newFile, conditions) && !needsNode(before, oldFile, conditions))
    return { reason: `it now gets ${newFile}, which needs Node's own modules` };
  // The field `browser` often names only a bundle of the same code.
  const isField = !getExportedSubpaths(before.pkg.packageJson);
  return { reason: `it now gets ${newFile}, as others do`, atMost: isField ? 'warn' : undefined };
}

function findExport({ packageJson }: PackageCode, subpath: string): ReturnType<typeof findEntry> {
  const map = getExportedSubpaths(packageJson);
  return map && findEntry(map, subpath);
}

function hasNames(file: string): boolean {
  return SCRIPT.test(file) || file.endsWith('.json');
}

function areDeclarations(files: string[]): boolean {
  return files.every((file) => DECLARATION.test(file));
}

/** The packed files that a subpath leads to under any conditions. */
function listFiles(pkg: PackageCode, subpath: string): string[] {
  if (!getExportedSubpaths(pkg.packageJson))
    return [REQUIRE, ['module', 'import'], ['browser']].flatMap(
      (conditions) => resolveEntry(pkg, subpath, conditions) ?? [],
    );
  const entry = findExport(pkg, subpath);
  return entry ? listEntryTargets(pkg, entry) : [];
}

/** Unlike Node, bundlers follow folder mappings, and the fields `browser` and `module` where there is no `exports`. */
function resolveEntry(pkg: PackageCode, subpath: string, conditions: readonly string[]): string | undefined {
  const file = resolveSubpath(pkg, subpath, conditions);
  if (conditions.includes('node')) return file;
  if (getExportedSubpaths(pkg.packageJson)) {
    const entry = file ? undefined : findExport(pkg, subpath);
    const target = entry && resolveExport(entry.value, conditions);
    const path = entry && target && fillTarget(entry, target);
    return path && pkg.files.has(path) ? path : file;
  }
  const { browser, module } = readFolderJson(pkg, toFilePath(subpath));
  const follow = (path: unknown): string | undefined =>
    typeof path === 'string' ? resolveSubpath(pkg, `./${toFilePath(`${subpath}/${path}`)}`, REQUIRE) : undefined;
  const main = (conditions.includes('import') && follow(module)) || file;
  if (!conditions.includes('browser')) return main;
  return (
    follow(
      isObject(browser)
        ? Object.entries(browser).find(([path]) => path.startsWith('.') && follow(path) === main)?.[1]
        : browser,
    ) ?? main
  );
}

/** The sets of uncommon conditions under which a value of `exports` has a target, starting with the empty set. */
function listExtraConditions(value: unknown): string[][] {
  const list = (inner: unknown): string[][] =>
    Array.isArray(inner)
      ? inner.flatMap(list)
      : [
          [],
          ...Object.entries(asObject(inner)).flatMap(([condition, target]) =>
            FOR_TOOLS.test(condition)
              ? []
              : list(target).map((rest) => (COMMON_CONDITIONS.has(condition) ? rest : [condition, ...rest])),
          ),
        ];
  return [...new Map([[], ...list(value)].map((conditions) => [String(conditions), conditions])).values()];
}

function hasCondition(pkg: PackageCode, subpath: string, condition: string): boolean {
  const value = findExport(pkg, subpath)?.value ?? { [condition]: pkg.packageJson[condition] };
  return JSON.stringify(value).includes(`${JSON.stringify(condition)}:`);
}

function hasChanged(before: Modules, after: Modules, entry: string, conditions: readonly string[]): boolean {
  return before.loadsAny(entry, conditions, `has changed ${after.hasConditionalLinks && conditions}`, (file) => {
    if (!hasNames(file) || file === 'package.json') return false;
    if (
      before.hashes.get(file) !== after.hashes.get(file) ||
      readDeclaredFormat(before.pkg, file) !== readDeclaredFormat(after.pkg, file)
    )
      return true;
    const links = after.listLinks(file, conditions);
    return before.listLinks(file, conditions).some((link, index) => link.file !== links[index]?.file);
  });
}

function needsNode(modules: Modules, entry: string, conditions: readonly string[]): boolean {
  const replaced = asObject(modules.pkg.packageJson.browser);
  return modules.loadsAny(entry, conditions, 'needs Node', (file) =>
    modules
      .listLinks(file, conditions)
      .some(({ external }) => external && isBuiltin(external) && !(external in replaced)),
  );
}

function explainMissing(pkg: PackageCode, subpath: string, conditions: readonly string[]): string {
  const { main } = pkg.packageJson;
  if (!getExportedSubpaths(pkg.packageJson)) {
    if (subpath === '.') return `${typeof main === 'string' ? main : 'index.js'} is not packed`;
    return resolveSubpath(pkg, subpath, REQUIRE)
      ? 'without "exports", import takes only the full name of a file'
      : 'no such file is packed';
  }
  const entry = findExport(pkg, subpath);
  const target = entry && resolveExport(entry.value, conditions);
  if (!entry || !target) return '"exports" has no entry for it';
  if (!isValidTarget(target)) return `"exports" has "${target}", which must start with "./" and stay in the package`;
  if (entry.key.endsWith('/')) return `Node has ignored a key of "exports" such as "${entry.key}" since version 17`;
  return `"exports" leads to ${target}, which ${entry.match === undefined ? 'is not packed' : 'fits no such file'}`;
}
