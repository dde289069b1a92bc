// Runs are-the-types-wrong on a package in memory. It asks no registry, and so knows nothing of DefinitelyTyped.
import type { Package, Problem } from '@arethetypeswrong/core';
import { getExportedSubpaths } from '../../entry-points.js';
import { asObject } from '../../json-text.js';
import type { PackageCode } from '../rule.js';
import { loadTool } from '../tools.js';
import { DECLARATION, SCRIPT } from './file-kinds.js';
import { findEntry, readDeclaredFormat } from './subpaths.js';
import { MODES, TypeResolver } from './type-resolver.js';
import { hasTypes, listTypedSubpaths, RESOLUTION_FIELDS } from './typed-entries.js';
import { loadTypeScript } from './typescript.js';

export interface SeenProblem {
  problem: Problem;
  subpath: string;
  /** Whether the subpath has types in any mode. */
  isTyped: boolean;
  resolver: TypeResolver;
}

/** Each subpath costs several runs of the compiler, and those that are written alike have the same flaws. */
const SUBPATHS_PER_SHAPE = 10;
const MAX_CODE_LENGTH = 2 ** 18;
/** Of all declarations together. Further files are taken to be empty. */
const MAX_DECLARATIONS_LENGTH = 2 ** 22;

/** What users of node16 or bundler resolution meet. There is nothing if no subpath has types. */
export async function findTypesProblems(pkg: PackageCode): Promise<SeenProblem[]> {
  if (!hasTypes(pkg)) return [];
  const resolver = new TypeResolver(await loadTypeScript(), pkg);
  const { entrypoints, typed } = chooseSubpaths(resolver);
  if (typed.size === 0) return [];
  const tool = await loadTool('are-the-types-wrong', () => import('@arethetypeswrong/core'));
  const source = Object.assign(new tool.Package({}, pkg.name, pkg.version), showFiles(resolver, entrypoints));
  const analysis = await tool.checkPackage(source, { entrypoints });
  if (!analysis.types) return [];

  return Object.values(analysis.entrypoints).flatMap(({ subpath, resolutions }) => {
    const { 'node16-esm': esm, 'node16-cjs': cjs, bundler } = resolutions;
    // An ES module is not at fault for what a require of it would meet.
    const isImportOnly = cjs.visibleProblems?.some((index) => analysis.problems[index]?.kind === 'CJSResolvesToESM');
    const indexes = [esm, bundler, ...(isImportOnly ? [] : [cjs])].flatMap((found) => found.visibleProblems ?? []);
    const problems = [...new Set(indexes)].flatMap((index) => analysis.problems[index] ?? []);
    return problems.map((problem) => ({ problem, subpath, isTyped: typed.has(subpath), resolver }));
  });
}

/**
 * The tool parses each file three times, and package.json again for each file. So it is shown no subpaths but those
 * that it checks, no comments, and no code that tells nothing about CommonJS or is a large bundle.
 */
function showFiles({ pkg, host, root }: TypeResolver, entrypoints: string[]): Partial<Package> {
  const packageJson = asObject(JSON.parse(host.readFile(`${root}package.json`) ?? '{}'));
  const map = getExportedSubpaths(packageJson);
  const keys = map ? entrypoints.flatMap((subpath) => findEntry(map, subpath)?.key ?? []) : [];
  const exports = map && Object.fromEntries(keys.map((key) => [key, map[key]]));
  const shown = JSON.stringify({
    ...Object.fromEntries(RESOLUTION_FIELDS.map((field) => [field, packageJson[field]])),
    version: pkg.version,
    exports,
  });
  const readFile = (file: string): string => (file === `${root}package.json` ? shown : (host.readFile(file) ?? ''));
  const texts = new Map<string, string>();
  let room = MAX_DECLARATIONS_LENGTH;

  const shorten = (file: string): string => {
    const text = readFile(file);
    if (SCRIPT.test(file)) {
      const isModule = readDeclaredFormat(pkg, file.slice(root.length)) === 'module';
      return isModule || text.length > MAX_CODE_LENGTH ? '' : text;
    }
    if (!DECLARATION.test(file)) return text;
    const bare = room > 0 ? text.replace(/^[ \t]*\/\*\*[\s\S]*?\*\//gm, '') : '';
    room -= bare.length;
    return bare;
  };
  return {
    containsTypes: () => true,
    fileExists: host.fileExists,
    directoryExists: host.directoryExists,
    readFile,
    // This is what the compiler parses.
    tryReadFile(file) {
      if (host.fileExists(file) && !texts.has(file)) texts.set(file, shorten(file));
      return texts.get(file);
    },
  };
}

/** A subpath's shape is its conditions, and the extensions of its targets and of the types that each mode finds. */
function chooseSubpaths(resolver: TypeResolver): { entrypoints: string[]; typed: Set<string> } {
  const map = getExportedSubpaths(resolver.pkg.packageJson) ?? {};
  const counts = new Map<string, number>();
  const typed = new Set<string>();
  const entrypoints = listTypedSubpaths(resolver.pkg).filter((subpath) => {
    const types = MODES.map((mode) => resolver.findTypes(subpath, mode));
    if (types.some(Boolean)) typed.add(subpath);
    const shape = JSON.stringify([subpath === '.', findEntry(map, subpath)?.value, types], (_, value: unknown) =>
      typeof value === 'string' ? value.replace(/.*\./, '') : value,
    );
    const count = (counts.get(shape) ?? 0) + 1;
    counts.set(shape, count);
    return count <= SUBPATHS_PER_SHAPE;
  });
  return { entrypoints, typed };
}
