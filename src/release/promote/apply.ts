import { isDeepStrictEqual } from 'node:util';
import { EXIT, ShiplaneError, toShiplaneError, unfinished } from '../../core/errors.js';
import type { Pipeline } from '../../engine/context.js';
import { attest, type Provenance } from '../../feeds/attestation.js';
import type { Publisher } from '../../feeds/publisher.js';
import { detectActor } from '../../ledger/actor.js';
import type { FactOf } from '../../ledger/facts.js';
import {
  addRequirements,
  evaluateGate,
  type Gate,
  listGateFailures,
  listUnmetRequirements,
} from '../../ledger/gates.js';
import { filesFolder } from '../../ledger/keys.js';
import { appendFact } from '../../ledger/ledger.js';
import { recordFeedFact } from '../../ledger/releases.js';
import { loadBuildState, packageDigests } from '../../ledger/state.js';
import { UploadReceipts } from '../../ledger/upload-receipts.js';
import { putArtifact } from '../../store/artifacts.js';
import { conflictError, requireOpenGate } from './check.js';
import type { Plan, PlannedPackage } from './plan.js';
import { isOnFeed, type Release, type ReleasedPackage } from './release.js';
import { stagedError } from './staged.js';
import { claimVersions } from './version.js';

/** A release that the ledger has as started: its plan, and the means to publish it. */
export interface StartedRelease {
  pipeline: Pipeline;
  plan: Plan;
  publisher: Publisher;
  receipts: UploadReceipts;
  provenance: ReadonlyMap<string, Provenance>;
  /** The gate, as it was just before the first write. */
  gate: Gate;
  fact: FactOf<'release'>;
  /** By `performance.now()`. */
  startedAt: number;
}

export type PublishResult = Pick<ReleasedPackage, 'outcome' | 'message' | 'stageId'> & { error?: ShiplaneError };

const NOT_VISIBLE_HINT =
  'The registry may still be scanning it. Run the same command again.\n  What it accepted is sent again only after an hour.';

/** Stores all that another machine needs to finish this release, claims its versions, and records it as started. */
export async function startRelease(pipeline: Pipeline, publisher: Publisher, plan: Plan): Promise<StartedRelease> {
  const { store, config, env, emit, signal } = pipeline;
  const { build } = plan.state;
  const { feed, version, tag, url, override, independent } = plan.release;
  const startedAt = performance.now();
  const toSign = plan.packages.filter(({ name }) => plan.provenance.signed.includes(name));
  const provenance = new Map(
    await Promise.all(toSign.map(async (one) => [one.name, await attest(publisher.feed, one)] as const)),
  );
  const by = await detectActor(env, config.folder);

  // The checks took a while, and somebody may have rejected the build in that time.
  const state = await loadBuildState(pipeline, build);
  const gate = addRequirements(evaluateGate(state, config, feed), plan.extraRequirements);
  requireOpenGate(state, gate, override);

  const common = { feed, by, about: packageDigests(state), at: new Date().toISOString() };
  const folder = filesFolder(build, 'packages/relabelled');
  const packages = await Promise.all(
    plan.packages.map(async ({ name, version, tag: own, file, integrity }) => ({
      name,
      version: independent && version,
      tag: own === tag ? undefined : own,
      integrity,
      tarball: await putArtifact(store, folder, `${name}-${version}.tgz`, { file }),
    })),
  );
  const unmet = listUnmetRequirements(gate);
  if (override !== undefined) {
    const [note, covers] = [pipeline.secrets.mask(override), listGateFailures(state, feed)];
    const last = state.overrides.findLast((other) => other.feed === feed);
    // A rerun does not record the same override twice. Each override of a rollback is a new decision.
    if (
      !isDeepStrictEqual([last?.note, last?.unmet, last?.covers], [note, unmet, covers]) ||
      unmet.includes('rollback')
    )
      await appendFact(store, build, { kind: 'override', ...common, note, unmet, covers });
  }

  signal.throwIfAborted();
  const left = plan.release.packages.filter(({ outcome }) => outcome === 'unchanged');
  const unchanged = left.length > 0 ? left.map(({ name, version }) => ({ name, version })) : undefined;
  const fact = { kind: 'release', status: 'started', ...common, version, tag, url, packages, unchanged } as const;
  await claimVersions(pipeline, plan, publisher.feed.config, () =>
    recordFeedFact(store, build, fact, plan.state.facts),
  );

  if (!gate.open) emit({ type: 'warning', message: `The gate of ${feed} is overridden: ${unmet.join(', ')}` });
  emit({ type: 'release-started', build: plan.release.build, feed, version, independent });
  const receipts = new UploadReceipts(store, build.product, publisher.feed.config);
  return { pipeline, plan, publisher, receipts, provenance, gate, fact, startedAt };
}

/** Calls `publish` for each package as soon as all that it depends on is on the feed, or staged if that is the goal. */
export async function publishInOrder(
  { pipeline, plan, receipts }: StartedRelease,
  publish: (planned: PlannedPackage) => Promise<PublishResult>,
): Promise<PublishResult[]> {
  const { build, feed } = plan.release;
  const results = new Map<string, Promise<PublishResult>>();
  const tryPublish = (planned: PlannedPackage): Promise<PublishResult> =>
    publish(planned).catch(async (thrown: unknown) => {
      const error = toShiplaneError(thrown);
      const accepted = planned.published.found !== 'same' && (await receipts.has(planned).catch(() => false));
      const outcome = accepted ? 'not-visible-yet' : planned.stage ? 'staged' : 'failed';
      return { outcome, stageId: planned.stage?.id, message: error.message, error };
    });
  const publishWhenReady = async (
    planned: PlannedPackage,
    { name, after, outcome }: ReleasedPackage,
  ): Promise<PublishResult> => {
    const earlier = await Promise.all(after.map((other) => results.get(other)));
    // Staging makes nothing installable, so only an approval waits for the others to be live.
    const isReady = (other: PublishResult = { outcome: 'held' }): boolean =>
      isOnFeed(other) || (other.outcome === 'staged' && !plan.approveStaged);
    const missing = after.filter((_, index) => !isReady(earlier[index]));
    const result: PublishResult =
      missing.length > 0 && outcome !== 'already-there'
        ? {
            outcome: planned.stage ? 'staged' : 'held',
            stageId: planned.stage?.id,
            message: `needs ${missing.join(', ')}`,
          }
        : await tryPublish(planned);
    pipeline.emit({ type: 'package-finished', build, feed, name, outcome: result.outcome, message: result.message });
    return result;
  };
  for (const one of plan.release.packages) {
    const planned = plan.packages.find(({ name }) => name === one.name);
    if (planned) results.set(one.name, publishWhenReady(planned, one));
  }
  return Promise.all(results.values());
}

/** Records the release as published if every package was read back, and throws if not. */
export async function finishRelease(
  { pipeline, plan, receipts, gate, fact, startedAt }: StartedRelease,
  results: PublishResult[],
): Promise<Release> {
  const { store, emit, signal } = pipeline;
  const { build, feed, version, independent } = plan.release;
  // `results` has the same order, and ends where the unchanged packages begin.
  const packages = plan.release.packages.map((one, index) => {
    const { outcome, message, stageId } = results[index] ?? one;
    return { ...one, outcome, message, stageId };
  });
  const release = { ...plan.release, gate, packages };
  const complete = packages.every(isOnFeed);
  if (complete) {
    await receipts.clear(plan.packages);
    const published = { ...fact, status: 'published', at: new Date().toISOString() } as const;
    await recordFeedFact(store, plan.state.build, published, [...plan.state.facts, fact]);
  }
  const errors = results.flatMap(({ error }) => error ?? []);
  const isWaiting =
    errors.length === 0 && packages.every((one) => isOnFeed(one) || one.outcome === 'staged' || one.outcome === 'held');
  const staged = (!complete && isWaiting) || undefined;
  const ms = performance.now() - startedAt;
  emit({ type: 'release-finished', build, feed, version, independent, complete, staged, ms });
  if (complete) return release;
  if (staged) throw stagedError(plan, release).withResult(release);
  throw (signal.aborted ? toShiplaneError(signal.reason) : incompleteReleaseError(plan, release, errors)).withResult(
    release,
  );
}

/** The exit code is `EXIT.unfinished` only if running the command again may be enough to finish the release. */
function incompleteReleaseError(plan: Plan, release: Release, errors: ShiplaneError[]): ShiplaneError {
  const { build, version, feed, independent } = release;
  const packages = release.packages.filter(({ outcome }) => outcome !== 'unchanged');
  const rows = packages.flatMap(({ name, outcome, message }) =>
    outcome === 'failed' || outcome === 'not-visible-yet' ? [`${name}: ${message}`] : [],
  );
  const title = `${independent ? build : version} is not complete on ${feed}: ${packages.filter(isOnFeed).length} of ${packages.length} are there`;
  const cause = errors.find(({ exitCode }) => exitCode !== EXIT.unfinished) ?? errors[0];
  // A package whose approval failed is still staged, and has no row.
  if (cause && !packages.some((one) => one.outcome !== 'staged' && one.message === cause.message))
    rows.push(cause.message);
  const message = [title, ...rows].join('\n  ');
  const resume = cause?.exitCode === EXIT.unfinished ? '' : '\n  The same command then finishes this release.';
  return (
    conflictError({ ...plan, release, versionOwners: [] }) ??
    (cause
      ? new ShiplaneError(cause.exitCode, cause.code, message, `${cause.hint}${resume}`)
      : unfinished('not-visible-yet', message, NOT_VISIBLE_HINT))
  );
}
