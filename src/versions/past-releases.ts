// The versions that count as earlier releases, and the commits that each was made from.
import { posix } from 'node:path';
import semver from 'semver';
import { groupBy } from '../core/collections.js';
import { hasCode } from '../core/errors.js';
import { findPackageVersion } from '../ledger/build-versions.js';
import type { Build } from '../ledger/builds.js';
import { matchLabel } from '../packages/labels.js';
import { isPlaceholderVersion } from '../packages/placeholder.js';
import type { ProjectHistory } from '../source/changes/project-history.js';
import { findSameProject, type PinnedProject, readPinnedSource } from '../source/pinned-source.js';
import type { ReleaseRecord, VersionContext } from './known-releases.js';
import type { DeclaredPackage } from './source-packages.js';

/** `rc.1`, `beta` or `0`. A snapshot has a date or a commit there, and an old label a padded number. */
const COUNTED_PRERELEASE = /^[\d.]+-(alpha|beta|rc|([a-z]+[.-]?)?(0|[1-9]\d{0,2}))$/i;

/** Packages that share one version: all of them when fixed, and each alone when independent. */
export interface VersionGroup {
  packages: DeclaredPackage[];
  declared: string;
  /** The histories of the projects that it is made from, by path. */
  histories: ReadonlyMap<string, ProjectHistory>;
  /** When fixed, every project of the source, also those whose history is not read. */
  projects?: readonly PinnedProject[];
  records: ReleaseRecord[];
  /** The versions that count as releases, highest first. */
  past: string[];
  /** By project, the commit of each version that has a tag there. */
  tagged: ReadonlyMap<string, ReadonlyMap<string, string>>;
  /** The versions that the line's name stands for: `2.0` for `release/2.0`. */
  range?: string;
}

export interface PastRelease {
  version: string;
  build?: Build;
  /** The projects that the build had. */
  projects?: readonly PinnedProject[];
  /** The commit that it was made from, in each project for which that is known. */
  commits: Map<string, string>;
  /** Set if the commit on record is gone, and the one that declared the version stands in for it. */
  isEstimated?: boolean;
}

/**
 * The versions that count as releases, highest first. A feed's labels do not. A prerelease does if it is of the declared
 * series, or leads to the declared version. `preTags` are those of changesets' pre mode, such as `beta`, and `templates`
 * the feeds' versions.
 */
export function listPastVersions(
  { declared, histories, records, tagged }: Omit<VersionGroup, 'past'>,
  preTags: string[],
  templates: string[],
): string[] {
  const versions = new Set(records.filter(({ missing }) => !missing).map(({ version }) => version));
  const built = new Set(records.flatMap(({ build, version }) => (build ? version : [])));
  for (const [project, tags] of tagged) {
    // `npm version` and release-please tag the commit first, and that is what starts its release.
    const isBeingReleased = (version: string): boolean =>
      version === declared && tags.get(version) === histories.get(project)?.head;
    for (const version of tags.keys()) if (!isBeingReleased(version)) versions.add(version);
  }
  const toSeries = (version: string): string => version.replace(/(\.|(?<=^[\d.]+)-)\d+$/, '');
  const toIdentifier = (version: string): string => toSeries(version).replace(/^[\d.]+/, '');
  const isNoLabel = (version: string): boolean =>
    built.has(version) ||
    (COUNTED_PRERELEASE.test(version) && !templates.some((template) => matchLabel(template, declared, version)));
  // A breaking change moves 1.5.0-beta.1 on to 2.0.0-beta.1, and package.json does not follow.
  const hasMovedOn = (version: string): boolean =>
    declared.includes('-') &&
    toIdentifier(version) === toIdentifier(declared) &&
    semver.gt(version, declared) &&
    (built.has(version) || [...tagged.values()].some((tags) => tags.has(version)));
  // If the files declared then what they do now, a `Release-As` footer asked for the prerelease. It counts on too.
  const requested = new Set(
    records.flatMap(({ name, version, build }) => {
      const then = build && findPackageVersion(build, name)?.declared;
      return then === declared && (!declared.includes('-') || isPlaceholderVersion(declared)) ? version : [];
    }),
  );
  const counts = (version: string): boolean =>
    !version.includes('-') ||
    toSeries(version) === toSeries(declared) ||
    hasMovedOn(version) ||
    requested.has(version) ||
    (version.startsWith(`${declared}-`) && isNoLabel(version)) ||
    preTags.some((tag) => toSeries(version).endsWith(`-${tag}`));
  const counted = [...versions].filter((version) => counts(version) && !isPlaceholderVersion(version));
  return semver.rsort(counted.map((version) => new semver.SemVer(version))).map(String);
}

const pinnedProjects = new WeakMap<Build, Promise<PinnedProject[] | undefined>>();
const recordsByVersion = new WeakMap<ReleaseRecord[], Map<string, ReleaseRecord[]>>();

function readProjects({ store }: VersionContext, build: Build): Promise<PinnedProject[] | undefined> | undefined {
  if (store && !pinnedProjects.has(build)) {
    const reading = readPinnedSource(store, build).catch((error: unknown) => {
      if (!hasCode(error, 'artifact-missing')) throw error;
      return undefined;
    });
    pinnedProjects.set(
      build,
      reading.then((pinned) => pinned?.projects),
    );
  }
  return pinnedProjects.get(build);
}

function findRecords(records: ReleaseRecord[], version: string): ReleaseRecord[] {
  const index = recordsByVersion.get(records) ?? groupBy(records, (record) => record.version);
  recordsByVersion.set(records, index);
  return index.get(version)?.filter(({ missing }) => missing !== 'left-out') ?? [];
}

/**
 * A release's commits come from the store, else a tag, else the registry, else the commit that declared its version. One
 * that the build has is preferred, so that a tag can say where a release is after its branch was rewritten.
 */
export async function locateRelease(
  context: VersionContext,
  { packages, histories, records, tagged }: VersionGroup,
  version: string,
): Promise<PastRelease> {
  const own = findRecords(records, version);
  const build = own.find((record) => record.build)?.build;
  const release: PastRelease = {
    version,
    build,
    projects: build && (await readProjects(context, build)),
    commits: new Map(),
  };
  for (const [project, history] of histories) {
    const here = packages.filter((pkg) => pkg.project === project);
    const recorded = [
      findSameProject(release.projects ?? [], { path: project, url: history.url })?.commit ?? build?.versions?.commit,
      tagged.get(project)?.get(version),
      own.find(({ name, gitHead }) => gitHead && here.some((pkg) => pkg.name === name))?.gitHead,
    ].filter((commit) => commit !== undefined);
    const commit = recorded.find((id) => history.contains(id)) ?? recorded[0];
    const declaring = here.find(({ packageJson }) => packageJson.version === version);
    const needsEstimate = declaring && !(commit && (await history.has(commit)));
    const estimate =
      needsEstimate && (await history.findVersionCommit(posix.join(declaring.folder, 'package.json'), version));
    if (estimate && build && commit) release.isEstimated = true;
    const found = estimate || commit;
    if (found) release.commits.set(project, found);
  }
  return release;
}
