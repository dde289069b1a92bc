import { join } from 'node:path';
import { type Config, findNamed, namesOf } from '../../config/config.js';
import { badInput } from '../../errors.js';
import { withWorkFolder } from '../../folders.js';
import { type Trigger, triggerOf } from '../../github/pull-requests.js';
import { forValidation } from '../../github/validation-config.js';
import { createInvocation, type Invocation } from '../../invocation.js';
import { readSource } from '../../source/read-source.js';
import { Remotes } from '../../source/remotes.js';
import { openStore } from '../../store/open.js';
import { type Pipeline, type PipelineOptions, readConfig } from '../pipeline.js';
import type { StageOptions } from '../stage.js';
import { type Change, manifestRevision, resolveChanges, splitChange } from './changes.js';
import { readableEditions, withEditions } from './editions.js';
import { refuseForks } from './forks.js';
import { tryChanges } from './trial.js';
import type { Validation } from './verdict.js';

export interface ValidateOptions
  extends PipelineOptions,
    Pick<StageOptions, 'editions' | 'platforms' | 'concurrency' | 'failFast'> {
  /** Each is `PROJECT=REF`. In a job that a pull request started, that one is a change too. */
  changes?: string[];
  /** Leave out the editions that cannot be read, and report nothing to GitHub. */
  fork?: boolean;
  /** A folder for the log of every step. Default: a new temporary one, for those that failed. */
  logs?: string;
}

export type { Validation };

/**
 * Builds and unit-tests unmerged commits, on a store and feeds that are thrown away. It opens the pipeline file itself,
 * because it must not open the real store.
 */
export function validate(options: ValidateOptions = {}): Promise<Validation> {
  return validateAs(createInvocation(options), options);
}

export async function validateAs(invocation: Invocation, options: ValidateOptions): Promise<Validation> {
  const asked = (options.changes ?? []).map(splitChange);
  const trigger = await triggerOf(invocation.env);
  if (asked.length === 0 && !trigger)
    throw badInput('bad-usage', 'There is no change to validate', 'Name one: --change PROJECT=REF');
  const settled = { ...options, fork: options.fork || trigger?.fromFork };
  return withWorkFolder(async (folder) => {
    const pipeline = await openThrowaway(invocation, settled, folder);
    const { editions, ...choice } = await choose(pipeline, settled, asked, trigger);
    return tryChanges({ ...pipeline, config: withEditions(pipeline.config, editions) }, choice, settled);
  });
}

async function openThrowaway(invocation: Invocation, options: ValidateOptions, folder: string): Promise<Pipeline> {
  const read = await readConfig(invocation, options.config, options.cwd, forValidation);
  const store = { kind: 'folder' as const, path: join(folder, 'store') };
  const config = { ...read, store, source: { ...read.source, startBuild: 1 } };
  for (const name of options.platforms ?? []) findNamed(config.platforms, 'platform', name);
  return {
    ...invocation,
    config,
    store: await openStore(store),
    emit(event) {
      // These would read as news of a real build, or of the real internal feed.
      if (event.type !== 'build-started' && !('feed' in event)) invocation.emit(event);
    },
  };
}

async function choose(
  pipeline: Pipeline,
  options: ValidateOptions,
  asked: [string, string][],
  trigger: Trigger | undefined,
): Promise<{ changes: Change[]; editions: Config['editions']; leftOut: string[] }> {
  const { config, emit } = pipeline;
  const named = options.editions?.map((name) => findNamed(config.editions, 'edition', name));
  const wanted = config.editions.filter((edition) => named?.includes(edition) ?? true);
  const remotes = new Remotes(pipeline, config.source.timeout);
  const source = { ...config.source, branch: manifestRevision(pipeline, asked, trigger) };
  const { projects } = await readSource(remotes, { ...config, source });
  const changes = resolveChanges(pipeline, projects, asked, trigger);
  if (!options.fork) await refuseForks(pipeline, remotes, changes, trigger);
  const editions = options.fork ? await readableEditions(remotes, wanted, projects) : wanted;
  const leftOut = namesOf(wanted.filter((edition) => !editions.includes(edition)));
  for (const name of leftOut)
    emit({ type: 'warning', message: `The edition ${name} cannot be read, so it is left out` });
  return { changes, editions, leftOut };
}
