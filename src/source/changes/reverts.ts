// What a run of commits has changed, once each revert has cancelled what it undoes.
import { posix } from 'node:path';
import type { CommitLog, LoggedCommit } from './commit-log.js';
import { listChanges, type ParsedCommit, withoutPullRequest } from './commit-message.js';

/** One change, and the commit that brought it. A squash brings several. */
export interface Change extends ParsedCommit {
  commit: LoggedCommit;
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
  // From the newest, so that a revert which was itself reverted cancels nothing.
  for (const [index, revert] of all.entries()) {
    if (!revert.reverts || cancelled.has(revert)) continue;
    const earlier = all.slice(index + 1).filter((change) => !cancelled.has(change));
    // By name alone, since a folder may have moved in between.
    const restored = new Set(revert.commit.files.map(({ path }) => posix.basename(path)));
    const isUndone = ({ files }: LoggedCommit): boolean =>
      files.every(({ path }) => !counts(path) || restored.has(posix.basename(path)));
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
    if (!commit.restores || listed) return change;
    // What is put back counts as it did at first.
    const restored = commit.restores.filter(({ files }) => files.some(({ path }) => counts(path)));
    const changes = listStandingChanges(log, restored, counts).map((earlier) => ({ ...earlier, commit }));
    return changes.length > 0 ? changes : change;
  });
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
