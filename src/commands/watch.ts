import { setTimeout as sleep } from 'node:timers/promises';
import { listAutomaticOrder } from '../config/stage.js';
import { badInput, EXIT, type ShiplaneError, toShiplaneError } from '../core/errors.js';
import { formatDuration } from '../core/text.js';
import type { Pipeline } from '../engine/context.js';
import { buildId, readLatestBuild } from '../ledger/builds.js';
import { evaluateGate } from '../ledger/gates.js';
import { type BuildState, isDone, loadBuildState } from '../ledger/state.js';
import { readPreviousBuild } from '../stages/scrape/poll.js';
import { scrape } from '../stages/scrape/scrape.js';
import { getBuildStatus } from '../views/build-status.js';
import type { BuildStatus } from '../views/status-document.js';
import { run } from './run.js';

export interface WatchOptions {
  /** Poll once, finish what there is to do, and return. */
  once?: boolean;
  /** A `wake` event on it makes every pipeline poll now, or as soon as its build is over. */
  wake?: EventTarget;
}

export interface WatchResult {
  /** Whether the last poll of any pipeline made a build. */
  changed: boolean;
  /** That of the pipeline, where there is only one. */
  build?: string;
  pipelines: WatchedPipeline[];
}

/**
 * Polls each pipeline at its interval, and runs each new build and each one that was cut short, until the pipelines'
 * signal aborts. No failure stops it. With `once`, the first failure is thrown when all pipelines are done.
 */
export async function watch(pipelines: readonly Pipeline[], { once, wake }: WatchOptions = {}): Promise<WatchResult> {
  refuseDuplicateLines(pipelines);
  const watchers = pipelines.map((pipeline) => new Watcher(pipeline, pipelines.length > 1));
  const rounds = await Promise.all(
    watchers.map((watcher) => (once ? watcher.pollAndRun() : watcher.watchUntilAborted(wake))),
  );
  const polls = rounds.map(({ poll }) => poll);
  const build = polls.length === 1 ? polls[0]?.build : undefined;
  const result = { changed: polls.some(({ changed }) => changed), build, pipelines: polls };
  const [first, ...others] = once ? rounds.flatMap(({ errors }) => errors) : [];
  if (!first) return result;
  for (const { message } of others) pipelines[0]?.emit({ type: 'warning', message });
  throw first.withResult(result);
}

/** Two pipelines on one line would each take the other's build for a change, and build for ever. */
function refuseDuplicateLines(pipelines: readonly Pipeline[]): void {
  const files = new Map<string, string>();
  for (const { config, store } of pipelines) {
    const line = [store.locate(config.product), config.line].join('\0');
    const other = files.get(line);
    if (other) {
      const message = `${other} and ${config.file} both build ${config.product} on the line "${config.line}"`;
      throw badInput('same-line', message, 'Give each its own `line`.');
    }
    files.set(line, config.file);
  }
}

const MAX_BACKOFF_MS = 30 * 60_000;

/** The last poll of one pipeline. */
export interface WatchedPipeline {
  product: string;
  line: string;
  changed: boolean;
  /** The build that has the present commits. */
  build?: string;
  /** Where each build that it ran then stood, oldest first. */
  ran: BuildStatus[];
}

export interface WatchIteration {
  poll: WatchedPipeline;
  errors: ShiplaneError[];
  /** Whether a remote or the store could not be reached. */
  unreachable: boolean;
}

/** Watches one pipeline. */
export class Watcher {
  readonly #pipeline: Pipeline;
  readonly #name: string;
  /**
   * Builds that stopped for a reason that the ledger does not hold, such as a shut gate or a conflict on a feed, and
   * the `measureProgress` of each before that try.
   */
  readonly #blockedBuilds = new Map<number, number>();
  #warnings = { before: new Set<string>(), now: new Set<string>() };

  constructor(pipeline: Pipeline, oneOfSeveral: boolean) {
    const { product, line } = pipeline.config;
    this.#name = oneOfSeveral ? `${product} (${line})` : product;
    this.#pipeline = {
      ...pipeline,
      emit: (event) => {
        // A warning that the last poll gave is not repeated.
        if (event.type === 'warning') this.#warnings.now.add(event.message);
        if (event.type !== 'warning' || !this.#warnings.before.has(event.message)) pipeline.emit(event);
      },
    };
  }

  async watchUntilAborted(wake: EventTarget | undefined): Promise<WatchIteration> {
    const { config, emit, signal } = this.#pipeline;
    const { interval } = config.source;
    // A wake event during a poll cuts the next sleep short.
    let woken = new AbortController();
    signal.addEventListener('abort', () => woken.abort(), { once: true });
    wake?.addEventListener('wake', () => woken.abort(), { signal });
    emit({ type: 'note', message: `Watching ${this.#name} every ${formatDuration(interval)}` });
    for (let failures = 0; ; ) {
      const round = await this.pollAndRun();
      if (signal.aborted) return round;
      for (const { message, hint } of round.errors) emit({ type: 'warning', message: `${message}. ${hint}` });
      if (failures > 0 && !round.unreachable) emit({ type: 'note', message: `${this.#name} can be polled again` });
      failures = round.unreachable ? failures + 1 : 0;
      const pause = computeBackoff(interval, failures);
      if (round.unreachable)
        emit({ type: 'waiting', message: `Polling ${this.#name} again in ${formatDuration(pause)}` });
      await sleep(pause, undefined, { signal: woken.signal }).catch(() => undefined);
      woken = new AbortController();
      if (signal.aborted) return round;
    }
  }

  async pollAndRun(): Promise<WatchIteration> {
    const pipeline = this.#pipeline;
    const { product, line } = pipeline.config;
    this.#warnings = { before: this.#warnings.now, now: new Set() };
    const round: WatchIteration = { poll: { product, line, changed: false, ran: [] }, errors: [], unreachable: false };
    const recordPollError = (thrown: unknown): undefined => {
      const error = toShiplaneError(thrown);
      if (!round.errors.some(({ message }) => message === error.message)) round.errors.push(error);
      round.unreachable ||= error.exitCode === EXIT.unfinished;
      return undefined;
    };
    const scraped = await scrape(pipeline).catch(recordPollError);
    if (scraped) Object.assign(round.poll, { changed: scraped.changed, build: scraped.build });
    // A build whose source is stored needs no remote, so it goes on even when the poll failed.
    for (const state of (await findUnfinishedBuilds(pipeline).catch(recordPollError)) ?? []) {
      const isBlocked = this.#blockedBuilds.get(state.build.number) === measureProgress(pipeline, state);
      if (!isBlocked && !pipeline.signal.aborted) await this.#run(state, round);
    }
    return round;
  }

  async #run(before: BuildState, { poll, errors }: WatchIteration): Promise<void> {
    const pipeline = this.#pipeline;
    const [build, progress] = [before.build, measureProgress(pipeline, before)];
    try {
      poll.ran.push(await run(pipeline, build.number));
      pipeline.emit({ type: 'note', message: `${buildId(build)} has passed every automatic stage` });
    } catch (thrown) {
      const error = toShiplaneError(thrown);
      errors.push(error);
      if (error.exitCode !== EXIT.unfinished || error.code === 'platform-elsewhere')
        this.#blockedBuilds.set(build.number, progress);
      const status = await loadBuildState(pipeline, build)
        .then((state) => getBuildStatus(pipeline, state))
        .catch(() => undefined);
      if (status) poll.ran.push(status);
    }
  }
}

/** It grows with a new fact, such as an approval, and when time opens a gate. Either is worth another try. */
function measureProgress({ config }: Pipeline, state: BuildState): number {
  return state.facts.length + config.feeds.filter(({ name }) => evaluateGate(state, config, name).open).length;
}

/** The pause doubles with each poll that fails, up to half an hour. */
export function computeBackoff(interval: number, failures: number): number {
  return Math.max(interval, Math.min(interval * 2 ** Math.min(failures, 30), MAX_BACKOFF_MS));
}

/** How far back to look for builds that were cut short. */
const MAX_BUILDS_SEARCHED = 10;

/** The builds since the line's last one on qe that nothing has stopped and nobody is running, oldest first. */
async function findUnfinishedBuilds(pipeline: Pipeline): Promise<BuildState[]> {
  const found: BuildState[] = [];
  let build = await readLatestBuild(pipeline.store, pipeline.config);
  for (let seen = 0; build && seen < MAX_BUILDS_SEARCHED; seen++) {
    const state = await loadBuildState(pipeline, build);
    if (isResumable(state, listAutomaticOrder(pipeline.config))) found.unshift(state);
    // Finishing a build from before one that reached qe would move the feeds' tags backwards.
    if (state.feeds.has('qe')) break;
    build = await readPreviousBuild(pipeline.store, build);
  }
  return found;
}

function isResumable(state: BuildState, automatic: string[]): boolean {
  const { build, stages, source, feeds, pruned, rejection } = state;
  const stopped = pruned || rejection || [...feeds.values()].some(({ rollback }) => rollback);
  // The poll finishes a scrape, and only the same command can finish an import.
  const begun = build.origin === 'import' ? stages.build === 'passed' : source !== undefined;
  const isIdle = !automatic.some((name) => stages[name] === 'failed' || stages[name] === 'running');
  return begun && !stopped && isIdle && !automatic.every((name) => isDone(state, name));
}
