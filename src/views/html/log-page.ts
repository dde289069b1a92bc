import { formatBytes } from '../../core/text.js';
import { type Build, buildId } from '../../ledger/builds.js';
import type { PartialLog } from '../../ledger/partial-log.js';
import type { StepState } from '../../ledger/state.js';
import type { Artifact } from '../../store/artifacts.js';
import type { LogTail } from '../log-tail.js';
import { archiveUrl, buildUrl, renderIcon, renderTime } from './components.js';
import { html } from './html.js';
import { renderPage } from './layout.js';

export function renderLogPage(
  build: Build,
  { id, status, fact }: StepState,
  log: Artifact | PartialLog,
  tail: LogTail,
): string {
  const ended =
    'sha256' in log && fact && html`It ${fact.outcome} at ${renderTime(fact.at)} on the machine ${fact.machine}.`;
  const ran = ended || (status === 'running' ? 'It is running.' : 'It was interrupted.');
  const refresh = status === 'running' ? 'busy' : undefined;
  const content = html`<div class="heading pinned"><div>
<h1 class="trail"><a href="${buildUrl(build.number)}">${buildId(build)}</a><span> / </span>${id} ${renderIcon(status)}</h1>
<p class="quiet">${ran} ${tail.truncated && 'This is only the end of its log.'}</p></div>
<nav aria-label="This log"><a href="${archiveUrl(log.key)}">Raw log, ${formatBytes(log.size)}</a></nav></div>
<pre class="card log">${tail.text || 'The step printed nothing.'}</pre>`;
  return renderPage({ product: build.product, title: `${id} of ${buildId(build)}`, area: 'Builds', refresh, content });
}
