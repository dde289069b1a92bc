import { createHmac } from 'node:crypto';
import { Readable } from 'node:stream';
import { expect, test, vi } from 'vitest';
import { readLatestBuild } from '../../src/ledger/builds.js';
import { handleWebhook } from '../../src/web/webhook.js';
import { tempFolder } from '../support/files/folders.js';
import { commit } from '../support/files/git.js';
import { SITE_CONFIG, testSite } from '../support/rig.js';

const SECRET = "It's a Secret to Everybody";
/** The example in GitHub's guide to validating deliveries. */
const SIGNATURE = 'sha256=757107ea0eb2509fc211221cce984b8a37570b6d7586c22c46f4379c8b043e17';

async function deliver(headers, chunks: any = ['Hello, ', 'World!']) {
  const wake = vi.fn();
  const asked: any = { method: 'POST', headers: { 'x-github-event': 'push', ...headers }, body: Readable.from(chunks) };
  const { status } = await handleWebhook({ secret: SECRET, wake }, asked).catch((refusal) => refusal);
  return { status, polls: wake.mock.calls.length };
}

test('only a push with a good signature makes the watcher poll', async () => {
  const signed = { 'x-hub-signature-256': SIGNATURE };
  expect(await deliver(signed)).toEqual({ status: 202, polls: 1 });
  expect(await deliver({ ...signed, 'x-github-event': 'ping' })).toEqual({ status: 200, polls: 0 });
  expect(await deliver(signed, ['Hello, World?'])).toEqual({ status: 401, polls: 0 });
  expect(await deliver({ 'x-hub-signature-256': 'sha256=' })).toEqual({ status: 401, polls: 0 });
  expect(await deliver({})).toEqual({ status: 401, polls: 0 });
});

test('a delivery over 25 MiB is refused, whether or not it states its length', async () => {
  const signed = { 'x-hub-signature-256': SIGNATURE };
  expect(await deliver({ ...signed, 'content-length': '30000000' })).toEqual({ status: 413, polls: 0 });
  expect(await deliver(signed, Array(26).fill(Buffer.alloc(2 ** 20)))).toEqual({ status: 413, polls: 0 });
});

test('with no watcher to wake, the webhook is off', async () => {
  const site = await testSite(SITE_CONFIG, { env: { SHIPLANE_WEBHOOK_SECRET: 'a-secret-for-the-tests' } });
  expect(site.webhook).toBeUndefined();
  expect(await site.get('/webhook', { method: 'POST' })).toMatchObject({
    status: 404,
    text: expect.stringContaining('--watch'),
  });
});

test('a push starts a build long before the next poll is due, with no token and under any host name', async () => {
  const repo = tempFolder();
  commit(repo, { 'package.json': { name: 'a', version: '1.0.0' } });
  const env = { SHIPLANE_WEBHOOK_SECRET: 'a-secret-for-the-tests', SHIPLANE_SERVE_TOKEN: 'a-token-for-the-tests' };
  const run = 'echo "[$SHIPLANE_SERVE_TOKEN$SHIPLANE_WEBHOOK_SECRET]"; exit 1';
  const config = JSON.stringify({ product: 'a', source: { repo, interval: '1d' }, editions: { default: { run } } });
  const site = await testSite(config, { env, watch: true });
  const failure = () => expect(site.events).toContainEqual(expect.objectContaining({ outcome: 'failed' }));
  await vi.waitFor(failure, 120_000);
  expect(site.events).toContainEqual(expect.objectContaining({ type: 'step-output', text: '[]\n' }));

  commit(repo, { 'index.js': '' });
  const signature = `sha256=${createHmac('sha256', env.SHIPLANE_WEBHOOK_SECRET).update('{}').digest('hex')}`;
  const headers = { host: 'tunnel.example.com', 'x-github-event': 'push', 'x-hub-signature-256': signature };
  expect((await site.get('/webhook', { method: 'POST', headers, body: '{}' })).status).toBe(202);
  await vi.waitFor(async () => expect((await readLatestBuild(site.store, site.config))?.number).toBe(2), 120_000);
});
