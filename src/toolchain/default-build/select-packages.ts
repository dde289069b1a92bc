import { existsSync } from 'node:fs';
import { dirname, join, relative, resolve } from 'node:path';
import { failed } from '../../core/errors.js';
import { isInside } from '../../core/folders.js';
import { getExportedSubpaths, listTargets } from '../../packages/entry-points.js';
import { asObject } from '../../packages/json-text.js';
import { readPackageJson, type SourcePackage } from '../../project/package-json.js';
import { isListedForRelease, matchPackages, type NpmProject, packagesOf } from '../../project/workspaces.js';

const SET_PACKAGES_HINT = "Name the folders to pack in the edition's `packages`.";

/** A folder to pack. */
export interface SelectedPackage extends SourcePackage {
  /** The package of the source that it is, or that it was built from. */
  owner: SourcePackage;
}

/** When each package.json under a folder was last written. */
type PackageJsonTimes = Map<string, number | undefined>;

export async function readPackageJsonTimes(cwd: string): Promise<PackageJsonTimes> {
  const { glob } = await import('glob');
  const files = await glob('**/package.json', { cwd, ignore: '**/node_modules/**', withFileTypes: true, stat: true });
  return new Map(files.map((file) => [dirname(file.fullpath()), file.ctimeMs]));
}

/** The public packages that an edition's `packages` names, in dependency order. */
export async function selectConfiguredPackages(
  cwd: string,
  patterns: string[],
  projects: NpmProject[],
): Promise<SelectedPackage[]> {
  const sources = projects.flatMap(packagesOf);
  for (const pattern of patterns.filter((glob) => !glob.startsWith('!'))) {
    if ((await readPublicPackages(await matchPackages(cwd, [pattern]))).length > 0) continue;
    const message = `"${pattern}" in \`packages\` matches no folder with a public package.json`;
    throw failed('build-failed', message, "It counts from the edition's `cwd`, and is matched after the build.");
  }
  const selected = (await readPublicPackages(await matchPackages(cwd, patterns))).map((pkg) => {
    const owner =
      sources.find(({ folder }) => folder === pkg.folder) ??
      sources.find(({ packageJson }) => packageJson.name === pkg.packageJson.name);
    return { ...pkg, owner: owner ?? pkg };
  });
  return selected.sort((a, b) => sources.indexOf(a.owner) - sources.indexOf(b.owner));
}

interface DetectOptions {
  /** The root of the source, from which messages give paths. */
  source: string;
  /** As they were before the install and the build. */
  before: PackageJsonTimes;
  /** Runs the scripts that a package has for packing. They may write the folder that it declares. */
  runPackScripts(owner: SourcePackage): Promise<void>;
}

/** What a built project's own release tool would publish. */
export async function detectPackages(
  project: NpmProject,
  { source, before, runPackScripts }: DetectOptions,
): Promise<SelectedPackage[]> {
  const { root, members, conventions } = project;
  const sources = packagesOf(project);
  const after = await readPackageJsonTimes(root.folder);
  const written = [...after.keys()].filter(
    (folder) => after.get(folder) !== before.get(folder) && !sources.some((pkg) => pkg.folder === folder),
  );
  const rootFolders = await conventions.readPackageRoots(root);
  // In a workspace these either name the packages to publish, or are a default for each member.
  const named = members.length > 0 ? resolveDeclaredFolders(root, rootFolders).filter(hasPackageJson) : [];
  const selected: SelectedPackage[] = [];
  for (const owner of sources.filter((pkg) => isListedForRelease(project, pkg) || (pkg === root && named.length > 0))) {
    const isPublic = !owner.packageJson.private && Boolean(owner.packageJson.name);
    const isWorkspaceRoot = owner === root && members.length > 0;
    const directory = conventions.findPublishDirectory(owner);
    const own = isWorkspaceRoot ? [] : await conventions.readPackageRoots(owner);
    let declared = resolveDeclaredFolders(owner, directory ? [directory] : own);
    if (declared.length === 0 && isWorkspaceRoot) declared = named;
    else if (declared.length === 0 && own.length === 0 && owner !== root) {
      if (named.length > 0) continue;
      declared = resolveDeclaredFolders(owner, rootFolders).filter(hasPackageJson);
    }
    if (isPublic && !declared.every(hasPackageJson)) await runPackScripts(owner);
    const absent = declared.find((folder) => !hasPackageJson(folder) || !isInside(source, folder));
    if (absent && (isPublic || hasPackageJson(absent))) {
      const message = `${owner.packageJson.name} is published from ${relative(source, absent)}, where the build wrote no package.json`;
      const hint = `Set the edition's \`build\` to the command that writes it. ${SET_PACKAGES_HINT}`;
      throw failed('build-failed', message, hint);
    }
    const found =
      declared.length > 0 ? await readPublicPackages(declared) : await findBuiltPackage(owner, written, source);
    // A private root often has the name of a member, whose folders are that member's.
    const fresh = found.filter(({ packageJson }) => !selected.some((pkg) => pkg.packageJson.name === packageJson.name));
    for (const pkg of fresh)
      selected.push({ ...pkg, owner: sources.find(({ folder }) => folder === pkg.folder) ?? owner });
  }
  return selected;
}

/** A package that declares only its own folder declares nothing. */
function resolveDeclaredFolders({ folder }: SourcePackage, paths: string[]): string[] {
  const folders = paths.map((path) => resolve(folder, path));
  return folders.every((declared) => declared === folder) ? [] : folders;
}

/** The package itself, or the one folder below it that the build made a package of the same name. */
async function findBuiltPackage(
  { folder, packageJson }: SourcePackage,
  written: string[],
  source: string,
): Promise<SourcePackage[]> {
  const itself = await readPublicPackages([folder]);
  if (itself.some(hasEntryPoints)) return itself;
  // A build may write any kind of file under that name, such as a template.
  const below = await Promise.all(
    written.filter((path) => isInside(folder, path)).map((path) => readPublicPackages([path]).catch(() => [])),
  );
  const namesakes = below.flat().filter((pkg) => pkg.packageJson.name === packageJson.name);
  const loadable = namesakes.filter(hasEntryPoints);
  const candidates = loadable.length > 0 || !packageJson.private ? loadable : namesakes;
  if (candidates.length <= 1) return candidates.length > 0 ? candidates : itself;
  const folders = candidates.map((pkg) => relative(source, pkg.folder)).sort();
  const message = `the build wrote ${packageJson.name} to several folders: ${folders.join(', ')}`;
  throw failed('build-failed', message, SET_PACKAGES_HINT);
}

function hasPackageJson(folder: string): boolean {
  return existsSync(join(folder, 'package.json'));
}

async function readPublicPackages(folders: string[]): Promise<SourcePackage[]> {
  const read = await Promise.all(
    folders.map(async (folder) => ({ folder, packageJson: (await readPackageJson(folder)) ?? {} })),
  );
  return read.filter(({ packageJson }) => packageJson.name && !packageJson.private);
}

function listEntryPoints({ packageJson }: SourcePackage): string[] {
  // pnpm and Yarn publish these fields of `publishConfig` in place of the package's own.
  const published = { ...packageJson, ...asObject(packageJson.publishConfig) };
  const code = listTargets([published.main, published.bin, getExportedSubpaths(published)?.['.']]).filter(Boolean);
  const others = listTargets([published.exports, published.types]).filter((path) => !/^$|\*|package\.json$/.test(path));
  return code.length > 0 ? code : others;
}

/** Whether the files are there that a user's `import` or `npx` would load. */
export function hasEntryPoints(pkg: SourcePackage): boolean {
  const paths = listEntryPoints(pkg);
  return (paths.length > 0 ? paths : ['index.js']).every((path) =>
    ['', '.js', '.json', '.node'].some((ending) => existsSync(join(pkg.folder, path + ending))),
  );
}
