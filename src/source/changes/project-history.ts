import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { badInput, hasCode, ignoreMissing, messageOf, type ShiplaneError } from '../../core/errors.js';
import { isShallowClone } from '../git/checkout.js';
import { ignoreGitFailure } from '../git/git.js';
import { ALL_REFSPECS, type Mirror, withMirror } from '../git/mirror.js';
import { unknownRevisionError } from '../git/poll.js';
import type { Remotes } from '../git/remotes.js';
import type { PinnedProject } from '../pinned-source.js';
import { withRemoteLabel } from '../read-source.js';

export interface HistoryCommit {
  commit: string;
  author: string;
  /** Untrusted text. */
  message: string;
  isMerge: boolean;
  /** From the top of the project. A merge has those in which it differs from its first parent. */
  files: string[];
}

interface Ancestry {
  /** The head, and every commit before it that the mirror has. */
  commits: Set<string>;
  /** Those whose parents a shallow clone lacks. */
  cutOff: Set<string>;
}

/** The commits and tags of one project, up to the commit that a build took. */
export class ProjectHistory {
  readonly #logs = new Map<string | undefined, Promise<HistoryCommit[]>>();
  #fetchedBranches?: Promise<void>;

  constructor(
    private readonly mirror: Mirror,
    readonly head: string,
    private readonly ancestry: Ancestry,
    /** The commit of each tag, by its name. */
    readonly tags: ReadonlyMap<string, string>,
    /** Why a shallow clone could not be deepened. */
    private readonly fetchFailure?: string,
  ) {}

  get isShallow(): boolean {
    return this.ancestry.cutOff.size > 0;
  }

  /** Whether `commit` is the head or comes before it. */
  contains(commit: string): boolean {
    return this.ancestry.commits.has(commit);
  }

  /** Whether the repository has `commit`, on any branch. A local checkout's remote is not asked. */
  async has(commit: string): Promise<boolean> {
    if (this.contains(commit) || (await this.mirror.resolveCommit(commit))) return true;
    const { remotes, origin, layout, locations } = this.mirror;
    if (layout.borrowed) return false;
    this.#fetchedBranches ??= withMirror(remotes, origin, this.head, async (mirror) => {
      await mirror.fetch(locations[0] ?? origin.url, ALL_REFSPECS, ['--prune']).catch(ignoreGitFailure);
    });
    await this.#fetchedBranches;
    return (await this.mirror.resolveCommit(commit)) !== undefined;
  }

  /** The commits that `since` lacks, newest first. It throws if a shallow clone hides some. */
  listCommits(since?: string): Promise<HistoryCommit[]> {
    const log = this.#logs.get(since) ?? this.#readLog(since);
    this.#logs.set(since, log);
    return log;
  }

  /** The names in a folder at a commit. */
  async listFolder(commit: string, folder: string): Promise<string[]> {
    const names = await this.mirror
      .run(['ls-tree', '-z', '--name-only', `${commit}:${folder}`])
      .catch(ignoreGitFailure);
    return names?.split('\0').filter(Boolean) ?? [];
  }

  /** The `version` in a package.json at a commit. */
  async readVersion(commit: string, file: string): Promise<string | undefined> {
    const text = await this.mirror.run(['cat-file', 'blob', `${commit}:${file}`]).catch(ignoreGitFailure);
    return /"version"\s*:\s*"([^"]*)"/.exec(text ?? '')?.[1];
  }

  /** The commit that gave a package.json the `version` that it has at the head. */
  async findVersionCommit(file: string, version: string): Promise<string | undefined> {
    const pattern = `-G"version" *: *"${version.replace(/[.+]/g, '[$&]')}"`;
    const args = ['--literal-pathspecs', 'log', '-1', '--format=%H', pattern, this.head, '--', file];
    const commit = await this.mirror.run(args).catch(ignoreGitFailure);
    // Where a shallow clone begins, every line looks new.
    return commit && !this.ancestry.cutOff.has(commit) ? commit : undefined;
  }

  shallowError(): ShiplaneError {
    const reason = this.fetchFailure ? `, and the rest could not be fetched: ${this.fetchFailure}` : '';
    const message = `The version depends on the history of ${this.mirror.origin.label}, which is a shallow clone${reason}`;
    const hint = 'Run `git fetch --unshallow --tags` in it. On GitHub Actions, give actions/checkout `fetch-depth: 0`.';
    return badInput('shallow-history', message, hint);
  }

  async #readLog(since: string | undefined): Promise<HistoryCommit[]> {
    if (since === this.head) return [];
    if (this.isShallow && !this.contains(since ?? '')) throw this.shallowError();
    // No path is empty, so two NULs in a row can only start a commit.
    const format = ['-z', '--format=%x00%H%n%P%n%an%n%B', '--encoding=UTF-8'];
    const diff = ['--name-only', '--no-renames', '--diff-merges=first-parent'];
    const log = await this.mirror.run(['log', ...format, ...diff, this.head, ...(since ? [`^${since}`] : []), '--']);
    const commits = `\0${log}`.split('\0\0').filter(Boolean).flatMap(parseLogRecord);
    if (commits.some(({ commit }) => this.ancestry.cutOff.has(commit))) throw this.shallowError();
    return commits;
  }
}

function parseLogRecord(record: string): HistoryCommit[] {
  const [header = '', ...files] = record.split('\0');
  const [commit, parents = '', author = '', ...lines] = header.split('\n');
  const paths = files.map((file) => file.replace(/^\n/, '')).filter(Boolean);
  return commit
    ? [{ commit, author, message: lines.join('\n').trim(), isMerge: parents.includes(' '), files: paths }]
    : [];
}

/** Fetches a project's history into its mirror. What a shallow clone lacks is fetched from its remote, if that answers. */
export function openHistory(remotes: Remotes, project: PinnedProject): Promise<ProjectHistory> {
  const origin = withRemoteLabel(project);
  const id = project.commit ?? '';
  return withMirror(remotes, origin, id, async (mirror) => {
    const head = await mirror.ensureCommit({ id, ref: project.ref ?? project.upstream });
    if (!head) throw unknownRevisionError({ ...origin, revision: id });
    const [nearest = origin.url] = mirror.locations;
    const tags = await listTags(mirror, nearest);
    let ancestry = await readAncestry(mirror, head);
    // A shallow checkout lacks tags too, even when an earlier scrape has put its history in the mirror.
    const isShallowCheckout = nearest !== origin.url && (await isShallowClone(remotes.invocation, nearest));
    try {
      for (const tag of isShallowCheckout ? await listTags(mirror, origin.url) : []) tags.set(...tag);
    } catch (error) {
      if (!hasCode(error, 'remote-unreadable')) throw error;
      return new ProjectHistory(mirror, head, ancestry, tags, messageOf(error));
    }
    // A pull request's commit is on no branch, and a commit that was never pushed cannot be asked for.
    for (const refspecs of [[head], ALL_REFSPECS]) {
      if (ancestry.cutOff.size === 0) break;
      await mirror.fetch(origin.url, refspecs, ['--unshallow']).catch(ignoreGitFailure);
      ancestry = await readAncestry(mirror, head);
    }
    return new ProjectHistory(mirror, head, ancestry, tags);
  });
}

async function listTags({ remotes, origin }: Mirror, url: string): Promise<Map<string, string>> {
  const refs = [...(await remotes.listRefs({ ...origin, url }))].filter(([ref]) => ref.startsWith('refs/tags/'));
  return new Map(refs.map(([ref, commit]) => [ref.slice('refs/tags/'.length), commit]));
}

async function readAncestry(mirror: Mirror, head: string): Promise<Ancestry> {
  const commits = new Set((await mirror.run(['rev-list', head, '--'])).split('\n'));
  const shallow = (await readFile(join(mirror.folder, 'shallow'), 'utf8').catch(ignoreMissing)) ?? '';
  const cutOff = new Set<string>();
  // Git also lists a first commit as shallow if a fetch stopped exactly there.
  for (const commit of shallow.split('\n').filter((id) => commits.has(id)))
    if (/^tree \w+\nparent /.test(await mirror.run(['cat-file', 'commit', commit]))) cutOff.add(commit);
  return { commits, cutOff };
}
