import { existsSync, realpathSync } from 'node:fs';
import { join } from 'node:path';
import { ShiplaneError } from '../../../core/errors.js';
import type { AlteredDependency } from '../../../packages/checks/rule.js';
import { listDependencies } from '../../../packages/package-json.js';
import type { Package } from '../../../packages/read.js';
import { readPackageJson, type SourcePackage, type Workspace } from '../../../project/package-json.js';
import { detectPackageManager } from '../../../project/package-managers/detect.js';
import { LOCKFILES } from '../../../project/package-managers/list.js';
import { matchPackages, packagesOf, readNpmProjects, splitByInstall } from '../../../project/workspaces.js';
import { listAncestors } from '../../../toolchain/consumer.js';
import { listAltered } from './match.js';
import { readPatchPackage } from './patch-package.js';
import { listNeeds, RuntimeTree } from './runtime-tree.js';

type Packed = Pick<Package, 'name' | 'packageJson'>;

/** The source after its build. */
interface BuiltSource {
  source: string;
  /** The paths of its projects. */
  projects: string[];
  cwd: string;
}

/** For each package that has any, the dependencies that it needs at run time and the source patches or overrides. */
export async function findAlteredDependencies(
  built: BuiltSource,
  packages: Packed[],
  note: (message: string) => void,
): Promise<Map<string, AlteredDependency[]>> {
  const found = new Map<string, AlteredDependency[]>();
  const withNeeds = packages.filter(({ packageJson }) => listDependencies({ ...packageJson, devDependencies: {} })[0]);
  if (withNeeds.length === 0) return found;
  try {
    const source = realpathSync(built.source);
    const workspaces = await readWorkspaces({ ...built, source }, withNeeds);
    const siblings = new Set([...packages, ...workspaces.flatMap(({ members }) => members)].map(nameOf));
    const owners = new Map(
      withNeeds.map((pkg) => [pkg, findOwner(workspaces.flatMap(packagesOf), pkg.name, built.cwd)]),
    );
    for (const workspace of workspaces) {
      const own = [...owners].flatMap(([pkg, owner]) =>
        owner && packagesOf(workspace).includes(owner) ? { pkg, owner } : [],
      );
      for (const [name, altered] of own.length > 0 ? await findInWorkspace(source, workspace, own) : []) {
        const others = altered.filter((dependency) => !siblings.has(dependency.name));
        if (others.length > 0) found.set(name, others);
      }
    }
  } catch (error) {
    // An edition's own command may build a source whose settings Shiplane cannot read.
    if (!(error instanceof ShiplaneError)) throw error;
    note(`Patches and overrides were not looked for: ${error.message}`);
  }
  return found;
}

function nameOf({ packageJson }: Packed | SourcePackage): string | undefined {
  return packageJson.name;
}

/** Each is installed in one go. An edition's own command may have packed any folder, so a missing name is searched for. */
async function readWorkspaces({ source, projects, cwd }: BuiltSource, packages: Packed[]): Promise<Workspace[]> {
  const read = async (folders: string[]): Promise<Workspace[]> =>
    (await readNpmProjects(folders.flatMap((folder) => listAncestors(source, folder)))).flatMap(splitByInstall);
  const folders = [cwd, ...projects.map((path) => join(source, path))];
  const usual = await read(folders);
  const known = new Set(usual.flatMap(packagesOf).map(nameOf));
  const missing = packages.map(nameOf).filter((name) => !known.has(name));
  if (missing.length === 0) return usual;
  for (const folder of await matchPackages(source, ['**'])) {
    const packageJson = await readPackageJson(folder).catch(() => undefined);
    // A package.json that the build wrote, as in dist/, has had no install of its own.
    const isInstalled = ['node_modules', ...LOCKFILES].some((name) => existsSync(join(folder, name)));
    if (isInstalled && missing.includes(packageJson?.name)) folders.push(folder);
  }
  return read(folders);
}

/** The package whose install served a packed one. If the build gave that its name, it is the one at `cwd`. */
function findOwner(all: SourcePackage[], name: string, cwd: string): SourcePackage | undefined {
  return all.find((pkg) => nameOf(pkg) === name) ?? all.find(({ folder }) => folder === cwd);
}

async function findInWorkspace(
  source: string,
  workspace: Workspace,
  own: { pkg: Packed; owner: SourcePackage }[],
): Promise<[string, AlteredDependency[]][]> {
  const { root } = workspace;
  const manager = detectPackageManager(workspace);
  const shared = [...((await manager.readAlterations?.(root)) ?? []), ...(await readPatchPackage(root))];
  let tree: RuntimeTree | undefined;
  const found: [string, AlteredDependency[]][] = [];
  for (const { pkg, owner } of own) {
    const alterations = [...shared, ...(owner === root ? [] : await readPatchPackage(owner))];
    if (alterations.length === 0) continue;
    tree ??= new RuntimeTree(source, {
      root: root.folder,
      packages: (await manager.readLockedPackages?.(root.folder)) ?? {},
    });
    const node = await tree.read(pkg.name, pkg.packageJson, owner.folder);
    const needs = listNeeds([node]);
    const altered = alterations.flatMap((alteration) =>
      listAltered(node, needs, alteration).map(({ name }) => ({ name, how: alteration.how, where: alteration.where })),
    );
    found.push([pkg.name, [...new Map(altered.map((each) => [`${each.name} ${each.how}`, each])).values()]]);
  }
  return found;
}
