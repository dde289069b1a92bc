import { realpath, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { errnoOf } from '../../errors.js';
import { isValidKey, type Store, type StoreLocation } from '../../store/store.js';

/** The store as visitors may see it. Whatever is not inside it reads as missing. */
export type Shelf = Pick<Store, 'get' | 'list'>;

/** The longest key that S3 takes. */
const LONGEST = 1024;

export function confine(store: Store, { kind }: StoreLocation): Shelf {
  const isInside = async (key: string): Promise<boolean> =>
    isValidKey(key) && Buffer.byteLength(key) < LONGEST && (kind !== 'folder' || (await isPlainPath(store, key)));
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
