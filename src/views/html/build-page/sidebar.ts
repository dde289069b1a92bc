import { posix } from 'node:path';
import { formatBytes, formatDuration, listFirst } from '../../../core/text.js';
import { describeReleaseId } from '../../../ledger/claims.js';
import { titleRelease, toPackageId } from '../../../ledger/release.js';
import type { BuildState } from '../../../ledger/state.js';
import type { Artifact } from '../../../store/artifacts.js';
import type { Decision } from '../../build-details.js';
import type { Tone } from '../../status-document.js';
import { renderFolded, renderIcon, renderMuted, renderSection, renderTime } from '../components.js';
import { type Fragment, type Html, html } from '../html.js';
import type { BuildPage } from './build-page.js';

interface Span {
  /** The stage or feed. */
  row: string;
  title: string;
  tone: Tone;
  start: number;
  end: number;
}

/** How long each stage and promotion took. The waits between them, which may be days, are left out. */
export function renderTimeline({ state }: BuildPage): Fragment {
  const spans = removeIdleTime([...listStepSpans(state), ...listReleaseSpans(state)]);
  const total = sumBusyTime(spans);
  const rows = [...new Set(spans.map((span) => span.row))].map((row) => {
    const own = spans.filter((span) => span.row === row);
    // Failures are drawn last, so that no step that ran beside one hides it.
    const drawn = own.toSorted((a, b) => Number(a.tone === 'failed') - Number(b.tone === 'failed'));
    return html`<li><span>${row}</span><svg aria-hidden="true">${drawn.map((span) => renderBar(span, total))}</svg>
${renderMuted(formatDuration(sumBusyTime(own)))}</li>`;
  });
  const note = `${formatDuration(total)} of work`;
  return rows.length > 0 && renderSection('timeline', 'Timeline', html`<ol class="timeline">${rows}</ol>`, note);
}

/** SVG, because the page's policy allows no inline style. */
function renderBar({ title, tone, start, end }: Span, total: number): Html {
  const percent = (ms: number): string => `${((100 * ms) / Math.max(total, 1)).toFixed(2)}%`;
  return html`<rect class="${tone}" x="${percent(start)}" width="${percent(end - start)}" y="1" height="8">
<title>${title}: ${formatDuration(end - start)}</title></rect>`;
}

function listStepSpans({ steps }: BuildState): Span[] {
  return steps.flatMap(({ id, stage, status, fact }) =>
    fact && status !== 'running'
      ? { row: stage, title: id, tone: status, start: Date.parse(fact.startedAt), end: Date.parse(fact.at) }
      : [],
  );
}

function listReleaseSpans({ build, feeds, facts }: BuildState): Span[] {
  return [...feeds].flatMap(([feed, { release }]): Span | [] => {
    if (release.status !== 'published') return [];
    const begun = facts.findLast((fact) => fact.kind === 'release' && fact.feed === feed && fact.status === 'started');
    const [start, end] = [Date.parse((begun ?? release).at), Date.parse(release.at)];
    return { row: feed, title: titleRelease(build, release), tone: 'passed', start, end };
  });
}

/** Moves the spans up so that the first starts at 0 and there is no moment at which none runs. */
function removeIdleTime(spans: Span[]): Span[] {
  let [reached, idle] = [0, 0];
  return spans
    .toSorted((a, b) => a.start - b.start)
    .map((span) => {
      // Two machines' clocks may put an end before its start.
      const end = Math.max(span.start, span.end);
      idle += Math.max(0, span.start - reached);
      reached = Math.max(reached, end);
      return { ...span, start: span.start - idle, end: end - idle };
    });
}

function sumBusyTime(spans: Span[]): number {
  return Math.max(0, ...removeIdleTime(spans).map(({ end }) => end));
}

export function renderDecisions({ decisions }: BuildPage): Fragment {
  const items = decisions.map((fact) => {
    const [tone, title] = describeDecision(fact);
    return html`<li>${renderIcon(tone)}<div><b>${title}</b><small>${fact.by}, ${renderTime(fact.at)}</small>
${fact.note && html`<blockquote>${fact.note}</blockquote>`}</div></li>`;
  });
  return items.length > 0 && renderSection('decisions', 'Decisions', html`<ul class="decisions">${items}</ul>`);
}

function describeDecision(fact: Decision): [Tone, string] {
  switch (fact.kind) {
    case 'approval':
      return ['passed', `Approved for ${fact.feed}`];
    case 'rejection':
      return ['failed', 'Rejected'];
    case 'override':
      return ['warning', `Sent to ${fact.feed} despite ${fact.unmet.join(', ')}`];
    case 'rollback': {
      const { feed, to, packages = [], withdrawn } = fact;
      const isOneVersion = packages.every(({ version }) => version === to);
      const target = isOneVersion ? describeReleaseId(to) : listFirst(packages.map(toPackageId), 3);
      return ['warning', `Rolled back ${withdrawn ? `${listFirst(withdrawn, 3)} ` : ''}on ${feed} to ${target}`];
    }
    case 'pruned':
      return ['pending', 'Pruned'];
  }
}

/** The source, and what the steps built from it. Pruning leaves only the manifest and the changelog. */
export function renderDownloads({ state: { source, packages, steps }, pruned, fileUrl }: BuildPage): Fragment {
  const named = (file: Artifact | undefined, label?: string): (Artifact & { label: string })[] =>
    file ? [{ ...file, label: label ?? posix.basename(file.key) }] : [];
  const built = [
    ...named(source?.tarball),
    ...packages.flatMap(({ name, edition, tarball }) => named(tarball, `${name} (${edition})`)),
    ...steps.flatMap(({ id, fact }) => named(fact?.app, id)),
  ];
  const files = [...(pruned ? [] : built), ...named(source?.manifest), ...named(source?.changelog)];
  if (files.length === 0) return undefined;
  const links = files.map(
    ({ key, label, size }) => html`<li><a href="${fileUrl(key)}">${label}</a>${renderMuted(formatBytes(size))}</li>`,
  );
  const sums = files.map(({ label, sha256 }) => html`<dt>${label}</dt><dd><code>${sha256}</code></dd>`);
  const checksums = renderFolded('checksums', 'SHA-256 checksums', html`<dl>${sums}</dl>`);
  const content = html`<ul class="files">${links}</ul><div class="checksums">${checksums}</div>`;
  return renderSection('files', 'Downloads', content);
}
