import semver from 'semver';
import type { Config } from '../config/config.js';
import type { Invocation } from '../core/invocation.js';
import { compareLabels } from '../packages/labels.js';
import type { Store } from '../store/store.js';
import { type Build, readBuild } from './builds.js';
import { listClaimedVersions, readVersionOwner, toReleaseId } from './claims.js';
import type { Fact, FactOf } from './facts.js';
import { leaseLostError, withLease } from './leases.js';
import { appendFactIfUnchanged } from './ledger.js';
import type { FeedState } from './release.js';
import { type BuildState, isPublished, loadBuildState } from './state.js';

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

/** The releases that have begun on a feed, from the highest down, and only those under the id `below` if given. */
export async function* iterateReleases(
  ledger: LedgerContext,
  feed: string,
  below?: string,
): AsyncGenerator<ReleaseOnFeed> {
  const { store, config } = ledger;
  const ids = (await listClaimedVersions(store, config.product, feed)).filter((id) => semver.valid(id));
  const address = config.feeds.find(({ name }) => name === feed) ?? { name: feed };
  for (const id of ids.sort((a, b) => compareReleases(config, b, a))) {
    if (below !== undefined && compareReleases(config, id, below) >= 0) continue;
    const number = await readVersionOwner(store, config.product, address, id);
    const build = number === undefined ? undefined : await readBuild(store, config.product, number);
    const state = build && (await loadBuildState(ledger, build));
    const found = state?.feeds.get(feed);
    if (state && found && toReleaseId(state.build, found.release.version) === id) yield { ...found, state, id };
  }
}

/** The build that a feed's users had before the release `version` (see `toReleaseId`): its highest lower release that is complete and not rolled back. */
export async function findPreviousRelease(
  ledger: LedgerContext,
  feed: string,
  version: string,
): Promise<BuildState | undefined> {
  for await (const { state } of iterateReleases(ledger, feed, version)) if (isPublished(state, feed)) return state;
  return undefined;
}
