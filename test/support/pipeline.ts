import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { openPipeline } from '../../src/commands/open.js';
import { claimBuild, readLatestBuild } from '../../src/ledger/builds.js';
import { buildFolder } from '../../src/ledger/keys.js';
import { appendFact } from '../../src/ledger/ledger.js';
import { createBuildPlan } from '../../src/ledger/plan.js';
import { getInputDigests, loadBuildState } from '../../src/ledger/state.js';
import { putArtifact } from '../../src/store/artifacts.js';
import { tempFolder } from './files.js';

/** Opens a pipeline file in a new folder. `events` collects what it emits. */
export async function testPipeline(config, { files = {}, env = {}, signal }: any = {}) {
  const folder = tempFolder({ 'shiplane.yaml': config, ...files });
  const events: any[] = [];
  const options = { env: { ...process.env, ...env }, signal, onEvent: (event) => events.push(event) };
  return { ...(await openPipeline({ config: join(folder, 'shiplane.yaml'), ...options })), folder, events };
}

/** Takes the next build number, with no step done. */
export async function newBuild({ store, config }, version = '2.1.0') {
  const draft = { version, origin: 'scrape' as const, fingerprint: crypto.randomUUID(), plan: createBuildPlan(config) };
  return (await claimBuild(store, config, draft, await readLatestBuild(store, config))).build;
}

/** Writes a step's result into the ledger, for tests of what comes after that step. */
export async function recordStep(pipeline, build, id, result = {}) {
  const state = await loadBuildState(pipeline, build);
  const at = new Date().toISOString();
  const about = getInputDigests(pipeline.config, state, state.steps.find((step) => step.id === id)!);
  await appendFact(pipeline.store, build, {
    kind: 'step',
    step: id,
    outcome: 'passed',
    about,
    at,
    startedAt: at,
    machine: 'test',
    ...result,
  });
}

export function storeFile({ store }, build, name, bytes, folder = 'packages') {
  return putArtifact(store, `${buildFolder(build)}/${folder}`, name, Buffer.from(bytes));
}

/** Frees every lease of a folder store, as the time does that passes while their holders are suspended. */
export function expireLeases({ store, config }) {
  return rm(store.locate(`${config.product}/index/leases`), { recursive: true });
}
