import semver from 'semver';
import type { Config } from '../config/config.js';
import type { FeedConfig } from '../config/sections/feeds.js';
import { hasCode, ignoreDamaged, messageOf } from '../core/errors.js';
import type { Invocation } from '../core/invocation.js';
import { mapParallel } from '../core/parallel.js';
import { compareLabels } from '../packages/labels.js';
import type { Store } from '../store/store.js';
import { type Build, isOnLine, readBuild } from './builds.js';
import { describeReleaseId, listClaimedVersions, readVersionOwner, toReleaseId } from './claims.js';
import type { Fact, FactOf } from './facts.js';
import { leaseLostError, withLease } from './leases.js';
import { appendFactIfUnchanged } from './ledger.js';
import type { FeedState } from './release.js';
import { type BuildState, loadBuildState } from './state.js';

type LedgerContext = { store: Store; config: Config };

/** Runs `work` while nobody else publishes to a feed, or moves its tags. */
export function withFeedLease<T>(
  context: Invocation & LedgerContext,
  feed: string,
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  return withLease(context, { name: `feeds/${feed}`, what: `the feed ${feed}` }, work);
}

/** Records what was done on a feed under its lease. `seen` are the build's facts, as they were read under it too. */
export async function recordFeedFact(
  store: Store,
  build: Build,
  fact: FactOf<'release' | 'rollback'>,
  seen: readonly Fact[],
): Promise<void> {
  if ((await appendFactIfUnchanged(store, build, fact, seen)) === 'overtaken')
    throw leaseLostError(`Another process took over the feed ${fact.feed}`);
}

export interface ReleaseOnFeed extends FeedState {
  state: BuildState;
  /** As `toReleaseId` gives it. */
  id: string;
}

/**
 * Orders what `toReleaseId` gives. Releases of one version go by it, and those of independent versions by their build.
 * A pipeline that has changed its mode made those of its present one last.
 */
export function compareReleases({ versions }: Config, a: string, b: string): number {
  const [first = 0, second = 0] = [a, b].map((id) => Number(id.split('+')[1] ?? 0));
  if (!first && !second) return compareLabels(a, b);
  return (first && second) || versions?.mode === 'independent' ? first - second : second - first;
}

/** The ids of the releases that have begun on a feed, from the highest down. */
async function listReleaseIds({ store, config }: LedgerContext, feed: string): Promise<string[]> {
  const ids = (await listClaimedVersions(store, config.product, feed)).filter((id) => semver.valid(id));
  return ids.sort((a, b) => compareReleases(config, b, a));
}

/** The numbers of the builds that have claimed a feed's highest versions. */
export async function listReleasedBuilds(ledger: LedgerContext, feed: FeedConfig, limit: number): Promise<number[]> {
  const ids = (await listReleaseIds(ledger, feed.name)).slice(0, limit);
  const owners = await mapParallel(ids, 8, (id) =>
    readVersionOwner(ledger.store, ledger.config.product, feed, id).catch(ignoreDamaged),
  );
  return owners.flatMap((number) => number ?? []);
}

/** Gives nothing for a claim that no release followed, or that was for another registry. */
async function readRelease(ledger: LedgerContext, feed: string, id: string): Promise<ReleaseOnFeed | undefined> {
  const { store, config } = ledger;
  const address = config.feeds.find(({ name }) => name === feed) ?? { name: feed };
  const number = await readVersionOwner(store, config.product, address, id);
  const build = number === undefined ? undefined : await readBuild(store, config.product, number);
  const state = build && (await loadBuildState(ledger, build));
  const found = state?.feeds.get(feed);
  return state && found && toReleaseId(state.build, found.release.version) === id ? { ...found, state, id } : undefined;
}

/** The releases that have begun on a feed, from the highest down, and only those under the id `below` if given. */
export async function* iterateReleases(
  ledger: LedgerContext,
  feed: string,
  below?: string,
): AsyncGenerator<ReleaseOnFeed> {
  for (const id of await listReleaseIds(ledger, feed)) {
    if (below !== undefined && compareReleases(ledger.config, id, below) >= 0) continue;
    const found = await readRelease(ledger, feed, id);
    if (found) yield found;
  }
}

/** How many of its line's releases a rollback reads at least. */
const RECENT_RELEASES = 50;

/**
 * A feed's releases from the highest down, until there are enough of the pipeline's line that have any of `names`. A
 * damaged one is left out with a warning, since it must not keep another from being withdrawn.
 */
export async function readRecentReleases(
  context: Invocation & LedgerContext,
  feed: string,
  names: readonly string[],
): Promise<ReleaseOnFeed[]> {
  const ids = await listReleaseIds(context, feed);
  const read = (id: string): Promise<ReleaseOnFeed | undefined> =>
    readRelease(context, feed, id).catch((error: unknown) => {
      if (!hasCode(error, 'store-damaged')) throw error;
      context.emit({
        type: 'warning',
        message: `${describeReleaseId(id)} on ${feed} is left out: ${messageOf(error)}`,
      });
      return undefined;
    });
  const counts = ({ state, release }: ReleaseOnFeed): boolean =>
    isOnLine(state.build, context.config) &&
    (names.length === 0 || release.packages.some(({ name }) => names.includes(name)));
  const releases: ReleaseOnFeed[] = [];
  while (ids.length > 0 && releases.filter(counts).length < RECENT_RELEASES) {
    const batch = await mapParallel(ids.splice(0, RECENT_RELEASES), 8, read);
    releases.push(...batch.flatMap((found) => found ?? []));
  }
  return releases;
}

/** The build that a feed's users had before the release `version` (see `toReleaseId`): its highest lower release that is complete and not rolled back. */
export async function findPreviousRelease(
  ledger: LedgerContext,
  feed: string,
  version: string,
): Promise<BuildState | undefined> {
  for await (const { state, release, rollback } of iterateReleases(ledger, feed, version))
    if (release.status === 'published' && !rollback) return state;
  return undefined;
}
