// Writes to GitHub what it should show of a build, and plans the checks on its commits.
import type { Octokit } from 'octokit';
import type { GitHubConfig } from '../config/sections/github.js';
import { amendError, type ShiplaneError, toShiplaneError } from '../core/errors.js';
import type { Pipeline } from '../engine/context.js';
import { ensureCommitCheck, type RepositoryCommit, toCommitCheck, type WriteOutcome } from '../github/checks.js';
import { createOctokit } from '../github/client.js';
import { runUrl, selectOwnProjects } from '../github/repositories.js';
import { type Build, buildId, readBuild } from '../ledger/builds.js';
import type { BuildState } from '../ledger/state.js';
import { type PinnedProject, readPinnedSource } from '../source/pinned-source.js';
import { getBuildStatus } from '../views/build-status.js';

export interface Announcement {
  kind: 'check' | 'tag' | 'release';
  repository: string;
  /** The check's name, or the tag. */
  name: string;
  commit?: string;
  outcome: WriteOutcome | 'failed';
}

/** One thing that GitHub should show of a build. */
export interface GitHubUpdate extends Omit<Announcement, 'outcome'> {
  /** `earlier` has the outcomes of the updates before this one. */
  write(octokit: Octokit, earlier: readonly Announcement[]): Promise<WriteOutcome>;
}

export interface GitHubContext {
  pipeline: Pipeline;
  github: GitHubConfig;
  state: BuildState;
  projects: PinnedProject[];
  /** The team's own projects on GitHub. Nothing is written to any other. */
  own: (PinnedProject & RepositoryCommit)[];
}

/** `undefined` for an imported build, which names no commits. */
export async function readGitHubContext(
  pipeline: Pipeline,
  github: GitHubConfig,
  state: BuildState,
): Promise<GitHubContext | undefined> {
  const { store, config, env, emit } = pipeline;
  const projects = (await readPinnedSource(store, state.build))?.projects;
  if (!projects) return undefined;
  const commits = projects.flatMap(({ commit, ...rest }) => (commit ? { ...rest, commit, pinned: !rest.ref } : []));
  const own = selectOwnProjects(commits, config, env);
  for (const word of Object.keys(github.projects ?? {})) {
    if (!projects.some(({ name, path }) => word === name || word === path))
      emit({ type: 'warning', message: `github.projects names "${word}", which is no project of this build` });
  }
  return { pipeline, github, state, projects, own };
}

export async function planCommitChecks({ pipeline, github, state, own }: GitHubContext): Promise<GitHubUpdate[]> {
  const { checks } = github;
  if (checks === 'none') return [];
  const { store, config, env } = pipeline;
  const before = state.build.previous && (await readBuild(store, config.product, state.build.previous));
  const earlier = new Map(
    (before ? await readPinnedSource(store, before) : undefined)?.projects.map((project) => [project.path, project]),
  );
  const changed = own.filter(({ path, commit }) => earlier.get(path)?.commit !== commit);
  const check = toCommitCheck(await getBuildStatus(pipeline, state), runUrl(env));
  // A build with no new commit, such as a forced one, puts its check on every project's commit.
  return (changed.length > 0 ? changed : own).map(({ repository, commit }) => ({
    kind: 'check',
    repository,
    commit,
    name: check.name,
    write: (octokit) => ensureCommitCheck(octokit, checks, { repository, commit }, check),
  }));
}

/** One at a time, as GitHub asks. An error in one repository does not stop the updates to the others. */
export async function applyGitHubUpdates(
  pipeline: Pipeline,
  github: GitHubConfig,
  build: Build,
  updates: GitHubUpdate[],
): Promise<Announcement[]> {
  const announced: Announcement[] = [];
  const result = { build: buildId(build), announced };
  const octokit = await createOctokit(pipeline, github);
  const errors: ShiplaneError[] = [];
  for (const { write, ...about } of updates) {
    const outcome = await write(octokit, announced).catch((thrown: unknown) => {
      const error = toShiplaneError(thrown);
      if (pipeline.signal.aborted || error.code === 'github-unavailable') throw error.withResult(result);
      errors.push(error);
      return 'failed' as const;
    });
    announced.push({ ...about, outcome });
  }
  const [first] = errors;
  if (!first) return announced;
  const message = errors.map((error) => error.message).join(';\n  ');
  throw amendError(first, { message }).withResult(result);
}
