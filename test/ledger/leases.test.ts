import { spawn } from 'node:child_process';
import { EventEmitter, once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { setImmediate as turn } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { openPipeline } from '../../src/commands/open.js';
import { identifyProcess } from '../../src/core/process-id.js';
import { listLiveLeases, withLease } from '../../src/ledger/leases.js';
import { testPipeline } from '../support/rig.js';

const KEY = 'lite/index/leases/feeds/qe.json';
const request = { name: 'feeds/qe', what: 'the feed qe' };
const elsewhere = { machine: 'another', pid: 7, started: '1' };

function leaseOf(process, expiresIn) {
  const [since, expires] = [0, expiresIn].map((ms) => new Date(Date.now() + ms).toISOString());
  return JSON.stringify({ id: 'theirs', host: 'ci-2', process, since, expires });
}

async function heldBy(process, expiresIn) {
  const pipeline = await testPipeline({ product: 'lite', leases: { wait: '0s' } });
  await pipeline.store.create(KEY, leaseOf(process, expiresIn));
  return pipeline;
}

test('holders take turns, and leave nothing behind', async () => {
  const pipeline = await testPipeline({ product: 'lite' });
  let inside = 0;
  const work = async () => {
    const company = inside++;
    expect([...(await listLiveLeases(pipeline.store, 'lite', 'feeds')).keys()]).toEqual(['qe']);
    await turn();
    inside--;
    return company;
  };
  expect(await Promise.all(Array.from({ length: 6 }, () => withLease(pipeline, request, work)))).toEqual([
    0, 0, 0, 0, 0, 0,
  ]);
  expect(await pipeline.store.get(KEY)).toBeUndefined();
});

test('a lease is taken over at once when its owner on this machine has died', async () => {
  const child = spawn(process.execPath, ['-e', 'process.stdin.resume()']);
  const pipeline = await heldBy(identifyProcess(child.pid), 3_600_000);
  await expect(withLease(pipeline, request, async () => 'ran')).rejects.toMatchObject({
    code: 'lease-held',
    exitCode: 4,
  });
  child.kill('SIGKILL');
  await once(child, 'close');
  expect(await withLease(pipeline, request, async () => 'ran')).toBe('ran');
});

test("another machine's lease holds until it expires", async () => {
  await expect(withLease(await heldBy(elsewhere, 3_600_000), request, async () => 'ran')).rejects.toThrow(
    'the feed qe is in use by process 7 on ci-2',
  );
  expect(await withLease(await heldBy(elsewhere, -1), request, async () => 'ran')).toBe('ran');
});

test('a lease that a living process no longer renews expires too', async () => {
  expect(await withLease(await heldBy(identifyProcess(), -1), request, async () => 'ran')).toBe('ran');
});

test('work is stopped when its lease is lost, and the new owner keeps it', async () => {
  const pipeline = await testPipeline({ product: 'lite', leases: { expiry: '200ms' } });
  const work = withLease(pipeline, request, async (signal) => {
    const steal = setInterval(() => writeFileSync(pipeline.store.locate(KEY), leaseOf(elsewhere, 3_600_000)), 20);
    await once(signal, 'abort');
    clearInterval(steal);
    signal.throwIfAborted();
  });
  await expect(work).rejects.toMatchObject({ code: 'lease-lost', exitCode: 4 });
  expect(readFileSync(pipeline.store.locate(KEY), 'utf8')).toContain('theirs');
});

/** A holder that gets its lease, and then cannot reach the store to renew it. */
async function cutOff() {
  const pipeline = await testPipeline({ product: 'lite', leases: { expiry: '100ms' } });
  const renewals = new EventEmitter();
  const replace = async () => {
    renewals.emit('tried');
    throw new Error('The store is down');
  };
  return { renewals, holder: { ...pipeline, store: { ...pipeline.store, replace } } };
}

test('work is stopped when its lease runs out, since another may take it unseen', async () => {
  const work = withLease((await cutOff()).holder, request, async (signal) => {
    if (!signal.aborted) await once(signal, 'abort');
    signal.throwIfAborted();
  });
  await expect(work).rejects.toMatchObject({
    code: 'lease-lost',
    exitCode: 4,
    message: expect.stringContaining('ran out'),
  });
});

test('work that does no harm twice goes on past the expiry', async () => {
  const { holder, renewals } = await cutOff();
  const aborted = await withLease(holder, { ...request, onExpiry: 'go-on' }, async (signal) => {
    // There are four tries in each expiry.
    for (let tries = 0; tries < 8; tries++) await once(renewals, 'tried');
    return signal.aborted;
  });
  expect(aborted).toBe(false);
});

test('a lease that ran out and that nobody took is still given back', async () => {
  const { holder } = await cutOff();
  const { store } = await openPipeline({ config: holder.config.file });
  await withLease(holder, request, async (signal) => {
    if (!signal.aborted) await once(signal, 'abort');
    Object.assign(holder.store, { replace: store.replace.bind(store) });
  });
  expect(await store.get(KEY)).toBeUndefined();
});

test('an expiry too short for any renewal is refused', async () => {
  await expect(testPipeline({ product: 'lite', leases: { expiry: '0s' } })).rejects.toThrow('must be at least 100ms');
});
