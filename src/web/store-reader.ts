import { realpath, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { errnoOf } from '../core/errors.js';
import { isLedgerFolder } from '../ledger/keys.js';
import { isValidKey, type Store, type StoredObject, type StoreLocation } from '../store/store.js';

/** The store as visitors may see it. Whatever is not inside it reads as missing. */
export type PublicStore = Pick<Store, 'get' | 'list'>;

/** The longest key that S3 takes. */
const MAX_KEY_BYTES = 1024;

export function createPublicStore(store: Store, { kind }: StoreLocation): PublicStore {
  const isInside = async (key: string): Promise<boolean> =>
    isValidKey(key) && Buffer.byteLength(key) < MAX_KEY_BYTES && (kind !== 'folder' || (await isPlainPath(store, key)));
  return {
    get: async (key, range) => ((await isInside(key)) ? store.get(key, range) : undefined),
    list: async (folder, limit) => (folder === '' || (await isInside(folder)) ? store.list(folder, limit) : []),
  };
}

/** Shiplane writes only files and folders. A link could lead anywhere, and opening a pipe would never return. */
async function isPlainPath(store: Store, key: string): Promise<boolean> {
  try {
    const [root, path] = await Promise.all([realpath(store.locate('')), realpath(store.locate(key))]);
    const stats = await stat(path);
    return path === join(root, key) && (stats.isFile() || stats.isDirectory());
  } catch (error) {
    if (['ENOENT', 'ENOTDIR', 'ELOOP', 'ENAMETOOLONG'].includes(errnoOf(error) ?? '')) return false;
    throw error;
  }
}

const MAX_CACHED_FACTS = 10_000;
const MAX_CACHED_FACT_BYTES = 16 * 1024;

/**
 * A view of the store that reads each ledger file once, so that a page that refreshes does not cost a bucket hundreds
 * of requests. A ledger is listed before it is read, and the listing shows whether a file is still the same.
 */
export function createCachingStore(store: Store): Store {
  const facts = new Map<string, { stamp: string; read?: Omit<StoredObject, 'body'> & { bytes: Buffer } }>();
  return {
    locate: (key) => store.locate(key),
    create: (key, body) => store.create(key, body),
    replace: (key, body, tag) => store.replace(key, body, tag),
    delete: (key) => store.delete(key),
    async list(folder, limit) {
      const entries = await store.list(folder, limit);
      if (facts.size > MAX_CACHED_FACTS) facts.clear();
      for (const entry of isLedgerFolder(folder) ? entries : []) {
        if (entry.kind !== 'file' || entry.size > MAX_CACHED_FACT_BYTES) continue;
        const [key, stamp] = [`${folder}/${entry.name}`, `${entry.size} ${entry.modified.getTime()}`];
        if (facts.get(key)?.stamp !== stamp) facts.set(key, { stamp });
      }
      return entries;
    },
    async get(key, range) {
      const fact = range ? undefined : facts.get(key);
      if (!fact) return store.get(key, range);
      if (!fact.read) {
        const found = await store.get(key);
        if (!found) return undefined;
        fact.read = { size: found.size, tag: found.tag, bytes: Buffer.concat(await found.body.toArray()) };
      }
      const { bytes, ...about } = fact.read;
      return { ...about, body: Readable.from([bytes], { objectMode: false }) };
    },
  };
}
