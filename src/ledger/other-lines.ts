// The releases of the lines from which users would upgrade to a build.

import semver from 'semver';
import type { Config } from '../config/config.js';
import type { FeedConfig } from '../config/sections/feeds.js';
import { ignoreDamaged } from '../core/errors.js';
import { mapParallel } from '../core/parallel.js';
import type { Store } from '../store/store.js';
import { findPackageVersion, isIndependent, type PackageVersion } from './build-versions.js';
import { type Build, isOnLine, isOnUnnamedLine, listBuildNumbers, readBuild } from './builds.js';
import { listClaimedVersions, readVersionOwner } from './claims.js';
import { listLivePackages } from './release.js';
import { compareReleases } from './releases.js';
import { type BuildState, loadRecordedState } from './state.js';

const MAX_CLAIMS_READ = 200;
const MAX_LINES = 10;

type LedgerContext = { store: Store; config: Config };

/**
 * The newest live release of each other line that is not wholly ahead of `build`, highest first. Builds that named no
 * branch are told apart by their minor version, since their line's name says nothing.
 */
export async function listLowerLineReleases(
  ledger: LedgerContext,
  build: Build,
  feed: FeedConfig,
): Promise<BuildState[]> {
  const { store, config } = ledger;
  const [newest = build.number] = await listBuildNumbers(store, build.product, 1);
  const { lines } =
    (newest !== build.number && (await readBuild(store, build.product, newest).catch(ignoreDamaged))) || build;
  if (lines.length < 2 && !isOnUnnamedLine(build)) return [];

  const ids = (await listClaimedVersions(store, build.product, feed.name))
    .filter((id) => semver.valid(id) && (isIndependent(build) || !isAhead(id, build.version)))
    .sort((a, b) => compareReleases(config, b, a));
  const builds = await mapParallel(takeFromEachSeries(ids), 16, async (id) => {
    const number = await readVersionOwner(store, build.product, feed, id).catch(ignoreDamaged);
    return number === undefined ? undefined : readBuild(store, build.product, number).catch(ignoreDamaged);
  });

  const isOneBranch = (a: Build, b: Build): boolean =>
    isOnLine(a, b) && (![a, b].every(isOnUnnamedLine) || a.number === b.number);
  const bases = listBases(build, builds);
  const found: BuildState[] = [];
  for (const other of builds) {
    if (!other || isOneBranch(other, build) || listComparedPackages(other, build)?.length === 0) continue;
    if (bases.has(other.number) && isOnLine(other, build)) continue;
    const isCovered = ({ build: newer }: BuildState): boolean =>
      isOneBranch(other, newer) || (isOnLine(other, newer) && toSeries(other.version) === toSeries(newer.version));
    if (found.some(isCovered)) continue;
    const state = await loadRecordedState(ledger, other, ['scrape', 'build']).catch(ignoreDamaged);
    const release = state?.feeds.get(feed.name)?.release;
    if (state && release && listLivePackages(release).length > 0 && found.push(state) === MAX_LINES) break;
  }
  return found;
}

/** The numbers of the releases on which a build's versions rest, as far back as `known` leads. */
function listBases(build: Build, known: readonly (Build | undefined)[]): Set<number> {
  const byNumber = new Map([build, ...known].map((other) => [other?.number, other]));
  const bases = new Set([build.number]);
  for (const number of bases)
    for (const { last } of byNumber.get(number)?.versions?.packages ?? []) if (last?.build) bases.add(last.build);
  return bases;
}

function toSeries(version: string): string {
  return `${version.split('.', 2).join('.')}.0`;
}

function isAhead(version: string, own: string): boolean {
  return semver.gt(toSeries(version), toSeries(own));
}

/**
 * A hotfix on 2.0 lacks most of what 2.1 has, and nobody upgrades from 2.1 to it. So if `other` is ahead in any package,
 * only some are compared: those that `build` raises, and in which it is not. Otherwise this gives nothing, and all counts.
 */
export function listComparedPackages(other: Build, build: Build): PackageVersion[] | undefined {
  if (!isIndependent(other) || !isIndependent(build)) return isAhead(other.version, build.version) ? [] : undefined;
  const pairs = (other.versions?.packages ?? []).flatMap((theirs) => {
    const ours = findPackageVersion(build, theirs.name);
    return ours ? { theirs, ours, isHigher: isAhead(theirs.version, ours.version) } : [];
  });
  if (!pairs.some(({ isHigher }) => isHigher)) return undefined;
  // Its folder may differ between the two.
  return pairs.flatMap(({ theirs, ours, isHigher }) => (ours.raised && !isHigher ? [theirs, ours] : []));
}

/** As many ids as are read, in their order. An old line's last release may lie under hundreds of newer ones. */
function takeFromEachSeries(ids: string[]): string[] {
  const counts = new Map<string, number>();
  const ranked = ids.map((id) => {
    const rank = counts.get(toSeries(id)) ?? 0;
    counts.set(toSeries(id), rank + 1);
    return { id, rank };
  });
  const taken = new Set(ranked.toSorted((a, b) => a.rank - b.rank).slice(0, MAX_CLAIMS_READ));
  return ranked.flatMap((entry) => (taken.has(entry) ? entry.id : []));
}
