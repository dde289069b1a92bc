import { relative } from 'node:path';
import { oneLine, quoteShellWord } from '../../core/text.js';
import type { SourcePackage } from '../../project/package-json.js';
import type { PackageManager } from '../../project/package-managers/manager.js';
import type { NpmProject } from '../../project/workspaces.js';
import {
  findCalls,
  formatRun,
  formatRunAll,
  getScript,
  hasRealScript,
  listCommands,
  listWithHooks,
  splitShell,
  splitWords,
} from './scripts.js';

/** Commands whose result depends on a service and not on the commit, or which send the results away. */
const USES_SERVICE =
  /^((npm|pnpm|yarn|bun)(@\S+)?( .*)? (audit|outdated)|(\S*\/)?(aud|audit-ci|better-npm-audit|nsp|snyk|coveralls|codecov|codeclimate-test-reporter|codacy-coverage)(\.js|@\S+)?)( |$)/;
const WATCH_FLAG = /\s--watch(All|-all)?(=true)?(?=\s|$)|(?<=\b(mocha|ava|vitest|tap)\b.*)\s-w(?=\s|$)/g;
const WATCH_COMMAND = /(?<=\bvitest\s+)(watch|dev)\b/;
const TOOLS_ON_PATH = 'export PATH="$PWD/node_modules/.bin:$PATH"';

/** The commands that run a project's tests once and unattended, or none if it has no tests. */
export function proposeTests(project: NpmProject, manager: PackageManager): { tests: string[]; warnings: string[] } {
  const { root, members } = project;
  const warnings: string[] = [];
  const owners = hasRealScript(root, 'test') ? [root] : members.filter((member) => hasRealScript(member, 'test'));
  if (owners.every((owner) => runsUnattended(project, owner, 'test')))
    return { tests: formatRunAll(project, manager, 'test'), warnings };

  const tests = owners.flatMap((owner) => {
    if (runsUnattended(project, owner, 'test')) return [formatRun(project, manager, owner, 'test')];
    const leaveOut = (command: string): void =>
      void warnings.push(`The tests leave out \`${oneLine(command)}\`, which depends on an outside service.`);
    const lines = inlineScript(project, manager, owner, 'test', leaveOut);
    if (owner === root || lines.length === 0) return lines;
    const folder = relative(root.folder, owner.folder).replaceAll('\\', '/');
    return ['(', `  cd ${quoteShellWord(folder)}`, ...lines.map((line) => `  ${line}`), ')'];
  });
  const needsPath = tests.some((line) => line.trim() === TOOLS_ON_PATH);
  return { tests: needsPath && owners[0] !== root ? [TOOLS_ON_PATH, ...tests] : tests, warnings };
}

function usesService(command: string): boolean {
  const words = splitWords(command);
  // `yarn codecov` and `node node_modules/coveralls/bin/coveralls.js` start the program that they name.
  const isLauncher = /^(yarn|pnpm|node)$/.test(words[0] ?? '');
  return [words, ...(isLauncher ? [words.slice(1)] : [])].some((line) => USES_SERVICE.test(line.join(' ')));
}

function removeWatchFlags(command: string): string {
  return command.replace(WATCH_FLAG, '').replace(WATCH_COMMAND, 'run');
}

function needsChange(command: string): boolean {
  return usesService(command) || removeWatchFlags(command) !== command;
}

function runsUnattended(project: NpmProject, owner: SourcePackage, name: string): boolean {
  return !listCommands(project, owner, name).some(({ text }) => needsChange(text));
}

/** A script as lines of shell for its own folder, less what watches for edits or uses a service. */
function inlineScript(
  project: NpmProject,
  manager: PackageManager,
  owner: SourcePackage,
  name: string,
  leaveOut: (command: string) => void,
): string[] {
  const seen = new Set<string>();
  const expandScript = (script: string): string[] => {
    if (runsUnattended(project, owner, script)) return [`${manager.name} run ${quoteShellWord(script)}`];
    if (seen.has(script)) return [];
    seen.add(script);
    return listWithHooks(owner, script).flatMap((one) =>
      one === script ? splitShell(getScript(owner, one) ?? '', /&&|[;\n]/).flatMap(expandCommand) : expandScript(one),
    );
  };
  const expandCommand = (command: string): string[] => {
    const calls = findCalls(project, owner, command);
    const isOwn = calls.every(([callee]) => callee === owner);
    if (isOwn && calls.some(([, called]) => !runsUnattended(project, owner, called)))
      return calls.flatMap(([, called]) => expandScript(called));
    const stages = splitShell(command, /(?<!\|)\|(?!\|)/);
    const end = stages.findIndex(usesService);
    if (end >= 0) leaveOut(stages.slice(end).join(' | '));
    const kept = removeWatchFlags(stages.slice(0, end >= 0 ? end : undefined).join(' | '));
    if (!kept || calls.length > 0) return kept ? [kept] : [];
    return manager.hidesPrograms ? [`${manager.name} exec ${quoteShellWord(kept)}`] : [TOOLS_ON_PATH, kept];
  };
  const lines = expandScript(name);
  return lines.filter((line, index) => line !== TOOLS_ON_PATH || lines.indexOf(line) === index);
}
