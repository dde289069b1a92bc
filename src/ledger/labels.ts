// Which version each package of a build has on a feed.

import semver from 'semver';
import { type Config, findNamed } from '../config/config.js';
import { isAutomaticFeed } from '../config/stage.js';
import { isStable, parseSeq, renderVersion } from '../packages/labels.js';
import { isPlaceholderVersion } from '../packages/placeholder.js';
import type { Label } from '../packages/sibling-ranges.js';
import { findPackageVersion, isIndependent, type PackageVersion } from './build-versions.js';
import type { Build } from './builds.js';
import { listReleasedVersions } from './release.js';
import type { BuildState } from './state.js';

type ChosenVersion = Pick<PackageVersion, 'version' | 'raised' | 'last'>;

/** What was decided for a package, or with no `name` for the build as a whole. */
export function getChosenVersion(
  { build, packages }: Pick<BuildState, 'build' | 'packages'>,
  name?: string,
): ChosenVersion {
  if (name === undefined || !isIndependent(build)) return inheritVersion(build, build.version);
  const { version: packed = '', wrapper = '' } = packages.find((pkg) => pkg.name === name) ?? {};
  const [own, wrappers] = [findPackageVersion(build, name), findPackageVersion(build, wrapper)];
  if (wrappers && (!own || followsWrapper(own, wrappers))) return wrappers;
  // A package that the source does not have was given its version by the build.
  const isOwn =
    semver.valid(packed) === packed && !isPlaceholderVersion(packed) && !packed.startsWith(`${build.version}-`);
  return own ?? inheritVersion(build, isOwn ? packed : build.version);
}

/**
 * A platform package's binary is compiled from its wrapper's source, so no commit to its own folder shows that it has
 * changed. It is raised with the wrapper, unless it has a line of versions of its own.
 */
function followsWrapper(own: PackageVersion, wrapper: PackageVersion): boolean {
  const { declared = '0.0.0', last } = own;
  const isInStep = last
    ? last.version === wrapper.last?.version
    : declared === wrapper.declared || isPlaceholderVersion(declared);
  return isInStep && (!own.raised || (wrapper.raised && (!last || semver.gte(wrapper.version, own.version))));
}

/** Treats the version as new if any package is being raised to it. */
function inheritVersion({ versions }: Build, version: string): ChosenVersion {
  const same = versions?.packages.filter((pkg) => pkg.version === version) ?? [];
  return same.find(({ raised }) => raised) ?? same[0] ?? { version, raised: true };
}

/**
 * What `{version}` is in a template, so that the label sorts above the last release. For a package that is not raised
 * it is the next patch. For 2.0.0 after 2.0.0-rc.1 it is that prerelease, since 2.0.0-b0129 would be below it.
 */
export function getLabelBase(template: string, { version, raised, last }: ChosenVersion): string {
  if (!last || template === '{version}') return version;
  if (raised && !last.version.startsWith(`${version}-`)) return version;
  if (isStable(last.version)) return semver.inc(last.version, 'patch') ?? version;
  // Only after a number does the label's suffix stay an identifier of its own.
  return typeof semver.prerelease(last.version)?.at(-1) === 'number' ? last.version : `${last.version}.0`;
}

/**
 * The version of the package `name` on a feed, or with no name that of the build as a whole: the one it has, or else
 * the one it would get under `seq`. Build commands get the one on internal.
 */
export function getVersionOnFeed(
  config: Config,
  state: BuildState,
  feed = 'internal',
  name?: string,
  seq?: number,
): string {
  const { build } = state;
  const release = state.feeds.get(feed)?.release;
  const recorded = release && name !== undefined ? listReleasedVersions(release).get(name) : undefined;
  if (release && (recorded || name === undefined || !isIndependent(build))) return recorded ?? release.version;
  const template = findNamed(config.feeds, 'feed', feed).version;
  return renderVersion(template, {
    version: getLabelBase(template, getChosenVersion(state, name)),
    build: build.number,
    firstBuild: config.source.startBuild,
    seq: seq ?? (release && parseSeq(template, getLabelBase(template, getChosenVersion(state)), release.version)),
  });
}

/** How to relabel a build's packages for a feed. Tests install from internal and qe, so those always pin. */
export function createLabel(
  { build, packages }: BuildState,
  feed: string,
  version: string,
  versions: ReadonlyMap<string, string>,
): Label {
  const keepRanges = build.versions?.ranges === 'keep' && !isAutomaticFeed(feed);
  const platformPackages = packages.flatMap(({ name, wrapper }) => (wrapper ? name : []));
  const unchanged = build.versions?.packages.flatMap((pkg) =>
    !pkg.raised && pkg.declared === pkg.version ? pkg.name : [],
  );
  const siblings = [...new Set(packages.map(({ name }) => name))];
  return { version, siblings, versions, keepRanges, unchanged, platformPackages };
}
