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
import { type Ancestry, CommitLog, type LoggedCommit } from './commit-log.js';

interface Reach {
  ancestry: Ancestry;
  /** The commits whose parents a shallow clone lacks. */
  cutOff: Set<string>;
}

/** The commits and tags of one project, up to the commit that a build took. */
export class ProjectHistory {
  /** Many packages ask the same, and each answer costs a process or a request. */
  readonly #answers = new Map<string, Promise<unknown>>();

  constructor(
    private readonly mirror: Mirror,
    readonly log: CommitLog,
    private readonly reach: Reach,
    /** The commit of each tag, by its name. */
    readonly tags: ReadonlyMap<string, string>,
    /** Why a shallow clone could not be deepened. */
    private readonly fetchFailure?: string,
  ) {}

  get head(): string {
    return this.log.head;
  }

  get url(): string {
    return this.mirror.origin.url;
  }

  get isShallow(): boolean {
    return this.reach.cutOff.size > 0;
  }

  /** Whether `commit` is the head or comes before it. */
  contains(commit: string): boolean {
    return this.reach.ancestry.contains(commit);
  }

  /** Whether the repository has `commit`, on any branch. A local checkout's remote is not asked. */
  has(commit: string): Promise<boolean> {
    return this.#once(`has ${commit}`, async () => {
      if (this.contains(commit) || (await this.mirror.resolveCommit(commit))) return true;
      if (this.mirror.layout.borrowed) return false;
      await this.#fetchBranches(this.mirror.locations[0] ?? '');
      return (await this.mirror.resolveCommit(commit)) !== undefined;
    });
  }

  /** The commits up to `commit` that the head lacks, even as cherry-picks. Nothing if that commit is gone. */
  listUnpicked(commit: string): Promise<LoggedCommit[] | undefined> {
    return this.#once(`unpicked ${commit}`, async () => {
      if (!(await this.has(commit))) return undefined;
      const args = ['rev-list', '--cherry-pick', '--right-only', '--no-merges', `${this.head}...${commit}`, '--'];
      return this.log.read((await this.mirror.run(args)).split('\n').filter(Boolean));
    });
  }

  /** Those of `commits` that no branch holds, here or on the remote. A rewritten branch leaves such commits behind. */
  listAbandoned(commits: readonly string[]): Promise<string[]> {
    return this.#once(`abandoned ${commits}`, async () => {
      const { locations, layout } = this.mirror;
      let left = [...commits];
      for (const url of locations) {
        if (left.length === 0) break;
        if (url !== locations[0] || !layout.borrowed) await this.#fetchBranches(url);
        const refs = [...((await this.#listRefs(url)) ?? [])];
        const tips = refs.flatMap(([ref, tip]) => (/^refs\/(heads|remotes)\//.test(ref) ? tip : []));
        const input = [...tips, `^${this.head}`].join('\n');
        const held = new Set(
          (await this.mirror.run(['rev-list', '--ignore-missing', '--stdin'], { input })).split('\n'),
        );
        left = left.filter((commit) => !held.has(commit));
      }
      return left;
    });
  }

  /** Whether the head is on the repository's default branch, or has all of it. `branch` is the one that is built. */
  async isOnDefaultBranch(branch?: string): Promise<boolean> {
    const { origin, remotes } = this.mirror;
    const refs = await this.#listRefs(origin.url);
    if (!refs) return false;
    // In a checkout with no remote, HEAD is only what is checked out.
    const named = remotes.checkouts.get(origin.url) === origin.url ? undefined : refs.get('HEAD');
    const tip = named ?? refs.get('refs/heads/main') ?? refs.get('refs/heads/master');
    return tip !== undefined && (this.contains(tip) || tip === refs.get(`refs/heads/${branch}`));
  }

  /** The commits that `since` lacks, newest first. It throws if a shallow clone hides some. */
  listCommits(since?: string): Promise<LoggedCommit[]> {
    return this.#once(`commits ${since}`, async () => this.log.read(await this.#listIds(since)));
  }

  /** Reads the longest run of commits since any of `bases`, which leaves `listCommits` little or nothing to read. */
  async preload(bases: readonly (string | undefined)[]): Promise<void> {
    const known = this.isShallow ? [] : bases.filter((base) => base === undefined || this.contains(base));
    const [longest] = known.map((base) => this.reach.ancestry.listSince(base)).sort((a, b) => b.length - a.length);
    await this.log.read(longest ?? []);
  }

  /** The commits whose message has `text`, in any letter case, newest first. */
  searchMessages(text: string): Promise<LoggedCommit[]> {
    return this.#once(`search ${text}`, async () => {
      const ids = await this.mirror.run(['rev-list', '--date-order', '-i', '-F', `--grep=${text}`, this.head, '--']);
      return this.log.read(ids.split('\n').filter(Boolean));
    });
  }

  /** The files in a folder at a commit: the id of each one's content, by its name. */
  listFolder(commit: string, folder: string): Promise<Map<string, string>> {
    return this.#once(`folder ${commit}:${folder}`, async () => {
      const listing = await this.mirror.run(['ls-tree', '-z', `${commit}:${folder}`]).catch(ignoreGitFailure);
      const rows = (listing ?? '').matchAll(/\d+ blob (\w+)\t([^\0]+)/g);
      return new Map([...rows].map(([, id = '', name = '']) => [name, id]));
    });
  }

  /** The commit that gave a package.json the `version` that it has at the head, wherever the file was then. */
  async findVersionCommit(file: string, version: string): Promise<string | undefined> {
    const pattern = `-G"version" *: *"${version.replace(/[.+]/g, '[$&]')}"`;
    const find = (...flags: string[]): Promise<string | undefined> =>
      this.mirror
        .run(['--literal-pathspecs', 'log', '-1', '--format=%H', ...flags, pattern, this.head, '--', file])
        .catch(ignoreGitFailure);
    const newest = await find();
    // To git, a file that was moved has new lines only, unless it follows the file, which is slow.
    const [found] = await this.log.read(newest ? [newest] : []);
    const hasMoved = found?.files.some(({ path, status }) => status === 'D' && path.endsWith('package.json'));
    const commit = (hasMoved && (await find('--follow'))) || newest;
    // Where a shallow clone begins, every line looks new.
    return commit && !this.reach.cutOff.has(commit) ? commit : undefined;
  }

  shallowError(): ShiplaneError {
    const reason = this.fetchFailure ? `, and the rest could not be fetched: ${this.fetchFailure}` : '';
    const message = `The version depends on the history of ${this.mirror.origin.label}, which is a shallow clone${reason}`;
    const hint = 'Run `git fetch --unshallow --tags` in it. On GitHub Actions, give actions/checkout `fetch-depth: 0`.';
    return badInput('shallow-history', message, hint);
  }

  async #listIds(since: string | undefined): Promise<readonly string[]> {
    const { ancestry, cutOff } = this.reach;
    if (this.isShallow && !this.contains(since ?? '')) throw this.shallowError();
    if (since && !this.contains(since)) {
      // A commit that `since` has as a cherry-pick, as after a rebase, is not new.
      const args = ['rev-list', '--date-order', '--cherry-pick', '--left-only', `${this.head}...${since}`, '--'];
      return (await this.mirror.run(args)).split('\n').filter(Boolean);
    }
    const ids = ancestry.listSince(since);
    if (this.isShallow && ids.some((id) => cutOff.has(id))) throw this.shallowError();
    return ids;
  }

  #fetchBranches(url: string): Promise<void> {
    const { remotes, origin } = this.mirror;
    return this.#once(`fetch ${url}`, () =>
      withMirror(remotes, origin, this.head, async (mirror) => {
        await mirror.fetch(url, ALL_REFSPECS, ['--prune']).catch(ignoreGitFailure);
      }),
    );
  }

  /** Gives nothing if the remote cannot be read. */
  #listRefs(url: string): Promise<Map<string, string> | undefined> {
    const { remotes, origin } = this.mirror;
    return this.#once(`refs ${url}`, () =>
      remotes.listRefs({ ...origin, url }, ['HEAD', 'refs/remotes/*']).catch((error: unknown) => {
        if (!hasCode(error, 'remote-unreadable')) throw error;
        return undefined;
      }),
    );
  }

  #once<T>(question: string, ask: () => Promise<T>): Promise<T> {
    const answer = this.#answers.get(question) ?? ask();
    this.#answers.set(question, answer);
    return answer as Promise<T>;
  }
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
    const log = CommitLog.open(mirror, head);
    let reach = await readReach(mirror, log);
    // A shallow checkout lacks tags too, even when an earlier scrape has put its history in the mirror.
    const isShallowCheckout = nearest !== origin.url && (await isShallowClone(remotes.invocation, nearest));
    try {
      for (const tag of isShallowCheckout ? await listTags(mirror, origin.url) : []) tags.set(...tag);
    } catch (error) {
      if (!hasCode(error, 'remote-unreadable')) throw error;
      return new ProjectHistory(mirror, log, reach, tags, messageOf(error));
    }
    // A pull request's commit is on no branch, and a commit that was never pushed cannot be asked for.
    for (const refspecs of [[head], ALL_REFSPECS]) {
      if (reach.cutOff.size === 0) break;
      await mirror.fetch(origin.url, refspecs, ['--unshallow']).catch(ignoreGitFailure);
      reach = await readReach(mirror, log);
    }
    return new ProjectHistory(mirror, log, reach, tags);
  });
}

async function listTags({ remotes, origin }: Mirror, url: string): Promise<Map<string, string>> {
  const refs = [...(await remotes.listRefs({ ...origin, url }))].filter(([ref]) => ref.startsWith('refs/tags/'));
  return new Map(refs.map(([ref, commit]) => [ref.slice('refs/tags/'.length), commit]));
}

async function readReach(mirror: Mirror, log: CommitLog): Promise<Reach> {
  const ancestry = await log.readAncestry();
  const shallow = (await readFile(join(mirror.folder, 'shallow'), 'utf8').catch(ignoreMissing)) ?? '';
  const cutOff = new Set<string>();
  // Git also lists a first commit as shallow if a fetch stopped exactly there.
  for (const commit of shallow.split('\n').filter((id) => ancestry.contains(id)))
    if (/^tree \w+\nparent /.test(await mirror.run(['cat-file', 'commit', commit]))) cutOff.add(commit);
  return { ancestry, cutOff };
}
