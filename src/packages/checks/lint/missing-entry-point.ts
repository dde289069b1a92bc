import {
  getExportedSubpaths,
  hasExportedFile,
  hasInstallScript,
  listTargets,
  needsMain,
  type PackageFiles,
  resolveExport,
  resolveMain,
  toExportedPath,
  toFilePath,
} from '../../entry-points.js';
import { resolveBins } from '../../metadata.js';
import type { CheckedPackage, PlainRule, Problem } from '../rule.js';
import { groupByKey } from './flaw-keys.js';
import { listUsualTargets } from './usual-targets.js';

const REFUSED: Partial<Problem> = {
  refusal: {
    code: 'missing-entry-point',
    hint: 'Build the file before packing and cover it with "files", or correct package.json.',
  },
};
const ADVICE: Partial<Problem> = { atMost: 'warn' };

export const missingEntryPointRule: PlainRule = {
  name: 'missing-entry-point',
  check: 'lint',
  inspect: (pkg) => [...checkRoot(pkg), ...checkSubpaths(pkg)],
};

function checkRoot(pkg: CheckedPackage): Problem[] {
  const { packageJson, files } = pkg;
  const mayBeMadeOnInstall = hasInstallScript(packageJson, files);
  const problems: Problem[] = [];
  const report = (field: string, path: string, weight: Partial<Problem> = {}): void => {
    const twin = [...files].find((file) => file.toLowerCase() === path.toLowerCase());
    const problem = `lacks ${path}, which its ${field} names${twin ? ` (${twin} differs in letter case)` : ''}`;
    if (weight.refusal && mayBeMadeOnInstall && !twin)
      problems.push({ problem: `${problem}; its install script must make it`, key: `${field} made`, ...ADVICE });
    else problems.push({ problem, key: `${field} ${weight.atMost ?? 'needed'}`, ...weight });
  };

  const subpaths = getExportedSubpaths(packageJson);
  const { main } = packageJson;
  if (typeof main === 'string' && main !== '' && !resolveMain(main, files, { fallBack: false })) {
    const isNeeded = !subpaths && !resolveMain(main, files) && needsMain(packageJson, files);
    report('"main"', toFilePath(main), isNeeded ? REFUSED : ADVICE);
  }
  for (const [command, path] of Object.entries(resolveBins(pkg)))
    if (!files.has(path)) report(`"bin" ${command}`, path, REFUSED);
  for (const field of packageJson.typesVersions ? ['module'] : ['types', 'typings', 'module']) {
    const path = packageJson[field];
    if (typeof path === 'string' && path !== '' && !hasFileLike(toFilePath(path), files))
      report(`"${field}"`, toFilePath(path), subpaths && ADVICE);
  }

  const root = subpaths?.['.'];
  const targets = listTargets(root);
  const absent = targets.filter((target) => !hasExportedFile(target, files));
  const types = ['import', 'require'].map((method) => resolveExport(root, ['types', 'node', method]));
  for (const target of absent) {
    const isNeeded = listUsualTargets(root).includes(target) || absent.length === targets.length;
    report('exports["."]', toExportedPath(target), isNeeded ? REFUSED : types.includes(target) ? {} : ADVICE);
  }
  return problems;
}

function checkSubpaths({ packageJson, files }: CheckedPackage): Problem[] {
  const problems = Object.entries(getExportedSubpaths(packageJson) ?? {}).flatMap(([subpath, value]): Problem | [] => {
    const lacks = listUsualTargets(value).map((target) => !hasExportedFile(target, files));
    if (!subpath.startsWith('./') || subpath.endsWith('/') || !lacks.includes(true)) return [];
    return {
      problem: `lacks a file for exports["${subpath}"]`,
      // A build that leaves out one format does so for every subpath, and so for a new one too.
      key: lacks.includes(false) ? lacks.join() : subpath,
      // A pattern that no file fits promises nothing.
      atMost: subpath.includes('*') || hasInstallScript(packageJson, files) ? 'warn' : undefined,
    };
  });
  return groupByKey(problems);
}

/** TypeScript and bundlers add extensions of their own to a path, and look into folders. */
function hasFileLike(path: string, files: PackageFiles): boolean {
  const stem = path.replace(/\.[cm]?[jt]s$/, '');
  const isNear = (file: string): boolean =>
    file.startsWith(`${path}.`) || file.startsWith(`${path}/`) || file === `${stem}.d.ts`;
  return path === '.' || files.has(path) || [...files].some(isNear);
}
