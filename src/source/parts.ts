import { closeSync, openSync, readFileSync, readSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { join } from 'node:path';
import { pipeline } from 'node:stream';
import { setImmediate as breathe } from 'node:timers/promises';
import { constants, crc32, createInflateRaw } from 'node:zlib';
import type { Env } from '../invocation.js';
import { cacheEntry, markUsed } from './cache.js';
import { COMPRESSOR, type Range, type Sum } from './gzip.js';
import type { Entry, EntryKind } from './tar-entries.js';

// Reads and writes here are mostly synchronous: they are short, and the thread pool is busy compressing.

/** Raise this when the same commit would give other entries, or another index. */
const FORMAT = 2;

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

export async function* readCompressed({ folder, stored }: Part): AsyncGenerator<Buffer> {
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

/** The index has three lines: a checksum of the part and the other two, a summary, and a row for each entry. */
function readIndex(folder: string): string[] {
  return readFileSync(join(folder, 'index'), 'utf8').split('\n');
}

/** `offset` is where the entry's data lies in the part, once that is inflated. */
export type Row = [path: string, kind: EntryKind, executable: boolean, size: number, offset: number];

function readRows({ folder }: Part): Row[] {
  return JSON.parse(readIndex(folder)[2] ?? '');
}

export function listPart(part: Part): Listing {
  return new Map(readRows(part).map(([path, kind]) => [path, kind]));
}

export interface PartFile {
  entry: Entry;
  data: AsyncIterable<Buffer>;
}

export function openPartFile(part: Part, wanted: string): PartFile | undefined {
  const row = readRows(part).find(([path, kind]) => path === wanted && kind === 'file');
  if (!row) return undefined;
  const [path, kind, executable, size, offset] = row;
  return { entry: { path, kind, executable, size }, data: inflateRange(part, { start: offset, end: offset + size }) };
}

async function* inflateRange(part: Part, { start, end }: Range): AsyncGenerator<Buffer> {
  const inflate = createInflateRaw({ finishFlush: constants.Z_SYNC_FLUSH, chunkSize: 2 ** 18 });
  let position = 0;
  // A failure of either stream reaches whoever reads the last one.
  for await (const chunk of pipeline(readCompressed(part), inflate, () => undefined)) {
    if (position + chunk.length > start) yield chunk.subarray(Math.max(start - position, 0), end - position);
    position += chunk.length;
    if (position >= end) return;
  }
}

/** A cached part, unless it is missing or damaged. */
export async function findPart<Notes>(folder: string): Promise<Part<Notes> | undefined> {
  try {
    const [recorded, summary = '', rows = ''] = readIndex(folder);
    if (recorded !== String(crc32(summary + rows, await checksumOf(join(folder, 'deflate'))))) return undefined;
    markUsed(folder);
    return { ...JSON.parse(summary), folder };
  } catch {
    return undefined;
  }
}

const scratch = Buffer.allocUnsafe(2 ** 18);

async function checksumOf(path: string): Promise<number> {
  const file = openSync(path, 'r');
  try {
    let check = 0;
    for (let reads = 1, length = readSync(file, scratch); length > 0; reads++, length = readSync(file, scratch)) {
      check = crc32(scratch.subarray(0, length), check);
      if (reads % 64 === 0) await breathe();
    }
    return check;
  } finally {
    closeSync(file);
  }
}
