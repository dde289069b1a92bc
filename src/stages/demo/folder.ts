import { mkdir, mkdtemp, readdir, readFile, realpath, rm, stat, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { badInput, ifMissing, unfinished } from '../../errors.js';
import { identifyProcess, livenessOf, type ProcessId } from '../../machine.js';
import { SAMPLE_ENTRIES } from './sample.js';

/** Marks a folder as the demo's own, and names the process that last used it. */
const MARKER = '.shiplane-demo';
const CHOOSE_ANOTHER = 'Give --dir a new or empty folder, or leave it out for a temporary one.';

/**
 * Gives the demo a folder to start afresh in: a new temporary one, or `dir` if that is new, empty or an earlier demo's.
 * Of an earlier demo's folder it removes only what the demo made.
 */
export async function claimFolder(dir: string | undefined): Promise<string> {
  const folder = dir === undefined ? await mkdtemp(join(tmpdir(), 'shiplane-demo-')) : resolve(dir);
  if (dir === '' || (await stat(folder).catch(ifMissing))?.isDirectory() === false) {
    throw badInput('bad-path', `"${dir}" is not a folder`, CHOOSE_ANOTHER);
  }
  await mkdir(folder, { recursive: true });
  const entries = await readdir(folder);
  const marker = join(folder, MARKER);

  if (entries.includes(MARKER)) {
    const owner = await readOwner(marker);
    if (owner && owner.pid !== process.pid && livenessOf(owner) === 'alive') {
      const message = `Another demo (process ${owner.pid}) is using ${folder}`;
      throw unfinished('demo-running', message, 'Let it end, or give --dir another folder.');
    }
  } else if (entries.length > 0) {
    throw badInput('folder-not-empty', `${folder} holds files that the demo did not make`, CHOOSE_ANOTHER);
  }
  // The marker goes first, so that a demo which is killed at any point leaves a folder that the next one accepts.
  await writeFile(marker, JSON.stringify(identifyProcess()));
  for (const entry of SAMPLE_ENTRIES) await rm(join(folder, entry), { recursive: true, force: true, maxRetries: 3 });
  return realpath(folder);
}

async function readOwner(marker: string): Promise<ProcessId | undefined> {
  const text = await readFile(marker, 'utf8');
  try {
    return JSON.parse(text);
  } catch {
    // Its writer was killed halfway.
    return undefined;
  }
}
