import { readdir, writeFile } from 'node:fs/promises';
import { gzipSync } from 'node:zlib';

export interface PackOptions {
  /** Given each path from `folder`, with `/`. A folder that is left out is not entered. */
  exclude?: (path: string) => boolean;
}

/** Packs what is in `folder` as a tar.gz with no wrapper folder, no owners and no times. Links stay links. */
export async function packFolder(folder: string, file: string, { exclude }: PackOptions = {}): Promise<void> {
  const names = (await readdir(folder)).filter((name) => !exclude?.(name)).sort();
  if (names.length === 0) return writeFile(file, gzipSync(Buffer.alloc(1024)));
  const { create } = await import('tar/create');
  const filter = (path: string): boolean => !exclude?.(path.replace(/^\.\//, ''));
  // The library reads a name that starts with "@" as an archive to copy from.
  const paths = names.map((name) => (name.startsWith('@') ? `./${name}` : name));
  const mtime = new Date('1985-10-26T08:15:00Z');
  create({ cwd: folder, file, gzip: true, portable: true, strict: true, sync: true, mtime, filter }, paths);
}
