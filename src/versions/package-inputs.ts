// A package's inputs: its folder, where that was before a move, the private members that it uses, and its catalog entries.
import { posix } from 'node:path';
import { listDependencies } from '../packages/package-json.js';
import { findCatalogRange, parseCatalogs } from '../project/catalogs.js';
import { parseLoosely, type SourcePackage } from '../project/package-json.js';
import { CATALOG_FILES } from '../project/package-managers/list.js';
import type { CommitLog, FileChange, LoggedCommit } from '../source/changes/commit-log.js';
import type { ProjectHistory } from '../source/changes/project-history.js';
import type { InputChanges, VersionInputs } from './decision.js';
import { findStays, listDeletedPackages, Owners, type Stay } from './package-folders.js';
import { type DeclaredPackage, listUsedMembers } from './source-packages.js';

const ownersByProject = new WeakMap<ProjectHistory, Owners>();

/** Those of `commits` that changed an input of the package, in their order. */
export async function findInputChanges(
  inputs: VersionInputs,
  history: ProjectHistory,
  pkg: DeclaredPackage,
  commits: readonly LoggedCommit[],
): Promise<InputChanges> {
  const { log } = history;
  const owners =
    ownersByProject.get(history) ?? new Owners(inputs.places.filter(({ project }) => project === pkg.project));
  ownersByProject.set(history, owners);
  const isPrivate = ({ packageJson }: SourcePackage): boolean =>
    Boolean(packageJson.private) && !inputs.packages.some(({ name }) => name === packageJson.name);
  const members = listUsedMembers(inputs, pkg, isPrivate).filter(({ project }) => project === pkg.project);

  const counted = new Set<LoggedCommit>();
  const via = new Map<LoggedCommit, string>();
  const count = (some: LoggedCommit[], input?: string): void => {
    for (const commit of some) {
      if (input && !counted.has(commit)) via.set(commit, input);
      counted.add(commit);
    }
  };
  const own = await findStays(log, owners, pkg, commits);
  for (const stay of own.stays) count(stay.commits, stay.folder === pkg.folder ? undefined : stay.folder);
  const stays: Stay[] = [...own.stays];
  members.push(...(await findFormerMembers(log, pkg, own.stays[0]?.commits ?? [], commits, members)));
  for (const member of members) {
    for (const stay of (await findStays(log, owners, member, commits)).stays) {
      count(stay.commits, member.name);
      stays.push(stay);
    }
  }
  for (const member of [pkg, ...members])
    for (const [commit, name] of await findCatalogChanges(log, inputs, member, commits))
      count([commit], `the catalog's ${name}`);

  return {
    commits: commits.filter((commit) => counted.has(commit)),
    via,
    foreign: own.foreign.filter((commit) => !counted.has(commit)),
    memberFolders: members.map(({ folder }) => folder),
    formerFolders: own.stays.slice(1).map(({ folder }) => folder),
    isInput: (path) => stays.some(({ holds }) => holds(path)) || CATALOG_FILES.includes(posix.basename(path)),
  };
}

/** The private members that the package used before these commits, and that have been renamed or taken into it since. */
async function findFormerMembers(
  log: CommitLog,
  pkg: DeclaredPackage,
  inFolder: LoggedCommit[],
  commits: readonly LoggedCommit[],
  members: DeclaredPackage[],
): Promise<DeclaredPackage[]> {
  const ownFile = posix.join(pkg.folder, 'package.json');
  const oldest = inFolder.flatMap(({ files }) => files).findLast(({ path }) => path === ownFile);
  const deleted = oldest ? listDeletedPackages(commits) : [];
  if (!oldest || deleted.length === 0) return [];
  const [before, ...others] = (await log.readFiles([oldest, ...deleted].map((file) => file.before))).map(parseLoosely);
  const used = listDependencies(before ?? {}).map(({ name }) => name);
  return deleted.flatMap(({ path }, index) => {
    const { name = '', private: isPrivate } = others[index] ?? {};
    const wasUsed = isPrivate && used.includes(name) && !members.some((member) => member.name === name);
    return wasUsed ? { ...pkg, name, folder: posix.dirname(path), packageJson: {} } : [];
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
  const edits = listEdits(commits, listCatalogFiles(inputs, pkg));
  if (edits.length === 0) return [];
  const contents = await log.readFiles(edits.flatMap(({ file }) => [file.before, file.after]));
  // What counts is what it used at the time.
  const ownFile = posix.join(pkg.folder, 'package.json');
  const hasChanged = listEdits(commits, [ownFile]).length > 0;
  const states = hasChanged ? await log.readFiles(edits.map(({ commit }) => `${commit.commit}:${ownFile}`)) : [];
  return edits.flatMap(({ commit }, index): [LoggedCommit, string][] => {
    const [before, after] = [parseCatalogs(contents[2 * index]), parseCatalogs(contents[2 * index + 1])];
    const changed = listDependencies(parseLoosely(states[index]) ?? pkg.packageJson).find(
      ({ key, specifier }) => findCatalogRange(before, key, specifier) !== findCatalogRange(after, key, specifier),
    );
    return changed ? [[commit, changed.key]] : [];
  });
}

type Edit = { commit: LoggedCommit; file: FileChange };

function listEdits(commits: readonly LoggedCommit[], paths: string[]): Edit[] {
  const edits: Edit[] = [];
  for (const commit of commits)
    for (const file of commit.files) if (paths.includes(file.path)) edits.push({ commit, file });
  return edits;
}
