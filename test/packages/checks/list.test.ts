import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { applyRule } from '../../../src/packages/checks/apply-rule.js';
import { RULES } from '../../../src/packages/checks/list.js';
import { ROOT } from '../../support/files/folders.js';

test('each rule has a name of its own, and one row under its check in the manual', () => {
  const sections = readFileSync(join(ROOT, 'docs/check-rules.md'), 'utf8').split(/^## /m);
  const rows = sections.flatMap((section) =>
    [...section.matchAll(/^\| `([a-z-]+)` \|/gm)].map(([, rule]) => `${section.split('\n')[0]}/${rule}`),
  );
  const documented = rows.filter((row) => !row.startsWith('Any check/'));
  expect(documented.sort()).toEqual(RULES.map(({ check, name }) => `${check}/${name}`).sort());
  expect(new Set(RULES.map(({ name }) => name)).size).toBe(RULES.length);
});

const rule = (inspect) => ({ name: 'trial', check: 'lint' as const, inspect });
const flawsIn = (pkg) => {
  if (pkg === 'unreadable') throw new Error('too deep');
  return pkg.map((problem) => ({ problem, key: problem.replace(/-\w+$/, '') }));
};

test('a flaw that the last release had is no finding, whatever its hash', async () => {
  const found = await applyRule(rule(flawsIn), { before: ['chunk-a1'], after: ['chunk-b2', 'other'] }, {});
  expect(found).toMatchObject([{ message: 'other', atMost: undefined }]);
});

test('a rule that fails on the package has not passed it, and one that fails on the last release only warns', async () => {
  expect(await applyRule(rule(flawsIn), { before: [], after: 'unreadable' }, {})).toEqual([
    { check: 'lint', rule: 'over-limit', message: expect.stringContaining('too deep') },
  ]);
  for (const after of [['a'], 'unreadable'])
    expect(await applyRule(rule(flawsIn), { before: 'unreadable', after }, {})).toMatchObject([{ atMost: 'warn' }]);
});

test('of many findings, those that can shut a gate are listed, and the rest counted', async () => {
  const advice = Array.from({ length: 40 }, (_, index) => ({ problem: `advice ${index}`, atMost: 'warn' }));
  const found = await applyRule(
    rule(() => [...advice, { problem: 'fault' }]),
    { after: [] },
    {},
  );
  expect([found.length, found[0]?.message, found.at(-1)]).toMatchObject([26, 'fault', { atMost: 'warn' }]);
});
