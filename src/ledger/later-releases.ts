// A stable release never takes a tag from a later build of its own line. This finds what such builds have released.

import { hostname } from 'node:os';
import semver from 'semver';
import type { Config } from '../config/config.js';
import type { FeedConfig } from '../config/sections/feeds.js';
import { isStable } from '../packages/labels.js';
import type { Store } from '../store/store.js';
import { isIndependent } from './build-versions.js';
import { type Build, isOnLine, isOnUnnamedLine, readBuild, readLatestBuild } from './builds.js';
import { listClaimedVersions, readVersionOwner, renderFixedVersion } from './claims.js';
import { overtakingStepId } from './facts.js';
import type { Requirement } from './gates.js';
import { appendFact } from './ledger.js';
import { onLineOf } from './line-builds.js';
import { type PackageRelease, type ReleasePackage, titleRelease } from './release.js';
import { compareReleases } from './releases.js';
import { loadRecordedState } from './state.js';

export const NEWEST_BUILD = 'newest build';

/** A package that a later build has released, or begun to. */
export interface LaterPackage extends ReleasePackage {
  build: Build;
}

/** Builds are not always released in the order of their numbers, so the search ends only after this many earlier ones. */
const CLAIMS_AT_ONCE = 4;

/**
 * What the later builds of the line have on a feed, highest first, apart from what is rejected or withdrawn. A build that
 * named no branch may be of any line.
 */
export async function listLaterPackages(
  ledger: { store: Store; config: Config },
  build: Build,
  feed: FeedConfig,
): Promise<LaterPackage[]> {
  const { store, config } = ledger;
  // Any other label is a prerelease.
  if (!isStable(renderFixedVersion(feed, '1.0.0') ?? '')) return [];
  const isInVersionOrder = !isIndependent(build) && config.versions?.mode !== 'independent';
  const ids = (await listClaimedVersions(store, build.product, feed.name))
    .filter((id) => semver.valid(id) && (!isInVersionOrder || compareReleases(config, id, build.version) < 0))
    .sort((a, b) => compareReleases(config, b, a));

  const readPackages = async (number: number): Promise<LaterPackage[]> => {
    const later = await readBuild(store, build.product, number);
    if (!later || !(isOnLine(later, build) || [later, build].some(isOnUnnamedLine))) return [];
    const { feeds, rejection } = await loadRecordedState(ledger, later, ['scrape', 'build']);
    const packages = rejection ? [] : (feeds.get(feed.name)?.release.packages ?? []);
    return packages.flatMap((pkg) => (pkg.status === 'withdrawn' ? [] : { ...pkg, build: later }));
  };
  const found: LaterPackage[] = [];
  while (ids.length > 0) {
    const batch = ids.splice(0, CLAIMS_AT_ONCE).map((id) => readVersionOwner(store, build.product, feed, id));
    const numbers = (await Promise.all(batch)).flatMap((owner) => (owner && owner > build.number ? owner : []));
    if (numbers.length === 0) break;
    found.push(...(await Promise.all(numbers.map(readPackages))).flat());
  }
  return found;
}

/** Whether a package would be a stable upgrade from that of a later build, and so undo its changes. */
export function undoes({ name, version }: PackageRelease, later: LaterPackage): boolean {
  return name === later.name && isStable(version) && isStable(later.version) && semver.gt(version, later.version);
}

/** `the later build 3 (1.0.1)`. */
export function describeLaterPackage(later: LaterPackage): string {
  return `the later build ${later.build.number} (${titleRelease(later.build, { ...later, packages: [later] })})`;
}

export function refuseTakingTag(later: LaterPackage): Requirement {
  const detail = `it would take ${later.tag} from ${describeLaterPackage(later)}`;
  return { name: NEWEST_BUILD, met: false, detail, next: 'shiplane run' };
}

/** Tells the line's next poll that `build` takes a tag from a later build, whose changes are then due again. */
export async function recordOvertaking(store: Store, config: Config, build: Build, feed: string): Promise<void> {
  const newest = await readLatestBuild(store, isOnLine(build, config) ? config : onLineOf(config, build));
  const [step, at] = [overtakingStepId(feed, build.number), new Date().toISOString()];
  const fact = { kind: 'step', step, outcome: 'passed', startedAt: at, at, machine: hostname() } as const;
  if (newest) await appendFact(store, newest, { ...fact, about: [] });
}
