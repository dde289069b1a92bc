import { extname } from 'node:path';
import type { StepContext } from '../../../engine/context.js';
import { hasInstallScript, NON_CONTENT_FILES } from '../../../packages/entry-points.js';
import { listDependencies } from '../../../packages/package-json.js';
import { allows, listNamedIn, listPlatformPackages } from '../../../packages/platforms.js';
import { readPackage } from '../../../packages/read.js';
import type { FetchedPackage } from '../../../toolchain/install-packages.js';
import { isInstalled, type LoadProblem, type SmokeProject } from './project.js';

/** A part's name counts too, since a wrong `os`, `cpu` or `libc` is what makes npm leave it out. */
export function listPartsForThisMachine(wrapper: FetchedPackage, all: FetchedPackage[]): string[] {
  const fits = ({ name, packageJson }: FetchedPackage, field: 'os' | 'cpu', value: string): boolean =>
    allows(packageJson[field], value) || listNamedIn(name, field).includes(value);
  const parts = listPlatformPackages(wrapper, all).filter(
    (part) => fits(part, 'os', process.platform) && fits(part, 'cpu', process.arch),
  );
  // An alias is installed under its key.
  return listDependencies(wrapper.packageJson).flatMap(({ field, key, name }) =>
    field === 'optionalDependencies' && parts.some((part) => part.name === name) ? key : [],
  );
}

/** No test may run on a platform package's own machine, but one that holds nothing cannot serve a command there. */
export async function findEmptyParts(
  { pipeline: { signal } }: StepContext,
  wrapper: FetchedPackage,
  all: FetchedPackage[],
): Promise<LoadProblem[]> {
  const problems: LoadProblem[] = [];
  for (const { name, file, packageJson } of wrapper.packageJson.bin ? listPlatformPackages(wrapper, all) : []) {
    const { entries } = await readPackage(file, { origin: name, signal });
    const content = entries.filter(
      ({ type, path, binary, mode }) =>
        type === 'file' && (!NON_CONTENT_FILES.test(path) || binary || (mode & 0o111 && !extname(path))),
    );
    if (content.length === 0 && !packageJson.dependencies && !hasInstallScript(packageJson, new Set()))
      problems.push({ fails: true, message: `${name} holds no program for the command of ${wrapper.name}` });
  }
  return problems;
}

/** A package for musl is rightly left out on most machines. */
export function lacksPlatformPackage(project: SmokeProject): boolean {
  const { parts } = project;
  return parts.some((name) => !/musl|alpine/.test(name)) && !parts.some((name) => isInstalled(project, name));
}
