// The store in test/fixtures was written by the first release. Every later one must open it whole, and go on with it.
import { readFileSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import {
  diff,
  listBuilds,
  logs,
  openPipeline,
  promote,
  prune,
  rollback,
  run,
  status,
  verify,
} from '../../src/index.js';
import { halfPromotedStore, readStoreFiles, releasedStore } from '../support/rig.js';

const open = () => openPipeline({ cwd: releasedStore() });
const versions = ({ feeds }) =>
  Object.fromEntries(Object.entries<any>(feeds).map(([name, { version }]) => [name, version]));

test('each build stands as it was left', async () => {
  const { builds, damaged } = await listBuilds(await open());
  const [onInternal, pruned, withdrawn, released] = builds;
  expect(damaged).toEqual([]);
  expect(released.stages).toEqual({
    scrape: 'passed',
    build: 'passed',
    unit: 'passed',
    'test-server': 'passed',
    functional: 'passed',
  });
  expect(versions(released)).toEqual({
    internal: '1.0.0-b0001',
    qe: '1.0.0-b0001',
    prerelease: '1.0.0-db001',
    public: '1.0.0',
  });
  expect(released.verdicts).toMatchObject([
    { verdict: 'approved', feed: 'public', by: 'release-team', note: 'Signed off' },
  ]);
  expect(withdrawn).toMatchObject({
    stages: { unit: 'failed' },
    rejected: true,
    overrides: [{ feed: 'prerelease', note: 'Urgent' }],
    feeds: { prerelease: { version: '1.0.0-db002', rolledBack: { to: '1.0.0-db001' } } },
  });
  expect(pruned.pruned).toMatchObject({ by: 'release-team' });
  expect(versions(onInternal)).toEqual({ internal: '1.0.0-b0004' });
});

test('its files, commits, logs and embedded feeds can be read, which changes nothing', async () => {
  const cwd = releasedStore();
  const [before, pipeline] = [readStoreFiles(cwd), await openPipeline({ cwd })];
  await expect(verify(pipeline, '1.0.0')).resolves.toMatchObject({ build: '1.0.0-1' });
  expect((await status(pipeline, 3)).projects).toMatchObject([{ name: 'product' }]);
  expect((await logs(pipeline, 2, { failed: true })).logs).toMatchObject([{ step: 'unit/node/source' }]);
  expect((await diff(pipeline, 1, 2)).projects).toMatchObject([{ commits: [{ subject: 'Break a test' }] }]);
  await promote(pipeline, 4, { to: 'qe', dryRun: true, override: 'It is not tested yet' });
  await prune(pipeline, { keep: 1, dryRun: true });
  expect(readStoreFiles(cwd)).toEqual(before);
});

test('a promotion that it left halfway is finished with the tarballs that it stored, in format 2', async () => {
  const events: any[] = [];
  const pipeline = await openPipeline({ cwd: halfPromotedStore(), onEvent: (event) => events.push(event) });
  const { version, packages } = await promote(pipeline, 4, { to: 'internal' });
  expect([version, ...packages.map(({ outcome }) => outcome)]).toEqual(['1.0.0-b0004', 'already-there', 'published']);
  const read = (key) => JSON.parse(readFileSync(pipeline.store.locate(`${key}.json`), 'utf8'));
  const [begun, finished] = ['0001', '0003'].map((attempt) => read(`keep/1.0.0/4/ledger/feed~internal~${attempt}`));
  expect(finished).toMatchObject({ status: 'published', packages: begun.packages });
  expect(read('format')).toEqual({ format: 2 });
  expect(events.filter(({ message }) => message?.includes('now has format 2'))).toHaveLength(1);
});

test('a rollback can be the first write to its embedded feeds', async () => {
  const cwd = releasedStore();
  await rollback(await openPipeline({ cwd }), { feed: 'internal' });
  const document = JSON.parse(atob(readStoreFiles(cwd)['.feeds/keep/internal/@keep/core/packument.json']));
  expect(document['dist-tags'].ci).toBe('1.0.0-b0001');
  expect(document.versions['1.0.0-b0004'].deprecated).toContain('withdrawn');
});

test('a build that it left halfway can be finished, under the next number', async () => {
  const pipeline = await open();
  expect((await run(pipeline, 4)).stages.functional).toBe('passed');
  expect((await promote(pipeline, 4, { to: 'prerelease' })).version).toBe('1.0.0-db003');
});

test.each([
  ['contents', (pipeline) => status(pipeline, 2)],
  ['changes', (pipeline) => diff(pipeline, 1, 2)],
])('a fact whose %s is a sound file of another kind is reported as damage', async (field, read) => {
  const pipeline = await open();
  const file = pipeline.store.locate('keep/1.0.0/2/ledger/scrape~0001.json');
  const fact = JSON.parse(readFileSync(file, 'utf8'));
  for (const other of [fact.log, fact.source[field === 'contents' ? 'changes' : 'contents']]) {
    writeFileSync(file, JSON.stringify({ ...fact, source: { ...fact.source, [field]: other } }));
    await expect(read(pipeline)).rejects.toMatchObject({
      code: 'store-damaged',
      message: expect.stringContaining(other.key),
    });
  }
});
