import { Command, type OutputConfiguration } from 'commander';
import { escapeForLog } from '../github/actions/commands.js';
import {
  importCommand,
  runCommand,
  scrapeCommand,
  stageCommand,
  stageCommands,
  validateCommand,
  watchCommand,
} from './build-commands.js';
import { refuseConflictingFlags } from './command.js';
import {
  compareCommand,
  diffCommand,
  logsCommand,
  manifestCommand,
  notesCommand,
  serveCommand,
  statusCommand,
} from './inspect-commands.js';
import {
  announceCommand,
  dispatchCommand,
  matrixCommand,
  pruneCommand,
  restoreCommand,
  saveCommand,
  workflowCommand,
} from './operate-commands.js';
import { approveCommand, promoteCommand, rejectCommand, rollbackCommand, verifyCommand } from './release-commands.js';
import { checkCommand, demoCommand, initCommand } from './start-commands.js';

const GROUPS: Record<string, Command[]> = {
  'Start:': [demoCommand, initCommand, checkCommand],
  'Make and test a build:': [
    runCommand,
    watchCommand,
    scrapeCommand,
    importCommand,
    ...stageCommands,
    stageCommand,
    validateCommand,
  ],
  'Release it:': [promoteCommand, approveCommand, rejectCommand, verifyCommand, rollbackCommand],
  'Look:': [statusCommand, logsCommand, diffCommand, compareCommand, notesCommand, manifestCommand, serveCommand],
  'Operate:': [
    pruneCommand,
    workflowCommand,
    matrixCommand,
    announceCommand,
    restoreCommand,
    saveCommand,
    dispatchCommand,
  ],
};

const FOOTER = `
Example:
  shiplane run && shiplane promote latest --to prerelease

Exit codes: 0 done, 1 failed, 2 bad usage or input, 3 a gate is shut,
4 unfinished (run it again).`;

/** A usage error quotes the arguments, which a workflow may have taken from somebody's text. */
const OUTPUT: OutputConfiguration = { outputError: (text, write) => write(escapeForLog(process.env, text)) };

export function createProgram(version: string): Command {
  const program = new Command('shiplane')
    .description('Builds npm packages once, tests them, and promotes the same files.')
    .version(version)
    .helpCommand(false)
    .enablePositionalOptions()
    .exitOverride()
    .configureOutput(OUTPUT)
    .addHelpText('after', FOOTER);
  for (const [group, commands] of Object.entries(GROUPS)) {
    for (const command of commands) {
      refuseConflictingFlags(command);
      program.addCommand(command.helpGroup(group).exitOverride().configureOutput(OUTPUT));
    }
  }
  return program;
}
