import { stripVTControlCharacters } from 'node:util';
import type { Emit, PipelineEvent } from '../../core/events.js';
import type { Env } from '../../core/invocation.js';
import { formatDuration, oneLine, truncate } from '../../core/text.js';
import { type Colors, createColors } from './colors.js';

interface Progress {
  show: Emit;
  /** Prints text that stays. */
  print(text: string): void;
  /** Leaves the terminal to the caller, until the next event. */
  pause(): Promise<void>;
}

/** Draws events: live on a terminal, and as plain lines anywhere else. */
export function createProgress(out: TerminalStream, env: Env, verbose: boolean): Progress {
  const colors = createColors(out, env);
  const live = out.isTTY && env.TERM !== 'dumb' && !env.CI ? new SpinnerArea(out, colors) : undefined;
  const print = (text: string): void => (live ? live.printAbove(text) : void out.write(`${text}\n`));
  const output = verbose ? createOutputFormatter(colors) : () => [];
  return {
    print,
    pause: async () => live?.erase(),
    show(event) {
      const lines = [...output(event), ...(live ? [] : formatStartEvent(event)), ...formatEvent(event, colors)];
      live?.update(event);
      if (lines.length > 0) print(lines.join('\n'));
    },
  };
}

function nameRelease({ build, version, independent }: { build: string; version: string; independent?: true }): string {
  return independent ? `build ${build}` : version;
}

/** What a log says in place of the live area. */
function formatStartEvent(event: PipelineEvent): string[] {
  if (event.type === 'step-started') return [`▸ ${event.step}`];
  if (event.type === 'release-started') return [`▸ ${event.feed}  ${nameRelease(event)}`];
  if (event.type === 'package-finished' && event.outcome === 'published')
    return [`  ${event.feed}  ${oneLine(event.name)}`];
  return [];
}

/** Commands' output in whole lines, each under its step's name, so that parallel steps can be told apart. */
function createOutputFormatter(colors: Colors): (event: PipelineEvent) => string[] {
  const partial = new Map<string, string>();
  return (event) => {
    if (event.type !== 'step-output' && event.type !== 'step-finished') return [];
    const key = `${event.build} ${event.step}`;
    const lines = `${partial.get(key) ?? ''}${event.type === 'step-output' ? event.text : ''}`.split('\n');
    const rest = lines.pop() ?? '';
    partial.delete(key);
    if (event.type === 'step-output' && rest.length < 8192) partial.set(key, rest);
    else if (rest) lines.push(rest);
    return lines.map((line) => `${colors.dim(`  ${event.step} │`)} ${stripControlCodes(line)}`);
  };
}

/** A line of a command's output, without the escape codes that could redraw the terminal. */
export function stripControlCodes(line: string): string {
  return stripVTControlCharacters(line.replace(/^.*\r(?=.)/, '')).replace(/[^\P{Cc}\t]/gu, '');
}

/** What an event leaves on the screen or in the log for good. */
function formatEvent(event: PipelineEvent, colors: Colors): string[] {
  switch (event.type) {
    case 'build-started':
      return [`${colors.bold(`Build ${event.build}`)}: ${oneLine(event.reason)}`];
    case 'step-finished':
      return formatStepFinished(event, colors);
    case 'package-finished': {
      if (['published', 'already-there', 'staged'].includes(event.outcome)) return [];
      const why = event.message ? `: ${oneLine(event.message)}` : '';
      return [`${colors.yellow('!')} ${event.feed}  ${event.name} ${event.outcome}${why}`];
    }
    case 'release-finished': {
      const unfinished = event.staged ? [colors.yellow('!'), ' is staged'] : [colors.red('✗'), ' is unfinished'];
      const [sign, state] = event.complete ? [colors.green('✓'), ''] : unfinished;
      return [
        `${sign} ${event.feed}  ${colors.bold(nameRelease(event))}${state}  ${colors.dim(formatDuration(event.ms))}`,
      ];
    }
    case 'waiting':
      return [colors.dim(`… ${oneLine(event.message)}`)];
    case 'note':
      return [`  ${oneLine(event.message)}`];
    case 'warning':
      return [`${colors.yellow('warning:')} ${oneLine(event.message)}`];
    default:
      return [];
  }
}

function formatStepFinished(event: Extract<PipelineEvent, { type: 'step-finished' }>, colors: Colors): string[] {
  const { step, outcome, logTail } = event;
  const message = event.message ? `  ${oneLine(event.message)}` : '';
  const took = colors.dim(formatDuration(event.ms));
  switch (outcome) {
    case 'passed':
      return [`${colors.green('✓')} ${step}  ${took}${message}`];
    case 'failed': {
      const tail = logTail
        ? logTail.split('\n').map((line) => `  ${colors.dim('│')} ${stripControlCodes(line).slice(0, 400)}`)
        : [];
      return [`${colors.red('✗')} ${step}  ${took}${colors.red(message)}`, ...tail];
    }
    case 'already-passed':
      return [colors.dim(`✓ ${step}  passed earlier`)];
    case 'skipped':
      return [colors.dim(`- ${step}  skipped${message}`)];
    case 'elsewhere':
    case 'unfinished':
      return [`${colors.yellow('!')} ${step}${message}`];
  }
}

type TerminalStream = NodeJS.WritableStream & { isTTY?: boolean; columns?: number; rows?: number };

const FRAMES = '⠋⠙⠹⠸⠼⠴⠦⠧⠇⠏';
const FRAME_MS = 100;

/** The last rows of a terminal, redrawn to show what is running now. Finished work scrolls away above it. */
class SpinnerArea {
  readonly #running = new Map<string, { title: string; since: number; detail: string }>();
  #rows = 0;
  #timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly out: TerminalStream,
    private readonly colors: Colors,
  ) {}

  update(event: PipelineEvent): void {
    if (!('step' in event || 'feed' in event)) return;
    const name = 'step' in event ? event.step : event.feed;
    const key = `${event.build} ${name}`;
    const task = this.#running.get(key);
    if (event.type === 'step-started' || event.type === 'release-started') {
      const detail = 'version' in event ? nameRelease(event) : '';
      this.#running.set(key, { title: name, since: performance.now(), detail });
    } else if (event.type === 'step-finished' || event.type === 'release-finished') {
      this.#running.delete(key);
    } else if (task) {
      task.detail = formatEventDetail(event) || task.detail;
    }
    this.#timer ??= setInterval(() => this.#draw(''), FRAME_MS).unref();
  }

  printAbove(text: string): void {
    this.#draw(`${text}\n`);
  }

  /** Clears the area and stops drawing until the next event. */
  erase(): void {
    clearInterval(this.#timer);
    this.#timer = undefined;
    this.#draw('');
  }

  #draw(above: string): void {
    const now = performance.now();
    const frame = this.colors.cyan(FRAMES[Math.floor(now / FRAME_MS) % FRAMES.length] ?? '');
    const tasks = this.#timer ? [...this.#running.values()].slice(0, Math.max(1, (this.out.rows || 24) - 2)) : [];
    const rows = tasks.map(({ title, since, detail }) => {
      const rest = truncate(`${formatDuration(now - since)}  ${detail}`, (this.out.columns || 80) - title.length - 5);
      return `${frame} ${title}  ${this.colors.dim(rest)}\n`;
    });
    const back = this.#rows > 0 ? `\x1b[${this.#rows}F\x1b[J` : '';
    this.#rows = rows.length;
    // Line wrap is off while the rows are drawn: one that wrapped would not be erased whole.
    const drawn = `${back}${above}${rows.length > 0 ? `\x1b[?7l${rows.join('')}\x1b[?7h` : ''}`;
    if (drawn) this.out.write(drawn);
  }
}

function formatEventDetail(event: PipelineEvent): string {
  if (event.type === 'step-progress') return oneLine(event.message);
  if (event.type === 'package-finished') return `${event.name} ${event.outcome}`;
  return event.type === 'step-output'
    ? oneLine(stripControlCodes(event.text.trimEnd().split('\n').at(-1) ?? '').slice(0, 200))
    : '';
}
