// `feeds.NAME.lines`. For a build that recorded no branch, git says whether its commits are on one that is listed.
import type { FeedConfig } from '../../config/sections/feeds.js';
import { ShiplaneError } from '../../core/errors.js';
import { mapParallel } from '../../core/parallel.js';
import { listFirst, oneLine } from '../../core/text.js';
import type { Pipeline } from '../../engine/context.js';
import type { Build } from '../../ledger/builds.js';
import { ALLOWED_BRANCH, checkRecordedBranch, describeLines, refuseBranch } from '../../ledger/feed-lines.js';
import type { Requirement } from '../../ledger/gates.js';
import { toScrapedProject } from '../../source/archive/contents.js';
import { findBranchWith } from '../../source/changes/ancestry.js';
import { isShallowClone } from '../../source/git/checkout.js';
import { SSH_CONCURRENCY } from '../../source/git/poll.js';
import type { Remotes } from '../../source/git/remotes.js';
import { openRemotes, readSource, withRemoteLabel } from '../../source/read-source.js';
import { type CommittedProject, readFeedProjects } from './build-commits.js';

/** It fails shut: a history that cannot be read is not a pass. */
export async function checkAllowedBranch(pipeline: Pipeline, build: Build, feed: FeedConfig): Promise<Requirement[]> {
  const { lines } = feed;
  if (!lines) return [];
  const recorded = checkRecordedBranch(build, feed);
  if (recorded) return [recorded];
  const remotes = await openRemotes(pipeline, pipeline.config);
  try {
    const projects = await listOwnProjects(pipeline, remotes, build, feed);
    const branches = await mapParallel(projects, SSH_CONCURRENCY, (project) =>
      findBranchWith(remotes, withRemoteLabel(project), project.commit, lines),
    );
    const stray = projects.find((_, index) => branches[index] === undefined);
    if (!stray && projects.length > 0) {
      const detail = oneLine(`it is on ${listFirst([...new Set(branches.map(String))], 3)}`);
      return [{ name: ALLOWED_BRANCH, met: true, detail }];
    }
    const what = stray ? `the commit ${stray.commit.slice(0, 7)} of ${stray.name}` : 'it';
    const next = 'merge it into such a branch, and push that; then run this command again';
    return [refuseBranch(`${what} is on no branch of ${describeLines(feed)}`, next)];
  } catch (error) {
    pipeline.signal.throwIfAborted();
    if (!(error instanceof ShiplaneError)) throw error;
    const detail = `it recorded no branch, and git cannot tell if it is on one of ${describeLines(feed)}: ${error.message}`;
    const [checkout] = remotes.checkouts.values();
    const flag = checkout && (await isShallowClone(pipeline, checkout)) ? ' --unshallow' : '';
    const next = checkout ? `git fetch${flag} origin '+refs/heads/*:refs/remotes/origin/*'` : error.hint;
    return [refuseBranch(pipeline.secrets.mask(detail), next)];
  }
}

/** A project that is pinned and has no package is taken to be a third party's, unless they are all like that. */
async function listOwnProjects(
  pipeline: Pipeline,
  remotes: Remotes,
  build: Build,
  feed: FeedConfig,
): Promise<CommittedProject[]> {
  const projects = await readFeedProjects(pipeline, build, feed);
  // This machine's checkout may know its remote by another URL than the one that made the build did.
  const isCheckout = remotes.checkouts.size > 0 && projects.length === 1;
  const commit = isCheckout ? projects[0]?.commit : build.versions?.commit;
  if (commit) {
    const { projects: present } = await readSource(remotes, pipeline.config);
    return present.length === 1 ? present.map((project) => ({ ...project, commit })) : [];
  }
  const own = projects.filter(
    (project) =>
      !toScrapedProject(project).pinned || build.versions?.packages.some((pkg) => pkg.project === project.path),
  );
  return own.length > 0 ? own : projects;
}
