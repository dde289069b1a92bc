import { type Html as Xml, html as xml } from '../html.js';
import type { ListedTest } from '../junit.js';
import type { BuildReport, ReportedStep } from './model.js';

interface Case {
  name: string;
  classname: string;
  seconds?: number;
  /** JUnit tells a `failure` of the code under test from an `error` in what ran it. */
  problem?: 'failure' | 'error' | 'skipped';
  message?: string;
}

/** One suite for each step. It holds a case for the step itself, and one for each test in `listed`, by step id. */
export function renderJunit(report: BuildReport, listed: ReadonlyMap<string, ListedTest[]>): string {
  const suites = report.steps.map((step) => ({ step, cases: casesOf(step, listed.get(step.id)) }));
  const document = xml`<?xml version="1.0" encoding="UTF-8"?>
<testsuites name="${report.product} ${report.build}" ${counts(suites.flatMap(({ cases }) => cases))}>
${suites.map(({ step, cases }) => suite(step, cases))}</testsuites>
`;
  // What is escaped for HTML is sound XML too, but for these two characters.
  return String(document).replace(/[\ufffe\uffff]/g, '');
}

/** A step whose tests are not listed still shows the failures that the ledger has. */
function casesOf(step: ReportedStep, listed: ListedTest[] | undefined): Case[] {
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

function counts(cases: Case[]): Xml {
  const having = (problem: Case['problem']): number => cases.filter((one) => one.problem === problem).length;
  return xml`tests="${cases.length}" failures="${having('failure')}" errors="${having('error')}" skipped="${having('skipped')}"`;
}

function suite(step: ReportedStep, cases: Case[]): Xml {
  const { id, runtime, tests, services } = step;
  const properties = Object.entries({
    runtime: runtime && `${runtime.name} ${runtime.version}`,
    testsRun: tests?.total,
    coverage: step.coverage?.percent,
    fault: step.fault,
    flaky: step.flaky ? 'true' : undefined,
    log: step.log,
  }).map(([name, value]) => value !== undefined && xml`      <property name="${name}" value="${value}"/>\n`);
  const tails = step.status === 'failed' ? services.map(({ name, tail }) => `--- ${name}\n${tail}\n`) : [];
  return xml`  <testsuite name="${id}" ${counts(cases)} time="${(step.durationMs ?? 0) / 1000}">
    <properties>
${properties}    </properties>
${cases.map(testCase)}${tails.length > 0 && xml`    <system-out>${tails}</system-out>\n`}  </testsuite>
`;
}

function testCase({ name, classname, seconds, problem, message = '' }: Case): Xml {
  const opening = xml`    <testcase name="${name}" classname="${classname}"${seconds !== undefined && xml` time="${seconds}"`}`;
  if (!problem) return xml`${opening}/>\n`;
  return xml`${opening}>
      <${problem} message="${message.split('\n', 1)}">${message}</${problem}>
    </testcase>
`;
}
