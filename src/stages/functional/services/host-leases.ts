import { randomUUID } from 'node:crypto';
import * as z from 'zod';
import type { Config } from '../../../config/config.js';
import { hasCode } from '../../../core/errors.js';
import type { Invocation } from '../../../core/invocation.js';
import type { Build } from '../../../ledger/builds.js';
import { hostsKey } from '../../../ledger/keys.js';
import { leaseKey, listLiveLeases, withLeaseOnKey } from '../../../ledger/leases.js';
import { buildLeaseFolder } from '../../../ledger/state.js';
import { readJson, toJson } from '../../../store/json.js';
import type { Store } from '../../../store/store.js';
import type { Host } from './host.js';

type HostLeaseContext = Invocation & { store: Store; config: Pick<Config, 'product' | 'leases'> };

/** Takes the place of a product's name in the key, because all of a store's products share a host's lease. */
const ALL_PRODUCTS = '_shared';
const FOLDER = 'hosts';
const ownerSchema = z.object({ id: z.string() });

/** An id that all of a product's builds agree on, wherever each has the store mounted. */
export async function ensureOwnerId(store: Store, product: string): Promise<string> {
  const key = hostsKey(product);
  for (;;) {
    const found = await readJson(store, key, ownerSchema);
    if (found) return found.value.id;
    await store.create(key, toJson({ id: randomUUID() }));
  }
}

/** Runs `work` with all of `hosts` to itself. The leases are always taken in the same order, to avoid a deadlock. */
export function withHostLeases<T>(
  holder: HostLeaseContext,
  build: Build,
  hosts: readonly Host[],
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  const [host] = hosts.toSorted((a, b) => (a.identity < b.identity ? -1 : 1));
  if (!host) return work(holder.signal);
  const others = hosts.filter(({ identity }) => identity !== host.identity);
  return withHostLease(holder, build, host, (signal) => withHostLeases({ ...holder, signal }, build, others, work));
}

/** Waits `leases.wait` for another build, and without a limit for other jobs of this build. */
async function withHostLease<T>(
  holder: HostLeaseContext,
  build: Build,
  host: Host,
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  const key = leaseKey(ALL_PRODUCTS, `${FOLDER}/${host.identity}`);
  const request = { ...holder.config.leases, key, what: host.remote ? host.name : 'This machine' };
  for (let { wait } = holder.config.leases; ; wait = Math.max(wait, 1000)) {
    let started = false;
    try {
      return await withLeaseOnKey(holder, { ...request, wait }, (signal) => {
        started = true;
        return work(signal);
      });
    } catch (error) {
      const held = !started && hasCode(error, 'lease-held');
      if (!held || (await isHeldByAnotherBuild(holder.store, build, host))) throw error;
    }
  }
}

async function isHeldByAnotherBuild(store: Store, build: Build, host: Host): Promise<boolean> {
  // A job releases the host's lease before its step's, so the steps' leases are read both before and after.
  const before = await listLiveLeases(store, build.product, buildLeaseFolder(build));
  const owner = (await listLiveLeases(store, ALL_PRODUCTS, FOLDER)).get(host.identity)?.process;
  const after = await listLiveLeases(store, build.product, buildLeaseFolder(build));
  const jobs = [...before.values(), ...after.values()].map((lease) => lease.process);
  return owner !== undefined && !jobs.some(({ machine, pid }) => machine === owner.machine && pid === owner.pid);
}
