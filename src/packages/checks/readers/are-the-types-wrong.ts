// Runs are-the-types-wrong on a package in memory. It asks no registry, and so knows nothing of DefinitelyTyped.
import type { Problem } from '@arethetypeswrong/core';
import { getExportedSubpaths } from '../../entry-points.js';
import type { PackageCode } from '../rule.js';
import { loadTool } from '../tools.js';
import { findEntry } from './subpaths.js';
import { MODES, TypeResolver } from './type-resolver.js';
import { hasTypes, listTypedSubpaths } from './typed-entries.js';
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

/** What users of node16 or bundler resolution meet. There is nothing if no subpath has types. */
export async function findTypesProblems(pkg: PackageCode): Promise<SeenProblem[]> {
  if (!hasTypes(pkg)) return [];
  const resolver = new TypeResolver(await loadTypeScript(), pkg);
  const { entrypoints, typed } = chooseSubpaths(resolver);
  if (typed.size === 0) return [];
  const { checkPackage, Package } = await loadTool('are-the-types-wrong', () => import('@arethetypeswrong/core'));
  const { host, root } = resolver;
  const files = Object.fromEntries([...pkg.files].map((path) => [root + path, '']));
  const source = Object.assign(new Package(files, pkg.name, pkg.version), {
    tryReadFile: (file: string) => host.readFile(file) ?? files[file],
    directoryExists: host.directoryExists,
  });
  const analysis = await checkPackage(source, { entrypoints });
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
