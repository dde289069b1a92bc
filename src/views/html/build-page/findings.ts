import { plural } from '../../../core/text.js';
import type { Finding } from '../../../packages/checks/finding.js';
import { sortByWorstFinding } from '../../findings.js';
import type { Tone } from '../../status-document.js';
import { renderChip, renderMuted, renderSection } from '../components.js';
import { type Fragment, type Html, html } from '../html.js';
import type { BuildPage } from './build-page.js';

const PACKAGES_SHOWN = 30;
const FINDINGS_SHOWN = 10;
const TONES: Record<Finding['level'], Tone> = { error: 'failed', warn: 'warning', info: 'pending' };

export function renderFindings({ packages }: BuildPage): Fragment {
  const found = sortByWorstFinding(packages);
  if (found.length === 0) return undefined;
  const blocks = found.slice(0, PACKAGES_SHOWN).map(
    ({ name, version, since, findings }) => html`<div class="project"><h3>${name}
${renderMuted(since ? `${since} → ${version}` : version)}</h3>
<ul class="commits">${findings.slice(0, FINDINGS_SHOWN).map(renderFinding)}</ul></div>`,
  );
  const isCut = found.length > PACKAGES_SHOWN || found.some(({ findings }) => findings.length > FINDINGS_SHOWN);
  const total = found.reduce((sum, { findings }) => sum + findings.length, 0);
  const content = [blocks, isCut && html`<p class="project quiet">The JSON has the rest.</p>`];
  return renderSection('findings', 'Package checks', content, plural(total, 'finding'));
}

function renderFinding({ check, rule, level, message }: Finding): Html {
  return html`<li>${renderChip(TONES[level], level)}<span>${message}</span>${renderMuted(`${check}/${rule}`)}</li>`;
}
