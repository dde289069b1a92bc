import { orDefaults } from '../../config/sections/github.js';
import { badInput } from '../../errors.js';
import { refuseFork, type Trigger } from '../../github/pull-requests.js';
import { repositoryOf } from '../../github/repositories.js';
import { withMirror } from '../../source/mirror.js';
import { absoluteUrl } from '../../source/open-manifest.js';
import type { Origin, Remotes } from '../../source/remotes.js';
import type { Pipeline } from '../pipeline.js';
import type { Change } from './changes.js';

/** A job of Actions may hold secrets, so it takes no fork's code: by a pull request's number, or by a commit's id. */
export async function refuseForks(
  pipeline: Pipeline,
  remotes: Remotes,
  changes: Change[],
  trigger: Trigger | undefined,
): Promise<void> {
  const { config, env } = pipeline;
  if (!env.GITHUB_ACTIONS) return;
  for (const { project, pull, revision } of changes) {
    const repository = repositoryOf(project, config, env);
    if (pull !== undefined) {
      if (!repository) {
        const message = `Shiplane cannot ask GitHub whether #${pull} of ${project.name} comes from a fork`;
        throw badInput('fork-refused', message, 'Name its branch instead, or give its repository in github.projects.');
      }
      await refuseFork(pipeline, orDefaults(config.github), repository, pull);
    } else if (repository && /^[0-9a-f]{4,}$/i.test(revision) && ![trigger?.merged, trigger?.head].includes(revision)) {
      const url = remotes.withoutLogin(absoluteUrl(project.url, config.folder));
      if (await isOwnCommit(remotes, { label: `the project ${project.name}`, url }, revision)) continue;
      const message = `${revision} is on no branch or tag of ${repository}, so it may be a fork's, and this job may hold secrets`;
      throw badInput('fork-refused', message, 'Review it, and push it to a branch.');
    }
  }
}

/** GitHub serves the commits of every fork under the repository's own address. Only a member can put one on a branch. */
async function isOwnCommit(remotes: Remotes, origin: Origin, id: string): Promise<boolean> {
  if ([...(await remotes.listRefs(origin)).values()].includes(id)) return true;
  return withMirror(remotes, origin, id, async (mirror) => {
    const folders = ['refs/heads', 'refs/tags'];
    const refspecs = folders.map((folder) => `+${folder}/*:${folder}/*`);
    await mirror.fetch(origin.url, refspecs, ['--prune']);
    const commit = await mirror.find(id);
    return Boolean(commit && (await mirror.run(['for-each-ref', '--count=1', '--contains', commit, ...folders])));
  });
}
