import type { GitHubConfig } from '../config/sections/github.js';
import { badInput, explain, ShiplaneError } from '../errors.js';
import { connect } from '../github/client.js';
import { type Build, buildId } from '../ledger/builds.js';
import { findBuild } from '../ledger/find-build.js';
import { withLease } from '../ledger/leases.js';
import { loadState } from '../ledger/state.js';
import { type News, newsOf } from './announce-news.js';
import type { BuildReference, Pipeline } from './pipeline.js';

export interface Announcement extends Omit<News, 'tell'> {
  outcome: 'written' | 'already-there' | 'failed';
}

export interface AnnounceResult {
  build: string;
  announced: Announcement[];
}

/** Brings GitHub up to date with a build's ledger. It writes only what GitHub does not show yet. */
export async function catchUp(pipeline: Pipeline, reference?: BuildReference): Promise<AnnounceResult> {
  const { store, config } = pipeline;
  if (!config.github)
    throw badInput('no-github', 'The pipeline file has no github section', 'Add one: `github: {}` is enough.');
  return tellAll(pipeline, config.github, await findBuild(store, config, reference));
}

/** The same as a build moves along, where the caller turns a failure into a warning. */
export async function announce(pipeline: Pipeline, build: Build): Promise<void> {
  const { config, env } = pipeline;
  // A job that runs the product's code is given no token, and a later one reports for it.
  if (!config.github || (env.GITHUB_ACTIONS && env[config.github.tokenEnv] === undefined)) return;
  await tellAll(pipeline, config.github, build).catch((thrown: unknown) => {
    const { exitCode, code, message, hint } = explain(thrown);
    throw new ShiplaneError(exitCode, code, `${message}. ${hint}`, hint);
  });
}

function tellAll(pipeline: Pipeline, github: GitHubConfig, build: Build): Promise<AnnounceResult> {
  // The ledger is read under the lease, so that older news cannot arrive after newer.
  const lease = { name: `github/${build.number}`, what: `the news of ${buildId(build)} on GitHub` };
  return withLease(pipeline, lease, async (signal) => {
    const leased = { ...pipeline, signal };
    const result: AnnounceResult = { build: buildId(build), announced: [] };
    const news = await newsOf(leased, github, await loadState(leased, build));
    if (news.length === 0) return result;

    const octokit = await connect(leased, github);
    const refusals: ShiplaneError[] = [];
    // One at a time, as GitHub asks. One repository that refuses must not keep the news from the others.
    for (const { tell, ...about } of news) {
      const outcome = await tell(octokit, result.announced).catch((thrown: unknown) => {
        const error = explain(thrown);
        if (signal.aborted || error.code === 'github-unavailable') throw error.withResult(result);
        refusals.push(error);
        return 'failed' as const;
      });
      result.announced.push({ ...about, outcome });
    }
    const [first] = refusals;
    if (!first) return result;
    const message = refusals.map((refusal) => refusal.message).join(';\n  ');
    throw new ShiplaneError(first.exitCode, first.code, message, first.hint).withResult(result);
  });
}
