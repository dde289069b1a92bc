import { setMaxListeners } from 'node:events';
import {
  type $Command,
  type S3Client,
  type ServiceInputTypes,
  type ServiceOutputTypes,
  UploadPartCommand,
} from '@aws-sdk/client-s3';
import { errnoOf, toShiplaneError } from '../../core/errors.js';
import { createClient, getS3Status, type S3Location } from './client.js';

/** In milliseconds. */
export interface Timeouts {
  /** How long a try may stay silent. */
  idle: number;
  /** How long a request may take after Ctrl-C, or after the bucket has stalled. */
  grace: number;
}

const DEFAULT_TIMEOUTS = { idle: 15_000, grace: 2000 };
const MAX_SILENT_TRIES = 3;
const STALLED = 'it stays silent';

/**
 * Sends requests, and decides how long to wait for them. A command that is failing or was interrupted still sends several,
 * to release its leases and keep its log. Those get only a short while each, so that their waits do not add up.
 */
export class S3Connection {
  readonly #client: S3Client;
  readonly #timeouts: Timeouts;
  readonly signal: AbortSignal;
  /** Ends the requests that are under way, and their downloads. */
  #inFlight = createController();
  #stalledUntil = 0;
  /** Runs from a silent try until the bucket next answers any request. */
  #stallTimer: NodeJS.Timeout | undefined;

  constructor(
    location: S3Location,
    env: NodeJS.ProcessEnv,
    signal: AbortSignal = new AbortController().signal,
    timeouts = DEFAULT_TIMEOUTS,
  ) {
    this.#client = createClient(location, env, timeouts.idle);
    this.#timeouts = timeouts;
    this.signal = signal;
    this.signal.addEventListener('abort', () => this.#hurry(), { once: true });
  }

  async send<Input extends ServiceInputTypes, Output extends ServiceOutputTypes>(
    command: $Command<Input, Output, S3Client['config'], ServiceInputTypes, ServiceOutputTypes>,
  ): Promise<Output> {
    const { idle, grace } = this.#timeouts;
    const started = performance.now();
    let silentTries = 0;
    const countSilence = (error: unknown): never => {
      // The SDK calls a connection that was reset a timeout too, and that error has a code.
      if (!(error instanceof Error) || error.name !== 'TimeoutError' || errnoOf(error)) throw error;
      // Counting is not enough: Node notices only after twice the timeout that a request's body is stuck.
      const left = Math.max(started + MAX_SILENT_TRIES * idle - performance.now(), idle);
      this.#stallTimer ??= setTimeout(() => this.#markStalled(), left).unref();
      if (++silentTries < MAX_SILENT_TRIES) throw error;
      this.#markStalled();
      // The SDK does not retry an error that it does not know.
      throw new Error(STALLED);
    };
    command.middlewareStack.add((next) => (args) => next(args).catch(countSilence), {
      step: 'finalizeRequest',
      priority: 'low',
    });

    const isHurried = this.signal.aborted || performance.now() < this.#stalledUntil;
    const limit = isHurried ? AbortSignal.timeout(grace) : this.#inFlight.signal;
    // Ctrl-C stops an upload in parts at once. Any other write is small, and is best left to end.
    const abortSignal =
      command instanceof UploadPartCommand ? AbortSignal.any([this.signal, this.#inFlight.signal]) : limit;
    const output = await this.#client.send(command, { abortSignal }).catch((error: unknown) => {
      if (getS3Status(error) > 0) this.#markAnswering();
      if (!abortSignal.aborted) throw error;
      throw this.signal.aborted ? toShiplaneError(this.signal.reason) : new Error(STALLED);
    });
    this.#markAnswering();
    return output;
  }

  #markAnswering(): void {
    clearTimeout(this.#stallTimer);
    [this.#stallTimer, this.#stalledUntil] = [undefined, 0];
  }

  /** It lasts only a while, so that a server or a watcher is patient again with a bucket that is merely slow. */
  #markStalled(): void {
    clearTimeout(this.#stallTimer);
    [this.#stallTimer, this.#stalledUntil] = [undefined, performance.now() + MAX_SILENT_TRIES * this.#timeouts.idle];
    this.#hurry();
  }

  #hurry(): void {
    const earlier = this.#inFlight;
    this.#inFlight = createController();
    setTimeout(() => earlier.abort(), this.#timeouts.grace).unref();
  }
}

/** Every request that is under way listens to it. */
function createController(): AbortController {
  const controller = new AbortController();
  setMaxListeners(0, controller.signal);
  return controller;
}
