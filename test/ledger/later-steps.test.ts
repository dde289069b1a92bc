import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { openPipeline } from '../../src/commands/open.js';
import { run } from '../../src/commands/run.js';
import { status } from '../../src/commands/status.js';
import { listUnmetRequirements } from '../../src/ledger/gates.js';
import { reportFolder } from '../../src/ledger/keys.js';
import { writeReport } from '../../src/reports/write-report.js';
import { tempFolder } from '../support/files/folders.js';
import { commit, git } from '../support/files/git.js';
import { makeBuild, packed, recordStep, testPipeline } from '../support/rig.js';

const BASE = { product: 'lite', platforms: { node: {} }, unit: { source: { run: 'true' } } };
const AUDIT = { stages: { audit: { after: 'unit', run: 'exit 1' } } };
const BUN = { platforms: { node: {}, bun: {} } };
const ON_QE = { ...packed(), steps: { 'unit/node/source': {} }, feeds: ['internal', 'qe'] };

const unmet = async (pipeline, feed = 'prerelease') => listUnmetRequirements((await status(pipeline, 1)).gates[feed]!);

/** Build 1 is on qe and of the line 2.0. The result opens another pipeline file on its store. */
async function storeWithOldLine(options: object = ON_QE) {
  const store = tempFolder();
  const open = (line, more = {}) => testPipeline({ ...BASE, store, line, ...more });
  return { open, build: await makeBuild(await open('2.0'), options) };
}

test("another line's build neither waits for nor runs the steps that only this file has", async () => {
  const { open } = await storeWithOldLine();
  const main = await open('main', { ...AUDIT, ...BUN });

  const found = await run(main, 1);
  expect(found.steps.map(({ id }) => id)).toEqual(['scrape', 'build/default', 'unit/node/source']);
  expect(found.summary.title).toBe('On qe');
  expect(await unmet(main)).toEqual([]);
  expect(await unmet(await open('2.0', { ...AUDIT, ...BUN }))).toEqual(['unit', 'audit']);
});

test("this file's approvals, feeds and minAge apply to another line's build", async () => {
  const { open } = await storeWithOldLine();
  const feeds = { prerelease: { requires: ['audit', 'approval', 'staging'], minAge: { qe: '2d' } }, staging: {} };
  const main = await open('main', { ...AUDIT, feeds });
  expect((await unmet(main)).sort()).toEqual(['approval', 'staging', 'time on qe']);
});

test('a new feed that requires only a stage which the build lacks requires the stages that it has', async () => {
  const { open } = await storeWithOldLine(packed());
  const main = await open('main', { ...AUDIT, feeds: { partner: { requires: ['audit'] } } });
  expect(await unmet(main, 'partner')).toEqual(['unit']);
});

test.each([
  ['audit', 'audit', AUDIT],
  ['unit/bun/source', 'unit', BUN],
])('a failure of %s, which its own line added later, shuts the gate from any line', async (id, stage, added) => {
  const { open, build } = await storeWithOldLine();
  const [own, without, same] = [await open('2.0', added), await open('main'), await open('main', added)];
  await recordStep(own, build, id, { outcome: 'failed' });
  for (const pipeline of [without, same]) {
    expect(await unmet(pipeline)).toEqual([stage]);
    expect((await status(pipeline, 1)).stages[stage]).toBe('failed');
  }

  await recordStep(own, build, id);
  for (const pipeline of [without, same]) expect(await unmet(pipeline)).toEqual([]);
});

test("a step applies once the line's newest build has it too", async () => {
  const { open, build } = await storeWithOldLine();
  await makeBuild(await open('2.0', AUDIT));
  const feature = await open('feature', { ...AUDIT, ...BUN });
  expect(await unmet(feature)).toEqual(['audit']);

  await writeReport(feature, build);
  expect(readFileSync(feature.store.locate(`${reportFolder(build)}/report.json`), 'utf8')).toContain('"audit"');
});

test("a step that only the build's line has is to be run from that line", async () => {
  const { open } = await storeWithOldLine();
  await makeBuild(await open('2.0', AUDIT), ON_QE);
  const advice = async (line) =>
    (await status(await open(line), 2)).gates.prerelease!.requirements.find(({ met }) => !met)?.next;
  expect(await advice('main')).toBe('with the pipeline file of the line "2.0": shiplane stage audit 2');
  expect(await advice('2.0')).toContain('put it back');
});

test("main's new requirement holds on a branch with the same file, and on a detached HEAD", async () => {
  const [repo, store] = [tempFolder(), tempFolder()];
  const write = (more) => commit(repo, { 'shiplane.yaml': JSON.stringify({ ...BASE, store, ...more }) });
  const open = () => openPipeline({ config: join(repo, 'shiplane.yaml') });
  write({});
  await makeBuild(await open(), ON_QE);
  write(AUDIT);

  git(repo, 'switch', '-c', 'feature');
  await makeBuild(await open());
  expect(await unmet(await open())).toEqual(['audit']);

  write(BUN);
  expect(await unmet(await open())).toEqual([]);
  git(repo, 'switch', '--detach');
  expect(await unmet(await open())).toEqual(['unit']);
});
