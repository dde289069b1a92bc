import { createHash, randomUUID } from 'node:crypto';
import { utimesSync } from 'node:fs';
import { lstat, readdir, rename, rm, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { hasCode, ignoreMissing } from '../core/errors.js';
import { cacheFolder, retryWhileInUse } from '../core/folders.js';
import type { Env, Invocation } from '../core/invocation.js';
import { mapParallel } from '../core/parallel.js';
import { leaseFolder } from '../ledger/keys.js';
import { withLeaseOnKey } from '../ledger/leases.js';
import { FolderStore } from '../store/folder.js';

const MINUTE = 60_000;
/** What was used this recently may belong to a scrape that is still running. */
const IN_USE_MS = 60 * MINUTE;
const MAX_IDLE_MS = 30 * 24 * 60 * MINUTE;
const TRIM_INTERVAL_MS = 10 * MINUTE;

type CacheSection = 'mirrors' | 'parts' | 'tarballs';

/** The path of an entry of the source cache, named after all that decides its content. */
export function cacheEntry(env: Env, section: CacheSection, identity: unknown[]): string {
  const name = createHash('sha256').update(JSON.stringify(identity)).digest('hex').slice(0, 32);
  return cacheFolder(env, 'source', section, name);
}

export function markUsed(entry: string): void {
  const now = new Date();
  utimesSync(entry, now, now);
}

/** A name beside `entry` to use while creating or deleting it. `trimCache` removes what a killed process left. */
export function tempPathBeside(entry: string): string {
  return join(dirname(entry), `draft-${randomUUID()}`);
}

/** Removes an entry so that no other process ever sees half of it. */
export async function removeCacheEntry(entry: string): Promise<void> {
  const tempPath = tempPathBeside(entry);
  await retryWhileInUse(() => rename(entry, tempPath)).catch(ignoreMissing);
  await rm(tempPath, { recursive: true, force: true, maxRetries: 3 });
}

/** Runs `work` while no other process of this machine works on the entry. */
export async function withCacheLock<T>(invocation: Invocation, entry: string, work: () => Promise<T>): Promise<T> {
  const store = new FolderStore(cacheFolder(invocation.env, 'source'));
  // Waiting for another process's fetch is normal, so it is not reported.
  const context = { ...invocation, emit: () => undefined, store };
  const key = `${leaseFolder('locks', entry.slice(-32))}.json`;
  const request = { key, what: `the cached ${entry}`, wait: IN_USE_MS, expiry: MINUTE };
  try {
    return await withLeaseOnKey(context, request, work);
  } catch (error) {
    if (!hasCode(error, 'store-damaged')) throw error;
    await store.delete(key);
    return withLeaseOnKey(context, request, work);
  }
}

/** Removes what has long been unused, and then the least recently used until the cache fits in `limit` bytes. */
export async function trimCache(env: Env, limit: number): Promise<void> {
  const root = cacheFolder(env, 'source');
  const stamp = join(root, 'trimmed');
  if (Date.now() - ((await lstat(stamp).catch(ignoreMissing))?.mtimeMs ?? 0) < TRIM_INTERVAL_MS) return;
  await writeFile(stamp, '').catch(ignoreMissing);

  const found: { path: string; idle: number; isTemp: boolean }[] = [];
  for (const section of ['mirrors', 'parts', 'tarballs'] satisfies CacheSection[]) {
    for (const name of (await readdir(join(root, section)).catch(ignoreMissing)) ?? []) {
      const path = join(root, section, name);
      const idle = Date.now() - ((await lstat(path).catch(ignoreMissing))?.mtimeMs ?? Date.now());
      found.push({ path, idle, isTemp: name.startsWith('draft-') });
    }
  }
  if (found.every(({ idle }) => idle < IN_USE_MS)) return;
  const entries = await mapParallel(found, 4, async (entry) => ({ ...entry, size: await measureSize(entry.path) }));
  let total = entries.reduce((sum, { size }) => sum + size, 0);
  for (const { path, idle, size, isTemp } of entries.sort((a, b) => b.idle - a.idle)) {
    if (idle < IN_USE_MS || !(isTemp || idle > MAX_IDLE_MS || total > limit)) continue;
    await removeCacheEntry(path);
    total -= size;
  }
}

async function measureSize(path: string): Promise<number> {
  const stats = await lstat(path).catch(ignoreMissing);
  if (!stats?.isDirectory()) return stats?.size ?? 0;
  const names = (await readdir(path).catch(ignoreMissing)) ?? [];
  const sizes = await Promise.all(names.map((name) => measureSize(join(path, name))));
  return sizes.reduce((sum, size) => sum + size, 0);
}
