import { type ChildProcess, type SpawnOptions, spawn } from 'node:child_process';
import { once } from 'node:events';
import { PassThrough, type Readable } from 'node:stream';
import type { Env } from '../invocation.js';
import type { LogFile } from '../report/log-file.js';
import { formatDuration } from '../text.js';
import { endLeftovers, endTree, isGroupInUse, MARKS, newMark, type ProcessTree } from './process-tree.js';
import { findBash, WINDOWS } from './programs.js';
import { guardTree, releaseTree } from './watchdog.js';

export interface Command {
  /** A bash script, or a program and its arguments. */
  run: string | readonly string[];
  cwd: string;
  /** All of its environment. */
  env: Env;
  /** Takes its output and its errors, in the order in which they were written. */
  log: Pick<LogFile, 'capture'>;
  /** Its standard input. Default: none. */
  input?: Readable;
  /** A file that takes its standard output in place of the log. */
  stdout?: string;
}

export type Exit =
  { outcome: 'succeeded' } | { outcome: 'failed'; code: number } | { outcome: 'killed'; signal: NodeJS.Signals };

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
  const { child, outputs, exited } = await launch(bash, { ...command, env });
  const pid = child.pid ?? (await failureOf(exited));
  const endOwnTree = superviseTree({ leader: pid, mark }, exited, bash);
  const copies = outputs.map((output) => output.pipe(new PassThrough()));
  const captured = Promise.all(copies.map((copy) => command.log.capture(copy)));
  const closed = Promise.all(outputs.map((output) => new Promise((resolve) => output.once('close', resolve))));
  // A log that cannot be written stops the command, which would otherwise block on its output; `stop` reports it.
  captured.catch(endOwnTree);

  let stopped: Promise<void> | undefined;
  const stop = async (): Promise<void> => {
    await endOwnTree();
    await drain(outputs, copies, Promise.race([closed, captured]));
    child.stdin?.destroy();
    await captured;
  };
  return { pid, exited, stop: () => (stopped ??= stop()) };
}

/** Puts a tree under the watchdog, and gives the function that ends it. */
function superviseTree(tree: ProcessTree, exited: Promise<Exit>, bash: string): () => Promise<void> {
  let ended: Promise<void> | undefined;
  // A daemon may be stopped hours after its command has ended, when that command's id is a stranger's.
  const watchGroup = (): void => {
    if (ended || tree.leader === undefined) return;
    if (isGroupInUse(tree.leader)) {
      setTimeout(watchGroup, 250).unref();
    } else {
      tree.leader = undefined;
      guardTree(tree, bash);
    }
  };
  guardTree(tree, bash);
  exited.then(watchGroup, watchGroup);
  return () => (ended ??= endTree(tree).then(() => releaseTree(tree)));
}

// Node's pipes are sockets, on which `> /dev/stderr` fails, so output passes through a real pipe and `cat`. That
// ignores SIGTERM, and so ends only after the last line of a tree that is being ended.
const THROUGH_A_PIPE = WINDOWS ? 'exec 2>&1;' : "trap '' TERM; exec > >(exec cat) 2>&1; trap - TERM;";

interface Launched {
  child: ChildProcess;
  outputs: Readable[];
  exited: Promise<Exit>;
}

async function launch(bash: string, { run, cwd, env, input, stdout }: Command): Promise<Launched> {
  const { $, quote } = await import('zx/core');
  const words = typeof run === 'string' ? [bash, '--norc', '-e', '-o', 'pipefail', '-c', run] : run;
  return new Promise((resolve, reject) => {
    const spawnUnbuffered = (script: string, _args: string[], options: SpawnOptions): ChildProcess => {
      const child = spawn(bash, ['--norc', '-c', script], { ...options, shell: false });
      const outputs = [child.stdout, child.stderr].filter((output) => output !== null);
      resolve({ child, outputs, exited: exitOf(child) });
      // A command need not read its input.
      child.stdin?.on('error', () => undefined);
      if (child.stdin) input?.pipe(child.stdin);
      // zx keeps in memory all the output that it sees.
      return Object.create(child, { stdin: {}, stdout: {}, stderr: {} });
    };
    const shell = $({
      ...{ cwd, env, quote, shell: bash, spawn: spawnUnbuffered as typeof spawn },
      ...{ prefix: THROUGH_A_PIPE, postfix: stdout ? ` > ${quote(stdout)}` : '' },
      ...{ stdio: [input ? 'pipe' : 'ignore', 'pipe', 'pipe'], detached: !WINDOWS },
      // Spelled out, because zx takes its defaults from ZX_* variables.
      ...{ quiet: true, verbose: false, preferLocal: false, timeout: undefined },
    });
    shell`exec ${words}`.catch(reject);
  });
}

async function exitOf(child: ChildProcess): Promise<Exit> {
  const [code, signal] = await once(child, 'exit');
  if (signal) return { outcome: 'killed', signal };
  return code === 0 ? { outcome: 'succeeded' } : { outcome: 'failed', code };
}

/** A child that has no process id did not start, and its `exited` rejects with the cause. */
async function failureOf(exited: Promise<Exit>): Promise<never> {
  throw new Error(`bash ${describeResult(await exited)}`);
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
