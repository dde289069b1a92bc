import { type Html as Xml, html as xml } from '../html.js';
import type { BuildReport, ReportedStep } from './model.js';

interface Case {
  name: string;
  classname: string;
  /** JUnit tells a `failure` of the code under test from an `error` in what ran it. */
  problem?: 'failure' | 'error' | 'skipped';
  message?: string;
}

/** One suite for each step. It holds a case for the step itself, and one for each test that failed. */
export function renderJunit(report: BuildReport): string {
  const suites = report.steps.map((step) => ({ step, cases: casesOf(step) }));
  const document = xml`<?xml version="1.0" encoding="UTF-8"?>
<testsuites name="${report.product} ${report.build}" ${counts(suites.flatMap(({ cases }) => cases))}>
${suites.map(({ step, cases }) => suite(step, cases))}</testsuites>
`;
  // What is escaped for HTML is sound XML too, but for these two characters.
  return String(document).replace(/[\ufffe\uffff]/g, '');
}

function casesOf(step: ReportedStep): Case[] {
  const own = { name: step.id, classname: step.stage };
  if (step.status === 'passed') return [own];
  if (step.status !== 'failed') return [{ ...own, problem: 'skipped', message: 'not run' }];
  const problem = step.fault === 'rig' ? 'error' : 'failure';
  const tests = (step.tests?.failures ?? []).map(
    ({ name, suite, message }): Case => ({ name, classname: suite ?? step.id, problem, message }),
  );
  return [{ ...own, problem, message: step.message ?? 'failed' }, ...tests];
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

function testCase({ name, classname, problem, message = '' }: Case): Xml {
  const opening = xml`    <testcase name="${name}" classname="${classname}"`;
  if (!problem) return xml`${opening}/>\n`;
  return xml`${opening}>
      <${problem} message="${message.split('\n', 1)}">${message}</${problem}>
    </testcase>
`;
}
