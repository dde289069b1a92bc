import { EXIT, type ShiplaneError, toShiplaneError, unfinished } from '../core/errors.js';
import { createInvocation, type Invocation } from '../core/invocation.js';
import type { Pipeline } from '../engine/context.js';
import { escapeChunks, escapeForLog, isOnRunner, isStderrCaptured } from '../github/actions/commands.js';
import { type Colors, createColors } from '../views/terminal/colors.js';
import { createProgress, stripControlCodes } from '../views/terminal/progress.js';

/** What a command prints when it is done. */
export interface CommandOutput {
  /** Printed with `--json`. */
  json: object;
  /** Printed without it. */
  text?: string;
  /** A failure that comes with the results above. */
  error?: ShiplaneError;
  /** The outputs of the job, inside GitHub Actions. `build`, `version` and `changed` come from `json` by default. */
  outputs?: Record<string, string>;
}

/** One run of one command. */
export interface Session {
  readonly invocation: Invocation;
  readonly json: boolean;
  /** Colours for `CommandOutput.text` and `print`, where they are wanted. */
  readonly paint: Colors;
  /** Whether a person is there to answer `prompt`. */
  readonly interactive: boolean;
  /** Loads the pipeline file: `file`, or the one that the flags and the folder give. For `polls`, see `loadPipeline`. */
  pipeline(options?: { file?: string; polls?: boolean }): Promise<Pipeline>;
  /** Prints a line now, beside the progress. With `--json`, and in GitHub Actions, it goes to stderr. */
  print(text: string): void;
  /** Prints a line on stderr, which keeps it out of a result that is sent to a file. */
  printAside(text: string): void;
  /** Prints a result that may not fit in memory. It stops when the reader does. */
  printStream(chunks: AsyncIterable<string | Buffer>): Promise<void>;
  prompt(question: string): Promise<string>;
}

interface CommonFlags {
  json?: boolean;
  verbose?: boolean;
  config?: string;
  branch?: string;
}

/** Runs a command's work, prints what came of it, and gives the exit code. */
export async function runSession(
  flags: CommonFlags,
  work: (session: Session) => Promise<CommandOutput>,
): Promise<number> {
  const { env, stdin, stdout, stderr } = process;
  // So it reaches every command, however that loads the pipeline file.
  if (flags.branch !== undefined) env.SHIPLANE_BRANCH = flags.branch;
  const json = flags.json === true;
  // The runner's commands hold secrets, so they never go to stdout. Progress goes with them, to keep the log in order.
  const out = json || isOnRunner(env) ? stderr : stdout;
  const verbose = flags.verbose === true;
  const inActions = env.GITHUB_ACTIONS || env.GITHUB_OUTPUT;
  const job = inActions
    ? (await import('../github/actions/job.js')).attachToActionsJob(env, out, verbose, isStderrCaptured())
    : undefined;
  const progress = createProgress(job?.out ?? out, env, verbose);
  const invocation = createInvocation({
    signal: abortOnSignals(),
    onEvent(event) {
      job?.show(event);
      progress.show(event);
    },
  });
  const { secrets, signal } = invocation;
  job?.maskSecrets(secrets);
  const safe = (text: string): string => escapeForLog(env, secrets.mask(text));

  const toErrorOutput = (thrown: unknown): CommandOutput => {
    if (env.SHIPLANE_DEBUG && thrown instanceof Error) stderr.write(`${safe(thrown.stack ?? '')}\n`);
    return { json: {}, error: toShiplaneError(signal.aborted ? signal.reason : thrown) };
  };
  const printOutput = (output: CommandOutput, error = output.error): number => {
    if (json) {
      const text = JSON.stringify(secrets.maskAll(toJsonDocument(output)), null, 2);
      stdout.write(`${escapeForLog(env, text, 'json')}\n`);
    } else if (output.text) stdout.write(`${safe(output.text)}\n`);
    if (error) stderr.write(`${safe(formatError(error, createColors(stderr, env)))}\n`);
    return error?.exitCode ?? EXIT.done;
  };
  // Nothing can be trusted after an error that nobody caught. To stop at once is safe, as after any kill.
  process.once('uncaughtException', (thrown) => process.exit(printOutput(toErrorOutput(thrown))));

  const session: Session = {
    invocation,
    json,
    paint: createColors(json ? stderr : stdout, env),
    interactive: stdin.isTTY === true && stderr.isTTY === true,
    pipeline: async ({ file = flags.config, polls } = {}) =>
      (await import('../commands/open.js')).loadPipeline(invocation, file, undefined, { polls }),
    print: (text) => progress.print(secrets.mask(text)),
    printAside: (text) => void stderr.write(`${safe(text)}\n`),
    printStream: (chunks) => writeChunks(stdout, isOnRunner(env) ? escapeChunks(chunks) : chunks),
    prompt: (question) => progress.pause().then(() => promptOnTerminal(question, signal)),
  };

  const output = await work(session).catch(toErrorOutput);
  await progress.pause();
  const unsaved = await job
    ?.finish(secrets.maskAll(toJsonDocument(output)), secrets.maskAll(output.outputs ?? {}))
    .catch(toShiplaneError);
  return printOutput(output, output.error ?? (unsaved || undefined));
}

function toJsonDocument({ json, error }: CommandOutput): object {
  if (!error) return json;
  return { ...error.result, ...json, error: { code: error.code, message: error.message, hint: error.hint } };
}

async function writeChunks(out: NodeJS.WritableStream, chunks: AsyncIterable<string | Buffer>): Promise<void> {
  for await (const chunk of chunks) {
    const isClosed = await new Promise((resolve) => out.write(chunk, resolve));
    if (isClosed) return;
  }
}

async function promptOnTerminal(question: string, signal: AbortSignal): Promise<string> {
  const { createInterface } = await import('node:readline/promises');
  const lines = createInterface({ input: process.stdin, output: process.stderr });
  lines.on('SIGINT', () => process.emit('SIGINT'));
  const ended = new Promise<string>((resolve) => lines.once('close', () => resolve('')));
  return Promise.race([lines.question(`${question} `, { signal }), ended]).finally(() => lines.close());
}

function formatError({ message, hint }: ShiplaneError, paint: Colors): string {
  const advice = hint && !message.includes(hint) ? `\n  ${hint}` : '';
  // A message may quote a file or a server, and their escape codes must not reach the terminal.
  return `${paint.red('✗')} ${`${message}${advice}`.split('\n').map(stripControlCodes).join('\n')}`;
}

/** The first signal lets the work clean up after itself. The second ends the process at once. */
function abortOnSignals(): AbortSignal {
  const controller = new AbortController();
  for (const name of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const) {
    process.on(name, () => {
      if (controller.signal.aborted) process.exit(EXIT.unfinished);
      controller.abort(unfinished('interrupted', 'Interrupted', 'Run the same command again to finish.'));
    });
  }
  return controller.signal;
}

/** Shows a plan and asks. Anything but a yes is a no. */
export async function confirmPlan(session: Session, plan: string, question: string): Promise<boolean> {
  session.print(`${plan}\n`);
  return /^y(es)?$/i.test((await session.prompt(`${question} [y/N]`)).trim());
}
