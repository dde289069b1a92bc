import { existsSync, readdirSync } from 'node:fs';
import { expect, test } from 'vitest';
import { importPackages } from '../../src/commands/import/import.js';
import { logs } from '../../src/commands/logs.js';
import { prune } from '../../src/commands/prune.js';
import { run } from '../../src/commands/run.js';
import { status } from '../../src/commands/status.js';
import { withLease } from '../../src/ledger/leases.js';
import { appendFact } from '../../src/ledger/ledger.js';
import { promote } from '../../src/release/promote/promote.js';
import { verify } from '../../src/release/verify.js';
import { packageFile } from '../support/files/tarballs.js';
import { expireLeases, makeBuild, storeFile, testPipeline } from '../support/rig.js';
import { startRegistry } from '../support/services/registry.js';

async function withBuilds(count, file = {}) {
  const pipeline = await testPipeline({ product: 'lite', ...file });
  const builds: any[] = [];
  while (builds.length < count) {
    builds.push(await makeBuild(pipeline));
    await storeFile(pipeline, builds.at(-1), 'core.tgz', 'bytes');
  }
  const hasFiles = () =>
    builds.map(({ number }) => readdirSync(pipeline.store.locate(`lite/2.1.0/${number}/packages`)).length > 0);
  return { pipeline, builds, hasFiles };
}

test('it keeps the newest builds, frees no number, and has nothing to do a second time', async () => {
  const { pipeline, hasFiles } = await withBuilds(4, { retention: { keep: 2 } });
  const expected = ['2.1.0-2', '2.1.0-1'].map((build) => ({ build, files: 1, bytes: 5 }));
  expect((await prune(pipeline, { dryRun: true })).pruned).toEqual(expected);
  expect(hasFiles()).toEqual([true, true, true, true]);
  expect((await status(pipeline, 1)).pruned).toBeUndefined();

  expect((await prune(pipeline)).pruned).toEqual(expected);
  expect(hasFiles()).toEqual([false, false, true, true]);
  expect((await prune(pipeline)).pruned).toEqual([]);
  expect((await status(pipeline, 1)).pruned).toMatchObject({ by: 'tester' });
  expect((await makeBuild(pipeline)).number).toBe(5);
  await expect(run(pipeline, 1)).rejects.toMatchObject({ code: 'build-pruned' });
  await expect(logs(pipeline, 1)).rejects.toMatchObject({ code: 'build-pruned' });
});

test('a build stays if any rule keeps it, and no rule at all is refused', async () => {
  const { pipeline } = await withBuilds(3);
  expect((await prune(pipeline, { keep: 0, olderThan: 3_600_000 })).pruned).toEqual([]);
  expect((await prune(pipeline, { olderThan: 0 })).pruned).toHaveLength(2);
  await expect(prune(pipeline)).rejects.toMatchObject({ code: 'no-retention', exitCode: 2 });
});

test("it never removes a build that has begun to be released, is running, or is a line's latest", async () => {
  const { pipeline, builds, hasFiles } = await withBuilds(4);
  await makeBuild({ ...pipeline, config: { ...pipeline.config, line: 'release/2.0' } });
  const release = {
    kind: 'release',
    status: 'started',
    version: 'v',
    tag: 't',
    by: 'ci',
    packages: [],
    about: [],
    at: new Date().toISOString(),
  };
  await appendFact(pipeline.store, builds[0], { ...release, feed: 'prerelease' } as any);
  await appendFact(pipeline.store, builds[2], { ...release, feed: 'qe' } as any);
  const { kept } = await withLease(pipeline, { name: 'builds/2/scrape', what: 'a step' }, () =>
    prune(pipeline, { keep: 0 }),
  );
  expect(kept.map(({ build, reason }) => `${build} ${reason}`)).toEqual([
    '2.1.0-5 latest',
    '2.1.0-4 latest',
    '2.1.0-2 running',
    '2.1.0-1 released',
  ]);
  expect(hasFiles()).toEqual([true, true, false, true]);
});

test('it removes versions from the internal feed only when asked, and a pruned build goes to no feed', async () => {
  const registry = await startRegistry();
  const pipeline = await testPipeline(
    { product: 'lite', version: '2.1.0', feeds: { internal: { url: registry.url, tokenEnv: 'FEED_TOKEN' } } },
    { env: { FEED_TOKEN: registry.token } },
  );
  for (const description of ['one', 'two']) {
    const { build } = await importPackages(pipeline, {
      files: [await packageFile({ name: 'core', version: '0.0.0', description })],
    });
    await promote(pipeline, build, { to: 'internal' });
  }
  const versions = async () => Object.keys((await registry.packument('core')).versions);
  await prune(pipeline, { keep: 1 });
  expect((await prune(pipeline, { keep: 1, unpublish: true, dryRun: true })).pruned).toMatchObject([
    { unpublished: '2.1.0-b0001' },
  ]);
  expect(await versions()).toEqual(['2.1.0-b0001', '2.1.0-b0002']);
  await prune(pipeline, { keep: 1, unpublish: true });
  expect(await versions()).toEqual(['2.1.0-b0002']);
  expect(existsSync(pipeline.store.locate('lite/2.1.0/1/ledger/build~default~0001.json'))).toBe(true);
  await expect(promote(pipeline, 1, { to: 'qe', override: 'try' })).rejects.toMatchObject({ code: 'build-pruned' });
});

test('a prune that was suspended past its leases leaves a build that was released meanwhile', async () => {
  const pipeline = await testPipeline({ product: 'lite', feeds: { public: { requires: [] } } });
  for (const _build of [1, 2]) await makeBuild(pipeline, { packages: [{ name: 'a' }] });
  async function create(key, body) {
    if (key.includes('/ledger/pruned')) {
      await expireLeases(pipeline);
      await promote(pipeline, 1, { to: 'public' });
    }
    return pipeline.store.create(key, body);
  }
  const result = await prune({ ...pipeline, store: { ...pipeline.store, create } }, { keep: 1 });
  expect(result).toMatchObject({ pruned: [], kept: [{ build: '2.1.0-1', reason: 'released' }] });
  expect((await verify(pipeline, 1)).verified).toBe(true);
});
