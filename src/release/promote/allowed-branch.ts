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
import { SSH_CONCURRENCY } from '../../source/git/poll.js';
import { Remotes } from '../../source/git/remotes.js';
import { openRemotes, readSource, withRemoteLabel } from '../../source/read-source.js';
import { type CommittedProject, readFeedProjects } from './build-commits.js';

/** It fails shut: a history that cannot be read is not a pass. */
export async function checkAllowedBranch(pipeline: Pipeline, build: Build, feed: FeedConfig): Promise<Requirement[]> {
  const { lines } = feed;
  if (!lines) return [];
  const recorded = checkRecordedBranch(build, feed);
  if (recorded) return [recorded];
  try {
    const remotes = await openRemotes(pipeline, pipeline.config);
    const projects = await listOwnProjects(pipeline, build, feed);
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
    const fetch = `git fetch${error.code === 'shallow-history' ? ' --unshallow' : ''} origin '+refs/heads/*:refs/remotes/origin/*'`;
    const isCheckout = !pipeline.config.source.repo && !pipeline.config.source.manifest;
    return [refuseBranch(pipeline.secrets.mask(detail), isCheckout ? fetch : error.hint)];
  }
}

/** A project that is pinned and has no package is taken to be a third party's, unless they are all like that. */
async function listOwnProjects(pipeline: Pipeline, build: Build, feed: FeedConfig): Promise<CommittedProject[]> {
  const { config } = pipeline;
  const imported = build.versions?.commit;
  if (imported) {
    const { projects } = await readSource(new Remotes(pipeline, config.source.timeout), config);
    return projects.length === 1 ? projects.map((project) => ({ ...project, commit: imported })) : [];
  }
  const projects = await readFeedProjects(pipeline, build, feed);
  const own = projects.filter(
    (project) =>
      !toScrapedProject(project).pinned || build.versions?.packages.some((pkg) => pkg.project === project.path),
  );
  return own.length > 0 ? own : projects;
}
