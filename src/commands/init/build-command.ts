import { existsSync, readFileSync } from 'node:fs';
import { join, posix } from 'node:path';
import { quoteShellWord } from '../../core/text.js';
import type { SourcePackage } from '../../project/package-json.js';
import { MANAGER_NAMES } from '../../project/package-managers/list.js';
import type { PackageManager } from '../../project/package-managers/manager.js';
import { type NpmProject, publicPackages } from '../../project/workspaces.js';
import { hasEntryPoints } from '../../toolchain/default-build/select-packages.js';
import { isNapiCommand } from '../../toolchain/napi.js';
import type { LeftOut } from './draft.js';
import { formatEditedRun, formatRun, formatRunAll } from './run-lines.js';
import { type CommandKind, classifyCommand, getScript, hasRealScript, listCommands } from './scripts.js';
import { toUnattendedTest } from './test-command.js';

/** The commands that a project's scripts give a new pipeline file. */
export interface CommandProposal {
  /** What builds the source. */
  build: string[];
  /** Whether the default build does the same, so that the edition needs no `build`. */
  isDefaultBuild: boolean;
  /** The edition's `packages`. Empty if the build can tell for itself. */
  packages: string[];
  /** What builds and tests the source. Empty if it has no tests. */
  tests: string[];
  leftOut: LeftOut[];
}

const DEFAULT_SCRIPTS = ['build', 'prepack', 'prepare'];
const OTHER_BUILD_SCRIPTS = ['compile', 'bundle', 'transpile', 'dist', 'build:prod', 'build:lib', 'build:all'];

/**
 * `build` and `test` are taken at their word, less any command that says that it deploys. Another script is proposed
 * only if each of its commands is known, or is one that those run anyway.
 */
export function proposeCommands(project: NpmProject, manager: PackageManager): CommandProposal {
  const usual = formatRunAll(project, manager, 'build', (owner, command) =>
    classifyCommand(owner, command) === 'deploy' ? undefined : command,
  );
  const unit = formatRunAll(project, manager, 'test', toUnattendedTest);
  const packages = publicPackages(project);
  const extras = [...new Set([project.root, ...packages])].map((owner) => proposeExtras(project, manager, owner));
  const own = extras.flatMap((extra) => extra.build ?? []);
  const builds = [...(extras[0]?.runsBuildScript ? [] : usual.lines), ...own];
  const byPacking = packages
    .filter((pkg) => builds.length === 0 && !hasEntryPoints(pkg) && !getScript(pkg, 'prepare'))
    .filter(
      (pkg) =>
        hasRealScript(pkg, 'prepack') &&
        !listCommands(pkg, 'prepack').some((command) => classifyCommand(pkg, command) === 'deploy'),
    )
    .map((pkg) => formatRun(project, manager, pkg, 'prepack'));
  const tests = [...extras.flatMap((extra) => extra.checks), ...unit.lines];
  const { folder, copy } = findPublishedFolder(project);
  return {
    build: copy ? [...builds, copy] : builds,
    isDefaultBuild: own.length === 0 && !copy && usual.leftOut.length === 0,
    packages: folder ? [folder] : [],
    tests: tests.length > 0 ? [...builds, ...byPacking, ...tests] : [],
    leftOut: [usual, ...extras, unit].flatMap((part) => part.leftOut),
  };
}

/** What a package's own release would run, and Shiplane by default would not. */
function proposeExtras(
  project: NpmProject,
  manager: PackageManager,
  owner: SourcePackage,
): { build?: string; runsBuildScript?: boolean; checks: string[]; leftOut: LeftOut[] } {
  const inBuild = DEFAULT_SCRIPTS.flatMap((name) => listCommands(owner, name));
  const inTests = listCommands(owner, 'test').filter((command) => toUnattendedTest(owner, command) === command);
  const kindOf = (command: string): CommandKind | 'repeat' => {
    const kind = classifyCommand(owner, command);
    // The tests run on another copy of the source, so what they build is not packed.
    const isRepeat = inBuild.includes(command) || (kind !== 'build' && inTests.includes(command));
    return isRepeat && kind !== 'deploy' ? 'repeat' : kind;
  };
  const checks: string[] = [];
  const leftOut: LeftOut[] = [];
  for (const name of listOtherScripts(project, manager, owner)) {
    const commands = listCommands(owner, name);
    const run = formatRun(project, manager, owner, name);
    const doubtful = commands.find((command) => ['unknown', 'deploy'].includes(kindOf(command)));
    if (doubtful) {
      const reason = `It runs \`${doubtful}\`, which may publish or deploy. If it only builds, put it in editions.default.build, after any build script.`;
      leftOut.push({ command: run, reason });
    } else if (commands.some((command) => kindOf(command) === 'build')) {
      const runsBuildScript = listCommands(owner, 'build').every((command) => commands.includes(command));
      return { build: run, runsBuildScript: runsBuildScript && hasRealScript(owner, 'build'), checks, leftOut };
    } else {
      const keepChecks = (_owner: SourcePackage, command: string): string | undefined =>
        kindOf(command) === 'check' ? command : undefined;
      checks.push(...formatEditedRun(project, manager, owner, name, keepChecks));
    }
  }
  return { checks, leftOut };
}

function listOtherScripts(project: NpmProject, manager: PackageManager, owner: SourcePackage): string[] {
  const isBuilt = DEFAULT_SCRIPTS.some((name) => getScript(owner, name)) || getScript(project.root, 'build');
  return [
    'prepublishOnly',
    ...(manager.installRunsPrepublish ? [] : ['prepublish']),
    ...(!isBuilt && !hasEntryPoints(owner) ? OTHER_BUILD_SCRIPTS : []),
  ].filter((name) => hasRealScript(owner, name) && !isNapiCommand(getScript(owner, name), 'pre-?publish'));
}

const FOLDER = String.raw`["']?(?<folder>(?:\./)?\w[\w./-]*)["']?`;
const PUBLISH = `(?:${MANAGER_NAMES.join('|')})(?: npm)? publish`;
const PUBLISHES_FOLDER = [
  new RegExp(String.raw`\bcd ${FOLDER} *(?:&&|;) *${PUBLISH}\b`),
  new RegExp(String.raw`\b${PUBLISH} +${FOLDER}`),
  new RegExp(String.raw`\bnp [^&;|]*--contents[= ]${FOLDER}`),
];
/** yarn-release adds the root's package.json and README to the folder. */
const PUBLISHES_WITH_ROOT_FILES = new RegExp(String.raw`\brelease [^&;|]*--src[= ]${FOLDER}`);

/** The folder that a single package's own release script publishes, and the command that completes it. */
function findPublishedFolder({ root, members }: NpmProject): { folder?: string; copy?: string } {
  if (members.length > 0) return {};
  const scripts = Object.values(root.packageJson.scripts ?? {}).join('\n');
  const findFolder = (patterns: RegExp[]): string | undefined =>
    patterns
      .flatMap((pattern) => pattern.exec(scripts)?.groups?.folder ?? [])
      .map((path) => posix.normalize(path).replace(/\/$/, ''))
      // A folder with a package.json of its own in the source is another package, not this one's build.
      .find((path) => !/^\.\.|\.(tgz|gz)$/.test(path) && !isOtherPackage(root, path));
  const completed = findFolder([PUBLISHES_WITH_ROOT_FILES]);
  if (!completed) return { folder: findFolder(PUBLISHES_FOLDER) };
  const files = ['package.json', 'README.md'].filter((file) => existsSync(join(root.folder, file)));
  return { folder: completed, copy: `cp ${files.join(' ')} ${quoteShellWord(completed)}/` };
}

function isOtherPackage({ folder, packageJson }: SourcePackage, path: string): boolean {
  const file = join(folder, path, 'package.json');
  return existsSync(file) && !readFileSync(file, 'utf8').includes(JSON.stringify(packageJson.name ?? ''));
}
