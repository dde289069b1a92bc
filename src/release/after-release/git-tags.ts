import { toShiplaneError } from '../../core/errors.js';
import { mapParallel } from '../../core/parallel.js';
import { listFirst, quoteShellWord } from '../../core/text.js';
import type { Pipeline } from '../../engine/context.js';
import { buildId } from '../../ledger/builds.js';
import { isPublished, loadRecordedState } from '../../ledger/state.js';
import { GitError, ignoreGitFailure, runGit } from '../../source/git/git.js';
import { withMirror } from '../../source/git/mirror.js';
import { unknownRevisionError } from '../../source/git/poll.js';
import type { Remotes } from '../../source/git/remotes.js';
import { readPinnedSource } from '../../source/pinned-source.js';
import { openRemotes, withRemoteLabel } from '../../source/read-source.js';
import type { AfterReleaseAction, GitTag } from './action.js';
import { planTags, type TaggedProject } from './plan-tags.js';

/** The tags that one project's commit should have. */
interface ProjectTags {
  project: TaggedProject;
  tags: string[];
  /** The command that tries them again, and publishes nothing more. */
  retry: string;
}

/** Pushes `versions.tag` with the git credentials of whoever promotes to public. The remotes are the only record. */
export const gitTagsAction: AfterReleaseAction<ProjectTags> = {
  failure: 'The release is out, but its git tags were not pushed',
  isEnabled: ({ config }, { promotedTo }) => promotedTo === 'public' && config.versions?.tag !== undefined,

  async listTasks(pipeline, build) {
    const pinned = await readPinnedSource(pipeline.store, build);
    const state = await loadRecordedState(pipeline, build);
    const planned = planTags(pipeline, state, 'public', pinned?.projects ?? []);
    if (!pinned && planned.length > 0)
      pipeline.emit({ type: 'warning', message: `${buildId(build)} was imported, so there is no commit to tag` });
    const only = isPublished(state, 'public')
      ? []
      : planned.flatMap((tag) => (tag.package ? ['--package', tag.package] : []));
    const retry = ['shiplane', 'promote', String(build.number), '--to', 'public', ...only]
      .map(quoteShellWord)
      .join(' ');
    const tagged = planned.flatMap(({ projects }) => projects);
    return (pinned?.projects ?? []).flatMap(({ path }) => {
      const project = tagged.find((candidate) => candidate.path === path);
      if (!project) return [];
      const tags = planned.filter(({ projects }) => projects.includes(project)).map(({ tag }) => tag);
      return { project, tags: [...new Set(tags)], retry };
    });
  },

  async perform(pipeline, _build, tasks) {
    if (tasks.length === 0) return { gitTags: [] };
    const remotes = await openRemotes(pipeline, pipeline.config);
    const results = await mapParallel(tasks, 8, (task) => tagProject(pipeline, remotes, task));
    return { gitTags: results.flat() };
  },
};

async function tagProject(
  { emit, signal }: Pipeline,
  remotes: Remotes,
  { project, tags, retry }: ProjectTags,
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
    const message = `The release is out, but ${name} did not get the tag ${listFirst(failed, 3)}: ${reason}. To finish, run \`${retry}\` again where git may push, or in a clone: ${byHand}`;
    emit({ type: 'warning', message });
  }
  return results;
}

/** Never forced, so git itself refuses to move a tag. */
async function push(remotes: Remotes, project: TaggedProject, tags: string[], inCheckout?: string[]): Promise<void> {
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
