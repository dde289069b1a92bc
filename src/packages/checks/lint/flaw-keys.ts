import { groupBy } from '../../../core/collections.js';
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
  return [...groupBy(problems, ({ key, problem }) => key ?? problem).values()].map((all) => {
    const first = all[0] as Problem;
    const others = new Set(all.map(({ problem }) => problem)).size - 1;
    return others > 0 ? { ...first, problem: `${first.problem} (and ${others} more like it)` } : first;
  });
}
