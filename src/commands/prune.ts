import { badInput } from '../core/errors.js';
import { mapParallel } from '../core/parallel.js';
import type { Pipeline } from '../engine/context.js';
import { openFeed } from '../feeds/feed.js';
import { Publisher } from '../feeds/publisher.js';
import { detectActor } from '../ledger/actor.js';
import { type Build, buildId, listBuildNumbers, readBuild, readLatestOnLine } from '../ledger/builds.js';
import { buildFolder, ledgerFolder } from '../ledger/keys.js';
import { getChosenVersion } from '../ledger/labels.js';
import { listLiveLeases } from '../ledger/leases.js';
import { appendFact, listRecordKeys } from '../ledger/ledger.js';
import type { PackageRelease } from '../ledger/release.js';
import { withFeedLease } from '../ledger/releases.js';
import { type BuildState, buildLeaseFolder, isReleased, loadBuildState, packageDigests } from '../ledger/state.js';
import type { Store } from '../store/store.js';

export interface PruneOptions {
  /** Keep this many of the newest builds. With `olderThan`, it replaces the pipeline file's `retention`. */
  keep?: number;
  /** Keep builds younger than this many milliseconds. */
  olderThan?: number;
  /** Also remove the pruned builds' versions from the internal feed. */
  unpublish?: boolean;
  dryRun?: boolean;
}

export interface PruneResult {
  dryRun: boolean;
  /** `unpublished` is the version that was removed from the internal feed. */
  pruned: { build: string; files: number; bytes: number; unpublished?: string }[];
  /** Builds that the rules let go, and that stay all the same. */
  kept: { build: string; reason: KeepReason }[];
}

type KeepReason = 'released' | 'running' | 'latest';

/** Removes old builds' files. Their numbers, ledgers and lists of commits stay. */
export async function prune(pipeline: Pipeline, options: PruneOptions = {}): Promise<PruneResult> {
  const { store, config, signal } = pipeline;
  const { keep, olderThan } = (options.keep ?? options.olderThan) === undefined ? config.retention : options;
  if (keep === undefined && olderThan === undefined) {
    throw badInput(
      'no-retention',
      'Nothing says which builds to keep',
      'Give --keep or --older-than, or set `retention` in the pipeline file.',
    );
  }
  const numbers = await listBuildNumbers(store, config.product);
  const newest = await readBuild(store, config.product, numbers[0] ?? 0);
  const latest = new Set(newest?.lines.map(([, number]) => number));
  // It may be one that the line has inherited.
  latest.add((await readLatestOnLine(store, newest, config))?.number ?? 0);

  const result: PruneResult = { dryRun: options.dryRun === true, pruned: [], kept: [] };
  for (const number of numbers.slice(keep ?? 0)) {
    signal.throwIfAborted();
    const build = await readBuild(store, config.product, number);
    if (!build || (olderThan !== undefined && Date.now() - Date.parse(build.createdAt) < olderThan)) continue;
    const reason = latest.has(number) ? 'latest' : await markPruned(pipeline, build, result.dryRun);
    if (reason) {
      result.kept.push({ build: buildId(build), reason });
      continue;
    }
    const removed = await deleteBuildFiles(pipeline, await loadBuildState(pipeline, build), options);
    if (removed.files > 0 || removed.unpublished) result.pruned.push(removed);
  }
  return result;
}

/** Marks a build as pruned before any file goes, unless there is a reason to keep it. */
async function markPruned(pipeline: Pipeline, build: Build, dryRun: boolean): Promise<KeepReason | undefined> {
  const { store, config, env } = pipeline;
  const inspect = async (): Promise<{ state: BuildState; reason?: KeepReason }> => {
    const state = await loadBuildState(pipeline, build);
    if (isReleased(state.facts, config)) return { state, reason: 'released' };
    const leases = await listLiveLeases(store, build.product, buildLeaseFolder(build));
    return { state, reason: leases.size > 0 ? 'running' : undefined };
  };
  const first = await inspect();
  if (first.reason || first.state.pruned || dryRun) return first.reason;

  // A promotion looks for the mark under its feed's lease, so with every lease held none can slip in between.
  const mark = async (signal: AbortSignal): Promise<KeepReason | undefined> => {
    const { state, reason } = await inspect();
    if (reason || state.pruned) return reason;
    const by = await detectActor(env, config.folder);
    signal.throwIfAborted();
    await appendFact(store, build, { kind: 'pruned', about: packageDigests(state), at: new Date().toISOString(), by });
    // This process may have been suspended past its leases, and the build released meanwhile.
    return (await loadBuildState(pipeline, build)).pruned ? undefined : 'released';
  };
  const feeds = Object.keys(first.state.plan.gates).sort();
  return feeds.reduce(
    (inner, feed) => (signal) => withFeedLease({ ...pipeline, signal }, feed, inner),
    mark,
  )(pipeline.signal);
}

async function deleteBuildFiles(
  pipeline: Pipeline,
  state: BuildState,
  { dryRun, unpublish }: PruneOptions,
): Promise<PruneResult['pruned'][number]> {
  const { store } = pipeline;
  const folder = buildFolder(state.build);
  const record = new Set(listRecordKeys(state.source));
  const files = await listStoredFiles(store, folder, (key) => key !== ledgerFolder(state.build) && !record.has(key));
  if (!dryRun) await mapParallel(files, 16, ({ key }) => store.delete(key));
  return {
    build: buildId(state.build),
    files: files.length,
    bytes: files.reduce((sum, { size }) => sum + size, 0),
    unpublished: unpublish ? await unpublishFromInternal(pipeline, state, dryRun === true) : undefined,
  };
}

async function listStoredFiles(
  store: Store,
  folder: string,
  wanted: (key: string) => boolean,
): Promise<{ key: string; size: number }[]> {
  const found = (await store.list(folder)).map((entry) => {
    const key = `${folder}/${entry.name}`;
    if (!wanted(key)) return [];
    return entry.kind === 'file' ? [{ key, size: entry.size }] : listStoredFiles(store, key, wanted);
  });
  return (await Promise.all(found)).flat();
}

/** Removes a pruned build's version from the internal feed. Gives the version, if the feed still had any of it. */
async function unpublishFromInternal(
  pipeline: Pipeline,
  state: BuildState,
  dryRun: boolean,
): Promise<string | undefined> {
  const release = state.feeds.get('internal')?.release;
  if (!release) return undefined;
  const feed = await openFeed(pipeline, 'internal');
  const ours: PackageRelease[] = [];
  for (const { name, version, integrity } of release.packages) {
    const listed = (await feed.fetchPackument(name)).versions.get(version);
    if (!listed) continue;
    const keep = (why: string): void =>
      pipeline.emit({ type: 'warning', message: `${name}@${version} on internal ${why}, and stays` });
    // Where feeds share a registry, a later release leaves out a package whose own version is there already.
    if (state.build.versions && version === getChosenVersion(state, name).version)
      keep('may be part of a later release');
    // The feed's url may have changed since, and a version that others published is not ours to remove.
    else if ((listed.dist.integrity ?? (await feed.download(listed))) !== integrity) keep("is not this build's");
    else ours.push({ name, version });
  }
  if (ours.length === 0) return undefined;
  if (!dryRun) {
    await withFeedLease(pipeline, 'internal', async (signal) => {
      const publisher = new Publisher(await openFeed({ ...pipeline, signal }, 'internal'));
      for (const { name, version } of ours) await publisher.unpublish(name, version);
    });
  }
  return release.version;
}
