import { oneLine } from '../../core/text.js';
import type { BuildVersions, PackageVersion, Changeset as RecordedChangeset } from '../../ledger/build-versions.js';
import { findDeepestFolder, isWithin } from '../../manifest/paths.js';
import { ignoreGitFailure } from '../git/git.js';
import { type Changeset, isChangesetFile, parsePastChangeset } from './changesets.js';
import type { CommitLog, LoggedCommit } from './commit-log.js';
import { withoutPullRequest } from './commit-message.js';
import type { NoteEntry } from './notes.js';
import { type Change, listStandingChanges } from './reverts.js';

/** What was done in one project between two releases. */
export interface ProjectWork {
  log: CommitLog;
  commits: LoggedCommit[];
  changesets: (Omit<RecordedChangeset, 'project'> & { commit?: string })[];
  layout: ProjectLayout;
}

/** Where the packages of one project are, as far as that is known. */
export class ProjectLayout {
  readonly packages: PackageVersion[];
  readonly #names: Map<string, string>;
  readonly #owners = new Map<LoggedCommit, (string | undefined)[]>();

  constructor(
    readonly path: string,
    readonly versions: BuildVersions | undefined,
  ) {
    this.packages = (versions?.packages ?? []).filter(({ project }) => project === path);
    this.#names = new Map(this.packages.map(({ folder, name }) => [folder, name]));
  }

  findOwner(path: string): string | undefined {
    return this.#names.get(findDeepestFolder(path, this.#names) ?? '');
  }

  /** The package of each file. A commit with no files counts for a package that is its whole repository. */
  listOwners(commit: LoggedCommit): (string | undefined)[] {
    let owners = this.#owners.get(commit);
    if (!owners) {
      const paths = commit.files.length > 0 ? commit.files.map(({ path }) => path) : ['.'];
      owners = [...new Set(paths.filter((path) => !isChangesetFile(path)).map((path) => this.findOwner(path)))];
      this.#owners.set(commit, owners);
    }
    return owners;
  }
}

/** Reads commits that have been fetched, newest first. `undefined` if one is gone again. */
export async function readProjectWork(
  log: CommitLog,
  layout: ProjectLayout,
  ids: readonly string[],
): Promise<ProjectWork | undefined> {
  const commits = await log.read(ids).catch(ignoreGitFailure);
  if (!commits) return undefined;
  const added = await findAddedChangesets(log, commits);
  const pending = (layout.versions?.changesets ?? []).filter(
    ({ project, id, summary }) =>
      project === layout.path && !added.some((other) => other.id === id && other.summary === summary),
  );
  return { log, commits, changesets: [...added, ...pending], layout };
}

/** The changesets that `commits` (newest first) brought in, also those that a version commit has deleted since. */
async function findAddedChangesets(
  log: CommitLog,
  commits: LoggedCommit[],
): Promise<(Changeset & { commit: string })[]> {
  const added: { path: string; blob: string; commit: string }[] = [];
  // By path, the text that the file had last. A name may be used again once it is deleted.
  const lastTexts = new Map<string, string | undefined>();
  for (const commit of commits) {
    for (const { path, status, before, after } of commit.isMerge ? [] : commit.files) {
      if (!path.endsWith('.md') || !isChangesetFile(path)) continue;
      if (status === 'D') lastTexts.set(path, isVersionCommit(commit) ? before : undefined);
      else if (!lastTexts.has(path)) lastTexts.set(path, after);
      const blob = status === 'A' && lastTexts.get(path);
      if (blob) added.push({ path, blob, commit: commit.commit });
    }
  }
  const contents = await log.readFiles(added.map(({ blob }) => blob));
  const found = added.map(async ({ path, commit }, index) => {
    const changeset = await parsePastChangeset(contents[index], path);
    return changeset ? [{ ...changeset, commit }] : [];
  });
  return (await Promise.all(found)).flat();
}

/** `changeset version` deletes changesets as it edits package.json files. Any other deletion withdraws them. */
function isVersionCommit({ files, message }: LoggedCommit): boolean {
  return (
    files.some(({ path, status }) => status === 'D' && isChangesetFile(path)) &&
    files.some(({ path }) => /(^|\/)package\.json$/.test(path)) &&
    !/^revert\b/i.test(message)
  );
}

const CHANGESET_KINDS = { major: 'breaking', minor: 'feature', patch: 'fix', none: 'other' } as const;
const COMMIT_KINDS: Record<string, NoteEntry['kind']> = { feat: 'feature', fix: 'fix', perf: 'fix' };

/** The entries of the package `name`. With no name, those that belong to none of the project's packages. */
export function listEntries(work: ProjectWork, name: string | undefined): NoteEntry[] {
  const { changesets, layout } = work;
  const written = changesets.flatMap(({ id, summary, releases, commit }): NoteEntry[] => {
    const own = releases.filter((release) =>
      name === undefined ? layout.packages.length === 0 : release.name === name,
    );
    const kind = Object.entries(CHANGESET_KINDS).find(([type]) => own.some((release) => release.type === type))?.[1];
    return kind && summary ? [{ kind, text: summary, commit, changeset: id }] : [];
  });
  const isCovered = ({ commit, isMerge, files }: LoggedCommit): boolean =>
    written.some(
      (entry) =>
        entry.commit === commit ||
        (isMerge && files.some(({ path }) => path.endsWith(`.changeset/${entry.changeset}.md`))),
    );
  const changes = listOwnChanges(work, name).filter(({ commit }) => !isCovered(commit) && !isVersionCommit(commit));

  // A merge or a squash often repeats the title of a commit that it brings.
  const toKey = ({ header, breaking }: Change): string => `${withoutPullRequest(header)} ${breaking}`;
  const isSecondHand = ({ commit, listed }: Change): boolean => commit.isMerge || listed !== undefined;
  const told = new Set(changes.filter((change) => !isSecondHand(change)).map(toKey));
  const logged = changes.flatMap((change): NoteEntry[] => {
    const { commit, header, type = '', scope, breaking, subject, listed } = change;
    const kind = breaking ? 'breaking' : (Object.hasOwn(COMMIT_KINDS, type) && COMMIT_KINDS[type]) || 'other';
    if (isSecondHand(change) && (told.has(toKey(change)) || (listed && !listed.id && kind === 'other'))) return [];
    told.add(toKey(change));
    // The heading gives the type.
    const text = kind !== 'other' && type ? `${scope ? `${scope}: ` : ''}${subject}` : header;
    return [{ kind, text: oneLine(text).slice(0, 500), commit: commit.commit }];
  });
  return [...written, ...logged];
}

function listOwnChanges({ log, commits, layout }: ProjectWork, name: string | undefined): Change[] {
  const { folders = [], commits: listed, foreign } = layout.packages.find((pkg) => pkg.name === name)?.inputs ?? {};
  const elsewhere = new Set(listed);
  const isInMember = (path: string): boolean => folders.some((folder) => isWithin(path, folder));
  const own = commits.filter((commit) => {
    const owners = layout.listOwners(commit);
    if (name === undefined) return owners.length > 0 && owners.every((owner) => owner === undefined);
    if (foreign?.includes(commit.commit)) return false;
    if (owners.includes(name) || elsewhere.has(commit.commit)) return true;
    return folders.length > 0 && commit.files.some(({ path }) => isInMember(path));
  });
  // Files outside every package may be those of a former folder, or a catalog.
  return listStandingChanges(log, own, (path) =>
    [name, ...(listed ? [undefined] : [])].includes(layout.findOwner(path)),
  );
}
