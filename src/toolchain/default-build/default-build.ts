import { join, relative } from 'node:path';
import { failed, hasCode } from '../../core/errors.js';
import type { Env } from '../../core/invocation.js';
import { type Dependency, isLocalSpecifier, listBundledNames, listDependencies } from '../../packages/package-json.js';
import { prependToPath } from '../../process/programs.js';
import type { SourcePackage, Workspace } from '../../project/package-json.js';
import { MANAGER_NAMES } from '../../project/package-managers/list.js';
import { isListedForRelease, type NpmProject, packagesOf, splitByInstall } from '../../project/workspaces.js';
import { isNapiCommand, readNapiConfig } from '../napi.js';
import { installPart, runInstall } from './install.js';
import { assembleNapiPackages, canSkipBuild } from './napi-packages.js';
import { PACK_SCRIPTS, packPackages } from './pack.js';
import { ProjectTools } from './project-tools.js';
import {
  detectPackages,
  readPackageJsonTimes,
  type SelectedPackage,
  selectConfiguredPackages,
} from './select-packages.js';
import { acceptsSibling, findRegistryRanges, listWorkspaceSiblings, refusePrivateDependencies } from './siblings.js';
import { hideVersionsFromGit, writeVersions } from './write-version.js';

const INSTALL_SCRIPTS = ['preinstall', 'install', 'postinstall', 'prepublish', 'prepare'];
const BUILD_SCRIPTS = [...INSTALL_SCRIPTS, 'build', 'prepack', 'postpack'];
const CHECK_SCRIPTS = ['lint', 'test', 'typecheck', 'type-check'];
const RUNS_SCRIPT = new RegExp(String.raw`^(?:${MANAGER_NAMES.join('|')})(?: run| run-script)? (\S+)$`);

export interface BuildRequest {
  /** Where `build` runs, and `packages` counts from. */
  cwd: string;
  /** Gets a folder for each tarball. */
  out: string;
  /** What the packages get, apart from those in `versions`. */
  version: string;
  /** The packages' own versions, by name. If this is set, the source's other packages keep the version that they have. */
  versions?: Record<string, string>;
  /** The edition's keys of these names. */
  build?: string;
  packages?: string[];
  concurrency?: number;
  /** `$SHIPLANE_TARGETS`, if the edition has any. */
  targets?: string;
  /** The names of the packages that the edition's targets have packed already. */
  prebuilt?: string[];
}

/** What the recipe knows of a package, and its tarball does not show. */
export interface PackedPackage {
  name: string;
  /** The version in the source, before the build's was written. */
  declaredVersion?: string;
  /** The dependencies on siblings that the install took from the registry. Absent if that is not known. */
  registryRanges?: { field: string; key: string }[];
}

/** What Shiplane does for an edition that has no `run`. */
export class DefaultBuild extends ProjectTools {
  readonly #registryRanges = new Map<SourcePackage, Dependency[]>();
  readonly #packed: PackedPackage[] = [];

  /** Installs every project's dependencies, and gives the environment in which `cwd`'s package manager is on PATH. */
  async install(cwd: string): Promise<Env> {
    for (const project of this.projects) {
      for (const part of splitByInstall(project)) {
        const hasDependencies = part.members.length > 0 || listDependencies(part.root.packageJson).length > 0;
        if (hasDependencies || hasScript(part, INSTALL_SCRIPTS)) await installPart(this, part, project);
      }
    }
    return (await this.setUpManager(cwd)).stepEnv;
  }

  /** The first half of `build`, for a target: installs, and writes the version. */
  async prepare(request: BuildRequest): Promise<void> {
    for (const project of this.projects) {
      await this.#installForBuild(project, true);
      await this.#writeVersions(project, request);
    }
  }

  /** Installs, writes the version, builds, and packs what the projects publish. */
  async build(request: BuildRequest): Promise<PackedPackage[]> {
    const { cwd, build, packages } = request;
    const { source } = this.session;
    const before = await readPackageJsonTimes(cwd);
    const runPackScripts = (owner: SourcePackage): Promise<void> => this.runScripts(owner, PACK_SCRIPTS);
    const detectAndPack = async (project: NpmProject): Promise<void> =>
      this.#packAll(await detectPackages(project, { source, before, runPackScripts }), request);
    const runsCode =
      build !== undefined ||
      this.projects.some((project) => hasScript(project, BUILD_SCRIPTS)) ||
      this.projects.flatMap(packagesOf).some(({ packageJson }) => listBundledNames(packageJson).length > 0);

    for (const project of this.projects) {
      await this.#installForBuild(project, runsCode);
      await this.#writeVersions(project, request);
      if (build !== undefined) continue;
      await this.#runBuildScripts(project, request);
      // A later project may need what this one builds while it is packed.
      if (!packages) await detectAndPack(project);
    }
    if (build !== undefined) {
      const env = prependToPath((await this.setUpManager(cwd)).env, join(cwd, 'node_modules', '.bin'));
      await this.run(build, cwd, env, 'the `build` command');
      if (!packages) for (const project of this.projects) await detectAndPack(project);
    }
    if (packages) await this.#packAll(await selectConfiguredPackages(cwd, packages, this.projects), request);
    return this.#packed;
  }

  /** The root's goes first, and alone. */
  async #runBuildScripts(project: NpmProject, { targets, concurrency }: BuildRequest): Promise<void> {
    const all = packagesToBuild(project).filter(
      (pkg) => pkg.packageJson.scripts?.build && !(targets && canSkipBuild(pkg)),
    );
    if (all.includes(project.root)) await this.runScripts(project.root, ['build']);
    const members = all.filter((pkg) => pkg !== project.root);
    await this.runJobs(
      members.map((owner) => ({ owner, work: () => this.runScripts(owner, ['build']) })),
      concurrency,
    );
  }

  async #installForBuild(project: NpmProject, runsCode: boolean): Promise<void> {
    for (const part of splitByInstall(project)) {
      const { manager } = await this.setUpManager(part.root.folder);
      const mayUseRegistry = packagesOf(part).some((own) =>
        listWorkspaceSiblings(own, project).some((pair) => !acceptsSibling(...pair)),
      );
      // Most packers resolve `workspace:` from what is installed.
      const isNeeded = runsCode || !manager.packsWithoutInstall;
      try {
        if (isNeeded || mayUseRegistry) await installPart(this, part, project);
      } catch (error) {
        if (isNeeded || !hasCode(error, 'recipe-failed')) throw error;
        this.session.log.note('The install failed, and packing does not need it.');
        continue;
      }
      for (const own of packagesOf(part))
        this.#registryRanges.set(own, findRegistryRanges(own, project, this.session.source));
    }
  }

  /** A member that will not be packed keeps its version, since its siblings need that one from the registry. */
  async #writeVersions(project: NpmProject, { cwd, version, versions, packages = [] }: BuildRequest): Promise<void> {
    const { minimatch } = await import('minimatch');
    const globs = packages.filter((glob) => !glob.startsWith('!')).map((glob) => glob.replace(/^\.\//, ''));
    const named = project.members.filter(({ folder }) =>
      globs.some((glob) => minimatch(relative(cwd, folder), glob, { partial: true })),
    );
    const mayBePacked = (pkg: SourcePackage): boolean =>
      isListedForRelease(project, pkg) && (!pkg.packageJson.private || Boolean(pkg.packageJson.scripts?.build));
    const shared = [...(named.length > 0 ? named : project.members.filter(mayBePacked)), project.root];
    const raised = new Map(
      versions
        ? packagesOf(project).flatMap((pkg) => {
            const own = getOwnVersion(versions, pkg);
            // A private root often has the name of a member.
            const isNamesake =
              pkg === project.root &&
              project.members.some((member) => member.packageJson.name === pkg.packageJson.name);
            return own && !isNamesake ? [[pkg, own] as const] : [];
          })
        : shared.map((pkg) => [pkg, version] as const),
    );
    const changedRange = await writeVersions(project, raised, this.#registryRanges);
    const { manager } = await this.setUpManager(project.root.folder);
    const command = changedRange && project.standalone.length === 0 && manager.updateLockfileCommand;
    if (command) await runInstall(this, command, project.root.folder);
    if ([...raised].some(([{ packageJson }, written]) => packageJson.version !== written))
      await hideVersionsFromGit(project.root.folder, this.session);
  }

  async #addPlatformPackages(
    selected: SelectedPackage[],
    { targets, prebuilt = [] }: BuildRequest,
  ): Promise<SelectedPackage[]> {
    if (!targets) return selected;
    const added: SelectedPackage[] = [];
    for (const pkg of selected) {
      const config = await readNapiConfig(pkg.owner, this.#findRoot(pkg.owner));
      const assembly = { targets, prebuilt, selected, scratch: this.session.folder };
      if (config) added.push(...(await assembleNapiPackages(pkg, config, assembly)));
    }
    return [...added, ...selected];
  }

  async #packAll(found: SelectedPackage[], request: BuildRequest): Promise<void> {
    const selected = await this.#addPlatformPackages(found, request);
    const sources = this.projects.flatMap(packagesOf);
    const publicNames = new Set([
      ...this.#packed.map(({ name }) => name),
      ...[...selected, ...sources].flatMap(({ packageJson }) => (packageJson.private ? [] : packageJson.name)),
    ]);
    const privatePackages = sources.filter(({ packageJson }) => !publicNames.has(packageJson.name));
    for (const pkg of selected) {
      const root = this.#findRoot(pkg.owner);
      // A workspace's root may share its name with a package on the registry.
      const linksRoot = listDependencies(pkg.packageJson).some(
        ({ name, specifier }) => name === root.packageJson.name && isLocalSpecifier(specifier),
      );
      const privateNames = privatePackages
        .filter((other) => other !== root || linksRoot)
        .flatMap(({ packageJson }) => packageJson.name ?? []);
      refusePrivateDependencies(pkg, privateNames, this.#registryRanges.get(pkg.owner) ?? []);
    }
    // Some release tools also run the root's prepublishOnly.
    const roots = new Set(selected.map(({ owner }) => this.#findRoot(owner)));
    for (const { owner } of selected) roots.delete(owner);
    for (const root of roots) this.#warnOfPrepublishOnly({ ...root, owner: root }, request);
    const toPack = selected.filter(({ packageJson }) => !request.prebuilt?.includes(packageJson.name ?? ''));
    for (const pkg of toPack) {
      this.#warnOfPrepublishOnly(pkg, request);
      this.#packed.push({
        name: pkg.packageJson.name ?? '',
        declaredVersion: pkg.owner.packageJson.version,
        registryRanges: this.#registryRanges.get(pkg.owner)?.map(({ field, key }) => ({ field, key })),
      });
    }
    await packPackages(
      this,
      toPack.map((pkg) => ({ ...pkg, version: findVersionToPack(pkg, request) })),
      request,
    );
  }

  #findRoot(owner: SourcePackage): SourcePackage {
    return this.projects.find((project) => packagesOf(project).includes(owner))?.root ?? owner;
  }

  /** It is never run, because some projects publish from it. */
  #warnOfPrepublishOnly({ packageJson, owner }: SelectedPackage, { build, targets }: BuildRequest): void {
    const script = String(
      packageJson.scripts?.prepublishOnly ?? owner.packageJson.scripts?.prepublishOnly ?? '',
    ).trim();
    const hasRun =
      build === undefined
        ? repeatsBuild(script, owner)
        : build.includes(script) || build.split('\n').some((line) => runsPrepublishOnly(line, owner));
    if (!script || hasRun || (targets && isNapiCommand(script, 'pre-?publish'))) return;
    this.session.warn(
      `${packageJson.name ?? 'The workspace'} has a prepublishOnly script, which is not run. If the package needs it, put it in the edition's \`build\`.`,
    );
  }
}

function getOwnVersion(
  versions: Record<string, string>,
  { packageJson: { name = '' } }: SourcePackage,
): string | undefined {
  return Object.hasOwn(versions, name) ? versions[name] : undefined;
}

function findVersionToPack(pkg: SelectedPackage, { version, versions }: BuildRequest): string {
  const own = versions && getOwnVersion(versions, pkg);
  const { name, private: isPrivate } = pkg.owner.packageJson;
  if (!versions || own || !isPrivate || name !== pkg.packageJson.name) return own ?? version;
  const message = `${name} is private in the source, so no version was chosen for the package that its build wrote`;
  throw failed('build-failed', message, 'Name that folder in `publishConfig.directory` of its package.json.');
}

/** The root's script is taken to build the whole workspace, and by some conventions the members outside it too. */
export function packagesToBuild({ root, members, standalone, conventions }: NpmProject): SourcePackage[] {
  if (!root.packageJson.scripts?.build) return members;
  return conventions.rootBuildsStandalone ? [root] : [root, ...standalone];
}

/** Whether a script runs the package's `build` script, and otherwise only those that clean or check it. */
export function repeatsBuild(script: string, { packageJson: { scripts = {} } }: SourcePackage): boolean {
  const runs = (command: string, name: string): boolean =>
    command === scripts[name] || RUNS_SCRIPT.exec(command)?.[1] === name;
  const commands = script === scripts.build ? [script] : script.split('&&').map((command) => command.trim());
  const build = commands.findLastIndex((command) => runs(command, 'build'));
  // After the build, `clean` may take files out of the package.
  const listAllowed = (index: number): string[] => ['build', ...CHECK_SCRIPTS, ...(index < build ? ['clean'] : [])];
  return build >= 0 && commands.every((command, index) => listAllowed(index).some((name) => runs(command, name)));
}

/** A line that picks one member of a workspace, by its name or its folder, does not run the others' scripts. */
function runsPrepublishOnly(line: string, { folder, packageJson }: SourcePackage): boolean {
  const [, , member] = /(?:--filter|workspace|\bcd)[ =](['"]?)([^'"*]+?)\1(?: |$)/.exec(line) ?? [];
  const isOwn = !member || member === packageJson.name || folder.endsWith(join('/', member, '.'));
  return isOwn && /\bprepublishOnly\b/.test(line);
}

function hasScript(project: Workspace, names: string[]): boolean {
  return packagesOf(project).some(({ packageJson }) => names.some((name) => packageJson.scripts?.[name]));
}
