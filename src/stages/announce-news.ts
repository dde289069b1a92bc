import type { Octokit } from 'octokit';
import semver from 'semver';
import type { GitHubConfig } from '../config/sections/github.js';
import { badInput, failed } from '../errors.js';
import { buildCheck } from '../github/build-check.js';
import { type CheckOutcome, type Commit, showCheck } from '../github/checks.js';
import { disclosedPackages, isDisclosed, releaseNotes } from '../github/release-notes.js';
import { ensureRelease, ensureTag } from '../github/releases.js';
import { homeRepository, ownProjects, sameRepository } from '../github/repositories.js';
import { runUrl } from '../github/server.js';
import { readBuild } from '../ledger/builds.js';
import type { FactOf } from '../ledger/facts.js';
import { lastReleaseBefore } from '../ledger/releases.js';
import { type BuildState, isPublished } from '../ledger/state.js';
import { statusOf } from '../report/status.js';
import { compareProjects } from '../source/history.js';
import { type PinnedProject, readPins } from '../source/pins.js';
import { Remotes } from '../source/remotes.js';
import type { Pipeline } from './pipeline.js';

/** One thing that GitHub should show of a build. */
export interface News {
  kind: 'check' | 'tag' | 'release';
  repository: string;
  /** The check's name, or the tag. */
  name: string;
  commit?: string;
  /** `earlier` is what became of the news before this. */
  tell(octokit: Octokit, earlier: readonly (Omit<News, 'tell'> & { outcome: string })[]): Promise<CheckOutcome>;
}

interface Subject {
  pipeline: Pipeline;
  github: GitHubConfig;
  state: BuildState;
  projects: PinnedProject[];
  own: (PinnedProject & Commit)[];
}

/** All that follows from a build's ledger. An imported build names no commits, so it has none. */
export async function newsOf(pipeline: Pipeline, github: GitHubConfig, state: BuildState): Promise<News[]> {
  const { store, config, env, emit } = pipeline;
  const projects = (await readPins(store, state.build))?.projects;
  if (!projects) return [];
  const commits = projects.flatMap(({ commit, ...rest }) => (commit ? { ...rest, commit, pinned: !rest.ref } : []));
  const own = ownProjects(commits, config, env);
  for (const word of Object.keys(github.projects ?? {})) {
    if (!projects.some(({ name, path }) => word === name || word === path))
      emit({ type: 'warning', message: `github.projects names "${word}", which is no project of this build` });
  }

  const subject = { pipeline, github, state, projects, own };
  const releases = github.release.feeds.flatMap((feed) => (isPublished(state, feed) && state.feeds.get(feed)) || []);
  return [...(await checkNews(subject)), ...releases.flatMap(({ release }) => releaseNews(subject, release))];
}

async function checkNews({ pipeline, github: { checks }, state, own }: Subject): Promise<News[]> {
  if (checks === 'none') return [];
  const { store, config, env } = pipeline;
  const before = state.build.previous && (await readBuild(store, config.product, state.build.previous));
  const earlier = new Map((before ? await readPins(store, before) : undefined)?.projects.map((one) => [one.path, one]));
  const changed = own.filter(({ path, commit }) => earlier.get(path)?.commit !== commit);
  const check = buildCheck(await statusOf(pipeline, state), runUrl(env));
  // A build that none of our commits started, such as a forced one, is the latest word on them all.
  return (changed.length > 0 ? changed : own).map(({ repository, commit }) => ({
    kind: 'check',
    repository,
    commit,
    name: check.name,
    tell: (octokit) => showCheck(octokit, checks, { repository, commit }, check),
  }));
}

function releaseNews(subject: Subject, release: FactOf<'release'>): News[] {
  const { product } = subject.state.build;
  const { version } = release;
  const tag = subject.github.release.tag.replaceAll('{version}', version).replaceAll('{product}', product);
  const tags = subject.own.map(
    ({ repository, commit }): News => ({
      kind: 'tag',
      repository,
      commit,
      name: tag,
      tell: (octokit) => ensureTag(octokit, { repository, commit }, tag),
    }),
  );
  const repository = releaseRepository(subject);
  const tell: News['tell'] = async (octokit, earlier) => {
    if (!repository)
      throw badInput('no-repository', `The Release ${tag} has no repository to go to`, 'Set github.repository.');
    // GitHub would make the missing tag itself, on the tip of the default branch.
    const untagged = earlier.some(
      (one) => one.name === tag && one.outcome === 'failed' && sameRepository(one.repository, repository),
    );
    if (untagged) throw failed('untagged', `the Release in ${repository} waits for its tag`, 'Mend the tag first.');
    const [name, prerelease] = [`${product} ${version}`, semver.prerelease(version) !== null];
    return ensureRelease(octokit, { repository, tag, name, prerelease, notes: () => notesOf(subject, release) });
  };
  return [...tags, { kind: 'release', repository: repository ?? '', name: tag, tell }];
}

function releaseRepository({ pipeline: { config, env }, github, state, own }: Subject): string | undefined {
  const [only, ...others] = own.filter((project) => isDisclosed(project, state.plan.editions, github));
  return github.release.repository ?? homeRepository(config, env) ?? (others[0] ? undefined : only?.repository);
}

async function notesOf({ pipeline, github, state, projects }: Subject, release: FactOf<'release'>): Promise<string> {
  const { feed, version } = release;
  const open = disclosedPackages(state, projects, github);
  const packages = release.packages.map(({ name }) => name).filter((name) => open.has(name));
  const last = await lastReleaseBefore(pipeline, feed, version);
  if (!last) return releaseNotes({ version, packages });

  // A project that has only now become open counts as added, so its closed past stays unlisted.
  const disclosed = (all: PinnedProject[], { plan }: BuildState): PinnedProject[] =>
    all.filter((project) => isDisclosed(project, plan.editions, github));
  const before = disclosed((await readPins(pipeline.store, last.build))?.projects ?? [], last);
  const remotes = new Remotes(pipeline, pipeline.config.source.timeout);
  const changes = await compareProjects(remotes, before, disclosed(projects, state));
  // A Release is written once. If commits are missing only because a remote cannot be read now, it had better wait.
  for (const { status, name, url } of changes) if (status === 'moved') await remotes.listRefs({ label: name, url });
  return releaseNotes({ version, packages, since: { version: last.feeds.get(feed)?.release.version ?? '', changes } });
}
