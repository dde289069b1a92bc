import type { Fact } from '../../../ledger/facts.js';
import { type Fragment, html } from '../../../report/html.js';
import { mark, moment, section, type Tone } from '../parts.js';
import type { BuildView } from './view.js';

/** What people decided about the build, oldest first. Nothing ever leaves this list. */
export function decisionsSection({ state }: BuildView): Fragment {
  const items = state.facts
    .flatMap((fact) => (fact.kind === 'step' || fact.kind === 'release' ? [] : fact))
    .sort((a, b) => a.at.localeCompare(b.at))
    .map((fact) => {
      const [tone, title] = describe(fact);
      return html`<li>${mark(tone)}<div><b>${title}</b><small>${fact.by}, ${moment(fact.at)}</small>
${fact.note && html`<blockquote>${fact.note}</blockquote>`}</div></li>`;
    });
  return items.length > 0 && section('decisions', 'Decisions', html`<ul class="decisions">${items}</ul>`);
}

function describe(fact: Exclude<Fact, { kind: 'step' | 'release' }>): [Tone, string] {
  switch (fact.kind) {
    case 'approval':
      return ['passed', `Approved for ${fact.feed}`];
    case 'rejection':
      return ['failed', 'Rejected'];
    case 'override':
      return ['warning', `Sent to ${fact.feed} despite ${fact.unmet.join(', ')}`];
    case 'rollback':
      return ['warning', `Rolled back on ${fact.feed} to ${fact.to}`];
    case 'pruned':
      return ['pending', 'Pruned'];
  }
}
