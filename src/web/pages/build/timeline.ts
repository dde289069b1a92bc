import type { BuildState } from '../../../ledger/state.js';
import { type Fragment, type Html, html } from '../../../report/html.js';
import { formatDuration } from '../../../text.js';
import { quiet, section, type Tone } from '../parts.js';
import type { BuildView } from './view.js';

interface Span {
  /** The stage or feed. */
  row: string;
  title: string;
  tone: Tone;
  start: number;
  end: number;
}

/** How long each stage and promotion took. The waits between them, which may be days, are left out. */
export function timelineSection({ state }: BuildView): Fragment {
  const spans = withoutWaits([...stepSpans(state), ...releaseSpans(state)]);
  const total = busyTime(spans);
  const rows = [...new Set(spans.map((span) => span.row))].map((row) => {
    const own = spans.filter((span) => span.row === row);
    // Failures are drawn last, so that no step that ran beside one hides it.
    const drawn = own.toSorted((a, b) => Number(a.tone === 'failed') - Number(b.tone === 'failed'));
    return html`<li><span>${row}</span><svg aria-hidden="true">${drawn.map((span) => bar(span, total))}</svg>
${quiet(formatDuration(busyTime(own)))}</li>`;
  });
  const note = `${formatDuration(total)} of work`;
  return rows.length > 0 && section('timeline', 'Timeline', html`<ol class="timeline">${rows}</ol>`, note);
}

/** SVG, because the page's policy allows no inline style. */
function bar({ title, tone, start, end }: Span, total: number): Html {
  const percent = (ms: number): string => `${((100 * ms) / Math.max(total, 1)).toFixed(2)}%`;
  return html`<rect class="${tone}" x="${percent(start)}" width="${percent(end - start)}" y="1" height="8">
<title>${title}: ${formatDuration(end - start)}</title></rect>`;
}

function stepSpans({ steps }: BuildState): Span[] {
  return steps.flatMap(({ id, stage, status, fact }) =>
    fact && status !== 'running'
      ? { row: stage, title: id, tone: status, start: Date.parse(fact.startedAt), end: Date.parse(fact.at) }
      : [],
  );
}

function releaseSpans({ feeds, facts }: BuildState): Span[] {
  return [...feeds].flatMap(([feed, { release }]): Span | [] => {
    if (release.status !== 'published') return [];
    const begun = facts.findLast((fact) => fact.kind === 'release' && fact.feed === feed && fact.status === 'started');
    const [start, end] = [Date.parse((begun ?? release).at), Date.parse(release.at)];
    return { row: feed, title: release.version, tone: 'passed', start, end };
  });
}

/** Moves the spans up so that the first starts at 0 and there is no moment at which none runs. */
function withoutWaits(spans: Span[]): Span[] {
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

function busyTime(spans: Span[]): number {
  return Math.max(0, ...withoutWaits(spans).map(({ end }) => end));
}
