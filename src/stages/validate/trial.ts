import { namesOf } from '../../config/config.js';
import { explain } from '../../errors.js';
import type { Commit } from '../../github/checks.js';
import { repositoryOf } from '../../github/repositories.js';
import { type BuildState, combine } from '../../ledger/state.js';
import { stepStatus } from '../../report/status.js';
import { readPins } from '../../source/pins.js';
import { findState, type Pipeline } from '../pipeline.js';
import { run } from '../run.js';
import { scrape } from '../scrape/index.js';
import type { Change } from './changes.js';
import type { ValidateOptions } from './index.js';
import { reporter } from './report.js';
import { explainValidation, saveLogs, type Validation } from './verdict.js';

type Scraped = Change & { commit?: string };

/** Runs the ordinary stages up to the unit tests, on a pipeline whose store and feeds are the throwaway ones. */
export async function tryChanges(
  pipeline: Pipeline,
  { changes, leftOut }: { changes: Change[]; leftOut: string[] },
  { fork, editions = [], platforms, concurrency, failFast, logs }: ValidateOptions,
): Promise<Validation> {
  const quiet = unannounced(pipeline);
  const scraped = await scrapeWith(quiet, changes);
  const report = reporter(pipeline, fork ? [] : commitsToTell(pipeline, scraped), [...editions, ...(platforms ?? [])]);
  await report();

  const stages = run(quiet, 'latest', { until: 'unit', platforms, concurrency, failFast });
  const error = await stages.then(() => undefined, explain);
  const state = await findState(quiet);
  const validation: Validation = {
    passed: !error,
    changes: scraped.map(({ project, revision, commit }) => ({ project: project.name, revision, commit })),
    editions: namesOf(pipeline.config.editions),
    leftOut,
    ...progressOf(state, platforms),
    logs: await saveLogs(pipeline.store, state, logs),
  };
  await report({ validation, error });
  if (error) throw explainValidation(error, validation).withResult(validation);
  return validation;
}

/** Keeps the stages from announcing this build as a real one. The section stays, so commands still lack its token. */
function unannounced(pipeline: Pipeline): Pipeline {
  const { config } = pipeline;
  return {
    ...pipeline,
    config: { ...config, github: config.github && { ...config.github, checks: 'none', projects: {} } },
  };
}

async function scrapeWith(pipeline: Pipeline, changes: Change[]): Promise<Scraped[]> {
  await scrape(pipeline, {
    changes: Object.fromEntries(changes.map(({ project, revision }) => [project.path, revision])),
  });
  const pins = await readPins(pipeline.store, (await findState(pipeline)).build);
  const commits = new Map(pins?.projects.map(({ path, commit }) => [path, commit]));
  return changes.map((change) => ({ ...change, commit: commits.get(change.project.path) }));
}

function commitsToTell({ config, env }: Pipeline, changes: Scraped[]): Commit[] {
  return changes.flatMap(({ project, commit: built, shownOn: commit = built }) => {
    const repository = repositoryOf(project, config, env);
    return repository && commit ? { repository, commit } : [];
  });
}

/** The steps and stages of the chosen platforms alone. */
function progressOf(state: BuildState, platforms?: string[]): Pick<Validation, 'stages' | 'steps'> {
  const steps = state.steps
    .map(stepStatus)
    .filter(({ platform }) => !platform || (platforms?.includes(platform) ?? true));
  const stages = steps.map(({ stage }) => [stage, combine(steps.filter((step) => step.stage === stage))]);
  return { stages: Object.fromEntries(stages), steps };
}
