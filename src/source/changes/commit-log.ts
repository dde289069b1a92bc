// The commits up to a build's. Each is read from git once, however many packages and notes count from behind it.
import { buffer } from 'node:stream/consumers';
import { ignoreGitFailure } from '../git/git.js';
import type { Mirror } from '../git/mirror.js';
import type { Remotes } from '../git/remotes.js';

export interface FileChange {
  /** From the top of the project. */
  path: string;
  /** `A` if it was added, `D` if it was deleted. */
  status: string;
  /** The ids of its content. */
  before: string;
  after: string;
}

export interface LoggedCommit {
  commit: string;
  parents: string[];
  /** Untrusted text. */
  message: string;
  isMerge: boolean;
  /** A merge has those in which it differs from its first parent. */
  files: FileChange[];
  /** For a revert of a revert, the commits that it puts back. */
  restores?: LoggedCommit[];
}

/** Which commits come before a head. */
export class Ancestry {
  /** Each comes before its parents. */
  readonly #ids: string[];
  readonly #positions: Map<string, number>;
  readonly #parents: number[][];
  readonly #lists = new Map<string, readonly string[]>();

  /** `listing` is the output of `git rev-list --parents --date-order`. */
  constructor(listing: string) {
    const rows = listing.split('\n').map((line) => line.split(' '));
    this.#ids = rows.map(([id = '']) => id);
    this.#positions = new Map(this.#ids.map((id, position) => [id, position]));
    this.#parents = rows.map((row) => row.slice(1).map((id) => this.#positions.get(id) ?? rows.length));
  }

  /** Whether `commit` is the head or comes before it. */
  contains(commit: string): boolean {
    return this.#positions.has(commit);
  }

  /** The commits that an ancestor lacks, newest first. With none given, all. */
  listSince(ancestor = ''): readonly string[] {
    const known = this.#lists.get(ancestor);
    if (known) return known;
    const { length } = this.#ids;
    const start = this.#positions.get(ancestor) ?? length;
    const isBefore = new Uint8Array(length + 1).fill(1, start, start + 1);
    for (let position = start; position < length; position++)
      if (isBefore[position]) for (const parent of this.#parents[position] ?? []) isBefore[parent] = 1;
    const ids = this.#ids.filter((_, position) => !isBefore[position]);
    this.#lists.set(ancestor, ids);
    return ids;
  }

  /** The commits that a merge brought in. It looks only as far back as the branches have been apart. */
  listMerged(merge: string): Set<string> {
    const start = this.#positions.get(merge) ?? this.#ids.length;
    const [first, ...others] = this.#parents[start] ?? [];
    const [wasThere, pending, merged] = [new Set([first]), new Set(others), new Set<string>()];
    for (let position = start + 1; pending.size > 0 && position < this.#ids.length; position++) {
      const [isOld, isBrought] = [wasThere.has(position), pending.delete(position)];
      if (isBrought && !isOld) merged.add(this.#ids[position] ?? '');
      if (isOld || isBrought)
        for (const parent of this.#parents[position] ?? []) (isOld ? wasThere : pending).add(parent);
    }
    return merged;
  }
}

const NONE: ReadonlySet<string> = new Set();

const logs = new WeakMap<Remotes, Map<string, CommitLog>>();

export class CommitLog {
  readonly #commits = new Map<string, LoggedCommit>();
  readonly #lists = new WeakMap<readonly string[], LoggedCommit[]>();
  readonly #merged = new Map<string, Set<string>>();
  readonly #objects = new Map<string, Buffer | undefined>();
  #longest: { ids: readonly string[]; commits: LoggedCommit[] } = { ids: [], commits: [] };
  /** Set once `readAncestry` has run. */
  ancestry?: Ancestry;

  private constructor(
    private readonly mirror: Mirror,
    readonly head: string,
  ) {}

  /** The same log for as long as a command uses the same `Remotes`. */
  static open(mirror: Mirror, head: string): CommitLog {
    const known = logs.get(mirror.remotes) ?? new Map<string, CommitLog>();
    const key = `${mirror.folder} ${head}`;
    const log = known.get(key) ?? new CommitLog(mirror, head);
    logs.set(mirror.remotes, known.set(key, log));
    return log;
  }

  /** Asks git anew, since a fetch may have deepened the mirror. */
  async readAncestry(): Promise<Ancestry> {
    this.ancestry = new Ancestry(await this.mirror.run(['rev-list', '--parents', '--date-order', this.head, '--']));
    return this.ancestry;
  }

  /** The commits that `ancestor` lacks, if it is one and the mirror has the whole history. */
  async listSinceAncestor(ancestor: string): Promise<readonly string[] | undefined> {
    if (this.mirror.shallow) return undefined;
    const ancestry = this.ancestry ?? (await this.readAncestry().catch(ignoreGitFailure));
    return ancestry?.contains(ancestor) ? ancestry.listSince(ancestor) : undefined;
  }

  /** The messages and files of these commits. One git process reads all that are not known yet. */
  async read(ids: readonly string[]): Promise<LoggedCommit[]> {
    const known = this.#lists.get(ids);
    if (known) return known;
    const found = this.#lookUp(ids);
    const unread = ids.filter((_, index) => !found[index]);
    for (const commit of unread.length > 0 ? await this.#readLog(['--no-walk=unsorted'], unread) : []) {
      commit.restores = await this.#findRestored(commit);
      this.#commits.set(commit.commit, commit);
    }
    const commits = ids
      .map((id, index) => found[index] ?? this.#commits.get(id))
      .filter((commit) => commit !== undefined);
    this.#lists.set(ids, commits);
    if (commits.length === ids.length && ids.length > this.#longest.ids.length) this.#longest = { ids, commits };
    return commits;
  }

  /** Each package's list is mostly a part of the longest, and going along that is far faster than a lookup for each. */
  #lookUp(wanted: readonly string[]): (LoggedCommit | undefined)[] {
    const { ids, commits } = this.#longest;
    let position = 0;
    return wanted.map((id) => {
      while (position < ids.length && ids[position] !== id) position++;
      return commits[position++] ?? this.#commits.get(id);
    });
  }

  async #readLog(flags: string[], revisions: string[]): Promise<LoggedCommit[]> {
    const format = ['-z', '--encoding=UTF-8', '--format=%H %P%n%B'];
    const diff = ['--raw', '--no-abbrev', '--no-renames', '--diff-merges=first-parent'];
    return parseLog(
      await this.mirror.run(['log', ...flags, '--stdin', ...format, ...diff], { input: revisions.join('\n') }),
    );
  }

  /** Follows a chain of reverts to its start. Its subject alone does not give the footers, or what a squash listed. */
  async #findRestored(commit: LoggedCommit): Promise<LoggedCommit[] | undefined> {
    if (!/^(Reapply|Revert "(Revert|Reapply)) "/.test(commit.message)) return undefined;
    let [start, isRestored] = [commit, true];
    while (/^(Reapply|Revert) "/.test(start.message)) {
      const undone = await this.#findUndone(start);
      if (!undone) return undefined;
      [start, isRestored] = [undone, !isRestored];
    }
    return isRestored
      ? this.#readLog([], [start.commit, ...start.parents.slice(0, 1).map((id) => `^${id}`)])
      : undefined;
  }

  /** A host's button for reverting names only the subject. */
  async #findUndone({ message, parents }: LoggedCommit): Promise<LoggedCommit | undefined> {
    const id = /^This reverts commit ([0-9a-f]{40,64})/m.exec(message)?.[1];
    const [named] = (id && (await this.#readLog(['--no-walk'], [id]).catch(ignoreGitFailure))) || [];
    if (named || parents.length === 0) return named;
    const subject = /^\w+ "(.{1,500})"/.exec(message)?.[1];
    const found = subject ? await this.#readLog(['--max-count=20', '-F', `--grep=${subject}`], parents) : [];
    return found.find((commit) => commit.message.split('\n', 1)[0] === subject);
  }

  /** The commits that a merge brought in. Without the ancestry, as far as they have been read. */
  listMerged({ commit, isMerge }: LoggedCommit): ReadonlySet<string> {
    if (!isMerge) return NONE;
    if (!this.#merged.has(commit)) {
      const ancestry = this.ancestry?.contains(commit) ? this.ancestry : undefined;
      this.#merged.set(commit, ancestry?.listMerged(commit) ?? this.#walkMerged(commit));
    }
    return this.#merged.get(commit) ?? NONE;
  }

  #walkMerged(merge: string): Set<string> {
    const walk = (starts: string[], known = new Set<string>()): Set<string> => {
      const found = new Set(starts.filter((id) => !known.has(id)));
      for (const id of found)
        for (const parent of this.#commits.get(id)?.parents ?? []) if (!known.has(parent)) found.add(parent);
      return found;
    };
    const parents = this.#commits.get(merge)?.parents ?? [];
    return walk(parents.slice(1), walk(parents.slice(0, 1)));
  }

  /** The content of each file that exists. A name is an id of `FileChange`, or `COMMIT:PATH`. */
  async readFiles(names: readonly string[]): Promise<(Buffer | undefined)[]> {
    const unread = [...new Set(names)].filter((name) => !this.#objects.has(name) && !name.includes('\n'));
    const input = unread.map((name) => `${name}\n`).join('');
    const output =
      input && (await buffer(this.mirror.stream(['cat-file', '--batch'], { input })).catch(ignoreGitFailure));
    let offset = 0;
    for (const name of unread) {
      if (!output) break;
      const start = output.indexOf('\n', offset) + 1;
      const [, type, size] = /^\w+ (\w+) (\d+)\n$/.exec(output.toString('latin1', offset, start)) ?? [];
      this.#objects.set(name, type === 'blob' ? output.subarray(start, start + Number(size)) : undefined);
      offset = type ? start + Number(size) + 1 : start;
    }
    return names.map((name) => this.#objects.get(name));
  }
}

function parseLog(log: string): LoggedCommit[] {
  const commits: LoggedCommit[] = [];
  const fields = log.split('\0').values();
  for (const field of fields) {
    const [, before = '', after = '', status] = /^\n?:\d+ \d+ (\w+) (\w+) (\w)/.exec(field) ?? [];
    if (status) commits.at(-1)?.files.push({ path: fields.next().value ?? '', status, before, after });
    const [start, commit, listed = ''] = (!status && /^(\w+) ([\w ]*)\n/.exec(field)) || [];
    if (!start || !commit) continue;
    const parents = listed ? listed.split(' ') : [];
    commits.push({
      commit,
      parents,
      message: field.slice(start.length).trim(),
      isMerge: parents.length > 1,
      files: [],
    });
  }
  return commits;
}
