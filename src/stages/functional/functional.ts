import type { BuildStatus } from '../../report/status.js';
import { PIPELINE } from '../index.js';
import { type BuildReference, findState, type Pipeline } from '../pipeline.js';
import { advance } from '../run.js';
import { checkSelection } from '../select-steps.js';
import type { StageOptions } from '../stage.js';

export interface FunctionalOptions extends Omit<StageOptions, 'editions'> {
  /** Default: the latest. */
  build?: BuildReference;
}

/** Runs the functional suites that a build has not passed. It promotes nothing. */
export async function functional(
  pipeline: Pipeline,
  { build, ...options }: FunctionalOptions = {},
): Promise<BuildStatus> {
  const state = await findState(pipeline, build);
  checkSelection(state, pipeline.config, options);
  if (!pipeline.config.functional)
    pipeline.emit({ type: 'note', message: 'The pipeline file has no functional suites.' });
  const links = PIPELINE.filter(({ name }) => name === 'functional');
  return advance(pipeline, state.build, links, options);
}
