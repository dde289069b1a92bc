import { isWithin } from '../manifest/paths.js';
import { type Listing, listPart, type Part, readPieces } from './parts.js';
import { type EntryKind, encodeHeader } from './tar-entries.js';

/** What one project adds at one place of the tree. A later layer's file replaces an earlier one's. */
export interface Layer {
  /** The path of the project that it belongs to, and so of the editions that see it. */
  owner: string;
  /** For messages: `the project lite`. */
  label: string;
  /** All of its entries lie at or under this path. */
  root: string;
  /** What is at its root. */
  kind: EntryKind;
  /** A cached part, or the header of one link or empty folder. */
  content: Part | Buffer;
}

export function emptyFolder(path: string): Buffer {
  return encodeHeader({ path, kind: 'folder', executable: true, size: 0 });
}

export async function listLayer({ root, kind, content }: Layer): Promise<Listing> {
  return Buffer.isBuffer(content) ? new Map([[root, kind]]) : listPart(content);
}

/** The bytes of a file of these layers, which must be small enough to hold. */
export async function readLayerFile(layers: readonly Layer[], path: string): Promise<Buffer | undefined> {
  for (const layer of layers.toReversed()) {
    if (Buffer.isBuffer(layer.content) || !isWithin(path, layer.root)) continue;
    if ((await listLayer(layer)).get(path) !== 'file') continue;
    const pieces: Buffer[] = [];
    let size = 0;
    for await (const { entry, data } of readPieces(layer.content)) {
      if (entry.path !== path) continue;
      pieces.push(data);
      size += data.length;
      if (size >= entry.size) return Buffer.concat(pieces, entry.size);
    }
  }
  return undefined;
}
