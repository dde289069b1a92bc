import { readEntryChanges } from '../readers/entry-changes.js';
import type { CodeRule } from '../rule.js';
import { groupBySubpath } from './group.js';

export const lostConditionRule: CodeRule = {
  name: 'lost-condition',
  check: 'breaking',
  readsCode: true,
  async compare(before, after) {
    const { lostConditions } = await readEntryChanges(before, after);
    const keyOf = ({ subpath, condition }: (typeof lostConditions)[number]): string => `${subpath} ${condition}`;
    const broken = new Set(lostConditions.filter(({ atMost }) => !atMost).map(keyOf));
    return groupBySubpath(
      lostConditions.filter((loss) => !loss.atMost || !broken.has(keyOf(loss))),
      ({ condition }) => condition,
      ({ condition, reason }, subpaths) =>
        `no longer has the condition "${condition}"${subpaths && ` at ${subpaths}`}: ${reason}`,
    );
  },
};
