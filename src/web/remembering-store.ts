import { Readable } from 'node:stream';
import type { Store, StoredObject } from '../store/store.js';

const MOST_FACTS = 10_000;
const LARGEST_FACT = 16 * 1024;

/**
 * A view of the store that reads each ledger file once, so that a page that refreshes does not cost a bucket hundreds
 * of requests. A ledger is listed before it is read, and the listing shows whether a file is still the same.
 */
export function rememberingStore(store: Store): Store {
  const facts = new Map<string, { stamp: string; read?: Omit<StoredObject, 'body'> & { bytes: Buffer } }>();
  return {
    locate: (key) => store.locate(key),
    create: (key, body) => store.create(key, body),
    replace: (key, body, tag) => store.replace(key, body, tag),
    delete: (key) => store.delete(key),
    async list(folder, limit) {
      const entries = await store.list(folder, limit);
      if (facts.size > MOST_FACTS) facts.clear();
      for (const entry of folder.endsWith('/ledger') ? entries : []) {
        if (entry.kind !== 'file' || entry.size > LARGEST_FACT) continue;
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
