import type { BuildState } from '../ledger/state.js';
import { type ListedTest, readJunit } from '../report/junit.js';
import { type Artifact, readArtifact } from '../store/artifacts.js';
import { decodeText } from '../text.js';
import type { Pipeline } from './pipeline.js';

/** The report is written after every stage, so it reads only so much of a build's JUnit files. */
const MOST_BYTES = 16 * 2 ** 20;

/** Every test of each step, from its stored JUnit files. A step is left out unless they agree with the ledger's count. */
export async function listTests(pipeline: Pipeline, { steps }: BuildState): Promise<Map<string, ListedTest[]>> {
  let bytes = 0;
  const listed = steps.map(async ({ id, fact }): Promise<[string, ListedTest[]][]> => {
    if (!fact?.tests) return [];
    const files = (fact.files ?? []).filter(({ key }) => /\.xml$/i.test(key));
    bytes += files.reduce((sum, { size }) => sum + size, 0);
    if (bytes > MOST_BYTES) return [];
    const tests = (await Promise.all(files.map((file) => testsIn(pipeline, file)))).flat();
    return tests.length === fact.tests.total ? [[id, tests]] : [];
  });
  return new Map((await Promise.all(listed)).flat());
}

async function testsIn({ store, secrets }: Pipeline, file: Artifact): Promise<ListedTest[]> {
  // A damaged file costs the report some names, and is no reason to leave all of it stale.
  const bytes = await readArtifact(store, file).catch(() => undefined);
  const reading = bytes && readJunit(decodeText(bytes, file.key, 'latin1'), (text) => secrets.mask(text));
  return reading?.outcome === 'read' ? reading.cases : [];
}
