// The arithmetic of versions: how one is raised, and whether a range survives that.
import semver from 'semver';
import type { BuildVersions } from '../ledger/build-versions.js';
import { type Dependency, stripAlias } from '../packages/package-json.js';
import { isPlaceholderVersion } from '../packages/placeholder.js';
import { isExactRange, isFolderLink } from '../packages/sibling-ranges.js';

export type Bump = 'major' | 'minor' | 'patch';

/** The version from which packages that share one start. It is a placeholder only if all of them are. */
export function pickHighestDeclared(versions: readonly string[]): string {
  return semver.rsort(versions.filter((version) => !isPlaceholderVersion(version)))[0] ?? versions[0] ?? '0.0.0';
}

/** The lowest stable version that a bump calls for. After a prerelease, that may be the one that it leads to. */
function getStableTarget(version: string, bump: Bump): string {
  return semver.inc(version, bump === 'major' && semver.major(version) === 0 ? 'minor' : bump) ?? version;
}

/** A prerelease counts on. If the version that it leads to is too low, it moves: 1.5.0-beta.3 becomes 2.0.0-beta.1. */
export function raiseVersion(version: string, bump: Bump): string {
  const target = getStableTarget(version, bump);
  if (!semver.prerelease(version)) return target;
  if (version.startsWith(`${target}-`)) return semver.inc(version, 'prerelease') ?? version;
  return target + version.replace(/^[^-]+/, '').replace(/\d+$/, '1');
}

/** Whether `next`, or the version that it leads to, is below what a bump after `last` calls for. */
export function isTooLow(next: string, last: string, bump: Bump): boolean {
  return semver.lt(next.replace(/-.*/, ''), getStableTarget(last, bump));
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
  const isPinned = (isExactRange(written) && !isFolderLink(specifier)) || semver.prerelease(last);
  const operator = /^([~^]|>=(?!.*[<|]))/.exec(written)?.[0] ?? (isPinned ? '' : '^');
  return semver.satisfies(next, semver.satisfies(last, written) ? written : `${operator}${last}`);
}
