import { posix } from 'node:path';
import { formatBytes, formatDuration, plural } from '../../../core/text.js';
import type { StepDetails } from '../../build-details.js';
import { createMatrix, formatCoverage, formatTestCount, getDurationMs } from '../../steps.js';
import { renderChip, renderFolded, renderIcon, renderMuted, renderSection, renderStepFlags } from '../components.js';
import { type Fragment, type Html, html } from '../html.js';
import type { BuildPage } from './build-page.js';

export function renderFailures(page: BuildPage): Fragment {
  const failures = page.steps.filter(({ status }) => status === 'failed');
  // The same problem often fails every platform, so only the first starts open.
  const items = failures.map((step, index) => renderFailure(page, step, index === 0));
  return items.length > 0 && renderSection('failures', 'Failures', items);
}

function renderFailure(page: BuildPage, step: StepDetails, open: boolean): Html {
  const { id, fault, message, tests, log, logTail, services } = step;
  const heading = html`${renderIcon('failed')} <b>${id}</b> ${fault === 'rig' && renderChip('warning', 'test rig failed')}${renderMuted(message)}`;
  const content = [
    fault === 'rig' &&
      html`<p class="quiet">This says nothing about the product. Fix the test services, then <code>shiplane run ${page.number}</code>.</p>`,
    renderFailingTests(step),
    log && logTail && renderExcerpt(`log-${id}`, 'End of the log', logTail, page.logUrl(id, log.key), !tests?.failed),
    services.map(({ name, host, tail, log: { key } }) => {
      const title = `End of the log of ${name}${host ? ` (${host})` : ''}`;
      return renderExcerpt(`log-${id}-${name}`, title, tail, page.fileUrl(key));
    }),
    html`<small>${describeAttempt(step)}</small>`,
  ];
  return html`<div class="failure">${renderFolded(`failure-${id}`, heading, content, open)}</div>`;
}

function renderFailingTests({ tests }: StepDetails): Fragment {
  if (!tests?.failed) return undefined;
  const items = tests.failures.map(
    ({ name, suite, message }) =>
      html`<li><b>${name}</b> ${renderMuted(suite)}${message && renderOutput(message)}</li>`,
  );
  const rest = tests.failed - items.length;
  const more = rest > 0 && html`<li class="quiet">and ${plural(rest, 'more failure')}, in the JUnit files</li>`;
  return html`<ul class="tests">${items}${more}</ul>`;
}

function renderExcerpt(id: string, title: string, text: string, url: string, open = false): Html {
  const content = html`${renderOutput(text || 'It is empty.')}<a href="${url}">Read the whole log</a>`;
  return html`<div class="excerpt">${renderFolded(id, title, content, open)}</div>`;
}

/** It scrolls, so the keyboard must be able to reach it. */
function renderOutput(text: string): Html {
  return html`<pre tabindex="0">${text}</pre>`;
}

/** `node 22.1.0 (linux x64) · on ci-4 · 2 tries`. */
function describeAttempt({ runtime, machine, tries = 1 }: StepDetails): string {
  const parts = [
    runtime && `${runtime.name} ${runtime.version} (${runtime.os} ${runtime.arch})`,
    machine && `on ${machine}`,
    tries > 1 && `${tries} tries`,
  ];
  return parts.filter(Boolean).join(' · ');
}

export function renderMatrix(page: BuildPage): Fragment {
  const { columns, rows } = createMatrix(page.steps);
  if (rows.length === 0) return undefined;
  const head = columns.map((column) => {
    const [stage, ...rest] = column.split(' ');
    return html`<th scope="col">${stage}<small>${rest.join(' ')}</small></th>`;
  });
  const body = rows.map(({ platform, runtime, cells }) => {
    const heading = html`<th scope="row">${platform}<small>${runtime?.name} ${runtime?.version}</small></th>`;
    return html`<tr>${heading}\n${cells.map((step) => html`<td>${step && renderCell(page, step)}</td>`)}</tr>`;
  });
  const table = html`<div class="scroll" id="matrix"><table class="rows matrix">
<thead><tr><th scope="col">Platform</th>${head}</tr></thead><tbody>${body}</tbody></table></div>`;
  return renderSection('tests', 'Platforms', table);
}

function renderCell(page: BuildPage, step: StepDetails): Html {
  const { id, status, log, partial, tests } = step;
  const pending = partial ? 'interrupted' : 'not run';
  const figure = (!tests?.failed && formatCoverage(step)) || formatTestCount(tests);
  const duration = getDurationMs(step);
  const content = html`${renderIcon(status)}<span>${status === 'pending' ? pending : (figure ?? status)}
<small>${duration !== undefined && formatDuration(duration)}</small>${renderStepFlags([step])}</span>`;
  if (!log || page.pruned) return html`<span class="cell${status === 'pending' && ' quiet'}">${content}</span>`;
  return html`<a class="cell ${status}" href="${page.logUrl(id, log.key)}" title="The log of ${id}">${content}</a>`;
}

/** Each step's log, with its services' logs and the files that it left folded below. */
export function renderLogs(page: BuildPage): Fragment {
  const items = page.steps.flatMap((step) => {
    const { id, status, log, services, files } = step;
    if (!log) return [];
    const links = [
      ...services.map(({ name, log: { key } }) => ({ label: `log of ${name}`, key })),
      ...files.map(({ key }) => ({ label: posix.basename(key), key })),
    ].map(({ label, key }) => html`<a href="${page.fileUrl(key)}">${label}</a>`);
    return html`<li><a href="${page.logUrl(id, log.key)}" title="${describeAttempt(step)}">${renderIcon(status)} ${id}</a>
${renderMuted(formatBytes(log.size))}${links.length > 0 && renderFolded(`files-${id}`, plural(links.length, 'file'), links)}</li>`;
  });
  return !page.pruned && items.length > 0 && renderSection('logs', 'Logs', html`<ul class="files">${items}</ul>`);
}
