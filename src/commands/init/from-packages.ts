import { existsSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { basename, join } from 'node:path';
import semver from 'semver';
import { amendError, badInput, EXIT, ignoreMissing, ShiplaneError } from '../../core/errors.js';
import type { Invocation } from '../../core/invocation.js';
import { decodeText, oneLine, plural } from '../../core/text.js';
import { asObject } from '../../packages/json-text.js';
import { isPlaceholderVersion } from '../../packages/placeholder.js';
import type { SourcePackage } from '../../project/package-json.js';
import { detectPackageManager } from '../../project/package-managers/detect.js';
import type { ProjectManager } from '../../project/package-managers/manager.js';
import { type NpmProject, packagesOf, publicPackages, readNpmProject } from '../../project/workspaces.js';
import { ignoreGitFailure, runGit } from '../../source/git/git.js';
import { proposeCommands } from './build-command.js';
import { type ConfigDraft, requireValidVersion, toProductName } from './draft.js';
import { proposeNapiTargets } from './napi-targets.js';
import { listDownloadWarnings, proposePrebuildTargets } from './prebuild-targets.js';
import { proposeVersions } from './release-tool.js';
import { hasRealScript } from './scripts.js';

const ALL_PRIVATE = 'No package here is public, so the build must write a folder with a public package.json.';

/** The pipeline of the package or the workspace in a folder, read as the default build will read it. */
export async function draftFromPackages(invocation: Invocation, folder: string): Promise<ConfigDraft> {
  const project = await readNpmProject(folder).catch(rethrowAsBadInput);
  if (!project) {
    const hint = 'Run init in the folder of a package or a workspace, or name a manifest with --manifest.';
    throw badInput('nothing-to-build', `${folder} has no package.json and no repo manifest`, hint);
  }
  const manager = detectPackageManager(project);
  const scripts = proposeCommands(project, manager);
  const declared = publicPackages(project);
  // A private package may be built into a folder with a public package.json. Only the build can tell.
  const isBuilt = (pkg: SourcePackage): boolean =>
    !scripts.isDefaultBuild || hasRealScript(pkg, 'build') || hasRealScript(project.root, 'build');
  const packages =
    declared.length > 0 ? declared : packagesOf(project).filter((pkg) => pkg.packageJson.name && isBuilt(pkg));
  if (packages.length === 0) {
    const hint = 'Give a package.json a "name", and take "private": true out of it.';
    throw badInput('nothing-to-build', `${folder} has no package that can be published`, hint);
  }
  const { prefix, tags, lastTagged, hasBinaries, warnings, commands } = await inspectRepository(invocation, folder);
  const versions = listVersions(packages);
  const proposal = await proposeVersions(project, packages, { tags, differ: versions.length > 1 }).catch(
    rethrowAsBadInput,
  );
  const targets =
    (await proposeNapiTargets(project, manager).catch(rethrowAsBadInput)) ??
    (hasBinaries ? undefined : proposePrebuildTargets(project, manager));
  // An edition's `build` replaces the default one, so it must then run that too, or at least something.
  const build = targets?.collect ? [...scripts.build, targets.collect] : scripts.build;
  const hasOwnBuild = !scripts.isDefaultBuild || targets?.collect;
  const leftOut = [...scripts.leftOut, ...(targets?.leftOut ?? [])];
  const { name } = project.root.packageJson;
  const isWorkspace = project.members.length > 0;
  const workspace = `${manager.article ?? 'a'} ${manager.name} workspace`;
  const found = isWorkspace
    ? `${workspace} with ${plural(packages.length, 'package')} to publish`
    : `the package ${oneLine(name ?? '')}`;
  return {
    kind: isWorkspace ? 'workspace' : 'package',
    found: targets ? `${found}, which ${targets.tool} builds for ${plural(targets.platforms.length, 'target')}` : found,
    product: toProductName(name && name !== 'root' ? name : basename(folder)),
    declared: findDeclaredVersion(project, versions),
    versions: proposal?.versions,
    tool: proposal?.tool,
    lastTagged,
    cwd: prefix || undefined,
    build: hasOwnBuild ? (build.length > 0 ? build : ['true']) : [],
    packages: scripts.packages,
    targets,
    runtime: await proposeRuntime(project, manager),
    tests: scripts.tests,
    leftOut,
    warnings: [
      ...(declared.length > 0 ? [] : [ALL_PRIVATE]),
      ...leftOut.map(({ command, reason }) => oneLine(`\`${command}\` is left out. ${reason}`)),
      ...[targets, proposal].flatMap((part) => part?.warnings ?? []),
      ...listDownloadWarnings(project),
      ...warnings,
    ],
    commands,
  };
}

/** What fails a build is only bad input here. */
function rethrowAsBadInput(error: unknown): never {
  throw error instanceof ShiplaneError
    ? amendError(error, { exitCode: EXIT.badInput, hint: 'Correct it, and run init again.' })
    : error;
}

function listVersions(packages: SourcePackage[]): string[] {
  const versions = packages.flatMap(({ packageJson: { name, version } }) =>
    version && !isPlaceholderVersion(version) ? requireValidVersion(version, `the package ${name}`) : [],
  );
  return [...new Set(versions)];
}

/** A build takes the root's version, which in a workspace is often missing or stale. */
function findDeclaredVersion({ root }: NpmProject, versions: string[]): ConfigDraft['declared'] {
  const { version = '' } = root.packageJson;
  if (semver.valid(version) && !isPlaceholderVersion(version) && versions.every((other) => other === version))
    return { from: 'package.json' };
  return versions[0] ? { version: versions[0] } : undefined;
}

/** How a folder stands with git, from whose last commit every build is made. */
interface RepositoryInfo {
  /** The folder's path in it; empty at its top. */
  prefix: string;
  /** This branch's tags, newest first. */
  tags: string[];
  /** The highest stable version that a tag such as `v1.2.0` gives to a commit of this branch. */
  lastTagged?: string;
  /** Whether prebuilt addons are committed, and so need no compiling. */
  hasBinaries?: boolean;
  warnings: string[];
  /** What must be run before there is anything to build. */
  commands: string[];
}

async function inspectRepository(invocation: Invocation, folder: string): Promise<RepositoryInfo> {
  const git = (...args: string[]): Promise<string | undefined> =>
    runGit(invocation, ['--no-optional-locks', '-C', folder, ...args], { settings: 'user' }).catch(ignoreGitFailure);
  const [prefix, committed, changes, ignored, listed, binaries] = await Promise.all([
    git('rev-parse', '--show-prefix'),
    git('ls-tree', '--name-only', 'HEAD'),
    git('status', '--porcelain', '--', '.'),
    git('check-ignore', 'node_modules'),
    git('tag', '--merged', 'HEAD', '--no-column', '--sort=-creatordate'),
    git('ls-files', '--', ':(glob)**/prebuilds/**/*.node'),
  ]);
  const path = prefix?.replace(/\/$/, '') ?? '';
  const tags = listed?.split('\n') ?? [];
  if (committed) {
    const count = changes ? changes.split('\n').length : 0;
    const warning = `Builds take the last commit, without your ${plural(count, 'uncommitted change')}.`;
    const released = tags.flatMap((tag) => semver.valid(tag) ?? []);
    const lastTagged = semver.maxSatisfying(released, '*') ?? undefined;
    return {
      prefix: path,
      tags,
      lastTagged,
      hasBinaries: Boolean(binaries),
      warnings: count > 0 ? [warning] : [],
      commands: [],
    };
  }
  const isIgnored = prefix === undefined ? existsSync(join(folder, '.gitignore')) : ignored !== undefined;
  const commands = [
    ...(prefix === undefined ? ['git init'] : []),
    ...(existsSync(join(folder, 'node_modules')) && !isIgnored ? ['echo node_modules >> .gitignore'] : []),
    'git add -A && git commit -m "First commit"',
  ];
  const lack = prefix === undefined ? 'this folder is not a git repository' : 'nothing here is committed yet';
  return { prefix: path, tags, warnings: [`Builds are made from commits, and ${lack}.`], commands };
}

/** The runtime for the tests, such as `node@22`, if the project is developed on a newer Node than `current`. */
async function proposeRuntime(
  { root }: NpmProject,
  manager: ProjectManager,
  current = process.versions.node,
): Promise<string | undefined> {
  const pinned = ['.nvmrc', '.node-version'].map(async (name) => {
    const bytes = await readFile(join(root.folder, name)).catch(ignoreMissing);
    return bytes && decodeText(bytes, name, 'latin1').trim();
  });
  const development = [asObject(root.packageJson.devEngines).runtime].flat().map(asObject);
  const ranges = [
    ...(await Promise.all(pinned)),
    asObject(root.packageJson.engines).node,
    asObject(root.packageJson.volta).node,
    development.find(({ name }) => name === 'node')?.version,
    manager.getOldestNode?.(manager.range),
  ];
  const majors = ranges.map((range) =>
    typeof range === 'string' && semver.validRange(range) ? (semver.minVersion(range)?.major ?? 0) : 0,
  );
  const needed = Math.max(...majors);
  return needed > semver.major(current) ? `node@${needed}` : undefined;
}
