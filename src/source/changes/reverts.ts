// What a run of commits has changed, once each revert has cancelled what it undoes.
import { posix } from 'node:path';
import { groupBy } from '../../core/collections.js';
import type { CommitLog, LoggedCommit } from './commit-log.js';
import { listChanges, type ParsedCommit, withoutPullRequest } from './commit-message.js';

/** One change, and the commit that brought it. A squash brings several. */
export interface Change extends ParsedCommit {
  commit: LoggedCommit;
  /** For a revert that undoes only a part of a commit, that commit. */
  leaves?: string;
}

/** Git abbreviates an id to no fewer characters. */
const SHORT_ID = 7;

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
  if (!all.some(({ reverts }) => reverts)) return all;
  const earlier = new EarlierChanges(log, commits, all);
  const standing: Change[] = [];
  // From the newest, so that a revert which was itself reverted cancels nothing.
  for (const change of all) {
    if (!earlier.take(change)) continue;
    const { commit, reverts, listed } = change;
    const targets = reverts ? earlier.findTargets(change) : [];
    const partly = targets.filter((target) => target?.commit && !undoesAll(change, target.commit, counts));
    for (const target of targets) if (target && !partly.includes(target)) earlier.cancel(target.changes);
    if (partly.length > 0) standing.push({ ...change, leaves: partly[0]?.commit?.commit });
    // A revert whose author gave it another type may do more than undo.
    else if (reverts?.header !== undefined && targets.every(Boolean)) continue;
    else {
      // What is put back counts as it did at first.
      const restored = (!listed && commit.restores) || [];
      const own = restored.filter(({ files }) => files.some(({ path }) => counts(path)));
      // If none has a file that counts, the folder has moved since.
      const again = listStandingChanges(log, own.length > 0 ? own : restored).map((first) => ({ ...first, commit }));
      standing.push(...(again.length > 0 ? again : [change]));
    }
  }
  return standing;
}

/** What a revert undoes. `commit` is set if that is a whole commit, and not one change in a squash. */
interface Target {
  commit?: LoggedCommit;
  changes: Change[];
}

/** The changes that have not been passed yet on the way from the newest, and that no revert has cancelled. */
class EarlierChanges {
  readonly #left: Set<Change>;
  readonly #commits: Map<string, LoggedCommit[]>;
  readonly #byFormerId: Map<string | undefined, Change[]>;
  readonly #byTitle: Map<string, Change[]>;

  constructor(
    private readonly log: CommitLog,
    commits: readonly LoggedCommit[],
    changes: Change[],
  ) {
    this.#left = new Set(changes);
    this.#commits = groupBy(commits, ({ commit }) => commit.slice(0, SHORT_ID));
    this.#byFormerId = groupBy(changes, ({ listed }) => listed?.id?.slice(0, SHORT_ID));
    this.#byTitle = groupBy(changes, ({ header }) => withoutPullRequest(header));
  }

  /** Passes a change, and says whether it still stood. */
  take(change: Change): boolean {
    return this.#left.delete(change);
  }

  cancel(changes: Change[]): void {
    for (const change of changes) {
      this.#left.delete(change);
      // A merge repeats the title of what it brings.
      for (const other of this.#byTitle.get(withoutPullRequest(change.header)) ?? [])
        if (this.log.listMerged(other.commit).has(change.commit.commit)) this.#left.delete(other);
    }
  }

  /** One for each commit that a revert names: `undefined` if that is not among these changes. */
  findTargets(revert: Change): (Target | undefined)[] {
    const { header = '', ids = [] } = revert.reverts ?? {};
    const find = (id = ''): Target | undefined => {
      const commit = this.#findCommit(id);
      if (commit) return this.#toTarget(commit);
      const squashed = this.#keepLeft(this.#byFormerId.get(id.slice(0, SHORT_ID)));
      if (squashed.length > 0) return { changes: squashed };
      // A commit of this history that is not among these is from before the release.
      if (this.log.ancestry?.contains(id)) return undefined;
      // A rebase, a squash or a cherry-pick has changed its id.
      const [named] = this.#keepLeft(this.#byTitle.get(withoutPullRequest(header)));
      const isPart = named && (named.commit === revert.commit || (named.listed && !named.commit.isMerge));
      return named && (isPart ? { changes: [named] } : this.#toTarget(named.commit));
    };
    return ids.length > 0 ? ids.map(find) : [find()];
  }

  #findCommit(id: string): LoggedCommit | undefined {
    return this.#commits.get(id.slice(0, SHORT_ID))?.find(({ commit }) => commit.startsWith(id));
  }

  /** A merge stands for all that it brought. */
  #toTarget(commit: LoggedCommit): Target | undefined {
    const merged = [...this.log.listMerged(commit)].flatMap((id) => this.#findCommit(id) ?? []);
    const changes = this.#keepLeft([commit, ...merged].flatMap(readChanges));
    return changes.length > 0 ? { commit, changes } : undefined;
  }

  #keepLeft(changes: Change[] = []): Change[] {
    return changes.filter((change) => this.#left.has(change));
  }
}

/** Whether a revert undoes all that a commit did to the files that count, as far as their content tells. */
function undoesAll(
  { commit, listed, reverts }: Change,
  undone: LoggedCommit,
  counts: (path: string) => boolean,
): boolean {
  const doesMore = listed !== undefined || (reverts?.ids.length ?? 0) > 1;
  const byPath = new Map(commit.files.map((file) => [file.path, file]));
  const paths = new Set(undone.files.map(({ path }) => path));
  // A file's folder may have moved in between.
  const moved = new Map(
    commit.files.filter(({ path }) => !paths.has(path)).map((file) => [posix.basename(file.path), file]),
  );
  return undone.files.every(({ path, before, after }) => {
    if (!counts(path)) return true;
    const change = byPath.get(path) ?? moved.get(posix.basename(path));
    // If nothing else has changed the file, in between or in the same commit, it must be as it was.
    return change && (change.after === before || change.before !== after || doesMore);
  });
}
