import { namesOf } from '../config/config.js';
import { isAutomaticFeed } from '../config/stage-names.js';
import { releasesOn } from '../ledger/releases.js';
import { isPublished } from '../ledger/state.js';
import type { BuildStatus } from '../report/status.js';
import { ifDamaged } from './damage.js';
import type { Site } from './site.js';

/** What a feed offers now. */
export interface Head {
  feed: string;
  release: { number: number; version: string; at: string } | 'nothing yet' | 'cannot be read';
}

/**
 * An automatic feed has a version of nearly every build, so `recent` answers for it without a long listing. On the
 * others the highest version counts, however old its build is.
 */
export function headsOf(site: Site, recent: readonly BuildStatus[]): Promise<Head[]> {
  return Promise.all(
    namesOf(site.config.feeds).map(async (feed) => {
      const newest = isAutomaticFeed(feed) ? newestOn(recent, feed) : undefined;
      return { feed, release: newest ?? (await highestOn(site, feed).catch(ifDamaged)) ?? 'cannot be read' };
    }),
  );
}

function newestOn(builds: readonly BuildStatus[], feed: string): Head['release'] | undefined {
  for (const { number, feeds } of builds) {
    const found = feeds[feed];
    if (found && !found.rolledBack) return { number, version: found.version, at: found.at };
  }
  return undefined;
}

async function highestOn(site: Site, feed: string): Promise<Head['release']> {
  for await (const { state, release } of releasesOn(site, feed))
    if (isPublished(state, feed)) return { number: state.build.number, version: release.version, at: release.at };
  return 'nothing yet';
}
