import type { FeedConfig } from '../../config/sections/feeds.js';
import { ignoreDamaged } from '../../core/errors.js';
import { listFirst } from '../../core/text.js';
import type { Pipeline } from '../../engine/context.js';
import { isIndependent } from '../../ledger/build-versions.js';
import { buildId } from '../../ledger/builds.js';
import { toReleaseId } from '../../ledger/claims.js';
import { iterateReleases } from '../../ledger/releases.js';
import type { BuildState } from '../../ledger/state.js';

const MAX_RELEASES_READ = 20;

/** Names the packages that the last release had and this build lacks. A feed with no release yet goes by public's. */
export async function describeLostPackages(
  pipeline: Pipeline,
  state: BuildState,
  { name: feed, editions }: FeedConfig,
  version: string,
): Promise<string[]> {
  const find = (name: string): Promise<BuildState | undefined> =>
    findLastRelease(pipeline, state, name, version).catch(ignoreDamaged);
  const last = (await find(feed)) ?? (feed === 'public' ? undefined : await find('public'));
  if (!last) return [];
  const listNames = ({ packages }: BuildState): string[] =>
    packages.flatMap(({ name, edition }) => ((editions?.includes(edition) ?? true) ? name : []));
  const present = new Set(listNames(state));
  const lost = [...new Set(listNames(last))].filter((name) => !present.has(name));
  if (lost.length === 0) return [];
  return [`This build lacks ${listFirst(lost, 20)}, which the last release had (${buildId(last.build)})`];
}

/** Releases of independent versions are in the order of their builds, so there another line's is not an earlier one. */
async function findLastRelease(
  pipeline: Pipeline,
  { build }: BuildState,
  feed: string,
  version: string,
): Promise<BuildState | undefined> {
  let read = 0;
  for await (const { state, release, rollback } of iterateReleases(pipeline, feed, toReleaseId(build, version))) {
    const isEarlier = !isIndependent(build) || state.build.line === build.line;
    if (isEarlier && release.status === 'published' && !rollback) return state;
    if (++read === MAX_RELEASES_READ) break;
  }
  return undefined;
}
