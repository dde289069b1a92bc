import type { Pipeline } from '../../engine/context.js';
import { type Build, readLatestOnLine, readNewestBuild } from '../../ledger/builds.js';

/**
 * Reads the newest build of the pipeline's line, or the newest under `before`. The pipeline that it gives knows which
 * builds the line has from its former name. Once a build has recorded them, that costs no further read.
 */
export async function openLine(given: Pipeline, before?: number): Promise<{ pipeline: Pipeline; latest?: Build }> {
  const { store, config } = given;
  const newest = await readNewestBuild(store, config.product, before);
  const latest = await readLatestOnLine(store, newest, config);
  const former = newest?.lines.find(([line]) => line === config.formerLine)?.[1];
  // A build that names its branch has recorded what its line inherits.
  const mustSearch = former !== undefined && !config.inherited && latest?.branch === undefined;
  const inherited = mustSearch
    ? await (await import('./inherited-builds.js')).findInheritedBuilds(given, former)
    : latest?.inherited;
  if (!inherited?.length) return { pipeline: given, latest };
  const pipeline = { ...given, config: { ...config, inherited } };
  return { pipeline, latest: mustSearch ? await readLatestOnLine(store, newest, pipeline.config) : latest };
}
