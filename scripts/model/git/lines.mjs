// Which builds are of one line, when a checkout may name no branch. See docs/lines.md and docs/promotion.md.
import { holds } from './commits.mjs';

const isFirstParentOf = (ancestor, commit) =>
  commit === ancestor || (commit.parents.length > 0 && isFirstParentOf(ancestor, commit.parents[0]));

/**
 * Two builds on `HEAD` are of one line unless the later lacks the older one's commits. One of them is a branch's if its
 * commit is in that branch's first-parent history.
 */
export function isOneLine(older, later) {
  if (older.line === 'HEAD')
    return later.line === 'HEAD' ? holds(later.commit, older.commit) : isFirstParentOf(older.commit, later.commit);
  return older.line === (later.line === 'HEAD' ? later.branch : later.line);
}
