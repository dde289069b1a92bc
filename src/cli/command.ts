import { Command, InvalidArgumentError } from 'commander';
import { type ShiplaneError, toShiplaneError } from '../core/errors.js';
import type { CommandOutput, Session } from './session.js';

/** A command with the flags that all have. `usage` is its name and arguments: `promote <build>`. */
export function createCommand(usage: string, summary: string, examples: string[]): Command {
  const [name, ...args] = usage.split(' ');
  const command = new Command(name).description(summary);
  for (const argument of args)
    command.argument(argument, /^.build.$/.test(argument) ? describeBuildArgument(argument) : '');
  return command
    .option('--json', 'print one JSON document, and progress on stderr')
    .option('--verbose', "show commands' output as it comes")
    .addHelpText('after', [`\nExample${examples.length > 1 ? 's' : ''}:`, ...examples].join('\n  '));
}

/** A command that works on one line of the pipeline file. */
export function createPipelineCommand(usage: string, summary: string, examples: string[]): Command {
  return createFileCommand(usage, summary, examples).option(
    '--branch <name>',
    "work on this branch's line, whatever is checked out",
  );
}

/** A command that needs the pipeline file, and does the same on every line. */
export function createFileCommand(usage: string, summary: string, examples: string[]): Command {
  return createCommand(usage, summary, examples).option('-c, --config <file>', 'the pipeline file');
}

function describeBuildArgument(argument: string): string {
  return `129, b0129, 2.1.0-129, a published version or latest${argument.startsWith('[') ? ' (the default)' : ''}`;
}

/**
 * A command's action: it gets the session, then its arguments and options. Command files are loaded for `--help`, so
 * they import what does the work inside the action, and types alone at the top.
 */
export function withSession<Args extends unknown[]>(
  work: (session: Session, ...args: Args) => Promise<CommandOutput>,
): (this: Command, ...args: Args) => Promise<void> {
  return async function (...args) {
    const { runSession } = await import('./session.js');
    process.exitCode = await runSession(this.opts(), (session) => work(session, ...args));
  };
}

/** Formats the result of `work`. If it fails with a result that has `key`, that is shown above the error. */
export async function toOutput<Result extends object>(
  work: Promise<Result>,
  key: keyof Result,
  format: (result: Result, error?: ShiplaneError) => string | undefined,
): Promise<CommandOutput> {
  return work.then(
    (result) => ({ json: result, text: format(result) }),
    (thrown: unknown) => {
      const error = toShiplaneError(thrown);
      if (!error.result || !(key in error.result)) throw thrown;
      return { json: error.result, text: format(error.result as Result, error), error };
    },
  );
}

/** Parses a flag that takes a whole number. */
export function wholeNumberParser(min: number, max = Number.MAX_SAFE_INTEGER): (value: string) => number {
  return (value) => {
    if (/^\d+$/.test(value) && Number(value) >= min && Number(value) <= max) return Number(value);
    throw new InvalidArgumentError(
      `It must be a whole number from ${min}${max < Number.MAX_SAFE_INTEGER ? ` to ${max}` : ' up'}.`,
    );
  };
}

/** Parses a flag that may be given several times. */
export function collectRepeated(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}

/** Refuses a flag that takes one value and is given two different ones. Commander would keep the last, and say nothing. */
export function refuseConflictingFlags(command: Command): void {
  for (const option of command.options) {
    let first: unknown;
    // Commander's own listener has parsed the value by now. A flag that may be repeated gives a list.
    command.on(`option:${option.name()}`, () => {
      const value: unknown = command.getOptionValue(option.attributeName());
      first ??= value;
      if (Array.isArray(value) || value === first) return;
      // The values are left out: one may be a password.
      command.error(`error: option '${option.flags}' takes one value, and was given different ones. Give it once.`);
    });
  }
}

/** Adds the flags of a command that runs several steps. `retries: false` leaves out `--retries`. */
export function addSchedulingFlags(command: Command, { retries = true } = {}): Command {
  command
    .option('--concurrency <n>', 'steps to run at once (default: one per core)', wholeNumberParser(1, 1024))
    .option('--fail-fast', 'start no more steps after the first failure');
  return retries
    ? command.option('--retries <n>', 'times to try a failed test step again', wholeNumberParser(0, 10))
    : command;
}
