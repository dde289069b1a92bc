import type { Project } from '../manifest/project.js';
import { isFullCommitId } from '../manifest/project.js';
import { mapParallel } from '../parallel.js';
import { withMirror } from './mirror.js';
import { Poll, unknownRevision } from './poll.js';
import { asOrigin } from './read-source.js';
import type { Remotes } from './remotes.js';

/** Each project with its commit now. Only an abbreviated commit is fetched, since nothing else can spell it out. */
export async function pinProjects(remotes: Remotes, projects: Project[]): Promise<(Project & { commit?: string })[]> {
  const questions = projects.map((project) => asOrigin({ ...project, url: remotes.withoutLogin(project.url) }));
  return mapParallel(await new Poll(remotes, questions).askAll(questions), 8, async ({ tip, ...project }) => {
    if (tip.kind === 'empty') return project;
    if (isFullCommitId(tip.id)) return { ...project, commit: tip.id };
    const wanted = { id: tip.id, ref: project.upstream };
    const commit = await withMirror(remotes, project, tip.id, (mirror) => mirror.obtain(wanted));
    if (!commit) throw unknownRevision(project);
    return { ...project, commit };
  });
}
