import { createHash, randomUUID } from 'node:crypto';
import { utimesSync } from 'node:fs';
import { lstat, readdir, rename, rm, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { ifMissing, ShiplaneError } from '../errors.js';
import { cacheFolder } from '../folders.js';
import type { Env, Invocation } from '../invocation.js';
import { withLease } from '../ledger/leases.js';
import { mapParallel } from '../parallel.js';
import { FolderStore } from '../store/folder.js';

const MINUTE = 60_000;
/** What was used this recently may belong to a scrape that is still running. */
const IN_USE = 60 * MINUTE;
const UNUSED = 30 * 24 * 60 * MINUTE;
const TRIM_EVERY = 10 * MINUTE;

type Shelf = 'mirrors' | 'parts';

/** The path of an entry of the source cache, named after all that decides its content. */
export function cacheEntry(env: Env, shelf: Shelf, identity: unknown[]): string {
  const name = createHash('sha256').update(JSON.stringify(identity)).digest('hex').slice(0, 32);
  return cacheFolder(env, 'source', shelf, name);
}

export function markUsed(entry: string): void {
  const now = new Date();
  utimesSync(entry, now, now);
}

/** A name beside `entry` under which to make it, or to take it apart. A killed process leaves it to `trimCache`. */
export function draftOf(entry: string): string {
  return join(dirname(entry), `draft-${randomUUID()}`);
}

/** Removes an entry so that no other process ever sees half of it. */
export async function discard(entry: string): Promise<void> {
  const doomed = draftOf(entry);
  await rename(entry, doomed).catch(ifMissing);
  await rm(doomed, { recursive: true, force: true, maxRetries: 3 });
}

/** Runs `work` while no other process of this machine works on the entry. */
export async function withCacheLock<T>(invocation: Invocation, entry: string, work: () => Promise<T>): Promise<T> {
  const store = new FolderStore(cacheFolder(invocation.env, 'source'));
  const config = { product: 'locks', leases: { wait: IN_USE, expiry: MINUTE } };
  // Waiting for a neighbour's fetch is ordinary, and worth no line of its own.
  const holder = { ...invocation, emit: () => undefined, store, config };
  const request = { name: entry.slice(-32), what: `the cached ${entry}` };
  try {
    return await withLease(holder, request, work);
  } catch (error) {
    if (!(error instanceof ShiplaneError) || error.code !== 'store-damaged') throw error;
    await store.delete(`locks/index/leases/${request.name}.json`);
    return withLease(holder, request, work);
  }
}

/** Removes what has long been unused, and then the least recently used until the cache fits in `limit` bytes. */
export async function trimCache(env: Env, limit: number): Promise<void> {
  const root = cacheFolder(env, 'source');
  const stamp = join(root, 'trimmed');
  if (Date.now() - ((await lstat(stamp).catch(ifMissing))?.mtimeMs ?? 0) < TRIM_EVERY) return;
  await writeFile(stamp, '').catch(ifMissing);

  const found: { path: string; idle: number; draft: boolean }[] = [];
  for (const shelf of ['mirrors', 'parts'] satisfies Shelf[]) {
    for (const name of (await readdir(join(root, shelf)).catch(ifMissing)) ?? []) {
      const path = join(root, shelf, name);
      const idle = Date.now() - ((await lstat(path).catch(ifMissing))?.mtimeMs ?? Date.now());
      found.push({ path, idle, draft: name.startsWith('draft-') });
    }
  }
  if (found.every(({ idle }) => idle < IN_USE)) return;
  const entries = await mapParallel(found, 4, async (entry) => ({ ...entry, size: await sizeOf(entry.path) }));
  let total = entries.reduce((sum, { size }) => sum + size, 0);
  for (const { path, idle, size, draft } of entries.sort((a, b) => b.idle - a.idle)) {
    if (idle < IN_USE || !(draft || idle > UNUSED || total > limit)) continue;
    await discard(path);
    total -= size;
  }
}

async function sizeOf(path: string): Promise<number> {
  const stats = await lstat(path).catch(ifMissing);
  if (!stats?.isDirectory()) return stats?.size ?? 0;
  const names = (await readdir(path).catch(ifMissing)) ?? [];
  const sizes = await Promise.all(names.map((name) => sizeOf(join(path, name))));
  return sizes.reduce((sum, size) => sum + size, 0);
}
