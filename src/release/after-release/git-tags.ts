import { toShiplaneError } from '../../core/errors.js';
import { mapParallel } from '../../core/parallel.js';
import { listFirst, quoteShellWord } from '../../core/text.js';
import type { Pipeline } from '../../engine/context.js';
import { findGitHubRepository, selectOwnProjects } from '../../github/repositories.js';
import { type Build, buildId } from '../../ledger/builds.js';
import { listReleaseTags } from '../../ledger/release-tags.js';
import { isPublished, loadBuildState } from '../../ledger/state.js';
import { toScrapedProject } from '../../source/archive/contents.js';
import { GitError, ignoreGitFailure, runGit } from '../../source/git/git.js';
import { withMirror } from '../../source/git/mirror.js';
import { unknownRevisionError } from '../../source/git/poll.js';
import type { Remotes } from '../../source/git/remotes.js';
import { type PinnedProject, readPinnedSource } from '../../source/pinned-source.js';
import { openRemotes, withRemoteLabel } from '../../source/read-source.js';

export interface GitTag {
  tag: string;
  project: string;
  commit: string;
  /** `conflict`: the tag is on another commit, and stays there. */
  outcome: 'pushed' | 'already-there' | 'conflict' | 'failed';
}

type Project = PinnedProject & { commit: string };

/**
 * Pushes the tags that a build's release on public lacks. The remotes are the only record of them, so running it again
 * finishes the job. The release is out by now, so every failure is a warning.
 */
export async function pushReleaseTags(pipeline: Pipeline, build: Build, template: string): Promise<GitTag[]> {
  const { store, config, emit } = pipeline;
  const state = await loadBuildState(pipeline, build);
  const release = isPublished(state, 'public') ? state.feeds.get('public')?.release : undefined;
  if (!release?.url) return [];
  const pinned = await readPinnedSource(store, build);
  if (!pinned) {
    emit({ type: 'warning', message: `${buildId(build)} was imported, so there is no commit to tag` });
    return [];
  }
  const tags = listReleaseTags(template, state, release);
  const remotes = await openRemotes(pipeline, config);
  const projects = pinned.projects.flatMap(({ commit, ...rest }) => (commit ? { ...rest, commit } : []));
  // A repository that the manifest lists twice can have a tag on only one of its commits.
  const own = new Map(
    selectTaggedProjects(pipeline, build, projects)
      .toReversed()
      .map((one) => [one.url, one]),
  );
  const results = await mapParallel(projects, 8, (project) => {
    const wanted = tags.filter((one) =>
      one.project ? one.project === project.path : own.get(project.url) === project,
    );
    return wanted.length > 0
      ? tagProject(pipeline, remotes, build, project, [...new Set(wanted.map(({ tag }) => tag))])
      : Promise.resolve([]);
  });
  return results.flat();
}

/** A team follows the branches of its own projects and pins those of others, unless the `github` section knows better. */
function selectTaggedProjects({ config, env }: Pipeline, build: Build, projects: Project[]): Project[] {
  if (projects.length === 1) return projects;
  return projects.filter((project) => {
    const { pinned } = toScrapedProject(project);
    if (config.github && findGitHubRepository(project, config, env))
      return selectOwnProjects([{ ...project, pinned }], config, env).length > 0;
    return !pinned || build.versions?.packages.some((one) => one.project === project.path);
  });
}

async function tagProject(
  { emit, signal }: Pipeline,
  remotes: Remotes,
  build: Build,
  project: Project,
  tags: string[],
): Promise<GitTag[]> {
  const { name, url, commit } = project;
  // The user's own clone has the settings with which they reach its remote.
  const checkout = remotes.checkouts.get(url);
  const inCheckout = checkout === undefined ? undefined : ['-C', checkout];
  const readTags = async (): Promise<Map<string, string>> => remotes.listRefs(withRemoteLabel(project), [], inCheckout);
  let before: Map<string, string> | undefined;
  let after: Map<string, string> | undefined;
  let reason = 'the remote does not show it';
  try {
    before = after = await readTags();
    const missing = tags.filter((tag) => !before?.has(`refs/tags/${tag}`));
    if (missing.length > 0) {
      // Some tags may have gone through, or somebody else's may have, so the remote is asked even after a failure.
      await push(remotes, project, missing, inCheckout).catch((error: unknown) => {
        signal.throwIfAborted();
        reason = error instanceof GitError ? error.message : toShiplaneError(error).message;
      });
      after = await readTags();
    }
  } catch (error) {
    signal.throwIfAborted();
    reason = toShiplaneError(error).message;
  }
  const results = tags.map((tag): GitTag => {
    const [was, is] = [before?.get(`refs/tags/${tag}`), after?.get(`refs/tags/${tag}`)];
    const outcome = is === undefined ? 'failed' : is !== commit ? 'conflict' : was ? 'already-there' : 'pushed';
    if (is && outcome === 'conflict') {
      const message = `The tag ${tag} of ${name} is on ${is.slice(0, 7)}, and stays there. The release was built from ${commit.slice(0, 7)}`;
      emit({ type: 'warning', message });
    }
    return { tag, project: name, commit, outcome };
  });
  const failed = results.flatMap(({ tag, outcome }) => (outcome === 'failed' ? tag : []));
  if (failed.length > 0) {
    const byHand = ['git', 'push', url, ...failed.map((tag) => `${commit}:refs/tags/${tag}`)]
      .map(quoteShellWord)
      .join(' ');
    const message = `The release is out, but ${name} did not get the tag ${listFirst(failed, 3)}: ${reason}. To finish, run \`shiplane promote ${build.number} --to public\` again where git may push, or in a clone: ${byHand}`;
    emit({ type: 'warning', message });
  }
  return results;
}

/** Never forced, so git itself refuses to move a tag. */
async function push(remotes: Remotes, project: Project, tags: string[], inCheckout?: string[]): Promise<void> {
  const { url, commit, ref, upstream } = project;
  const flags = ['--progress', '--no-verify', '--no-follow-tags', '--recurse-submodules=no'];
  const args = ['push', ...flags, '--', url, ...tags.map((tag) => `${commit}:refs/tags/${tag}`)];
  const lookUp = [...(inCheckout ?? []), 'rev-parse', '--quiet', '--verify', `${commit}^{commit}`];
  if (inCheckout && (await runGit(remotes.invocation, lookUp, { settings: 'user' }).catch(ignoreGitFailure))) {
    await remotes.runGitWithLogin(url, [...inCheckout, ...args]);
    return;
  }
  const origin = withRemoteLabel(project);
  const folder = await withMirror(remotes, origin, commit, async (mirror) => {
    if (await mirror.ensureCommit({ id: commit, ref: ref ?? upstream })) return mirror.folder;
    throw unknownRevisionError({ ...origin, revision: commit });
  });
  await remotes.runGitWithLogin(url, ['--git-dir', folder, ...args]);
}
