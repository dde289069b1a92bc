import { isUtf8 } from 'node:buffer';
import { readFile, stat } from 'node:fs/promises';
import { badInput, ignoreMissing } from './errors.js';

/**
 * Reads bytes as editors really save them: UTF-8 or UTF-16, with or without a byte-order mark, and any line ending.
 * Other bytes are read in the `declared` encoding. With none they are refused, since a code page cannot be guessed.
 */
export function decodeText(bytes: Uint8Array, file: string, declared?: string): string {
  const encoding = detectWideEncoding(bytes) ?? (isUtf8(bytes) ? 'utf-8' : declared);
  const saveAgain = 'Save the file as UTF-8.';
  if (encoding === undefined || (/^utf-?8$/i.test(encoding) && !isUtf8(bytes))) {
    const where = `${file}:${firstBadLine(bytes)}`;
    throw badInput('bad-encoding', `${where}: not UTF-8; it looks like Latin-1 or a Windows code page`, saveAgain);
  }
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes).replace(/\r\n?/g, '\n');
  } catch {
    throw badInput('bad-encoding', `${file}: cannot be read in the encoding ${encoding}`, saveAgain);
  }
}

function detectWideEncoding([a, b, c, d]: Uint8Array): string | undefined {
  if ((a === 0 && b === 0) || (c === 0 && d === 0)) return 'UTF-32';
  if ((a === 0xff && b === 0xfe) || (a !== 0 && b === 0)) return 'utf-16le';
  if ((a === 0xfe && b === 0xff) || a === 0) return 'utf-16be';
  return undefined;
}

function firstBadLine(bytes: Uint8Array): number {
  const lines = Buffer.from(bytes).toString('latin1').split('\n');
  return lines.findIndex((line) => !isUtf8(Buffer.from(line, 'latin1'))) + 1;
}

const PASTE_DAMAGE = [
  [/^\s*```/, 'is the fence of a Markdown code block. Remove it'],
  [/(^ *|[:,-] ?)[\u00a0\u200b\u202f\u3000]/, 'has a no-break or invisible space. Type a plain one'],
  [/(^|[:,[{-])\s*[“”‘’]/, 'has curly quotes. Type straight ones'],
] as const;

/** The hint for YAML or JSON that was refused. It first names any damage from copying, which a parser's error does not. */
export function addPasteHint(text: string, hint: string): string {
  for (const [index, line] of text.split('\n').entries()) {
    const damage = /^\s*(#|\/\/)/.test(line) ? undefined : PASTE_DAMAGE.find(([pattern]) => pattern.test(line));
    if (damage) return `Line ${index + 1} ${damage[1]}. ${hint}`;
  }
  return hint;
}

/** Reads a file that a user named, after checking that it is a file and within `limit` bytes. Errors call it `name`. */
export async function readUserFile(file: string, what: string, limit: number, name = file): Promise<Buffer> {
  const stats = await stat(file).catch(ignoreMissing);
  if (!stats) throw badInput('file-not-found', `The ${what} ${name} does not exist`, 'Check the path.');
  if (!stats.isFile()) throw badInput('bad-path', `The ${what} ${name} is not a file`, 'Give the path of a file.');
  if (stats.size > limit) {
    const message = `The ${what} ${name} is larger than the limit of ${limit / 2 ** 20} MiB`;
    throw badInput('too-large', message, 'Check that this is the right file.');
  }
  return readFile(file);
}

/** Makes other people's text safe for one line of a terminal or log. */
export function oneLine(text: string): string {
  return text.replace(/[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]+/gu, ' ').trim();
}

/** Cuts plain text to `width`, and shows that it did. */
export function truncate(text: string, width: number): string {
  const characters = [...text];
  return characters.length <= width ? text : `${characters.slice(0, Math.max(0, width - 1)).join('')}…`;
}

/** `1 package`, `2 packages`. */
export function plural(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}

/** `a, b and 3 more`. */
export function listFirst(items: readonly string[], limit: number): string {
  return `${items.slice(0, limit).join(', ')}${items.length > limit ? ` and ${items.length - limit} more` : ''}`;
}

/** `0.4s`, `12s`, `3m 05s`. */
export function formatDuration(ms: number): string {
  const seconds = Math.round(ms / 1000);
  if (ms < 9950) return `${(ms / 1000).toFixed(1)}s`;
  if (seconds < 60) return `${seconds}s`;
  const [large, small, units] =
    seconds < 3600 ? [seconds / 60, seconds % 60, 'ms'] : [seconds / 3600, (seconds / 60) % 60, 'hm'];
  return `${Math.floor(large)}${units[0]} ${String(Math.floor(small)).padStart(2, '0')}${units[1]}`;
}

/** The candidate that `word` is most likely a slip for. */
export function findClosestMatch(word: string, candidates: readonly string[]): string | undefined {
  const scored = candidates.map((name) => ({ name, cost: editDistance(word.toLowerCase(), name.toLowerCase()) }));
  const best = scored.sort((a, b) => a.cost - b.cost)[0];
  return best && best.cost <= Math.max(2, word.length / 2) ? best.name : undefined;
}

function editDistance(a: string, b: string): number {
  if (Math.abs(a.length - b.length) > 64) return Number.POSITIVE_INFINITY;
  let row = Array.from({ length: b.length + 1 }, (_, index) => index);
  for (let i = 0; i < a.length; i++) {
    const next = [i + 1];
    for (let j = 0; j < b.length; j++) {
      next.push(Math.min((row[j + 1] ?? 0) + 1, (next[j] ?? 0) + 1, (row[j] ?? 0) + (a[i] === b[j] ? 0 : 1)));
    }
    row = next;
  }
  return row[b.length] ?? 0;
}

/** The hint for a name that is not one of `known`. */
export function didYouMean(word: string, known: readonly string[]): string {
  if (known.length === 0) return 'The pipeline has none.';
  const guess = findClosestMatch(word, known);
  return guess ? `Did you mean "${guess}"?` : `Choose from: ${known.join(', ')}.`;
}

/** A word of a command that is shown for the user to copy. */
export function quoteShellWord(word: string): string {
  return /^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", `'\\''`)}'`;
}

/** `512 B`, `1.4 MB`. */
export function formatBytes(bytes: number): string {
  const power = Math.min(4, Math.floor(Math.log10(Math.max(bytes, 1)) / 3));
  return power === 0 ? `${bytes} B` : `${(bytes / 1000 ** power).toFixed(1)} ${'kMGT'[power - 1]}B`;
}

/** An ISO time as `2026-03-01 14:05 UTC`. */
export function formatTime(time: string): string {
  return `${time.slice(0, 10)} ${time.slice(11, 16)} UTC`;
}
