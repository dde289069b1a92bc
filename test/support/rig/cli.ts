import { spawn } from 'node:child_process';
import { EventEmitter, once } from 'node:events';
import { join } from 'node:path';
import { ROOT } from '../files/folders.js';

export const CLI = join(ROOT, 'dist/cli.js');

/** Starts a program. `done` gives its exit code and output; `printed` waits for text on stdout or stderr. */
export function start(program, args, { cwd, env = {} }: any = {}) {
  const child = spawn(program, args, { cwd, env: { ...process.env, ...env }, stdio: ['ignore', 'pipe', 'pipe'] });
  const text = { stdout: '', stderr: '', output: '' };
  const news = new EventEmitter();
  let ended = false;
  for (const name of ['stdout', 'stderr']) {
    child[name].setEncoding('utf8').on('data', (chunk) => {
      text[name] += chunk;
      text.output += chunk;
      news.emit('change');
    });
  }
  const done = once(child, 'close').then(([code, signal]) => {
    ended = true;
    news.emit('change');
    return {
      code,
      signal,
      ...text,
      get json() {
        return JSON.parse(text.stdout);
      },
    };
  });
  async function printed(pattern: RegExp) {
    while (!pattern.test(text.output)) {
      if (ended) throw new Error(`It ended without printing ${pattern}:\n${text.output}`);
      await once(news, 'change');
    }
    return pattern.exec(text.output)!;
  }
  return { child, done, printed };
}

export function startShiplane(args, options?) {
  return start(process.execPath, [CLI, ...args], options);
}

/** Runs the built CLI to its end. */
export function shiplane(args, options?) {
  return startShiplane(args, options).done;
}

/** The same, for a command that must succeed. */
export async function shiplaneOk(args, options?) {
  const result = await shiplane(args, options);
  if (result.code !== 0) throw new Error(`shiplane ${args.join(' ')} exited ${result.code}:\n${result.output}`);
  return result;
}
