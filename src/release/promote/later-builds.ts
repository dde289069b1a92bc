import type { FeedConfig } from '../../config/sections/feeds.js';
import { ShiplaneError } from '../../core/errors.js';
import type { Pipeline } from '../../engine/context.js';
import type { Build } from '../../ledger/builds.js';
import { type LaterPackage, listLaterPackages } from '../../ledger/later-releases.js';
import { isAncestor } from '../../source/changes/ancestry.js';
import { mayBeTwoBranches } from '../../source/changes/unnamed-lines.js';
import { openRemotes, withRemoteLabel } from '../../source/read-source.js';
import { pairProjects } from './build-commits.js';

/** What the later builds of the line have on the feed, without those that git shows to be of another branch. */
export async function readLaterPackages(pipeline: Pipeline, build: Build, feed: FeedConfig): Promise<LaterPackage[]> {
  const packages = await listLaterPackages(pipeline, build, feed);
  const others = new Set<Build>();
  for (const later of new Set(packages.map((pkg) => pkg.build)))
    if ((await mayBeTwoBranches(pipeline.store, build, later)) && (await hasDiverged(pipeline, feed, build, later)))
      others.add(later);
  return packages.filter((pkg) => !others.has(pkg.build));
}

/** A history that cannot be read leaves them one line, so the gate fails shut. */
async function hasDiverged(pipeline: Pipeline, feed: FeedConfig, build: Build, later: Build): Promise<boolean> {
  try {
    const remotes = await openRemotes(pipeline, pipeline.config);
    for (const { project, ours, theirs } of await pairProjects(pipeline, feed, build, later))
      if (!(await isAncestor(remotes, withRemoteLabel(project), ours.id, theirs))) return true;
  } catch (error) {
    pipeline.signal.throwIfAborted();
    if (!(error instanceof ShiplaneError)) throw error;
  }
  return false;
}
