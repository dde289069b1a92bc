import type { StepState } from '../../../ledger/state.js';
import { type Fragment, type Html, html } from '../../../report/html.js';
import type { StepStatus } from '../../../report/status.js';
import { archiveUrl, logUrl } from '../links.js';
import { mark, quiet, section, tag } from '../parts.js';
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
  const about = { id: `log-${step.id}`, title: 'End of the log', url: logUrl(status.number, step.id) };
  const log = tail && excerpt({ ...about, text: tail.text, open: !step.tests?.failed });
  return html`<details class="failure" id="failure-${step.id}"${open && html` open`}>
<summary>${mark('failed')} <b>${step.id}</b> ${fault}${quiet(step.message ?? causeOf(step))}</summary>
${failingTests(step)}${log}${serviceLogs(step.id, fact)}</details>`;
}

function failingTests({ tests }: StepStatus): Fragment {
  if (!tests?.failed) return undefined;
  const shown = tests.failures.slice(0, TESTS_SHOWN);
  const items = shown.map(
    ({ name, suite, message }) => html`<li><b>${name}</b> ${quiet(suite)}${message && output(message)}</li>`,
  );
  const rest = tests.failed - shown.length;
  const more = rest > 0 && html`<li class="quiet">and ${rest} more, in the JUnit files</li>`;
  return html`<ul class="tests">${items}${more}</ul>`;
}

function serviceLogs(step: string, fact: StepState['fact']): Fragment {
  return fact?.services?.map(({ name, host, tail, log }) => {
    const title = `End of the log of ${name}${host ? ` (${host})` : ''}`;
    return excerpt({ id: `log-${step}-${name}`, title, text: tail, url: archiveUrl(log.key) });
  });
}

interface Excerpt {
  id: string;
  title: string;
  text: string;
  /** Of the whole log. */
  url: string;
  open?: boolean;
}

function excerpt({ id, title, text, url, open }: Excerpt): Html {
  return html`<details class="excerpt" id="${id}"${open && html` open`}><summary>${title}</summary>
${output(text || 'It is empty.')}<a href="${url}">Read the whole log</a></details>`;
}

/** It scrolls, so the keyboard must be able to reach it. */
function output(text: string): Html {
  return html`<pre tabindex="0">${text}</pre>`;
}
