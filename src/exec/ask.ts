import type { Readable } from 'node:stream';
import type { Env } from '../invocation.js';
import { runCommand } from './command.js';

export interface Answer {
  outcome: 'answered' | 'failed';
  /** The start of what it printed. */
  text: string;
}

/** Asks a program something short, such as its version. */
export async function ask(
  run: string[],
  cwd: string,
  { env, signal }: { env: Env; signal: AbortSignal },
): Promise<Answer> {
  let text = '';
  const capture = async (output: Readable): Promise<void> => {
    for await (const chunk of output) text = `${text}${chunk}`.slice(0, 4096);
  };
  const result = await runCommand({ run, cwd, env, log: { capture }, timeout: 60_000 }, signal);
  return { outcome: result.outcome === 'succeeded' ? 'answered' : 'failed', text: text.trim() };
}
