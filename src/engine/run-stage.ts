import { mkdir, rm } from 'node:fs/promises';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import PQueue from 'p-queue';
import { type Config, findNamed } from '../config/config.js';
import { findStage, getStageCommand, type Step } from '../config/stage.js';
import { EXIT, gateShut, ShiplaneError, toShiplaneError, unfinished } from '../core/errors.js';
import { withWorkFolder } from '../core/folders.js';
import { type Build, buildId } from '../ledger/builds.js';
import type { StepResult } from '../ledger/facts.js';
import { listConfiguredStepIds } from '../ledger/plan.js';
import type { BuildState, StepState } from '../ledger/state.js';
import { requireDiskSpace } from '../toolchain/npm.js';
import { getUnsupportedReason } from '../toolchain/runtimes.js';
import { SharedWork } from '../toolchain/shared-work.js';
import type { Pipeline, Stage, StepWork } from './context.js';
import { requirePublishedRelease } from './feed-packages.js';
import { formatStepMessages, requirePassed, runStep, type StepReport } from './step.js';

/** Selects and schedules a stage's steps. Each stage uses the options that apply to it. */
export interface StageOptions {
  editions?: string[];
  platforms?: string[];
  suites?: string[];
  /** Only the steps that this accepts. */
  filter?(step: Step): boolean;
  /** Build an edition's targets, and leave its own command for later. */
  targetsOnly?: boolean;
  /** How many steps run at once. */
  concurrency?: number;
  /** Start nothing more after the first failure. */
  failFast?: boolean;
  /** Replaces the pipeline file's `retries`. */
  retries?: number;
}

/** Runs the selected steps of a stage that have not passed. Unless they all pass, it throws the reason. */
export async function runStage(
  pipeline: Pipeline,
  state: BuildState,
  stage: Stage,
  options: StageOptions,
): Promise<void> {
  const { build } = state;
  // A recorded step that the pipeline file no longer has cannot run. It stays pending, and the gate says why.
  const configuredIds = listConfiguredStepIds(pipeline.config, state.plan);
  const configured = state.steps.filter(({ id }) => configuredIds.has(id));
  const steps = configured.filter((step) => step.stage === stage.name && isSelected(step, options));
  const requiredFeeds = steps.flatMap((step) => (step.status !== 'passed' && stage.requiredFeed?.(step)) || []);
  const afterFeed = pipeline.config.feeds.find(({ name }) => name === stage.after)?.name;
  for (const feed of afterFeed ? [afterFeed] : requiredFeeds) requirePublishedRelease(state, feed);

  // The dependencies that have not passed and that this call will not run: those of another stage or platform.
  const listBlockers = (step: Step): StepState[] =>
    configured.filter((other) => {
      const isLeftToOthers = other.stage !== stage.name || (!steps.includes(other) && other.platform !== step.platform);
      return isLeftToOthers && other.status !== 'passed' && stage.dependsOn?.(step, other);
    });
  const findBlocker = (step: Step): StepState | undefined => listBlockers(step)[0];
  const schedule = (shared?: SharedWork): Promise<StepReport[]> =>
    scheduleSteps(pipeline, build, stage, { steps, options, findBlocker, shared });
  // There is one entry for each step that installs from a feed. Two or more such steps share their installs.
  const sharesInstalls = requiredFeeds.length > 1;
  const reports = await (sharesInstalls ? withWorkFolder((folder) => schedule(new SharedWork(folder))) : schedule());

  requirePassed(build, reports);
  const having = (outcome: StepReport['outcome']): StepReport[] =>
    reports.filter((report) => report.outcome === outcome);
  const blockers = having('skipped').flatMap(({ step }) => listBlockers(step));
  const unselected = blockers.filter((step) => step.stage === stage.name);
  const elsewhere = [
    ...having('elsewhere'),
    ...unselected.map((step): StepReport => ({ step, outcome: 'elsewhere', message: step.status })),
  ];
  if (elsewhere.length > 0) throw otherMachineError(build, stage, elsewhere);
  const blocking = findStage(pipeline.config.stageDefinitions, blockers[0]?.stage ?? '');
  if (blocking) throw blockedError(build, stage, blocking, blockers);
}

/** Refuses a name that would select nothing because it is misspelt. */
export function checkSelection(state: BuildState, config: Config, options: StageOptions): void {
  for (const name of options.editions ?? []) findNamed(state.plan.editions, 'edition', name);
  for (const name of options.platforms ?? []) findNamed(config.platforms, 'platform', name);
  const suites = [...new Set(state.steps.flatMap(({ suite }) => suite ?? []))].map((name) => ({ name }));
  for (const name of options.suites ?? []) findNamed(suites, 'suite', name);
}

function isSelected(step: Step, { editions, platforms, suites, filter, targetsOnly }: StageOptions): boolean {
  if (filter?.(step) === false || (targetsOnly && step.platform === undefined)) return false;
  const allows = (chosen: string[] | undefined, value: string | undefined): boolean =>
    !chosen?.length || value === undefined || chosen.includes(value);
  return allows(editions, step.edition) && allows(platforms, step.platform) && allows(suites, step.suite);
}

interface Schedule {
  steps: StepState[];
  options: StageOptions;
  /** A step that this one depends on, which has not passed and is not among `steps`. */
  findBlocker(step: Step): Step | undefined;
  shared?: SharedWork;
}

/** Runs steps side by side, each after the steps that it depends on. */
async function scheduleSteps(
  pipeline: Pipeline,
  build: Build,
  stage: Stage,
  { steps, options, findBlocker, shared }: Schedule,
): Promise<StepReport[]> {
  const { config, env, emit, signal } = pipeline;
  const runner = await stage.createRunner(pipeline);
  const concurrency = runner.concurrency ?? options.concurrency ?? Math.max(2, availableParallelism());
  const queue = new PQueue({ concurrency });
  let hasFailed = false;

  async function runWhenReady(step: StepState, dependencies: Promise<StepReport>[]): Promise<StepReport> {
    const skip = (outcome: 'skipped' | 'elsewhere' | 'already-passed', message?: string): StepReport => {
      emit({ type: 'step-finished', build: buildId(build), step: step.id, outcome, message, ms: 0 });
      return { step, outcome, message };
    };
    const earlier = await Promise.all(dependencies);
    if (step.status === 'passed') return skip('already-passed');
    const named = step.platform === undefined ? undefined : findNamed(config.platforms, 'platform', step.platform);
    const platform = named && (runner.choosePlatform?.(named) ?? named);
    const unsupported = platform && getUnsupportedReason(platform, { env, pipelineFolder: config.folder });
    if (unsupported) return skip('elsewhere', unsupported);
    const blocker = findBlocker(step);
    if (blocker) return skip('skipped', `${blocker.id} has not passed`);
    const notPassed = earlier.find(({ outcome }) => outcome !== 'passed' && outcome !== 'already-passed');
    if (notPassed) return skip('skipped', `${notPassed.step.id} did not pass`);

    const retries = typeof runner.retries === 'function' ? runner.retries(step) : runner.retries;
    const work = withRetries(retries === undefined ? 0 : (options.retries ?? retries), runner.runStep);
    const start = async (freeSlot: () => void): Promise<StepReport> => {
      if (signal.aborted) return { step, outcome: 'unfinished', error: toShiplaneError(signal.reason) };
      if (options.failFast && hasFailed) return skip('skipped', 'an earlier step failed');
      const report = await runStep(pipeline, build, step, async (context) => {
        const result = await work({ ...context, platform, shared });
        // Anything may fail on a full disk, so such a failure is not recorded against the build.
        if (result.outcome === 'failed') await requireDiskSpace(context.folder, step.id);
        // Recording a pass only waits for the store, so the next step need not wait too.
        else if (concurrency > 1) freeSlot();
        return result;
      });
      hasFailed ||= report.outcome === 'failed';
      return report;
    };
    // Later steps of a chain go first, so that a platform that has begun gets its result soon.
    return new Promise((resolve, reject) => {
      const holdSlot = (): Promise<void> => new Promise((free) => start(free).then(resolve, reject).finally(free));
      queue.add(holdSlot, { priority: dependencies.length });
    });
  }

  const reports = new Map<Step, Promise<StepReport>>();
  for (const step of steps) {
    const dependencies = [...reports].flatMap(([earlier, report]) =>
      stage.dependsOn?.(step, earlier) ? [report] : [],
    );
    reports.set(step, runWhenReady(step, dependencies));
  }
  return Promise.all(reports.values());
}

/** Tries `work` again when it fails, each time in an empty folder, and records how many tries it took. */
function withRetries(retries: number, work: StepWork): StepWork {
  if (retries === 0) return work;
  return async (context) => {
    for (let tries = 1; ; tries++) {
      const folder = join(context.folder, String(tries));
      await mkdir(folder);
      const result = await work({ ...context, folder }).catch((error: unknown): StepResult => {
        if (tries > retries || !(error instanceof ShiplaneError) || error.exitCode !== EXIT.failed) throw error;
        return { outcome: 'failed', message: error.message };
      });
      if (result.outcome === 'passed' || tries > retries) return { ...result, tries };
      context.progress(`try ${tries} of ${retries + 1} failed: ${result.message}`);
      await rm(folder, { recursive: true, force: true }).catch(() => undefined);
    }
  };
}

function otherMachineError(build: Build, stage: Stage, reports: StepReport[]): ShiplaneError {
  const commands = new Set(
    reports.map(({ step }) => `shiplane ${getStageCommand(stage)} ${build.number} --platform ${step.platform}`),
  );
  const message = `${stage.name} of ${buildId(build)} needs another machine${formatStepMessages(reports)}`;
  return unfinished('platform-elsewhere', message, `Run there: ${[...commands].join('; ')}`);
}

function blockedError(build: Build, stage: Stage, blocking: Stage, blockers: Step[]): ShiplaneError {
  const platforms = [...new Set(blockers.flatMap(({ platform }) => platform ?? []))];
  const where = platforms.length > 0 ? ` on ${platforms.join(', ')}` : '';
  const flags = platforms.map((platform) => ` --platform ${platform}`).join('');
  return gateShut(
    `${buildId(build)} has not passed ${blocking.name}${where}, which ${stage.name} needs`,
    `${stage.after ? 'Run' : 'Build'} it first: shiplane ${getStageCommand(blocking)} ${build.number}${flags}`,
  );
}
