import { randomUUID } from 'node:crypto';
import { Readable } from 'node:stream';
import { afterAll, expect, onTestFinished, test } from 'vitest';
import { S3Store } from '../../src/store/s3/s3-store.js';
import { startS3, startS3Proxy } from '../support/services/s3.js';

const s3 = await startS3();
afterAll(() => s3.stop());

async function behind(fault, timeouts) {
  const [proxy, interrupt] = [await startS3Proxy(s3.endpoint, fault), new AbortController()];
  onTestFinished(proxy.stop);
  const location = { kind: 's3' as const, ...s3.store(randomUUID()), endpoint: proxy.endpoint };
  return { proxy, interrupt, store: new S3Store(location, s3.env, interrupt.signal, timeouts) };
}

test('a stalled bucket gets three tries, the requests after that one each, and all is well once it answers', async () => {
  let stalled = true;
  const { store, proxy } = await behind(() => (stalled ? 'stall' : undefined), { idle: 2000, grace: 1000 });
  await expect(store.get('a')).rejects.toMatchObject({
    code: 'store-down',
    message: expect.stringContaining('silent'),
  });
  await expect(store.delete('lease')).rejects.toMatchObject({ code: 'store-down', exitCode: 4 });
  expect(proxy.seen.map((line) => line.split(' ')[0])).toEqual(['GET', 'GET', 'GET', 'DELETE']);
  stalled = false;
  await expect.poll(() => store.list('').catch(() => 'down'), { timeout: 20_000 }).toEqual([]);
});

test.each([
  ['under way', undefined],
  ['stalled', 'stall'],
])('Ctrl-C ends an endless upload that is %s, aborts it, and still lets a lease be released', async (_name, fault) => {
  const { store, proxy, interrupt } = await behind(
    ({ url }) => {
      if (url.includes('partNumber=2')) interrupt.abort();
      return url.includes('partNumber') ? fault : undefined;
    },
    { idle: 600_000, grace: 20_000 },
  );
  await store.create('lease', 'mine');
  function* endless() {
    for (;;) yield Buffer.alloc(2 ** 20);
  }
  await expect(store.create('big', Readable.from(endless()))).rejects.toMatchObject({ code: 'interrupted' });
  expect(proxy.seen.filter((line) => /^DELETE .*uploadId=/.test(line))).toHaveLength(1);
  await store.delete('lease');
  expect(await store.list('')).toEqual([]);
});

test('Ctrl-C ends the wait for a bucket that does not answer', async () => {
  const stallAndInterrupt = () => {
    interrupt.abort();
    return 'stall';
  };
  const { store, interrupt } = await behind(stallAndInterrupt, { idle: 600_000, grace: 100 });
  await expect(store.get('a')).rejects.toMatchObject({ code: 'interrupted' });
  await expect(store.delete('lease')).rejects.toMatchObject({ code: 'interrupted' });
});
