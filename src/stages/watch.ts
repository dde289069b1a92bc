import { badInput } from '../errors.js';
import type { Pipeline } from './pipeline.js';
import { type PollResult, Watcher } from './watching/watcher.js';

export type { PollResult };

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
  pipelines: PollResult[];
}

/**
 * Polls each pipeline at its interval, and runs each new build and each one that was cut short, until the pipelines'
 * signal aborts. No failure stops it. With `once`, the first failure is thrown when all pipelines are done.
 */
export async function watch(pipelines: readonly Pipeline[], { once, wake }: WatchOptions = {}): Promise<WatchResult> {
  refuseRivals(pipelines);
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

/** Two pipelines on one line would each take the other's build for a change, and build for ever. */
function refuseRivals(pipelines: readonly Pipeline[]): void {
  const files = new Map<string, string>();
  for (const { config, store } of pipelines) {
    const line = [store.locate(config.product), config.line].join('\0');
    const rival = files.get(line);
    if (rival) {
      const message = `${rival} and ${config.file} both build ${config.product} on the line "${config.line}"`;
      throw badInput('same-line', message, 'Give each its own `line`.');
    }
    files.set(line, config.file);
  }
}
