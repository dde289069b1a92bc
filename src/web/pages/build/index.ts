import { buildFolder } from '../../../ledger/builds.js';
import { type Html, html } from '../../../report/html.js';
import type { Answer } from '../../answer.js';
import { stopBadge, stopNames, stopOf } from '../lane.js';
import { page } from '../layout.js';
import { archiveUrl, buildUrl } from '../links.js';
import { moment, shellLine } from '../parts.js';
import { flagsOf, standingOf } from '../standing.js';
import { commitsSection } from './commits.js';
import { decisionsSection } from './decisions.js';
import { failuresSection } from './failures.js';
import { feedsSection } from './feeds.js';
import { filesSection, logsSection } from './files.js';
import { matrixSection } from './matrix.js';
import { timelineSection } from './timeline.js';
import type { BuildView } from './view.js';

const MAIN = [failuresSection, matrixSection, commitsSection, feedsSection];
const ASIDE = [timelineSection, decisionsSection, filesSection, logsSection];

export function buildPage(view: BuildView): Answer {
  const { status } = view;
  const { tone, title } = standingOf(status);
  const content = html`${heading(view)}${summary(view)}<div class="columns">
<div>${MAIN.map((draw) => draw(view))}</div><aside>${ASIDE.map((draw) => draw(view))}</aside></div>`;
  const refresh = tone === 'running' ? 'busy' : 'idle';
  return page({ product: status.product, title: `${status.build}: ${title}`, area: 'Builds', refresh, content });
}

function heading({ status, state: { build }, report }: BuildView): Html {
  const made = html`${status.origin === 'import' ? 'Imported' : 'Scraped'} ${moment(status.createdAt)}`;
  const previous = build.previous && html`, after <a href="${buildUrl(build.previous)}">build ${build.previous}</a>`;
  return html`<div class="heading"><div><h1>${status.product} ${status.build}</h1>
<p class="quiet">${made} on the line ${status.line}${previous}</p></div>
<nav aria-label="This build">
${report && html`<a href="${archiveUrl(report)}">Report</a>`}
<a href="${archiveUrl(`${buildFolder(build)}/`)}">Files</a>
<a href="/api${buildUrl(build.number)}">JSON</a>
</nav></div>`;
}

function summary({ status }: BuildView): Html {
  const { tone, title, detail } = standingOf(status);
  const stops = stopNames([status])
    .flatMap((name) => stopOf(status, name) ?? [])
    .map((stop) => html`<li class="stop ${stop.tone}">${stopBadge(status, stop)}<span>${stop.name}</span></li>`);
  const next = tone !== 'running' && status.next;
  return html`<section class="card summary ${tone}" id="summary"><div class="verdict">
<div class="standing"><h2><b class="${tone}">${title}</b> ${flagsOf(status)}</h2><p class="quiet">${detail}</p></div>
${next && html`<div class="next"><span class="quiet">Next</span>${shellLine(next)}</div>`}</div>
<ol class="lane">${stops}</ol></section>`;
}
