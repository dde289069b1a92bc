// `feeds.NAME.lines`, as far as the store shows it. The present pipeline file decides, for every build.

import { matchesBranch } from '../config/branches.js';
import type { FeedConfig } from '../config/sections/feeds.js';
import { listFirst, oneLine } from '../core/text.js';
import type { Build } from './builds.js';
import type { Requirement } from './gates.js';

/** The one requirement that `--override` does not pass. */
export const ALLOWED_BRANCH = 'allowed branch';

/** Gives nothing if the feed has no `lines`, or if only git can tell: the build has a commit, and no branch. */
export function checkRecordedBranch(build: Build, feed: FeedConfig): Requirement | undefined {
  const { branch, pins, versions } = build;
  if (!feed.lines) return undefined;
  if (branch !== undefined) {
    if (matchesBranch(feed.lines, branch)) return { name: ALLOWED_BRANCH, met: true, detail: oneLine(branch) };
    return refuseBranch(`${branch} is not in ${describeLines(feed)}`);
  }
  if (pins || versions?.commit) return undefined;
  return refuseBranch(
    `it has no branch or commit to match with ${describeLines(feed)}`,
    'import it in a clone of such a branch',
  );
}

export function refuseBranch(detail: string, next = 'merge it into such a branch, then: shiplane run'): Requirement {
  return { name: ALLOWED_BRANCH, met: false, detail: oneLine(detail), next };
}

/** `feeds.public.lines (main, release/*)`. */
export function describeLines({ name, lines = [] }: FeedConfig): string {
  return `feeds.${name}.lines (${listFirst(lines, 4)})`;
}
