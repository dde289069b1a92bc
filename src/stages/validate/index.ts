import { join } from 'node:path';
import { type Config, findNamed, namesOf } from '../../config/config.js';
import { findPipelineFile } from '../../config/find.js';
import { loadConfig } from '../../config/load.js';
import { badInput, explain } from '../../errors.js';
import { withWorkFolder } from '../../folders.js';
import { type Trigger, triggerOf } from '../../github/pull-requests.js';
import { repositoryOf } from '../../github/repositories.js';
import { forValidation } from '../../github/validation-config.js';
import { createInvocation, type Invocation } from '../../invocation.js';
import { type BuildState, combine } from '../../ledger/state.js';
import { type BuildStatus, statusOf } from '../../report/status.js';
import { readPins } from '../../source/pins.js';
import { readSource } from '../../source/read-source.js';
import { Remotes } from '../../source/remotes.js';
import { openStore } from '../../store/open.js';
import { findState, type Pipeline, type PipelineOptions } from '../pipeline.js';
import { run } from '../run.js';
import { scrape } from '../scrape/index.js';
import type { StageOptions } from '../stage.js';
import { type Change, refuseForks, resolveChanges, splitChange } from './changes.js';
import { readableEditions, withEditions } from './editions.js';
import { reporter } from './report.js';
import { explainValidation, saveLogs } from './verdict.js';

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

export interface Validation extends Pick<BuildStatus, 'stages' | 'steps'> {
  passed: boolean;
  changes: { project: string; revision: string; commit?: string }[];
  editions: string[];
  /** The editions that a fork cannot read. */
  leftOut: string[];
  logs: { step: string; file: string }[];
}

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
  const fork = options.fork || trigger?.fromFork;
  return withWorkFolder(async (folder) => {
    const pipeline = await openThrowaway(invocation, options, folder);
    const { changes, editions, leftOut } = await choose(pipeline, { ...options, fork }, asked, trigger);
    if (!fork) await refuseForks(pipeline, changes);
    return tryChanges({ ...pipeline, config: withEditions(pipeline.config, editions) }, changes, leftOut, {
      ...options,
      fork,
    });
  });
}

async function openThrowaway(invocation: Invocation, options: ValidateOptions, folder: string): Promise<Pipeline> {
  const { env, secrets, emit } = invocation;
  const read = await loadConfig(
    findPipelineFile(options.config, options.cwd ?? process.cwd(), env),
    env,
    forValidation,
  );
  const store = { kind: 'folder' as const, path: join(folder, 'store') };
  const config = { ...read, store, source: { ...read.source, startBuild: 1 } };
  if (config.github) secrets.add(env[config.github.tokenEnv]);
  for (const name of options.platforms ?? []) findNamed(config.platforms, 'platform', name);
  return {
    ...invocation,
    config,
    store: await openStore(store),
    emit(event) {
      // These would read as news of a real build, or of the real internal feed.
      if (event.type !== 'build-started' && !('feed' in event)) emit(event);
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
  const { projects } = await readSource(remotes, config);
  const changes = resolveChanges(pipeline, projects, asked, trigger);
  const editions = options.fork ? await readableEditions(remotes, wanted, projects) : wanted;
  const leftOut = namesOf(wanted.filter((edition) => !editions.includes(edition)));
  for (const name of leftOut)
    emit({ type: 'warning', message: `The edition ${name} cannot be read, so it is left out` });
  return { changes, editions, leftOut };
}

async function tryChanges(
  pipeline: Pipeline,
  changes: Change[],
  leftOut: string[],
  { fork, editions = [], platforms, concurrency, failFast, logs }: ValidateOptions,
): Promise<Validation> {
  const { store, config, env } = pipeline;
  // The stages would announce the throwaway build as a real one. The token's name stays, so commands do not get it.
  const quiet = {
    ...pipeline,
    config: { ...config, github: config.github && { ...config.github, checks: 'none' as const, projects: {} } },
  };
  const revisions = Object.fromEntries(changes.map(({ project, revision }) => [project.path, revision]));
  const { build } = await scrape(quiet, { changes: revisions });
  const pins = await readPins(store, (await findState(quiet, build)).build);
  const commitOf = ({ project }: Change): string | undefined =>
    pins?.projects.find(({ path }) => path === project.path)?.commit;
  const shown = changes.flatMap((change) => {
    const [repository, commit] = [repositoryOf(change.project, config, env), change.shownOn ?? commitOf(change)];
    return repository && commit && !fork ? { repository, commit } : [];
  });
  const report = reporter(pipeline, shown, [...editions, ...(platforms ?? [])]);

  await report();
  const error = await run(quiet, { build, until: 'unit', platforms, concurrency, failFast }).then(
    () => undefined,
    explain,
  );
  const state = await findState(quiet, build);
  const validation: Validation = {
    passed: !error,
    changes: changes.map((one) => ({ project: one.project.name, revision: one.revision, commit: commitOf(one) })),
    editions: namesOf(config.editions),
    leftOut,
    ...progressOf(state, config, platforms),
    logs: await saveLogs(store, state, logs),
  };
  await report({ validation, error });
  if (error) throw explainValidation(error, validation).withResult(validation);
  return validation;
}

/** The steps and stages of the chosen platforms alone. */
function progressOf(state: BuildState, config: Config, platforms?: string[]): Pick<Validation, 'stages' | 'steps'> {
  const steps = statusOf(state, config).steps.filter(
    ({ platform }) => !platform || (platforms?.includes(platform) ?? true),
  );
  const stages = steps.map(({ stage }) => [stage, combine(steps.filter((step) => step.stage === stage))]);
  return { stages: Object.fromEntries(stages), steps };
}
