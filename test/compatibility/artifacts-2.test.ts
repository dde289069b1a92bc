// A workflow artifact as the first release with format 2 saved it. It has all of build 2, and the records of build 1.
// Both went to an embedded public feed. Format 1 had no artifacts.
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { listBuilds, openPipeline, promote, restore, verify } from '../../src/index.js';
import { ROOT, tempFolder } from '../support/files/folders.js';

test('it is restored whole, and its build can go on', async () => {
  const file = { product: 'p', versions: { bump: 'commits' }, feeds: { public: { requires: ['qe'] } } };
  const cwd = tempFolder({ 'shiplane.yaml': file });
  expect((await restore({ cwd, from: join(ROOT, 'test/fixtures/artifacts-2') })).number).toBe(2);

  const pipeline = await openPipeline({ cwd });
  const { builds, damaged } = await listBuilds(pipeline);
  expect([builds.map(({ feeds }) => feeds.public.version), damaged]).toEqual([['1.0.1', '1.0.0'], []]);
  expect(await verify(pipeline, '1.0.1')).toMatchObject({ build: '1.0.1-2', verified: true });
  expect((await promote(pipeline, 2, { to: 'prerelease' })).version).toBe('1.0.1-db001');
});
