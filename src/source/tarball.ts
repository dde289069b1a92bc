import { crc32 } from 'node:zlib';
import { OWN_FOLDER } from '../manifest/paths.js';
import type { Ownership } from './contents.js';
import { deflateRun, GZIP_HEADER, gzipTrailer, type Sum } from './gzip.js';
import type { Layer } from './layer.js';
import { type Part, readCompressed } from './parts.js';
import { BLOCK, encodeHeader, padding } from './tar-entries.js';

export function ownershipOf(layers: readonly Layer[]): Ownership {
  const runs = layers.map(({ owner, content }) => ({ owner, entries: Buffer.isBuffer(content) ? 1 : content.entries }));
  return [{ entries: 1 }, ...runs];
}

/** The bytes of the source tarball: one gzip member that holds the pinned manifest and then each layer. */
export async function* joinTarball(manifest: Buffer, layers: readonly Layer[]): AsyncGenerator<Buffer> {
  const size = manifest.length;
  const header = encodeHeader({ path: `${OWN_FOLDER}/manifest.xml`, kind: 'file', executable: false, size });
  const runs: (Part | Buffer)[] = [
    Buffer.concat([header, manifest, Buffer.alloc(padding(size))]),
    ...layers.map(({ content }) => content),
    Buffer.alloc(2 * BLOCK),
  ];
  yield GZIP_HEADER;
  for (const run of runs) {
    if (Buffer.isBuffer(run)) yield await deflateRun(run);
    else yield* readCompressed(run);
  }
  yield gzipTrailer(runs.map((run): Sum => (Buffer.isBuffer(run) ? { crc: crc32(run), size: run.length } : run)));
}
