import { EXIT, explain, type ShiplaneError } from '../../errors.js';
import { buildId } from '../../ledger/builds.js';
import { type BuildState, loadState } from '../../ledger/state.js';
import { type BuildStatus, statusOf } from '../../report/status.js';
import { formatDuration } from '../../text.js';
import type { Pipeline } from '../pipeline.js';
import { run } from '../run.js';
import { scrape } from '../scrape/index.js';
import { Alarm } from './alarm.js';
import { unfinishedBuilds } from './unfinished-builds.js';

const LONGEST_BACK_OFF = 30 * 60_000;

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

export interface Round {
  poll: PollResult;
  errors: ShiplaneError[];
  /** Whether a remote or the store could not be reached. */
  down: boolean;
}

/** Watches one pipeline. */
export class Watcher {
  readonly #pipeline: Pipeline;
  readonly #name: string;
  /**
   * Builds that stopped for a reason that the ledger does not hold, such as a shut gate or a conflict on a feed, and
   * how many facts each had before that try. One more, such as an approval, is worth another.
   */
  readonly #givenUp = new Map<number, number>();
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
      for (const { message, hint } of round.errors) emit({ type: 'warning', message: `${message}. ${hint}` });
      if (failures > 0 && !round.down) emit({ type: 'note', message: `${this.#name} can be polled again` });
      failures = round.down ? failures + 1 : 0;
      const pause = backOff(interval, failures);
      if (round.down) emit({ type: 'waiting', message: `Polling ${this.#name} again in ${formatDuration(pause)}` });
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
    for (const state of (await unfinishedBuilds(pipeline).catch(failedToPoll)) ?? []) {
      const hopeless = this.#givenUp.get(state.build.number) === state.facts.length;
      if (!hopeless && !pipeline.signal.aborted) await this.#run(state, round);
    }
    return round;
  }

  async #run({ build, facts }: BuildState, { poll, errors }: Round): Promise<void> {
    const pipeline = this.#pipeline;
    try {
      poll.ran.push(await run(pipeline, build.number));
      pipeline.emit({ type: 'note', message: `${buildId(build)} has passed every automatic stage` });
    } catch (thrown) {
      const error = explain(thrown);
      errors.push(error);
      if (error.exitCode !== EXIT.unfinished || error.code === 'platform-elsewhere')
        this.#givenUp.set(build.number, facts.length);
      const status = await loadState(pipeline, build)
        .then((state) => statusOf(pipeline, state))
        .catch(() => undefined);
      if (status) poll.ran.push(status);
    }
  }
}

/** The pause doubles with each poll that fails, up to half an hour. */
export function backOff(interval: number, failures: number): number {
  return Math.max(interval, Math.min(interval * 2 ** Math.min(failures, 30), LONGEST_BACK_OFF));
}
