import type { LinkName } from '../config/stage-names.js';
import type { BuildStatus } from '../report/status.js';
import { type BuildReference, findState, type Pipeline } from './pipeline.js';
import { advance } from './run.js';
import { checkSelection } from './select-steps.js';
import type { StageOptions } from './stage.js';

export type BuildOptions = Pick<StageOptions, 'editions' | 'concurrency' | 'failFast'>;
export type TestOptions = Omit<StageOptions, 'suites' | 'editions'>;
export type TestServerOptions = Pick<StageOptions, 'platforms' | 'concurrency' | 'failFast'>;
export type FunctionalOptions = Omit<StageOptions, 'editions'>;

/** Makes a build's packages. Once every edition has them, it publishes them to the internal feed. */
export async function build(
  pipeline: Pipeline,
  reference?: BuildReference,
  options: BuildOptions = {},
): Promise<BuildStatus> {
  const status = await follow(pipeline, reference, ['scrape', 'build'], options);
  return status.stages.build === 'passed' ? follow(pipeline, status.number, ['internal'], options) : status;
}

/** Runs the unit tests that a build has not passed. It promotes nothing. */
export async function test(
  pipeline: Pipeline,
  reference?: BuildReference,
  options: TestOptions = {},
): Promise<BuildStatus> {
  if (!pipeline.config.stages.includes('unit')) sayLacking(pipeline, 'unit tests');
  return follow(pipeline, reference, ['scrape', 'unit'], options);
}

/** Builds the test servers that a build on the qe feed does not have yet. */
export async function testServer(
  pipeline: Pipeline,
  reference?: BuildReference,
  options: TestServerOptions = {},
): Promise<BuildStatus> {
  if (!pipeline.config.testServer) sayLacking(pipeline, 'test server');
  return follow(pipeline, reference, ['test-server'], options);
}

/** Runs the functional suites that a build has not passed. It promotes nothing. */
export async function functional(
  pipeline: Pipeline,
  reference?: BuildReference,
  options: FunctionalOptions = {},
): Promise<BuildStatus> {
  if (!pipeline.config.functional) sayLacking(pipeline, 'functional suites');
  return follow(pipeline, reference, ['functional'], options);
}

function sayLacking({ emit }: Pipeline, what: string): void {
  emit({ type: 'note', message: `The pipeline file has no ${what}.` });
}

async function follow(
  pipeline: Pipeline,
  reference: BuildReference | undefined,
  links: LinkName[],
  options: StageOptions,
): Promise<BuildStatus> {
  const state = await findState(pipeline, reference);
  checkSelection(state, pipeline.config, options);
  return advance(pipeline, state.build, links, options);
}
