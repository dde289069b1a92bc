// The model's own record of a repository. It never asks git.
//
//   change { name, pkg, isCode }   one file in a package. It is packed if it is code
//   commit { name, sha, parents, changes, folders, adds, removes, bump, highestBump, isFix, reverts }
//
// `changes` is all that the commit holds, and `adds` and `removes` are how that differs from its first parent.
// `bump` is what its message raises. Where the rules leave room, it may raise up to `highestBump`.
import { NONE } from './messages.mjs';

export function makeCommit(parents, { adds = [], removes = [], bump = NONE, highestBump = bump, ...rest }) {
  const [parent] = parents;
  const changes = [...(parent?.changes ?? []).filter((change) => !removes.includes(change)), ...adds];
  const commit = { parents, changes, folders: parent?.folders, adds, removes, bump, highestBump, ...rest };
  /** Oldest first, with the commit itself last. */
  commit.history = [...new Set(parents.flatMap(({ history }) => history)), commit];
  return commit;
}

export const holds = (commit, ancestor) => commit.history.includes(ancestor);

/** The commits that `commit` holds and `base` does not, oldest first. */
export const listSince = (base, commit) => commit.history.filter((other) => !holds(base, other));

/** Whether a commit has a change, or had it until a revert. */
export const hasEverHad = (commit, change) => commit.history.some(({ adds }) => adds.includes(change));

export const listCode = (commit, pkg) => commit.changes.filter((change) => change.pkg === pkg && change.isCode);

/** What merging `theirs` adds to `ours`, and removes from it. */
export function diffOfMerge(ours, theirs) {
  const base = theirs.history.findLast((commit) => holds(ours, commit));
  const isIn = (commit) => (change) => commit.changes.includes(change);
  return {
    adds: theirs.changes.filter((change) => !isIn(base)(change) && !isIn(ours)(change)),
    removes: base.changes.filter((change) => !isIn(theirs)(change) && isIn(ours)(change)),
  };
}

/**
 * The commits since `released`, without each revert and the commit that it undoes, if both are among them. The revert of
 * a merge stays if it takes away what the merged branch had released.
 */
export function listUncancelled(released, tip) {
  const commits = listSince(released, tip);
  const left = new Set(commits);
  const undoesRelease = ({ reverts, removes }) =>
    reverts?.parents.length > 1 && removes.some((change) => released.changes.includes(change));
  for (const commit of commits.toReversed())
    if (left.has(commit) && !undoesRelease(commit) && left.delete(commit.reverts)) left.delete(commit);
  return [...left];
}
