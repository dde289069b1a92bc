// Which commits changed a package's folder, wherever that was at the time.
import { posix } from 'node:path';
import { findDeepestFolder, isWithin } from '../manifest/paths.js';
import { parseLoosely } from '../project/package-json.js';
import type { CommitLog, FileChange, LoggedCommit } from '../source/changes/commit-log.js';
import type { DeclaredPackage, Place } from './source-packages.js';

/** Tells which of a project's packages, private ones too, each commit changed. */
export class Owners {
  readonly folders: Set<string>;
  readonly #byCommit = new Map<LoggedCommit, string[]>();
  /** The folders above those of the packages. */
  readonly #above = new Set<string>();

  constructor(places: Place[]) {
    this.folders = new Set(places.map(({ folder }) => folder));
    for (const folder of this.folders)
      for (let path = posix.dirname(folder); path !== '.'; path = posix.dirname(path)) this.#above.add(path);
  }

  ofFile(path: string): string[] {
    // A submodule shows as one file, whatever changed in it.
    const inside = this.#above.has(path) ? [...this.folders].filter((folder) => isWithin(folder, path)) : [];
    return [findDeepestFolder(path, this.folders) ?? '.', ...inside];
  }

  /** The folders inside a package that `commits` show to have been members: one beside another has lost its package.json. */
  listFormerMembers(folder: string, commits: LoggedCommit[]): Set<string> {
    if (folder !== '.' && !this.#above.has(folder)) return new Set();
    const parents = new Set([...this.folders].filter((member) => member !== folder).map(posix.dirname));
    const emptied = listDeletedPackages(commits).map(({ path }) => posix.dirname(path));
    return new Set(emptied.filter((at) => at !== folder && parents.has(posix.dirname(at))));
  }

  ofCommit(commit: LoggedCommit): string[] {
    let owners = this.#byCommit.get(commit);
    if (!owners) {
      // A commit with no files counts for a package that is its whole repository.
      owners = commit.files.length === 0 ? ['.'] : [...new Set(commit.files.flatMap(({ path }) => this.ofFile(path)))];
      this.#byCommit.set(commit, owners);
    }
    return owners;
  }
}

/** A folder that a package has had, and the commits that changed the package there. */
export interface Stay {
  folder: string;
  commits: LoggedCommit[];
  holds(path: string): boolean;
}

/**
 * The package's present folder, and then those that it has left. `foreign` are the commits that changed its present
 * folder while another package had it.
 */
export async function findStays(
  log: CommitLog,
  owners: Owners,
  { name, folder }: DeclaredPackage,
  commits: readonly LoggedCommit[],
): Promise<{ stays: Stay[]; foreign: LoggedCommit[] }> {
  const isListed = owners.folders.has(folder);
  const holds = (path: string): boolean => (isListed ? owners.ofFile(path).includes(folder) : isWithin(path, folder));
  const inFolder = commits.filter((commit) =>
    isListed ? owners.ofCommit(commit).includes(folder) : commit.files.some(({ path }) => holds(path)),
  );
  const readOccupants = (some: LoggedCommit[], at: string): Promise<(string | undefined)[]> =>
    readNames(
      log,
      some.map(({ commit }) => [commit, at]),
    );
  const departures = await listDepartures(log, { name, folder }, inFolder, commits);
  const places = [...departures, ...listMergedPlaces(owners, folder, inFolder, commits)];
  const names = await readNames(log, places);
  const former = new Set(places.flatMap(([, at], index) => (names[index] === name && at !== folder ? at : [])));

  const occupants = former.size > 0 ? await readOccupants(inFolder, folder) : [];
  const gone = owners.listFormerMembers(folder, inFolder);
  const isOwn = ({ files }: LoggedCommit, index: number): boolean =>
    (occupants[index] ?? name) === name &&
    (gone.size === 0 || files.length === 0 || files.some(({ path }) => holds(path) && !findDeepestFolder(path, gone)));
  const stays: Stay[] = [{ folder, commits: inFolder.filter(isOwn), holds }];
  for (const at of former) {
    const inner = [...owners.folders].filter((other) => other !== at && isWithin(other, at));
    const held = (path: string): boolean => isWithin(path, at) && !inner.some((other) => isWithin(path, other));
    const touching = commits.filter(({ files }) => files.some(({ path }) => held(path)));
    const then = await readOccupants(touching, at);
    stays.push({ folder: at, commits: touching.filter((_, index) => then[index] === name), holds: held });
  }
  return { stays, foreign: inFolder.filter((commit, index) => !isOwn(commit, index)) };
}

/** The deletions of a package.json. */
export function listDeletedPackages(commits: readonly LoggedCommit[]): FileChange[] {
  const deleted = commits.flatMap(({ files, isMerge }) =>
    isMerge ? [] : files.filter(({ status }) => status === 'D'),
  );
  return deleted.filter(({ path }) => posix.basename(path) === 'package.json');
}

/** The name of the package in each folder at each commit. */
async function readNames(log: CommitLog, places: [commit: string, folder: string][]): Promise<(string | undefined)[]> {
  const files = await log.readFiles(
    places.map(([commit, folder]) => `${commit}:${posix.join(folder, 'package.json')}`),
  );
  return files.map((bytes) => parseLoosely(bytes)?.name);
}

/** If the package has arrived in its folder: each place that a package has left, with a commit before it did. */
async function listDepartures(
  log: CommitLog,
  { name, folder }: Pick<DeclaredPackage, 'name' | 'folder'>,
  inFolder: LoggedCommit[],
  commits: readonly LoggedCommit[],
): Promise<[string, string][]> {
  const ownFile = posix.join(folder, 'package.json');
  const edits = inFolder.filter(({ files, isMerge }) => !isMerge && files.some(({ path }) => path === ownFile));
  const states = edits.flatMap(({ files }) => files.filter(({ path }) => path === ownFile));
  const oldest = states.at(-1);
  if (!oldest) return [];
  const wasAdded = states.some(({ status }) => status === 'A');
  if (!wasAdded && parseLoosely((await log.readFiles([oldest.before]))[0])?.name === name) return [];
  // A move deletes a package.json, unless another package or a workspace takes its place in the same commit.
  return commits.flatMap((commit) =>
    commit.files
      .filter(({ path }) => posix.basename(path) === 'package.json' && !commit.isMerge)
      .filter(({ status }) => status === 'D' || (status === 'M' && edits.includes(commit)))
      .map(({ path }): [string, string] => [commit.parents[0] ?? '', posix.dirname(path)]),
  );
}

/**
 * A branch that left before a move changes the package in its old folder, and the merge carries that to the new one.
 * These are the places outside every member where a commit changed a file like one that a merge brought to `folder`.
 */
function listMergedPlaces(
  owners: Owners,
  folder: string,
  inFolder: LoggedCommit[],
  commits: readonly LoggedCommit[],
): [string, string][] {
  const merged = inFolder
    .flatMap(({ isMerge, files }) => (isMerge ? files : []))
    .filter(({ path }) => isWithin(path, folder));
  const brought = new Set(merged.map(({ path }) => path.slice(folder.length + 1)));
  const isStray = (commit: LoggedCommit): boolean => !commit.isMerge && owners.ofCommit(commit).includes('.');
  return (brought.size > 0 && folder !== '.' ? commits.filter(isStray) : []).flatMap(({ commit, files }) => {
    const starts = files.flatMap(({ path }) => {
      const parts = path.split('/');
      return parts.flatMap((_, n) => (brought.has(parts.slice(n).join('/')) ? parts.slice(0, n).join('/') || '.' : []));
    });
    const free = starts.filter((start) => start === '.' || !owners.folders.has(start));
    return [...new Set(free)].map((start): [string, string] => [commit, start]);
  });
}
