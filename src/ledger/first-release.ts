import type { Config } from '../config/config.js';
import { ignoreDamaged } from '../core/errors.js';
import { mapParallel } from '../core/parallel.js';
import type { Store } from '../store/store.js';
import { type Build, readBuild } from './builds.js';
import { listClaimedVersions, readVersionOwner } from './claims.js';
import type { FeedState } from './release.js';
import { loadRecordedState } from './state.js';

/** The earliest release on public of a build that `holds` something. No build under the number `since` does. */
export async function findFirstRelease(
  context: { store: Store; config: Config },
  { since, holds }: { since: number; holds(build: Build): boolean },
): Promise<(FeedState & { build: Build }) | undefined> {
  const { store, config } = context;
  const feed = config.feeds.find(({ name }) => name === 'public') ?? { name: 'public' };
  const owners = await mapParallel(await listClaimedVersions(store, config.product, feed.name), 16, (id) =>
    readVersionOwner(store, config.product, feed, id).catch(ignoreDamaged),
  );
  const numbers = new Set(owners.flatMap((number = 0) => (number >= since ? number : [])).sort((a, b) => a - b));
  let first: (FeedState & { build: Build }) | undefined;
  for (const number of numbers) {
    const build = await readBuild(store, config.product, number).catch(ignoreDamaged);
    // A later build may have been released sooner, but not before it was made.
    if (build && first && build.createdAt > first.release.at) break;
    if (!build || !holds(build)) continue;
    const found = (await loadRecordedState(context, build).catch(ignoreDamaged))?.feeds.get(feed.name);
    if (found?.release.status === 'published' && (!first || found.release.at < first.release.at))
      first = { ...found, build };
  }
  return first;
}
