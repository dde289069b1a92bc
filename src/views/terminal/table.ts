import { stripVTControlCharacters } from 'node:util';

export function widthOf(text: string): number {
  return [...stripVTControlCharacters(text)].length;
}

/** Lines with their cells in columns. Colours take no room. */
export function formatTable(rows: readonly (readonly string[])[], indent = '', gap = 2): string[] {
  const widths: number[] = [];
  for (const row of rows) {
    for (const [column, cell] of row.entries()) widths[column] = Math.max(widths[column] ?? 0, widthOf(cell));
  }
  const pad = (cell: string, column: number): string => cell + ' '.repeat((widths[column] ?? 0) - widthOf(cell) + gap);
  return rows.map((row) => `${indent}${row.map(pad).join('')}`.trimEnd());
}

/** Breaks plain text at spaces into indented lines of at most `width`. */
export function wrapText(text: string, indent: string, width = 80): string[] {
  const room = width - indent.length;
  return [...text.matchAll(new RegExp(`(\\S.{0,${room - 1}})(?: +|$)|(\\S{${room}})`, 'gu'))].map(
    ([, words, longWord]) => `${indent}${words ?? longWord}`.trimEnd(),
  );
}
