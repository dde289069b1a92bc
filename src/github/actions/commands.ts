import { fstatSync } from 'node:fs';
import { Writable } from 'node:stream';
import { StringDecoder } from 'node:string_decoder';
import type { Env } from '../../core/invocation.js';

// A runner obeys a line that starts with `::`, and `##[` anywhere in a line, on both stdout and stderr.

/** With the files alone, as in a script that sets GITHUB_OUTPUT, no runner reads the log. */
export function isOnRunner(env: Env): boolean {
  return env.GITHUB_ACTIONS === 'true';
}

/**
 * Whether stderr goes to a file, or to the same place as stdout, as after `2>&1`. A runner gives each stream a pipe of
 * its own, so somebody else is then keeping the output, and must not find the secrets of `add-mask` in it.
 */
export function isStderrCaptured(): boolean {
  const [stdout, stderr] = [fstatSync(1, { bigint: true }), fstatSync(2, { bigint: true })];
  // Some systems give every pipe the number 0.
  return stderr.isFile() || (stderr.ino !== 0n && stderr.ino === stdout.ino && stderr.dev === stdout.dev);
}

/** A command to the runner, as one line. */
export function formatRunnerCommand(
  name: string,
  message = '',
  properties: Record<string, string | number | undefined> = {},
): string {
  const written = Object.entries(properties)
    .filter(([, value]) => value !== undefined)
    .map(([key, value]) => `${key}=${String(value).replace(/[%\r\n:,]/g, encodeURIComponent)}`);
  return `::${[name, written.join(',')].join(' ').trim()}::${message.replace(/[%\r\n]/g, encodeURIComponent)}\n`;
}

/** Makes text, or JSON, safe to print: on a runner it is escaped, and elsewhere it stays as it is. */
export function escapeForLog(env: Env, text: string, kind?: 'json'): string {
  if (!isOnRunner(env)) return text;
  return kind === 'json' ? text.replaceAll('##[', '##\\u005b') : escapeRunnerCommands(text);
}

/** Whole lines of text, changed just enough that the runner prints them and obeys nothing in them. */
export function escapeRunnerCommands(text: string): string {
  return text.replace(/^(?:[^\S\r\n]|\u0085|\p{Cf})*::/gmu, '| $&').replaceAll('##[', '## [');
}

/** A longer line is broken in two, so that a log with no line ends need not fit in memory. */
const LINE_LIMIT = 2 ** 20;

/** Escapes text that comes in pieces. It holds a line back until its end, since a command may come in two. */
class LineEscaper {
  readonly #decoder = new StringDecoder();
  #held = '';

  push(chunk: string | Buffer): string {
    const text = this.#held + this.#decoder.write(chunk);
    const end = text.lastIndexOf('\n') + 1;
    if (text.length - end > LINE_LIMIT) {
      this.#held = '';
      return escapeRunnerCommands(`${text}\n`);
    }
    this.#held = text.slice(end);
    return escapeRunnerCommands(text.slice(0, end));
  }

  end(): string {
    return escapeRunnerCommands(this.#held + this.#decoder.end());
  }
}

/** Escapes a text of any size. */
export async function* escapeChunks(chunks: AsyncIterable<string | Buffer>): AsyncGenerator<string> {
  const escaper = new LineEscaper();
  for await (const chunk of chunks) yield escaper.push(chunk);
  yield escaper.end();
}

/** Escapes the lines that are written to `out`. */
export function createEscapingStream(out: NodeJS.WritableStream): Writable {
  const escaper = new LineEscaper();
  return new Writable({
    decodeStrings: false,
    write(chunk: string | Buffer, _encoding, done) {
      out.write(escaper.push(chunk));
      done();
    },
  });
}
