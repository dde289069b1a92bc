import { type Build, buildId, claimBuild, latestBuild, readBuild } from '../../ledger/builds.js';
import { planFor } from '../../ledger/plan.js';
import { loadState } from '../../ledger/state.js';
import type { Pipeline } from '../pipeline.js';
import type { ImportInputs } from './inputs.js';

/** How many builds may have been made since an import was cut short, for it still to be found and finished. */
const LOOK_BACK = 20;

/** The build that these inputs belong to: the one that an earlier run of the same import took, or a new one. */
export async function claimImport(
  pipeline: Pipeline,
  { version, fingerprint }: ImportInputs,
): Promise<{ outcome: 'claimed' | 'found'; build: Build }> {
  const { store, config, emit } = pipeline;
  const draft = { version, fingerprint, origin: 'import' as const, plan: planFor(config) };
  let latest = await latestBuild(store, config);
  for (;;) {
    if (latest?.fingerprint === fingerprint) return { outcome: 'found', build: latest };
    const cutShort = latest && (await findCutShort(pipeline, latest, fingerprint));
    if (latest && cutShort) {
      const message = `This finishes ${buildId(cutShort)}, which was cut short. \`latest\` is still ${buildId(latest)}.`;
      emit({ type: 'warning', message });
      return { outcome: 'found', build: cutShort };
    }
    const { outcome, build } = await claimBuild(store, config, draft, latest);
    if (outcome === 'claimed') return { outcome, build };
    latest = build;
  }
}

/** An older import that finished is not reused: the `promote latest` that follows would release other packages. */
async function findCutShort(pipeline: Pipeline, latest: Build, fingerprint: string): Promise<Build | undefined> {
  let build: Build | undefined = latest;
  for (let steps = 0; steps < LOOK_BACK && build?.previous !== undefined; steps++) {
    build = await readBuild(pipeline.store, build.product, build.previous);
    if (build?.fingerprint !== fingerprint) continue;
    const { stages, pruned } = await loadState(pipeline, build);
    return stages.build === 'passed' || pruned ? undefined : build;
  }
  return undefined;
}
