import { existsSync } from 'node:fs';
import { mkdtemp, readdir, readFile, realpath, rm, writeFile } from 'node:fs/promises';
import { homedir, tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { Env } from './invocation.js';
import { identifyProcess, livenessOf } from './machine.js';

/** A folder of the local cache. Deleting any of it must lose nothing. */
export function cacheFolder(env: Env, ...parts: string[]): string {
  return join(env.XDG_CACHE_HOME || env.LOCALAPPDATA || join(env.HOME || homedir(), '.cache'), 'shiplane', ...parts);
}

/** A path in Shiplane's own installation. */
export function installedPath(...parts: string[]): string {
  let folder = dirname(fileURLToPath(import.meta.url));
  while (!existsSync(join(folder, 'package.json')) && folder !== dirname(folder)) folder = dirname(folder);
  return join(folder, ...parts);
}

const PREFIX = 'shiplane-work-';
const OWNER = '.owner.json';
let swept: Promise<void> | undefined;

/** Lends `use` an empty folder. The next process removes one that a killed process left. */
export async function withWorkFolder<T>(use: (folder: string) => Promise<T>): Promise<T> {
  swept ??= sweep();
  await swept;
  const root = await realpath(await mkdtemp(join(tmpdir(), PREFIX)));
  try {
    await writeFile(join(root, OWNER), JSON.stringify(identifyProcess()));
    return await use(await mkdtemp(join(root, 'w')));
  } finally {
    await remove(root);
  }
}

async function sweep(): Promise<void> {
  for (const name of await readdir(tmpdir()).catch(() => [])) {
    if (!name.startsWith(PREFIX)) continue;
    const folder = join(tmpdir(), name);
    const abandoned = await readFile(join(folder, OWNER), 'utf8')
      .then((text) => livenessOf(JSON.parse(text)) === 'dead')
      .catch(() => false);
    if (abandoned) await remove(folder);
  }
}

/** A folder that cannot be removed wastes space, but is no reason to fail the work that was done in it. */
async function remove(folder: string): Promise<void> {
  await rm(folder, { recursive: true, force: true, maxRetries: 3 }).catch(() => undefined);
}
