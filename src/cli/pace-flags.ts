import type { Command } from 'commander';
import type { StageOptions } from '../stages/stage.js';
import { wholeNumber } from './command.js';

export type PaceFlags = Pick<StageOptions, 'concurrency' | 'failFast' | 'retries'>;

/** Adds the flags of a command that runs several steps. Only tests are tried again. */
export function withPaceFlags(command: Command, { retries = true } = {}): Command {
  command
    .option('--concurrency <n>', 'steps to run at once (default: one per core)', wholeNumber(1, 1024))
    .option('--fail-fast', 'start no more steps after the first failure');
  return retries
    ? command.option('--retries <n>', 'times to try a failed test step again', wholeNumber(0, 10))
    : command;
}

export function paceOf({ concurrency, failFast, retries }: PaceFlags): PaceFlags {
  return { concurrency, failFast, retries };
}
