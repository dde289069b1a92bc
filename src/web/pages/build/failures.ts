import type { StepState } from '../../../ledger/state.js';
import { type Fragment, type Html, html } from '../../../report/html.js';
import type { StepStatus } from '../../../report/status.js';
import { archiveUrl, logUrl } from '../links.js';
import { mark, section, tag } from '../parts.js';
import { causeOf } from '../standing.js';
import type { BuildView } from './view.js';

const TESTS_SHOWN = 10;
/** The same fault often fails every platform, so the later ones start folded. */
const OPEN_AT_FIRST = 1;

export function failuresSection(view: BuildView): Fragment {
  const failures = view.status.steps.filter(({ status }) => status === 'failed');
  const drawn = failures.map((step, index) => failure(view, step, index < OPEN_AT_FIRST));
  return failures.length > 0 && section('failures', 'Failures', drawn);
}

function failure({ status, state, tails }: BuildView, step: StepStatus, open: boolean): Html {
  const fact = state.steps.find(({ id }) => id === step.id)?.fact;
  const tail = tails.get(step.id);
  const fault = step.fault === 'rig' && tag('warning', 'the rig, not the product');
  const log =
    tail && excerpt(`log-${step.id}`, 'End of the log', tail.text, logUrl(status.number, step.id), !step.tests?.failed);
  return html`<details class="failure" id="failure-${step.id}"${open && html` open`}>
<summary>${mark('failed')} <b>${step.id}</b> ${fault}<span class="quiet">${step.message ?? causeOf(step)}</span></summary>
${failingTests(step)}${log}${serviceLogs(step.id, fact)}</details>`;
}

function failingTests({ tests }: StepStatus): Fragment {
  if (!tests?.failed) return undefined;
  const shown = tests.failures
    .slice(0, TESTS_SHOWN)
    .map(
      ({ name, suite, message }) =>
        html`<li><b>${name}</b> <span class="quiet">${suite}</span>${message && html`<pre tabindex="0">${message}</pre>`}</li>`,
    );
  const rest = tests.failed - shown.length;
  return html`<ul class="tests">${shown}${rest > 0 && html`<li class="quiet">and ${rest} more, in the JUnit files</li>`}</ul>`;
}

function serviceLogs(step: string, fact: StepState['fact']): Fragment {
  return fact?.services?.map(({ name, host, tail, log }) =>
    excerpt(
      `log-${step}-${name}`,
      `End of the log of ${name}${host ? ` on ${host}` : ''}`,
      tail,
      archiveUrl(log.key),
      false,
    ),
  );
}

function excerpt(id: string, title: string, text: string, wholeLog: string, open: boolean): Html {
  return html`<details class="excerpt" id="${id}"${open && html` open`}><summary>${title}</summary>
<pre tabindex="0">${text || 'It is empty.'}</pre><a href="${wholeLog}">Read the whole log</a></details>`;
}
