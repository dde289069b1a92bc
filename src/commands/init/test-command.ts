import type { SourcePackage } from '../../project/package-json.js';
import { MANAGER_NAMES } from '../../project/package-managers/list.js';
import { classifyCommand, getProgram, splitWords } from './scripts.js';

/** Programs whose result depends on a service and not on the commit, or which send the results away. */
const SERVICE_CLIENT =
  /(^|\/)(aud|audit-ci|better-npm-audit|nsp|snyk|coveralls|codecov|codeclimate-test-reporter|codacy-coverage)(\.js|@.+)?$/;
const ASKS_REGISTRY = new RegExp(`^(${MANAGER_NAMES.join('|')})(@.*| .*)? (audit|outdated)( |$)`);
const WATCH_FLAG = /\s--watch(All|-all)?(=true)?(?=\s|$)|(?<=\b(mocha|ava|vitest|tap)\b.*)\s-w(?=\s|$)/g;
const WATCH_COMMAND = /(?<=\bvitest\s+)(watch|dev)\b/;

/** A command of a test script as it runs once and unattended, or `undefined` if it needs or changes the outside world. */
export function toUnattendedTest(owner: SourcePackage, command: string): string | undefined {
  const words = splitWords(command);
  const program = words[0] === 'node' ? (words[1] ?? '') : getProgram(owner, command);
  const usesService = SERVICE_CLIENT.test(program) || ASKS_REGISTRY.test(words.join(' '));
  if (usesService || classifyCommand(owner, command) === 'deploy') return undefined;
  return command.replace(WATCH_FLAG, '').replace(WATCH_COMMAND, 'run');
}
