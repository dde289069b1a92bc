import { findNamed } from '../../config/config.js';
import { badInput, ShiplaneError, unfinished } from '../../errors.js';
import { withFeed } from '../../feeds/open.js';
import type { OtpOptions } from '../../feeds/otp.js';
import { attest } from '../../feeds/provenance.js';
import { Publisher } from '../../feeds/publisher.js';
import { withWorkFolder } from '../../folders.js';
import { whoIsActing } from '../../ledger/actor.js';
import { appendFact } from '../../ledger/ledger.js';
import { Receipts } from '../../ledger/receipts.js';
import { withFeedLease } from '../../ledger/releases.js';
import { type BuildState, isPublished, loadState } from '../../ledger/state.js';
import { type BuildReference, findState, type Pipeline } from '../pipeline.js';
import { tellOthers } from '../run.js';
import type { Stage } from '../stage.js';
import { gateFor, requireOpen, requirePackages } from './gate.js';
import { type Choices, type Prepared, prepare } from './prepare.js';
import { publishAll } from './publish.js';
import type { Release } from './release.js';
import { saveRelease } from './save.js';

export type { Release, ReleaseChanges, ReleasedPackage } from './release.js';

export interface PromoteOptions extends Choices, OtpOptions {
  /** The feed. */
  to: string;
  /** Plan and check, and write nothing anywhere. */
  dryRun?: boolean;
  /** Is shown the checked plan before anything is written, and says whether to go on. */
  confirm?(plan: Release): Promise<boolean>;
}

/** Publishes a build's packages to a feed under that feed's label. Run again, it finishes the same release. */
export async function promote(
  pipeline: Pipeline,
  reference: BuildReference,
  options: PromoteOptions,
): Promise<Release> {
  const { to, override, dryRun, confirm } = options;
  findNamed(pipeline.config.feeds, 'feed', to);
  if (override?.trim() === '')
    throw badInput('bad-usage', '--override needs a reason', 'Say why: the reason stays with the build.');
  const state = await findState(pipeline, reference);
  if (dryRun) return (await rehearse(pipeline, state, options)).release;

  refuseEarly(pipeline, state, options);
  const shown = confirm && (await rehearse(pipeline, state, options));
  if (shown?.verdict === 'go' && !(await confirm?.(shown.release)))
    throw badInput('declined', 'Nothing was published', 'To go on without the question, add --yes.');
  try {
    return await release(pipeline, state, options, shown?.release);
  } finally {
    const { feeds } = await loadState(pipeline, state.build).catch(() => state);
    if (feeds.has(to)) await tellOthers(pipeline, state.build);
  }
}

/** The promotion to a feed, as a link of the pipeline. */
export function promoteStage(to: string): Stage {
  return async (pipeline, build) => {
    const state = await loadState(pipeline, build);
    refuseEarly(pipeline, state, { to });
    await release(pipeline, state, { to });
  };
}

/** A shut gate needs no lease and no registry to be known. A finished release is read back whatever its gate says. */
function refuseEarly({ config }: Pipeline, state: BuildState, { to, override }: PromoteOptions): void {
  const gate = gateFor(state, config, to);
  if (isPublished(state, to)) requirePackages(state, gate);
  else requireOpen(state, gate, override);
}

function withPublisher<T>(
  pipeline: Pipeline,
  options: PromoteOptions,
  use: (publisher: Publisher, folder: string) => Promise<T>,
): Promise<T> {
  return withFeed(pipeline, options.to, (feed) =>
    withWorkFolder((folder) => use(new Publisher(feed, options), folder)),
  );
}

async function rehearse(pipeline: Pipeline, state: BuildState, options: PromoteOptions): Promise<Prepared> {
  const mode = options.dryRun ? 'read-only' : 'probe';
  const prepared = await withPublisher(pipeline, options, (publisher, folder) =>
    prepare(pipeline, state, publisher, { ...options, mode, folder }),
  );
  const changes = await (await import('./changes.js')).changesOf(pipeline, state, prepared.release);
  const plan: Release = { ...prepared.release, changes, dryRun: options.dryRun || undefined };
  if (prepared.verdict instanceof ShiplaneError) throw prepared.verdict.withResult(plan);
  return { ...prepared, release: plan };
}

function release(
  pipeline: Pipeline,
  { build }: BuildState,
  options: PromoteOptions,
  shown?: Release,
): Promise<Release> {
  return withFeedLease(pipeline, options.to, (signal) => {
    const leased = { ...pipeline, signal };
    return withPublisher(leased, options, async (publisher, folder) => {
      const state = await loadState(leased, build);
      const prepared = await prepare(leased, state, publisher, { ...options, mode: 'probe', folder });
      const { release: plan, verdict } = prepared;
      if (verdict instanceof ShiplaneError) throw verdict.withResult(plan);
      if (verdict === 'done') return plan;
      if (shown && describe(shown) !== describe(plan)) {
        const message = `The plan changed while it waited: it is now ${describe(plan)}, not ${describe(shown)}`;
        throw unfinished('plan-changed', message, 'Nothing was published. Run the command again.');
      }
      if (!shown) for (const message of plan.warnings) leased.emit({ type: 'warning', message });
      return carryOut(leased, state, publisher, prepared);
    });
  });
}

function describe({ version, tag, gate }: Release): string {
  const unmet = gate.requirements.flatMap(({ name, met }) => (met ? [] : [name]));
  return `${version} as ${tag}${unmet.length > 0 ? `, overriding ${unmet.join(', ')}` : ''}`;
}

async function carryOut(
  pipeline: Pipeline,
  { build }: BuildState,
  publisher: Publisher,
  prepared: Prepared,
): Promise<Release> {
  const { store, config, env, emit } = pipeline;
  const { parcels, sightings } = prepared;
  const { feed, version, override } = prepared.release;
  const began = performance.now();
  const unsent = parcels.filter(
    ({ name }) => publisher.feed.config.provenance && sightings.get(name)?.found === 'nothing',
  );
  const signed = unsent.map(async (one) => [one.name, await attest(publisher.feed, { ...one, version })] as const);
  const provenance = new Map(await Promise.all(signed));
  const by = await whoIsActing(env, config.folder);

  // The checks took a while, and somebody may have rejected the build in that time.
  const state = await loadState(pipeline, build);
  const gate = gateFor(state, config, feed);
  requireOpen(state, gate, override);
  const plan = { ...prepared.release, gate };
  const started = await saveRelease(pipeline, state, plan, parcels, by);

  const names = { build: plan.build, feed, version };
  emit({ type: 'release-started', ...names });
  const receipts = new Receipts(store, { product: build.product, feed, version });
  const wasWithdrawn = state.facts.some((fact) => fact.kind === 'rollback' && fact.feed === feed);
  const result = await publishAll({ ...prepared, release: plan, publisher, receipts, provenance, wasWithdrawn });
  if (!result.error) {
    await receipts.clear();
    await appendFact(store, build, { ...started, status: 'published', at: new Date().toISOString() });
  }
  emit({ type: 'release-finished', ...names, complete: !result.error, ms: performance.now() - began });
  if (result.error) throw result.error.withResult(result.release);
  return result.release;
}
