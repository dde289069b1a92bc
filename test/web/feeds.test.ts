import { join } from 'node:path';
import { expect, test } from 'vitest';
import { promote } from '../../src/release/promote/promote.js';
import { formatInstallCommand } from '../../src/views/html/build-page/feeds.js';
import { tempFolder } from '../support/files/folders.js';
import { packageBytes } from '../support/files/tarballs.js';
import { makeBuild, shiplaneOk, start, testSite } from '../support/rig.js';
import { startRegistry } from '../support/services/registry.js';

const TOKEN = 'a-token-for-the-tests';

test('npm installs what another process has just promoted, with the token, and third parties from the usual registry', async () => {
  const usual = await startRegistry();
  const third = { name: '@third/party', version: '1.0.0' };
  await usual.publish(third, packageBytes(third, { 'index.js': 'module.exports = "third";' }));
  const site = await testSite('product: lite', {
    env: { SHIPLANE_SERVE_TOKEN: TOKEN, npm_config_registry: usual.url },
  });
  const files = { 'index.js': 'module.exports = require("@lite/core") + " " + require("@third/party");' };
  const dependencies = { '@lite/core': '*', '@third/party': '^1.0.0' };
  await makeBuild(site, { packages: [{ name: 'lite', dependencies, files }, { name: '@lite/core' }] });
  await site.get('/feeds/internal/lite', { headers: { authorization: `Bearer ${TOKEN}` } });
  await shiplaneOk(['promote', '1', '--to', 'internal'], { cwd: site.folder });

  const cwd = tempFolder({
    'package.json': {},
    '.npmrc': `${site.url.slice('http:'.length)}feeds/:_authToken=\${TOKEN}`,
  });
  const command = formatInstallCommand(site.feeds.internal, ['lite', '@lite/core'], '2.1.0-b0001');
  const env = {
    TOKEN,
    npm_config_cache: join(cwd, 'cache'),
    npm_config_noproxy: '127.0.0.1',
    npm_config_audit: 'false',
  };
  const result = await start('bash', ['-c', `${command} && node -p 'require("lite")'`], { cwd, env }).done;
  expect(result.output).toMatch(/^1 third$/m);
});

test("a name of the product's own is never sent to another registry", async () => {
  const site = await testSite('product: lite', { env: { npm_config_registry: 'http://me:hunter22@127.0.0.1:9/npm' } });
  await makeBuild(site, { packages: [{ name: 'lite' }] });
  await promote(site, 1, { to: 'internal' });
  const packument = (await site.get('/feeds/internal/lite', { headers: { host: 'localhost:1' } })).json;
  expect(packument.versions['2.1.0-b0001'].dist.tarball).toBe(
    'http://localhost:1/feeds/internal/lite/-/lite-2.1.0-b0001.tgz',
  );
  for (const path of ['qe/lite', 'internal/lite/-/lite-1.0.0.tgz', 'qe/../internal/lite', 'qe/-/none', 'none/lite'])
    expect([path, (await site.get(`/feeds/${path}`)).status]).toEqual([path, 404]);
  for (const path of ['ms', 'ms/-/ms-2.1.3.tgz', '@a/b/-/b-1.0.0.tgz'])
    expect((await site.get(`/feeds/qe/${path}`)).headers.location).toBe(`http://127.0.0.1:9/npm/${path}`);
});

test('a feed that has a url is not offered', async () => {
  const site = await testSite('product: lite\nfeeds: { public: { url: "https://npm.example.com/" } }');
  expect(Object.keys(site.feeds)).toEqual(['internal', 'qe', 'prerelease']);
  expect((await site.get('/feeds/public/lite')).status).toBe(404);
});
