// Every release after the one that wrote this fixture must open it whole, and go on with it.
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { listBuilds, openPipeline, promote, rollback, verify } from '../../src/index.js';
import { UploadReceipts } from '../../src/ledger/upload-receipts.js';
import { readStoreFiles, releasedStore } from '../support/rig.js';

const cwd = releasedStore(2);
const files = readStoreFiles(cwd);
const receiptKey = Object.keys(files).find((key) => key.endsWith('@staged.json'))!;
// The address of the stand-in that staged it. Nothing here contacts it.
const env = { ...process.env, SERVICE_URL: JSON.parse(atob(files[receiptKey])).registry };
const open = (file) => openPipeline({ config: join(cwd, file), env });

test('each build stands as it was left, and one can go on', async () => {
  const pipeline = await open('shiplane.yaml');
  const { builds, damaged } = await listBuilds(pipeline);
  expect([JSON.parse(atob(files['format.json'])), damaged]).toEqual([{ format: 2 }, []]);
  expect(builds).toMatchObject([
    { number: 4, feeds: { internal: { version: '1.0.0-b0004' } } },
    { number: 3, pruned: { by: 'release-team' } },
    {
      number: 2,
      rejected: true,
      overrides: [{ note: 'Urgent' }],
      feeds: { prerelease: { rolledBack: { to: '1.0.0-db001' } } },
    },
    { number: 1, stages: { audit: 'passed', functional: 'passed' }, feeds: { public: { version: '1.0.0' } } },
  ]);
  await expect(verify(pipeline, '1.0.0')).resolves.toMatchObject({ build: '1.0.0-1', verified: true });
  expect((await promote(pipeline, 4, { to: 'prerelease', override: 'Untested' })).version).toBe('1.0.0-db003');
});

test('independent versions and a staged release are read back', async () => {
  const pipeline = await open('each.yaml');
  expect((await promote(pipeline, 2, { to: 'public', dryRun: true })).packages).toMatchObject([
    { name: '@each/b', version: '3.1.0', outcome: 'already-there' },
    { name: '@each/a', version: '1.0.0', outcome: 'unchanged' },
  ]);
  const { packages } = await rollback(pipeline, { feed: 'public', dryRun: true });
  expect(packages).toMatchObject([{ name: '@each/b', tags: { latest: '3.0.0' } }]);
  const receipts = new UploadReceipts(pipeline.store, 'each', pipeline.config.feeds.find(({ name }) => name === 'rc')!);
  expect(await receipts.readStagedUpload({ name: '@each/b', version: '3.1.1-rc.1' })).toMatchObject({ id: 's-1' });
});
