import type { Readable } from 'node:stream';
import type { StageDefinition } from '../config/config.js';
import { findStage } from '../config/stage.js';
import { badInput, unfinished } from '../core/errors.js';
import { didYouMean } from '../core/text.js';
import { type BuildReference, findBuildState, type Pipeline } from '../engine/context.js';
import { type Build, buildId, prunedError } from '../ledger/builds.js';
import { findPartialLogs, type PartialLog } from '../ledger/partial-log.js';
import { type BuildState, loadBuildState, type Status, type StepState } from '../ledger/state.js';
import { type Artifact, openArtifact } from '../store/artifacts.js';
import { type LogTail, readTail } from '../views/log-tail.js';

/** How much of each log's end is held in memory. */
const TEXT_LIMIT = 2 ** 20;

export interface LogsOptions {
  /** A stage, a step's id, or the first parts of one: `unit`, `unit/node22`, `functional/node/replication`. */
  step?: string;
  /** Only the logs of this service. `test-server` means each of its instances. */
  service?: string;
  /** Only the steps that failed. */
  failed?: boolean;
  /** Only the last so many lines of each. */
  tail?: number;
}

export interface FoundLog {
  step: string;
  service?: string;
  status: Status;
  /** Set for the log so far of a step that is running or was interrupted. */
  partial?: true;
  artifact: Artifact | PartialLog;
}

export interface LogText extends Omit<FoundLog, 'artifact'>, LogTail {
  /** An absolute path or an `s3://` URL. */
  location: string;
  size: number;
}

export interface LogsResult {
  build: string;
  logs: LogText[];
}

/** The logs of a build's steps and of their services. */
export async function logs(pipeline: Pipeline, build?: BuildReference, options: LogsOptions = {}): Promise<LogsResult> {
  const state = await findBuildState(pipeline, build);
  const texts: LogText[] = [];
  for (const log of await findLogs(pipeline, state, options))
    texts.push(await readLog(pipeline, state.build, log, options.tail));
  return { build: buildId(state.build), logs: texts };
}

/** In the order of the pipeline, but with the failed steps last, where a terminal leaves them in sight. */
export async function findLogs(
  { store, config }: Pipeline,
  state: BuildState,
  { step, service, failed }: LogsOptions,
): Promise<FoundLog[]> {
  if (state.pruned) throw prunedError(state.build);
  const steps = step === undefined ? state.steps : matchSteps(state, config.stageDefinitions, step);
  const partials = await findPartialLogs(store, state);
  const all = steps.flatMap((stepState) => listStepLogs(stepState, partials.get(stepState.id)));
  const ofService = service === undefined ? all : filterByService(all, service);
  const failures = ofService.filter((log) => log.status === 'failed');
  return failed ? failures : [...ofService.filter((log) => log.status !== 'failed'), ...failures];
}

function matchSteps({ steps, build }: BuildState, stages: readonly StageDefinition[], argument: string): StepState[] {
  const wanted = argument.replace(/\/+$/, '').replace(/^[^/]+/, (name) => findStage(stages, name)?.name ?? name);
  const found = steps.filter(({ id }) => `${id}/`.startsWith(`${wanted}/`));
  if (found.length > 0) return found;
  const depth = wanted.split('/').length;
  const known = new Set(steps.map(({ id }) => id.split('/').slice(0, depth).join('/')));
  throw badInput(
    'unknown-step',
    `${buildId(build)} has no stage or step "${argument}"`,
    didYouMean(wanted, [...known]),
  );
}

function listStepLogs({ id: step, status, fact }: StepState, partial?: PartialLog): FoundLog[] {
  const running = status === 'running';
  const latest: FoundLog[] = partial
    ? [{ step, status: running ? status : 'pending', partial: true, artifact: partial }]
    : [];
  // An earlier failure still stands after an interrupted attempt, so its log does too.
  if (partial && running) return latest;
  const services = (fact?.services ?? []).map(({ name, log }) => ({ step, service: name, status, artifact: log }));
  return [...services, ...(fact?.log ? [{ step, status, artifact: fact.log }] : []), ...latest];
}

function filterByService(all: FoundLog[], name: string): FoundLog[] {
  const found = all.filter(({ service }) => service === name || service?.replace(/^(test-server)-\d+$/, '$1') === name);
  if (found.length > 0) return found;
  const known = [...new Set(all.flatMap(({ service }) => service ?? []))];
  const hint = known.length > 0 ? didYouMean(name, known) : 'Only a functional step that has run has services.';
  throw badInput('unknown-service', `There is no log of a service "${name}"`, hint);
}

/** A log of any size as it was stored, or its last `lines`. */
export async function* streamLog(
  pipeline: Pipeline,
  build: Build,
  log: FoundLog,
  lines?: number,
): AsyncGenerator<string | Buffer> {
  if (lines !== undefined) return yield (await readLog(pipeline, build, log, lines)).text;
  for await (const chunk of (await openLog(pipeline, build, log)).body) {
    pipeline.signal.throwIfAborted();
    yield chunk;
  }
}

async function openLog(
  pipeline: Pipeline,
  build: Build,
  log: FoundLog,
): Promise<{ body: Readable; key: string; size: number }> {
  const { artifact, step } = log;
  if ('sha256' in artifact) return { ...artifact, body: await openArtifact(pipeline.store, artifact) };
  const found = await pipeline.store.get(artifact.key);
  if (found) return { ...found, key: artifact.key };
  // The step has ended since its log was found.
  const whole = (await loadBuildState(pipeline, build)).steps.find(({ id }) => id === step)?.fact?.log;
  if (whole) return openLog(pipeline, build, { ...log, artifact: whole });
  throw unfinished('artifact-missing', `The log of ${step} was removed meanwhile`, 'Run the command again.');
}

/** Reads all of a log, so that its digest is checked, and keeps its end. */
async function readLog(pipeline: Pipeline, build: Build, log: FoundLog, lines?: number): Promise<LogText> {
  const { artifact: _, ...about } = log;
  const { body, key, size } = await openLog(pipeline, build, log);
  const tail = await readTail(body, size, { bytes: TEXT_LIMIT, lines }, pipeline.signal);
  return { ...about, location: pipeline.store.locate(key), size, ...tail };
}
