import { Command } from 'commander';
import { announceCommand } from './announce.js';
import { approveCommand } from './approve.js';
import { buildCommand } from './build.js';
import { checkCommand } from './check.js';
import { demoCommand } from './demo.js';
import { diffCommand } from './diff.js';
import { functionalCommand } from './functional.js';
import { importCommand } from './import.js';
import { initCommand } from './init.js';
import { logsCommand } from './logs.js';
import { manifestCommand } from './manifest.js';
import { matrixCommand } from './matrix.js';
import { promoteCommand } from './promote.js';
import { pruneCommand } from './prune.js';
import { rejectCommand } from './reject.js';
import { rollbackCommand } from './rollback.js';
import { runCommand } from './run.js';
import { scrapeCommand } from './scrape.js';
import { serveCommand } from './serve.js';
import { statusCommand } from './status.js';
import { testCommand } from './test.js';
import { testServerCommand } from './test-server.js';
import { validateCommand } from './validate.js';
import { verifyCommand } from './verify.js';
import { watchCommand } from './watch.js';
import { workflowCommand } from './workflow.js';

const GROUPS: Record<string, Command[]> = {
  'Start:': [demoCommand, initCommand, checkCommand],
  'Make and test a build:': [
    runCommand,
    watchCommand,
    scrapeCommand,
    importCommand,
    buildCommand,
    testCommand,
    testServerCommand,
    functionalCommand,
    validateCommand,
  ],
  'Release it:': [promoteCommand, approveCommand, rejectCommand, verifyCommand, rollbackCommand],
  'Look:': [statusCommand, logsCommand, diffCommand, manifestCommand, serveCommand],
  'Operate:': [pruneCommand, workflowCommand, matrixCommand, announceCommand],
};

const FOOTER = `
Example:
  shiplane run && shiplane promote latest --to prerelease

Exit codes: 0 done, 1 failed, 2 bad usage or input, 3 a gate is shut,
4 unfinished (run it again).`;

export function createProgram(version: string): Command {
  const program = new Command('shiplane')
    .description('Builds npm packages once, tests them, and promotes the same files.')
    .version(version)
    .helpCommand(false)
    .enablePositionalOptions()
    .exitOverride()
    .addHelpText('after', FOOTER);
  for (const [group, commands] of Object.entries(GROUPS)) {
    for (const command of commands) program.addCommand(command.helpGroup(group).exitOverride());
  }
  return program;
}
