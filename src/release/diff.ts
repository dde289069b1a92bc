import { rm } from 'node:fs/promises';
import semver from 'semver';
import type { FeedConfig } from '../config/sections/feeds.js';
import { badInput, toShiplaneError } from '../core/errors.js';
import { mapParallel } from '../core/parallel.js';
import { type BuildReference, findBuildState, type Pipeline } from '../engine/context.js';
import type { Feed } from '../feeds/feed.js';
import type { Packument } from '../feeds/registry.js';
import { type Build, buildId } from '../ledger/builds.js';
import { toReleaseId } from '../ledger/claims.js';
import { getChosenVersion } from '../ledger/labels.js';
import { findPreviousRelease } from '../ledger/releases.js';
import type { BuildState } from '../ledger/state.js';
import { matchesGroups } from '../manifest/project.js';
import { compareLabels, isStable } from '../packages/labels.js';
import { diffReleases, type PackageChanges } from '../packages/release-diff.js';
import { type Changes, type ProjectChange, readChanges } from '../source/changes/changes.js';
import { compareProjects } from '../source/changes/history.js';
import { type PinnedProject, type PinnedSource, readPinnedSource } from '../source/pinned-source.js';
import { openRemotes } from '../source/read-source.js';
import { listHiddenPackages } from './promote/build-commits.js';
import type { PlannedPackage } from './promote/promotion.js';
import type { ReleaseChanges } from './promote/release.js';

export interface BuildDiff extends Changes {
  /** The packages whose version differs, if either build has `versions`. One that a build lacks has no version there. */
  packages?: { name: string; from?: string; to?: string }[];
}

/** The commits of each project that lead from build `a` to build `b`. */
export async function diff(pipeline: Pipeline, a: BuildReference, b: BuildReference): Promise<BuildDiff> {
  const [earlier, later] = [await findBuildState(pipeline, a), await findBuildState(pipeline, b)];
  return { ...(await compareBuilds(pipeline, earlier, later)), packages: diffVersions(earlier, later) };
}

/** With `editions`, the projects of other editions are neither read nor named. */
async function compareBuilds(
  pipeline: Pipeline,
  earlier: BuildState,
  later: BuildState,
  editions?: readonly string[],
): Promise<Changes> {
  const listProjects = async ({ build }: BuildState): Promise<PinnedProject[]> => {
    const own = build.plan.editions.filter(({ name }) => editions?.includes(name));
    const { projects } = await requirePinnedSource(pipeline, build);
    return projects.filter((project) => !editions || own.some(({ groups }) => matchesGroups(project, groups)));
  };
  const [before, after] = [await listProjects(earlier), await listProjects(later)];
  const [from, to] = [buildId(earlier.build), buildId(later.build)];

  // The scrape recorded the changes since the previous build, whose commits a force push may since have removed.
  const recorded = later.source && !later.pruned ? await readChanges(pipeline.store, later.source) : undefined;
  const countSides = ({ name, path }: ProjectChange): number =>
    [before, after].filter((side) => side.some((project) => project.name === name && project.path === path)).length;
  const changes = recorded?.projects.filter((change) => countSides(change) > 0) ?? [];
  // A project that has joined or left these editions counts as added or removed, so its commits stay unlisted.
  const isUsable = (change: ProjectChange): boolean =>
    change.status !== 'moved' && countSides(change) === (change.from && change.to ? 2 : 1);
  if (recorded?.from === from && changes.every(isUsable)) return { from, to, projects: changes };
  const remotes = await openRemotes(pipeline, pipeline.config);
  return { from, to, projects: await compareProjects(remotes, before, after) };
}

function diffVersions(earlier: BuildState, later: BuildState): BuildDiff['packages'] {
  if (!earlier.build.versions && !later.build.versions) return undefined;
  const read = (state: BuildState): Map<string, string> => {
    const all = [...(state.build.versions?.packages ?? []), ...state.packages];
    return new Map(all.map(({ name }) => [name, getChosenVersion(state, name).version]));
  };
  const [before, after] = [read(earlier), read(later)];
  return [...new Set([...before.keys(), ...after.keys()])]
    .map((name) => ({ name, from: before.get(name), to: after.get(name) }))
    .filter(({ from, to }) => from !== to);
}

async function requirePinnedSource({ store }: Pipeline, build: Build): Promise<PinnedSource> {
  const source = await readPinnedSource(store, build);
  if (source) return source;
  const message = `${buildId(build)} was imported, so it has no commits`;
  throw badInput('no-commits', message, 'Compare builds that were scraped.');
}

/** What the feed's users would get that they do not have, in its editions alone. A history that cannot be read stops no release. */
export async function getReleaseChanges(
  pipeline: Pipeline,
  state: BuildState,
  { name: feed, editions }: FeedConfig,
  below: string,
): Promise<ReleaseChanges | undefined> {
  const last = await findPreviousRelease(pipeline, feed, toReleaseId(state.build, below));
  const version = last?.feeds.get(feed)?.release.version;
  if (!last || !version) return undefined;
  const since = { build: buildId(last.build), version };
  try {
    const { projects } = await compareBuilds(pipeline, last, state, editions);
    return { since, projects: projects.map((project) => hideOtherEditions(state, editions, project)) };
  } catch (error) {
    pipeline.signal.throwIfAborted();
    return { since, projects: [], note: toShiplaneError(error).message };
  }
}

/** One repository may hold packages of several editions. The notes know whose each commit is, and this list does not. */
function hideOtherEditions(state: BuildState, editions: string[] | undefined, change: ProjectChange): ProjectChange {
  if (!listHiddenPackages(state, editions).some(({ project }) => project === change.path)) return change;
  return { ...change, commits: [], dropped: [], note: 'see the notes; it holds other editions too' };
}

/**
 * Compares each package with its last release as the feed serves it, whoever published that. A release that cannot be
 * fetched stops nothing.
 */
export async function compareWithFeed(
  feed: Feed,
  packages: readonly PlannedPackage[],
): Promise<Map<string, PackageChanges | undefined>> {
  const { signal, secrets } = feed.connection.invocation;
  let outage: string | undefined;
  const compare = async (planned: PlannedPackage): Promise<PackageChanges | undefined> => {
    const { packument } = planned.published;
    const since = findLastVersion(packument, planned.version, planned.tag);
    const listed = since && packument.versions.get(since);
    if (!listed) return undefined;
    // A feed that is down has had its retries, and each further package would wait through them again.
    if (outage) return { since, note: outage };
    const file = `${planned.file}.last`;
    try {
      if (!(await feed.download(listed, file))) return { since, note: 'the feed does not serve its tarball' };
      return { since, ...(await diffReleases(file, planned.file, signal)) };
    } catch (thrown) {
      signal.throwIfAborted();
      const { code, message } = toShiplaneError(thrown);
      const note = secrets.mask(message);
      if (code === 'feed-unavailable') outage = note;
      return { since, note };
    } finally {
      await rm(file, { force: true });
    }
  };
  return new Map(await mapParallel(packages, 8, async (pkg) => [pkg.name, await compare(pkg)] as const));
}

/** The version that users would upgrade from. Feeds may share a registry, so the highest lower one may be another's. */
function findLastVersion({ versions, tags }: Packument, version: string, tag: string): string | undefined {
  const lower = [...versions.keys()].filter((other) => semver.valid(other) && compareLabels(other, version) < 0);
  lower.sort((a, b) => compareLabels(b, a));
  const undeprecated = lower.filter((other) => !versions.get(other)?.deprecated);
  if (isStable(version)) return undeprecated.find(isStable) ?? lower.find(isStable);
  return undeprecated.find((other) => other === tags.get(tag)) ?? undeprecated[0] ?? lower[0];
}
