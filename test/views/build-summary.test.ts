import { expect, test } from 'vitest';
import { logs } from '../../src/commands/logs.js';
import { status } from '../../src/commands/status.js';
import { makeBuild, packed, recordStep, storeFile, testSite } from '../support/rig.js';
import { drawViews } from './draw.js';

test("the stored report is the dashboard's build page, and every view ends a log with the same lines", async () => {
  const site = await testSite();
  const build = await makeBuild(site, packed());
  const lines = Array.from({ length: 900 }, (_, index) => `line ${index}`);
  const log = await storeFile(site, build, 'unit.log', `${lines.join('\n')}\n`, 'logs');
  await recordStep(site, build, 'unit/bun/source', { outcome: 'failed', message: 'it broke', log });
  const { page, report, json } = await drawViews(site, build);
  const belowHeading = (text) => text.slice(text.lastIndexOf('Failed unit on bun'));
  expect(belowHeading(report)).toMatch(/Failures .* Platforms .* Feeds .* Logs/);
  expect(belowHeading(report)).toBe(belowHeading(page));

  const tail = lines.slice(-25);
  expect(page).toContain(`End of the log ${tail.join(' ')} Read the whole log`);
  expect(JSON.parse(json).steps.at(-1).logTail).toBe(tail.join('\n'));
  expect((await logs(site, 1, { failed: true, tail: 25 })).logs[0]?.text).toBe(`${tail.join('\n')}\n`);
});

test('coverage just under its threshold fails in every view, and none rounds it up', async () => {
  const site = await testSite('product: lite\nunit: { coverage: { run: x, threshold: 80 } }');
  const build = await makeBuild(site, packed());
  const { id } = (await status(site, 1)).steps.find(({ phase }) => phase === 'coverage')!;
  await recordStep(site, build, id, { coverage: { lines: 2500, covered: 1999, percent: 79.96 } });
  const { table, ...views } = await drawViews(site, build);
  expect(table).toMatch(/^2\.1\.0-1 .*✗/m);
  for (const [name, text] of Object.entries(views)) {
    expect(text, name).toContain('79.96%, under the threshold of 80%');
    expect(text, name).not.toMatch(/\b80\.0+%/);
  }
  expect(views.terminal).toContain('79.96% of lines');
  expect(views.markdown).toContain('| ❌ 79.96% |');
  for (const name of ['page', 'report']) expect(views[name], name).toMatch(/Platforms .* 79\.96% .*Feeds/);
  for (const name of ['terminal', 'board', 'page', 'report', 'json'])
    expect(views[name], name).toContain('Failed unit');
});

test('every view says that a step passed under a changed command', async () => {
  const site = await testSite();
  const build = await makeBuild(site, packed());
  await recordStep(site, build, 'unit/bun/source', { outcome: 'failed', command: 'a'.repeat(64) });
  await recordStep(site, build, 'unit/bun/source', { command: 'b'.repeat(64) });
  for (const [name, text] of Object.entries(await drawViews(site, build)))
    expect(text, name).toMatch(/command changed|passed under another command|"commandChanged"(: | value=")true/);
});

test('a stage that the views have never heard of shows in each of them', async () => {
  const site = await testSite();
  const addStage = (name, steps, more = {}) => {
    const planSteps = () => steps.map((step) => ({ ...step, stage: name }));
    const definition = { name, title: name, inDefaultGate: false, inputs: () => [], commands: () => [], planSteps };
    (site.config.stageDefinitions as unknown[]).push({ ...definition, isConfigured: () => true, ...more });
    site.config.runOrder.push(name);
    site.config.stages.push(name);
  };
  addStage('stress', [{ id: 'stress' }], { manual: true });
  addStage('compile', [
    { id: 'compile/ce/node', platform: 'node' },
    { id: 'compile/ce/bun', platform: 'bun' },
  ]);
  const build = await makeBuild(site, packed());
  await recordStep(site, build, 'compile/ce/node');
  await recordStep(site, build, 'compile/ce/bun', { outcome: 'failed', message: 'no linker' });
  const { table, ...views } = await drawViews(site, build);
  expect(table).toMatch(/stress +compile/);
  for (const [name, text] of Object.entries(views)) expect(text, name).toMatch(/^(?=.*stress)(?=.*no linker)/s);
  expect(views.markdown).toContain('| platform | unit source | compile ce |\n');
  expect(views.board).toContain('Failed compile on bun');
});
