import type { SourcePackage } from '../../project/package-json.js';
import { MANAGER_NAMES } from '../../project/package-managers/list.js';

// Splits package.json scripts into commands, and knows a few programs. It opens no file that a command names, so a
// project's own program is always unknown, whatever it or its script is called.

const QUOTED = String.raw`"(?:[^"\\]|\\.)*"|'[^']*'|\$\([^)]*\)`;
const WRAPPER = /^(\w+=.*|cross-env|env|npx|bunx|shx|exec|-y|--yes|--no-install)$/;

const PROGRAMS = {
  build:
    /^(tsc|tsgo|tsup|tsdown|tshy|tsdx|rollup|rolldown|webpack|esbuild|babel|swc|vite|unbuild|microbundle|bunchee|bundt|pkgroll|parcel|browserify|ncc|coffee|sass|postcss|terser|uglifyjs|cp|cpy|ncp|copyfiles|mv|chmod|touch|sed)$/,
  check: /^(eslint|oxlint|xo|standard|prettier|biome|publint|attw|tsd|jest|vitest|mocha|ava|tap|tape|uvu)$/,
  chore: /^(rm|rimraf|del|del-cli|premove|mkdir|mkdirp|echo|printf|cat|safe-publish-latest|(not-)?in-publish)$/,
};
/** With these, even a known program starts another, or never ends. */
const STARTS_MORE = /[$<]\(|`|\s(--on-?success|--watch|-w)\b/i;
const SAYS_DEPLOY =
  /(^|[\s'"(`])((un)?publish|deploy|(git|docker) push|semantic-release|release-it|gh-pages)(:\S+)?([\s'")`]|$)/;

export function getScript({ packageJson }: SourcePackage, name: string): string | undefined {
  const script = packageJson.scripts?.[name];
  return typeof script === 'string' ? script : undefined;
}

/** `npm init` writes a test script that only prints and fails. One that only prints and passes does nothing either. */
export function hasRealScript(owner: SourcePackage, name: string): boolean {
  const unquoted = (getScript(owner, name) ?? '').replace(new RegExp(QUOTED, 'g'), '""');
  return !splitShell(unquoted).every((command) => /^(echo|exit|true|false|:)(\s[^>]*)?$/.test(command));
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
  return words.slice(words.findIndex((word) => !WRAPPER.test(word)));
}

/** The program that a command starts: `tsc` for both `npx tsc` and `yarn tsc`. */
export function getProgram(owner: SourcePackage, command: string): string {
  const [first = '', ...rest] = splitWords(command);
  const [second = ''] = splitWords(rest.join(' '));
  return MANAGER_NAMES.includes(first) && !getScript(owner, second) ? second : first;
}

/** A `chore` only cleans up or prints. An `unknown` command may do anything, and so may deploy too. */
export type CommandKind = 'build' | 'check' | 'chore' | 'deploy' | 'unknown';

export function classifyCommand(owner: SourcePackage, command: string): CommandKind {
  const program = STARTS_MORE.test(command) ? '' : getProgram(owner, command);
  if (PROGRAMS.check.test(program)) return 'check';
  if (PROGRAMS.chore.test(program)) return />\s*(?!\/dev\/)[\w./]/.test(command) ? 'build' : 'chore';
  if (!PROGRAMS.build.test(program)) return SAYS_DEPLOY.test(command) ? 'deploy' : 'unknown';
  if (SAYS_DEPLOY.test(command)) return 'unknown';
  return /--noEmit\b/i.test(command) ? 'check' : 'build';
}

/** The package's own scripts that a command runs, if that is all it does: `npm run lint`, or `run-s lint build:*`. */
export function listCalls(owner: SourcePackage, command: string): string[] {
  const [program = '', ...args] = splitWords(command).filter(
    (word) => !/^(-[ps]|--(silent|parallel|serial))$/.test(word),
  );
  // `yarn version` and `pnpm audit` are the manager's own commands, even if a script has that name.
  const isCall = MANAGER_NAMES.includes(program) && /^(run |run-script )?(?!version$|audit$)\S+$/.test(args.join(' '));
  const globs = isCall ? args.slice(-1) : /^(run-[sp]|npm-run-all2?)$/.test(program) ? args : [];
  const matches = globs.map((glob) => {
    const pattern = glob.replace(/[^\w*]/g, '\\$&').replace(/\*+/g, (stars) => (stars === '*' ? '[^:]*' : '.*'));
    return Object.keys(owner.packageJson.scripts ?? {}).filter((name) => new RegExp(`^${pattern}$`).test(name));
  });
  return SAYS_DEPLOY.test(command) || matches.some((names) => names.length === 0) ? [] : matches.flat();
}

export function listWithHooks(owner: SourcePackage, name: string): string[] {
  return getScript(owner, name) ? [`pre${name}`, name, `post${name}`].filter((hook) => getScript(owner, hook)) : [];
}

/** Every command that a script runs: its own, its hooks', and those of the scripts that they call. */
export function listCommands(owner: SourcePackage, name: string, seen = new Set<string>()): string[] {
  return listWithHooks(owner, name).flatMap((script) => {
    if (seen.has(script)) return [];
    seen.add(script);
    return splitShell(getScript(owner, script) ?? '').flatMap((command) => {
      const calls = listCalls(owner, command);
      return calls.length > 0 ? calls.flatMap((called) => listCommands(owner, called, seen)) : command;
    });
  });
}
