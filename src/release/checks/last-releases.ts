// The release that each package's checks compare it with.

import semver from 'semver';
import type { Config } from '../../config/config.js';
import type { FeedConfig } from '../../config/sections/feeds.js';
import { failed, ignoreDamaged, ShiplaneError } from '../../core/errors.js';
import type { Invocation } from '../../core/invocation.js';
import { openEmbeddedFiles } from '../../feeds/embedded-packument.js';
import { type Feed, openFeed } from '../../feeds/feed.js';
import type { PackageSource, Packument } from '../../feeds/registry.js';
import { readBuild } from '../../ledger/builds.js';
import { readVersionOwner } from '../../ledger/claims.js';
import { listLivePackages, type PackageRelease, toPackageId } from '../../ledger/release.js';
import { type ReleaseOnFeed, readRecentReleases } from '../../ledger/releases.js';
import { type BuildState, loadRecordedState } from '../../ledger/state.js';
import { promisesCompatibility } from '../../packages/checks/finding.js';
import { isStable } from '../../packages/labels.js';
import { downloadArtifact } from '../../store/artifacts.js';
import type { Store } from '../../store/store.js';
import { listReleaseFeeds } from '../../versions/known-releases.js';

/** A validation has no `store`: it reads the real feeds, and never opens the real store. */
export type ReleaseContext = Invocation & { config: Config; store?: Store };

export interface LastRelease {
  version: string;
  /** The digest of its tarball, in whatever form the feed gives it. */
  integrity: string;
  /** The feed that lists it, unless it is known from the store. */
  source?: PackageSource;
  /** Says whether it got the tarball. */
  download(file: string): Promise<boolean>;
}

/** `unreadable` says why the feed could not be asked. Any `release` is then the store's. */
export interface LastReleaseLookup {
  release?: LastRelease;
  unreadable?: string;
}

export interface WantedPackage {
  name: string;
  editions: string[];
  isRestricted: boolean;
  /** Whether a version could be its last release. */
  accepts(version: string): boolean;
}

/** The feed of a promotion, and what that has read of it already. */
export interface TargetFeed {
  feed: Feed;
  packuments?: ReadonlyMap<string, Packument>;
}

/** Finds each package's highest release that is not withdrawn, whoever published it. A stable one comes first. */
export class LastReleases {
  readonly #sources = new Map<string, Promise<PackageSource>>();
  /** By feed. One that is down has had its retries, and each further package would wait through them again. */
  readonly #outages = new Map<string, string>();
  readonly #stored = new Map<string, Promise<ReleaseOnFeed[]>>();
  readonly #states = new Map<number, Promise<BuildState | undefined>>();

  /** A `target` that gives plain versions is asked first, since its users are the ones who would get the release. */
  constructor(
    private readonly context: ReleaseContext,
    private readonly target?: TargetFeed,
  ) {
    if (target) this.#sources.set(target.feed.config.name, Promise.resolve(target.feed));
  }

  async find(pkg: WantedPackage): Promise<LastReleaseLookup> {
    const first = this.target?.feed.config.version === '{version}' ? [this.target.feed.config] : [];
    for (const feed of new Set([...first, ...listReleaseFeeds(this.context.config, pkg)])) {
      const found = await this.#findOn(feed, pkg);
      if (found.release || found.unreadable) return found;
    }
    return {};
  }

  async #findOn(feed: FeedConfig, pkg: WantedPackage): Promise<LastReleaseLookup> {
    let unreadable = this.#outages.get(feed.name);
    try {
      if (unreadable === undefined) return { release: await this.#findListed(feed, pkg) };
    } catch (error) {
      this.context.signal.throwIfAborted();
      if (!(error instanceof ShiplaneError) || error.code.startsWith('store-')) throw error;
      unreadable = error.message;
      if (error.code !== 'feed-unauthorized') this.#outages.set(feed.name, unreadable);
    }
    return { release: await this.#findStored(feed, pkg), unreadable };
  }

  async #findListed(feed: FeedConfig, pkg: WantedPackage): Promise<LastRelease | undefined> {
    const opening = this.#sources.get(feed.name) ?? openSource(this.context, feed);
    this.#sources.set(feed.name, opening);
    const source = await opening;
    const { name } = pkg;
    const known = source === this.target?.feed ? this.target.packuments?.get(name) : undefined;
    const packument = known ?? (await source.fetchPackument(name));
    // To a stranger, a registry says that a restricted package does not exist.
    const isRestricted = feed.access ? feed.access === 'restricted' : pkg.isRestricted;
    if (packument.versions.size === 0 && isRestricted && source.isAnonymous)
      throw failed('feed-unauthorized', `${name} is restricted, and there is no login for the feed ${feed.name}`, '');

    let chosen: LastRelease | undefined;
    for (const version of sortCandidates([...packument.versions.keys()], pkg)) {
      // npm passes over a deprecated version only for another in the same range.
      if (chosen && !promisesCompatibility(version, chosen.version)) break;
      const listed = packument.versions.get(version);
      if (!listed || (chosen && listed.deprecated) || (await this.#isWithdrawn(feed, packument, { name, version })))
        continue;
      const { integrity, shasum = '' } = listed.dist;
      const download = async (file: string): Promise<boolean> => Boolean(await source.download(listed, file));
      chosen = { version, integrity: integrity ?? shasum, source, download };
      if (!listed.deprecated) break;
    }
    return chosen;
  }

  /** Some registries cannot deprecate, so the store is asked about any version that has no tag. */
  async #isWithdrawn(feed: FeedConfig, { tags }: Packument, pkg: PackageRelease): Promise<boolean> {
    const { store, config } = this.context;
    if (!store || [...tags.values()].includes(pkg.version)) return false;
    const readOwner = (id: string): Promise<number | undefined> =>
      readVersionOwner(store, config.product, feed, id).catch(ignoreDamaged);
    const number = (await readOwner(toPackageId(pkg))) ?? (await readOwner(pkg.version));
    if (number === undefined) return false;
    const loading =
      this.#states.get(number) ??
      readBuild(store, config.product, number)
        .then((build) => build && loadRecordedState({ store, config }, build, ['scrape', 'build']))
        .catch(ignoreDamaged);
    this.#states.set(number, loading);
    const released = (await loading)?.feeds.get(feed.name)?.release.packages ?? [];
    return released.some((other) => toPackageId(other) === toPackageId(pkg) && other.status === 'withdrawn');
  }

  async #findStored(feed: FeedConfig, pkg: WantedPackage): Promise<LastRelease | undefined> {
    const { store } = this.context;
    if (!store) return undefined;
    const reading = this.#stored.get(feed.name) ?? readRecentReleases({ ...this.context, store }, feed.name, []);
    this.#stored.set(feed.name, reading);
    const live = (await reading).flatMap(({ release }) => listLivePackages(release));
    const byVersion = new Map(live.flatMap((other) => (other.name === pkg.name ? [[other.version, other]] : [])));
    const found = byVersion.get(sortCandidates([...byVersion.keys()], pkg)[0] ?? '');
    if (!found) return undefined;
    const download = async (file: string): Promise<boolean> =>
      (await downloadArtifact(store, found.tarball, file).then(() => true, ignoreDamaged)) ?? false;
    return { version: found.version, integrity: found.integrity, download };
  }
}

/** A package that has had no stable release goes by its prereleases. */
function sortCandidates(versions: string[], { accepts }: WantedPackage): string[] {
  const accepted = semver.rsort(versions.filter((version) => semver.valid(version) && accepts(version)));
  return accepted.some(isStable) ? accepted.filter(isStable) : accepted;
}

/** An embedded feed is read from its files, which spares starting its server. */
async function openSource(context: ReleaseContext, feed: FeedConfig): Promise<PackageSource> {
  return feed.url === undefined ? openEmbeddedFiles(context.config, feed.name) : openFeed(context, feed.name);
}
