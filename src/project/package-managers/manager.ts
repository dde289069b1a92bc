import type { Env, Invocation } from '../../core/invocation.js';
import type { JsonEdit, JsonObject } from '../../packages/json-text.js';
import type { SourcePackage } from '../package-json.js';
import type { Alteration } from './alterations.js';

/** All that Shiplane knows of a package manager. Each entry of `PACKAGE_MANAGERS` is one. */
export interface PackageManager {
  /** The program that users type, and its name in `packageManager`. Yarn 1 and Yarn 2+ share theirs. */
  name: string;
  /** As in "an npm workspace". Default: "a". */
  article?: 'an';

  // Its files
  lockfiles: string[];
  /** The files that may hold a login. Steps do not get the variables that these name for one. */
  settingsFiles: string[];
  /** A YAML file whose `packages` lists the members. A workspace with this file needs no package.json at its root. */
  workspaceFile?: string;
  /** A YAML file whose `catalog` and `catalogs` give the ranges that `catalog:` stands for. */
  catalogFile?: string;

  // Detecting it
  /** Whether a project that names no manager, and has no lockfile, is this one's. */
  isImplied?(project: ProjectClues): boolean;
  /** The versions that suit a project which uses `name`. `undefined` leaves it to the next manager of that name. */
  chooseVersion(project: ProjectClues, pins: VersionPins): ManagerVersion | undefined;

  // Getting its program
  /** The npm package that holds it, with the program's path there. Or the runtime that it is part of. */
  program: { package: string; file: string; laterFile?: string } | { runtime: string };
  /** Whether the one on PATH is used, whatever its version, unless the project pins another. */
  comesWithNode?: boolean;
  /** A copy of the program that is committed in the project. It is used in place of any other. */
  findCommittedProgram?(folder: string): Promise<string | undefined>;
  /** Variables that it needs in the project at `folder`. Those that the step sets win. */
  readDefaultEnv?(folder: string, step: Pick<Invocation, 'env' | 'signal'>): Promise<Env>;
  /** The oldest major version of Node on which the versions in `range` start, if tests must allow for that. */
  getOldestNode?(range: string): string | undefined;

  // Installing
  /** `frozen` holds the install to the lockfile. It must install devDependencies, whatever NODE_ENV says. */
  installCommand(options: { frozen: boolean; pinned: boolean }): string[];
  /** What it needs to install a workspace that has a member for another system or processor. */
  ignorePlatformFlags?: string[];
  /** The protocol of a dependency on a folder. */
  linkProtocol: 'file' | 'link';
  /** Runs `install`, with whatever must happen before and after it. */
  wrapInstall?(folder: string, install: () => Promise<void>): Promise<void>;
  /**
   * Set if it runs the members' `prepare` scripts side by side. Shiplane then runs them itself, in dependency order, and
   * runs `relinkCommand` after one that may have built a `bin`.
   */
  unorderedPrepare?: { relinkCommand: string[] };
  /** Whether an install runs the project's `prepublish` script. */
  installRunsPrepublish?: boolean;
  /** Each matches the line with which it gives up on a registry, and none of its warnings that it will retry. */
  registryDownPatterns: RegExp[];
  /** The patches and overrides that it applies when it installs the project at `root`. */
  readAlterations?(root: SourcePackage): Alteration[] | Promise<Alteration[]>;
  /** If it `packsWithoutInstall`: each package.json that an install would bring, by its path in the project. */
  readLockedPackages?(folder: string): Promise<JsonObject>;

  // Writing versions
  /** The edits that bring its JSON lockfiles up to date with a package's new version and ranges, by the file's name. */
  listLockfileEdits?(change: PackageChange): Record<string, JsonEdit[]>;
  /** Brings the lockfile up to date with the members' new ranges on each other, where edits cannot. */
  updateLockfileCommand?: string[];

  // Running scripts. `NAME run SCRIPT` runs one in the current folder.
  /** The shell command that runs a member's script from the root. Both arguments are quoted already. */
  formatMemberRun(member: string, script: string): string;
  /** One shell command that runs the script of every member, if it has one that is safe. A build must go in order. */
  formatWorkspaceRun?(script: 'build' | 'test', allHaveIt: boolean): string | undefined;
  /** What must stand between a script's name and its arguments. */
  argumentSeparator?: string;
  /** Whether there may be no node_modules/.bin, so that a dependency's program must be started as `NAME PROGRAM`. */
  hidesPrograms?: boolean;
  /** Prints `true` if the project has turned scripts off. */
  ignoreScriptsQuery?: string[];

  // Packing
  /** Its own packer, which resolves `workspace:` and `catalog:`. Default: npm's. */
  packer?: Packer;
  /** Whether packages that run no scripts can be packed with no install. */
  packsWithoutInstall?: boolean;
  /** Whether the ignore files at a workspace's root also apply when it publishes a member. */
  obeysRootIgnores?: boolean;
}

export interface Packer {
  /** Packs the package of the current folder into the folder `out`. */
  command(out: string): string[];
  /** The flags that turn the package's scripts off or on. Absent if it always runs them. */
  ignoreScriptsFlags?(ignore: boolean): string[];
  /** Whether it runs a package's scripts, and then packs its `publishConfig.directory` instead. */
  followsPublishDirectory?: boolean;
  /** Whether it resolves `catalog:` in a folder that is not a member of the workspace. */
  resolvesCatalogsAnywhere?: boolean;
}

/** What shows which manager a project uses. Files are named from its root. */
export interface ProjectClues {
  has(file: string): boolean;
  /** Empty if the file is missing. */
  read(file: string): string;
  /** Whether it has members, and a dependency with `workspace:` or `catalog:`. */
  usesWorkspaceProtocol: boolean;
}

/** The versions of a manager that package.json asks for. */
export interface VersionPins {
  /** From `packageManager`, or else from `devEngines`. */
  pin?: string;
  /** From `devEngines` alone. */
  required?: string;
}

export interface ManagerVersion {
  range: string;
  /** Whether package.json asks for those versions. Default: whether there is a `pin`. */
  pinned?: boolean;
  /** Default: whether one of `lockfiles` exists. */
  hasLockfile?: boolean;
}

/** A package manager, as one project uses it. */
export type ProjectManager = PackageManager & Required<ManagerVersion>;

/** What was written into one package.json. */
export interface PackageChange {
  /** The package's folder, from the root. Empty for the root itself. */
  path: string;
  version?: string;
  ranges: JsonEdit[];
}

// Parts of `registryDownPatterns`.
export const NETWORK_CODES = String.raw`ECONN\w+|ENOTFOUND|EAI_AGAIN|E\w*TIME\w*OUT|E\w+UNREACH|ERR_SOCKET_TIMEOUT`;
export const RETRYABLE_STATUSES = String.raw`408|429|5\d\d`;
