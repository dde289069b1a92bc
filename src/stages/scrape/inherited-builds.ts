// A line called `HEAD` or `default.xml` may hold the builds of several branches. This finds those of one.

import semver from 'semver';
import { findRangeInName } from '../../config/branches.js';
import { isAutomaticFeed } from '../../config/stage.js';
import { ignoreDamaged } from '../../core/errors.js';
import { mapParallel } from '../../core/parallel.js';
import type { Pipeline } from '../../engine/context.js';
import { type Build, listBuildNumbers, readBuild } from '../../ledger/builds.js';
import { listReleasedBuilds } from '../../ledger/releases.js';
import { isShallowClone, listFirstParents } from '../../source/git/checkout.js';
import { Remotes } from '../../source/git/remotes.js';
import { absoluteUrl } from '../../source/open-manifest.js';
import { type PinnedSource, readPinnedSource } from '../../source/pinned-source.js';
import { getDeclaredVersion, readSource } from '../../source/read-source.js';

/** How many of the newest builds are looked at, and how many of each feed's highest releases. */
const MAX_SEARCHED = 50;

/** Whether a build with this source was made from the branch, if that can be told. It gets the oldest first. */
type Judge = (pinned: PinnedSource, build: Build) => boolean | undefined;

/** The builds of the former line, whose newest is `last`, that belong to the pipeline's branch. Oldest first. */
export async function findInheritedBuilds(pipeline: Pipeline, last: number): Promise<number[]> {
  const { store, config } = pipeline;
  const feeds = config.feeds.filter(({ name }) => !isAutomaticFeed(name));
  const [judge, ...lists] = await Promise.all([
    createJudge(pipeline),
    listBuildNumbers(store, config.product, MAX_SEARCHED, last + 1),
    ...feeds.map((feed) => listReleasedBuilds(pipeline, feed, MAX_SEARCHED)),
  ]);
  if (!judge) return [];
  const numbers = [...new Set(lists.flat())].sort((a, b) => a - b);
  const found = await mapParallel(numbers, 16, async (number) => {
    const build = await readBuild(store, config.product, number).catch(ignoreDamaged);
    if (!build || build.line !== config.formerLine) return [];
    const pinned = await readPinnedSource(store, build).catch(ignoreDamaged);
    return [{ build, pinned }];
  });
  const judged = found.flat().map(({ build, pinned }) => ({ build, isOwn: pinned && judge(pinned, build) }));
  return selectBuilds(judged, config.branch ?? '').map(({ number }) => number);
}

/**
 * Where the source cannot tell, the version does. `release/2.0` has the builds of 2.0, and no branch goes back from 3.0
 * to 2.0. What was built before a release branch's own version is the trunk's, though it is in the branch's history.
 */
function selectBuilds(judged: { build: Build; isOwn?: boolean }[], branch: string): Build[] {
  const range = findRangeInName(branch) ?? '*';
  const selected: Build[] = [];
  let lowest = '0.0.0';
  for (const { build, isOwn } of judged) {
    const series = toSeries(build.version);
    const fits = semver.satisfies(series, range) && semver.gte(series, lowest);
    if (!(isOwn ?? fits) || semver.ltr(series, range)) continue;
    selected.push(build);
    lowest = series;
  }
  return selected;
}

function toSeries(version: string): string {
  return `${semver.major(version)}.${semver.minor(version)}.0`;
}

/** Gives nothing if no build of the former line can be this branch's. */
async function createJudge(pipeline: Pipeline): Promise<Judge | undefined> {
  const { config } = pipeline;
  const { repo, manifest, timeout } = config.source;
  const remotes = new Remotes(pipeline, timeout);
  if (repo) {
    // Those builds followed the repository's HEAD.
    const url = remotes.withoutLogin(absoluteUrl(repo, config.folder));
    const refs = await remotes.listRefs({ label: 'source.repo', url }, ['HEAD']);
    return refs.get('HEAD') === refs.get(`refs/heads/${config.branch}`) ? () => true : undefined;
  }
  if (manifest) {
    const source = await readSource(remotes, config);
    const declared = config.versions ? undefined : getDeclaredVersion(config, source);
    const toName = (revision: string): string => revision.replace(/^refs\/heads\//, '');
    const revisions = new Map(source.projects.map(({ path, revision }) => [path, toName(revision)]));
    // A project that is pinned to a commit or a tag moves on within one branch of the manifest.
    const isElsewhere = ({ path, revision, ref }: PinnedSource['projects'][number]): boolean =>
      ref?.startsWith('refs/heads/') === true && (revisions.get(path) ?? toName(revision)) !== toName(revision);
    return (pinned, { version }) => {
      if (pinned.manifest === source.digest) return true;
      const isAhead = declared !== undefined && semver.gt(toSeries(version), toSeries(declared));
      return isAhead || pinned.projects.some(isElsewhere) ? false : undefined;
    };
  }
  const [commits, isShallow] = await Promise.all([
    listFirstParents(pipeline, config.folder, config.ref ?? config.source.branch ?? 'HEAD'),
    isShallowClone(pipeline, config.folder),
  ]);
  let isWhole = !isShallow;
  return ({ projects }) => {
    const isOwn = commits.has(projects[0]?.commit ?? '');
    // From the first build that a shallow clone has, it has the branch's whole history.
    isWhole ||= isOwn;
    return isWhole ? isOwn : undefined;
  };
}
