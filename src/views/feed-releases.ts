// A build's releases on its feeds, and the words in which every view gives them.

import { listFirst } from '../core/text.js';
import { toPackageId } from '../ledger/release.js';
import type { BuildFacts, FeedStatus } from './status-document.js';
import type { StillLive } from './still-live.js';

/** By feed: the build's releases, finished or not. */
export function getReleases({
  feeds,
  unfinishedFeeds,
}: Pick<BuildFacts, 'feeds' | 'unfinishedFeeds'>): BuildFacts['feeds'] {
  return { ...feeds, ...unfinishedFeeds };
}

export function listStillLive(build: Pick<BuildFacts, 'feeds' | 'unfinishedFeeds'>): (StillLive & { feed: string })[] {
  return Object.entries(getReleases(build)).flatMap(([feed, { stillLive }]) =>
    stillLive ? { feed, ...stillLive } : [],
  );
}

/** `2.1.0`, or where versions are independent `core@1.4.0, cli@0.3.1 and 2 more`. */
export function formatReleaseVersion(release: FeedStatus, limit = 2): string {
  return release.versions ? formatPackages(release, release.packages, limit) : release.version;
}

/** The packages that no rollback has withdrawn. */
export function listKeptPackages({ packages, rolledBack }: FeedStatus): string[] {
  return packages.filter((name) => !rolledBack?.packages.includes(name));
}

export function toPackageIds({ version, versions }: FeedStatus, names: readonly string[]): string[] {
  return names.map((name) => toPackageId({ name, version: versions?.[name] ?? version }));
}

export function formatPackages(release: FeedStatus, names: readonly string[], limit = 2): string {
  return listFirst(toPackageIds(release, names), limit);
}

function formatVersionRecord(versions: Record<string, string>, limit = 2): string {
  const ids = Object.entries(versions).map(([name, version]) => toPackageId({ name, version }));
  return listFirst(ids, limit);
}

export function formatRollbackTarget({ rolledBack }: FeedStatus, limit?: number): string | undefined {
  return rolledBack?.versions ? formatVersionRecord(rolledBack.versions, limit) : rolledBack?.to;
}

export function formatLeftOut({ leftOut }: FeedStatus): string | undefined {
  return leftOut && `not released yet: ${formatVersionRecord(leftOut)}`;
}

/** What a release's version does not say: what of it was rolled back, and what it left out. */
export function listReleaseRemarks(release: FeedStatus): string[] {
  const { rolledBack } = release;
  const what =
    rolledBack && listKeptPackages(release).length > 0 ? `${formatPackages(release, rolledBack.packages)} ` : '';
  const remarks = [rolledBack && `${what}rolled back to ${formatRollbackTarget(release)}`, formatLeftOut(release)];
  return remarks.filter((remark) => remark !== undefined);
}
