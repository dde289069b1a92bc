import { createReadStream, createWriteStream } from 'node:fs';
import { mkdir, readdir } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { ifMissing } from '../errors.js';
import { flatName } from '../ledger/ledger.js';
import type { Artifact } from '../store/artifacts.js';
import type { StepContext } from './step.js';

/** Past this many, as with a coverage report in HTML, a step's files are stored as one archive. */
const MOST_LOOSE_FILES = 50;

/** The files under a folder, as sorted paths with `/`. Links are not followed: they could lead anywhere. */
export async function listFiles(folder: string, under = ''): Promise<string[]> {
  const entries = (await readdir(join(folder, under), { withFileTypes: true }).catch(ifMissing)) ?? [];
  const nested = await Promise.all(
    entries.map((entry) => {
      if (entry.isDirectory()) return listFiles(folder, `${under}${entry.name}/`);
      return entry.isFile() ? [`${under}${entry.name}`] : [];
    }),
  );
  return nested.flat().sort();
}

/** Stores the `files` that a step left in `out`, with secrets masked. Its `results` stay apart from any archive. */
export async function keepFiles(
  { pipeline: { secrets }, folder, step, keep }: StepContext,
  out: string,
  files: string[],
  results: string[] = [],
): Promise<Artifact[]> {
  const masked = join(folder, 'masked');
  for (const file of files) {
    await mkdir(dirname(join(masked, file)), { recursive: true });
    await pipeline(createReadStream(join(out, file)), secrets.stream(), createWriteStream(join(masked, file)));
  }
  const store = (name: string, file: string): Promise<Artifact> =>
    keep('reports', flatName(`${step.id}/${name}`), { file });
  const loose = files.length > MOST_LOOSE_FILES ? results.slice(0, MOST_LOOSE_FILES) : files;
  const kept = await Promise.all(loose.map((file) => store(file, join(masked, file))));
  if (loose.length === files.length) return kept;
  const archive = join(folder, 'out.tar.gz');
  await (await import('tar')).create({ file: archive, cwd: masked, gzip: true, portable: true }, ['.']);
  return [...kept, await store('out.tar.gz', archive)];
}
