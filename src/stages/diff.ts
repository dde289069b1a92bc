import { badInput } from '../errors.js';
import { type Build, buildId } from '../ledger/builds.js';
import { type Changes, readChanges } from '../source/changes.js';
import { compareProjects } from '../source/history.js';
import { type Pins, readPins } from '../source/pins.js';
import { remotesFor } from '../source/read-source.js';
import { type BuildReference, findState, type Pipeline } from './pipeline.js';

/** The commits of each project that lead from build `a` to build `b`. */
export async function diff(pipeline: Pipeline, a: BuildReference, b: BuildReference): Promise<Changes> {
  const [earlier, later] = [await findState(pipeline, a), await findState(pipeline, b)];
  const [before, after] = [await pinsOf(pipeline, earlier.build), await pinsOf(pipeline, later.build)];
  const [from, to] = [buildId(earlier.build), buildId(later.build)];

  // The scrape recorded the step from the build before, while both commits were still to be had.
  const recorded = later.source && !later.pruned ? await readChanges(pipeline.store, later.source) : undefined;
  if (recorded?.from === from && recorded.projects.every(({ status }) => status !== 'moved')) return recorded;
  const remotes = await remotesFor(pipeline, pipeline.config);
  return { from, to, projects: await compareProjects(remotes, before.projects, after.projects) };
}

async function pinsOf({ store }: Pipeline, build: Build): Promise<Pins> {
  const pins = await readPins(store, build);
  if (pins) return pins;
  throw badInput(
    'no-commits',
    `${buildId(build)} was imported, so it has no commits`,
    'Compare builds that were scraped.',
  );
}
