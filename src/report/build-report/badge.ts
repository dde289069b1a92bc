import { type Html, html } from '../html.js';
import type { ReportedStep } from './model.js';

/** Each has a mark and a word, so that none is told by its colour alone. */
const TONES = {
  passed: ['✓', 'passed'],
  flaky: ['~', 'flaky'],
  failed: ['✗', 'failed'],
  rig: ['!', 'rig failed'],
  running: ['…', 'running'],
  pending: ['○', 'not run'],
} as const;

export type Tone = keyof typeof TONES;

export function toneOf({ status, fault, flaky }: ReportedStep): Tone {
  if (status === 'failed' && fault === 'rig') return 'rig';
  return flaky ? 'flaky' : status;
}

/** The tone of several steps taken together. A failure of the product matters more than one of the rig. */
export function toneOfAll(steps: readonly ReportedStep[]): Tone {
  const tones = steps.map(toneOf);
  return (['failed', 'rig', 'running', 'pending'] as const).find((tone) => tones.includes(tone)) ?? 'passed';
}

export function badge(tone: Tone, label: string = TONES[tone][1]): Html {
  return html`<span class="badge ${tone}">${TONES[tone][0]} ${label}</span>`;
}
