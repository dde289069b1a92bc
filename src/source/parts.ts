import { mkdir, open, readFile, rename, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { pipeline } from 'node:stream';
import { constants, crc32, createInflateRaw } from 'node:zlib';
import { errnoOf } from '../errors.js';
import type { Env } from '../invocation.js';
import { cacheEntry, discard, draftOf, markUsed } from './cache.js';
import { COMPRESSOR, RunWriter, type Sum } from './gzip.js';
import { type EntryKind, type Piece, splitTar } from './tar-entries.js';

/** Raise this when the same commit would give other entries. */
const FORMAT = 1;

/** Some entries of a tarball, compressed and kept in the cache. `notes` is what their maker learned of them. */
export interface Part<Notes = unknown> extends Sum {
  folder: string;
  /** Its size after compression. */
  stored: number;
  entries: number;
  notes: Notes;
}

export type Listing = Map<string, EntryKind>;

export function partFolder(env: Env, identity: unknown[]): string {
  return cacheEntry(env, 'parts', [FORMAT, COMPRESSOR, ...identity]);
}

export async function* readCompressed({ folder, stored }: Pick<Part, 'folder' | 'stored'>): AsyncGenerator<Buffer> {
  const file = await open(join(folder, 'deflate'));
  try {
    for (let position = 0; position < stored; ) {
      const { buffer, bytesRead } = await file.read({
        buffer: Buffer.allocUnsafe(Math.min(stored - position, 2 ** 20)),
      });
      if (bytesRead === 0) throw new Error(`${folder} was cut short while it was in use`);
      position += bytesRead;
      yield buffer.subarray(0, bytesRead);
    }
  } finally {
    await file.close();
  }
}

export function readPieces(part: Part): AsyncGenerator<Piece> {
  const inflate = createInflateRaw({ finishFlush: constants.Z_SYNC_FLUSH, chunkSize: 2 ** 18 });
  // A failure of either stream reaches whoever reads the last one.
  return splitTar(pipeline(readCompressed(part), inflate, () => undefined));
}

/** The index has three lines: a checksum of the part and the other two, a summary, and every entry. */
async function readIndex(folder: string): Promise<string[]> {
  return (await readFile(join(folder, 'index'), 'utf8')).split('\n');
}

export async function listPart({ folder }: Part): Promise<Listing> {
  return new Map(JSON.parse((await readIndex(folder))[2] ?? ''));
}

/** A cached part, unless it is missing or damaged. */
export async function findPart<Notes>(folder: string): Promise<Part<Notes> | undefined> {
  try {
    const [recorded, summary = '', listing = ''] = await readIndex(folder);
    const part: Part<Notes> = { ...JSON.parse(summary), folder };
    let check = 0;
    for await (const chunk of readCompressed(part)) check = crc32(chunk, check);
    if (recorded !== String(crc32(summary + listing, check))) return undefined;
    await markUsed(folder);
    return part;
  } catch {
    return undefined;
  }
}

/** Makes a part of the pieces that `fill` adds. Nobody sees it until it is whole. */
export async function writePart<Notes>(
  folder: string,
  fill: (add: (piece: Piece) => Promise<void>) => Promise<Notes>,
): Promise<Part<Notes>> {
  const draft = draftOf(folder);
  await mkdir(draft, { recursive: true });
  const file = await open(join(draft, 'deflate'), 'w');
  try {
    let check = 0;
    let stored = 0;
    const writer = new RunWriter((bytes) => {
      check = crc32(bytes, check);
      stored += bytes.length;
      return file.appendFile(bytes);
    });
    const entries: [string, EntryKind][] = [];
    const notes = await fill(({ entry, header, data }) => {
      if (header) entries.push([entry.path, entry.kind]);
      return writer.write(header, data);
    });
    await writer.end();
    await file.close();

    const summary = { ...writer.sum, stored, entries: entries.length, notes };
    const lines = [JSON.stringify(summary), JSON.stringify(entries)];
    await writeFile(join(draft, 'index'), [crc32(lines.join(''), check), ...lines].join('\n'));
    await publish(draft, folder);
    return { ...summary, folder };
  } finally {
    await file.close();
    await rm(draft, { recursive: true, force: true });
  }
}

/** What is in the way is a damaged part, or the same bytes from another process, which may be reading them. */
async function publish(draft: string, folder: string): Promise<void> {
  try {
    await rename(draft, folder);
  } catch (error) {
    if (!/^(ENOTEMPTY|EEXIST|ENOTDIR|EPERM)$/.test(errnoOf(error) ?? '')) throw error;
    if (await findPart(folder)) return;
    await discard(folder);
    await rename(draft, folder);
  }
}
