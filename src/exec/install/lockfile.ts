import { readFile, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import * as z from 'zod';
import { ifMissing } from '../../errors.js';

const lockfileSchema = z.looseObject({
  packages: z.record(
    z.string(),
    z.looseObject({
      name: z.string().optional(),
      version: z.string().optional(),
      resolved: z.string().optional(),
      integrity: z.string().optional(),
      link: z.boolean().optional(),
      inBundle: z.boolean().optional(),
      hasInstallScript: z.boolean().optional(),
    }),
  ),
});

export type Lockfile = z.infer<typeof lockfileSchema>;
export type LockEntry = Lockfile['packages'][string];

export const LOCKFILE = 'package-lock.json';

export async function readLockfile(folder: string): Promise<Lockfile> {
  return lockfileSchema.parse(JSON.parse(await readFile(join(folder, LOCKFILE), 'utf8')));
}

export async function writeLockfile(folder: string, lockfile: Lockfile): Promise<void> {
  await writeFile(join(folder, LOCKFILE), JSON.stringify(lockfile, null, 2));
}

/** The real name of the package at a path such as `node_modules/a/node_modules/@b/c`. */
export function nameAt(path: string, entry: LockEntry): string {
  return entry.name ?? path.split('node_modules/').at(-1) ?? path;
}

/** Cuts a folder's lockfile down to the versions of other people's packages. One that cannot be read is removed. */
export async function keepThirdPartyPins(folder: string, siblings: ReadonlySet<string>): Promise<void> {
  await rm(join(folder, 'npm-shrinkwrap.json'), { force: true });
  const lockfile = await readLockfile(folder).catch(() => undefined);
  if (!lockfile) return rm(join(folder, LOCKFILE)).catch(ifMissing);
  const entries = Object.entries(lockfile.packages);
  const ours = entries.filter(
    ([path, entry]) => entry.link || entry.resolved?.startsWith('file:') || siblings.has(nameAt(path, entry)),
  );
  const kept = entries.filter(
    ([path]) => path.startsWith('node_modules/') && !ours.some(([own]) => `${path}/`.startsWith(`${own}/`)),
  );
  await writeLockfile(folder, { lockfileVersion: 3, packages: { '': {}, ...Object.fromEntries(kept) } });
}
