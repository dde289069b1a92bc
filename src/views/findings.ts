import { plural } from '../core/text.js';
import type { Finding } from '../packages/checks/finding.js';
import type { Colors } from './terminal/colors.js';
import { truncate, wrapText } from './terminal/table.js';

const LEVEL_COLORS = { error: 'red', warn: 'yellow', info: 'dim' } as const;
const MAX_MESSAGE_LENGTH = 300;

/** One package's findings, for a terminal. With `limit`, the rest are counted, and long messages are cut. */
export function formatFindings(findings: readonly Finding[], paint: Colors, indent: string, limit?: number): string[] {
  const shown = findings.slice(0, limit);
  const rows = shown.flatMap(({ check, rule, level, message }) => {
    const label = `${level.padEnd(5)}  `;
    const text = `${limit ? truncate(message, MAX_MESSAGE_LENGTH) : message} [${check}/${rule}]`;
    const [first = '', ...rest] = wrapText(text, indent + ' '.repeat(label.length));
    return [`${indent}${paint[LEVEL_COLORS[level]](label)}${first.trimStart()}`, ...rest];
  });
  const more = findings.length - shown.length;
  return more > 0 ? [...rows, `${indent}and ${plural(more, 'more finding')}; --json has them all`] : rows;
}
