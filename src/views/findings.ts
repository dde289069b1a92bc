// The findings of the package checks, briefly and most serious first.

import type { Emit } from '../core/events.js';
import { plural } from '../core/text.js';
import { listErrors } from '../ledger/findings.js';
import { compareSeriousness, type Finding, type PackageFindings } from '../packages/checks/finding.js';
import { joinBlocks, markdownTable } from './markdown.js';
import type { Colors } from './terminal/colors.js';
import { wrapText } from './terminal/table.js';

const LEVEL_COLORS = { error: 'red', warn: 'yellow', info: 'dim' } as const;
const FINDINGS_SHOWN = 20;

type WithFindings = Pick<PackageFindings, 'name'> & { findings?: readonly Finding[] };
type NamedFinding = Finding & { name: string };

/** The packages that have findings, the one with the most serious first. */
export function sortByWorstFinding<T extends WithFindings>(packages: readonly T[]): T[] {
  const names = new Set(listNamedFindings(packages).map(({ name }) => name));
  return [...names].flatMap((name) => packages.find((pkg) => pkg.name === name) ?? []);
}

export function listNamedFindings(packages: readonly WithFindings[]): NamedFinding[] {
  const all = packages.flatMap(({ name, findings = [] }) => findings.map((finding) => ({ ...finding, name })));
  return all.sort(compareSeriousness);
}

/** Ends a sentence that says that a change passes. It is empty if there is no error. */
export function describeErrorCount(packages: readonly PackageFindings[]): string {
  const { length } = listErrors(packages);
  return length > 0 ? `, but ${plural(length, 'error')} of the package checks would stop its release` : '';
}

/** A long message is a list of names, and ends with the cause. So it loses its middle. */
function shorten(message: string): string {
  if (message.length <= 330) return message;
  return `${message.slice(0, 200).replace(/ \S*$/, '')} … ${message.slice(-100).replace(/^\S* /, '')}`;
}

function formatMore(count: number): string {
  return `and ${plural(count, 'more finding')}; --json has them all`;
}

/** Errors and warnings go out as warnings, and the rest as notes. */
export function emitFindings(emit: Emit, packages: readonly WithFindings[]): void {
  const all = listNamedFindings(packages);
  for (const { name, check, rule, level, message } of all.slice(0, FINDINGS_SHOWN)) {
    const label = `${check}/${rule}${level === 'error' ? '; stops the release' : ''}`;
    const text = `${name} ${shorten(message)} [${label}]`;
    emit({ type: level === 'info' ? 'note' : 'warning', message: text });
  }
  if (all.length > FINDINGS_SHOWN) emit({ type: 'note', message: formatMore(all.length - FINDINGS_SHOWN) });
}

/** The lines of one package's findings, in full. */
export function formatFindings(findings: readonly Finding[], paint: Colors, indent: string): string[] {
  return findings.flatMap(({ check, rule, level, message }) => {
    const label = `${level.padEnd(5)}  `;
    const [first = '', ...rest] = wrapText(`${message} [${check}/${rule}]`, indent + ' '.repeat(label.length));
    return [`${indent}${paint[LEVEL_COLORS[level]](label)}${first.trimStart()}`, ...rest];
  });
}

/** The lines of the most serious findings, under a heading for each package. */
export function formatPackageFindings(
  packages: readonly (WithFindings & { since?: string })[],
  paint: Colors,
): string[] {
  const all = listNamedFindings(packages);
  const shown = all.slice(0, FINDINGS_SHOWN).map((finding) => ({ ...finding, message: shorten(finding.message) }));
  const lines = sortByWorstFinding(packages).flatMap(({ name, since }) => {
    const own = shown.filter((finding) => finding.name === name);
    return own.length > 0 ? [`  ${name}${since ? `, since ${since}` : ''}`, ...formatFindings(own, paint, '    ')] : [];
  });
  return all.length > shown.length ? [...lines, `  ${formatMore(all.length - shown.length)}`] : lines;
}

export function formatFindingsTable(packages: readonly WithFindings[]): string {
  const all = listNamedFindings(packages);
  const rows = all
    .slice(0, FINDINGS_SHOWN)
    .map(({ name, check, rule, level, message }) => [level, name, shorten(message), `${check}/${rule}`]);
  const more = all.length > rows.length ? formatMore(all.length - rows.length) : undefined;
  return joinBlocks(markdownTable(['level', 'package', 'finding', 'rule'], rows), more);
}
