import { groupBy } from '../../../core/collections.js';
import { listFirst } from '../../../core/text.js';
import type { Problem } from '../rule.js';

const MAX_LISTED = 50;

export function list(items: readonly string[]): string {
  return listFirst(items, MAX_LISTED);
}

/** One problem for all the items that have the same level and key. `subpaths` is empty if it is about the root alone. */
export function groupBySubpath<Item extends { subpath: string } & Pick<Problem, 'atMost'>>(
  items: readonly Item[],
  keyOf: (item: Item) => unknown,
  describe: (first: Item, subpaths: string, all: Item[]) => string,
): Problem[] {
  const groups = groupBy(items, (item) => String([item.atMost, keyOf(item)]));
  return [...groups.values()].map((all) => {
    const first = all[0] as Item;
    const subpaths = list([...new Set(all.map(({ subpath }) => subpath))]);
    return { problem: describe(first, subpaths === '.' ? '' : subpaths, all), atMost: first.atMost };
  });
}
