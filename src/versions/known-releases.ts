// What the store, the feeds and the git tags each know of earlier releases.

import semver from 'semver';
import type { Config } from '../config/config.js';
import type { FeedConfig } from '../config/sections/feeds.js';
import { isAutomaticFeed } from '../config/stage.js';
import { amendError, failed, ShiplaneError } from '../core/errors.js';
import type { Invocation } from '../core/invocation.js';
import { mapParallel } from '../core/parallel.js';
import { openFeed } from '../feeds/feed.js';
import type { Packument } from '../feeds/registry.js';
import { type Build, isOnLine, readBuild } from '../ledger/builds.js';
import { readVersionOwner } from '../ledger/claims.js';
import { getChosenVersion } from '../ledger/labels.js';
import { type PackageRelease, type ReleasePackage, toPackageId } from '../ledger/release.js';
import type { TagForm } from '../ledger/release-tags.js';
import { iterateReleases, type ReleaseOnFeed } from '../ledger/releases.js';
import { type BuildState, loadBuildState } from '../ledger/state.js';
import { isFullCommitId } from '../manifest/project.js';
import { asObject } from '../packages/json-text.js';
import type { Store } from '../store/store.js';
import type { DeclaredPackage } from './source-packages.js';

/** Builds are not always released in the order of their numbers. */
const MIN_RELEASES_READ = 20;

export type VersionContext = Invocation & { config: Config; store?: Store };

/** One sign that a version of a package was released. */
export interface ReleaseRecord {
  name: string;
  version: string;
  /** The build that made it, if the store has it. */
  build?: Build;
  /** The commit that the registry names. */
  gitHead?: string;
  /**
   * Set if nobody can install it. Nobody can publish it either, unless it is `left-out`: its siblings were released
   * without it.
   */
  missing?: 'unpublished' | 'unfinished' | 'left-out';
}

/** The feeds on which a package's own version is released: public, or for an edition that it leaves out, the others. */
export function listReleaseFeeds({ feeds }: Config, { editions }: Pick<DeclaredPackage, 'editions'>): FeedConfig[] {
  const taking = feeds.filter((feed) => editions.some((name) => feed.editions?.includes(name) ?? true));
  const main = taking.filter(({ name }) => name === 'public');
  return main.length > 0
    ? main
    : taking.filter(({ name, version }) => !isAutomaticFeed(name) && version === '{version}');
}

/**
 * All that the feeds know, and the store's newest `count` releases with the last of each package. A feed that cannot be
 * read is an error, and never "no release yet".
 */
export async function readReleaseRecords(
  context: VersionContext,
  packages: readonly DeclaredPackage[],
  count = MIN_RELEASES_READ,
): Promise<ReleaseRecord[]> {
  const records: ReleaseRecord[][] = [];
  for (const feed of context.config.feeds) {
    const own = packages.filter((pkg) => listReleaseFeeds(context.config, pkg).includes(feed));
    if (own.length === 0 && feed.name !== 'public') continue;
    // Only Shiplane publishes to an embedded feed, so the store knows all that it holds.
    const packuments = await fetchReleasedPackuments(context, feed, feed.url === undefined ? [] : own);
    const states = await readReleasedBuilds(context, feed, count);
    records.push(
      ...states.map((state) => toStoreRecords(state, feed, packuments)),
      ...[...packuments].map(toFeedRecords),
    );
  }
  return records.flat();
}

async function fetchReleasedPackuments(
  context: VersionContext,
  { name: feedName, access }: FeedConfig,
  packages: DeclaredPackage[],
): Promise<Map<string, Packument>> {
  if (packages.length === 0) return new Map();
  try {
    const feed = await openFeed(context, feedName);
    const { authorization, hint } = feed.readCredentials;
    const read = async ({ name, packageJson }: DeclaredPackage): Promise<[string, Packument]> => {
      const packument = await feed.fetchPackument(name);
      // To a stranger, a registry says that a restricted package does not exist.
      const isRestricted = (access ?? asObject(packageJson.publishConfig).access) === 'restricted';
      if (authorization || !isRestricted || packument.versions.size > 0) return [name, packument];
      throw failed('feed-unauthorized', `${name} is restricted, and there is no login for the feed ${feedName}`, hint);
    };
    return new Map(await mapParallel(packages, 12, read));
  } catch (error) {
    if (!(error instanceof ShiplaneError)) throw error;
    throw amendError(error, { message: `The last release is needed to choose the version. ${error.message}` });
  }
}

function toFeedRecords([name, { versions, unpublished }]: [string, Packument]): ReleaseRecord[] {
  const listed = [...versions].map(([version, { gitHead }]): ReleaseRecord => {
    return { name, version, gitHead: typeof gitHead === 'string' && isFullCommitId(gitHead) ? gitHead : undefined };
  });
  const removed = [...unpublished].map((version): ReleaseRecord => ({ name, version, missing: 'unpublished' }));
  return [...listed, ...removed].filter(({ version }) => semver.valid(version) === version);
}

async function readReleasedBuilds(
  { store, config }: VersionContext,
  feed: FeedConfig,
  count: number,
): Promise<BuildState[]> {
  if (!store) return [];
  const states: BuildState[] = [];
  let newest: ReleaseOnFeed | undefined;
  for await (const found of iterateReleases({ store, config }, feed.name)) {
    states.push(found.state);
    if (isOnLine(found.state.build, config) && found.release.status === 'published') newest ??= found;
    if (newest && states.length >= count) break;
  }
  // The line's newest release names the builds of the packages that it lacks, so those in between need not be read.
  const released = new Set(newest?.release.packages.map(({ name }) => name));
  const kept = new Set(
    newest?.state.build.versions?.packages.flatMap(({ name, raised, last }) =>
      raised && released.has(name) ? [] : (last?.build ?? []),
    ),
  );
  // An older build may have gone on to release what the newest left out.
  await mapParallel(newest?.release.leftOut ?? [], 12, async (pkg) => {
    const owner = await readVersionOwner(store, config.product, feed, toPackageId(pkg));
    if (owner !== undefined) kept.add(owner);
  });
  for (const { build } of states) kept.delete(build.number);
  const older = await mapParallel([...kept], 12, async (number) => {
    const build = await readBuild(store, config.product, number);
    return build ? [await loadBuildState({ store, config }, build)] : [];
  });
  return [...states, ...older.flat()];
}

function toStoreRecords(
  state: BuildState,
  feed: FeedConfig,
  packuments: ReadonlyMap<string, Packument>,
): ReleaseRecord[] {
  const release = state.feeds.get(feed.name)?.release;
  if (!release) return [];
  const hasArrived = ({ name, version, status }: ReleasePackage): boolean =>
    [status, release.status].includes('published') ||
    feed.url === undefined ||
    packuments.get(name)?.versions.has(version) === true;
  // A promotion of which nothing arrived can still be taken over by another build.
  if (!release.packages.some(hasArrived)) return [];
  const isHalfDone = release.packages.some((pkg) => pkg.status !== 'published' && hasArrived(pkg));
  const toRecord = ({ name }: PackageRelease, missing?: ReleaseRecord['missing']): ReleaseRecord => ({
    name,
    version: getChosenVersion(state, name).version,
    build: state.build,
    missing,
  });
  return [
    ...release.packages.map((pkg) =>
      toRecord(pkg, hasArrived(pkg) ? undefined : isHalfDone ? 'unfinished' : 'left-out'),
    ),
    ...release.leftOut.map((pkg) => toRecord(pkg, 'left-out')),
  ];
}

/** The commit of each version that has a tag of one of these forms. The first form counts most. */
export function readTaggedVersions(tags: ReadonlyMap<string, string>, forms: TagForm[]): Map<string, string> {
  const found = new Map<string, string>();
  for (const [prefix, suffix] of forms) {
    for (const [tag, commit] of tags) {
      if (!tag.startsWith(prefix) || !tag.endsWith(suffix)) continue;
      // npm drops build metadata, so v2.3.0+ci.17 was published as 2.3.0.
      const version = tag.slice(prefix.length, tag.length - suffix.length).replace(/\+[\w.-]+$/, '');
      if (semver.valid(version) === version && !found.has(version)) found.set(version, commit);
    }
  }
  return found;
}
