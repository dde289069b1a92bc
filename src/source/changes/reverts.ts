// What a run of commits has changed, once each revert has cancelled what it undoes.
import { posix } from 'node:path';
import type { CommitLog, FileChange, LoggedCommit } from './commit-log.js';
import { listChanges, type ParsedCommit, withoutPullRequest } from './commit-message.js';

/** One change, and the commit that brought it. A squash brings several. */
export interface Change extends ParsedCommit {
  commit: LoggedCommit;
  /** For a revert that undoes only a part of a commit, that commit. */
  leaves?: string;
}

const parsed = new WeakMap<LoggedCommit, Change[]>();

function readChanges(commit: LoggedCommit): Change[] {
  const changes =
    parsed.get(commit) ?? listChanges(commit.message, commit.isMerge).map((change) => ({ ...change, commit }));
  parsed.set(commit, changes);
  return changes;
}

/**
 * The changes of `commits` that still stand, newest first. A revert of something earlier stays, as a change of its own.
 * `counts` tells the files that matter, so that a revert for one package of a wider commit cancels it for that package.
 */
export function listStandingChanges(
  log: CommitLog,
  commits: readonly LoggedCommit[],
  counts: (path: string) => boolean = () => true,
): Change[] {
  const all = commits.flatMap(readChanges);
  const cancelled = new Set<Change>();
  const partial = new Map<Change, string>();
  // From the newest, so that a revert which was itself reverted cancels nothing.
  for (const [index, revert] of all.entries()) {
    if (!revert.reverts || cancelled.has(revert)) continue;
    const earlier = all.slice(index + 1).filter((change) => !cancelled.has(change));
    const isUndone = (commit: LoggedCommit): boolean => {
      const isWhole = commit.files.every((file) => !counts(file.path) || restoresFile(revert, commit, file));
      if (!isWhole) partial.set(revert, commit.commit);
      return isWhole;
    };
    const { undone, isWhole } = findUndone(log, revert, commits, earlier, isUndone);
    // A merge repeats the title of what it brings.
    const headers = new Set(undone.map(({ header }) => withoutPullRequest(header)));
    const isRepeated = ({ commit, header }: Change): boolean =>
      commit.isMerge &&
      headers.has(withoutPullRequest(header)) &&
      undone.some((change) => log.listMerged(commit).has(change.commit.commit));
    for (const change of [...undone, ...earlier.filter(isRepeated)]) cancelled.add(change);
    // A revert whose author gave it another type may do more than undo.
    if (isWhole && revert.reverts.header !== undefined) cancelled.add(revert);
  }
  return all.flatMap((change) => {
    const { commit, listed } = change;
    if (cancelled.has(change)) return [];
    if (partial.has(change)) return { ...change, leaves: partial.get(change) };
    if (!commit.restores || listed) return change;
    // What is put back counts as it did at first.
    const restored = commit.restores.filter(({ files }) => files.some(({ path }) => counts(path)));
    const changes = listStandingChanges(log, restored, counts).map((earlier) => ({ ...earlier, commit }));
    return changes.length > 0 ? changes : change;
  });
}

/** Whether a revert undoes what a commit did to a file, as far as the file's content tells. */
function restoresFile({ commit, listed }: Change, undone: LoggedCommit, file: FileChange): boolean {
  const name = posix.basename(file.path);
  // The file's folder may have moved in between.
  const hasMovedTo = ({ path }: FileChange): boolean =>
    posix.basename(path) === name && !undone.files.some((other) => other.path === path);
  const change = commit.files.find(({ path }) => path === file.path) ?? commit.files.find(hasMovedTo);
  // If nothing else has changed the file, in between or in the same squash, it must be as it was.
  return change !== undefined && (change.after === file.before || change.before !== file.after || listed !== undefined);
}

/** The `earlier` changes that a revert undoes, and whether those are all that it undoes. */
function findUndone(
  log: CommitLog,
  revert: Change,
  commits: readonly LoggedCommit[],
  earlier: Change[],
  isUndone: (commit: LoggedCommit) => boolean,
): { undone: Change[]; isWhole: boolean } {
  const { header = '', ids = [] } = revert.reverts ?? {};
  const listAllOf = (commit: LoggedCommit): Change[] => {
    const merged = log.listMerged(commit);
    return earlier.filter((change) => change.commit === commit || merged.has(change.commit.commit));
  };
  const find = (id?: string): Change[] => {
    const commit = id && commits.find(({ commit }) => commit.startsWith(id));
    if (commit) return isUndone(commit) ? listAllOf(commit) : [];
    const squashed = earlier.filter(({ listed }) => id && listed?.id?.startsWith(id));
    // A commit of this history that is not among `commits` is from before the release.
    if (squashed.length > 0 || (id && log.ancestry?.contains(id))) return squashed;
    // A rebase, a squash or a cherry-pick has changed its id.
    const named = earlier.find((change) => withoutPullRequest(change.header) === withoutPullRequest(header));
    if (!named || named.commit === revert.commit) return named ? [named] : [];
    if (named.listed && !named.commit.isMerge) return [named];
    return isUndone(named.commit) ? listAllOf(named.commit) : [];
  };
  const found = ids.length > 0 ? ids.map(find) : [find()];
  return { undone: found.flat(), isWhole: found.every((changes) => changes.length > 0) };
}
