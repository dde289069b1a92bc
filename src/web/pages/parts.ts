import type { Status } from '../../ledger/state.js';
import { type Fragment, type Html, html } from '../../report/html.js';
import { formatTime, plural } from '../../text.js';

/** A status, or `warning` for what needs a person: a rollback, a release that is unfinished. */
export type Tone = Status | 'warning';

/** Each tone has a shape of its own, so that none is told by colour alone. */
const SHAPES: Record<Tone, Html> = {
  passed: html`<circle cx="10" cy="10" r="9"/><path d="m6 10.3 2.8 2.8 5.2-5.8"/>`,
  failed: html`<rect x="1" y="1" width="18" height="18" rx="4"/><path d="m6.7 6.7 6.6 6.6m0-6.6-6.6 6.6"/>`,
  running: html`<circle cx="10" cy="10" r="8"/><path d="M10 2a8 8 0 0 1 8 8"/>`,
  pending: html`<circle cx="10" cy="10" r="4.5"/>`,
  warning: html`<polygon points="10,2.5 18,17 2,17"/><path d="M10 7.5v4m0 3.1v.1"/>`,
};

export function mark(tone: Tone, label: string = tone): Html {
  return html`<svg class="mark ${tone}" viewBox="0 0 20 20" role="img" aria-label="${label}">${SHAPES[tone]}</svg>`;
}

export function tag(tone: Tone, label: string): Html {
  return html`<span class="tag ${tone}">${label}</span>`;
}

/** Text that stands back. */
export function quiet(content: Fragment): Html {
  return html`<span class="quiet">${content}</span>`;
}

export function section(id: string, title: string, content: Fragment, note?: Fragment): Html {
  const heading = html`<header><h2>${title}</h2>${note && quiet(note)}</header>`;
  return html`<section class="card" id="${id}">${heading}${content}</section>`;
}

/** A command to paste into a shell. It wraps between its words, never at a hyphen inside one. */
export function shellLine(command: string): Html {
  const words = command.split(' ').map((word, index) => html`${index > 0 && ' '}<span>${word}</span>`);
  return html`<div class="command"><code>${words}</code>
<button type="button" data-copy="${command}">Copy</button></div>`;
}

export function moment(time: string): Html {
  return html`<time datetime="${time}">${formatTime(time)}</time>`;
}

/** `5 minutes ago`, or the date once it is weeks ago. */
export function ago(time: string): Html {
  return html`<time datetime="${time}" title="${formatTime(time)}">${age(time)}</time>`;
}

function age(time: string): string {
  const minutes = Math.floor((Date.now() - Date.parse(time)) / 60_000);
  const hours = Math.floor(minutes / 60);
  if (minutes < 1) return 'just now';
  if (hours < 1) return `${plural(minutes, 'minute')} ago`;
  if (hours < 48) return `${plural(hours, 'hour')} ago`;
  return hours < 14 * 24 ? `${Math.floor(hours / 24)} days ago` : time.slice(0, 10);
}
