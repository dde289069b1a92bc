import { oneLine } from '../text.js';

/** Other people's text as one line of Markdown that formats nothing, mentions nobody and links to no issue. */
export function plain(text: string): string {
  return oneLine(text)
    .replace(/[\\`*_[\]<>|~&$]/g, '\\$&')
    .replace(/[@#](?=\w)/g, '$&&#8203;');
}

/** A block that shows `text` as it is. Its fence is longer than any run of backticks inside. */
export function codeBlock(text: string): string {
  const longest = (text.match(/`+/g) ?? []).reduce((most, run) => Math.max(most, run.length), 2);
  const fence = '`'.repeat(longest + 1);
  return `${fence}text\n${text}\n${fence}`;
}

/** A table of plain text. It is empty when there are no rows. */
export function table(head: string[], rows: string[][]): string {
  if (rows.length === 0) return '';
  const line = (cells: string[]): string => `| ${cells.map(plain).join(' | ')} |`;
  return [line(head), `|${' --- |'.repeat(head.length)}`, ...rows.map(line)].join('\n');
}

/** Joins the blocks that have anything in them. */
export function blocks(...parts: (string | undefined)[]): string {
  return parts.filter(Boolean).join('\n\n');
}

/** Cuts `markdown` at a line's end so that, with `notice` after it, it is within `limit` bytes. */
export function within(markdown: string, limit: number, notice: string): string {
  const bytes = Buffer.from(markdown);
  if (bytes.length <= limit) return markdown;
  const ending = `\n\n${notice}`;
  const room = limit - Buffer.byteLength(ending);
  if (room <= 0) return '';
  return `${bytes.subarray(0, Math.max(bytes.lastIndexOf('\n', room), 0))}${ending}`;
}
