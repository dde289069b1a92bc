import { PassThrough, type Readable } from 'node:stream';
import { identifyProcess } from '../machine.js';
import type { LogFile } from '../report/log-file.js';
import { formatDuration } from '../text.js';
import { type Exit, launch, type Program } from './launch.js';
import { endLeftovers, MARKS, newMark } from './process-tree.js';
import { findBash } from './programs.js';
import { superviseTree } from './watchdog.js';

export interface Command extends Program {
  /** Takes its output and its errors, in the order in which they were written. */
  log: Pick<LogFile, 'capture'>;
}

export type { Exit };

export type CommandResult = Exit | { outcome: 'timed-out'; ms: number };

export interface RunningCommand {
  pid: number;
  /** Settles when the command itself ends. What it started, such as a daemon, lives on until `stop`. */
  exited: Promise<Exit>;
  /** Ends its whole process tree, and waits for the last of its output. Call it in every case, before the log closes. */
  stop(): Promise<void>;
}

/** Runs a command to its end or its timeout, and leaves none of its processes. An abort throws the signal's reason. */
export async function runCommand(command: Command & { timeout: number }, signal: AbortSignal): Promise<CommandResult> {
  signal.throwIfAborted();
  const running = await startCommand(command);
  try {
    const result = await within(running.exited, command.timeout, signal);
    signal.throwIfAborted();
    return result ?? { outcome: 'timed-out', ms: command.timeout };
  } finally {
    await running.stop();
  }
}

/** Starts a command in the background. Its tree also ends if this process dies. */
export async function startCommand(command: Command): Promise<RunningCommand> {
  await endLeftovers();
  const bash = findBash(command.env);
  const mark = newMark();
  const env = { ...command.env, [MARKS]: [command.env[MARKS], mark].filter(Boolean).join(',') };
  const { pid, child, outputs, exited } = await launch(bash, { ...command, env });
  const endOwnTree = superviseTree({ leader: pid, started: Number(identifyProcess(pid).started), mark }, exited, bash);
  const copies = outputs.map((output) => output.pipe(new PassThrough()));
  const captured = Promise.all(copies.map((copy) => command.log.capture(copy)));
  const closed = Promise.all(outputs.map((output) => new Promise((resolve) => output.once('close', resolve))));
  // A log that cannot be written stops the command, which would otherwise block on its output; `stop` reports it.
  captured.catch(endOwnTree);

  let stopped: Promise<void> | undefined;
  const stop = async (): Promise<void> => {
    // Most commands leave nothing, and once `cat` has gone too, one look at the process table shows that.
    if (child.exitCode !== null) await within(closed, 100);
    await endOwnTree();
    await drain(outputs, copies, Promise.race([closed, captured]));
    await captured;
  };
  return { pid, exited, stop: () => (stopped ??= stop()) };
}

/** Waits for the end of the output, but not for a process that escaped its tree and holds the pipe open. */
async function drain(outputs: Readable[], copies: PassThrough[], closed: Promise<unknown>): Promise<void> {
  const ended = closed.then(
    () => 'ended',
    () => 'ended',
  );
  while (!(await within(ended, 2000)) && copies.some((copy) => copy.writableNeedDrain));
  for (const output of outputs) output.unpipe().destroy();
  for (const copy of copies) copy.end();
}

/** What `work` gives, or `undefined` if the time runs out or the signal aborts first. */
async function within<T>(work: Promise<T>, ms: number, signal?: AbortSignal): Promise<T | undefined> {
  let giveUp = (): void => undefined;
  const givenUp = new Promise<undefined>((resolve) => {
    giveUp = () => resolve(undefined);
  });
  const timer = setTimeout(giveUp, signal?.aborted ? 0 : ms);
  signal?.addEventListener('abort', giveUp);
  try {
    return await Promise.race([work, givenUp]);
  } finally {
    clearTimeout(timer);
    signal?.removeEventListener('abort', giveUp);
  }
}

/** How a command ended, to follow its name in a sentence. */
export function describeResult(result: CommandResult): string {
  switch (result.outcome) {
    case 'succeeded':
      return 'exited with code 0';
    case 'failed':
      return `exited with code ${result.code}${result.code === 127 ? ' (command not found)' : ''}`;
    case 'killed':
      return `was killed by ${result.signal}`;
    case 'timed-out':
      return `timed out after ${formatDuration(result.ms)}`;
  }
}
