import { posix } from 'node:path';
import { type Answer, json, notFound, redirect, text } from '../answer.js';
import { archiveUrl } from '../pages/links.js';
import { type Listing, listingPage } from '../pages/listing.js';
import { type Asked, accepts } from '../request.js';
import type { Site } from '../site.js';
import { recordedFiles } from './checksums.js';
import { download } from './download.js';

/** Serves what lies at `parts` in the store: a folder's listing, a file, or the checksum of a file. */
export async function archive(site: Site, asked: Asked, parts: string[]): Promise<Answer> {
  const key = parts.join('/');
  // An encoded slash is part of a name, and no name in the store has one.
  const answer = parts.some((part) => part.includes('/')) ? undefined : await lookUp(site, asked, key);
  if (answer) return answer;
  throw notFound(`The archive has no ${key}`, 'The listings under /archive/ show what it has.');
}

async function lookUp(site: Site, asked: Asked, key: string): Promise<Answer | undefined> {
  if (key === '' || /[^/]\/$/.test(key)) {
    const listing = await list(site, key.slice(0, -1));
    return listing && (accepts(asked, 'application/json') ? json(listing) : listingPage(site.config.product, listing));
  }
  const file = (await download(site, asked, key)) ?? (await checksumFile(site, key));
  return file ?? ((await site.shelf.list(key, 1)).length > 0 ? redirect(archiveUrl(`${key}/`)) : undefined);
}

const byName = new Intl.Collator('en', { numeric: true }).compare;

async function list({ shelf, store }: Site, folder: string): Promise<Listing | undefined> {
  const found = await shelf.list(folder);
  if (found.length === 0 && folder !== '') return undefined;
  const recorded = await recordedFiles(store, folder);
  const entries = found
    .map((entry) => ({ ...entry, sha256: recorded.get(`${folder}/${entry.name}`)?.sha256 }))
    .sort((a, b) => b.kind.localeCompare(a.kind) || byName(a.name, b.name));
  return { folder, entries };
}

/** `FILE.sha256` is the ledger's checksum of FILE, in the form that `sha256sum -c` reads. */
async function checksumFile({ store }: Site, key: string): Promise<Answer | undefined> {
  const file = /^(.+)\.sha256$/.exec(key)?.[1];
  const recorded = file === undefined ? undefined : (await recordedFiles(store, file)).get(file);
  return recorded && text('text/plain', `${recorded.sha256}  ${posix.basename(recorded.key)}\n`);
}
