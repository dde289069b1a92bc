import { PIPELINE } from '../index.js';
import { type BuildReference, findState, type Pipeline } from '../pipeline.js';
import { advance } from '../run.js';
import { checkSelection } from '../select-steps.js';
import type { StageOptions } from '../stage.js';
import type { BuildStatus } from '../status.js';

export interface BuildOptions extends Pick<StageOptions, 'editions' | 'concurrency' | 'failFast'> {
  /** Default: the latest. */
  build?: BuildReference;
}

/** Makes a build's packages. Once every edition has them, it publishes them to the internal feed. */
export async function build(pipeline: Pipeline, { build, ...options }: BuildOptions = {}): Promise<BuildStatus> {
  const state = await findState(pipeline, build);
  checkSelection(state, pipeline.config, options);
  const follow = (...names: string[]): Promise<BuildStatus> =>
    advance(
      pipeline,
      state.build,
      PIPELINE.filter(({ name }) => names.includes(name)),
      options,
    );
  const status = await follow('scrape', 'build');
  return status.stages.build === 'passed' ? follow('internal') : status;
}
