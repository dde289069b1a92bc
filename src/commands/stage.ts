import { findStage, type Step } from '../config/stage.js';
import { badInput } from '../core/errors.js';
import { didYouMean, oneLine } from '../core/text.js';
import { type BuildReference, findBuildState, type Pipeline, type Stage } from '../engine/context.js';
import { checkSelection, type StageOptions } from '../engine/run-stage.js';
import { buildId, isOnLine } from '../ledger/builds.js';
import type { BuildState } from '../ledger/state.js';
import { buildStage } from '../stages/build/definition.js';
import { functionalStage } from '../stages/functional/definition.js';
import { testServerStage } from '../stages/test-server/definition.js';
import { unitStage } from '../stages/unit/definition.js';
import type { BuildStatus } from '../views/status-document.js';
import { runStages } from './run.js';

export type BuildOptions = Pick<
  StageOptions,
  'editions' | 'platforms' | 'targetsOnly' | 'retries' | 'concurrency' | 'failFast'
>;
export type TestOptions = Omit<StageOptions, 'suites' | 'editions'>;
export type TestServerOptions = Pick<StageOptions, 'platforms' | 'concurrency' | 'failFast'>;
export type FunctionalOptions = Omit<StageOptions, 'editions'>;

/** Runs what a build has not passed of one stage, manual or not, after finishing a scrape that was cut short. */
export async function runOneStage(
  pipeline: Pipeline,
  name: string,
  reference?: BuildReference,
  options: StageOptions & { promote?: boolean } = {},
): Promise<BuildStatus> {
  const { config, emit } = pipeline;
  const stage = findStage(config.stageDefinitions, name);
  if (!stage) throw badInput('unknown-stage', `The pipeline has no stage "${name}"`, didYouMean(name, config.stages));
  if (!config.stages.includes(stage.name)) emit({ type: 'note', message: `The pipeline file has no ${stage.title}.` });
  const state = await findBuildState(pipeline, reference);
  if (config.stages.includes(stage.name) && !Object.hasOwn(state.stages, stage.name) && !isOnLine(state.build, config))
    emit({
      type: 'note',
      message: `${buildId(state.build)} is of the line ${oneLine(state.build.line)}, which has no ${stage.title}.`,
    });
  checkSelection(state, config, options);
  const chosen = listChosenTargets(state, stage, options);
  const targetsOnly = chosen.length > 0;
  let status = await runStages(pipeline, state.build, ['scrape', stage.name], { ...options, targetsOnly });
  if (options.targetsOnly) return status;
  // Whoever builds an edition's last target goes on, except on Windows, which has no executable bits to pack.
  const open = status.steps.filter((step) => step.stage === stage.name && step.platform && step.status !== 'passed');
  const editions = chosen.flatMap(({ edition = '' }) => (open.some((step) => step.edition === edition) ? [] : edition));
  if (editions.length > 0 && process.platform !== 'win32')
    status = await runStages(pipeline, state.build, [stage.name], { ...options, editions });
  if (!stage.promotesTo || options.promote === false || status.stages[stage.name] !== 'passed') return status;
  return runStages(pipeline, state.build, [stage.promotesTo], options);
}

/** The targets that `--platform` or `--targets-only` picks out, in a stage whose other steps have no platform. */
function listChosenTargets({ build, steps }: BuildState, stage: Stage, options: StageOptions): Step[] {
  const { editions = [], platforms = [], targetsOnly } = options;
  if (!stage.cli?.flags.includes('targets-only') || (platforms.length === 0 && !targetsOnly)) return [];
  const targets = steps.filter(
    (step) =>
      step.stage === stage.name && step.platform && (editions.length === 0 || editions.includes(step.edition ?? '')),
  );
  const known = [...new Set(targets.map(({ platform }) => platform))];
  const unknown = platforms.find((name) => !known.includes(name));
  if (unknown === undefined && known.length > 0)
    return targets.filter(({ platform = '' }) => platforms.length === 0 || platforms.includes(platform));
  const hint = known.length > 0 ? `Its targets are on ${known.join(', ')}.` : `Run: shiplane build ${build.number}`;
  throw badInput('bad-usage', `${buildId(build)} has no target${unknown ? ` on ${unknown}` : ''}`, hint);
}

/** Makes a build's packages. Once every edition has them, it publishes them to the internal feed. */
export function build(pipeline: Pipeline, reference?: BuildReference, options?: BuildOptions): Promise<BuildStatus> {
  return runOneStage(pipeline, buildStage.name, reference, options);
}

/** Runs the unit tests that a build has not passed. It promotes nothing. */
export function test(pipeline: Pipeline, reference?: BuildReference, options?: TestOptions): Promise<BuildStatus> {
  return runOneStage(pipeline, unitStage.name, reference, options);
}

/** Builds the test servers that a build on the qe feed does not have yet. */
export function testServer(
  pipeline: Pipeline,
  reference?: BuildReference,
  options?: TestServerOptions,
): Promise<BuildStatus> {
  return runOneStage(pipeline, testServerStage.name, reference, options);
}

/** Runs the functional suites that a build has not passed. It promotes nothing. */
export function functional(
  pipeline: Pipeline,
  reference?: BuildReference,
  options?: FunctionalOptions,
): Promise<BuildStatus> {
  return runOneStage(pipeline, functionalStage.name, reference, options);
}
