import semver from 'semver';
import { EXIT, hasCode, messageOf, toShiplaneError } from '../core/errors.js';
import type { Publisher } from '../feeds/publisher.js';
import type { Packument } from '../feeds/registry.js';
import { compareLabels, isStable } from '../packages/labels.js';

/**
 * The tag for a release. A promotion never moves a tag down: where the feed's tag is on a higher version, the release
 * gets one for its own line, so 2.0.5 after 2.1.0 gets `latest-2.0`.
 */
export function chooseDistTag(tag: string, version: string, packuments: readonly Packument[]): string {
  const [major, minor, patch] = version.split(/[.+-]/);
  const isAhead = (candidate: string, { tags }: Packument): boolean => {
    const tagged = semver.valid(tags.get(candidate));
    if (!tagged || compareLabels(tagged, version) <= 0) return false;
    // Registries put `latest` on a first prerelease by themselves, which must not keep a stable release from it.
    return candidate !== 'latest' || isStable(tagged) || !isStable(version);
  };
  const free = [tag, `${tag}-${major}.${minor}`, `${tag}-${major}.${minor}.${patch}`].find(
    (candidate) => !packuments.some((packument) => isAhead(candidate, packument)),
  );
  return free ?? `${tag}-${version}`;
}

/** Where `latest` belongs if the registry has moved it to `version` unasked, as some do on every publish. */
function findLatestToRestore(version: string, tag: string, before: Packument, now: Packument): string | undefined {
  if (tag === 'latest' || now.tags.get('latest') !== version) return undefined;
  const earlier = before.tags.get('latest');
  if (earlier && earlier !== version && isStable(earlier) && now.versions.has(earlier)) return earlier;
  // If an earlier run was killed, the old value of `latest` is not known.
  const [highest] = listStableVersions(now).filter((other) => other !== version);
  return highest && (!isStable(version) || semver.gt(highest, version)) ? highest : undefined;
}

/** The stable versions that are not deprecated, highest first. */
export function listStableVersions({ versions }: Packument): string[] {
  return semver.rsort(
    [...versions].flatMap(([version, { deprecated }]) => (isStable(version) && !deprecated ? [version] : [])),
  );
}

/**
 * Corrects a package's tags once its version is on the feed. The publish has done so, unless the version was there
 * already, the registry stopped halfway, or it moved `latest` by itself.
 */
export async function reconcileDistTags(
  publisher: Publisher,
  { name, version, tag }: { name: string; version: string; tag: string },
  { before, now }: { before: Packument; now: Packument },
): Promise<void> {
  const { connection, url } = publisher.feed;
  const warn = (which: string, to: string, why: string): void =>
    connection.invocation.emit({
      type: 'warning',
      message: `The tag ${which} of ${name} is not on ${to}. ${why}. Run: npm dist-tag add ${name}@${to} ${which} --registry ${url}`,
    });
  const move = (which: string, to: string): Promise<void> =>
    publisher.setTag(name, which, to).catch((error: unknown) => {
      // A trusted publisher that may not move tags never will, however often the job runs.
      if (!hasCode(error, 'no-credentials')) throw error;
      warn(which, to, messageOf(error));
    });

  if (now.tags.get(tag) !== version && chooseDistTag(tag, version, [now]) === tag) await move(tag, version);
  const latest = findLatestToRestore(version, tag, before, now);
  if (latest === undefined) return;
  await move('latest', latest).catch((thrown: unknown) => {
    // An outage is worth a rerun. A refusal would block the release forever, so it is only a warning.
    const error = toShiplaneError(thrown);
    if (error.exitCode === EXIT.unfinished) throw error;
    warn('latest', latest, error.message);
  });
}
