import type { Env } from '../invocation.js';
import { oneLine } from '../text.js';
import { eventLines, plainOutput } from './event-text.js';
import type { Emit, PipelineEvent } from './events.js';
import { LiveArea, type Screen } from './live-area.js';
import { type Paint, paintFor } from './paint.js';

export interface Progress {
  show: Emit;
  /** Prints text that stays. */
  print(text: string): void;
  /** Leaves the terminal to the caller, until the next event. */
  pause(): Promise<void>;
}

/** Draws events: live on a terminal, and as plain lines anywhere else. */
export function createProgress(out: Screen, env: Env, verbose: boolean): Progress {
  const paint = paintFor(out, env);
  const live = out.isTTY && env.TERM !== 'dumb' && !env.CI ? new LiveArea(out, paint) : undefined;
  const print = (text: string): void => (live ? live.printAbove(text) : void out.write(`${text}\n`));
  const output = verbose ? outputLines(paint) : () => [];
  return {
    print,
    pause: async () => live?.erase(),
    show(event) {
      const lines = [...output(event), ...(live ? [] : startLines(event)), ...eventLines(event, paint)];
      live?.follow(event);
      if (lines.length > 0) print(lines.join('\n'));
    },
  };
}

/** What a log says in place of the live area. */
function startLines(event: PipelineEvent): string[] {
  if (event.type === 'step-started') return [`▸ ${event.step}`];
  if (event.type === 'release-started') return [`▸ ${event.feed}  ${event.version}`];
  if (event.type === 'package-finished' && event.outcome === 'published')
    return [`  ${event.feed}  ${oneLine(event.name)}`];
  return [];
}

/** Commands' output in whole lines, each under its step's name, so that parallel steps can be told apart. */
function outputLines(paint: Paint): (event: PipelineEvent) => string[] {
  const partial = new Map<string, string>();
  return (event) => {
    if (event.type !== 'step-output' && event.type !== 'step-finished') return [];
    const key = `${event.build} ${event.step}`;
    const lines = `${partial.get(key) ?? ''}${event.type === 'step-output' ? event.text : ''}`.split('\n');
    const rest = lines.pop() ?? '';
    partial.delete(key);
    if (event.type === 'step-output' && rest.length < 8192) partial.set(key, rest);
    else if (rest) lines.push(rest);
    return lines.map((line) => `${paint.dim(`  ${event.step} │`)} ${plainOutput(line)}`);
  };
}
