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
    const deepest = findDeepestFolder(path, this.folders);
    return deepest ? [deepest, ...inside] : inside;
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
    for (const { folder, move } of await findMoves(history.log, member, inFolder, commits)) {
      const inner = [...owners.folders].filter((other) => other !== folder && isWithin(other, folder));
      const wasOwn = (path: string): boolean => isWithin(path, folder) && !inner.some((other) => isWithin(path, other));
      // What has taken its place has the later commits. If nothing has, a branch may still have changed it there.
      const later = new Set(owners.folders.has(folder) ? await history.listCommits(move) : []);
      const inFormer = commits.filter((commit) => !later.has(commit) && commit.files.some(({ path }) => wasOwn(path)));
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

/** The folders that a package has left, each with the commit that took its package.json from there. */
async function findMoves(
  log: CommitLog,
  { name, folder }: DeclaredPackage,
  inFolder: LoggedCommit[],
  commits: readonly LoggedCommit[],
): Promise<{ folder: string; move: string }[]> {
  const ownFile = posix.join(folder, 'package.json');
  const arrives = ({ files }: LoggedCommit): boolean => files.some(({ path }) => path === ownFile);
  const arrivals = inFolder.filter(arrives);
  const isNewHere = arrivals.some(({ files }) => files.some(({ path, status }) => path === ownFile && status === 'A'));
  if (!isNewHere) return [];
  // A package.json is deleted by a move, or becomes that of a workspace when the package moves down into it.
  const departures = commits.flatMap((commit) =>
    commit.files
      .filter(({ path }) => path !== ownFile && posix.basename(path) === 'package.json' && !commit.isMerge)
      .filter(({ status }) => status === 'D' || (status === 'M' && arrivals.includes(commit)))
      .map((file) => ({ ...file, move: commit.commit })),
  );
  const before = await log.readFiles(departures.map((file) => file.before));
  return departures
    .filter((_, index) => parseLoosely(before[index])?.name === name)
    .map(({ path, move }) => ({ folder: posix.dirname(path), move }));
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
