import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { listBuilds } from '../../src/commands/status.js';
import { createColors } from '../../src/views/terminal/colors.js';
import { formatBuildTable } from '../../src/views/terminal/status.js';
import { makeBuild, releasedStore, shiplane, shiplaneOk, testPipeline } from '../support/rig.js';

const cwd = releasedStore();
const widest = (text) => Math.max(...text.split('\n').map((line) => [...line].length));

test('with no build it is a table of builds against stages and feeds', async () => {
  const { stdout } = await shiplaneOk(['status'], { cwd });
  expect(
    stdout
      .split('\n')
      .slice(0, 5)
      .map((line) => line.split(/ +/).join(' ')),
  ).toEqual([
    'keep scrape build unit server func internal qe prerelease public',
    '1.0.0-4 ✓ ✓ · · · ✓ · · ·',
    '1.0.0-3 P ✓ · · · · · · · ·',
    '1.0.0-2 !R ✓ ✓ ✗ · · ✓ · withdrawn ·',
    '1.0.0-1 ✓ ✓ ✓ ✓ ✓ ✓ ✓ db001 1.0.0',
  ]);
  expect(widest(stdout)).toBeLessThanOrEqual(80);
});

test('a table of many feeds still fits 80 columns, and loses none', async () => {
  const names = Array.from({ length: 8 }, (_, index) => `partner-feed-${index}`);
  const pipeline = await testPipeline({ product: 'lite', feeds: Object.fromEntries(names.map((name) => [name, {}])) });
  await makeBuild(pipeline);
  const text = formatBuildTable(await listBuilds(pipeline), pipeline.config, createColors({}, {}));
  expect(widest(text)).toBeLessThanOrEqual(80);
  for (const name of names) expect(text).toContain(name);
});

test('a published version gives its build and commits, and every decision shows for good', async () => {
  const { stdout } = await shiplaneOk(['status', '1.0.0-db002'], { cwd });
  expect(stdout).toMatch(/^keep 1.0.0-2 /);
  expect(stdout).toMatch(/Commits\n {2}[0-9a-f]{12} {2}product/);
  expect(stdout).toMatch(/override of prerelease .* by release-team[\s\S]*Urgent[\s\S]*rejected by[\s\S]*rolled back/);
  expect(widest(stdout)).toBeLessThanOrEqual(80);
});

test('it ends with the next command, in colour only where that is wanted', async () => {
  const ending = async (env) => (await shiplaneOk(['status', '4'], { cwd, env })).stdout.trimEnd().split('\n').at(-1);
  expect(await ending({ FORCE_COLOR: '1', NO_COLOR: '' })).toBe('Next: \x1b[36mshiplane run 4\x1b[39m');
  expect(await ending({ FORCE_COLOR: '1', NO_COLOR: '1' })).toBe('Next: shiplane run 4');
});

test('a damaged build is named, and hides no other', async () => {
  const folder = releasedStore();
  writeFileSync(join(folder, 'store/keep/1.0.0/2/ledger/verdict~0001.json'), '{');
  const { json } = await shiplaneOk(['status', '--json'], { cwd: folder });
  expect(json.builds.map(({ number }) => number)).toEqual([4, 3, 1]);
  expect(json.damaged).toEqual([{ number: 2, message: expect.stringContaining('verdict~0001.json is damaged') }]);
});

test.each([
  [['status', '99'], 'unknown-build'],
  [['--config', 'missing.yaml', 'status'], 'file-not-found'],
  [['promote', '1'], 'bad-usage'],
  [['stauts'], 'bad-usage'],
  [['run', '4', '--until', 'tests'], 'unknown-stage'],
])('%j exits 2 with one JSON document and no stack trace', async (args, code) => {
  const result = await shiplane([...args, '--json'], { cwd });
  expect(result.code).toBe(2);
  expect(result.json.error).toEqual({ code, message: expect.any(String), hint: expect.stringMatching(/\S/) });
  expect(result.stderr).not.toMatch(/^\s+at /m);
});
