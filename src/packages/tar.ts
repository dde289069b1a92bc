import { createReadStream } from 'node:fs';
import { open, stat } from 'node:fs/promises';
import { pipeline, Readable } from 'node:stream';
import { createGunzip, gunzipSync } from 'node:zlib';
import { Header } from 'tar/header';
import { Pax } from 'tar/pax';
import { ignoreMissing } from '../core/errors.js';
import { readIfSmall } from '../core/small-files.js';
import { BLOCK, paddingFor } from '../core/tar.js';
import { badPackageError, PACKAGE_LIMITS, packageLimitError } from './errors.js';

// The tar library's parser drops the bytes of each header, which tar-writer.ts must copy. So this file walks the
// archive itself, and the library decodes the headers.

const READ_CHUNK_BYTES = 256 * 1024;
/** Tar pads its end to a whole record, and no writer's record is near this size. */
const MAX_TRAILER_BYTES = 16 * 2 ** 20;
/** node-tar ignores a larger extension, so npm would read the entry under another name than we do. */
const MAX_EXTENSION_BYTES = 2 ** 20;
const MAX_EXTENSIONS = 8;

export const PAX_TYPES: readonly string[] = ['ExtendedHeader', 'OldExtendedHeader'];
const LONG_NAME_TYPES: readonly string[] = ['NextFileHasLongPath', 'OldGnuLongPath'];
const EXTENSION_TYPES = [...PAX_TYPES, ...LONG_NAME_TYPES, 'NextFileHasLongLinkpath', 'GlobalExtendedHeader'];

/** A pax header or a GNU long name: a block and its data, which describe the entry that follows. */
interface Extension {
  type: Header['type'];
  block: Buffer;
  data: Buffer;
}

/** All that comes before an entry's data, both decoded and as raw bytes. */
export interface TarHeader {
  name: string;
  type: Header['type'];
  mode: number;
  size: number;
  linkTarget: string;
  extensions: Extension[];
  block: Buffer;
}

export interface TarEntry {
  header: TarHeader;
  /** Where npm puts it: its name without the root folder, whatever that is called. Empty for that folder itself. */
  path: string;
  /** Read it to its end or not at all. Unread data is skipped when the next entry is asked for. */
  data: AsyncIterable<Buffer>;
}

/** Streams the entries of a .tgz file, within the limits on a package. */
export async function* readTarEntries(file: string, signal?: AbortSignal): AsyncGenerator<TarEntry> {
  const tar = await openTar(file, signal);
  const reader = new ByteReader(tar);
  try {
    let count = 0;
    let unpacked = 0;
    for (let header = await readTarHeader(reader); header; header = await readTarHeader(reader)) {
      signal?.throwIfAborted();
      unpacked += header.extensions.reduce((sum, { data }) => sum + data.length, header.size);
      if (++count > PACKAGE_LIMITS.entries) throw packageLimitError('it has more entries than the limit of 200,000');
      if (unpacked > PACKAGE_LIMITS.unpacked) throw packageLimitError('it unpacks to more than the limit of 4 GiB');
      const data = readData(reader, header.size);
      yield { header, path: toInstalledPath(header.name), data };
      for await (const _unread of data);
    }
    await checkTrailer(reader);
  } finally {
    tar.destroy();
  }
}

/** All of a small entry's data. */
export async function readEntryData(
  { path, header, data }: TarEntry,
  limit: number = PACKAGE_LIMITS.json,
): Promise<Buffer> {
  if (header.size > limit) throw packageLimitError(`its ${path} is larger than the limit of ${limit / 2 ** 20} MiB`);
  const pieces: Buffer[] = [];
  for await (const piece of data) pieces.push(piece);
  return Buffer.concat(pieces);
}

async function openTar(file: string, signal?: AbortSignal): Promise<Readable> {
  try {
    const small = readIfSmall(file);
    if (small?.length) return Readable.from([gunzipSync(small, { maxOutputLength: 4 * READ_CHUNK_BYTES })]);
  } catch {
    // It unpacks to more than that, or has a fault, which is reported below.
  }
  await checkFile(file);
  // Errors reach the reader through the last stream, so the callback has nothing to do.
  return pipeline(
    createReadStream(file, { highWaterMark: READ_CHUNK_BYTES, signal }),
    createGunzip({ chunkSize: READ_CHUNK_BYTES }),
    () => {},
  );
}

async function checkFile(file: string): Promise<void> {
  const stats = await stat(file).catch(ignoreMissing);
  if (!stats) throw badPackageError('there is no such file', 'Check the path.');
  if (!stats.isFile()) throw badPackageError('it is not a file', 'Give the .tgz file that `npm pack` makes.');
  if (stats.size > PACKAGE_LIMITS.packed) throw packageLimitError('it is larger than the limit of 512 MiB');
  if (stats.size === 0) throw badPackageError('the file is empty');
  const handle = await open(file);
  const { buffer } = await handle.read(Buffer.alloc(2), 0, 2, 0).finally(() => handle.close());
  if (buffer[0] !== 0x1f || buffer[1] !== 0x8b) throw badPackageError('it is not gzip, as an npm package must be');
}

function toInstalledPath(name: string): string {
  if (name === '') throw badPackageError('its tar archive has an entry with no name');
  if (Buffer.byteLength(name) > PACKAGE_LIMITS.path)
    throw packageLimitError(`the path ${name.slice(0, 60)}… is longer than the limit of ${PACKAGE_LIMITS.path} bytes`);
  if (/^([/\\]|[a-z]:[/\\])|(^|[/\\])\.\.([/\\]|$)/i.test(name))
    throw badPackageError(`the entry ${name} points outside the package`);
  const [, ...parts] = name.split('/');
  return parts.filter((part) => part !== '' && part !== '.').join('/');
}

async function* readData(reader: ByteReader, size: number): AsyncGenerator<Buffer> {
  for (let left = size; left > 0; ) {
    const piece = await reader.readUpTo(left);
    if (piece.length === 0) throw badPackageError('its tar archive is cut short');
    left -= piece.length;
    yield piece;
  }
  await readExactly(reader, paddingFor(size));
}

/** Some installers read on past the end mark and some do not, so nothing may follow it. This also checks gzip's CRC. */
async function checkTrailer(reader: ByteReader): Promise<void> {
  const rest = await reader.read(MAX_TRAILER_BYTES);
  if (rest.length === MAX_TRAILER_BYTES || !rest.equals(Buffer.alloc(rest.length)))
    throw badPackageError('it has data after the end of its tar archive');
}

/** The next entry's header, or nothing at the archive's end. node-tar decodes it, so it reads as it does for npm. */
async function readTarHeader(reader: ByteReader): Promise<TarHeader | undefined> {
  const extensions: Extension[] = [];
  let overrides: Pax | undefined;
  while (extensions.length <= MAX_EXTENSIONS) {
    const block = await reader.read(BLOCK);
    if (extensions.length === 0 && block.every((byte) => byte === 0)) return undefined;
    const { type, size = 0, mode = 0, path = '', linkpath = '' } = decodeHeaderBlock(block, overrides);
    if (!EXTENSION_TYPES.includes(type)) {
      const name = overrides?.path ?? path;
      return { name, type, size, mode: mode & 0o7777, linkTarget: overrides?.linkpath ?? linkpath, extensions, block };
    }
    if (size > MAX_EXTENSION_BYTES) break;
    const data = (await readExactly(reader, size + paddingFor(size))).subarray(0, size);
    extensions.push({ type, block, data });
    overrides = applyExtension(overrides, type, data.toString());
  }
  throw badPackageError('its tar archive has an extended header that is too long');
}

function decodeHeaderBlock(block: Buffer, overrides: Pax | undefined): Header {
  try {
    const header = new Header(block, 0, overrides);
    if (header.cksumValid && Number.isSafeInteger(header.size ?? 0)) return header;
  } catch {
    // A short block or an invalid number is reported like a wrong checksum.
  }
  throw badPackageError('what the gzip holds is not a tar archive, or is a damaged one');
}

function applyExtension(overrides: Pax | undefined, type: Header['type'], text: string): Pax | undefined {
  if (PAX_TYPES.includes(type)) return Pax.parse(text, overrides);
  if (type === 'GlobalExtendedHeader') {
    // Tar readers disagree on whether these hold for the entries that follow.
    if (/^\d+ (size|path|linkpath|type|mode)=/m.test(text))
      throw badPackageError('its tar archive has a global header that sets the name, size or mode of every entry');
    return overrides;
  }
  const value = text.replace(/\0.*/s, '');
  return new Pax({ ...overrides, ...(LONG_NAME_TYPES.includes(type) ? { path: value } : { linkpath: value }) });
}

async function readExactly(reader: ByteReader, length: number): Promise<Buffer> {
  const bytes = await reader.read(length);
  if (bytes.length < length) throw badPackageError('its tar archive is cut short');
  return bytes;
}

/** Reads a stream of chunks in pieces of the caller's choosing. */
export class ByteReader {
  readonly #chunks: AsyncIterator<Buffer>;
  #buffered: Buffer = Buffer.alloc(0);

  constructor(chunks: AsyncIterable<Buffer>) {
    this.#chunks = chunks[Symbol.asyncIterator]();
  }

  /** Up to `maxBytes` bytes, without a copy. None means that the stream has ended. */
  async readUpTo(maxBytes: number): Promise<Buffer> {
    while (this.#buffered.length === 0) {
      const next = await this.#chunks.next();
      if (next.done) break;
      this.#buffered = next.value;
    }
    const piece = this.#buffered.subarray(0, maxBytes);
    this.#buffered = this.#buffered.subarray(piece.length);
    return piece;
  }

  /** `length` bytes, or fewer if the stream ends first. */
  async read(length: number): Promise<Buffer> {
    const pieces: Buffer[] = [];
    for (let left = length; left > 0; ) {
      const piece = await this.readUpTo(left);
      if (piece.length === length) return piece;
      if (piece.length === 0) break;
      pieces.push(piece);
      left -= piece.length;
    }
    return Buffer.concat(pieces);
  }

  /** Lets the source release what it holds. */
  async close(): Promise<void> {
    await this.#chunks.return?.();
  }
}
