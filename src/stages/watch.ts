import { EXIT, explain, type ShiplaneError } from '../errors.js';
import { type Build, buildId, latestBuild } from '../ledger/builds.js';
import { type BuildState, loadState } from '../ledger/state.js';
import { type BuildStatus, statusOf } from '../report/status.js';
import { formatDuration } from '../text.js';
import { PIPELINE } from './index.js';
import type { Pipeline } from './pipeline.js';
import { isDone, run } from './run.js';
import { scrape } from './scrape/index.js';
import { buildBefore } from './scrape/last-scraped.js';

export interface WatchOptions {
  /** Poll once, finish what there is to do, and return. */
  once?: boolean;
  /** A `wake` event on it makes every pipeline poll now, or as soon as its build is over. */
  wake?: EventTarget;
}

/** The last poll of one pipeline. */
export interface PollResult {
  product: string;
  line: string;
  changed: boolean;
  /** The build that has the present commits. */
  build?: string;
  /** Where each build that it ran then stood, oldest first. */
  ran: BuildStatus[];
}

export interface WatchResult {
  /** Whether the last poll of any pipeline made a build. */
  changed: boolean;
  /** That of the pipeline, where there is only one. */
  build?: string;
  pipelines: PollResult[];
}

const LONGEST_BACK_OFF = 30 * 60_000;
/** How far back to look for builds that were cut short. */
const LOOK_BACK = 10;

/**
 * Polls each pipeline at its interval, and runs each new build and each one that was cut short, until the pipelines'
 * signal aborts. No failure stops it. With `once`, the first failure is thrown when all pipelines are done.
 */
export async function watch(pipelines: readonly Pipeline[], { once, wake }: WatchOptions = {}): Promise<WatchResult> {
  const watchers = pipelines.map((pipeline) => new Watcher(pipeline, pipelines.length > 1));
  const rounds = await Promise.all(watchers.map((watcher) => (once ? watcher.round() : watcher.keepWatching(wake))));
  const polls = rounds.map(({ poll }) => poll);
  const build = polls.length === 1 ? polls[0]?.build : undefined;
  const result = { changed: polls.some(({ changed }) => changed), build, pipelines: polls };
  const [first, ...others] = once ? rounds.flatMap(({ errors }) => errors) : [];
  if (!first) return result;
  for (const { message } of others) pipelines[0]?.emit({ type: 'warning', message });
  throw first.withResult(result);
}

interface Round {
  poll: PollResult;
  errors: ShiplaneError[];
  /** Whether a remote or the store could not be reached. */
  down: boolean;
}

class Watcher {
  readonly #pipeline: Pipeline;
  readonly #name: string;
  /** Builds that stopped for a reason that the ledger does not hold, such as a conflict on a feed. */
  readonly #givenUp = new Set<number>();
  #warnings = { before: new Set<string>(), now: new Set<string>() };

  constructor(pipeline: Pipeline, oneOfSeveral: boolean) {
    const { product, line } = pipeline.config;
    this.#name = oneOfSeveral ? `${product} (${line})` : product;
    this.#pipeline = {
      ...pipeline,
      emit: (event) => {
        // A warning that the last poll gave too is no news.
        if (event.type === 'warning') this.#warnings.now.add(event.message);
        if (event.type !== 'warning' || !this.#warnings.before.has(event.message)) pipeline.emit(event);
      },
    };
  }

  async keepWatching(wake: EventTarget | undefined): Promise<Round> {
    const { config, emit, signal } = this.#pipeline;
    const { interval } = config.source;
    const alarm = new Alarm(signal, wake);
    emit({ type: 'note', message: `Watching ${this.#name} every ${formatDuration(interval)}` });
    for (let failures = 0; ; ) {
      const round = await this.round();
      if (signal.aborted) return round;
      for (const { message, hint } of round.errors) emit({ type: 'warning', message: `${message}\n  ${hint}` });
      if (failures > 0 && !round.down) emit({ type: 'note', message: `${this.#name} can be polled again` });
      failures = round.down ? failures + 1 : 0;
      const pause = backOff(interval, failures);
      if (round.down) emit({ type: 'waiting', message: `to poll ${this.#name} again in ${formatDuration(pause)}` });
      await alarm.sleep(pause);
      if (signal.aborted) return round;
    }
  }

  async round(): Promise<Round> {
    const pipeline = this.#pipeline;
    const { product, line } = pipeline.config;
    this.#warnings = { before: this.#warnings.now, now: new Set() };
    const round: Round = { poll: { product, line, changed: false, ran: [] }, errors: [], down: false };
    const failedToPoll = (thrown: unknown): undefined => {
      const error = explain(thrown);
      if (!round.errors.some(({ message }) => message === error.message)) round.errors.push(error);
      round.down ||= error.exitCode === EXIT.unfinished;
      return undefined;
    };
    const scraped = await scrape(pipeline).catch(failedToPoll);
    if (scraped) Object.assign(round.poll, { changed: scraped.changed, build: scraped.build });
    // A build whose source is stored needs no remote, so it goes on even when the poll failed.
    for (const build of (await unfinishedBuilds(pipeline).catch(failedToPoll)) ?? []) {
      if (!pipeline.signal.aborted && !this.#givenUp.has(build.number)) await this.#run(build, round);
    }
    return round;
  }

  async #run(build: Build, { poll, errors }: Round): Promise<void> {
    const pipeline = this.#pipeline;
    try {
      poll.ran.push(await run(pipeline, { build: build.number }));
      pipeline.emit({ type: 'note', message: `${buildId(build)} has passed every automatic stage` });
    } catch (thrown) {
      const error = explain(thrown);
      errors.push(error);
      if (error.exitCode !== EXIT.unfinished) this.#givenUp.add(build.number);
      const state = await loadState(pipeline, build).catch(() => undefined);
      if (state) poll.ran.push(statusOf(state, pipeline.config));
    }
  }
}

/** The pause doubles with each poll that fails, up to half an hour. */
export function backOff(interval: number, failures: number): number {
  return Math.max(interval, Math.min(interval * 2 ** Math.min(failures, 30), LONGEST_BACK_OFF));
}

/** The builds since the line's last complete one that nothing has stopped and nobody is running, oldest first. */
async function unfinishedBuilds(pipeline: Pipeline): Promise<Build[]> {
  const found: Build[] = [];
  let build = await latestBuild(pipeline.store, pipeline.config);
  for (let seen = 0; build && seen < LOOK_BACK; seen++) {
    const state = await loadState(pipeline, build);
    const left = PIPELINE.filter((link) => !isDone(state, link));
    if (left.length > 0 && isWaiting(state)) found.unshift(build);
    // Finishing a build from before one that reached qe would move the feeds' tags backwards.
    if (state.feeds.has('qe')) break;
    build = await buildBefore(pipeline.store, build);
  }
  return found;
}

function isWaiting({ build, stages, source, feeds, pruned, rejection }: BuildState): boolean {
  const stopped = pruned || rejection || [...feeds.values()].some(({ rollback }) => rollback);
  // The poll finishes a scrape, and only the same command can finish an import.
  const begun = build.origin === 'import' ? stages.build === 'passed' : source !== undefined;
  return begun && !stopped && !Object.values(stages).some((status) => status === 'failed' || status === 'running');
}

/** A sleep that a stop or a `wake` event cuts short. An event that comes between two sleeps cuts the next one short. */
class Alarm {
  #rung = false;
  #ring: (() => void) | undefined;

  constructor(signal: AbortSignal, wake: EventTarget | undefined) {
    const ring = (): void => {
      this.#rung = true;
      this.#ring?.();
    };
    signal.addEventListener('abort', ring, { once: true });
    wake?.addEventListener('wake', ring, { signal });
  }

  async sleep(ms: number): Promise<void> {
    let timer: NodeJS.Timeout | undefined;
    if (!this.#rung) {
      await new Promise<void>((resolve) => {
        this.#ring = resolve;
        timer = setTimeout(resolve, ms);
      });
    }
    clearTimeout(timer);
    this.#rung = false;
  }
}
