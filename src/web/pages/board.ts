import { type Fragment, type Html, html } from '../../report/html.js';
import type { BuildList, BuildStatus } from '../../report/status.js';
import type { Answer } from '../answer.js';
import type { Head } from '../heads.js';
import { stopBadge, stopNames, stopOf } from './lane.js';
import { page } from './layout.js';
import { buildUrl } from './links.js';
import { ago, mark, quiet, shellLine } from './parts.js';
import { flagsOf, standingOf } from './standing.js';

export interface Board extends BuildList {
  /** Set on the pages of older builds. */
  before?: number;
  /** What each feed offers now. Only the first page shows them. */
  heads: Head[];
  /** What each build brought, by number. */
  headlines: ReadonlyMap<number, string>;
}

export function boardPage(board: Board): Answer {
  const { product, builds, damaged, before } = board;
  const busy = builds.some(({ stages }) => Object.values(stages).includes('running'));
  const body = builds.length + damaged.length > 0 ? [heads(board), table(board)] : empty(before);
  const heading = html`<h1>${product} ${quiet(before ? `builds before ${before}` : 'builds')}</h1>`;
  const content = html`${heading}${body}${pager(board)}`;
  return page({ product, title: 'Builds', area: 'Builds', refresh: busy ? 'busy' : 'idle', content });
}

function empty(before: number | undefined): Html {
  if (before) return html`<div class="card empty"><h2>There are no older builds</h2></div>`;
  return html`<div class="card empty"><h2>No builds yet</h2>
<p>Make the first one, and follow it here as it moves through the pipeline.</p>${shellLine('shiplane run')}</div>`;
}

function heads({ heads }: Board): Fragment {
  const cards = heads.map(({ feed, release }) => {
    if (typeof release === 'string') return html`<li class="card"><h2>${feed}</h2><b class="quiet">${release}</b></li>`;
    const { number, version, at } = release;
    return html`<li class="card"><h2>${feed}</h2><b><a href="${buildUrl(number)}#feeds">${version}</a></b>
<small>build ${number}, ${ago(at)}</small></li>`;
  });
  return cards.length > 0 && html`<ul class="heads" aria-label="What each feed offers now">${cards}</ul>`;
}

function table(board: Board): Html {
  const names = stopNames(board.builds);
  const rows = [...board.builds, ...board.damaged]
    .sort((a, b) => b.number - a.number)
    .map((entry) => ('build' in entry ? row(board, entry, names) : damagedRow(entry, names)));
  return html`<div class="card scroll" id="board"><table class="rows board">
<thead><tr><th>Build</th>${names.map((name) => html`<th class="stop">${name}</th>`)}<th>Standing</th></tr></thead>
<tbody>${rows}</tbody></table></div>`;
}

function row({ builds, headlines }: Board, build: BuildStatus, names: string[]): Html {
  const { tone, title, detail } = standingOf(build);
  const cells = names.map((name) => {
    const stop = stopOf(build, name);
    return html`<td class="stop ${stop?.tone ?? 'absent'}" data-name="${name}">${stop && stopBadge(build, stop)}</td>`;
  });
  const severalLines = builds.some(({ line }) => line !== build.line);
  return html`<tr class="${tone}">
<th scope="row"><a href="${buildUrl(build.number)}">${build.build}</a> ${quiet(ago(build.createdAt))}
${clipped(headlines.get(build.number))}${severalLines && clipped(`on ${build.line}`)}</th>
${cells}
<td class="standing"><b class="${tone}">${title}</b> ${flagsOf(build)}${clipped(detail)}</td></tr>\n`;
}

/** Small print that the styles may cut short. Its tooltip has all of it. */
function clipped(text: string | undefined): Fragment {
  return text && html`<small title="${text}">${text}</small>`;
}

function damagedRow({ number, message }: BuildList['damaged'][number], names: string[]): Html {
  return html`<tr class="warning"><th scope="row">${number}</th><td class="standing" colspan="${names.length + 1}">
<b class="warning">${mark('warning')} Cannot be read</b><small>${message}</small></td></tr>\n`;
}

function pager({ builds, damaged, more, before }: Board): Fragment {
  const oldest = Math.min(...[...builds, ...damaged].map(({ number }) => number));
  const links = [
    before !== undefined && html`<a href="/">← Newest builds</a>`,
    more && html`<a rel="next" href="/?before=${oldest}">Older builds →</a>`,
  ];
  return links.some(Boolean) && html`<nav class="pager" aria-label="Pages">${links}</nav>`;
}
