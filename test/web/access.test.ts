import { describe, expect, test } from 'vitest';
import { serve } from '../../src/commands/serve.js';
import { tempFolder } from '../support/files/folders.js';
import { ask, SITE_CONFIG, shiplane, startShiplane, testPipeline, testSite } from '../support/rig.js';

const TOKEN = 'a-token:for-the-tests';
const ROUTES = ['/', '/builds/1', '/api/builds', '/archive/', '/archive/format.json', '/feeds/qe/a', '/assets/a', '/x'];
const basic = (pair) => `Basic ${Buffer.from(pair).toString('base64')}`;

describe('without a token', () => {
  test('it listens on loopback, and refuses any other address', async () => {
    expect((await testSite()).url).toMatch(/^http:\/\/127\.0\.0\.1:\d+\/$/);
    const pipeline = await testPipeline(SITE_CONFIG);
    for (const host of ['0.0.0.0', '::'])
      await expect(serve(pipeline, { host, port: 0 })).rejects.toMatchObject({ code: 'token-needed', exitCode: 2 });
    await expect(serve(pipeline, { host: '', port: 0 })).rejects.toMatchObject({ code: 'cannot-listen' });
  });

  test("it answers to local names only, so another site's name cannot be pointed at it", async () => {
    const site = await testSite();
    const statusAs = async (host, path = '/') => (await site.get(path, { headers: { host } })).status;
    for (const host of ['localhost:80', 'LOCALHOST', '127.0.0.2:1', '[::1]:80']) expect(await statusAs(host)).toBe(200);
    for (const host of ['127.0.0.1.example.com', 'localhost.example.com', 'notlocalhost'])
      expect(await statusAs(host)).toBe(403);
    for (const path of ROUTES) expect(await statusAs('example.com', path)).toBe(403);
    expect(await statusAs('$(id).localhost')).toBe(400);
  });

  test('it is read-only', async () => {
    const site = await testSite();
    for (const method of ['PUT', 'POST', 'DELETE', 'OPTIONS'])
      for (const path of ROUTES)
        expect(await site.get(path, { method })).toMatchObject({ status: 405, headers: { allow: 'GET, HEAD' } });
  });
});

describe('with a token', () => {
  const env = { SHIPLANE_SERVE_TOKEN: TOKEN };

  test('every route needs it, and a stranger does not even learn the product', async () => {
    const site = await testSite(SITE_CONFIG, { env });
    for (const path of ROUTES) {
      const reply = await site.get(path, { headers: { accept: 'text/html' } });
      expect(reply).toMatchObject({ status: 401, headers: { 'www-authenticate': expect.stringMatching(/^Basic/) } });
      expect(reply.text).not.toContain('lite');
    }
  });

  test('it is a bearer token, or the password of any user, under any host name', async () => {
    const site = await testSite(SITE_CONFIG, { env });
    const statusWith = async (authorization) =>
      (await site.get('/', { headers: { authorization, host: 'ci.example.com' } })).status;
    for (const good of [`Bearer ${TOKEN}`, `bearer ${TOKEN}`, basic(`me:${TOKEN}`), basic(`:${TOKEN}`)])
      expect(await statusWith(good)).toBe(200);
    for (const bad of [TOKEN, 'Bearer ', `Bearer ${TOKEN}x`, `Bearer ${TOKEN.slice(0, -1)}`, basic('me:')])
      expect(await statusWith(bad)).toBe(401);
  });

  test('it listens on every address, and still asks for the token', async () => {
    const site = await testSite(SITE_CONFIG, { env, host: '0.0.0.0' });
    const statusWith = async (headers) =>
      (await ask(`http://127.0.0.1:${new URL(site.url).port}`, '/archive/', { headers })).status;
    expect(site.needsToken).toBe(true);
    expect([await statusWith({}), await statusWith({ authorization: `Bearer ${TOKEN}` })]).toEqual([401, 200]);
  });

  test('an install token opens its feeds and nothing else', async () => {
    const [all, qe] = ['installs-from-all-feeds', 'installs-from-qe-only'];
    const site = await testSite(SITE_CONFIG, {
      env: { ...env, SHIPLANE_INSTALL_TOKEN: all, SHIPLANE_QE_INSTALL_TOKEN: qe },
    });
    const statusOf = async (token, path) =>
      (await site.get(path, { headers: { authorization: `Bearer ${token}` } })).status;
    expect([await statusOf(all, '/feeds/internal/'), await statusOf(qe, '/feeds/qe/')]).toEqual([200, 200]);
    expect(await statusOf(qe, '/feeds/internal/')).toBe(401);
    for (const path of [...ROUTES.filter((one) => !one.startsWith('/feeds')), '/builds/1/logs/build'])
      expect([await statusOf(all, path), await statusOf(qe, path)]).toEqual([401, 401]);
    for (const path of ['/feeds/qe/../../archive/', '/feeds/qe/..%2f..%2farchive/', '/feeds/qe/../internal/'])
      expect(await statusOf(qe, path)).toBeGreaterThanOrEqual(400);
  });

  test.each([env, {}])('an install token that would open the source is refused', async (others) => {
    const pipeline = await testPipeline(SITE_CONFIG, { env: { ...others, SHIPLANE_INSTALL_TOKEN: TOKEN } });
    await expect(serve(pipeline, { port: 0 })).rejects.toMatchObject({ code: 'token-needed', exitCode: 2 });
  });

  test('one that could be guessed is refused', async () => {
    const pipeline = await testPipeline(SITE_CONFIG, { env: { SHIPLANE_SERVE_TOKEN: 'short' } });
    await expect(serve(pipeline, { port: 0 })).rejects.toMatchObject({ code: 'weak-secret', exitCode: 2 });
  });
});

test('the command prints its addresses at once, refuses a port in use, and stops cleanly', async () => {
  const cwd = tempFolder({ 'shiplane.yaml': SITE_CONFIG });
  const server = startShiplane(['serve', '--port', '0', '--json'], { cwd });
  try {
    const { url, feeds } = JSON.parse((await server.printed(/^\{.*\n\}/s))[0]);
    expect(feeds.qe).toBe(`${url}feeds/qe/`);
    expect((await ask(url, '/')).text).toContain('No builds yet');
    const second = await shiplane(['serve', '--port', new URL(url).port, '--json'], { cwd });
    expect(second).toMatchObject({ code: 2, json: { error: { code: 'port-in-use' } } });
  } finally {
    server.child.kill('SIGINT');
  }
  expect(await server.done).toMatchObject({ code: 0, stderr: '' });
});
