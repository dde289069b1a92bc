// A part of a folder store as one tarball, which keeps what a zipped artifact loses: hidden files, and the files' times.

import { existsSync } from 'node:fs';
import { mkdir, mkdtemp, readFile, rename, rm, stat, writeFile } from 'node:fs/promises';
import { dirname, join, posix } from 'node:path';
import { glob } from 'glob';
import { create, extract } from 'tar';
import { failed, ignoreMissing, messageOf } from '../../core/errors.js';
import { LOCAL_KEYS } from '../../ledger/keys.js';
import { type FactFile, isFactKey, mergeFactFiles } from '../../ledger/ledger.js';

/** The files of a store by key, each with a value that changes whenever the file does. */
export async function listStoreFiles(root: string): Promise<Record<string, string>> {
  const found = await glob('**', {
    cwd: root,
    dot: true,
    nodir: true,
    ignore: LOCAL_KEYS,
    stat: true,
    withFileTypes: true,
  });
  return Object.fromEntries(found.map((file) => [file.relativePosix(), `${file.size} ${file.mtimeMs}`]));
}

export async function packStoreFiles(root: string, keys: string[], file: string): Promise<void> {
  // With `./`, no key is taken for tar's `@archive`. The large files are compressed already.
  const paths = keys.map((key) => `./${key}`);
  await create({ file, cwd: root, portable: true, strict: true, noDirRecurse: true, gzip: { level: 1 } }, paths);
}

/**
 * Adds an archive's files to a store, with the same result in whatever order archives come. Most files never change. Of
 * one that does, the newer copy wins, but no fact replaces another. `take` may use a file's content, and leave it out.
 */
export async function mergeArchive(
  root: string,
  archive: { name: string; file: string },
  take: (key: string, file: string) => Promise<boolean>,
): Promise<void> {
  await mkdir(join(root, '.tmp'), { recursive: true });
  const folder = await mkdtemp(join(root, '.tmp', 'artifact-'));
  try {
    const isFile = (_path: string, entry: object): boolean => 'type' in entry && entry.type === 'File';
    await extract({ file: archive.file, cwd: folder, strict: true, filter: isFile }).catch((error: unknown) => {
      const hint = "Delete it on its workflow run's page, and make a new build.";
      throw failed('store-damaged', `The artifact ${archive.name} cannot be read: ${messageOf(error)}`, hint);
    });
    const ledgers = new Set<string>();
    for (const key of Object.keys(await listStoreFiles(folder))) {
      if (!(await take(key, join(folder, key)))) continue;
      if (isFactKey(key) && existsSync(dirname(join(root, key)))) ledgers.add(posix.dirname(key));
      else await moveIfNewer(join(folder, key), join(root, key));
    }
    for (const ledger of ledgers) await mergeLedger(join(folder, ledger), join(root, ledger));
  } finally {
    await rm(folder, { recursive: true, force: true });
  }
}

async function moveIfNewer(from: string, to: string): Promise<void> {
  const present = await stat(to).catch(ignoreMissing);
  if (present && present.mtimeMs >= (await stat(from)).mtimeMs) return;
  await mkdir(dirname(to), { recursive: true });
  await rename(from, to);
}

async function mergeLedger(from: string, to: string): Promise<void> {
  const read = async (cwd: string): Promise<FactFile[]> => {
    const names = await glob('*.json', { cwd });
    return Promise.all(names.map(async (name) => ({ name, text: await readFile(join(cwd, name), 'utf8') })));
  };
  const present = await read(to);
  const merged = mergeFactFiles([...present, ...(await read(from))]);
  const lacking = (files: FactFile[], others: FactFile[]): FactFile[] =>
    files.filter(({ name, text }) => !others.some((other) => other.name === name && other.text === text));
  for (const { name } of lacking(present, merged)) await rm(join(to, name));
  for (const { name, text } of lacking(merged, present)) await writeFile(join(to, name), text);
}
