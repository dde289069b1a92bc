import type { Octokit } from 'octokit';
import semver from 'semver';
import type { GitHubConfig } from '../../config/sections/github.js';
import { amendError, badInput, failed, type ShiplaneError, toShiplaneError } from '../../core/errors.js';
import type { BuildReference, Pipeline } from '../../engine/context.js';
import { ensureCommitCheck, type RepositoryCommit, toCommitCheck, type WriteOutcome } from '../../github/checks.js';
import { createOctokit } from '../../github/client.js';
import { ensureRelease, ensureTag } from '../../github/releases.js';
import { getPipelineRepository, isSameRepository, runUrl, selectOwnProjects } from '../../github/repositories.js';
import { isIndependent } from '../../ledger/build-versions.js';
import { type Build, buildId, readBuild } from '../../ledger/builds.js';
import { findBuild } from '../../ledger/find-build.js';
import { withLease } from '../../ledger/leases.js';
import type { FeedRelease } from '../../ledger/release.js';
import { listReleaseTags } from '../../ledger/release-tags.js';
import { type BuildState, isPublished, loadBuildState } from '../../ledger/state.js';
import { type SentNotification, sendNotifications } from '../../reports/notify.js';
import { Remotes } from '../../source/git/remotes.js';
import { type PinnedProject, readPinnedSource } from '../../source/pinned-source.js';
import { getAudience } from '../../versions/notes/collect-notes.js';
import { getReleaseNotes, isDisclosed, listDisclosedPackages } from '../../versions/notes/release-notes.js';
import { getBuildStatus } from '../../views/build-status.js';
import { formatPackageNotes, formatReleaseNotes, type ReleaseNotes } from '../../views/release-notes.js';

interface Announcement {
  kind: 'check' | 'tag' | 'release';
  repository: string;
  /** The check's name, or the tag. */
  name: string;
  commit?: string;
  outcome: WriteOutcome | 'failed';
}

/** One thing that GitHub should show of a build. */
interface GitHubUpdate extends Omit<Announcement, 'outcome'> {
  /** `earlier` has the outcomes of the updates before this one. */
  write(octokit: Octokit, earlier: readonly Announcement[]): Promise<WriteOutcome>;
}

export interface AnnounceResult {
  build: string;
  announced: Announcement[];
  /** With `notify`: what this call sent. */
  notified?: SentNotification[];
}

/** Brings GitHub and the webhooks up to date with a build's ledger. It sends only what they have not been told. */
export async function announce(pipeline: Pipeline, reference?: BuildReference): Promise<AnnounceResult> {
  const { store, config, env } = pipeline;
  if (!config.github && !config.notify) {
    const message = 'The pipeline file has no github section, and no notify';
    throw badInput('no-github', message, 'Add one: `github: {}` is enough.');
  }
  const build = await findBuild(store, config, reference);
  const notified = config.notify && (await sendNotifications(pipeline, build));
  if (!config.github || (notified && env.GITHUB_ACTIONS && env[config.github.tokenEnv] === undefined))
    return { build: buildId(build), announced: [], notified };
  return { ...(await applyGitHubUpdates(pipeline, config.github, build)), notified };
}

export function applyGitHubUpdates(pipeline: Pipeline, github: GitHubConfig, build: Build): Promise<AnnounceResult> {
  // The ledger is read under the lease, so that an older update cannot overwrite a newer one.
  const lease = { name: `github/${build.number}`, what: `the update of GitHub for ${buildId(build)}` };
  return withLease(pipeline, lease, async (signal) => {
    const leased = { ...pipeline, signal };
    const result: AnnounceResult = { build: buildId(build), announced: [] };
    const updates = await planGitHubUpdates(leased, github, await loadBuildState(leased, build));
    if (updates.length === 0) return result;

    const octokit = await createOctokit(leased, github);
    const errors: ShiplaneError[] = [];
    // One at a time, as GitHub asks. An error in one repository must not stop the updates to the others.
    for (const { write, ...about } of updates) {
      const outcome = await write(octokit, result.announced).catch((thrown: unknown) => {
        const error = toShiplaneError(thrown);
        if (signal.aborted || error.code === 'github-unavailable') throw error.withResult(result);
        errors.push(error);
        return 'failed' as const;
      });
      result.announced.push({ ...about, outcome });
    }
    const [first] = errors;
    if (!first) return result;
    const message = errors.map((error) => error.message).join(';\n  ');
    throw amendError(first, { message }).withResult(result);
  });
}

interface AnnounceContext {
  pipeline: Pipeline;
  github: GitHubConfig;
  state: BuildState;
  projects: PinnedProject[];
  own: (PinnedProject & RepositoryCommit)[];
}

/** The checks, tags and Releases that a build should have. An imported build names no commits, so it has none. */
async function planGitHubUpdates(pipeline: Pipeline, github: GitHubConfig, state: BuildState): Promise<GitHubUpdate[]> {
  const { store, config, env, emit } = pipeline;
  const projects = (await readPinnedSource(store, state.build))?.projects;
  if (!projects) return [];
  const commits = projects.flatMap(({ commit, ...rest }) => (commit ? { ...rest, commit, pinned: !rest.ref } : []));
  const own = selectOwnProjects(commits, config, env);
  for (const word of Object.keys(github.projects ?? {})) {
    if (!projects.some(({ name, path }) => word === name || word === path))
      emit({ type: 'warning', message: `github.projects names "${word}", which is no project of this build` });
  }

  const context = { pipeline, github, state, projects, own };
  const releases = github.release.feeds.flatMap((feed) => (isPublished(state, feed) && state.feeds.get(feed)) || []);
  return [
    ...(await planCheckUpdates(context)),
    ...releases.flatMap(({ release }) => planReleaseUpdates(context, release)),
  ];
}

async function planCheckUpdates({ pipeline, github, state, own }: AnnounceContext): Promise<GitHubUpdate[]> {
  const { checks } = github;
  if (checks === 'none') return [];
  const { store, config, env } = pipeline;
  const before = state.build.previous && (await readBuild(store, config.product, state.build.previous));
  const earlier = new Map(
    (before ? await readPinnedSource(store, before) : undefined)?.projects.map((one) => [one.path, one]),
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

function planReleaseUpdates(context: AnnounceContext, release: FeedRelease): GitHubUpdate[] {
  const { pipeline, github, state, own } = context;
  const { build } = state;
  const stated = pipeline.config.versions?.tag;
  // A release to an embedded feed is a trial.
  if ((stated || build.versions) && release.url === undefined) return [];
  const template = stated ?? (isIndependent(build) ? '{name}@{version}' : github.release.tag);
  const disclosed = listDisclosedPackages(pipeline, state, context.projects, github.release.editions);
  let notes: Promise<ReleaseNotes> | undefined;

  return listReleaseTags(template, state, release).flatMap(({ tag, version, package: name, project }) => {
    const tagged = own.filter(({ path }) => path === (project ?? path));
    const tags = tagged.map(
      ({ repository, commit }): GitHubUpdate => ({
        kind: 'tag',
        repository,
        commit,
        name: tag,
        write: (octokit) => ensureTag(octokit, { repository, commit }, tag),
      }),
    );
    if (name && !disclosed.includes(name)) return tags;
    const repository =
      github.release.repository ?? (project ? tagged[0]?.repository : undefined) ?? chooseReleaseRepository(context);
    const write: GitHubUpdate['write'] = async (octokit, earlier) => {
      if (!repository)
        throw badInput('no-repository', `The Release ${tag} has no repository to go to`, 'Set github.repository.');
      // GitHub would make the missing tag itself, on the tip of the default branch.
      const untagged = earlier.some(
        (one) => one.name === tag && one.outcome === 'failed' && isSameRepository(one.repository, repository),
      );
      if (untagged) throw failed('untagged', `the Release in ${repository} waits for its tag`, 'Fix the tag first.');
      return ensureRelease(octokit, {
        repository,
        tag,
        name: `${name ?? build.product} ${version}`,
        prerelease: semver.prerelease(version) !== null,
        notes: async () => {
          notes ??= readReleaseNotes(context, release);
          return name ? formatPackageNotes(await notes, name) : formatReleaseNotes(await notes);
        },
      });
    };
    return [...tags, { kind: 'release', repository: repository ?? '', name: tag, write }];
  });
}

function chooseReleaseRepository({ pipeline, github, state, own }: AnnounceContext): string | undefined {
  const [only, ...others] = own.filter((project) => isDisclosed(getAudience(project, state), github.release.editions));
  return getPipelineRepository(pipeline.config, pipeline.env) ?? (others[0] ? undefined : only?.repository);
}

async function readReleaseNotes(
  { pipeline, github, state, projects }: AnnounceContext,
  release: FeedRelease,
): Promise<ReleaseNotes> {
  const notes = await getReleaseNotes(pipeline, state, github.release.editions, release);
  // A Release is written once. If commits are missing only because a remote cannot be read now, this throws and a rerun writes it.
  for (const { name, url } of projects) {
    if (notes.sections.some(({ project, unread }) => unread && project === name))
      await new Remotes(pipeline, pipeline.config.source.timeout).listRefs({ label: name, url });
  }
  const packages = notes.packages.filter(({ name }) => release.packages.some((one) => one.name === name));
  return pipeline.secrets.maskAll({ ...notes, packages });
}
