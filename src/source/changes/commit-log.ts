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
}

/** Which commits come before a head. */
export class Ancestry {
  /** Each comes before its parents. */
  readonly #ids: string[];
  readonly #positions: Map<string, number>;
  readonly #parents: number[][];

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
  listSince(ancestor = ''): string[] {
    const { length } = this.#ids;
    const start = this.#positions.get(ancestor) ?? length;
    const isBefore = new Uint8Array(length + 1).fill(1, start, start + 1);
    for (let position = start; position < length; position++)
      if (isBefore[position]) for (const parent of this.#parents[position] ?? []) isBefore[parent] = 1;
    return this.#ids.filter((_, position) => !isBefore[position]);
  }
}

const logs = new WeakMap<Remotes, Map<string, CommitLog>>();

export class CommitLog {
  readonly #commits = new Map<string, LoggedCommit>();
  readonly #objects = new Map<string, Buffer | undefined>();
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
  async listSinceAncestor(ancestor: string): Promise<string[] | undefined> {
    if (this.mirror.shallow) return undefined;
    const ancestry = this.ancestry ?? (await this.readAncestry().catch(ignoreGitFailure));
    return ancestry?.contains(ancestor) ? ancestry.listSince(ancestor) : undefined;
  }

  /** The messages and files of these commits. One git process reads all that are not known yet. */
  async read(ids: readonly string[]): Promise<LoggedCommit[]> {
    const unread = ids.filter((id) => !this.#commits.has(id));
    if (unread.length > 0) {
      const format = ['-z', '--encoding=UTF-8', '--format=%H %P%n%B'];
      const diff = ['--raw', '--no-abbrev', '--no-renames', '--diff-merges=first-parent'];
      const args = ['log', '--no-walk=unsorted', '--stdin', ...format, ...diff];
      for (const commit of parseLog(await this.mirror.run(args, { input: unread.join('\n') })))
        this.#commits.set(commit.commit, commit);
    }
    return ids.map((id) => this.#commits.get(id)).filter((commit) => commit !== undefined);
  }

  /** The commits that a merge brought in, as far as they have been read. */
  listMerged({ parents }: LoggedCommit): Set<string> {
    const walk = (starts: string[], known = new Set<string>()): Set<string> => {
      const found = new Set(starts.filter((id) => !known.has(id)));
      for (const id of found)
        for (const parent of this.#commits.get(id)?.parents ?? []) if (!known.has(parent)) found.add(parent);
      return found;
    };
    return parents.length > 1 ? walk(parents.slice(1), walk(parents.slice(0, 1))) : new Set();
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
