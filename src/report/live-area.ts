import { formatDuration, oneLine } from '../text.js';
import { plainOutput } from './event-text.js';
import type { PipelineEvent } from './events.js';
import type { Paint } from './paint.js';
import { clip } from './table.js';

export type Screen = NodeJS.WritableStream & { isTTY?: boolean; columns?: number; rows?: number };

const FRAMES = '⠋⠙⠹⠸⠼⠴⠦⠧⠇⠏';
const FRAME_MS = 100;

/** The last rows of a terminal, redrawn to show what is running now. Finished work scrolls away above it. */
export class LiveArea {
  readonly #running = new Map<string, { title: string; since: number; detail: string }>();
  #rows = 0;
  #timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly out: Screen,
    private readonly paint: Paint,
  ) {}

  follow(event: PipelineEvent): void {
    if (!('step' in event || 'feed' in event)) return;
    const name = 'step' in event ? event.step : event.feed;
    const key = `${event.build} ${name}`;
    const task = this.#running.get(key);
    if (event.type === 'step-started' || event.type === 'release-started') {
      this.#running.set(key, {
        title: name,
        since: performance.now(),
        detail: 'version' in event ? event.version : '',
      });
    } else if (event.type === 'step-finished' || event.type === 'release-finished') {
      this.#running.delete(key);
    } else if (task) {
      task.detail = detailOf(event) || task.detail;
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
    const frame = this.paint.cyan(FRAMES[Math.floor(now / FRAME_MS) % FRAMES.length] ?? '');
    const tasks = this.#timer ? [...this.#running.values()].slice(0, Math.max(1, (this.out.rows || 24) - 2)) : [];
    const rows = tasks.map(({ title, since, detail }) => {
      const rest = clip(`${formatDuration(now - since)}  ${detail}`, (this.out.columns || 80) - title.length - 5);
      return `${frame} ${title}  ${this.paint.dim(rest)}\n`;
    });
    const back = this.#rows > 0 ? `\x1b[${this.#rows}F\x1b[J` : '';
    this.#rows = rows.length;
    // Line wrap is off while the rows are drawn: one that wrapped would not be erased whole.
    const drawn = `${back}${above}${rows.length > 0 ? `\x1b[?7l${rows.join('')}\x1b[?7h` : ''}`;
    if (drawn) this.out.write(drawn);
  }
}

function detailOf(event: PipelineEvent): string {
  if (event.type === 'step-progress') return oneLine(event.message);
  if (event.type === 'package-finished') return `${event.name} ${event.outcome}`;
  return event.type === 'step-output'
    ? oneLine(plainOutput(event.text.trimEnd().split('\n').at(-1) ?? '').slice(0, 200))
    : '';
}
