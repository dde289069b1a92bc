import { existsSync, realpathSync } from 'node:fs';
import { dirname, join, relative, sep } from 'node:path';
import satisfies from 'semver/functions/satisfies.js';
import { failed } from '../../core/errors.js';
import { isInside } from '../../core/folders.js';
import { type Dependency, isLocalSpecifier, listBundledNames, listDependencies } from '../../packages/package-json.js';
import type { SourcePackage } from '../../project/package-json.js';
import { type NpmProject, packagesOf } from '../../project/workspaces.js';

/** Whether a dependency can mean the source's copy of the package. If not, package managers go to the registry. */
export function acceptsSibling({ specifier }: Dependency, { packageJson }: SourcePackage): boolean {
  return (
    isLocalSpecifier(specifier) || ['*', ''].includes(specifier) || satisfies(packageJson.version ?? '', specifier)
  );
}

/** A package's dependencies on its project's other packages, each with that package. */
export function listWorkspaceSiblings(own: SourcePackage, project: NpmProject): [Dependency, SourcePackage][] {
  return listDependencies(own.packageJson).flatMap((dependency): [Dependency, SourcePackage][] => {
    const sibling = packagesOf(project).find(({ packageJson }) => packageJson.name === dependency.name);
    return sibling && dependency.name !== own.packageJson.name ? [[dependency, sibling]] : [];
  });
}

/** The real folder that Node finds for a dependency, without leaving `top`. */
export function findInstalled(key: string, from: string, top: string): string | undefined {
  for (let folder = from; isInside(top, folder); folder = dirname(folder)) {
    const path = join(folder, 'node_modules', key);
    if (existsSync(path)) return realpathSync(path);
  }
  return undefined;
}

/** The dependencies on siblings that the finished install took from the registry. */
export function findRegistryRanges(own: SourcePackage, project: NpmProject, source: string): Dependency[] {
  const top = realpathSync(source);
  const isFromRegistry = ([dependency, sibling]: [Dependency, SourcePackage]): boolean => {
    const { field, key, specifier } = dependency;
    if (isLocalSpecifier(specifier) && !specifier.startsWith('catalog:')) return false;
    const installed = findInstalled(key, own.folder, source);
    // Yarn's Plug'n'Play has no folders to look at.
    if (!installed)
      return field !== 'peerDependencies' && field !== 'optionalDependencies' && !acceptsSibling(dependency, sibling);
    const parts = relative(top, installed).split(sep);
    // pnpm keeps its copies of injected members under a name with `file+`.
    return parts.includes('node_modules') && !parts.some((part) => part.includes('file+'));
  };
  return listWorkspaceSiblings(own, project)
    .filter(isFromRegistry)
    .map(([dependency]) => dependency);
}

/** Packing turns `workspace:*` into a plain version, after which nothing shows that the package will never exist. */
export function refusePrivateDependencies(
  { packageJson }: SourcePackage,
  privateNames: string[],
  fromRegistry: Dependency[],
): void {
  const exempt = [...listBundledNames(packageJson), ...fromRegistry.map(({ key }) => key)];
  const needed = listDependencies(packageJson).find(
    ({ field, key, name }) => field !== 'devDependencies' && privateNames.includes(name) && !exempt.includes(key),
  );
  if (!needed) return;
  const hint = `Make ${needed.name} public, bundle it, or move it from ${needed.field} to devDependencies.`;
  throw failed('private-dependency', `${packageJson.name} depends on ${needed.name}, which is private`, hint);
}
