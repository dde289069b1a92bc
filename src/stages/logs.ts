import { stageOfCommand } from '../config/stage-names.js';
import { badInput } from '../errors.js';
import { buildId, prunedError } from '../ledger/builds.js';
import type { BuildState, Status, StepState } from '../ledger/state.js';
import { type Artifact, openArtifact } from '../store/artifacts.js';
import { didYouMean } from '../text.js';
import { type BuildReference, findState, type Pipeline } from './pipeline.js';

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
  artifact: Artifact;
}

export interface LogText extends Omit<FoundLog, 'artifact'> {
  /** An absolute path or an `s3://` URL. */
  location: string;
  size: number;
  /** At most its last MiB. */
  text: string;
  /** Whether the log goes back further than `text`. */
  truncated: boolean;
}

export interface LogsResult {
  build: string;
  logs: LogText[];
}

/** The logs of a build's steps and of their services. */
export async function logs(pipeline: Pipeline, build?: BuildReference, options: LogsOptions = {}): Promise<LogsResult> {
  const state = await findState(pipeline, build);
  const texts: LogText[] = [];
  for (const log of findLogs(state, options)) texts.push(await readLog(pipeline, log, options.tail));
  return { build: buildId(state.build), logs: texts };
}

/** In the order of the pipeline, but with the failed steps last, where a terminal leaves them in sight. */
export function findLogs(state: BuildState, { step, service, failed }: LogsOptions): FoundLog[] {
  if (state.pruned) throw prunedError(state.build);
  const steps = step === undefined ? state.steps : stepsUnder(state, step);
  const all = steps.flatMap(logsOf);
  const ofService = service === undefined ? all : logsOfService(all, service);
  const failures = ofService.filter((log) => log.status === 'failed');
  return failed ? failures : [...ofService.filter((log) => log.status !== 'failed'), ...failures];
}

function stepsUnder({ steps, build }: BuildState, written: string): StepState[] {
  const wanted = written.replace(/\/+$/, '').replace(/^[^/]+/, stageOfCommand);
  const found = steps.filter(({ id }) => `${id}/`.startsWith(`${wanted}/`));
  if (found.length > 0) return found;
  const depth = wanted.split('/').length;
  const known = new Set(steps.map(({ id }) => id.split('/').slice(0, depth).join('/')));
  throw badInput('unknown-step', `${buildId(build)} has no stage or step "${written}"`, didYouMean(wanted, [...known]));
}

function logsOf({ id: step, status, fact }: StepState): FoundLog[] {
  const services = (fact?.services ?? []).map(({ name, log }) => ({ step, service: name, status, artifact: log }));
  return fact?.log ? [...services, { step, status, artifact: fact.log }] : services;
}

function logsOfService(all: FoundLog[], name: string): FoundLog[] {
  const found = all.filter(({ service }) => service === name || service?.replace(/^(test-server)-\d+$/, '$1') === name);
  if (found.length > 0) return found;
  const known = [...new Set(all.flatMap(({ service }) => service ?? []))];
  const hint = known.length > 0 ? didYouMean(name, known) : 'Only a functional step that has run has services.';
  throw badInput('unknown-service', `There is no log of a service "${name}"`, hint);
}

/** A log of any size as it was stored, or its last `lines`. */
export async function* streamLog(pipeline: Pipeline, log: FoundLog, lines?: number): AsyncGenerator<string | Buffer> {
  if (lines !== undefined) return yield (await readLog(pipeline, log, lines)).text;
  for await (const chunk of await openArtifact(pipeline.store, log.artifact)) {
    pipeline.signal.throwIfAborted();
    yield chunk;
  }
}

/** Reads all of a log, so that its digest is checked, and keeps its end. */
async function readLog({ store, signal }: Pipeline, log: FoundLog, lines?: number): Promise<LogText> {
  const { artifact, ...about } = log;
  const kept: Buffer[] = [];
  let position = 0;
  for await (const chunk of await openArtifact(store, artifact)) {
    signal.throwIfAborted();
    const skip = Math.max(0, artifact.size - TEXT_LIMIT - position);
    if (skip < chunk.length && position < artifact.size) kept.push(chunk.subarray(skip));
    position += chunk.length;
  }
  const end = Buffer.concat(kept).toString();
  const text =
    lines === undefined
      ? end
      : end
          .split(/(?<=\n)/)
          .slice(-lines)
          .join('');
  const truncated = artifact.size > TEXT_LIMIT || text.length < end.length;
  return { ...about, location: store.locate(artifact.key), size: artifact.size, text, truncated };
}
