import { type ChildProcess, type SpawnOptions, spawn } from 'node:child_process';
import { EventEmitter, once } from 'node:events';
import type { Readable } from 'node:stream';
import { badInput, messageOf, type ShiplaneError } from '../errors.js';
import type { Env } from '../invocation.js';
import { oneLine } from '../text.js';
import { WINDOWS } from './programs.js';

export interface Program {
  /** A bash script, or a program and its arguments. */
  run: string | readonly string[];
  cwd: string;
  /** All of its environment. */
  env: Env;
  /** A file that takes its standard output in place of the log. */
  stdout?: string;
}

export type Exit =
  { outcome: 'succeeded' } | { outcome: 'failed'; code: number } | { outcome: 'killed'; signal: NodeJS.Signals };

export interface Launched {
  pid: number;
  child: ChildProcess;
  outputs: Readable[];
  exited: Promise<Exit>;
}

// Node's pipes are sockets, on which `> /dev/stderr` fails, so output passes through a real pipe and `cat`. That
// ignores SIGTERM, and so ends only after the last line of a tree that is being ended.
const THROUGH_A_PIPE = WINDOWS ? 'exec 2>&1;' : "trap '' TERM; exec > >(exec cat) 2>&1; trap - TERM;";

/** Spelled out, because zx takes its defaults from ZX_* variables. */
const PLAIN = { quiet: true, verbose: false, preferLocal: false, timeout: undefined };

/** Starts a program through zx, in a session of its own. The caller reads its outputs. */
export async function launch(bash: string, { run, cwd, env, stdout }: Program): Promise<Launched> {
  const { $, quote } = await import('zx/core');
  const words = typeof run === 'string' ? [bash, '--norc', '-e', '-o', 'pipefail', '-c', run] : run;
  // bash would silently drop all that follows one.
  if (words.some((word) => word.includes('\0'))) throw cannotStart('it holds a NUL character');
  return new Promise((resolve, reject) => {
    // zx keeps in memory all the output that it sees, so the child that it gets has none.
    const spawnUnbuffered = (script: string, _args: string[], options: SpawnOptions): EventEmitter => {
      try {
        resolve(adopt(spawn(bash, ['--norc', '-c', script], { ...options, shell: false })));
      } catch (error) {
        reject(cannotStart(messageOf(error)));
      }
      return new EventEmitter();
    };
    const shell = $({
      ...PLAIN,
      cwd,
      env,
      quote,
      shell: bash,
      prefix: THROUGH_A_PIPE,
      postfix: stdout ? ` > ${quote(stdout)}` : '',
      stdio: ['ignore', 'pipe', 'pipe'],
      detached: !WINDOWS,
      spawn: spawnUnbuffered as typeof spawn,
    });
    shell`exec ${words}`.catch(reject);
  });
}

function cannotStart(reason: string): ShiplaneError {
  const hint = 'It and its variables must fit a command line, and hold no NUL: in YAML, write \\0 in single quotes.';
  return badInput('bad-command', `The command cannot be started: ${oneLine(reason).slice(0, 200)}`, hint);
}

async function adopt(child: ChildProcess): Promise<Launched> {
  if (child.pid === undefined) throw (await once(child, 'error'))[0];
  const outputs = [child.stdout, child.stderr].filter((output) => output !== null);
  return { pid: child.pid, child, outputs, exited: exitOf(child) };
}

async function exitOf(child: ChildProcess): Promise<Exit> {
  const [code, signal] = await once(child, 'exit');
  if (signal) return { outcome: 'killed', signal };
  return code === 0 ? { outcome: 'succeeded' } : { outcome: 'failed', code };
}
