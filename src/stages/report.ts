import { type Build, buildFolder } from '../ledger/builds.js';
import { readFacts } from '../ledger/ledger.js';
import { strictestPlan } from '../ledger/plan.js';
import { foldState } from '../ledger/state.js';
import { renderJunit } from '../report/build-report/junit.js';
import { type BuildReport, describeBuild } from '../report/build-report/model.js';
import { renderPage } from '../report/build-report/page.js';
import { toJson } from '../store/json.js';
import type { Store } from '../store/store.js';
import type { Pipeline } from './pipeline.js';

const FORMATS: Record<string, (report: BuildReport) => string> = {
  'report.json': toJson,
  'junit.xml': renderJunit,
  'report.html': renderPage,
};

/**
 * Brings the build's report in the store up to date with its ledger. The files are read before the ledger and replaced
 * only if they have not changed since, so a slow writer can never put an older report over a newer one.
 */
export async function writeReport({ store, config, secrets }: Pipeline, build: Build): Promise<void> {
  let stale = Object.entries(FORMATS).map(([name, render]) => ({
    key: `${buildFolder(build)}/reports/${name}`,
    render,
  }));
  while (stale.length > 0) {
    const before = await Promise.all(stale.map(({ key }) => readCurrent(store, key)));
    // Leases are left out: a stored page would go on saying "running" after its process had died.
    const state = foldState(build, strictestPlan(build.plan, config), await readFacts(store, build));
    if (state.pruned) return;
    const report = secrets.maskAll(describeBuild(state, config));
    const outcomes = await Promise.all(
      stale.map(({ key, render }, i) => update(store, key, render(report), before[i])),
    );
    stale = stale.filter((_file, index) => outcomes[index] === 'overtaken');
  }
}

interface Stored {
  text: string;
  tag: string;
}

async function readCurrent(store: Store, key: string): Promise<Stored | undefined> {
  const found = await store.get(key);
  return found && { text: Buffer.concat(await found.body.toArray()).toString(), tag: found.tag };
}

async function update(store: Store, key: string, text: string, before?: Stored): Promise<'current' | 'overtaken'> {
  if (before?.text === text) return 'current';
  const outcome = before ? (await store.replace(key, text, before.tag)).outcome : await store.create(key, text);
  return outcome === 'replaced' || outcome === 'created' ? 'current' : 'overtaken';
}
