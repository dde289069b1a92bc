import { getPipelineNode, listNodeNames } from '../pipeline-nodes.js';
import type { BuildList, BuildStatus } from '../status-document.js';
import {
  boardUrl,
  buildUrl,
  renderBuildFlags,
  renderCommand,
  renderFolded,
  renderIcon,
  renderMuted,
  renderNodeBadge,
  renderTimeAgo,
} from './components.js';
import { type BoardCard, renderFeedCards } from './feed-cards.js';
import { type Fragment, type Html, html } from './html.js';
import { renderPage } from './layout.js';

interface Board extends BuildList {
  runOrder: string[];
  /** Set on the pages of older builds. */
  before?: number;
  /** What each feed offers now. Only the first page shows them. */
  cards: BoardCard[];
  /** What each build brought, by number. */
  changes: ReadonlyMap<number, string>;
}

export function renderBoardPage(board: Board): string {
  const { product, line, builds, damaged, before, cards } = board;
  const busy =
    builds.some(({ stages }) => Object.values(stages).includes('running')) || cards.some(({ askedAt }) => !askedAt);
  const body =
    builds.length + damaged.length > 0
      ? [renderFeedCards(cards), renderLines(board), renderBuildTable(board)]
      : [renderLines(board), renderEmptyBoard(before)];
  const which = `${line ? ` on ${line}` : ''}${before ? ` before ${before}` : ''}`;
  const heading = html`<h1>${product} ${renderMuted(`builds${which}`)}</h1>`;
  const content = html`${heading}${body}${renderPager(board)}`;
  return renderPage({ product, title: `Builds${which}`, area: 'Builds', refresh: busy ? 'busy' : 'idle', content });
}

const LINES_SHOWN = 8;

/** A link for each line. Those with no recent build are folded away, unless one of them is shown. */
function renderLines({ lines, line: current }: Board): Fragment {
  if (lines.length < 2 && current === undefined) return undefined;
  const renderLink = (line?: string): Html =>
    html`<a href="${boardUrl(line)}"${line === current && html` aria-current="true"`}>${line ?? 'All lines'}</a>`;
  const shown = lines.filter((line, index) => index < LINES_SHOWN || line === current);
  const rest = lines.filter((line) => !shown.includes(line));
  const more =
    rest.length > 0 && renderFolded('more-lines', `${rest.length} more`, html`<div>${rest.map(renderLink)}</div>`);
  return html`<nav class="line-links" id="lines" aria-label="Lines">${renderLink()}${shown.sort().map(renderLink)}${more}</nav>`;
}

function renderEmptyBoard(before: number | undefined): Html {
  if (before) return html`<div class="card empty"><h2>There are no older builds</h2></div>`;
  return html`<div class="card empty"><h2>No builds yet</h2>
<p>Make the first one, and follow it here as it moves through the pipeline.</p>${renderCommand('shiplane run')}</div>`;
}

function renderBuildTable(board: Board): Html {
  const names = listNodeNames(board.builds, board.runOrder);
  const rows = [...board.builds, ...board.damaged]
    .sort((a, b) => b.number - a.number)
    .map((entry) => ('build' in entry ? renderBuildRow(board, entry, names) : renderDamagedRow(entry, names)));
  return html`<div class="card scroll" id="board"><table class="rows board">
<thead><tr><th>Build</th>${names.map((name) => html`<th class="stop">${name}</th>`)}<th>Status</th></tr></thead>
<tbody>${rows}</tbody></table></div>`;
}

function renderBuildRow({ lines, line, changes }: Board, build: BuildStatus, names: string[]): Html {
  const { tone, title, detail } = build.summary;
  const cells = names.map((name) => {
    const node = getPipelineNode(build, name);
    return html`<td class="stop ${node?.tone ?? 'absent'}${node?.label?.includes('@') && ' named'}" data-name="${name}">${node && renderNodeBadge(node)}</td>`;
  });
  const severalLines = lines.length > 1 && line === undefined;
  return html`<tr class="${tone}" id="build-${build.number}">
<th scope="row"><a href="${buildUrl(build.number)}">${build.build}</a> ${renderMuted(renderTimeAgo(build.createdAt))}
${renderTruncated(changes.get(build.number))}${severalLines && renderTruncated(`on ${build.line}`)}</th>
${cells}
<td class="headline"><b class="${tone}">${title}</b> ${renderBuildFlags(build)}${renderTruncated(detail)}</td></tr>\n`;
}

/** Small print that the styles may cut short. Its tooltip has all of it. */
function renderTruncated(text: string | undefined): Fragment {
  return text && html`<small title="${text}">${text}</small>`;
}

function renderDamagedRow({ number, message }: BuildList['damaged'][number], names: string[]): Html {
  return html`<tr class="warning"><th scope="row">${number}</th><td class="headline" colspan="${names.length + 1}">
<b class="warning">${renderIcon('warning')} Cannot be read</b><small>${message}</small></td></tr>\n`;
}

function renderPager({ builds, damaged, more, before, line }: Board): Fragment {
  const oldest = Math.min(...[...builds, ...damaged].map(({ number }) => number));
  const links = [
    before !== undefined && html`<a href="${boardUrl(line)}">← Newest builds</a>`,
    more && html`<a rel="next" href="${boardUrl(line, oldest)}">Older builds →</a>`,
  ];
  return links.some(Boolean) && html`<nav class="pager" aria-label="Pages">${links}</nav>`;
}
