import { buffer } from 'node:stream/consumers';
import { isWithin } from '../manifest/paths.js';
import { type Listing, listPart, openPartFile, type Part } from './parts.js';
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

export function listLayer({ root, kind, content }: Layer): Listing {
  return Buffer.isBuffer(content) ? new Map([[root, kind]]) : listPart(content);
}

/** The bytes of a file of these layers, which must be small enough to hold. */
export async function readLayerFile(layers: readonly Layer[], path: string): Promise<Buffer | undefined> {
  for (const layer of layers.toReversed()) {
    if (Buffer.isBuffer(layer.content) || !isWithin(path, layer.root)) continue;
    const file = openPartFile(layer.content, path);
    if (file) return buffer(file.data);
  }
  return undefined;
}
