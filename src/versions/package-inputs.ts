// A package's inputs: its folder, where that was before a move, the private members that it uses, and its catalog entries.
import { posix } from 'node:path';
import { findDeepestFolder, isWithin } from '../manifest/paths.js';
import { listDependencies } from '../packages/package-json.js';
import { findCatalogRange, getCatalogName, parseCatalogs } from '../project/catalogs.js';
import { parseLoosely, type SourcePackage } from '../project/package-json.js';
import { CATALOG_FILES } from '../project/package-managers/list.js';
import type { CommitLog, LoggedCommit } from '../source/changes/commit-log.js';
import type { ProjectHistory } from '../source/changes/project-history.js';
import type { InputChanges, VersionInputs } from './decision.js';
import { type DeclaredPackage, listUsedMembers, type Place } from './source-packages.js';

/** Tells which of a project's packages, private ones too, each commit changed. */
class Owners {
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

const ownersByProject = new WeakMap<ProjectHistory, Owners>();

/** Those of `commits` that changed an input of the package, in their order. */
export async function findInputChanges(
  inputs: VersionInputs,
  pkg: DeclaredPackage,
  commits: readonly LoggedCommit[],
): Promise<InputChanges> {
  const found: InputChanges = {
    commits: [],
    via: new Map(),
    folders: [pkg.folder],
    formerFolders: [],
    isInput: () => true,
  };
  const history = inputs.histories.get(pkg.project);
  if (!history) return found;
  const owners =
    ownersByProject.get(history) ?? new Owners(inputs.places.filter(({ project }) => project === pkg.project));
  ownersByProject.set(history, owners);

  const isPrivate = ({ packageJson }: SourcePackage): boolean =>
    Boolean(packageJson.private) && !inputs.packages.some(({ name }) => name === packageJson.name);
  const members = listUsedMembers(inputs, pkg, isPrivate).filter(({ project }) => project === pkg.project);
  const counted = new Set<LoggedCommit>();
  const formerTests: ((path: string) => boolean)[] = [];
  const count = (some: LoggedCommit[], via?: string): void => {
    for (const commit of some) {
      if (via && !counted.has(commit)) found.via.set(commit, via);
      counted.add(commit);
    }
  };
  for (const member of [pkg, ...members]) {
    const inFolder = commits.filter((commit) => owners.ofCommit(commit).includes(member.folder));
    count(inFolder, member === pkg ? undefined : member.name);
    for (const folder of await findFormerFolders(history.log, owners, member, inFolder, commits)) {
      const inner = [...owners.folders].filter((other) => other !== folder && isWithin(other, folder));
      const wasOwn = (path: string): boolean => isWithin(path, folder) && !inner.some((other) => isWithin(path, other));
      // Something else may have been there before it, or taken its place since.
      const touching = commits.filter(({ files }) => files.some(({ path }) => wasOwn(path)));
      const names = await readNames(
        history.log,
        touching.map(({ commit }) => [commit, folder]),
      );
      const inFormer = touching.filter((_, index) => names[index] === member.name);
      count(inFormer, member === pkg ? folder : member.name);
      formerTests.push(wasOwn);
      if (member === pkg) found.formerFolders.push(folder);
    }
  }
  for (const member of [pkg, ...members])
    for (const [commit, name] of await findCatalogChanges(history.log, inputs, member, commits))
      count([commit], `the catalog's ${name}`);

  const folders = [pkg, ...members].map(({ folder }) => folder);
  const isInput = (path: string): boolean =>
    owners.ofFile(path).some((folder) => folders.includes(folder)) ||
    formerTests.some((wasOwn) => wasOwn(path)) ||
    CATALOG_FILES.includes(posix.basename(path));
  return { ...found, commits: commits.filter((commit) => counted.has(commit)), folders, isInput };
}

/** The name of the package in each folder at each commit. */
async function readNames(log: CommitLog, places: [commit: string, folder: string][]): Promise<(string | undefined)[]> {
  const files = await log.readFiles(
    places.map(([commit, folder]) => `${commit}:${posix.join(folder, 'package.json')}`),
  );
  return files.map((bytes) => parseLoosely(bytes)?.name);
}

/** The other folders in which `commits` have the package. `inFolder` are those that changed its present one. */
async function findFormerFolders(
  log: CommitLog,
  owners: Owners,
  { name, folder }: DeclaredPackage,
  inFolder: LoggedCommit[],
  commits: readonly LoggedCommit[],
): Promise<Set<string>> {
  const places = [...listDepartures(folder, inFolder, commits), ...listMergedPlaces(owners, folder, inFolder, commits)];
  const names = await readNames(log, places);
  return new Set(places.flatMap(([, former], index) => (names[index] === name && former !== folder ? former : [])));
}

/** If a package.json has arrived in `folder`: each place that one has left, with a commit at which it was still there. */
function listDepartures(
  folder: string,
  inFolder: LoggedCommit[],
  commits: readonly LoggedCommit[],
): [string, string][] {
  const ownFile = posix.join(folder, 'package.json');
  const arrivals = inFolder.filter(({ files }) => files.some(({ path }) => path === ownFile));
  if (!arrivals.some(({ files }) => files.some(({ path, status }) => path === ownFile && status === 'A'))) return [];
  // A package.json is deleted by a move, or becomes that of a workspace when the package moves down into it.
  return commits.flatMap((commit) =>
    commit.files
      .filter(({ path }) => posix.basename(path) === 'package.json' && !commit.isMerge)
      .filter(({ status }) => status === 'D' || (status === 'M' && arrivals.includes(commit)))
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

/** The catalog files of a package's workspace, from the top of its project. */
export function listCatalogFiles({ locate }: VersionInputs, { workspace }: DeclaredPackage): string[] {
  return workspace ? CATALOG_FILES.map((name) => posix.join(locate(workspace).folder, name)) : [];
}

/** The commits that changed a catalog entry which the package uses, each with that entry's name. */
async function findCatalogChanges(
  log: CommitLog,
  inputs: VersionInputs,
  pkg: DeclaredPackage,
  commits: readonly LoggedCommit[],
): Promise<[LoggedCommit, string][]> {
  const used = listDependencies(pkg.packageJson).filter(({ specifier }) => getCatalogName(specifier));
  if (used.length === 0) return [];
  const paths = listCatalogFiles(inputs, pkg);
  const edits = commits.flatMap((commit) =>
    commit.files.filter(({ path }) => paths.includes(path)).map((file) => ({ commit, file })),
  );
  const contents = await log.readFiles(edits.flatMap(({ file }) => [file.before, file.after]));
  return edits.flatMap(({ commit }, index): [LoggedCommit, string][] => {
    const [before, after] = [parseCatalogs(contents[2 * index]), parseCatalogs(contents[2 * index + 1])];
    const changed = used.find(
      ({ key, specifier }) => findCatalogRange(before, key, specifier) !== findCatalogRange(after, key, specifier),
    );
    return changed ? [[commit, changed.key]] : [];
  });
}
