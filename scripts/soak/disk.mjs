import { rm, statfs, writeFile } from 'node:fs/promises';
import { join } from 'node:path';

const LARGEST = 256 * 2 ** 20;

/** The soak fills this file system, so it must be one that was made for the purpose. */
export async function checkSmallDisk(folder) {
  const { blocks, bsize } = await statfs(folder);
  if (blocks * bsize > LARGEST)
    throw new Error(`--disk ${folder} must be a file system of its own, of at most 256 MiB`);
}

/** Leaves only `spare` bytes free, and gives the function that frees the rest again. */
export async function fillDisk(folder, spare) {
  const { bavail, bsize } = await statfs(folder);
  const filler = join(folder, 'filler');
  await writeFile(filler, Buffer.alloc(Math.max(0, bavail * bsize - spare))).catch(() => undefined);
  return () => rm(filler, { force: true });
}
