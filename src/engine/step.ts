import { mkdir } from 'node:fs/promises';
import { hostname } from 'node:os';
import { join } from 'node:path';
import type { Step } from '../config/stage.js';
import { EXIT, failed, ShiplaneError, toShiplaneError } from '../core/errors.js';
import type { StepOutcome } from '../core/events.js';
import { withWorkFolder } from '../core/folders.js';
import { type Build, buildId, prunedError } from '../ledger/builds.js';
import type { FactOf, StepResult } from '../ledger/facts.js';
import { filesFolder, toFileName } from '../ledger/keys.js';
import { type LeaseRequest, withLease } from '../ledger/leases.js';
import { appendFactIfUnchanged } from '../ledger/ledger.js';
import { withPartialLog } from '../ledger/partial-log.js';
import { digestCommand } from '../ledger/plan.js';
import { type BuildState, buildLeaseFolder, getInputDigests, loadRecordedState } from '../ledger/state.js';
import { LogFile } from '../process/log-file.js';
import { putArtifact } from '../store/artifacts.js';
import type { Pipeline, StepContext, StepWork } from './context.js';

const LOG_FILE = 'step.log';

/**
 * Runs one step under its lease, unless it has passed, and records its log and result. An error that `work` throws
 * with `EXIT.failed` is recorded as a failure with the fault `rig`, unless `withProductFailures` has caught it. Any other
 * says nothing of the build: it is not recorded, and is returned as `unfinished`.
 */
export async function runStep(pipeline: Pipeline, build: Build, step: Step, work: StepWork): Promise<StepReport> {
  const lease: LeaseRequest = {
    name: `${buildLeaseFolder(build)}/${toFileName(step.id)}`,
    what: `${step.id} of ${buildId(build)}`,
    // A short outage of the store must not cost an hour's work, and only one pass is ever recorded.
    onExpiry: 'go-on',
  };
  const started = performance.now();
  const result = await withLease(pipeline, lease, async (signal): Promise<StepEnd> => {
    const state = await loadRecordedState(pipeline, build);
    if (state.pruned) throw prunedError(build);
    if (isStepPassed(state, step.id)) return { outcome: 'already-passed' };
    return withWorkFolder((folder) =>
      withPartialLog(pipeline, state, step.id, join(folder, LOG_FILE), () =>
        executeStep({ ...pipeline, signal }, state, step, folder, work),
      ),
    );
  }).catch((thrown: unknown): StepEnd => {
    const error = toShiplaneError(thrown);
    return { outcome: 'unfinished', message: error.message, error };
  });
  const { outcome, message, logTail, error } = result;
  const ms = performance.now() - started;
  pipeline.emit({ type: 'step-finished', build: buildId(build), step: step.id, outcome, message, logTail, ms });
  return { step, outcome, message, error };
}

type StepEnd = Omit<StepReport, 'step'> & { logTail?: string };

async function executeStep(
  pipeline: Pipeline,
  state: BuildState,
  step: Step,
  root: string,
  work: StepWork,
): Promise<StepEnd> {
  const { store, emit, secrets, signal } = pipeline;
  const names = { build: buildId(state.build), step: step.id };
  let startedAt = Date.now();
  const excludeWaitTime = (ms: number): void => {
    startedAt += ms;
  };
  const folder = join(root, 'step');
  await mkdir(folder);
  const log = new LogFile(join(root, LOG_FILE), secrets, (text) => emit({ type: 'step-output', ...names, text }));
  const storeArtifact: StepContext['storeArtifact'] = (where, name, content) =>
    putArtifact(store, filesFolder(state.build, where), name, content);
  const progress = (message: string): void => {
    log.note(message);
    emit({ type: 'step-progress', ...names, message });
  };

  emit({ type: 'step-started', ...names });
  const context = { pipeline, step, state, folder, log, progress, excludeWaitTime, storeArtifact };
  let result: StepResult;
  try {
    result = await work(context).catch((thrown: unknown): StepResult => {
      signal.throwIfAborted();
      const error = toShiplaneError(thrown);
      if (error.exitCode !== EXIT.failed || error.code === 'unexpected') throw thrown;
      return { outcome: 'failed', fault: 'rig', message: `${error.message}. ${error.hint}` };
    });
    signal.throwIfAborted();
    result = withGitHint(result, context);
    if (result.message) log.note(result.message);
  } catch (error) {
    log.note(`The step did not finish: ${toShiplaneError(error).message}`);
    throw error;
  } finally {
    await log.close();
  }

  const recorded = await recordStepResult(pipeline, state, {
    kind: 'step',
    step: step.id,
    ...result,
    // A password may be an ordinary word, so only the commands' output is masked, and no name or key.
    ...secrets.maskAll({ message: result.message, tests: result.tests }),
    services: result.services?.map((service) => ({ ...service, tail: secrets.mask(service.tail) })),
    about: getInputDigests(pipeline.config, state, step),
    startedAt: new Date(startedAt).toISOString(),
    at: new Date().toISOString(),
    machine: hostname(),
    command: digestCommand(pipeline.config, step),
    log: await storeArtifact('logs', `${toFileName(step.id)}.log`, { file: log.file }),
  });
  if (recorded === 'already-passed') return { outcome: recorded };
  const message =
    result.outcome === 'passed' && (result.tries ?? 1) > 1 ? `flaky: passed on try ${result.tries}` : result.message;
  return { outcome: result.outcome, message, logTail: result.outcome === 'failed' ? log.excerpt() : undefined };
}

/** Says what to do about a command that failed because it asked git, and the source has no repository. */
function withGitHint(result: StepResult, { pipeline, state, log }: StepContext): StepResult {
  if (result.outcome === 'passed' || !/not a git repository/i.test(log.tail(Infinity))) return result;
  const hasKey = pipeline.config.source.git;
  if (hasKey && state.source?.git) return result;
  let hint = 'The source has no .git: set `source.git: true` in the pipeline file, then run `shiplane run`.';
  if (hasKey) hint = 'This build was scraped before source.git was set. Make a new one: shiplane run';
  if (state.build.origin === 'import') hint = 'An imported source has no .git, even with source.git.';
  return { ...result, message: `${(result.message ?? 'failed').replace(/[.\s]+$/, '')}. ${hint}` };
}

function isStepPassed({ steps }: BuildState, id: string): boolean {
  return steps.some((step) => step.id === id && step.status === 'passed');
}

/** The first pass stands: packages may have been published from it by the time a process that lost its lease ends. */
async function recordStepResult(
  pipeline: Pipeline,
  seen: BuildState,
  fact: FactOf<'step'>,
): Promise<'written' | 'already-passed'> {
  if ((await appendFactIfUnchanged(pipeline.store, seen.build, fact, seen.facts)) === 'written') return 'written';
  const state = await loadRecordedState(pipeline, seen.build);
  return isStepPassed(state, fact.step) ? 'already-passed' : recordStepResult(pipeline, state, fact);
}

export interface StepReport {
  step: Step;
  outcome: StepOutcome;
  message?: string;
  /** Why it is `unfinished`. */
  error?: ShiplaneError;
}

/** Throws one error for all the steps that were started and did not pass. */
export function requirePassed(build: Build, reports: readonly StepReport[]): void {
  const errors = reports.flatMap(({ error }) => error ?? []);
  const fatal =
    errors.find((error) => error.code === 'interrupted') ?? errors.find((error) => error.exitCode !== EXIT.unfinished);
  if (fatal) throw fatal;
  const failures = reports.filter(({ outcome }) => outcome === 'failed');
  if (failures[0]) {
    const { stage } = failures[0].step;
    const message = `${stage} failed for ${buildId(build)}${formatStepMessages(failures)}`;
    throw failed('stage-failed', message, `Read the log: shiplane logs ${build.number} ${stage}`);
  }
  if (errors[0]) throw errors[0];
}

export function formatStepMessages(reports: readonly StepReport[]): string {
  return reports.map(({ step, message }) => `\n  ${step.id}: ${message ?? 'failed'}`).join('');
}

const PRODUCT_ERROR_CODES: ShiplaneError['code'][] = [
  'build-failed',
  'recipe-failed',
  'private-dependency',
  'bad-package-json',
  'bad-workspace',
  'install-failed',
];

/** Records the errors that the committed code causes as failures of the product, and not of the test setup. */
export function withProductFailures(work: StepWork): StepWork {
  return (context) =>
    work(context).catch((error: unknown) => {
      if (!(error instanceof ShiplaneError && PRODUCT_ERROR_CODES.includes(error.code))) throw error;
      return { outcome: 'failed', fault: 'product', message: [error.message, error.hint].filter(Boolean).join('. ') };
    });
}
