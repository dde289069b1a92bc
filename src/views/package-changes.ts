import { formatBytes, oneLine, plural, truncate } from '../core/text.js';
import type { PackageChanges } from '../packages/release-diff.js';

const MAX_ITEMS_SHOWN = 8;

const DEPENDENCY_LABELS = {
  dependencies: 'dependency',
  peerDependencies: 'peer dependency',
  optionalDependencies: 'optional dependency',
  devDependencies: 'development dependency',
};

/** The start of a list, on one line. */
export function formatFirstItems(items: readonly string[]): string {
  const more = items.length > MAX_ITEMS_SHOWN ? ` and ${items.length - MAX_ITEMS_SHOWN} more` : '';
  return oneLine(`${items.slice(0, MAX_ITEMS_SHOWN).join(', ')}${more}`);
}

interface ChangeLine {
  text: string;
  /** Whether the change can harm a user. */
  notable: boolean;
}

/** A package's changes since its last release, a line for each. */
export function describePackageChanges(changes: PackageChanges): ChangeLine[] {
  const line = (text: string, notable = false): ChangeLine => ({ text: oneLine(text), notable });
  if ('note' in changes) return [line(`not compared: ${changes.note}`, true)];
  const { files, size, dependencies, installScripts } = changes;
  const listFiles = (verb: string, paths: string[]): string[] =>
    paths.length > 0 ? [`${verb} ${plural(paths.length, 'file')}: ${formatFirstItems(paths)}`] : [];
  const needs = dependencies.slice(0, MAX_ITEMS_SHOWN).map(({ field, name, before, after }) => {
    if (before === undefined) return `new ${DEPENDENCY_LABELS[field]} ${name} ${after}`;
    return after === undefined
      ? `drops the ${DEPENDENCY_LABELS[field]} ${name}`
      : `${DEPENDENCY_LABELS[field]} ${name} ${before} → ${after}`;
  });
  if (dependencies.length > MAX_ITEMS_SHOWN)
    needs.push(`and ${plural(dependencies.length - MAX_ITEMS_SHOWN, 'more change')} to dependencies`);
  const [was, is] = [formatBytes(size.before), formatBytes(size.after)];
  return [
    line(`size ${was === is ? 'stays at' : `${was} →`} ${is} unpacked`),
    ...listFiles('loses', files.lost).map((text) => line(text, true)),
    ...[...listFiles('gains', files.gained), ...needs].map((text) => line(text)),
    ...installScripts.map(({ name, before, after }) =>
      line(`${before === undefined ? 'new' : 'changed'} ${name} script: ${truncate(after, 200)}`, true),
    ),
  ];
}
