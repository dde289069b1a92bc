import { existsSync } from 'node:fs';
import { copyFile, rename } from 'node:fs/promises';
import { dirname, join, posix } from 'node:path';
import type { Config } from '../config/config.js';
import { ignoreMissing } from '../core/errors.js';
import { embeddedFeedFolder } from '../ledger/keys.js';
import { asObject, type JsonObject } from '../packages/json-text.js';
import { FolderStore } from '../store/folder.js';
import { readJson } from '../store/json.js';
import { isValidKey, type Store } from '../store/store.js';
import { emptyPackument, type PackageSource, type Packument, parsePackument } from './registry.js';

/** The file that lists a package's versions in an embedded feed. */
export const PACKUMENT = 'packument.json';
/** Its name in older stores. Jest and workspace globs take any file of this name for a package of the user's. */
export const OLD_PACKUMENT = 'package.json';

interface StoredPackument {
  key: string;
  tag: string;
  value: JsonObject;
}

/** Reads a packument under either file name, and changes nothing. */
export async function readPackument(files: Store, name: string): Promise<StoredPackument | undefined> {
  // Another process may rename it between the first two reads.
  for (const key of [PACKUMENT, OLD_PACKUMENT, PACKUMENT].map((file) => `${name}/${file}`)) {
    const found = await readJson(files, key, { parse: asObject });
    if (found) return { key, ...found };
  }
  return undefined;
}

/** The key of a version's tarball in an embedded feed. */
export function embeddedTarballKey(name: string, version: string): string {
  return `${name}/${posix.basename(name)}-${version}.tgz`;
}

/** Reads an embedded feed without its server. An S3 store can have none, so there it is empty. */
export function openEmbeddedFiles({ store, product }: Pick<Config, 'store' | 'product'>, feed: string): PackageSource {
  const files = store.kind === 'folder' && new FolderStore(join(store.path, embeddedFeedFolder(product, feed)));
  const fetchPackument = async (name: string): Promise<Packument> =>
    (files && isValidKey(name) && parsePackument((await readPackument(files, name))?.value)) || emptyPackument();
  return {
    isAnonymous: false,
    fetchPackument,
    fetchInstallPackument: fetchPackument,
    download: async ({ name, version }, file) =>
      files &&
      copyFile(files.locate(embeddedTarballKey(`${name}`, `${version}`)), file).then(() => true, ignoreMissing),
  };
}

const renamed = new Map<string, Promise<void>>();

/** Gives the new name to every packument of the product that `feed` belongs to, once per process. */
export function renameOldPackuments(feed: Store): Promise<void> {
  const product = dirname(feed.locate(''));
  // A file that cannot be renamed is still read under its old name.
  const done = renamed.get(product) ?? renameUnder(new FolderStore(product), '').catch(() => undefined);
  renamed.set(product, done);
  return done;
}

async function renameUnder(feeds: Store, folder: string): Promise<void> {
  for (const { kind, name } of await feeds.list(folder)) {
    if (kind === 'folder') await renameUnder(feeds, folder ? `${folder}/${name}` : name);
    if (kind !== 'file' || name !== OLD_PACKUMENT) continue;
    const [from, to] = [`${folder}/${name}`, `${folder}/${PACKUMENT}`];
    if (existsSync(feeds.locate(to))) await mergePackument(feeds, from, to);
    else await rename(feeds.locate(from), feeds.locate(to)).catch(ignoreMissing);
  }
}

/** An older Shiplane that was already running at the upgrade may start a second file. Its versions are kept too. */
async function mergePackument(feeds: Store, from: string, to: string): Promise<void> {
  const [added, current] = await Promise.all([from, to].map((key) => readJson(feeds, key, { parse: asObject })));
  if (!added || !current) return;
  const modified = ({ time }: JsonObject): string => String(asObject(time).modified);
  const [earlier, later] =
    modified(added.value) > modified(current.value) ? [current.value, added.value] : [added.value, current.value];
  const merged = { ...later };
  for (const field of ['versions', 'dist-tags', 'time', '_attachments'])
    merged[field] = { ...asObject(earlier[field]), ...asObject(later[field]) };
  if ((await feeds.replace(to, JSON.stringify(merged), current.tag)).outcome === 'replaced') await feeds.delete(from);
}
