import { cpSync, mkdirSync, readdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { CHECK_NAMES } from '../../../src/config/sections/checks.js';
import { createInvocation } from '../../../src/core/invocation.js';
import { readPackage } from '../../../src/packages/read.js';
import { checkPackages } from '../../../src/release/checks/check-packages.js';
import { CHECK_LIMITS } from '../../../src/release/checks/limits.js';
import { ROOT, tempFolder } from '../../support/files/folders.js';
import { packageFile } from '../../support/files/tarballs.js';
import { failureOf, shiplane, start } from '../../support/rig.js';

const small = await readPackage(packageFile({ name: 'small' }, { 'index.js': 'exports.row = 1;' }));
const declarations = Array.from({ length: 150_000 }, (_, index) => `export type T${index} = { a: ${index} };`);
const large = await readPackage(
  packageFile({ name: 'large', types: 'index.d.ts' }, { 'index.js': '', 'index.d.ts': declarations.join('\n') }),
);
const check = (packages, limits, signal?) =>
  checkPackages(
    packages.map((pkg) => ({ pkg, siblings: new Map() })),
    { ...createInvocation({ signal }), checks: CHECK_NAMES, limits: { ...CHECK_LIMITS, ...limits } },
  );

test.each([
  [{ codeMiB: 1 }, 'limit of 1 MiB of code'],
  [{ memoryMiB: 64 }, 'limit of 64 MiB of memory'],
])('a package beyond %o gets a finding that says so, and the next is still checked', async (limits, text) => {
  const [first, second] = await check([large, small], limits);
  expect(first).toEqual([{ check: 'lint', rule: 'over-limit', message: expect.stringContaining(text) }]);
  expect(second).toEqual([]);
});

test('so does one that takes too long', async () => {
  expect(await check([large], { seconds: 0.001 })).toEqual([
    [{ check: 'lint', rule: 'over-limit', message: expect.stringContaining('limit of 0.001 s') }],
  ]);
});

test('Ctrl-C is no finding', async () => {
  const controller = new AbortController();
  const checking = check([large], {}, controller.signal);
  controller.abort(new Error('stop'));
  expect((await failureOf(checking)).message).toBe('stop');
});

describe('without publint', () => {
  const copy = tempFolder();
  for (const path of ['dist', 'src', 'package.json']) cpSync(join(ROOT, path), join(copy, path), { recursive: true });
  mkdirSync(join(copy, 'node_modules'));
  for (const name of readdirSync(join(ROOT, 'node_modules')))
    if (name !== 'publint') symlinkSync(join(ROOT, 'node_modules', name), join(copy, 'node_modules', name));
  const damaged = (cwd, ...args) => start(process.execPath, [join(copy, 'dist/cli.js'), ...args], { cwd }).done;
  const project = (lint) =>
    tempFolder({ 'shiplane.yaml': { product: 'p', checks: { lint }, feeds: { public: { requires: [] } } } });

  test('a check that is set to error is unfinished until the tool is back', async () => {
    const cwd = project('error');
    await damaged(cwd, 'import', small.file);
    const ran = await damaged(cwd, 'run', 'latest', '--json');
    expect([ran.code, ran.json.error.code, ran.json.feeds.qe.version]).toEqual([4, 'checks-unfinished', '1.0.0-b0001']);
    const promoted = await damaged(cwd, 'promote', 'latest', '--to', 'public', '--override', 'in a hurry');
    expect([promoted.code, promoted.stderr]).toEqual([4, expect.stringContaining('publint cannot be loaded')]);

    const mended = await shiplane(['run', 'latest', '--json'], { cwd });
    expect([mended.code, mended.json.packages[0].findings]).toEqual([0, []]);
    // What is on record needs no tool.
    expect((await damaged(cwd, 'promote', 'latest', '--to', 'public')).code).toBe(0);
  });

  test('one that only warns says so, and compare is unfinished', async () => {
    const cwd = project('warn');
    await damaged(cwd, 'import', small.file);
    const promoted = await damaged(cwd, 'promote', 'latest', '--to', 'public');
    expect([promoted.code, promoted.output]).toEqual([0, expect.stringContaining('publint cannot be loaded')]);
    expect((await damaged(cwd, 'compare', small.file, small.file)).code).toBe(4);
  });
});
