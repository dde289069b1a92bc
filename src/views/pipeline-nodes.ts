// How a build stands at each stage and feed: the cells of the board and of `status`.

import { isAutomaticFeed } from '../config/stage.js';
import type { Status } from '../ledger/state.js';
import { formatReleaseVersion, getReleases, listKeptPackages, toPackageIds } from './feed-releases.js';
import type { BuildFacts, FeedStatus, Tone } from './status-document.js';

/** A stage or a feed, and how one build stands there. */
export interface PipelineNode {
  name: string;
  tone: Tone;
  state: Status | FeedNodeState;
  /** What the build has on a feed that it has reached: in full, and for a table's cell. */
  version?: string;
  label?: string;
}

type FeedNodeState =
  | 'published'
  | 'not published'
  | 'unfinished'
  | 'refused'
  | 'rolled back'
  | 'partly rolled back'
  | 'rejected, still live';

/** The stages and feeds that any of `builds` has, in the pipeline's order. */
export function listNodeNames(builds: readonly BuildFacts[], runOrder: string[]): string[] {
  const used = new Set(builds.flatMap(({ stages, gates, feeds }) => Object.keys({ ...stages, ...gates, ...feeds })));
  return [...new Set([...runOrder, ...used])].filter((name) => used.has(name));
}

/** Gives `undefined` for a stage that the build's plan lacks. */
export function getPipelineNode(build: BuildFacts, name: string): PipelineNode | undefined {
  if (Object.hasOwn(build.gates, name) || Object.hasOwn(build.feeds, name)) return getFeedNode(build, name);
  const status = Object.hasOwn(build.stages, name) ? build.stages[name] : undefined;
  return status && { name, tone: status, state: status };
}

export function getFeedNode(build: BuildFacts, name: string): PipelineNode {
  const releases = getReleases(build);
  const release = Object.hasOwn(releases, name) ? releases[name] : undefined;
  const about = release && { version: formatReleaseVersion(release), label: formatShortRelease(build, name, release) };
  const node = (tone: Tone, state: FeedNodeState): PipelineNode => ({ name, tone, state, ...about });
  if (release?.stillLive) return node('failed', 'rejected, still live');
  if (Object.hasOwn(build.refusals, name)) return node('failed', 'refused');
  if (!release) return node('pending', 'not published');
  if (release.rolledBack)
    return node('warning', listKeptPackages(release).length > 0 ? 'partly rolled back' : 'rolled back');
  return Object.hasOwn(build.feeds, name) ? node('passed', 'published') : node('warning', 'unfinished');
}

/** The feeds of the pipeline file, then any that the build reached before they were removed from it. */
export function listFeedNodes(build: BuildFacts): PipelineNode[] {
  return Object.keys({ ...build.gates, ...getReleases(build) }).map((name) => getFeedNode(build, name));
}

/** A release in a table's cell: `db001`, or `core@1.4.0 +2` where a version alone would not say what is on the feed. */
function formatShortRelease(build: BuildFacts, feed: string, release: FeedStatus): string {
  const kept = listKeptPackages(release);
  const isPart = kept.length > 0 && kept.length < release.packages.length;
  if (!isPart && (!release.versions || isAutomaticFeed(feed))) return shortenLabel(build, release.version);
  const [first = '', ...others] = toPackageIds(release, isPart ? kept : release.packages);
  return others.length > 0 ? `${first} +${others.length}` : first;
}

/** The part of a feed's label that the build's id does not give. A version that is not raised counts from the next patch. */
function shortenLabel(build: BuildFacts, label: string): string {
  const isOwn = [`${build.version}-`, `${build.version}.`].some((start) => label.startsWith(start));
  return isOwn ? label.slice(build.version.length + 1) : label.replace(build.versions ? /^[\d.]+-/ : '', '');
}
