import { type Config, namesOf, type StageDefinition } from '../config/config.js';
import { findStage, listAutomaticOrder } from '../config/stage.js';
import { badInput } from '../core/errors.js';
import { didYouMean } from '../core/text.js';
import { type BuildReference, findBuildState, type Pipeline } from '../engine/context.js';
import { getJobCell } from '../github/matrix-jobs.js';
import { checkMatrixSize, chooseRunner, MATRIX_LIMIT, type Runner } from '../github/runners.js';
import { buildId } from '../ledger/builds.js';
import { type BuildState, isDone, type StepState } from '../ledger/state.js';

export interface MatrixOptions {
  /** Only the cells of this stage. */
  stage?: string;
  /** Also the cells of this manual stage. */
  manual?: string;
  /** Leave a build alone once an automatic or a listed stage has failed, or a person has rejected it. */
  skipFailed?: boolean;
}

/** The work of one job: an edition or a target to build, or all of a stage's steps on one platform. */
export interface MatrixCell {
  stage: string;
  edition?: string;
  platform?: string;
  runsOn: Runner;
}

export interface MatrixResult {
  build: string;
  /** The stages and automatic feeds that are still to do. */
  pending: string[];
  include: MatrixCell[];
}

/** The cells of a build that are still to run, and the runner of each. */
export async function matrix(
  pipeline: Pipeline,
  build?: BuildReference,
  { stage, manual, skipFailed }: MatrixOptions = {},
): Promise<MatrixResult> {
  const { config } = pipeline;
  const all = listMatrixStages(config);
  const [only, also] = [stage, manual].map((name) => {
    const found = name === undefined ? undefined : findStage(all, name);
    if (found || name === undefined) return found;
    throw badInput('unknown-stage', `"${name}" is not a stage with cells`, didYouMean(name, namesOf(all)));
  });
  const stages = all.filter((candidate) => candidate === also || (only ? candidate === only : !candidate.manual));
  const state = await findBuildState(pipeline, build);
  // A manual stage holds up no other.
  const wanted = [...listAutomaticOrder(config), ...namesOf(stages)];
  const hasFailed = state.steps.some((step) => step.status === 'failed' && wanted.includes(step.stage));
  const stopped = state.rejection !== undefined || hasFailed;
  if (state.pruned || (skipFailed && stopped)) {
    const why = state.pruned ? 'was pruned' : state.rejection ? 'was rejected' : 'has failed';
    pipeline.emit({ type: 'note', message: `${buildId(state.build)} ${why}, so nothing of it is run` });
    return { build: buildId(state.build), pending: [], include: [] };
  }
  const include = stages.flatMap((definition) => {
    const cells = toMatrixCells(config, definition, listRemainingSteps(state, definition));
    checkMatrixSize(definition.name, cells.length);
    return cells;
  });
  if (include.length > MATRIX_LIMIT) {
    const message = `These ${include.length} cells do not fit the ${MATRIX_LIMIT} of one matrix: take a stage at a time`;
    pipeline.emit({ type: 'note', message });
  }
  const pending = listAutomaticOrder(config).filter((name) => !isDone(state, name));
  return { build: buildId(state.build), pending, include };
}

/** The stages that are shared out among jobs. */
export function listMatrixStages({ stageDefinitions }: Config): StageDefinition[] {
  return stageDefinitions.filter((stage) => stage.job);
}

function listRemainingSteps(state: BuildState, { name, promotesTo }: StageDefinition): StepState[] {
  const steps = state.steps.filter((step) => step.stage === name);
  const open = steps.filter((step) => step.status !== 'passed');
  // The stage's last job promotes. If it died first, any of the stage's jobs finishes that.
  return promotesTo && open.length === 0 && !isDone(state, promotesTo)
    ? steps.filter(({ platform }) => !platform).slice(0, 1)
    : open;
}

function toMatrixCells(config: Config, stage: StageDefinition, steps: StepState[]): MatrixCell[] {
  const cells = steps.map((step) => getJobCell(config, stage, step));
  return [...new Map(cells.map((cell) => [JSON.stringify(cell), cell])).values()].map((cell) => {
    const platform = config.platforms.find(({ name }) => name === cell.platform);
    return { ...cell, runsOn: chooseRunner(config, platform) };
  });
}
