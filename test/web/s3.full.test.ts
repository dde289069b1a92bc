import { randomBytes } from 'node:crypto';
import { expect, onTestFinished, test } from 'vitest';
import { failedOnBun, makeBuild, packed, SITE_CONFIG, tarballOf, testSite } from '../support/rig.js';
import { startS3 } from '../support/services/s3.js';

test('the board, a build and the archive are served from a bucket too', async () => {
  const s3 = await startS3();
  onTestFinished(s3.stop);
  const feeds = ['internal', 'qe', 'prerelease', 'public'].map((name) => [
    name,
    { url: `https://npm.example.com/${name}/` },
  ]);
  const config = `${SITE_CONFIG}store: ${JSON.stringify(s3.store())}\nfeeds: ${JSON.stringify(Object.fromEntries(feeds))}`;
  const site = await testSite(config, { env: s3.env });
  const bytes = randomBytes(1 << 20);
  const tarball = await tarballOf(site, await makeBuild(site, packed(bytes)));
  await makeBuild(site, failedOnBun());

  expect((await site.get('/')).text).toContain('Failed unit on bun');
  expect((await site.get('/builds/2')).text).toContain('not ok merges a conflict');
  expect((await site.get('/archive/lite/2.1.0/1/packages/')).text).toContain(tarball.sha256);
  expect((await site.get('/archive/lite')).headers.location).toBe('/archive/lite/');
  expect((await site.get('/archive/%2e%2e/')).status).toBe(404);
  const path = `/archive/${tarball.key}`;
  expect((await site.get(path)).bytes.equals(bytes)).toBe(true);
  expect((await site.get(path, { headers: { range: 'bytes=5-9' } })).bytes).toEqual(bytes.subarray(5, 10));

  await site.store.delete(tarball.key);
  await site.store.create(tarball.key, randomBytes(bytes.length));
  expect(await site.get(path).then(({ status }) => status, String)).toMatch(/aborted/);
});
