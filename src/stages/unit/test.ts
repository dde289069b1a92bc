import { PIPELINE } from '../index.js';
import { type BuildReference, findState, type Pipeline } from '../pipeline.js';
import { advance } from '../run.js';
import { checkSelection } from '../select-steps.js';
import type { StageOptions } from '../stage.js';
import type { BuildStatus } from '../status.js';

export interface TestOptions extends Omit<StageOptions, 'suites' | 'editions'> {
  /** Default: the latest. */
  build?: BuildReference;
}

/** Runs the unit tests that a build has not passed. It promotes nothing. */
export async function test(pipeline: Pipeline, { build, ...options }: TestOptions = {}): Promise<BuildStatus> {
  const state = await findState(pipeline, build);
  checkSelection(state, pipeline.config, options);
  if (!state.stages.unit) pipeline.emit({ type: 'note', message: 'The pipeline file has no unit tests.' });
  const links = PIPELINE.filter(({ name }) => name === 'scrape' || name === 'unit');
  return advance(pipeline, state.build, links, options);
}
