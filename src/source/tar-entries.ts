import { Header } from 'tar/header';
import { Pax } from 'tar/pax';

export const BLOCK = 512;
/** A file of up to this size is one piece. */
const SMALL = 1024;
/** For entries that come from no commit. It is the time that npm gives the files of a package. */
export const FIXED_TIME = new Date('1985-10-26T08:15:00Z');

export type EntryKind = 'file' | 'folder' | 'link';

export interface Entry {
  /** With no slash at its end. */
  path: string;
  kind: EntryKind;
  executable: boolean;
  size: number;
}

/** An entry's bytes come in pieces, padding included, of which the first has its header. A small file is one piece. */
export interface Piece {
  entry: Entry;
  header?: Buffer;
  data: Buffer;
}

export function padding(size: number): number {
  return -size & (BLOCK - 1);
}

export function encodeHeader({ path, kind, executable, size }: Entry, linkpath?: string): Buffer {
  const type = ({ file: 'File', folder: 'Directory', link: 'SymbolicLink' } as const)[kind];
  const mode = kind === 'link' ? 0o777 : executable ? 0o755 : 0o644;
  const fields = { path: kind === 'folder' ? `${path}/` : path, linkpath, mtime: FIXED_TIME };
  const header = new Header({ ...fields, type, mode, size, uid: 0, gid: 0 });
  const block = Buffer.alloc(BLOCK);
  return header.encode(block) ? Buffer.concat([new Pax(fields).encode(), block]) : block;
}

/**
 * Splits what `git archive` wrote into entries, and leaves their bytes as they are. The tar library's parser would
 * make a stream of each file, which costs more than compressing it, and would change names that are not UTF-8.
 */
export async function* splitTar(tar: AsyncIterable<Buffer>): AsyncGenerator<Piece> {
  const chunks = tar[Symbol.asyncIterator]();
  const take = reader(chunks);
  try {
    let extension: Buffer = Buffer.alloc(0);
    for (let block = await take(BLOCK); block.length > 0; block = await take(BLOCK)) {
      const type = String.fromCharCode(block[156] ?? 0);
      if (type === '\0') continue;
      if (type === 'x' || type === 'g') {
        const size = octal(block, 124, 12);
        const records = await take(size + padding(size));
        if (type === 'x') extension = Buffer.concat([block, records]);
        continue;
      }
      const entry = decodeHeader(block, type, extension);
      let header: Buffer | undefined = extension.length > 0 ? Buffer.concat([extension, block]) : block;
      extension = extension.subarray(0, 0);
      for (let left = entry.size + padding(entry.size); header || left > 0; header = undefined) {
        const data = await take(Math.min(left, SMALL), left);
        if (left > 0 && data.length === 0) throw new Error(`The archive ends in the middle of ${entry.path}`);
        left -= data.length;
        yield { entry, header, data };
      }
    }
  } finally {
    await chunks.return?.();
  }
}

/** Gives at least so many bytes, and fewer only at the end. It goes on to `most` as far as that takes no copy. */
function reader(chunks: AsyncIterator<Buffer>): (least: number, most?: number) => Promise<Buffer> {
  let rest: Buffer = Buffer.alloc(0);
  return async (least, most = least) => {
    const taken: Buffer[] = [];
    let missing = least;
    while (rest.length < missing) {
      if (rest.length > 0) taken.push(rest);
      missing -= rest.length;
      const next = await chunks.next();
      rest = next.done ? Buffer.alloc(0) : next.value;
      if (next.done) break;
    }
    const last = rest.subarray(0, taken.length === 0 ? most : missing);
    rest = rest.subarray(last.length);
    return taken.length === 0 ? last : Buffer.concat([...taken, last]);
  };
}

function field(block: Buffer, start: number, length: number): string {
  const end = block.indexOf(0, start);
  return block.toString('utf8', start, end < 0 ? start + length : Math.min(end, start + length));
}

function octal(block: Buffer, start: number, length: number): number {
  return Number.parseInt(field(block, start, length), 8) || 0;
}

function decodeHeader(block: Buffer, type: string, extension: Buffer): Entry {
  const extended = extension.length > 0 ? paxRecords(extension.subarray(BLOCK)) : undefined;
  const prefix = field(block, 345, 155);
  const path = extended?.get('path') ?? (prefix ? `${prefix}/` : '') + field(block, 0, 100);
  return {
    path: path.endsWith('/') ? path.slice(0, -1) : path,
    kind: type === '5' ? 'folder' : type === '2' ? 'link' : 'file',
    executable: (octal(block, 100, 8) & 0o100) !== 0,
    size: Number(extended?.get('size') ?? octal(block, 124, 12)),
  };
}

/** Each record is `LENGTH key=value\n`. */
function paxRecords(bytes: Buffer): Map<string, string> {
  const records = new Map<string, string>();
  for (let start = 0; bytes[start]; ) {
    const space = bytes.indexOf(' ', start);
    const equals = bytes.indexOf('=', space);
    const end = start + Number(bytes.toString('latin1', start, space));
    records.set(bytes.toString('latin1', space + 1, equals), bytes.toString('utf8', equals + 1, end - 1));
    start = end;
  }
  return records;
}
