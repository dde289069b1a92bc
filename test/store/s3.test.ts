import { createHash, randomBytes, randomUUID } from 'node:crypto';
import { createServer } from 'node:http';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { openStore } from '../../src/store/open.js';
import { createClient } from '../../src/store/s3/client.js';
import { listenOnLoopback } from '../support/services/registry.js';
import { startS3, startS3Proxy } from '../support/services/s3.js';
import { secured, startTunnel } from '../support/services/tunnel.js';

let s3;
beforeAll(async () => {
  s3 = await startS3();
});
afterAll(() => s3.stop());

async function behind(fault, env = {}) {
  const proxy = await startS3Proxy(s3.endpoint, fault);
  onTestFinished(proxy.stop);
  const location = { kind: 's3', ...s3.store(randomUUID()) };
  const direct = await openStore(location, s3.env);
  return { proxy, direct, store: await openStore({ ...location, endpoint: proxy.endpoint }, { ...s3.env, ...env }) };
}

/** Makes `choice` happen to the first `times` requests that match. */
function first(pattern, choice, times = 1) {
  let left = times;
  return ({ method, url }) => (pattern.test(`${method} ${url}`) && left-- > 0 ? choice : undefined);
}

const read = async (store, key) => Buffer.concat(await (await store.get(key)).body.toArray());

test('a write whose reply was lost is known as our own', async () => {
  const { store, proxy } = await behind(first(/^PUT .*\/claim/, 'lose-reply'));
  expect(await store.create('claim', 'mine')).toBe('created');
  expect(proxy.seen.filter((line) => /^PUT .*\/claim/.test(line))).toHaveLength(2);
});

test("another writer's equal bytes are not taken for our own", async () => {
  const { store, direct } = await behind(first(/^PUT .*\/claim/, 'lose-reply'));
  await direct.create('claim', 'same');
  expect(await store.create('claim', 'same')).toBe('exists');
});

test('a replacement whose reply was lost gives the new tag', async () => {
  const { store, direct } = await behind(first(/^PUT .*\/lease/, 'lose-reply'));
  await direct.create('lease', 'one');
  const replaced: any = await store.replace('lease', 'two', (await direct.get('lease'))!.tag);
  expect(replaced).toEqual({ outcome: 'replaced', tag: (await direct.get('lease'))!.tag });
});

test('an upload in parts whose last reply was lost is known as our own', async () => {
  const { store } = await behind(first(/^POST .*\/big\?.*uploadId/, 'lose-reply'));
  expect(await store.create('big', Readable.from([Buffer.alloc(9 * 2 ** 20)]))).toBe('created');
});

test('409 with nothing written is tried again', async () => {
  const { store } = await behind(first(/^PUT .*\/claim/, 409, 2));
  expect(await store.create('claim', 'mine')).toBe('created');
  expect(String(await read(store, 'claim'))).toBe('mine');
});

test('409 is tried again on a replacement, and on the last request of an upload in parts', async () => {
  const faults = [first(/^PUT .*\/lease/, 409), first(/^POST .*\/big\?.*uploadId/, 409)];
  const { store, direct } = await behind((request) => faults[0](request) ?? faults[1](request));
  await direct.create('lease', 'one');
  expect((await store.replace('lease', 'two', (await direct.get('lease'))!.tag)).outcome).toBe('replaced');
  expect(await store.create('big', Readable.from([Buffer.alloc(9 * 2 ** 20)]))).toBe('created');
  expect([String(await read(direct, 'lease')), (await read(direct, 'big')).length]).toEqual(['two', 9 * 2 ** 20]);
});

test("409 with another writer's object there is a lost race", async () => {
  const { store, direct } = await behind(first(/^PUT .*\/claim/, 409, 99));
  await direct.create('claim', 'theirs');
  expect(await store.create('claim', 'mine')).toBe('exists');
});

test('an upload whose source breaks is aborted', async () => {
  const { store, proxy } = await behind(() => undefined);
  async function* broken() {
    yield Buffer.alloc(9 * 2 ** 20);
    while (!proxy.seen.some((line) => line.includes('partNumber=1'))) yield Buffer.alloc(2 ** 20);
    throw new Error('the source broke');
  }
  await expect(store.create('big', Readable.from(broken()))).rejects.toThrow('the source broke');
  expect(proxy.seen.at(-1)).toMatch(/^DELETE .*uploadId=/);
});

test('an upload that fails is aborted', async () => {
  const { store, proxy } = await behind(first(/partNumber=2/, 500, 99), { AWS_MAX_ATTEMPTS: '2' });
  await expect(store.create('big', Readable.from([Buffer.alloc(9 * 2 ** 20)]))).rejects.toMatchObject({
    code: 'store-down',
    exitCode: 4,
  });
  expect(proxy.seen.at(-1)).toMatch(/^DELETE .*uploadId=/);
  expect(await store.get('big')).toBeUndefined();
});

test('a download that breaks off goes on where it stopped, for as long as it gains', async () => {
  const { store, direct } = await behind(first(/^GET .*\/file/, 'cut-body', 6));
  const bytes = randomBytes(300_000);
  await direct.create('file', bytes);
  expect((await read(store, 'file')).equals(bytes)).toBe(true);
});

test('wrong keys and a wrong bucket are told apart from an empty store', async () => {
  const location = { kind: 's3', ...s3.store() };
  await expect(openStore(location, { ...s3.env, AWS_SECRET_ACCESS_KEY: 'wrong' })).rejects.toMatchObject({
    code: 'store-credentials',
    exitCode: 2,
  });
  await expect(openStore({ ...location, url: 's3://other/x' }, s3.env)).rejects.toMatchObject({ exitCode: 2 });
});

test.each([
  ['an expired session', 400, 'ExpiredToken', 'Get new credentials'],
  ['a missing right to list, which hides that a key is absent,', 403, 'AccessDenied', 's3:ListBucket'],
])('%s is named', async (_name, status, code, hint) => {
  const body = `<Error><Code>${code}</Code><Message>No</Message></Error>`;
  await expect(behind(() => ({ status, body }))).rejects.toMatchObject({
    code: 'store-credentials',
    hint: expect.stringContaining(hint),
  });
});

test('a listing that is cut short with no way to go on is not taken for whole', async () => {
  const body = '<ListBucketResult><IsTruncated>true</IsTruncated></ListBucketResult>';
  const { store } = await behind(first(/list-type/, { status: 200, body }));
  await expect(store.list('ledger')).rejects.toMatchObject({ code: 'store-down' });
});

test("a program's own environment names the endpoint as well as the keys", async () => {
  const client = createClient({ kind: 's3', url: 's3://builds' }, { ...s3.env, AWS_ENDPOINT_URL: s3.endpoint });
  expect(await client.config.endpoint?.()).toMatchObject({ port: Number(new URL(s3.endpoint).port) });
});

test('parts go to AWS as they do to the server under test, with no checksum that the upload did not announce', async () => {
  const client = createClient({ kind: 's3', url: 's3://builds', region: 'eu-west-1' }, s3.env);
  expect(await client.config.requestChecksumCalculation()).toBe('WHEN_REQUIRED');
});

test('a service that is down leaves the command unfinished', async () => {
  await expect(behind(() => 503, { AWS_MAX_ATTEMPTS: '2' })).rejects.toMatchObject({ code: 'store-down', exitCode: 4 });
});

test.each(['If-None-Match', 'If-Match'])(
  'a service that ignores %s is refused before anything is kept',
  async (header) => {
    // A signed header cannot be taken out on the way, so the proxy gives the answer that such a service would.
    const probes = new Set();
    const { store, direct } = await behind(({ method, url, headers }) => {
      const again = method === 'PUT' && probes.has(url);
      probes.add(url);
      return again && headers[header.toLowerCase()] ? 200 : undefined;
    });
    await expect(store.create('claim', 'x')).rejects.toMatchObject({
      code: 'store-unsafe',
      message: expect.stringContaining(header),
    });
    expect(await direct.list('')).toEqual([]);
  },
);

test('a service that refuses If-Match with the right ETag is refused, where leases would be lost at once', async () => {
  const { store } = await behind(({ method, headers }) => (method === 'PUT' && headers['if-match'] ? 412 : undefined));
  await expect(store.create('claim', 'x')).rejects.toMatchObject({
    code: 'store-unsafe',
    message: expect.stringContaining('own ETag'),
  });
});

test('a service that wants its ETags back without their quotes gets them so', async () => {
  // The header is signed, so it cannot be put right on its way to the real server.
  let stored;
  const server = createServer(async (request, response) => {
    const [body, { headers, method, url }] = [await text(request), request];
    const current = stored?.url === url ? stored : undefined;
    const tagOf = (content) => ({ etag: `"${createHash('md5').update(content).digest('hex')}"` });
    if (method !== 'PUT') return response.writeHead(current ? 200 : 404, current && tagOf(current.body)).end();
    const holds = headers['if-match'] ? `"${headers['if-match']}"` === tagOf(current.body).etag : !current;
    if (holds) stored = { url, body };
    return response.writeHead(holds ? 200 : 412, tagOf(body)).end();
  });
  const endpoint = await listenOnLoopback(server);
  const store = await openStore({ kind: 's3', ...s3.store(randomUUID()), endpoint }, s3.env);
  await store.create('lease', 'one');
  const tag = `"${createHash('md5').update('one').digest('hex')}"`;
  expect((await store.replace('lease', 'two', tag)).outcome).toBe('replaced');
  expect([(await store.replace('lease', 'three', tag)).outcome, stored.body]).toEqual(['changed', 'two']);
});

test('a secure endpoint is reached through HTTPS_PROXY, unless NO_PROXY names it', async () => {
  const [endpoint, proxy] = [await secured(s3.endpoint), await startTunnel()];
  const open = (env) =>
    openStore({ kind: 's3', ...s3.store(randomUUID()), endpoint }, { ...s3.env, HTTPS_PROXY: proxy.url, ...env });
  for (const NO_PROXY of ['127.0.0.1', '*', 'example.com, *.0.1', new URL(endpoint).host])
    expect(await (await open({ NO_PROXY })).create('claim', 'x')).toBe('created');
  expect(proxy.tunnels).toEqual([]);
  const store = await open({ NO_PROXY: 'example.com', HTTPS_PROXY: new URL(proxy.url).host });
  await store.create('claim', 'x');
  expect([String(await read(store, 'claim')), proxy.tunnels.length > 0]).toEqual(['x', true]);
});

test.each([403, 407])("a proxy's %i is not blamed on the keys", async (status) => {
  await expect(behind(() => ({ status, body: '' }))).rejects.toMatchObject({
    hint: expect.stringContaining('HTTPS_PROXY'),
  });
});
