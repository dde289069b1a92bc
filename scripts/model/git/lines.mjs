// Which builds are of one line, when a checkout may name no branch. See docs/lines.md and docs/promotion.md.
import { holds } from './commits.mjs';

const isFirstParentOf = (ancestor, commit) =>
  commit === ancestor || (commit.parents.length > 0 && isFirstParentOf(ancestor, commit.parents[0]));

/**
 * Two builds on `HEAD` are of one line unless the later lacks the older one's commits. A branch's first build takes over
 * the earlier builds on `HEAD` that are in its first-parent history, and the branch takes none after that.
 */
export function isOneLine(older, later, builds) {
  if (older.line !== 'HEAD') return older.line === later.line;
  if (later.line === 'HEAD') return holds(later.commit, older.commit);
  const first = builds.find(({ line }) => line === later.line);
  return older.number < first.number && isFirstParentOf(older.commit, first.commit);
}
