import { LINK_NAMES } from '../../config/stage-names.js';
import { latestBuild } from '../../ledger/builds.js';
import { type BuildState, isDone, loadState } from '../../ledger/state.js';
import type { Pipeline } from '../pipeline.js';
import { buildBefore } from '../scrape/last-scraped.js';

/** How far back to look for builds that were cut short. */
const LOOK_BACK = 10;

/** The builds since the line's last one on qe that nothing has stopped and nobody is running, oldest first. */
export async function unfinishedBuilds(pipeline: Pipeline): Promise<BuildState[]> {
  const found: BuildState[] = [];
  let build = await latestBuild(pipeline.store, pipeline.config);
  for (let seen = 0; build && seen < LOOK_BACK; seen++) {
    const state = await loadState(pipeline, build);
    if (isWaiting(state) && !LINK_NAMES.every((link) => isDone(state, link))) found.unshift(state);
    // Finishing a build from before one that reached qe would move the feeds' tags backwards.
    if (state.feeds.has('qe')) break;
    build = await buildBefore(pipeline.store, build);
  }
  return found;
}

function isWaiting({ build, stages, source, feeds, pruned, rejection }: BuildState): boolean {
  const stopped = pruned || rejection || [...feeds.values()].some(({ rollback }) => rollback);
  // The poll finishes a scrape, and only the same command can finish an import.
  const begun = build.origin === 'import' ? stages.build === 'passed' : source !== undefined;
  return begun && !stopped && !Object.values(stages).some((status) => status === 'failed' || status === 'running');
}
