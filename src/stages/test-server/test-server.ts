import type { BuildStatus } from '../../report/status.js';
import { PIPELINE } from '../index.js';
import { type BuildReference, findState, type Pipeline } from '../pipeline.js';
import { advance } from '../run.js';
import { checkSelection } from '../select-steps.js';
import type { StageOptions } from '../stage.js';

export interface TestServerOptions extends Pick<StageOptions, 'platforms' | 'concurrency' | 'failFast'> {
  /** Default: the latest. */
  build?: BuildReference;
}

/** Builds the test servers that a build on the qe feed does not have yet. */
export async function testServer(
  pipeline: Pipeline,
  { build, ...options }: TestServerOptions = {},
): Promise<BuildStatus> {
  const state = await findState(pipeline, build);
  checkSelection(state, pipeline.config, options);
  if (!pipeline.config.testServer) pipeline.emit({ type: 'note', message: 'The pipeline file has no test server.' });
  const links = PIPELINE.filter(({ name }) => name === 'test-server');
  return advance(pipeline, state.build, links, options);
}
