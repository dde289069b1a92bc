import { join, posix, relative } from 'node:path';
import type { Config } from '../config/config.js';
import type { EditionConfig } from '../config/sections/editions.js';
import { isInside } from '../core/folders.js';
import { isWithin } from '../manifest/paths.js';
import { compareByPath, type GroupedProject, matchesGroups } from '../manifest/project.js';
import { type Dependency, listDependencies } from '../packages/package-json.js';
import { readPackageJson, type SourcePackage } from '../project/package-json.js';
import { readConventions } from '../project/release-tools/list.js';
import {
  isListedForRelease,
  matchPackages,
  type NpmProject,
  packagesOf,
  publicPackages,
  readNpmProjects,
} from '../project/workspaces.js';
import { acceptsSibling } from '../toolchain/default-build/siblings.js';

/** A folder of the source: the path of its project, and its own path in that project. */
export interface Place {
  project: string;
  folder: string;
}

/** A package that a build will make. */
export interface DeclaredPackage extends Place {
  name: string;
  packageJson: SourcePackage['packageJson'];
  editions: string[];
  /** The folder of the workspace that installs it. */
  workspace?: string;
  /** Whether its release tool ignores a change to this file of its project. */
  ignoresChange?(file: string): boolean;
}

export interface SourcePackages {
  /** The folder that holds the source. */
  top: string;
  packages: DeclaredPackage[];
  /** Every package and workspace, also the private ones. Their folders are on disk. */
  workspaces: NpmProject[];
  /** Where each of those is. */
  places: Place[];
  locate(folder: string): Place;
}

/** The packages that the editions are expected to make from the source in `top`, as far as its files tell. */
export async function readSourcePackages(
  { editions }: Pick<Config, 'editions'>,
  top: string,
  projects: readonly GroupedProject[],
): Promise<SourcePackages> {
  const sorted = projects.toSorted(compareByPath);
  const toPath = (folder: string): string => relative(top, folder).replaceAll('\\', '/') || '.';
  const findProject = (folder: string): GroupedProject | undefined =>
    sorted.findLast(({ path }) => isWithin(toPath(folder), path));
  const locate = (folder: string): Place => {
    const project = findProject(folder)?.path ?? '.';
    return { project, folder: posix.relative(`/${project}`, `/${toPath(folder)}`) || '.' };
  };

  const packages = new Map<string, DeclaredPackage>();
  const workspaces = new Map<string, NpmProject>();
  for (const edition of editions) {
    const cwd = join(top, edition.cwd);
    const isVisible = (folder: string): boolean => {
      const project = findProject(folder);
      return isInside(top, folder) && (!project || matchesGroups(project, edition.groups));
    };
    const under = sorted.map(({ path }) => join(top, path)).filter((folder) => isInside(cwd, folder));
    const found = await readNpmProjects([cwd, ...under].filter(isVisible));
    for (const workspace of found) workspaces.set(workspace.root.folder, workspace);
    for (const { folder, packageJson } of await listExpectedPackages(edition, cwd, found)) {
      const { name } = packageJson;
      if (!name || !isVisible(folder)) continue;
      const workspace = found.find((npmProject) => packagesOf(npmProject).some((own) => own.folder === folder));
      const conventions = workspace?.conventions ?? (await readConventions(folder));
      const ignoresChange = await toMatcher(conventions.listIgnoredChanges(folder));
      const known = packages.get(name) ?? {
        name,
        ...locate(folder),
        packageJson,
        workspace: workspace?.root.folder,
        ignoresChange,
        editions: [],
      };
      packages.set(name, { ...known, editions: [...known.editions, edition.name] });
    }
  }
  const members = [...workspaces.values()].flatMap(packagesOf).map(({ folder }) => locate(folder));
  const places = [...packages.values(), ...members];
  return { top, packages: [...packages.values()], workspaces: [...workspaces.values()], places, locate };
}

const membersByName = new WeakMap<NpmProject, Map<string | undefined, SourcePackage>>();

/** The members of its workspace that a package uses and `isWanted` selects, and those that they use in turn. */
export function listUsedMembers(
  { top, workspaces, locate }: SourcePackages,
  pkg: DeclaredPackage,
  isWanted: (member: SourcePackage) => boolean,
  when: 'runtime' | 'always' = 'always',
): DeclaredPackage[] {
  const workspace = workspaces.find(({ root }) => root.folder === pkg.workspace);
  if (!workspace) return [];
  const members =
    membersByName.get(workspace) ?? new Map(workspace.members.map((member) => [member.packageJson.name, member]));
  membersByName.set(workspace, members);
  const findMember = (user: Place, dependency: Dependency): SourcePackage | undefined => {
    const path = /^(?:(?:file|link|portal):|workspace:(?=\.))(.+)/.exec(dependency.specifier)?.[1];
    const named = members.get(dependency.name);
    if (!path) return named && acceptsSibling(dependency, named) ? named : undefined;
    // A linked folder need not be a member, and is then as good as a private one.
    const folder = join(top, user.project, user.folder, path);
    const outside = isInside(top, folder) ? { folder, packageJson: { private: true } } : undefined;
    return packagesOf(workspace).find((member) => member.folder === folder.replace(/[/\\]$/, '')) ?? outside;
  };
  const used = new Map([[pkg.name, pkg]]);
  for (const user of used.values()) {
    for (const dependency of listDependencies(user.packageJson)) {
      const member =
        when === 'runtime' && dependency.field === 'devDependencies' ? undefined : findMember(user, dependency);
      const name = member?.packageJson.name ?? dependency.name;
      if (!member || used.has(name) || !isWanted(member)) continue;
      used.set(name, {
        ...pkg,
        name,
        ...locate(member.folder),
        packageJson: member.packageJson,
        ignoresChange: undefined,
      });
    }
  }
  return [...used.values()].slice(1);
}

async function toMatcher(globs: string[]): Promise<(file: string) => boolean> {
  if (globs.length === 0) return () => false;
  const { Minimatch } = await import('minimatch');
  const patterns = globs.map((glob) => new Minimatch(glob, { dot: true }));
  return (file) => patterns.some((pattern) => pattern.match(file));
}

async function listExpectedPackages(
  { packages: patterns }: EditionConfig,
  cwd: string,
  workspaces: NpmProject[],
): Promise<SourcePackage[]> {
  const named: SourcePackage[] = [];
  for (const folder of patterns ? await matchPackages(cwd, patterns) : []) {
    const packageJson = await readPackageJson(folder);
    if (packageJson && !packageJson.private) named.push({ folder, packageJson });
  }
  // A pattern that matches nothing yet names a folder that the build writes.
  const wanted = patterns?.filter((pattern) => !pattern.startsWith('!'));
  const matches = await Promise.all(wanted?.map((pattern) => matchPackages(cwd, [pattern])) ?? []);
  if (wanted && matches.every((folders) => folders.length > 0)) return named;
  const built = await Promise.all(workspaces.map(listBuiltFromPrivate));
  return [...named, ...workspaces.flatMap(publicPackages), ...built.flat()];
}

/**
 * The private packages whose build writes a public one. Others are left out, since a stranger's package on the
 * registry may have the same name.
 */
async function listBuiltFromPrivate(workspace: NpmProject): Promise<SourcePackage[]> {
  const { members, conventions } = workspace;
  const hasPublic = publicPackages(workspace).length > 0;
  const found: SourcePackage[] = [];
  for (const pkg of members.length > 0 ? members : packagesOf(workspace)) {
    const { folder, packageJson } = pkg;
    if (!packageJson.private || !isListedForRelease(workspace, pkg)) continue;
    const isRedirected =
      conventions.findPublishDirectory(pkg) !== undefined ||
      (await conventions.readPackageRoots(pkg)).some((path) => join(folder, path) !== folder);
    if (isRedirected || (!hasPublic && packageJson.scripts?.build)) found.push(pkg);
  }
  return found;
}
