import type { BuildReport, ReportedStep } from './build-report.js';
import { type Html as Xml, html as xml } from './html/html.js';

/** One test of a step's own JUnit report. */
export interface ListedTest {
  name: string;
  suite?: string;
  seconds?: number;
  outcome: 'passed' | 'failed' | 'skipped';
  /** Why it failed. */
  message?: string;
}

interface JunitCase {
  name: string;
  classname: string;
  seconds?: number;
  /** JUnit tells a `failure` of the code under test from an `error` in what ran it. */
  problem?: 'failure' | 'error' | 'skipped';
  message?: string;
}

/** One suite for each step. It holds a case for the step itself, and one for each test in `listed`, by step id. */
export function renderJunit(report: BuildReport, listed: ReadonlyMap<string, ListedTest[]>): string {
  const suites = report.steps.map((step) => ({ step, cases: toJunitCases(step, listed.get(step.id)) }));
  const document = xml`<?xml version="1.0" encoding="UTF-8"?>
<testsuites name="${report.product} ${report.build}" ${renderCounts(suites.flatMap(({ cases }) => cases))}>
${suites.map(({ step, cases }) => renderSuite(step, cases))}</testsuites>
`;
  // What is escaped for HTML is sound XML too, but for these two characters.
  return String(document).replace(/[\ufffe\uffff]/g, '');
}

/** A step whose tests are not listed still shows the failures that the ledger has. */
function toJunitCases(step: ReportedStep, listed: ListedTest[] | undefined): JunitCase[] {
  const own = { name: step.id, classname: step.stage };
  if (step.status !== 'passed' && step.status !== 'failed') return [{ ...own, problem: 'skipped', message: 'not run' }];
  const problems = {
    passed: undefined,
    skipped: 'skipped',
    failed: step.fault === 'rig' ? 'error' : 'failure',
  } as const;
  const tests = listed ?? (step.tests?.failures ?? []).map((test): ListedTest => ({ ...test, outcome: 'failed' }));
  return [
    { ...own, problem: problems[step.status], message: step.message ?? 'failed' },
    ...tests.map(({ suite, outcome, ...test }) => ({
      ...test,
      classname: suite ?? step.id,
      problem: problems[outcome],
    })),
  ];
}

function renderCounts(cases: JunitCase[]): Xml {
  const having = (problem: JunitCase['problem']): number => cases.filter((test) => test.problem === problem).length;
  return xml`tests="${cases.length}" failures="${having('failure')}" errors="${having('error')}" skipped="${having('skipped')}"`;
}

function renderSuite(step: ReportedStep, cases: JunitCase[]): Xml {
  const { id, runtime, tests, services } = step;
  const properties = Object.entries({
    runtime: runtime && `${runtime.name} ${runtime.version}`,
    testsRun: tests?.total,
    coverage: step.coverage?.percent,
    fault: step.fault,
    flaky: step.flaky ? 'true' : undefined,
    commandChanged: step.commandChanged && 'true',
    log: step.log,
  }).map(([name, value]) => value !== undefined && xml`      <property name="${name}" value="${value}"/>\n`);
  const tails = step.status === 'failed' ? services.map(({ name, tail }) => `--- ${name}\n${tail}\n`) : [];
  return xml`  <testsuite name="${id}" ${renderCounts(cases)} time="${(step.durationMs ?? 0) / 1000}">
    <properties>
${properties}    </properties>
${cases.map(renderTestCase)}${tails.length > 0 && xml`    <system-out>${tails}</system-out>\n`}  </testsuite>
`;
}

function renderTestCase({ name, classname, seconds, problem, message = '' }: JunitCase): Xml {
  const opening = xml`    <testcase name="${name}" classname="${classname}"${seconds !== undefined && xml` time="${seconds}"`}`;
  if (!problem) return xml`${opening}/>\n`;
  return xml`${opening}>
      <${problem} message="${message.split('\n', 1)}">${message}</${problem}>
    </testcase>
`;
}
