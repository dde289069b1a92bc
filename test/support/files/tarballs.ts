import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { Header, Parser, Pax } from 'tar';
import { tempFolder } from './folders.js';

function padded(bytes) {
  return Buffer.concat([bytes, Buffer.alloc((512 - (bytes.length % 512)) % 512)]);
}

/** One tar entry. `format` says how a long name is written: `pax` (also for a short one), `gnu`, or as needed. */
export function tarEntry({ path, content = '', format = undefined, ...fields }: any): Buffer {
  const plain = typeof content === 'string' || content instanceof Uint8Array;
  const data = Buffer.from(plain ? content : `${JSON.stringify(content, null, 2)}\n`);
  const header = new Header({ path, type: 'File', mode: 0o644, size: data.length, mtime: new Date(5e11), ...fields });
  const needsMore = header.encode();
  let before: Buffer = Buffer.alloc(0);
  if (format === 'gnu') before = tarEntry({ path: '././@LongLink', type: 'NextFileHasLongPath', content: `${path}\0` });
  else if (format === 'pax' || needsMore)
    before = new Pax({ path, size: header.size, linkpath: fields.linkpath }).encode();
  return Buffer.concat([before, header.block!, padded(data)]);
}

/** A .tgz of entries such as `{ path: 'package/a.js', content, mode, type, linkpath }`. */
export function tarball(entries): Buffer {
  return gzipSync(Buffer.concat([...entries.map(tarEntry), Buffer.alloc(1024)]));
}

/**
 * A package's bytes. `manifest` needs only a name. `files` maps paths to text, bytes, an object to write as JSON, or
 * `{ content, mode }`.
 */
export function packageBytes(manifest, files = {}, root = 'package'): Buffer {
  const all = { 'package.json': { content: { name: manifest.name, version: '1.0.0', ...manifest } }, ...files };
  return tarball(
    Object.entries<any>(all).map(([path, file]) => ({
      path: `${root}/${path}`,
      ...(file.content === undefined ? { content: file } : file),
    })),
  );
}

let folder: string | undefined;
let count = 0;

/** Writes bytes to a new file, and gives its path. */
export function tarballFile(bytes, name = 'package'): string {
  folder ??= tempFolder();
  const file = join(folder, `${name.replace(/\W+/g, '-').replace(/^-/, '')}-${++count}.tgz`);
  writeFileSync(file, bytes);
  return file;
}

/** `packageBytes` in a new file. */
export function packageFile(manifest, files = {}, root = 'package'): string {
  return tarballFile(packageBytes(manifest, files, root), manifest.name);
}

/** The entries of a .tgz, given as a path or as bytes, as node-tar reads them for npm. */
export function listTarball(source) {
  const entries: { path: string; type: string; mode?: number; mtime?: Date; linkpath?: string; content: Buffer }[] = [];
  const parser = new Parser({
    strict: true,
    onReadEntry(entry) {
      const { path, type, mode, mtime, linkpath } = entry;
      const chunks: Buffer[] = [];
      entry.on('data', (chunk) => chunks.push(chunk));
      entry.on('end', () => entries.push({ path, type, mode, mtime, linkpath, content: Buffer.concat(chunks) }));
    },
  });
  parser.end(typeof source === 'string' ? readFileSync(source) : source);
  return entries;
}

/** The package.json in a .tgz. */
export function manifestIn(source) {
  const entry = listTarball(source).findLast(({ path }) => /^[^/]+\/package\.json$/.test(path))!;
  return JSON.parse(new TextDecoder().decode(entry.content));
}
