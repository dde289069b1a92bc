import { stripVTControlCharacters } from 'node:util';
import { formatDuration, oneLine } from '../text.js';
import type { PipelineEvent } from './events.js';
import type { Paint } from './paint.js';

/** A line of a command's output, without the escape codes that could redraw the terminal. */
export function plainOutput(line: string): string {
  return stripVTControlCharacters(line.replace(/^.*\r(?=.)/, '')).replace(/[^\P{Cc}\t]/gu, '');
}

/** What an event leaves on the screen or in the log for good. */
export function eventLines(event: PipelineEvent, paint: Paint): string[] {
  switch (event.type) {
    case 'build-started':
      return [`${paint.bold(`Build ${event.build}`)}: ${oneLine(event.reason)}`];
    case 'step-finished':
      return stepLines(event, paint);
    case 'package-finished': {
      if (event.outcome === 'published' || event.outcome === 'already-there') return [];
      const why = event.message ? `: ${oneLine(event.message)}` : '';
      return [`${paint.yellow('!')} ${event.feed}  ${event.name} ${event.outcome}${why}`];
    }
    case 'release-finished': {
      const [sign, state] = event.complete ? [paint.green('✓'), ''] : [paint.red('✗'), ' is unfinished'];
      return [`${sign} ${event.feed}  ${paint.bold(event.version)}${state}  ${paint.dim(formatDuration(event.ms))}`];
    }
    case 'waiting':
      return [paint.dim(`… ${oneLine(event.message)}`)];
    case 'note':
      return [`  ${oneLine(event.message)}`];
    case 'warning':
      return [`${paint.yellow('warning:')} ${oneLine(event.message)}`];
    case 'step-started':
    case 'step-progress':
    case 'step-output':
    case 'release-started':
      return [];
  }
}

function stepLines(event: Extract<PipelineEvent, { type: 'step-finished' }>, paint: Paint): string[] {
  const { step, outcome, logTail } = event;
  const message = event.message ? `  ${oneLine(event.message)}` : '';
  const took = paint.dim(formatDuration(event.ms));
  switch (outcome) {
    case 'passed':
      return [`${paint.green('✓')} ${step}  ${took}${message}`];
    case 'failed': {
      const tail = logTail
        ? logTail.split('\n').map((line) => `  ${paint.dim('│')} ${plainOutput(line).slice(0, 400)}`)
        : [];
      return [`${paint.red('✗')} ${step}  ${took}${paint.red(message)}`, ...tail];
    }
    case 'already-passed':
      return [paint.dim(`✓ ${step}  passed earlier`)];
    case 'skipped':
      return [paint.dim(`- ${step}  skipped${message}`)];
    case 'elsewhere':
    case 'unfinished':
      return [`${paint.yellow('!')} ${step}${message}`];
  }
}
