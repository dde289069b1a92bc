import satisfies from 'semver/functions/satisfies.js';
import validVersion from 'semver/functions/valid.js';
import validRange from 'semver/ranges/valid.js';
import type { VersionedFile } from './embedded-versions.js';
import type { JsonObject } from './json-text.js';
import { isStable } from './labels.js';
import { type Dependency, isLocalSpecifier, listDependencies, parseNpmAlias, stripAlias } from './package-json.js';
import type { Package } from './read.js';

/** The version that a package gets on a feed, and what becomes of its ranges on the build's other packages. */
export interface Label {
  version: string;
  /** The names of all the build's packages, of every edition. */
  siblings: readonly string[];
  /** Each sibling's version on the feed. Default: `version`. */
  versions?: ReadonlyMap<string, string>;
  /** Whether a stable release keeps the form of each range. Default: siblings are pinned exactly. */
  keepRanges?: boolean;
  /** The siblings that still have the version which the source gives them. A range that holds on one stays. */
  unchanged?: readonly string[];
  /** The siblings that are pinned all the same, since a loader fits only the binary that it was built with. */
  platformPackages?: readonly string[];
}

/** Dependencies on a package of the build that the install took from a registry, not from the workspace. */
export type RegistryRanges = readonly { field: string; key: string }[];

/** A package, with what was recorded when it was built. */
export interface BuildPackage extends Package {
  /** Absent if Shiplane did not see the install. */
  registryRanges?: RegistryRanges;
  versioned?: VersionedFile[];
}

export interface SiblingRange extends Dependency {
  newSpecifier: string;
}

/** A package's dependencies on its own build. Those in `kept`, and one on its own name, mean an earlier release. */
export function listSiblingDependencies(
  packageJson: JsonObject,
  siblings: readonly string[],
  kept: RegistryRanges = [],
): Dependency[] {
  return listDependencies(packageJson).filter(({ field, key, name, specifier }) => {
    const earlier = name === packageJson.name || kept.some((range) => range.field === field && range.key === key);
    return siblings.includes(name) && (!earlier || isLocalSpecifier(specifier));
  });
}

/** To or from a prerelease a sibling is always pinned exactly, since a range would also match other builds. */
export function computeSiblingRanges(packageJson: JsonObject, label: Label, kept?: RegistryRanges): SiblingRange[] {
  return listSiblingDependencies(packageJson, label.siblings, kept).map((dependency) => {
    const { key, name, specifier } = dependency;
    const version = label.versions?.get(name) ?? label.version;
    const keep =
      label.keepRanges && !label.platformPackages?.includes(name) && isStable(label.version) && isStable(version);
    const range = keep ? raiseRange(dependency, version, label.unchanged?.includes(name)) : version;
    const alias = key !== name || parseNpmAlias(specifier);
    return { ...dependency, newSpecifier: alias ? `npm:${name}@${range}` : range };
  });
}

/** Whether a range stands for one version: it names one, or is a path or a tag. */
export function isExactRange(range: string): boolean {
  return validRange(range) === null || validVersion(range.replace(/^=/, '')) !== null;
}

/** Whether a specifier is a path such as `file:../core`. Only lerna releases those, and it writes a caret range. */
export function isFolderLink(specifier: string): boolean {
  return /^(file|link):/.test(specifier);
}

/** A range of the same form that starts at `version`. A tag and `workspace:*` have no form, and are pinned. */
function raiseRange({ field, specifier }: Dependency, version: string, isUnchanged = false): string {
  const [, workspace, range = ''] = /^(workspace:(?:.+@)?)?(.*)$/is.exec(stripAlias(specifier).trim()) ?? [];
  if (workspace && /^[*^~]?$/.test(range)) return `${range.replace('*', '')}${version}`;
  if (isFolderLink(specifier)) return `^${version}`;
  if (isExactRange(range)) return version;
  const holds = satisfies(version, range);
  const operator = /^(\^|~|>=)\s*[\w.+-]+$/.exec(range)?.[1];
  return holds && (isUnchanged || field === 'peerDependencies' || !operator) ? range : `${operator ?? '^'}${version}`;
}
