import { posix } from 'node:path';
import { stripVTControlCharacters } from 'node:util';
import { isMap, isScalar, LineCounter, parseDocument } from 'yaml';
import * as z from 'zod';
import { badInput, messageOf, ShiplaneError } from '../../core/errors.js';
import { addPasteHint, decodeText, didYouMean, oneLine } from '../../core/text.js';

const BUMP_TYPES = ['major', 'minor', 'patch', 'none'] as const;

export interface Changeset {
  /** The file's name without `.md`. */
  id: string;
  file: string;
  /** Markdown. */
  summary: string;
  releases: { name: string; type: (typeof BUMP_TYPES)[number]; line: number }[];
}

const preStateSchema = z.object({
  mode: z.enum(['pre', 'exit']),
  tag: z
    .string()
    .max(64)
    .regex(/^[0-9A-Za-z-]+(\.[0-9A-Za-z-]+)*$/),
  changesets: z.array(z.string()).default([]),
});

/** What a `.changeset` folder holds. */
export interface ChangesetFolder {
  /** The folder that holds `.changeset`. */
  root: string;
  changesets: Changeset[];
  /** config.json. It can be checked only against the workspace's packages. */
  config: Record<string, unknown>;
  preState?: z.infer<typeof preStateSchema>;
}

/** A tree of files, with `/` in its paths. */
export interface FileTree {
  /** The names of the files directly in a folder. */
  list(folder: string): string[] | Promise<string[]>;
  read(path: string): Buffer | undefined | Promise<Buffer | undefined>;
}

/** The `.changeset` folder of the project at `root`, if it has one. */
export async function readChangesets(files: FileTree, root = '.'): Promise<ChangesetFolder | undefined> {
  const folder = posix.join(root, '.changeset');
  const names = (await files.list(folder)).toSorted();
  if (names.length === 0) return undefined;
  const readJson = async <T>(name: string, schema: z.ZodType<T>): Promise<T | undefined> => {
    const bytes = names.includes(name) ? await files.read(`${folder}/${name}`) : undefined;
    return bytes && parseSettings(bytes, `${folder}/${name}`, schema);
  };
  const changesets: Changeset[] = [];
  for (const file of names.map((name) => `${folder}/${name}`).filter(isChangesetFile)) {
    const bytes = await files.read(file);
    if (bytes) changesets.push(await parseChangeset(bytes, file));
  }
  const config = (await readJson('config.json', z.record(z.string(), z.unknown()))) ?? {};
  return { root, changesets, config, preState: await readJson('pre.json', preStateSchema) };
}

export function isChangesetFile(path: string): boolean {
  return /(^|\/)\.changeset\/[^./][^/]*\.md$/.test(path) && !/\/(README|AGENTS|CLAUDE|GEMINI)\.md$/i.test(path);
}

function parseSettings<T>(bytes: Buffer, file: string, schema: z.ZodType<T>): T {
  const text = decodeText(bytes, file, 'latin1');
  try {
    return schema.parse(JSON.parse(text));
  } catch (error) {
    const issue = error instanceof z.ZodError ? error.issues[0] : undefined;
    const reason = issue ? [...issue.path, issue.message].join(': ') : oneLine(messageOf(error));
    throw badInput('bad-changeset', `${file} cannot be read: ${reason}`, addPasteHint(text, 'Correct it, and commit.'));
  }
}

const FORMAT_HINT = 'A changeset starts with a line of ---, then lines such as "@scope/name": patch, then --- again.';

/** Changesets' own parser decides what is valid. It gives no line numbers, so the header is read again for those. */
export async function parseChangeset(bytes: Buffer, file: string): Promise<Changeset> {
  const { default: parse } = await import('@changesets/parse');
  const text = decodeText(bytes, oneLine(file));
  const { entries, fault } = readHeader(text);
  try {
    const { summary, releases } = parse(text);
    const lines = new Map(entries.map(({ name, line }) => [name, line]));
    const located = releases.map((release) => ({ ...release, line: lines.get(release.name) ?? 1 }));
    return { id: posix.basename(file, '.md'), file, summary: stripVTControlCharacters(summary), releases: located };
  } catch {
    const wrong = fault ? undefined : entries.find(({ type }) => !BUMP_TYPES.some((known) => known === type));
    const { line, message } = wrong
      ? { line: wrong.line, message: `"${wrong.type}" is not a kind of release` }
      : (fault ?? { line: 1, message: 'its header is not a list of packages' });
    const hint = wrong ? didYouMean(wrong.type, BUMP_TYPES) : FORMAT_HINT;
    // The summary is prose, where such characters do no harm.
    const upToFault = text.split('\n', line).join('\n');
    throw badInput('bad-changeset', oneLine(`${file}:${line}: ${message}`), addPasteHint(upToFault, hint));
  }
}

/** A changeset of the past can no longer be corrected, so a broken one is as good as none. */
export async function parsePastChangeset(bytes: Buffer | undefined, file: string): Promise<Changeset | undefined> {
  try {
    return bytes && (await parseChangeset(bytes, file));
  } catch (error) {
    if (error instanceof ShiplaneError) return undefined;
    throw error;
  }
}

interface Header {
  entries: { name: string; type: string; line: number }[];
  fault?: { line: number; message: string };
}

function readHeader(text: string): Header {
  const lines = text.split('\n');
  const start = lines.findIndex((line) => line.includes('---'));
  const end = lines.findIndex((line, index) => index > start && line.trim() === '---');
  if (start < 0) return { entries: [], fault: { line: 1, message: 'it has no header' } };
  if (end < 0) return { entries: [], fault: { line: start + 1, message: 'its header has no closing ---' } };
  const lineCounter = new LineCounter();
  const options = { lineCounter, schema: 'failsafe', prettyErrors: false, logLevel: 'error' } as const;
  const { contents, errors } = parseDocument(lines.slice(start + 1, end).join('\n'), options);
  const lineAt = (offset = 0): number => start + 1 + Math.max(lineCounter.linePos(offset).line, 1);
  const entries = (isMap(contents) ? contents.items : []).flatMap(({ key, value }) =>
    isScalar(key)
      ? { name: String(key.value), type: isScalar(value) ? String(value.value) : '', line: lineAt(key.range?.[0]) }
      : [],
  );
  if (errors[0]) return { entries, fault: { line: lineAt(errors[0].pos[0]), message: errors[0].message } };
  if (isMap(contents)) return { entries };
  return {
    entries,
    fault: { line: lineAt(contents?.range?.[0]), message: 'this is not a package and its kind of release' },
  };
}
