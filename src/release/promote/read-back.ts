import { setTimeout as sleep } from 'node:timers/promises';
import { ShiplaneError } from '../../core/errors.js';
import { formatDuration } from '../../core/text.js';
import type { Feed } from '../../feeds/feed.js';
import type { ListedVersion, Packument } from '../../feeds/registry.js';
import { isPublished, narrowState } from '../../ledger/state.js';
import { comparePackages, describeDifferences } from '../../packages/compare.js';
import { readPackage } from '../../packages/read.js';
import { reconcileDistTags } from '../dist-tags.js';
import type { RelabelledPackage } from './packages.js';
import type { PlannedPackage, PublishedState, PublishResult, StartedRelease, UploadResult } from './promotion.js';

/** Waits for the feed to serve a package, and gives its outcome. If it has the right bytes, its dist-tags are corrected too. */
export async function readBack(
  { plan, publisher }: StartedRelease,
  planned: PlannedPackage,
  { before, state: first, accepted, uploadedByThisRun, duplicateResponse }: UploadResult,
): Promise<PublishResult> {
  const { name, version } = planned;
  const { feed } = plan.release;
  const state = await waitUntilVisible(publisher.feed, { ...planned, accepted }, first);
  if (state.found === 'other') return { outcome: 'conflict', message: state.reason };
  if (isNotVisible(state)) {
    const message = duplicateResponse
      ? `not shown, though the feed answered ${duplicateResponse}`
      : 'sent, and not shown yet';
    return { outcome: 'not-visible-yet', message };
  }
  // An earlier promotion left it as it should be, and whoever has changed its tags since did so on purpose.
  if (!uploadedByThisRun && isPublished(narrowState(plan.state, [name]), feed)) return { outcome: 'already-there' };
  // Only an override gets a withdrawn version this far.
  if (state.packument.versions.get(version)?.deprecated && !planned.packageJson.deprecated)
    await publisher.deprecate(name, version, '');
  await reconcileDistTags(publisher, planned, { before, now: state.packument });
  return { outcome: uploadedByThisRun ? 'published' : 'already-there' };
}

/** Compares the bytes that the feed serves, since a version that exists may be somebody else's. */
export async function readPublishedState(
  feed: Feed,
  relabelled: RelabelledPackage,
  known?: Packument,
): Promise<PublishedState> {
  const packument = known ?? (await feed.fetchPackument(relabelled.name));
  const { version } = relabelled;
  const other = (reason: string): PublishedState => ({ packument, found: 'other', reason });
  // A registry that lags may put a new version in `time` before `versions`, which is also how an unpublished one looks.
  if (packument.unpublished.has(version) && !relabelled.accepted)
    return other(`${version} was unpublished, and can never be used again`);
  const listed = packument.versions.get(version);
  if (!listed) return { packument, found: 'nothing' };

  const listedDigest = /sha512-\S+/.exec(listed.dist.integrity ?? '')?.[0];
  const served = await feed.download(listed);
  if (served === undefined && (listedDigest ?? relabelled.integrity) === relabelled.integrity)
    return { packument, found: 'listed' };
  if (served === undefined) return other(`${version} is there with another digest${describeTarballHost(feed, listed)}`);
  const differences = served === relabelled.integrity ? '' : await compareFiles(feed, listed, relabelled);
  if (differences)
    return other(`${version} is there with other content${describeTarballHost(feed, listed)}: ${differences}`);
  if (listedDigest && listedDigest !== served)
    return other(`${version} is there with a digest that its tarball does not have`);
  return { packument, found: 'same' };
}

async function compareFiles(feed: Feed, listed: ListedVersion, relabelled: RelabelledPackage): Promise<string> {
  const file = `${relabelled.file}.served`;
  await feed.download(listed, file);
  return compareTarball(feed, file, relabelled);
}

/** How a tarball from the feed differs. Other bytes may still be the same package, compressed by another program. */
export async function compareTarball(feed: Feed, file: string, relabelled: RelabelledPackage): Promise<string> {
  const { signal } = feed.connection.invocation;
  const expected = await readPackage(relabelled.file, { signal });
  try {
    return describeDifferences(comparePackages(expected, await readPackage(file, { origin: 'its tarball', signal })));
  } catch (error) {
    if (error instanceof ShiplaneError && !signal.aborted) return error.message;
    throw error;
  }
}

function describeTarballHost(feed: Feed, { dist }: ListedVersion): string {
  const host = URL.canParse(dist.tarball ?? '') ? new URL(dist.tarball ?? '').host : undefined;
  return host && host !== new URL(feed.url).host ? `, served from ${host}` : '';
}

/** Polls until the feed shows the version, or the feed's `wait` is over. */
export async function waitUntilVisible(
  feed: Feed,
  relabelled: RelabelledPackage,
  first: PublishedState,
  limit = feed.publishWait,
): Promise<PublishedState> {
  const { emit, signal } = feed.connection.invocation;
  const started = performance.now();
  let state = first;
  for (let pause = 50, reportAt = 0; isNotVisible(state); pause = Math.min(pause * 1.5, 5000)) {
    const waited = performance.now() - started;
    if (waited >= limit) break;
    if (waited >= reportAt) {
      const label = `${relabelled.name}@${relabelled.version}`;
      const message = `${feed.config.name} does not show ${label} yet; waiting up to ${formatDuration(limit - waited)}`;
      emit({ type: 'waiting', message });
      reportAt = waited + 30_000;
    }
    await sleep(Math.min(pause, limit - waited), undefined, { signal });
    state = await readPublishedState(feed, relabelled);
  }
  return state;
}

export function isNotVisible({ found }: PublishedState): boolean {
  return found === 'nothing' || found === 'listed';
}
