// The one shape of a release. The facts of every store format, and of every kind of `versions`, are read into it.

import { listFirst } from '../core/text.js';
import { compareLabels } from '../packages/labels.js';
import type { Artifact } from '../store/artifacts.js';
import { isIndependent } from './build-versions.js';
import type { Build } from './builds.js';
import type { FactOf } from './facts.js';

export interface PackageRelease {
  name: string;
  version: string;
}

export interface ReleasePackage extends PackageRelease {
  tag: string;
  /** `started`: it may or may not have reached the feed. `published`: it was read back, with the rest of its promotion. */
  status: 'started' | 'published' | 'withdrawn';
  /** When it was last promoted. */
  at: string;
  tarball: Artifact;
  integrity: string;
  /** By name, the versions that its siblings had when it was relabelled. */
  labels: ReadonlyMap<string, string>;
  /** Set while it is withdrawn. */
  rollback?: FactOf<'rollback'>;
}

/** All that one build has on one feed. Several promotions with `--package` add up to one release. */
export interface FeedRelease {
  feed: string;
  /** The registry. An embedded feed has none. */
  url?: string;
  /** The label of the build as a whole, and the tag that its packages share, or else the feed's. */
  version: string;
  tag: string;
  /** `started` until every promotion that it has had is finished. A rollback does not change it. */
  status: 'started' | 'published';
  at: string;
  by: string;
  packages: ReleasePackage[];
  /** The packages that are not raised, each at its last release. */
  unchanged: PackageRelease[];
  /** The raised packages that `--package` has not released yet. */
  leftOut: PackageRelease[];
}

export interface FeedState {
  release: FeedRelease;
  /** The last rollback, while any package is withdrawn. */
  rollback?: FactOf<'rollback'>;
}

/** The release after `fact`. What the fact leaves out stays as an `earlier` promotion of the same build left it. */
export function applyReleaseFact(fact: FactOf<'release'>, earlier?: FeedState): FeedState {
  const { feed, url, version, tag, status, at, by, unchanged = [], leftOut = [] } = fact;
  const before = new Map(earlier?.release.packages.map((pkg) => [pkg.name, pkg]));
  const sent = fact.packages.map((pkg) => ({ ...pkg, version: pkg.version ?? version, tag: pkg.tag ?? tag }));
  const labels = toVersionMap([...sent, ...unchanged, ...leftOut]);
  const packages = [
    ...sent.map((pkg): ReleasePackage => {
      const same = before.get(pkg.name)?.integrity === pkg.integrity ? before.get(pkg.name) : undefined;
      if (same?.status === 'published') return { ...same, tag: pkg.tag };
      return { ...pkg, status, at, labels: same?.labels ?? labels };
    }),
    ...leftOut.flatMap(({ name }) => before.get(name) ?? []),
  ];
  const release: FeedRelease = {
    ...{ feed, url, version, tag, at, by, packages, unchanged },
    status: packages.some((pkg) => pkg.status === 'started') ? 'started' : status,
    leftOut: leftOut.filter(({ name }) => !before.has(name)),
  };
  return { release, rollback: findLastRollback(packages) };
}

export function applyRollbackFact(rollback: FactOf<'rollback'>, { release }: FeedState): FeedState {
  const packages = release.packages.map((pkg): ReleasePackage => {
    const isWithdrawn = rollback.withdrawn?.includes(pkg.name) ?? true;
    return isWithdrawn ? { ...pkg, status: 'withdrawn', rollback } : pkg;
  });
  return { release: { ...release, packages }, rollback };
}

/** A release as far as it concerns some packages. */
export function narrowRelease({ release }: FeedState, names: readonly string[]): FeedState {
  const isNamed = ({ name }: PackageRelease): boolean => names.includes(name);
  const packages = release.packages.filter(isNamed);
  const status = packages.every((pkg) => pkg.status === 'published') ? 'published' : release.status;
  return {
    release: { ...release, status, packages, leftOut: release.leftOut.filter(isNamed) },
    rollback: findLastRollback(packages),
  };
}

export function findLastRollback(packages: readonly ReleasePackage[]): FactOf<'rollback'> | undefined {
  const rollbacks = packages.flatMap(({ rollback }) => rollback ?? []);
  return rollbacks.sort((a, b) => a.at.localeCompare(b.at)).at(-1);
}

/** The packages that are published, and not withdrawn. */
export function listLivePackages({ packages }: FeedRelease): ReleasePackage[] {
  return packages.filter(({ status }) => status === 'published');
}

/** By name: the version of each package that a release sent or left unchanged. */
export function listReleasedVersions({ packages, unchanged }: FeedRelease): Map<string, string> {
  return toVersionMap([...packages, ...unchanged]);
}

export function toVersionMap(packages: readonly PackageRelease[]): Map<string, string> {
  return new Map(packages.map(({ name, version }) => [name, version]));
}

export function toPackageId({ name, version }: PackageRelease): string {
  return `${name}@${version}`;
}

/** The packages in sets that must have one version: all of them together, unless versions are independent. */
export function groupByVersion<T>(build: Pick<Build, 'version' | 'versions'>, packages: readonly T[]): T[][] {
  if (isIndependent(build)) return packages.map((pkg) => [pkg]);
  return packages.length > 0 ? [[...packages]] : [];
}

/** The `independent` of JSON and events: set if a release is titled by its packages, which have no version in common. */
export function isTitledByPackages(build: Pick<Build, 'version' | 'versions'>): true | undefined {
  return isIndependent(build) || undefined;
}

/** What people call a release: `2.1.0`, or `core@1.4.0, cli@0.3.1 and 2 more`. */
export function titleRelease(
  build: Pick<Build, 'version' | 'versions'>,
  { version, packages }: { version: string; packages: readonly PackageRelease[] },
  limit = 2,
): string {
  return isTitledByPackages(build) && packages.length > 0 ? listFirst(packages.map(toPackageId), limit) : version;
}

/** Where its rollback sent a withdrawn package. */
export function getRecordedTarget({ name, rollback }: ReleasePackage): string | undefined {
  return rollback?.packages ? rollback.packages.find((pkg) => pkg.name === name)?.version : rollback?.to;
}

/**
 * Whether a build's package was promoted late, when another, later build had a higher version out already. It is then not
 * the newest release, whatever the order of the promotions.
 */
export function isSuperseded(build: Build, pkg: ReleasePackage, otherBuild: Build, { packages }: FeedRelease): boolean {
  const other = otherBuild.number > build.number && packages.find(({ name }) => name === pkg.name);
  return !!other && other.status !== 'withdrawn' && other.at < pkg.at && compareLabels(other.version, pkg.version) > 0;
}
