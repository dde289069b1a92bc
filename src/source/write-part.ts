import { closeSync, mkdirSync, openSync, writeFileSync } from 'node:fs';
import { rename, rm, unlink } from 'node:fs/promises';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import { errnoOf } from '../errors.js';
import { discard, draftOf } from './cache.js';
import { deflateRanges, type Range, type Sum } from './gzip.js';
import { findPart, type Part, type Row } from './parts.js';
import { endOf, type PlacedEntry } from './tar-entries.js';

/** `fill` writes a tar file at the path that it is given, and says which of its entries make the part. */
export async function writePart<Notes>(
  folder: string,
  fill: (tar: string) => Promise<{ entries: PlacedEntry[]; notes: Notes }>,
): Promise<Part<Notes>> {
  // Nobody sees it until it is whole.
  const draft = draftOf(folder);
  mkdirSync(draft, { recursive: true });
  try {
    const tar = join(draft, 'tar');
    const { entries, notes } = await fill(tar);
    const { ranges, rows } = layOut(entries);
    const { check, ...sizes } = await compress(tar, ranges, join(draft, 'deflate'));
    await unlink(tar);
    const summary = { ...sizes, entries: entries.length, notes };
    const lines = [JSON.stringify(summary), JSON.stringify(rows)];
    writeFileSync(join(draft, 'index'), [crc32(lines.join(''), check), ...lines].join('\n'));
    await publish(draft, folder);
    return { ...summary, folder };
  } finally {
    await rm(draft, { recursive: true, force: true });
  }
}

/** The stretches of a tar file that hold `entries`, and where each entry lies once the gaps are closed. */
function layOut(entries: readonly PlacedEntry[]): { ranges: Range[]; rows: Row[] } {
  const ranges: Range[] = [];
  let skipped = 0;
  const rows = entries.map((entry): Row => {
    const last = ranges.at(-1);
    skipped += entry.start - (last?.end ?? 0);
    if (last?.end === entry.start) last.end = endOf(entry);
    else ranges.push({ start: entry.start, end: endOf(entry) });
    return [entry.path, entry.kind, entry.executable, entry.size, entry.offset - skipped];
  });
  return { ranges, rows };
}

async function compress(from: string, ranges: Range[], to: string): Promise<Sum & { stored: number; check: number }> {
  const [input, output] = [openSync(from, 'r'), openSync(to, 'w')];
  try {
    const written = { stored: 0, check: 0 };
    const sum = await deflateRanges(input, ranges, (bytes) => {
      writeFileSync(output, bytes);
      written.check = crc32(bytes, written.check);
      written.stored += bytes.length;
    });
    return { ...sum, ...written };
  } finally {
    closeSync(input);
    closeSync(output);
  }
}

/** What is in the way is a damaged part, or the same bytes from another process, which may be reading them. */
async function publish(draft: string, folder: string): Promise<void> {
  try {
    await rename(draft, folder);
  } catch (error) {
    if (!/^(ENOTEMPTY|EEXIST|ENOTDIR|EPERM)$/.test(errnoOf(error) ?? '')) throw error;
    if (await findPart(folder)) return;
    await discard(folder);
    await rename(draft, folder);
  }
}
