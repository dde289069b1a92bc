import { cpSync, existsSync, rmSync } from 'node:fs';
import { get } from 'node:http';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { openFeed } from '../../src/feeds/feed.js';
import { Publisher } from '../../src/feeds/publisher.js';
import { promote } from '../../src/release/promote/promote.js';
import { rollback } from '../../src/release/rollback/rollback.js';
import { ROOT, tempFolder, writeFiles } from '../support/files/folders.js';
import { failureOf, makeBuild, outcomesOf, packageTree, shiplaneOk, start, testPipeline } from '../support/rig.js';

const read = async (pipeline, feed, name) => (await openFeed(pipeline, feed)).fetchPackument(name);

async function withBuilds(count, packages = [{ name: 'a' }]) {
  const pipeline = await testPipeline({ product: 'lite' });
  for (let made = 0; made < count; made++) await makeBuild(pipeline, { packages });
  return pipeline;
}

describe('an embedded feed', () => {
  it('keeps its own packages in the store, and has no others', async () => {
    const pipeline = await withBuilds(1, packageTree('@lite', 2));
    for (const to of ['internal', 'qe', 'prerelease'])
      expect(outcomesOf(await promote(pipeline, 1, { to }))).toEqual(['published', 'published']);
    expect([...(await read(pipeline, 'prerelease', '@lite/p1')).versions.keys()]).toEqual(['2.1.0-db001']);
    expect(existsSync(join(pipeline.folder, '.shiplane/.feeds/lite/qe/@lite/p1/p1-2.1.0-b0001.tgz'))).toBe(true);
    expect((await read(pipeline, 'qe', 'semver')).versions.size).toBe(0);
  });

  it('shows at once what another process publishes, which prints nothing of it and ends', async () => {
    const pipeline = await withBuilds(1);
    expect((await read(pipeline, 'internal', 'a')).versions.size).toBe(0);
    const { json, stderr } = await shiplaneOk(['promote', '1', '--to', 'internal', '--json'], { cwd: pipeline.folder });
    expect(json.version).toBe('2.1.0-b0001');
    expect(stderr).not.toMatch(/http|verdaccio|warn/i);
    expect((await read(pipeline, 'internal', 'a')).tags.get('ci')).toBe('2.1.0-b0001');
  });

  it('is started once per process, on loopback', async () => {
    const pipeline = await withBuilds(0);
    const urls = await Promise.all([1, 2].map(async () => (await openFeed(pipeline, 'qe')).url));
    expect(urls).toEqual([expect.stringMatching(/^http:\/\/127\.0\.0\.1:/), urls[0]]);
  });

  it('lets other programs read and not write, and web pages do neither', async () => {
    const pipeline = await withBuilds(1);
    await promote(pipeline, 1, { to: 'internal' });
    const { url } = await openFeed(pipeline, 'internal');
    const statusWith = (headers) =>
      new Promise((resolve) => get(`${url}a`, { headers }, (got) => resolve(got.resume().statusCode)));
    expect(await statusWith({})).toBe(200);
    expect(await statusWith({ origin: 'https://example.com' })).toBe(403);
    expect(await statusWith({ host: 'example.com' })).toBe(403);
    expect((await fetch(`${url}a/-rev/1`, { method: 'DELETE' })).status).toBe(403);
  });

  it('takes a version of which a killed publish left only a tarball', async () => {
    const pipeline = await withBuilds(2);
    await promote(pipeline, 1, { to: 'internal' });
    writeFiles(pipeline.folder, { '.shiplane/.feeds/lite/internal/a/a-2.1.0-b0002.tgz': 'left behind' });
    expect(outcomesOf(await promote(pipeline, 2, { to: 'internal' }))).toEqual(['published']);
  });

  it('can be rolled back, and can give up one version after another', async () => {
    const pipeline = await withBuilds(2, [{ name: '@lite/a' }]);
    for (const build of [1, 2]) await promote(pipeline, build, { to: 'internal' });
    await rollback(pipeline, { feed: 'internal' });
    expect((await read(pipeline, 'internal', '@lite/a')).versions.get('2.1.0-b0002')?.deprecated).toMatch(/withdrawn/);
    const publisher = new Publisher(await openFeed(pipeline, 'internal'));
    const remove = (version) => publisher.unpublish('@lite/a', version);
    expect([await remove('2.1.0-b0001'), await remove('2.1.0-b0001')]).toEqual(['removed', 'absent']);
    expect([...(await read(pipeline, 'internal', '@lite/a')).tags]).toEqual([['latest', '2.1.0-b0002']]);
    expect(existsSync(join(pipeline.folder, '.shiplane/.feeds/lite/internal/@lite/a/a-2.1.0-b0001.tgz'))).toBe(false);
    await remove('2.1.0-b0002');
    expect((await read(pipeline, 'internal', '@lite/a')).versions.size).toBe(0);
  });

  it('says that a lost tarball is gone, and looks for it nowhere else', async () => {
    const pipeline = await withBuilds(1);
    await promote(pipeline, 1, { to: 'internal' });
    rmSync(join(pipeline.folder, '.shiplane/.feeds/lite/internal/a/a-2.1.0-b0001.tgz'));
    const listed = (await read(pipeline, 'internal', 'a')).versions.get('2.1.0-b0001')!;
    expect(await (await openFeed(pipeline, 'internal')).download(listed)).toBeUndefined();
  });

  it('says what to do where the optional verdaccio is not installed', async () => {
    const bare = tempFolder();
    for (const path of ['package.json', 'dist/cli.js', 'dist/chunks'])
      cpSync(join(ROOT, path), join(bare, path), { recursive: true });
    const args = [join(bare, 'dist/cli.js'), 'promote', '1', '--to', 'internal'];
    const { code, stderr } = await start(process.execPath, args, { cwd: (await withBuilds(1)).folder }).done;
    expect([code, stderr]).toEqual([2, expect.stringMatching(/optional package verdaccio.*--omit=optional/s)]);
  });

  it('is refused with an S3 store, with the key to set', async () => {
    const pipeline = await withBuilds(0);
    const config = { ...pipeline.config, store: { kind: 's3', url: 's3://builds' } };
    const error = await failureOf(read({ ...pipeline, config }, 'qe', 'a'));
    expect(error).toMatchObject({ exitCode: 2, hint: expect.stringContaining('feeds.qe.url') });
  });
});
