import type { Problem } from '../rule.js';

const HASH = /[-._](?=[\w-]*[A-Z\d])[\w-]{8}$|[-._]?(?=[a-f]*\d)[\da-f]{6,}$|[-@]v?\d+(\.\d+)+$/;

/** What stays of a path when the file moves, or gets another extension, hash or version. */
export function toLastingName(path: string): string {
  const stem = path.replace(/(\.d)?\.[cm]?[jt]sx?$/, '').replace(/\/index$/, '');
  const name = stem.replace(/.*\//, '');
  const [, base = name, extension = ''] = /^(.+)(\.[a-z]{2,5})$/.exec(name) ?? [];
  return base.replace(HASH, '') + extension;
}

/** Keeps the first problem of each key, and says how many others there are. */
export function groupByKey(problems: Problem[]): Problem[] {
  const groups = new Map<string, { first: Problem; texts: Set<string> }>();
  for (const found of problems) {
    const group = groups.get(found.key ?? found.problem) ?? { first: found, texts: new Set() };
    group.texts.add(found.problem);
    groups.set(found.key ?? found.problem, group);
  }
  return [...groups.values()].map(({ first, texts: { size } }) =>
    size > 1 ? { ...first, problem: `${first.problem} (and ${size - 1} more like it)` } : first,
  );
}
