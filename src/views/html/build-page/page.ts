// A build's page. The dashboard serves it, and the store keeps it as report.html.

import { plural } from '../../../core/text.js';
import { buildFolder } from '../../../ledger/keys.js';
import type { BuildDetails } from '../../build-details.js';
import { pathFromReport } from '../../build-report.js';
import { describeFirstRelease } from '../../commit-status.js';
import { getPipelineNode, listNodeNames } from '../../pipeline-nodes.js';
import { COMMAND_CHANGED, sumTests } from '../../steps.js';
import {
  archiveUrl,
  boardUrl,
  buildUrl,
  encodePath,
  logUrl,
  renderBuildFlags,
  renderCommand,
  renderNodeBadge,
  renderTime,
} from '../components.js';
import { type Fragment, type Html, html } from '../html.js';
import { renderPage, renderStandalonePage } from '../layout.js';
import type { BuildPage } from './build-page.js';
import { renderCommits } from './commits.js';
import { renderFeeds, renderVersions } from './feeds.js';
import { renderFindings } from './findings.js';
import { renderNotes } from './notes.js';
import { renderDecisions, renderDownloads, renderTimeline } from './sidebar.js';
import { renderFailures, renderLogs, renderMatrix } from './steps.js';

/** `reportKey` is that of the stored page, if there is one. */
export function renderLiveBuildPage(
  details: BuildDetails,
  embeddedFeeds: ReadonlyMap<string, string>,
  reportKey: string | undefined,
): string {
  const { product, build, number, summary, state } = details;
  const { previous } = state.build;
  const content = renderBuild(
    { ...details, fileUrl: archiveUrl, logUrl: (step) => logUrl(number, step), embeddedFeeds },
    previous && html`, after <a href="${buildUrl(previous)}">build ${previous}</a>`,
    html`${reportKey && html`<a href="${archiveUrl(reportKey)}">Report</a>`}
<a href="${archiveUrl(`${buildFolder(state.build)}/`)}">Files</a> <a href="/api${buildUrl(number)}">JSON</a>`,
  );
  const refresh = details.commit ? 'slow' : summary.tone === 'running' ? 'busy' : 'idle';
  return renderPage({ product, title: `${build}: ${summary.title}`, area: 'Builds', refresh, content });
}

/** Its links are relative, so it works from a folder or a bucket. */
export function renderStoredBuildPage(details: BuildDetails): string {
  const { product, build, summary, updatedAt, state } = details;
  // The `./` and the encoding keep any path from being read as a URL of its own.
  const fileUrl = (key: string): string => `./${encodePath(pathFromReport(state.build, key))}`;
  const content = renderBuild(
    { ...details, isStored: true, fileUrl, logUrl: (_step, key) => fileUrl(key) },
    html`. This report is as of ${renderTime(updatedAt)}`,
    html`<a href="report.json">JSON</a> <a href="junit.xml">JUnit</a>`,
  );
  return renderStandalonePage({ product, title: `${build}: ${summary.title}`, content });
}

function renderBuild(page: BuildPage, remark: Fragment, links: Html): Html {
  const made = html`${page.origin === 'import' ? 'Imported' : 'Scraped'} ${renderTime(page.createdAt)}`;
  const main = [renderFailures, renderFindings, renderMatrix, renderNotes, renderCommits, renderFeeds].map((render) =>
    render(page),
  );
  const aside = [renderVersions, renderTimeline, renderDecisions, renderDownloads, renderLogs].map((render) =>
    render(page),
  );
  const line = page.isStored ? page.line : html`<a href="${boardUrl(page.line)}">${page.line}</a>`;
  const branch = page.branch && page.branch !== page.line && `, from the branch ${page.branch}`;
  return html`<div class="heading"><div><h1>${page.product} ${page.build}</h1>
<p class="quiet">${made} on the line ${line}${branch}${remark}</p></div>
<nav aria-label="This build">${links}</nav></div>
${renderFoundCommit(page)}${renderSummary(page)}<div class="columns"><div>${main}</div><aside>${aside}</aside></div>`;
}

function renderFoundCommit({ commit, line, number }: BuildPage): Fragment {
  if (!commit) return undefined;
  const released = commit.firstRelease?.number ?? number;
  const link = released !== number && html`<a href="${buildUrl(released)}">See build ${released}</a>`;
  return html`<p class="card" id="commit">This is the first build of its line with commit
<code title="${commit.id}">${commit.id.slice(0, 12)}</code>. <b>${describeFirstRelease(commit, line)}</b> ${link}</p>`;
}

function renderSummary(page: BuildPage): Html {
  const { tone, title, detail } = page.summary;
  const nodes = listNodeNames([page], page.runOrder)
    .flatMap((name) => getPipelineNode(page, name) ?? [])
    .map(
      (node) =>
        html`<li class="stop ${node.tone}${node.label?.includes('@') && ' named'}">${renderNodeBadge(node)}<span>${node.name}</span></li>`,
    );
  const changed = page.steps.flatMap(({ id, commandChanged }) => (commandChanged ? id : []));
  const next = tone !== 'running' && page.next;
  return html`<section class="card summary ${tone}" id="summary"><div class="overview">
<div class="headline"><h2><b class="${tone}">${title}</b> ${renderBuildFlags(page)}</h2><p class="quiet">${detail}</p>
<small>${formatTotals(page)}</small>${changed.length > 0 && html`<small>${changed.join(', ')} ${COMMAND_CHANGED}</small>`}</div>
${next && html`<div class="next"><span class="quiet">Next</span>${renderCommand(next)}</div>`}</div>
<ol class="lane">${nodes}</ol></section>`;
}

function formatTotals({ steps }: BuildPage): string {
  const tests = sumTests(steps);
  const passed = steps.filter(({ status }) => status === 'passed').length;
  return [
    `${passed} of ${plural(steps.length, 'step')} passed`,
    tests.total > 0 &&
      `${tests.failed > 0 ? `${tests.failed} of ` : ''}${plural(tests.total, 'test')}${tests.failed > 0 ? ' failed' : ''}`,
    tests.skipped > 0 && `${tests.skipped} skipped`,
  ]
    .filter(Boolean)
    .join(' · ');
}
