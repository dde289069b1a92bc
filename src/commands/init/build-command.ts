import { existsSync, readFileSync } from 'node:fs';
import { join, posix } from 'node:path';
import { oneLine, quoteShellWord } from '../../core/text.js';
import type { SourcePackage } from '../../project/package-json.js';
import type { PackageManager } from '../../project/package-managers/manager.js';
import { type NpmProject, publicPackages } from '../../project/workspaces.js';
import { hasEntryPoints } from '../../toolchain/default-build/select-packages.js';
import { isNapiCommand } from '../../toolchain/napi.js';
import {
  formatRun,
  formatRunAll,
  getScript,
  hasRealScript,
  listCommands,
  readProgramFiles,
  type ScriptCommand,
} from './scripts.js';

/** What an edition needs beyond the default build. */
export interface BuildProposal {
  /** The edition's `build`. Empty if the default serves. */
  build: string[];
  /** The edition's `packages`. Empty if the build can tell for itself. */
  packages: string[];
  /** What builds the source for its tests. */
  beforeTests: string[];
  warnings: string[];
}

const DEFAULT_SCRIPTS = ['build', 'prepack', 'prepare'];
const OTHER_BUILD_SCRIPTS = ['compile', 'bundle', 'transpile', 'dist', 'build:prod', 'build:lib', 'build:all'];

/** It errs on the wide side: a false match only loses a proposal, but a miss would let a build publish. */
const RELEASE_COMMAND = new RegExp(
  [
    /(?<![\w:./-])(un)?publish(?![\w:-])|\.publish\(|libnpmpublish|clean-publish/,
    /\bgit\b[^\n;&|]{0,60}\b(push|tag|commit)(?![\w.-])/,
    /\b(npm|pnpm|yarn|bun|lerna|changeset)\b[^\n;&|]{0,60}[\s'"](version|dist-tag|deprecate)(?![\w:-])/,
    /\b(semantic-release|release-it|standard-version|commit-and-tag-version|changelogen|bumpp?|gh-pages)\b/,
    /\b(gh\W+release|docker\W+push|aws\W+s3|sentry-cli|curl|scp|rsync|ssh)\b/,
  ]
    .map(({ source }) => source)
    .join('|'),
);
const RELEASE_PROGRAMS = /^(np|release|deploy|auto|napi)$/;
const BUILD_PROGRAMS =
  /^(tsc|tsgo|tsup|tsdown|tshy|tsdx|rollup|rolldown|webpack|esbuild|babel|swc|vite|unbuild|microbundle|bunchee|bundt|pkgroll|parcel|browserify|ncc|coffee|sass|postcss|terser|uglifyjs|make|gulp|grunt|cp|cpy|ncp|copyfiles)$/;
const HARMLESS_PROGRAMS =
  /^(rm|rimraf|del|del-cli|premove|mkdir|mkdirp|mv|chmod|touch|echo|printf|cat|sed|true|test|eslint|prettier|biome|publint|attw|jest|vitest|mocha|safe-publish-latest|(not-)?in-publish)$/;
const BUILD_NAME = /^(build|compile|bundle|transpile|dist|generate)\b/;
const CHECK_NAME = /^(clean|lint|test|check|type-?check|types|format)\b/;
const STARTS_SCRIPT = /\b(npm|pnpm|yarn)\W+(run|--prefix|--cwd|-C)\b|['"`](pnpm|yarn)\s/;
const WRITES_FILES = /\b(writeFile|copyFile|cpSync|outputFile|createWriteStream|esbuild|rollup|tsc|cp\s)|>\s*[\w.]+\//;

/** Reads the project's scripts for a build that its release tool would run and the default build would not. */
export function proposeBuild(project: NpmProject, manager: PackageManager): BuildProposal {
  const usual = formatRunAll(project, manager, 'build');
  const packages = publicPackages(project);
  const warnings: string[] = [];
  const extra = [...new Set([project.root, ...packages])].flatMap((owner) => {
    const name = listCandidates(project, manager, owner).find((script) => {
      const scriptKind = classifyScript(project, owner, script);
      const label = `The ${script} script of ${oneLine(owner.packageJson.name ?? 'the root')}`;
      if (scriptKind === 'releases')
        warnings.push(`${label} is left out, since it may publish, push or tag. Put any build in it in \`build\`.`);
      if (scriptKind === 'unclear')
        warnings.push(`${label} is left out. If it only builds, run it in \`editions.default.build\`.`);
      return scriptKind === 'builds';
    });
    return name ? [{ owner, name }] : [];
  });

  const rebuildsRoot = extra.some(
    ({ owner, name }) =>
      owner === project.root && listCommands(project, owner, name).some(({ scripts }) => scripts.includes('build')),
  );
  const own = extra.map(({ owner, name }) => formatRun(project, manager, owner, name));
  const builds = [...(rebuildsRoot ? [] : usual), ...own];
  const { folder, copy } = findPublishedFolder(project);
  const byPacking = packages
    .filter((owner) => builds.length === 0 && !hasEntryPoints(owner) && !getScript(owner, 'prepare'))
    .filter((owner) => hasRealScript(owner, 'prepack'))
    .map((owner) => formatRun(project, manager, owner, 'prepack'));
  return {
    build: own.length > 0 || copy ? [...builds, ...(copy ? [copy] : [])] : [],
    packages: folder ? [folder] : [],
    beforeTests: [...builds, ...byPacking],
    warnings,
  };
}

function listCandidates(project: NpmProject, manager: PackageManager, owner: SourcePackage): string[] {
  const isBuilt = DEFAULT_SCRIPTS.some((name) => getScript(owner, name)) || getScript(project.root, 'build');
  return [
    'prepublishOnly',
    ...(manager.installRunsPrepublish ? [] : ['prepublish']),
    ...(!isBuilt && !hasEntryPoints(owner) ? OTHER_BUILD_SCRIPTS : []),
  ].filter((name) => hasRealScript(owner, name) && !isNapiCommand(getScript(owner, name), 'pre-?publish'));
}

/** Whether a script, or anything that it starts, may publish, push or tag. */
export function mayRelease(project: NpmProject, owner: SourcePackage, name: string): boolean {
  return listCommands(project, owner, name).some(
    (command) =>
      RELEASE_PROGRAMS.test(command.program) ||
      [command.text, ...readProgramFiles(command)].some((text) => RELEASE_COMMAND.test(text)),
  );
}

/** What a script does that the default build does not. It `builds` only if each of its commands is understood. */
function classifyScript(
  project: NpmProject,
  owner: SourcePackage,
  name: string,
): 'builds' | 'releases' | 'unclear' | 'nothing' {
  if (mayRelease(project, owner, name)) return 'releases';
  const commands = listCommands(project, owner, name).map((command) => ({
    ...command,
    files: readProgramFiles(command),
  }));
  const done = new Set(DEFAULT_SCRIPTS.flatMap((one) => listCommands(project, owner, one)).map(({ text }) => text));
  const added = commands.filter(({ text, isCall }) => !isCall && !done.has(text));
  if (!added.every((command) => isRecognized(command, command.files))) return 'unclear';
  return added.some((command) => isBuilding(command, command.files)) ? 'builds' : 'nothing';
}

function isRecognized({ text, program, scripts }: ScriptCommand, files: string[]): boolean {
  // The scripts of another folder, and those that a program starts, have not been read.
  const runsUnread = [text, ...files].some((one) => STARTS_SCRIPT.test(one));
  if (program === 'cd' || runsUnread) return false;
  return (
    BUILD_PROGRAMS.test(program) ||
    HARMLESS_PROGRAMS.test(program) ||
    files.length > 0 ||
    /^node\s+(-e|--eval)\s/.test(text) ||
    scripts.some((name) => BUILD_NAME.test(name) || CHECK_NAME.test(name))
  );
}

function isBuilding({ text, program, scripts }: ScriptCommand, files: string[]): boolean {
  if (/--noEmit\b/i.test(text) || scripts.some((name) => CHECK_NAME.test(name))) return false;
  return (
    BUILD_PROGRAMS.test(program) ||
    />\s*(?!\/dev\/)[\w./]/.test(text) ||
    scripts.some((name) => BUILD_NAME.test(name)) ||
    (files.length > 0 && /build|compile|bundle/.test(text)) ||
    [text, ...files].some((one) => WRITES_FILES.test(one))
  );
}

const FOLDER = String.raw`["']?(?<folder>(?:\./)?\w[\w./-]*)["']?`;
const PUBLISHES_FOLDER = [
  new RegExp(String.raw`\bcd ${FOLDER} *(?:&&|;) *(?:npm|pnpm|yarn(?: npm)?) publish\b`),
  new RegExp(String.raw`\b(?:npm|pnpm|yarn) publish +${FOLDER}`),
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
