import { formatDuration, plural } from '../../text.js';
import { type Html, html } from '../html.js';
import { badge, toneOf } from './badge.js';
import type { ReportedStep } from './model.js';

/** Platforms down the side, and what ran on them along the top. Each cell links to its step. */
export function matrix(title: string, steps: readonly ReportedStep[]): Html | undefined {
  if (steps.length === 0) return undefined;
  const columns = [...new Set(steps.map(columnOf))];
  const rows = [...new Set(steps.map((step) => step.platform))].map((platform) => {
    const own = steps.filter((step) => step.platform === platform);
    const runtime = own.find((step) => step.runtime)?.runtime;
    const cells = columns.map((column) => cell(own.find((step) => columnOf(step) === column)));
    return html`<tr><th scope="row">${platform}${runtime && html`<small>${runtime.name} ${runtime.version}</small>`}</th>${cells}</tr>\n`;
  });
  return html`<h2>${title}</h2>
<div class="card"><table class="matrix">
<thead><tr><th scope="col">platform</th>${columns.map((column) => html`<th scope="col">${column}</th>`)}</tr></thead>
<tbody>${rows}</tbody>
</table></div>
`;
}

function columnOf({ stage, phase, edition, suite }: ReportedStep): string {
  if (stage === 'test-server') return 'test server';
  return phase === 'package' ? `package ${edition}` : (phase ?? suite ?? stage);
}

function cell(step: ReportedStep | undefined): Html {
  if (!step) return html`<td></td>`;
  const mark = badge(toneOf(step));
  const linked = step.status === 'pending' ? mark : html`<a href="#${step.id}">${mark}</a>`;
  return html`<td data-column="${columnOf(step)}">${linked}<small>${figuresOf(step)}</small></td>`;
}

/** `2 of 14 failed · 3.1s`. */
export function figuresOf({ tests, coverage, durationMs }: ReportedStep): string {
  const count = tests && (tests.failed > 0 ? `${tests.failed} of ${tests.total} failed` : plural(tests.total, 'test'));
  const figures = [coverage ? `${coverage.percent}% of lines` : count, durationMs && formatDuration(durationMs)];
  return figures.filter(Boolean).join(' · ');
}
