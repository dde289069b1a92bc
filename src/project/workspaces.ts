import { dirname, join, posix, resolve } from 'node:path';
import { type Dependencies, orderByDependencies } from '../core/dependency-order.js';
import { errnoOf, failed, messageOf, ShiplaneError } from '../core/errors.js';
import { readOptionalFile } from '../core/small-files.js';
import { oneLine } from '../core/text.js';
import { asObject } from '../packages/json-text.js';
import { listDependencies } from '../packages/package-json.js';
import { findCatalogRange, getCatalogName } from './catalogs.js';
import { readPackageJson, type SourcePackage, type Workspace } from './package-json.js';
import { CATALOG_FILES, WORKSPACE_FILES } from './package-managers/list.js';
import { isReleaseToolSetting, readConventions } from './release-tools/list.js';
import type { ReleaseConventions } from './release-tools/tool.js';
import { readYamlSettings } from './settings-files.js';

/** A single package or a workspace, with what its release tools say about it. */
export interface NpmProject extends Workspace {
  conventions: ReleaseConventions;
  /** The members that only a release tool lists. The root's install does not cover them. */
  standalone: SourcePackage[];
  /** The folders that the project's release tool publishes, if its settings leave any out. */
  listed?: string[];
}

/** Whether a file of the source can bear on its packages or their versions. */
export function isReleaseSetting(path: string): boolean {
  return isWorkspaceFile(path) || isReleaseToolSetting(path);
}

/** Whether a file of the source can make its folder a package or a workspace. */
export function isWorkspaceFile(path: string): boolean {
  return ['package.json', ...WORKSPACE_FILES].includes(posix.basename(path));
}

/** The first of the YAML files `names` that is in a folder. */
async function readFirstSettings(folder: string, names: string[]): Promise<Record<string, unknown> | undefined> {
  for (const name of names) {
    const settings = await readYamlSettings(folder, name);
    if (settings) return settings;
  }
  return undefined;
}

/** The range that `catalog:` stands for, searching `folders` in order. Other specifiers stay as they are. */
export async function resolveCatalog(name: string, specifier: string, folders: string[]): Promise<string> {
  if (!getCatalogName(specifier)) return specifier;
  for (const folder of folders) {
    const range = findCatalogRange(await readFirstSettings(folder, CATALOG_FILES), name, specifier);
    if (range !== undefined) return range;
  }
  return specifier;
}

/** The package or the workspace at a folder, if there is one. */
export async function readNpmProject(folder: string): Promise<NpmProject | undefined> {
  const workspaceFile = await readFirstSettings(folder, WORKSPACE_FILES);
  const packageJson = await readPackageJson(folder);
  const workspaces = workspaceFile?.packages ?? packageJson?.workspaces;
  const conventions = await readConventions(folder);
  const patterns = conventions.packageGlobs ?? (workspaces ? undefined : conventions.fallbackPackageGlobs);
  const listed = patterns ? await matchPackages(folder, patterns) : [];
  if (!packageJson && !workspaceFile && listed.length === 0) return undefined;
  const installed = workspaces ? await findMemberFolders(folder, workspaces) : [];
  const found = await Promise.all(
    [...new Set([...installed, ...listed])]
      .filter((member) => member !== resolve(folder))
      .map(async (member) => ({ folder: member, packageJson: (await readPackageJson(member)) ?? {} })),
  );
  const members = sortByDependencies(found, (member) => [member]);
  const standalone = members.filter((member) => !installed.includes(member.folder));
  const root = { folder, packageJson: packageJson ?? { private: true } };
  const project: NpmProject = { root, members, conventions, standalone };
  // A release tool may list only a workspace's private root, to give all its members one version.
  const candidates = root.packageJson.private ? members : packagesOf(project);
  if (candidates.some((pkg) => listed.includes(resolve(pkg.folder)))) project.listed = listed;
  else if (conventions.skipsRoot && members.length > 0) project.listed = installed;
  const ignored = conventions.ignoredNames ?? [];
  if (ignored.length === 0) return project;
  const { minimatch } = await import('minimatch');
  // The last glob that matches decides, and one that starts with "!" takes a name back in.
  const isIgnored = ({ packageJson: { name = '' } }: SourcePackage): boolean =>
    ignored.findLast((glob) => minimatch(name, glob.replace(/^!/, '')))?.startsWith('!') === false;
  const released = packagesOf(project).filter((pkg) => isListedForRelease(project, pkg) && !isIgnored(pkg));
  return { ...project, listed: released.map((pkg) => resolve(pkg.folder)) };
}

/** The folders with a package.json that globs match. A glob that starts with "!" leaves folders out. */
export async function matchPackages(cwd: string, patterns: string[]): Promise<string[]> {
  const { glob } = await import('glob');
  const toFile = (pattern: string): string => posix.join(pattern.replaceAll('\\', '/'), 'package.json');
  const wanted = patterns.filter((pattern) => !pattern.startsWith('!')).map(toFile);
  const unwanted = patterns.filter((pattern) => pattern.startsWith('!')).map((pattern) => toFile(pattern.slice(1)));
  const files = await glob(wanted, { cwd, ignore: ['**/node_modules/**', ...unwanted] });
  return files.map((file) => dirname(resolve(cwd, file))).sort();
}

async function findMemberFolders(cwd: string, workspaces: unknown): Promise<string[]> {
  const { default: mapWorkspaces } = await import('@npmcli/map-workspaces');
  const found = await mapWorkspaces({ cwd, pkg: { workspaces } }).catch(async (error: unknown) => {
    // npm's error does not say which package.json it could not parse.
    if (errnoOf(error) === 'EJSONPARSE') {
      const patterns = (asObject(workspaces).packages ?? workspaces) as string[];
      for (const member of await matchPackages(cwd, patterns)) checkParses(join(member, 'package.json'));
    }
    const message = `The workspace cannot be read: ${oneLine(messageOf(error))}`;
    throw failed('bad-workspace', message, 'Correct it, and commit.');
  });
  return [...found.values()].map((folder) => resolve(folder));
}

function checkParses(file: string): void {
  const bytes = readOptionalFile(file);
  try {
    JSON.parse(new TextDecoder().decode(bytes));
  } catch (error) {
    const reason = bytes?.includes(0) ? 'it is saved as UTF-16, and npm reads only UTF-8' : oneLine(messageOf(error));
    throw failed('bad-workspace', `${file} cannot be read: ${reason}`, 'Correct it, and commit.');
  }
}

export function packagesOf({ root, members }: Workspace): SourcePackage[] {
  return [...members, root];
}

/** What is installed in one go: the workspace, and then each standalone member. */
export function splitByInstall({ root, members, standalone }: NpmProject): Workspace[] {
  const workspace = { root, members: members.filter((member) => !standalone.includes(member)) };
  return [workspace, ...standalone.map((member) => ({ root: member, members: [] }))];
}

/** Whether the project's release takes in a package. A workspace's root with no version only holds it together. */
export function isListedForRelease({ root, members, listed }: NpmProject, pkg: SourcePackage): boolean {
  if (listed) return listed.includes(resolve(pkg.folder));
  return pkg !== root || members.length === 0 || Boolean(pkg.packageJson.version || pkg.packageJson.private);
}

export function publicPackages(project: NpmProject): SourcePackage[] {
  return packagesOf(project).filter(
    (pkg) => !pkg.packageJson.private && pkg.packageJson.name && isListedForRelease(project, pkg),
  );
}

/** The projects at `folders`, each after those that it depends on. A member of a workspace is no project of its own. */
export async function readNpmProjects(folders: string[]): Promise<NpmProject[]> {
  const found = (await Promise.all([...new Set(folders)].map(readNpmProject))).flatMap((project) => project ?? []);
  const members = new Set(found.flatMap((project) => project.members.map((member) => member.folder)));
  const outermost = found.filter(({ root }) => !members.has(root.folder));
  return sortByDependencies(outermost, packagesOf);
}

/** In a cycle, a dependency for development gives way to one that is needed at run time. */
function sortByDependencies<T>(items: T[], packagesIn: (item: T) => SourcePackage[]): T[] {
  const owners = new Map(items.flatMap((item) => packagesIn(item).map(({ packageJson }) => [packageJson.name, item])));
  const dependenciesOf = (item: T): Dependencies<T> => {
    const all = packagesIn(item).flatMap(({ packageJson }) => listDependencies(packageJson));
    const toOwners = (list: typeof all): T[] =>
      list.flatMap(({ name }) => owners.get(name) ?? []).filter((owner) => owner !== item);
    return { required: toOwners(all.filter(({ field }) => field === 'dependencies')), optional: toOwners(all) };
  };
  return orderByDependencies(items, dependenciesOf, { inRounds: true }).map(({ item }) => item);
}

/** The private members of the workspaces at `folders`, with their versions, but for those published under their name. */
export async function findPrivateMembers(
  folders: string[],
  published: readonly { name: string }[],
): Promise<Map<string, string | undefined>> {
  // Shiplane did not build these folders, so it need not be able to read them.
  const projects = await readNpmProjects(folders).catch((error: unknown) => {
    if (error instanceof ShiplaneError) return [];
    throw error;
  });
  const members = projects.flatMap((project) => project.members).map(({ packageJson }) => packageJson);
  const hidden = members.filter((member) => member.private && !published.some(({ name }) => name === member.name));
  return new Map(hidden.map(({ name = '', version }) => [name, version]));
}
