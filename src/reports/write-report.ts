import { decodeText } from '../core/text.js';
import type { Pipeline } from '../engine/context.js';
import { readJunit } from '../engine/read-junit.js';
import type { Build } from '../ledger/builds.js';
import { reportFolder } from '../ledger/keys.js';
import { type BuildState, loadRecordedState } from '../ledger/state.js';
import { type Artifact, readArtifact } from '../store/artifacts.js';
import { toJson } from '../store/json.js';
import type { Store } from '../store/store.js';
import { type BuildDetails, readBuildDetails } from '../views/build-details.js';
import { toBuildReport } from '../views/build-report.js';
import { renderStoredBuildPage } from '../views/html/build-page/page.js';
import { type ListedTest, renderJunit } from '../views/junit.js';

const FORMATS: Record<string, (details: BuildDetails, tests: Map<string, ListedTest[]>) => string> = {
  'report.json': (details) => toJson(toBuildReport(details)),
  'junit.xml': (details, tests) => renderJunit(toBuildReport(details), tests),
  'report.html': renderStoredBuildPage,
};

/**
 * Brings the build's report in the store up to date with its ledger. The files are read before the ledger and replaced
 * only if they have not changed since, so a slow writer can never put an older report over a newer one.
 */
export async function writeReport(pipeline: Pipeline, build: Build): Promise<void> {
  const { store, signal } = pipeline;
  let stale = Object.entries(FORMATS).map(([name, render]) => ({ key: `${reportFolder(build)}/${name}`, render }));
  while (stale.length > 0) {
    signal.throwIfAborted();
    const before = await Promise.all(stale.map(({ key }) => readText(store, key)));
    // Leases are left out: a stored page would go on saying "running" after its process had died.
    const state = await loadRecordedState(pipeline, build);
    if (state.pruned) return;
    const [details, tests] = await Promise.all([readBuildDetails(pipeline, state), listTests(pipeline, state)]);
    const written = await Promise.all(
      stale.map(({ key, render }, i) => writeIfUnchanged(store, key, render(details, tests), before[i])),
    );
    stale = stale.filter((_file, index) => !written[index]);
  }
}

interface StoredText {
  text: string;
  tag: string;
}

async function readText(store: Store, key: string): Promise<StoredText | undefined> {
  const found = await store.get(key);
  return found && { text: Buffer.concat(await found.body.toArray()).toString(), tag: found.tag };
}

/** Gives false if another process has written the file since `before` was read. */
async function writeIfUnchanged(store: Store, key: string, text: string, before?: StoredText): Promise<boolean> {
  if (!before) return (await store.create(key, text)) === 'created';
  return before.text === text || (await store.replace(key, text, before.tag)).outcome === 'replaced';
}

/** The report is written after every stage, so it reads only so much of a build's JUnit files. */
const MAX_JUNIT_BYTES = 16 * 2 ** 20;

/** Every test of each step, from its stored JUnit files. A step is left out unless they agree with the ledger's count. */
async function listTests(pipeline: Pipeline, { steps }: BuildState): Promise<Map<string, ListedTest[]>> {
  let bytes = 0;
  const listed = steps.map(async ({ id, fact }): Promise<[string, ListedTest[]][]> => {
    if (!fact?.tests) return [];
    const files = (fact.files ?? []).filter(({ key }) => /\.xml$/i.test(key));
    bytes += files.reduce((sum, { size }) => sum + size, 0);
    if (bytes > MAX_JUNIT_BYTES) return [];
    const tests = (await Promise.all(files.map((file) => readTestCases(pipeline, file)))).flat();
    return tests.length === fact.tests.total ? [[id, tests]] : [];
  });
  return new Map((await Promise.all(listed)).flat());
}

async function readTestCases({ store, secrets }: Pipeline, file: Artifact): Promise<ListedTest[]> {
  // A damaged file costs the report some names, and is no reason to leave all of it stale.
  const bytes = await readArtifact(store, file).catch(() => undefined);
  const reading = bytes && readJunit(decodeText(bytes, file.key, 'latin1'), (text) => secrets.mask(text));
  return reading?.outcome === 'read' ? reading.cases : [];
}
