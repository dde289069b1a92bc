import { createReadStream } from 'node:fs';
import { open, stat } from 'node:fs/promises';
import { pipeline } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { ifMissing } from '../errors.js';
import { ByteReader } from './byte-reader.js';
import { badPackage, overLimit } from './fault.js';
import { LIMITS } from './limits.js';
import { paddingFor, readHeader, type TarHeader, takeExactly } from './tar-header.js';

const CHUNK = 256 * 1024;
/** Tar pads its end to a whole record, and no writer's record is near this size. */
const LONGEST_END = 16 * 2 ** 20;

export interface TarEntry {
  header: TarHeader;
  /** Where npm puts it: its name without the root folder, whatever that is called. Empty for that folder itself. */
  path: string;
  /** Must be read to its end before the next entry is asked for. */
  data: AsyncIterable<Buffer>;
}

/** Streams the entries of a .tgz file, within the limits on a package. */
export async function* tarEntries(file: string, signal?: AbortSignal): AsyncGenerator<TarEntry> {
  await checkFile(file);
  // Errors reach the reader through the last stream, so the callback has nothing to do.
  const tar = pipeline(
    createReadStream(file, { highWaterMark: CHUNK, signal }),
    createGunzip({ chunkSize: CHUNK }),
    () => {},
  );
  const reader = new ByteReader(tar);
  try {
    let count = 0;
    let unpacked = 0;
    for (let header = await readHeader(reader); header; header = await readHeader(reader)) {
      signal?.throwIfAborted();
      unpacked += header.extensions.reduce((sum, { data }) => sum + data.length, header.size);
      if (++count > LIMITS.entries) throw overLimit('it has more entries than the limit of 200,000');
      if (unpacked > LIMITS.unpacked) throw overLimit('it unpacks to more than the limit of 4 GiB');
      yield { header, path: installedPath(header.name), data: readData(reader, header.size) };
    }
    await checkEnd(reader);
  } finally {
    tar.destroy();
  }
}

async function checkFile(file: string): Promise<void> {
  const stats = await stat(file).catch(ifMissing);
  if (!stats) throw badPackage('there is no such file', 'Check the path.');
  if (!stats.isFile()) throw badPackage('it is not a file', 'Give the .tgz file that `npm pack` makes.');
  if (stats.size > LIMITS.packed) throw overLimit('it is larger than the limit of 512 MiB');
  if (stats.size === 0) throw badPackage('the file is empty');
  const handle = await open(file);
  const { buffer } = await handle.read(Buffer.alloc(2), 0, 2, 0).finally(() => handle.close());
  if (buffer[0] !== 0x1f || buffer[1] !== 0x8b) throw badPackage('it is not gzip, as an npm package must be');
}

function installedPath(name: string): string {
  if (name === '') throw badPackage('its tar archive has an entry with no name');
  if (Buffer.byteLength(name) > LIMITS.path)
    throw overLimit(`the path ${name.slice(0, 60)}… is longer than the limit of ${LIMITS.path} bytes`);
  if (/^([/\\]|[a-z]:[/\\])|(^|[/\\])\.\.([/\\]|$)/i.test(name))
    throw badPackage(`the entry ${name} points outside the package`);
  const [, ...parts] = name.split('/');
  return parts.filter((part) => part !== '' && part !== '.').join('/');
}

async function* readData(reader: ByteReader, size: number): AsyncGenerator<Buffer> {
  for (let left = size; left > 0; ) {
    const piece = await reader.some(left);
    if (piece.length === 0) throw badPackage('its tar archive is cut short');
    left -= piece.length;
    yield piece;
  }
  await takeExactly(reader, paddingFor(size));
}

/** Some installers read on past the end mark and some do not, so nothing may follow it. This also checks gzip's CRC. */
async function checkEnd(reader: ByteReader): Promise<void> {
  const rest = await reader.take(LONGEST_END);
  if (rest.length === LONGEST_END || !rest.equals(Buffer.alloc(rest.length)))
    throw badPackage('it has data after the end of its tar archive');
}

/** All of a small entry's data. */
export async function readWhole({ path, header, data }: TarEntry): Promise<Buffer> {
  if (header.size > LIMITS.json) throw overLimit(`its ${path} is larger than the limit of 32 MiB`);
  const pieces: Buffer[] = [];
  for await (const piece of data) pieces.push(piece);
  return Buffer.concat(pieces);
}
