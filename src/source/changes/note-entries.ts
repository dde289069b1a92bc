import { buffer } from 'node:stream/consumers';
import { ShiplaneError } from '../../core/errors.js';
import { mapParallel } from '../../core/parallel.js';
import { oneLine } from '../../core/text.js';
import type { BuildVersions, Changeset as RecordedChangeset } from '../../ledger/build-versions.js';
import { isWithin } from '../../manifest/paths.js';
import { ignoreGitFailure } from '../git/git.js';
import { Mirror } from '../git/mirror.js';
import type { Remotes } from '../git/remotes.js';
import type { PinnedProject } from '../pinned-source.js';
import { withRemoteLabel } from '../read-source.js';
import type { Commit } from './changes.js';
import { type Changeset, isChangesetFile, parseChangeset } from './changesets.js';
import { parseCommit } from './commit-message.js';
import type { NoteEntry } from './notes.js';

/** What was done in one project between two releases. */
export interface ProjectWork {
  commits: DetailedCommit[];
  changesets: (Omit<RecordedChangeset, 'project'> & { commit?: string })[];
  /** The folder of each of the project's packages whose place is known. */
  folders: ReadonlyMap<string, string>;
}

/** Reads the commits that `compareProjects` listed, and so has fetched. `undefined` if one is gone again. */
export async function readProjectWork(
  remotes: Remotes,
  project: PinnedProject,
  listed: Commit[],
  versions: BuildVersions | undefined,
): Promise<ProjectWork | undefined> {
  const mirror = new Mirror(remotes, withRemoteLabel(project), project.commit ?? '');
  const commits = await addDetails(mirror, listed);
  if (!commits) return undefined;
  const added = await findAddedChangesets(mirror, commits);
  const pending = (versions?.changesets ?? []).filter(
    (changeset) => changeset.project === project.path && !added.some(({ id }) => id === changeset.id),
  );
  const packages = (versions?.packages ?? []).filter((pkg) => pkg.project === project.path);
  return {
    commits,
    changesets: [...added, ...pending],
    folders: new Map(packages.map((pkg) => [pkg.name, pkg.folder])),
  };
}

/** What a commit did, with paths from the root of its repository. */
interface DetailedCommit extends Commit {
  message: string;
  isMerge: boolean;
  /** A merge has those in which it differs from its first parent. `blob` is the file's new content, or its last one if it was deleted. */
  files: { path: string; status: string; blob: string }[];
}

async function addDetails(mirror: Mirror, commits: Commit[]): Promise<DetailedCommit[] | undefined> {
  if (commits.length === 0) return [];
  const byId = new Map(
    commits.map((commit): [string, DetailedCommit] => [
      commit.commit,
      { ...commit, message: '', isMerge: false, files: [] },
    ]),
  );
  const format = ['-z', '--encoding=UTF-8', '--format=%H %P%n%B'];
  const diff = ['--raw', '--no-abbrev', '--no-renames', '--diff-merges=first-parent'];
  const log = await mirror
    .run(['log', '--no-walk', '--stdin', ...format, ...diff], { input: [...byId.keys()].join('\n') })
    .catch(ignoreGitFailure);
  if (log === undefined) return undefined;
  const fields = log.split('\0').values();
  let current: DetailedCommit | undefined;
  for (const field of fields) {
    const [, before = '', after = '', status] = /^\n?:\d+ \d+ (\w+) (\w+) (\w)/.exec(field) ?? [];
    if (status) current?.files.push({ path: fields.next().value ?? '', status, blob: status === 'D' ? before : after });
    const [, id, parents = '', message = ''] = /^(\w+) ([\w ]*)\n([\s\S]*)/.exec(field) ?? [];
    if (!id) continue;
    current = byId.get(id);
    if (current) Object.assign(current, { message, isMerge: parents.includes(' ') });
  }
  return [...byId.values()];
}

/** The changesets that `commits` (newest first) brought in, also those that a version commit has deleted since. */
async function findAddedChangesets(
  mirror: Mirror,
  commits: DetailedCommit[],
): Promise<(Changeset & { commit: string })[]> {
  const events = commits.flatMap((commit) =>
    commit.files.filter(({ path }) => !commit.isMerge && isChangesetFile(path)).map((file) => ({ ...file, commit })),
  );
  const newest = new Map(events.toReversed().map((event) => [event.path, event]));
  const oldest = new Map(events.map((event) => [event.path, event]));
  const found = await mapParallel([...oldest.values()], 8, async ({ path, status, commit: { commit } }) => {
    const last = newest.get(path);
    if (status !== 'A' || !last || (last.status === 'D' && !isVersionCommit(last.commit))) return [];
    const changeset = await readChangesetObject(mirror, last.blob, path);
    return changeset ? [{ ...changeset, commit }] : [];
  });
  return found.flat();
}

/** `changeset version` deletes changesets as it edits package.json files. Any other deletion withdraws them. */
function isVersionCommit({ files, subject }: DetailedCommit): boolean {
  return (
    files.some(({ path, status }) => status === 'D' && isChangesetFile(path)) &&
    files.some(({ path }) => /(^|\/)package\.json$/.test(path)) &&
    !/^revert\b/i.test(subject)
  );
}

/** A changeset of the past can no longer be corrected, so a broken one is left out. */
async function readChangesetObject(mirror: Mirror, object: string, file: string): Promise<Changeset | undefined> {
  const bytes = await buffer(mirror.stream(['cat-file', 'blob', object])).catch(ignoreGitFailure);
  return (
    bytes &&
    parseChangeset(bytes, file).catch((error: unknown) => {
      if (error instanceof ShiplaneError) return undefined;
      throw error;
    })
  );
}

const CHANGESET_KINDS = { major: 'breaking', minor: 'feature', patch: 'fix', none: 'other' } as const;

/** The entries of the package `name`. With no name, those that belong to none of the packages in `folders`. */
export function listEntries({ commits, changesets, folders }: ProjectWork, name: string | undefined): NoteEntry[] {
  const deepestFirst = [...folders].sort(
    ([, a], [, b]) => Number(a === '.') - Number(b === '.') || b.length - a.length,
  );
  const findOwner = (path: string): string | undefined =>
    deepestFirst.find(([, folder]) => isWithin(path, folder))?.[0];
  const isOwn = (owners: (string | undefined)[]): boolean =>
    name === undefined ? owners.every((owner) => owner === undefined) : owners.includes(name);

  const written = changesets.flatMap(({ id, summary, releases, commit }): NoteEntry[] => {
    const own = releases.filter((release) => (name === undefined ? folders.size === 0 : release.name === name));
    const kind = Object.entries(CHANGESET_KINDS).find(([type]) => own.some((release) => release.type === type))?.[1];
    return kind && summary ? [{ kind, text: summary, commit, changeset: id }] : [];
  });
  // A merge often has the subject of the one commit that it brings, or brings a changeset.
  const isRepeated = ({ subject, message, files }: DetailedCommit): boolean =>
    commits.some(
      (other) =>
        !other.isMerge &&
        other.subject === subject &&
        parseCommit(other.message).breaking === parseCommit(message).breaking,
    ) || written.some(({ changeset }) => files.some(({ path }) => path.endsWith(`.changeset/${changeset}.md`)));
  const logged = commits.flatMap((detailed): NoteEntry[] => {
    const { commit, subject, message, isMerge, files } = detailed;
    const { type, scope, breaking, subject: description } = parseCommit(message);
    const paths = files.flatMap(({ path }) => (isChangesetFile(path) ? [] : path));
    const isCovered = written.some((entry) => entry.commit === commit) || (files.length > 0 && paths.length === 0);
    if ((isMerge && (!type || isRepeated(detailed))) || isCovered || isVersionCommit(detailed)) return [];
    // A commit with no files counts for a package that is its whole repository.
    if (!isOwn((paths.length > 0 ? paths : ['.']).map(findOwner))) return [];
    const kind = breaking
      ? 'breaking'
      : type === 'feat'
        ? 'feature'
        : type === 'fix' || type === 'perf'
          ? 'fix'
          : 'other';
    // The heading gives the type.
    const text = kind !== 'other' && type ? `${scope ? `${scope}: ` : ''}${description}` : subject;
    return [{ kind, text: oneLine(text).slice(0, 500), commit }];
  });
  return [...written, ...logged];
}
