import { randomBytes } from 'node:crypto';
import { readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, expect, onTestFinished, test, vi } from 'vitest';
import { run } from '../../../src/commands/run.js';
import { runOneStage } from '../../../src/commands/stage.js';
import { findBuildState } from '../../../src/engine/context.js';
import { listFiles } from '../../../src/engine/outputs.js';
import { unpackFolder } from '../../../src/engine/unpack-folder.js';
import { scrape } from '../../../src/stages/scrape/scrape.js';
import { tempFolder } from '../../support/files/folders.js';
import { commit } from '../../support/files/git.js';
import { PACK, scrapedProduct } from '../../support/rig.js';
import { startRegistry } from '../../support/services/registry.js';
import { startS3, startS3Proxy } from '../../support/services/s3.js';

const s3 = await startS3();
afterAll(() => s3.stop());

test('a run of 20 steps on S3 downloads the source once, in few requests, and a damaged copy is not used', async () => {
  const [proxy, registry, cache] = [
    await startS3Proxy(s3.endpoint, () => undefined),
    await startRegistry(),
    tempFolder(),
  ];
  onTestFinished(proxy.stop);
  const feed = { url: registry.url, tokenEnv: 'FEED_TOKEN' };
  const { pipeline } = await scrapedProduct(
    {
      store: { ...s3.store(), endpoint: proxy.endpoint },
      feeds: { internal: feed, qe: feed, prerelease: feed, public: feed },
      editions: { ce: { run: `${PACK} pack lib` } },
      platforms: Object.fromEntries(Array.from({ length: 18 }, (_, index) => [`p${index}`, {}])),
      unit: { source: { run: 'true' } },
      stages: { again: { manual: true, run: 'test -f lib/package.json' } },
    },
    {
      files: { 'lib/package.json': { name: 'lib', version: '2.1.0' } },
      env: { ...s3.env, FEED_TOKEN: registry.token, XDG_CACHE_HOME: cache },
    },
  );
  await run(pipeline, 1);
  const countDownloads = () => proxy.seen.filter((line) => /^GET .*source\.tar\.gz/.test(line)).length;
  expect(countDownloads()).toBe(1);
  // A slow machine renews leases and copies logs, and neither is the cost of a step.
  expect(proxy.seen.filter((line) => !/partial|^GET .*leases.*json/.test(line)).length).toBeLessThanOrEqual(250);

  const folder = join(cache, 'shiplane/source/tarballs');
  for (const name of readdirSync(folder)) writeFileSync(join(folder, name), 'damaged');
  expect((await runOneStage(pipeline, 'again')).stages.again).toBe('passed');
  expect(countDownloads()).toBe(2);

  const before = proxy.seen.length;
  expect((await scrape(pipeline)).changed).toBe(false);
  expect(proxy.seen.slice(before).filter((line) => /ledger\/unit/.test(line))).toEqual([]);
});

test.each([
  ['a small source', 2 ** 20],
  ['an indexed one', 33 * 2 ** 20],
])('a step that keeps one folder of %s unpacks that, and what it needs to install there', async (_name, size) => {
  const [fixture, longName] = [randomBytes(2_500_000), `a/test/${'long'.repeat(40)}`];
  const files = {
    'a/big': Buffer.alloc(size),
    'a/package.json': {},
    'a/test/package.json': { dependencies: { alias: 'file:../../lib' } },
    'a/test/fixture': fixture,
    [longName]: '',
    'lib/package.json': { name: 'lib' },
    'lib/index.js': '',
    'z/.npmrc': '',
    'z/big': Buffer.alloc(size),
    'z/package.json': {},
  };
  const { pipeline } = await scrapedProduct(
    { editions: { all: { groups: ['default'] } } },
    { projects: { ce: files, 'ce/a/test/ee': { secret: '' } }, groups: { 'ce/a/test/ee': 'enterprise' } },
  );
  const unpack = async (cwd) => {
    const [root, { source }] = [tempFolder(), await findBuildState(pipeline)];
    await unpackFolder(pipeline, source!, ['default', '-enterprise'], root, cwd);
    return { source: source!, root, found: await listFiles(join(root, 'ce')) };
  };
  const get = vi.spyOn(pipeline.store, 'get');
  const { source, root, found } = await unpack('./ce/a/test/');
  const needed = ['a/package.json', 'a/test/fixture', longName, 'a/test/package.json', 'lib/package.json', 'z/.npmrc'];
  expect(found).toEqual(needed);
  expect(readFileSync(join(root, 'ce/a/test/fixture')).equals(fixture)).toBe(true);
  const readsAll = get.mock.calls.some(([key, range]) => key === source.tarball.key && !range);
  expect([readsAll, source.index !== undefined]).toEqual(size > 2 ** 20 ? [false, true] : [true, false]);

  const path = pipeline.store.locate(source.tarball.key);
  const bytes = readFileSync(path);
  writeFileSync(path, bytes.fill(0, bytes.length >> 1, (bytes.length >> 1) + 8));
  await expect(unpack('ce/a/test')).rejects.toMatchObject({ code: 'store-damaged' });
});

test('a folder that is reached by a link, or has one that leaves it, gets the whole source', async () => {
  const { pipeline } = await scrapedProduct({}, { files: { 'real/test/a': '', 'linking/a': '', other: '' } });
  const repository = pipeline.config.source.repo!;
  symlinkSync('real', join(repository, 'link'));
  symlinkSync('../other', join(repository, 'linking/package.json'));
  commit(repository, {});
  await scrape(pipeline);
  const { source } = await findBuildState(pipeline);
  for (const [cwd, whole] of Object.entries({ link: true, 'link/test': true, linking: true, real: false })) {
    const root = tempFolder();
    await unpackFolder(pipeline, source!, ['all'], root, cwd);
    expect((await listFiles(root)).includes('other'), cwd).toBe(whole);
  }
});
