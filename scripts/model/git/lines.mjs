// Which builds are of one line, when a checkout may name no branch. See docs/lines.md and docs/promotion.md.
import { holds } from './commits.mjs';

/** A build on `HEAD` is of one line with any other, unless the later lacks the older one's commits. */
export function isOneLine(older, later) {
  return [older.line, later.line].includes('HEAD') ? holds(later.commit, older.commit) : older.line === later.line;
}
