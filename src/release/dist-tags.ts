import { setTimeout as sleep } from 'node:timers/promises';
import semver from 'semver';
import { EXIT, hasCode, messageOf, toShiplaneError, unfinished } from '../core/errors.js';
import type { Feed } from '../feeds/feed.js';
import type { Publisher } from '../feeds/publisher.js';
import type { Packument } from '../feeds/registry.js';
import { checkTag, compareLabels, isStable } from '../packages/labels.js';

/**
 * The tag for a release. A promotion never moves a tag down: where the feed's tag is on a higher version, the release
 * gets one for its own line, so 2.0.5 after 2.1.0 gets `latest-2.0`. `joint` is what stands before the number.
 */
export function chooseDistTag(tag: string, version: string, packuments: readonly Packument[], joint = '-'): string {
  const [line, patch] = [getLineTag(tag, version, joint), version.split(/[.+-]/)[2]];
  const isAhead = (candidate: string, { tags }: Packument): boolean => {
    const tagged = semver.valid(tags.get(candidate));
    if (!tagged || compareLabels(tagged, version) <= 0) return false;
    // Registries put `latest` on a first prerelease by themselves, which must not keep a stable release from it.
    return candidate !== 'latest' || isStable(tagged) || !isStable(version);
  };
  const free = [tag, line, `${line}.${patch}`].find(
    (candidate) => !packuments.some((packument) => isAhead(candidate, packument)),
  );
  return free ?? `${tag}${joint}${version}`;
}

/** `latest-2.0` for 2.0.5. */
export function getLineTag(tag: string, version: string, joint: string): string {
  return `${tag}${joint}${version.split('.', 2).join('.')}`;
}

/** The tag that a prerelease version names for itself: `beta` for 2.0.0-beta.1 or 2.0.0-beta1. */
export function getPrereleaseTag(version: string): string {
  const identifier = String(semver.prerelease(version)?.[0] ?? '').replace(/[-\d]+$/, '');
  return identifier === 'latest' || checkTag(identifier) ? 'next' : identifier;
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
function listStableVersions({ versions }: Packument): string[] {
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
  const setAndReadBack = async (which: string, to: string): Promise<void> => {
    await publisher.setTag(name, which, to);
    await waitForChanges(publisher.feed, name, { [which]: to });
  };
  const move = (which: string, to: string): Promise<void> =>
    setAndReadBack(which, to).catch((error: unknown) => {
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

const READ_BACK_MS = 30_000;

/**
 * Waits until the feed shows these tags, and throws if it never does. It also waits for the version `deprecated`, and
 * gives a message if that never shows: GitLab deprecates in the background, and some accept it and never do.
 */
export async function waitForChanges(
  feed: Feed,
  name: string,
  tags: Record<string, string | null>,
  deprecated?: string,
): Promise<string | undefined> {
  if (!deprecated && Object.keys(tags).length === 0) return undefined;
  const { emit, signal } = feed.connection.invocation;
  const deadline = performance.now() + Math.min(feed.publishWait, READ_BACK_MS);
  for (let tries = 0; ; tries++) {
    const shown = await feed.fetchPackument(name);
    const [stale] = Object.entries(tags).find(([tag, to]) => (shown.tags.get(tag) ?? null) !== to) ?? [];
    if (!stale && (!deprecated || shown.versions.get(deprecated)?.deprecated)) return undefined;
    const change = stale ? `the tag ${stale} of ${name} moved` : `${name}@${deprecated} as deprecated`;
    const message = `${feed.config.name} accepted the change, and does not show ${change}`;
    if (performance.now() >= deadline) {
      if (stale) throw unfinished('not-visible-yet', message, 'Run the same command again.');
      return message;
    }
    if (tries === 0) emit({ type: 'waiting', message: `${message} yet` });
    await sleep(Math.min(50 * 2 ** tries, 2000), undefined, { signal });
  }
}
