// Where a build would take a feed's tag from a later build of its line, as far as the store shows. `promote` reads the
// tag from the feed, and asks git about a line with no name.

import type { Config } from '../config/config.js';
import type { FeedConfig } from '../config/sections/feeds.js';
import { ignoreDamaged } from '../core/errors.js';
import type { TakenVersions } from '../ledger/claims.js';
import { getChosenVersion } from '../ledger/labels.js';
import { type LaterPackage, listLaterPackages, undoes } from '../ledger/later-releases.js';
import { listLivePackages } from '../ledger/release.js';
import { iterateReleases } from '../ledger/releases.js';
import { type BuildState, isPublished } from '../ledger/state.js';
import { compareLabels } from '../packages/labels.js';
import { mayBeTwoBranches } from '../source/changes/unnamed-lines.js';
import type { Store } from '../store/store.js';

type LedgerContext = { store: Store; config: Config };

/** By feed. A damaged build must not make this one unreadable too. */
export async function findTagHolders(
  ledger: LedgerContext,
  state: BuildState,
  taken: TakenVersions,
): Promise<Map<string, LaterPackage>> {
  const holders = new Map<string, LaterPackage>();
  for (const feed of state.pruned || state.packages.length === 0 ? [] : ledger.config.feeds) {
    if (isPublished(state, feed.name) || Object.hasOwn(taken, feed.name)) continue;
    const holder = await findTagHolder(ledger, state, feed).catch(ignoreDamaged);
    if (holder) holders.set(feed.name, holder);
  }
  return holders;
}

async function findTagHolder(
  ledger: LedgerContext,
  state: BuildState,
  feed: FeedConfig,
): Promise<LaterPackage | undefined> {
  const release = state.feeds.get(feed.name)?.release;
  const isDue = (name: string): boolean =>
    state.packages.some((pkg) => pkg.name === name) &&
    !(release && listLivePackages(release).some((pkg) => pkg.name === name));
  for (const later of await listLaterPackages(ledger, state.build, feed)) {
    const { name, tag } = later;
    const { version, raised } = getChosenVersion(state, name);
    if (tag !== feed.tag || !raised || !isDue(name) || !undoes({ name, version }, later)) continue;
    if (await isTagAbove(ledger, feed, later, version)) continue;
    if (!(await mayBeTwoBranches(ledger.store, state.build, later.build))) return later;
  }
  return undefined;
}

/** Whether the tag has gone on to a release above `version`, from which nothing takes it. */
async function isTagAbove(
  ledger: LedgerContext,
  feed: FeedConfig,
  later: LaterPackage,
  version: string,
): Promise<boolean> {
  for await (const { state, release } of iterateReleases(ledger, feed.name)) {
    if (state.build.number === later.build.number) break;
    const tagged = listLivePackages(release).find(({ name, tag }) => name === later.name && tag === later.tag);
    if (tagged && compareLabels(tagged.version, version) > 0) return true;
  }
  return false;
}
