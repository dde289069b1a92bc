import { randomUUID } from 'node:crypto';
import { hostname } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import * as z from 'zod';
import type { Config } from '../config/config.js';
import { amendError, hasCode, type ShiplaneError, toShiplaneError, unfinished } from '../core/errors.js';
import type { Invocation } from '../core/invocation.js';
import { checkLiveness, identifyProcess } from '../core/process-id.js';
import { readJson, toJson } from '../store/json.js';
import type { Store } from '../store/store.js';
import { leaseFolder } from './keys.js';

const leaseSchema = z.object({
  id: z.string(),
  host: z.string(),
  process: z.object({ machine: z.string(), pid: z.int().positive(), started: z.string() }),
  since: z.iso.datetime(),
  expires: z.iso.datetime(),
});

type Lease = z.infer<typeof leaseSchema>;

export interface LeaseRequest {
  /** A path under the product's `index/leases`. */
  name: string;
  /** What it guards, for messages: `the feed qe`. */
  what: string;
  /** Default: the pipeline's `leases.wait`. */
  wait?: number;
  /** Lets the work continue if the lease expires before it is renewed. Default: the work is aborted. */
  onExpiry?: 'go-on';
}

type LeaseContext = Invocation & { store: Store; config: Pick<Config, 'product' | 'leases'> };

/** A lease by its key in the store. Times are in milliseconds. */
type KeyedLease = Pick<LeaseRequest, 'what' | 'onExpiry'> & Config['leases'] & { key: string };

export function leaseKey(product: string, name: string): string {
  return `${leaseFolder(product, name)}.json`;
}

/** A lease expires even while its process lives: a watcher that failed to release one must not hold it forever. */
function isLive(lease: Lease): boolean {
  return Date.parse(lease.expires) > Date.now() && checkLiveness(lease.process) !== 'dead';
}

/** The leases directly under `folder` that somebody holds, by name. */
export async function listLiveLeases(store: Store, product: string, folder: string): Promise<Map<string, Lease>> {
  const path = leaseFolder(product, folder);
  const names = (await store.list(path)).flatMap(({ name }) => /^(.+)\.json$/.exec(name)?.[1] ?? []);
  const found = names.map(async (name): Promise<[string, Lease][]> => {
    const lease = (await readJson(store, `${path}/${name}.json`, leaseSchema))?.value;
    return lease && isLive(lease) ? [[name, lease]] : [];
  });
  return new Map((await Promise.all(found)).flat());
}

/** Runs `work` while no other process holds the lease. Its signal also aborts if the lease is lost. */
export function withLease<T>(
  context: LeaseContext,
  request: LeaseRequest,
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  const { product, leases } = context.config;
  const key = leaseKey(product, request.name);
  return withLeaseOnKey(context, { ...leases, ...request, key, wait: request.wait ?? leases.wait }, work);
}

/** Like `withLease`, for a lease that is shared between products. */
export async function withLeaseOnKey<T>(
  context: Omit<LeaseContext, 'config'>,
  request: KeyedLease,
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  const { store } = context;
  const { key, expiry } = request;
  const mine = { id: randomUUID(), host: hostname(), process: identifyProcess(), since: new Date().toISOString() };
  const body = (): string => toJson({ ...mine, expires: new Date(Date.now() + expiry).toISOString() });
  await acquire(context, request, body);

  let renewedAt = Date.now();
  const lost = new AbortController();
  const expiryTimer = setTimeout(() => {
    if (request.onExpiry !== 'go-on')
      lost.abort(leaseLostError(`The lease on ${request.what} ran out before it was renewed`));
  }, expiry).unref();
  const renew = async (): Promise<'renewed' | 'taken'> => {
    const current = await readJson(store, key, leaseSchema);
    if (current?.value.id !== mine.id || (await store.replace(key, body(), current.tag)).outcome === 'changed') {
      lost.abort(leaseLostError(`Another process took over ${request.what}`));
      return 'taken';
    }
    renewedAt = Date.now();
    expiryTimer.refresh();
    return 'renewed';
  };
  // A renewal that cannot reach the store is tried again at the next heartbeat.
  let renewing: Promise<unknown> | undefined;
  const heartbeat = setInterval(() => {
    renewing ??= renew()
      .catch(() => undefined)
      .finally(() => {
        renewing = undefined;
      });
  }, expiry / 4).unref();

  try {
    return await work(AbortSignal.any([context.signal, lost.signal]));
  } finally {
    clearInterval(heartbeat);
    await renewing;
    // A delete cannot be made conditional, so it is only safe while the lease is far from its expiry.
    const release = async (): Promise<void> => {
      const isFresh = !lost.signal.aborted && Date.now() - renewedAt < expiry / 2;
      if (isFresh || (await renew()) === 'renewed') await store.delete(key);
    };
    await release().catch(() => undefined);
    clearTimeout(expiryTimer);
  }
}

export function leaseLostError(message: string): ShiplaneError {
  return unfinished('lease-lost', message, 'Run the command again.');
}

async function acquire(
  { store, emit, signal }: Omit<LeaseContext, 'config'>,
  { key, what, wait }: KeyedLease,
  body: () => string,
): Promise<void> {
  const deadline = performance.now() + wait;
  signal.throwIfAborted();
  // A lease is nearly always free, and reading it first would cost a bucket one more request.
  if ((await store.create(key, body())) === 'created') return;
  for (let pause = 20, reported = false; ; pause = Math.min(pause * 1.5, 1000)) {
    signal.throwIfAborted();
    const held = await readJson(store, key, leaseSchema).catch((error: unknown) => {
      const hint = 'It is only a lease: delete it once no other command is running.';
      throw hasCode(error, 'store-damaged') ? amendError(toShiplaneError(error), { hint }) : error;
    });
    if (!held) {
      if ((await store.create(key, body())) === 'created') return;
    } else if (!isLive(held.value)) {
      if ((await store.replace(key, body(), held.tag)).outcome === 'replaced') return;
    } else {
      const message = `${what} is in use by process ${held.value.process.pid} on ${held.value.host}`;
      if (performance.now() >= deadline)
        throw unfinished('lease-held', message, 'Run the command again when that one has ended.');
      if (!reported) emit({ type: 'waiting', message });
      reported = true;
      await sleep(pause, undefined, { signal });
    }
  }
}
