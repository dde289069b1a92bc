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
  const isPinned = (isExactRange(written) && !isFolderLink(specifier)) || semver.prerelease(last);
  const operator = /^([~^]|>=(?!.*[<|]))/.exec(written)?.[0] ?? (isPinned ? '' : '^');
  return semver.satisfies(next, semver.satisfies(last, written) ? written : `${operator}${last}`);
}
