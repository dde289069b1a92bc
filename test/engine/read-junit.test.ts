import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { readJunit } from '../../src/engine/read-junit.js';
import { ROOT, tempFolder } from '../support/files/folders.js';
import { start } from '../support/rig/cli.js';

const testsIn = (xml, mask?) => (readJunit(xml, mask) as any).tests;

describe('reports as real runners write them', () => {
  test('node --test', async () => {
    const cwd = tempFolder({
      'a.test.mjs': `import { describe, test } from 'node:test';
        test('top', () => {});
        describe('outer', () => describe('inner', () => {
          test('breaks <&>', () => { throw new Error('\\x1b[31mred\\x1b[0m \\0 -- end\\nof it'); });
          test('later', { skip: true }, () => {});
          test('some day', { todo: true }, () => { throw new Error('expected'); });
        }));`,
    });
    const { stdout } = await start(process.execPath, ['--test', '--test-reporter=junit'], { cwd }).done;
    expect(testsIn(stdout)).toEqual({
      total: 4,
      failed: 1,
      skipped: 2,
      failures: [{ name: 'breaks <&>', suite: 'outer > inner', message: 'red  -- end\nof it' }],
    });
  });

  test('vitest', async () => {
    const cwd = tempFolder({
      'a.test.js': `test('adds', () => {}); test.skip('later', () => {});
        describe('sums', () => test('carries', () => expect(1).toBe(2)));`,
      'b.test.js': 'throw new Error("cannot load")',
    });
    const args = [
      join(ROOT, 'node_modules/vitest/vitest.mjs'),
      'run',
      '--globals',
      '--reporter=junit',
      '--maxWorkers=1',
    ];
    const tests = testsIn((await start(process.execPath, args, { cwd }).done).stdout);
    expect(tests).toMatchObject({ total: 4, failed: 2, skipped: 1 });
    expect(tests.failures).toContainEqual({
      name: 'sums > carries',
      suite: 'a.test.js',
      message: expect.stringContaining('expected 1 to be 2'),
    });
    expect(tests.failures).toContainEqual({ name: 'b.test.js', suite: 'b.test.js', message: 'cannot load' });
  });
});

test.each([
  ['no test', '<testsuites/>', { total: 0, failed: 0 }],
  [
    'a blank line before the declaration',
    '\n<?xml version="1.0"?><testsuite><testcase name="a"/></testsuite>',
    { total: 1 },
  ],
  [
    'totals alone',
    '<testsuites><testsuite tests="3" failures="1"/><testsuite tests="2"/></testsuites>',
    { total: 5, failed: 1 },
  ],
  ['a failure in the totals alone', '<testsuite tests="1" errors="1"><testcase name="a"/></testsuite>', { failed: 1 }],
  [
    'failures that the totals deny',
    '<testsuite tests="1" failures="0"><testcase name="a"><failure/></testcase></testsuite>',
    { failed: 1 },
  ],
  [
    'two failures of one test',
    '<testsuite><testcase name="a"><failure/><error/></testcase></testsuite>',
    { total: 1, failed: 1 },
  ],
  [
    'an error of the suite itself',
    '<testsuite name="s"><testcase name="a"/><error><![CDATA[hook]]></error></testsuite>',
    { total: 2, failures: [{ name: 's', message: 'hook' }] },
  ],
  [
    'a failing test inside a test',
    '<testsuite><testcase name="a"><testcase name="b"><failure/></testcase></testcase></testsuite>',
    { failed: 1 },
  ],
  [
    'a failure after a test inside the test',
    '<testsuite><testcase name="a"><testcase name="b"/><failure/></testcase></testsuite>',
    { failed: 1 },
  ],
  [
    'colour codes as references',
    '<testsuite><testcase name="a"><failure message="&#27;[31mred&#x1B;[0m"/></testcase></testsuite>',
    { failures: [{ message: 'red' }] },
  ],
])('a report with %s', (_, xml, expected) => {
  expect(testsIn(xml)).toMatchObject(expected);
});

test.each([
  ['', 'broken'],
  ['<testsuite><testcase name="a"/>', 'broken'],
  ['<!DOCTYPE a [<!ENTITY e "x">]><testsuite><testcase name="&e;"/></testsuite>', 'broken'],
  ['<coverage line-rate="1"/>', 'not-junit'],
])('%j is %s', (xml, outcome) => {
  expect(readJunit(xml).outcome).toBe(outcome);
});

test('every failure counts, the first 50 are kept, and a secret is masked before its message is cut', () => {
  const failing = `<testcase name="t"><failure message="${'x'.repeat(1995)}s3cret&amp;token"/></testcase>`;
  const tests = testsIn(`<testsuite>${failing.repeat(80)}</testsuite>`, (text) => text.replace('s3cret&token', '***'));
  expect(tests.failed).toBe(80);
  expect(tests.failures).toHaveLength(50);
  expect(tests.failures[0].message).toMatch(/x\*\*\*$/);
});

test.each(['\x1b', '\x1b[', '\x1b[38;5', '\x1b]8;;http://a', '\x1b(', '\x9b', 'a[[1]]\x1b[0m> \x1b[3'])(
  'output that is cut inside the escape sequence %j takes no markup with it',
  (cut) => {
    const cases = [
      `<testcase name="a"><system-out>${cut}</system-out></testcase>`,
      `<testcase name="b"><system-out><![CDATA[${cut}]]></system-out></testcase>`,
      `<testcase name="${cut}"/>`,
      '<testcase name="d"><failure message="\x1b[31mred\x1b[0m\x07"/></testcase>',
    ];
    expect(testsIn(`<testsuite>${cases.join('')}</testsuite>`)).toMatchObject({
      total: 4,
      failures: [{ name: 'd', message: 'red' }],
    });
  },
);
