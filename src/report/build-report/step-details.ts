import { posix } from 'node:path';
import { plural } from '../../text.js';
import { type Html, html } from '../html.js';
import { badge, toneOf } from './badge.js';
import { figuresOf } from './matrix.js';
import type { ReportedService, ReportedStep } from './model.js';

/** A failed step, with all that is known of why. */
export function failureCard(step: ReportedStep, buildNumber: number): Html {
  const { id, tests, fault, logTail } = step;
  const failures = tests?.failures ?? [];
  const unlisted = (tests?.failed ?? 0) - failures.length;
  return html`<article class="card ${toneOf(step)}" id="${id}">
<div class="row"><h3>${id}</h3>${badge(toneOf(step))}<small>${figuresOf(step)}</small></div>
<p>${step.message}</p>
${fault === 'rig' && html`<p class="quiet">This is no verdict on the product. Mend the rig, then <code>shiplane run ${buildNumber}</code>.</p>`}
${failures.map(({ name, suite, message }) => html`<p class="test">${name} <small>${suite}</small></p>${message && html`<pre>${message}</pre>`}\n`)}
${unlisted > 0 && html`<p>The JUnit files below have ${plural(unlisted, 'more failure')}.</p>`}
${logTail && html`<details${failures.length === 0 && html` open`}><summary>The end of the step's log</summary><pre>${logTail}</pre></details>`}
${step.services.map(serviceLog)}
${whereAndWhat(step)}
</article>
`;
}

/** A step that passed, folded to one line. */
export function passedRow(step: ReportedStep): Html {
  return html`<details id="${step.id}"><summary>${step.id} ${step.flaky && badge('flaky')} <small>${figuresOf(step)}</small></summary>
${step.services.map(serviceLog)}
${whereAndWhat(step)}
</details>
`;
}

function serviceLog({ name, host, log, tail }: ReportedService): Html {
  return html`<details><summary>The end of the log of <b>${name}</b> <small>${host}</small></summary>
<pre>${tail || '(it printed nothing)'}</pre>
<p class="quiet">${link(log, 'The whole log')}</p>
</details>
`;
}

function whereAndWhat({ runtime, machine, tries = 1, log, files }: ReportedStep): Html {
  const parts = [
    runtime && `${runtime.name} ${runtime.version} (${runtime.os} ${runtime.arch})`,
    machine && `on ${machine}`,
    tries > 1 && `${tries} tries`,
    log && link(log, 'log'),
    ...files.map((file) => link(file, posix.basename(file))),
  ].filter(Boolean);
  return html`<p class="quiet">${parts.map((part, index) => html`${index > 0 && ' · '}${part}`)}</p>`;
}

/** The `./` and the encoding keep any path from being read as a URL of its own. */
function link(path: string, label: string): Html {
  return html`<a href="./${path.split('/').map(encodeURIComponent).join('/')}">${label}</a>`;
}
