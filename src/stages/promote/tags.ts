import semver from 'semver';
import type { Packument } from '../../feeds/packument.js';

/**
 * The tag for a release. A promotion never moves a tag down: where the feed's tag is on a higher version, the release
 * gets one for its own line, so 2.0.5 after 2.1.0 gets `latest-2.0`.
 */
export function chooseTag(tag: string, version: string, packuments: readonly Packument[]): string {
  const [major, minor, patch] = version.split(/[.+-]/);
  const isAhead = (candidate: string, { tags }: Packument): boolean => {
    const holder = semver.valid(tags.get(candidate));
    if (!holder || semver.lte(holder, version)) return false;
    // Registries put `latest` on a first prerelease by themselves, which must not keep a stable release from it.
    return candidate !== 'latest' || isStable(holder) || !isStable(version);
  };
  const free = [tag, `${tag}-${major}.${minor}`, `${tag}-${major}.${minor}.${patch}`].find(
    (candidate) => !packuments.some((packument) => isAhead(candidate, packument)),
  );
  return free ?? `${tag}-${version}`;
}

/** Where `latest` belongs if the registry has moved it to `version` unasked, as some do on every publish. */
export function rightfulLatest(version: string, tag: string, before: Packument, now: Packument): string | undefined {
  if (tag === 'latest' || now.tags.get('latest') !== version) return undefined;
  const earlier = before.tags.get('latest');
  if (earlier && earlier !== version && isStable(earlier) && now.versions.has(earlier)) return earlier;
  // After a run that was killed, nobody remembers where it was.
  const [highest] = stableVersions(now).filter((other) => other !== version);
  return highest && (!isStable(version) || semver.gt(highest, version)) ? highest : undefined;
}

export function isStable(version: string): boolean {
  return semver.parse(version)?.prerelease.length === 0;
}

/** The stable versions that are not deprecated, highest first. */
export function stableVersions({ versions }: Packument): string[] {
  return semver.rsort(
    [...versions].flatMap(([version, { deprecated }]) => (isStable(version) && !deprecated ? [version] : [])),
  );
}
