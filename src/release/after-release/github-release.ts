import semver from 'semver';
import { badInput, failed } from '../../core/errors.js';
import { ensureRelease, ensureTag } from '../../github/releases.js';
import { getPipelineRepository, isSameRepository } from '../../github/repositories.js';
import { buildId } from '../../ledger/builds.js';
import type { FeedRelease } from '../../ledger/release.js';
import { loadBuildState } from '../../ledger/state.js';
import {
  applyGitHubUpdates,
  type GitHubContext,
  type GitHubUpdate,
  planCommitChecks,
  readGitHubContext,
} from '../../reports/github.js';
import { Remotes } from '../../source/git/remotes.js';
import { getAudience } from '../../versions/notes/collect-notes.js';
import { getReleaseNotes, isDisclosed, listDisclosedPackages } from '../../versions/notes/release-notes.js';
import { formatPackageNotes, formatReleaseNotes, type ReleaseNotes } from '../../views/release-notes.js';
import type { AfterReleaseAction } from './action.js';
import { planTags } from './plan-tags.js';

/** Makes each GitHub Release, with its tags. The commit checks go in the same pass, so an outage is met only once. */
export const githubReleaseAction: AfterReleaseAction<GitHubUpdate> = {
  failure: 'GitHub was not updated',

  isEnabled({ config: { github, notify }, env, skipGitHub }, { isAnnounce }) {
    if (!github || skipGitHub) return false;
    // A job that runs the product's code is given no token, and a later one reports for it.
    const lacksToken = Boolean(env.GITHUB_ACTIONS) && env[github.tokenEnv] === undefined;
    // An `announce` that has nothing else to do says that the token is missing.
    return !lacksToken || (isAnnounce === true && !notify);
  },

  lease: (build) => ({ name: `github/${build.number}`, what: `the update of GitHub for ${buildId(build)}` }),

  async listTasks(pipeline, build) {
    const { github } = pipeline.config;
    const state = await loadBuildState(pipeline, build);
    const context = github && (await readGitHubContext(pipeline, github, state));
    if (!context) return [];
    const releases = github.release.feeds.flatMap((feed) => state.feeds.get(feed)?.release ?? []);
    return [
      ...(await planCommitChecks(context)),
      ...releases.flatMap((release) => planReleaseUpdates(context, release)),
    ];
  },

  async perform(pipeline, build, updates) {
    const { github } = pipeline.config;
    return github && updates.length > 0
      ? { announced: await applyGitHubUpdates(pipeline, github, build, updates) }
      : {};
  },
};

function planReleaseUpdates(context: GitHubContext, release: FeedRelease): GitHubUpdate[] {
  const { pipeline, github, state, own } = context;
  const { build } = state;
  const disclosed = listDisclosedPackages(pipeline, state, context.projects, github.release.editions);
  let notes: Promise<ReleaseNotes> | undefined;

  return planTags(pipeline, state, release.feed, context.projects).flatMap((planned) => {
    const { tag, version, package: name, project, projects } = planned;
    const tagged = own.filter(({ path }) => projects.some((target) => target.path === path));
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
      github.release.repository ??
      (project ? tagged[0]?.repository : undefined) ??
      chooseReleaseRepository(context, project ? own : tagged);
    const write: GitHubUpdate['write'] = async (octokit, earlier) => {
      if (!repository)
        throw badInput('no-repository', `The Release ${tag} has no repository to go to`, 'Set github.repository.');
      // GitHub would make the missing tag itself, on the tip of the default branch.
      const untagged = earlier.some(
        (update) =>
          update.name === tag && update.outcome === 'failed' && isSameRepository(update.repository, repository),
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

function chooseReleaseRepository(
  { pipeline, github, state }: GitHubContext,
  candidates: GitHubContext['own'],
): string | undefined {
  const [only, ...others] = candidates.filter((project) =>
    isDisclosed(getAudience(project, state), github.release.editions),
  );
  return getPipelineRepository(pipeline.config, pipeline.env) ?? (others[0] ? undefined : only?.repository);
}

async function readReleaseNotes(
  { pipeline, github, state, projects }: GitHubContext,
  release: FeedRelease,
): Promise<ReleaseNotes> {
  const notes = await getReleaseNotes(pipeline, state, github.release.editions, release);
  // A Release is written once. If commits are missing only because a remote cannot be read now, this throws and a rerun writes it.
  for (const { name, url } of projects) {
    if (notes.sections.some(({ project, unread }) => unread && project === name))
      await new Remotes(pipeline, pipeline.config.source.timeout).listRefs({ label: name, url });
  }
  const packages = notes.packages.filter(({ name }) => release.packages.some((pkg) => pkg.name === name));
  return pipeline.secrets.maskAll({ ...notes, packages });
}
