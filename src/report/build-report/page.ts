import { formatTime, plural } from '../../text.js';
import { type Html, html } from '../html.js';
import { badge, toneOf, toneOfAll } from './badge.js';
import { matrix } from './matrix.js';
import type { BuildReport, ReportedFeed, ReportedStep } from './model.js';
import { failureCard, passedRow } from './step-details.js';
import { STYLE } from './style.js';

/** One page that loads nothing and needs no script. */
export function renderPage(report: BuildReport): string {
  const { product, build, steps } = report;
  const inStages = (...stages: string[]): ReportedStep[] => steps.filter((step) => stages.includes(step.stage));
  const failures = steps.filter((step) => step.status === 'failed');
  const passes = steps.filter((step) => step.status === 'passed');
  return String(html`<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>${product} ${build}: build report</title>
${STYLE}
</head>
<body><main>
<small>Build report</small>
<h1>${product} ${build}</h1>
${verdict(report)}
<div class="row stages">${Object.keys(report.stages).map((stage) => badge(toneOfAll(inStages(stage)), stage))}</div>
${failures.length > 0 && html`<h2>What failed</h2>\n${failures.map((step) => failureCard(step, report.number))}`}
${matrix('Unit tests', inStages('unit'))}
${matrix('Functional tests', inStages('test-server', 'functional'))}
<h2>Feeds</h2>
<div class="card"><table><tbody>${report.feeds.map(feedRow)}</tbody></table></div>
${passes.length > 0 && html`<h2>What passed</h2>\n<div class="card">${passes.map(passedRow)}</div>`}
<footer>Made ${formatTime(report.createdAt)} · last change ${formatTime(report.updatedAt)} · also as
<a href="report.json">JSON</a> and <a href="junit.xml">JUnit</a></footer>
</main></body>
</html>
`);
}

function verdict({ steps, tests }: BuildReport): Html {
  const tone = toneOfAll(steps);
  const having = (wanted: string): ReportedStep[] => steps.filter((step) => toneOf(step) === wanted);
  const stages = [...new Set(having(tone).map((step) => step.stage))];
  const titles: Record<string, string> = {
    passed: 'Every step passed',
    failed: `Failed in ${stages.join(' and ')}`,
    rig: `The rig failed in ${stages.join(' and ')}`,
  };
  const total = plural(tests.total, 'test');
  const figures = [
    `${steps.filter((step) => step.status === 'passed').length} of ${plural(steps.length, 'step')} passed`,
    having('flaky').length > 0 && `${having('flaky').length} flaky`,
    tests.total > 0 && (tests.failed > 0 ? `${tests.failed} of ${total} failed` : total),
    tests.skipped > 0 && `${tests.skipped} skipped`,
  ];
  const title = titles[tone] ?? `Not finished: ${stages[0]} is next`;
  return html`<div class="verdict ${tone}"><strong>${title}</strong>${figures.filter(Boolean).join(' · ')}</div>`;
}

function feedRow({ name, version, unmet }: ReportedFeed): Html {
  const waiting = unmet.map((need) => html`<div>${need.name} <span class="quiet">${need.detail}</span></div>`);
  const standing = version ? badge('passed', version) : badge('pending', unmet.length > 0 ? 'gate shut' : 'gate open');
  return html`<tr><th scope="row">${name}</th><td>${standing}</td><td>${waiting}</td></tr>\n`;
}
