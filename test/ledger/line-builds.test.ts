import { rmSync, writeFileSync } from 'node:fs';
import { expect, test, vi } from 'vitest';
import { listBuilds } from '../../src/commands/status.js';
import { buildClaimKey } from '../../src/ledger/keys.js';
import { makeBuild, shiplane, shiplaneOk, testPipeline, testSite } from '../support/rig.js';

/** Makes one build on each of `lines`, in order. */
async function makeBuilds(pipeline, lines: string[]) {
  for (const line of lines) await makeBuild({ ...pipeline, config: { ...pipeline.config, line } });
  return pipeline;
}

const storeWith = async (lines) => makeBuilds(await testPipeline({ product: 'lite', line: 'main' }), lines);
const numbers = ({ builds }) => builds.map(({ number }) => number);

test("a line is listed and paged without reading the other lines' builds", async () => {
  const pipeline = await storeWith(['2.0', ...Array(10).fill('main'), '2.0', '2.0', ...Array(10).fill('main')]);
  const get = vi.spyOn(pipeline.store, 'get');

  const page = await listBuilds(pipeline, { line: '2.0', limit: 2 });
  expect(page).toMatchObject({ line: '2.0', lines: ['main', '2.0'], more: true });
  expect(numbers(page)).toEqual([13, 12]);
  const read = get.mock.calls.flatMap(([key]) => /index\/builds\/.*-(\d+)\.json$/.exec(key as string)?.[1] ?? []);
  expect([...new Set(read)].sort()).toEqual(['1', '12', '13', '23']);

  expect(await listBuilds(pipeline, { line: '2.0', before: 12 })).toMatchObject({
    builds: [{ number: 1 }],
    more: false,
  });
});

test('a line goes on under a damaged build, and under one that the store lacks', async () => {
  const pipeline = await storeWith(['2.0', 'main', '2.0', 'main', '2.0', '2.0', 'main']);
  const locate = (number) => pipeline.store.locate(buildClaimKey('lite', number));
  rmSync(locate(3));
  for (const number of [5, 7]) writeFileSync(locate(number), '{');
  const list = await listBuilds(pipeline, { line: '2.0' });
  expect([numbers(list), list.damaged.map(({ number }) => number)]).toEqual([[6, 1], [5]]);
});

test('a line goes on into the builds that it has from an older store, and no further', async () => {
  const pipeline = await storeWith(['HEAD', 'HEAD', 'HEAD']);
  const main = { ...pipeline, config: { ...pipeline.config, inherited: [1, 3] } };
  await makeBuild(main);
  await makeBuilds(pipeline, ['2.0']);
  const stable = { ...pipeline, config: { ...pipeline.config, line: '2.0' } };
  expect(numbers(await listBuilds(stable, { line: 'main' }))).toEqual([4, 3, 1]);
  expect(numbers(await listBuilds(main, { line: '2.0', before: 5 }))).toEqual([]);
});

test("a branch names its manifest's line, and an unknown line names those there are", async () => {
  const pipeline = await storeWith(['release/2.0:default.xml', 'dev:a.xml', 'dev:b.xml']);
  expect(numbers(await listBuilds(pipeline, { line: 'release/2.0' }))).toEqual([1]);
  expect(numbers(await listBuilds(pipeline, { line: 'main' }))).toEqual([]);
  await expect(listBuilds(pipeline, { line: 'dev' })).rejects.toMatchObject({
    hint: 'Choose from: dev:b.xml, dev:a.xml.',
  });
  const { code, json } = await shiplane(['status', '--line', 'nope', '--json'], { cwd: pipeline.folder });
  expect([code, json.error.code]).toEqual([2, 'unknown-line']);
  expect(json.error.hint).toContain('release/2.0:default.xml');
});

test("`status` names each build's line, and keeps --line in its next page and for `latest`", async () => {
  const { folder: cwd } = await storeWith(['a;b', 'a;b', 'main', 'other']);
  const status = (...args) => shiplaneOk(['status', ...args], { cwd });
  const [all, one, own, latest] = await Promise.all([
    status(),
    status('--line', 'a;b', '--limit', '1'),
    status('--json'),
    status('latest', '--line', 'a;b', '--json'),
  ]);
  expect(all.stdout).toMatch(/2\.1\.0-3 +main .*\n2\.1\.0-2 +a;b /);
  expect(one.stdout).toContain("shiplane status --line 'a;b' --before 2");
  expect(own.json).toMatchObject({ number: 3, line: 'main' });
  expect(latest.json.number).toBe(2);
});

test('the board links to each line, and its pages and the API keep to it', async () => {
  const line = 'fix/<b>&x';
  const site = await makeBuilds(await testSite(), [...Array(21).fill(line), 'main']);
  const query = new URLSearchParams({ line });

  const all = (await site.get('/')).text;
  expect(all).toContain(`href="/?${query}"`);
  expect(all).toContain('on main');
  expect(all).not.toContain(line);

  const one = (await site.get(`/?${query}`)).text;
  expect(one).not.toContain('id="build-22"');
  expect(one).toContain(`rel="next" href="/?${query}&#38;before=2"`);
  expect((await site.get(`/?${query}&before=2`)).text).toContain(`href="/?${query}">←`);
  expect(numbers((await site.get(`/api/builds?${query}&limit=2`)).json)).toEqual([21, 20]);
  expect(await site.get('/api/builds?line=nope')).toMatchObject({
    status: 404,
    json: { error: { code: 'unknown-line' } },
  });
});
