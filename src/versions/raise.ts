// The arithmetic of versions: how far a commit raises one, and whether a range survives that.
import semver from 'semver';
import type { BuildVersions } from '../ledger/build-versions.js';
import { type Dependency, stripAlias } from '../packages/package-json.js';
import { isPlaceholderVersion } from '../packages/placeholder.js';
import { isFolderLink, isPin } from '../packages/sibling-ranges.js';
import { parseCommit } from '../source/changes/commit-message.js';
import type { HistoryCommit } from '../source/changes/project-history.js';

const BUMPS = ['major', 'minor', 'patch'] as const;
const SILENT_TYPES = ['chore', 'docs', 'test', 'ci', 'build', 'style', 'refactor'];

export type Bump = (typeof BUMPS)[number];

function getCommitBump({ message, isMerge }: HistoryCommit): Bump | undefined {
  const { type, breaking } = parseCommit(message);
  // "Merge pull request #12" adds nothing to the commits that it merges.
  if (isMerge && !type) return undefined;
  if (breaking) return 'major';
  if (type === 'feat') return 'minor';
  return SILENT_TYPES.includes(type ?? '') ? undefined : 'patch';
}

/** The commit that raises the version most, if any raises it. */
export function findLargestBump(commits: readonly HistoryCommit[]): { bump: Bump; commit: HistoryCommit } | undefined {
  for (const bump of BUMPS) {
    const commit = commits.find((one) => getCommitBump(one) === bump);
    if (commit) return { bump, commit };
  }
  return undefined;
}

/** The version from which packages that share one start. It is a placeholder only if all of them are. */
export function pickHighestDeclared(versions: readonly string[]): string {
  return semver.rsort(versions.filter((version) => !isPlaceholderVersion(version)))[0] ?? versions[0] ?? '0.0.0';
}

/** A prerelease only counts on, since the version that it leads to is declared. */
export function raiseVersion(version: string, bump: Bump): string {
  if (semver.prerelease(version)) return semver.inc(version, 'prerelease') ?? version;
  return semver.inc(version, bump === 'major' && semver.major(version) === 0 ? 'minor' : bump) ?? version;
}

/**
 * Whether what a package was last released with accepts a sibling's `next` version. No commit follows a release, so
 * the source's range may be older than the sibling's `last` release. It was then published in the same form, on `last`.
 */
export function isRangeKept(
  { specifier }: Dependency,
  ranges: BuildVersions['ranges'],
  { last, next }: { last: string; next: string },
): boolean {
  const written = stripAlias(specifier).replace(/^workspace:(.+@)?/, '');
  const isWildcard = specifier.startsWith('workspace:') && ['*', ''].includes(written);
  if (ranges === 'exact' || isWildcard) return false;
  const isPinned = (isPin(written) && !isFolderLink(specifier)) || semver.prerelease(last);
  const operator = /^([~^]|>=(?!.*[<|]))/.exec(written)?.[0] ?? (isPinned ? '' : '^');
  return semver.satisfies(next, semver.satisfies(last, written) ? written : `${operator}${last}`);
}
