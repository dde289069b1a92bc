import { formatTime, plural } from '../../core/text.js';
import type { PipelineNode } from '../pipeline-nodes.js';
import type { BuildStatus, StepStatus, Tone } from '../status-document.js';
import type { StillLive } from '../still-live.js';
import { type Fragment, type Html, html } from './html.js';

/** Each tone has a shape of its own, so that none is told by colour alone. */
const ICONS: Record<Tone, Html> = {
  passed: html`<circle cx="10" cy="10" r="9"/><path d="m6 10.3 2.8 2.8 5.2-5.8"/>`,
  failed: html`<rect x="1" y="1" width="18" height="18" rx="4"/><path d="m6.7 6.7 6.6 6.6m0-6.6-6.6 6.6"/>`,
  running: html`<circle cx="10" cy="10" r="8"/><path d="M10 2a8 8 0 0 1 8 8"/>`,
  pending: html`<circle cx="10" cy="10" r="4.5"/>`,
  warning: html`<polygon points="10,2.5 18,17 2,17"/><path d="M10 7.5v4m0 3.1v.1"/>`,
};

export function renderIcon(tone: Tone, label: string = tone): Html {
  return html`<svg class="mark ${tone}" viewBox="0 0 20 20" role="img" aria-label="${label}">${ICONS[tone]}</svg>`;
}

export function renderChip(tone: Tone, label: string): Html {
  return html`<span class="tag ${tone}">${label}</span>`;
}

/** What stays true of a build wherever it stands. */
export function renderBuildFlags({ overrides, steps, pruned }: BuildStatus): Fragment {
  return [
    overrides.length > 0 && renderChip('warning', 'gate overridden'),
    renderStepFlags(steps),
    pruned && renderChip('pending', 'pruned'),
  ];
}

export function renderStepFlags(steps: readonly StepStatus[]): Fragment {
  return [
    steps.some(({ flaky }) => flaky) && renderChip('warning', 'flaky'),
    steps.some(({ commandChanged }) => commandChanged) && renderChip('warning', 'command changed'),
  ];
}

/** A stage shows as an icon. A feed also shows the part of its version that the build's id does not give. */
export function renderNodeBadge({ name, tone, state, version, label }: PipelineNode): Html {
  // A scope would fill the badge, whose tooltip has the whole name.
  const text = label && html`<span class="label">${label.replace(/^@[^/]+\//, '')}</span>`;
  const title = `${name}: ${state}${version ? `, ${version}` : ''}`;
  return html`<span class="badge ${tone}${label && ' pill'}" title="${title}">${renderIcon(tone, state)}${text}</span>`;
}

/** By `id`, the dashboard's script keeps it open or shut when the page refreshes. */
export function renderFolded(id: string, heading: Fragment, content: Fragment, open = false): Html {
  return html`<details${open && html` open`}><summary id="${id}">${heading}</summary>${content}</details>`;
}

export function renderMuted(content: Fragment): Html {
  return html`<span class="quiet">${content}</span>`;
}

export function renderSection(id: string, title: string, content: Fragment, note?: Fragment): Html {
  const heading = html`<header><h2>${title}</h2>${note && renderMuted(note)}</header>`;
  return html`<section class="card" id="${id}">${heading}${content}</section>`;
}

/** A command to paste into a shell. It wraps between its words, never at a hyphen inside one. */
export function renderCommand(command: string): Html {
  const words = command.split(' ').map((word, index) => html`${index > 0 && ' '}<span>${word}</span>`);
  return html`<div class="command"><code>${words}</code>
<button type="button" data-copy="${command}">Copy</button></div>`;
}

/** An alert that users still get a rejected build, with the command that withdraws it. */
export function renderStillLive(what: Fragment, { command, note }: StillLive): Html {
  return html`<div class="alert failed"><p>${renderIcon('failed', 'rejected')} <b>${what}.</b> ${note}</p>
${renderCommand(command)}</div>`;
}

export function renderTime(time: string): Html {
  return html`<time datetime="${time}">${formatTime(time)}</time>`;
}

/** `5 minutes ago`, or the date once it is weeks ago. */
export function renderTimeAgo(time: string): Html {
  return html`<time datetime="${time}" title="${formatTime(time)}">${formatAge(time)}</time>`;
}

function formatAge(time: string): string {
  const minutes = Math.floor((Date.now() - Date.parse(time)) / 60_000);
  const hours = Math.floor(minutes / 60);
  if (minutes < 1) return 'just now';
  if (hours < 1) return `${plural(minutes, 'minute')} ago`;
  if (hours < 48) return `${plural(hours, 'hour')} ago`;
  return hours < 14 * 24 ? `${Math.floor(hours / 24)} days ago` : time.slice(0, 10);
}

export function encodePath(path: string): string {
  return Buffer.from(path).toString().split('/').map(encodeURIComponent).join('/');
}

/** The address of a file of the store, or with a last `/` of a folder. */
export function archiveUrl(key: string): string {
  return `/archive/${encodePath(key)}`;
}

/** The board of every line or of one, from its newest build or from the one under `before`. */
export function boardUrl(line?: string, before?: number): string {
  const query = new URLSearchParams({ ...(line && { line }), ...(before && { before: String(before) }) });
  return query.size > 0 ? `/?${query}` : '/';
}

export function buildUrl(number: number): string {
  return `/builds/${number}`;
}

export function logUrl(number: number, step: string): string {
  return `${buildUrl(number)}/logs/${encodePath(step)}`;
}
