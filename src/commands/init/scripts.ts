import { readFileSync, statSync } from 'node:fs';
import { dirname, relative, resolve } from 'node:path';
import { quoteShellWord } from '../../core/text.js';
import type { SourcePackage } from '../../project/package-json.js';
import type { PackageManager } from '../../project/package-managers/manager.js';
import { type NpmProject, packagesOf } from '../../project/workspaces.js';
import { packagesToBuild } from '../../toolchain/default-build/default-build.js';

/** One simple command of a package.json script. */
export interface ScriptCommand {
  text: string;
  /** What it starts, after any variables and any wrapper such as `npx`. */
  program: string;
  /** The script that holds it, and the scripts through which that one is called. */
  scripts: string[];
  folder: string;
  /** Whether it only runs other scripts, whose commands are listed too. */
  isCall: boolean;
}

const QUOTED = String.raw`"(?:[^"\\]|\\.)*"|'[^']*'|\$\([^)]*\)`;
const WRAPPERS = /^(\w+=.*|-.*|cross-env|env|npx|bunx|shx|exec)$/;
const MANAGERS = /^(npm|pnpm|yarn|bun)$/;
const RUNNERS = /^(run-[sp]|npm-run-all2?|concurrently|lerna|turbo|nx|wsrun)$/;
const IN_MEMBERS = /^(lerna|turbo|nx|wsrun|workspaces?|-r|-w|-ws|-F|--(recursive|workspaces?|filter)(=.*)?)$/;
const TASK_FILES: Record<string, string[]> = {
  make: ['Makefile', 'makefile', 'GNUmakefile'],
  gulp: ['gulpfile', 'Gulpfile', 'gulpfile.babel', 'gulpfile.js/index'],
  grunt: ['Gruntfile', 'gruntfile'],
};
const EXTENSIONS = ['', '.js', '.mjs', '.cjs', '.ts', '.mts', '/index.js', '/index.ts'];
const MAX_FILES = 50;
const MAX_FILE_BYTES = 1_000_000;

export function getScript({ packageJson }: SourcePackage, name: string): string | undefined {
  const script = packageJson.scripts?.[name];
  return typeof script === 'string' ? script : undefined;
}

/** `npm init` writes a test script that only prints and fails. One that only prints and passes does nothing either. */
export function hasRealScript(owner: SourcePackage, name: string): boolean {
  const isIdle = (text: string): boolean =>
    /^(echo|exit|true|false|:)(\s[^>]*)?$/.test(text.replace(new RegExp(QUOTED, 'g'), '""'));
  return !splitShell(getScript(owner, name) ?? '').every(isIdle);
}

/** A script with its `pre` and `post` scripts, in the order in which they run. */
export function listWithHooks(owner: SourcePackage, name: string): string[] {
  return getScript(owner, name) ? [`pre${name}`, name, `post${name}`].filter((one) => getScript(owner, one)) : [];
}

/** Cuts shell text at each `separator` that is not in quotes. */
export function splitShell(text: string, separator = /&&|\|\||[;|\n]|(?<!>)&/): string[] {
  return text
    .replace(new RegExp(`(${QUOTED})|${separator.source}`, 'g'), (_match, quoted?: string) => quoted ?? '\0')
    .split('\0')
    .map((part) => part.trim())
    .filter(Boolean);
}

/** A command's words from its program on, without their quotes. */
export function splitWords(command: string): string[] {
  const words = splitShell(command, /\s+|[()]/).map((word) => word.replace(/["']|^(\.\/)?node_modules\/\.bin\//g, ''));
  return words.slice(words.findIndex((word) => !WRAPPERS.test(word)));
}

/** The scripts that a command runs. Any word that names one counts, so it may list too many but hardly too few. */
export function findCalls(project: NpmProject, owner: SourcePackage, command: string): [SourcePackage, string][] {
  const words = splitWords(command).flatMap((word) => word.split(' '));
  const [program = '', ...args] = words;
  if (!MANAGERS.test(program) && !RUNNERS.test(program) && !(program === 'node' && args[0] === '--run')) return [];
  const owners = words.some((word) => IN_MEMBERS.test(word)) ? packagesOf(project) : [owner];
  const patterns = args.map((word) => toNamePattern(word.replace(/^(npm|pnpm|yarn|bun):/, '')));
  return owners.flatMap((one) =>
    Object.keys(one.packageJson.scripts ?? {})
      .filter((name) => patterns.some((pattern) => pattern.test(name)))
      .map((name): [SourcePackage, string] => [one, name]),
  );
}

/** npm-run-all takes `build:*`, and pnpm takes `/^build:.+/`. */
function toNamePattern(word: string): RegExp {
  const literal = new RegExp(`^${word.replace(/[^\w*]/g, '\\$&').replace(/\*+/g, '.*')}$`);
  try {
    return /^\/.+\/$/.test(word) ? new RegExp(word.slice(1, -1)) : literal;
  } catch {
    return literal;
  }
}

/** Every command that running a script may run: its own, its hooks', and those of the scripts that they call. */
export function listCommands(project: NpmProject, owner: SourcePackage, name: string): ScriptCommand[] {
  const seen = new Set<string>();
  const visit = (one: SourcePackage, called: string, callers: string[]): ScriptCommand[] =>
    listWithHooks(one, called).flatMap((script) => {
      const key = `${one.folder}\0${script}`;
      if (seen.has(key)) return [];
      seen.add(key);
      const scripts = [called, ...callers];
      return splitShell(getScript(one, script) ?? '').flatMap((text) => {
        const calls = findCalls(project, one, text);
        const [first = '', ...rest] = splitWords(text);
        // `yarn tsc` runs an installed program.
        const program = MANAGERS.test(first) && calls.length === 0 ? (splitWords(rest.join(' '))[0] ?? first) : first;
        const command = { text, program, scripts, folder: one.folder, isCall: calls.length > 0 };
        return [command, ...calls.flatMap(([callee, next]) => visit(callee, next, scripts))];
      });
    });
  return visit(owner, name, []);
}

/** The text of the project's own programs that a command starts, and of the files that they name in turn. */
export function readProgramFiles({ text, program, folder }: ScriptCommand): string[] {
  const isInterpreter = /^(node|tsx|ts-node|jiti|esno|zx|bun|python3?|ruby|perl|(ba|z)?sh)$/.test(program);
  const named = isInterpreter
    ? splitWords(text).slice(1)
    : (TASK_FILES[program] ?? (/\//.test(program) ? [program] : []));
  const waiting = named.map((name) => resolve(folder, name));
  const texts = new Map<string, string>();
  for (const path of waiting) {
    const file = [...EXTENSIONS.map((extension) => path + extension), path.replace(/js$/, 'ts')].find(isSmallFile);
    if (!file || texts.has(file) || texts.size >= MAX_FILES) continue;
    const source = readFileSync(file, 'utf8');
    texts.set(file, source);
    for (const [, imported = ''] of source.matchAll(/(?:from|import|require)\W{1,3}?(\.\.?\/[\w./-]+)/g))
      waiting.push(resolve(dirname(file), imported));
    for (const [, started = ''] of source.matchAll(/(?:\b(?:node|tsx|bash|sh)\W+?|^\s*(?=\.\/))([\w./-]+\.\w+)/gm))
      waiting.push(resolve(folder, started));
  }
  return [...texts.values()];
}

function isSmallFile(path: string): boolean {
  try {
    const stats = statSync(path);
    return stats.isFile() && stats.size <= MAX_FILE_BYTES;
  } catch {
    return false;
  }
}

/** The command that runs one package's script from the project's root. */
export function formatRun(project: NpmProject, manager: PackageManager, owner: SourcePackage, name: string): string {
  const script = quoteShellWord(name);
  if (owner === project.root) return `${manager.name} run ${script}`;
  if (project.standalone.includes(owner)) {
    const folder = relative(project.root.folder, owner.folder).replaceAll('\\', '/');
    return `(cd ${quoteShellWord(folder)} && ${manager.name} run ${script})`;
  }
  return manager.formatMemberRun(quoteShellWord(owner.packageJson.name ?? ''), script);
}

/** The commands that run a script throughout a project. As in the default build, the root's stands for all. */
export function formatRunAll(project: NpmProject, manager: PackageManager, name: 'build' | 'test'): string[] {
  const { root, members, standalone } = project;
  if (hasRealScript(root, name)) {
    const owners = name === 'build' ? packagesToBuild(project).filter((one) => hasRealScript(one, name)) : [root];
    return owners.map((owner) => formatRun(project, manager, owner, name));
  }
  const real = members.filter((member) => hasRealScript(member, name));
  // One command for all also takes in the packages that are added later, but it would run a placeholder too.
  const canRunAll =
    real.length > 0 &&
    standalone.length === 0 &&
    real.length === members.filter((member) => getScript(member, name) !== undefined).length;
  const forAll = canRunAll && manager.formatWorkspaceRun?.(name, real.length === members.length);
  return forAll ? [forAll] : real.map((member) => formatRun(project, manager, member, name));
}
