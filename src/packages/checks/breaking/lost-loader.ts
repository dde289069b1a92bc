import { readEntryChanges } from '../readers/entry-changes.js';
import type { CodeRule } from '../rule.js';
import { groupBySubpath } from './group.js';

export const lostLoaderRule: CodeRule = {
  name: 'lost-loader',
  check: 'breaking',
  readsCode: true,
  async compare(before, after) {
    const { lostMethods } = await readEntryChanges(before, after);
    const losses = lostMethods.flatMap((loss, index) => {
      const isTwin = (other?: typeof loss): boolean => other?.subpath === loss.subpath && other.reason === loss.reason;
      // Of the two, `import` comes second, and has the level that counts: only `require` may have needed a modern Node.
      if (isTwin(lostMethods[index + 1])) return [];
      const how = isTwin(lostMethods[index - 1]) ? 'require() or import' : loss.method.replace('require', 'require()');
      return { ...loss, how };
    });
    return groupBySubpath(
      losses,
      ({ how }) => how,
      ({ how, reason }, subpaths) => `can no longer be loaded with ${how}${subpaths && ` at ${subpaths}`}: ${reason}`,
    );
  },
};
