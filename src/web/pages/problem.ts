import { STATUS_CODES } from 'node:http';
import { html } from '../../report/html.js';
import type { Answer, Refusal } from '../answer.js';
import { page } from './layout.js';

export function problemPage(product: string, { status, message, hint }: Refusal): Answer {
  const title = STATUS_CODES[status] ?? 'Error';
  const advice = hint.split('`').map((part, index) => (index % 2 ? html`<code>${part}</code>` : part));
  const content = html`<div class="card empty">
<p class="quiet">${status} ${title}</p><h1>${message}</h1><p>${advice}</p><p><a href="/">See all builds</a></p></div>`;
  return page({ product, title, content });
}
