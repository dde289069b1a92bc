import { writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { claimBuild, listBuildNumbers, readLatestBuild } from '../../src/ledger/builds.js';
import { claimVersion } from '../../src/ledger/claims.js';
import { findBuild } from '../../src/ledger/find-build.js';
import { appendFact, readFacts } from '../../src/ledger/ledger.js';
import { createBuildPlan } from '../../src/ledger/plan.js';
import { makeBuild, testPipeline } from '../support/rig.js';

const from = (startBuild) => testPipeline({ product: 'lite', source: { startBuild } });

test('numbers count from startBuild, across shards of the index', async () => {
  const pipeline = await from(998);
  for (let made = 0; made < 4; made++) await makeBuild(pipeline);
  expect(await listBuildNumbers(pipeline.store, 'lite')).toEqual([1001, 1000, 999, 998]);
  expect(await listBuildNumbers(pipeline.store, 'lite', 2)).toEqual([1001, 1000]);
  expect(await listBuildNumbers(pipeline.store, 'lite', 2, 1001)).toEqual([1000, 999]);
  expect(await listBuildNumbers(pipeline.store, 'lite', 5, 999)).toEqual([998]);
});

test('of several that saw the same latest build, one takes a number and the others are overtaken', async () => {
  const { store, config } = await from(129);
  const draft = { version: '2.1.0', origin: 'scrape' as const, fingerprint: 'f', plan: createBuildPlan(config) };
  const claims = await Promise.all(Array.from({ length: 8 }, () => claimBuild(store, config, draft, undefined)));
  expect(claims.filter(({ outcome }) => outcome === 'claimed')).toHaveLength(1);
  expect(new Set(claims.map(({ build }) => build.number))).toEqual(new Set([129]));
});

test('lines share the numbers, and each has its own latest', async () => {
  const main = await from(1);
  const branch = { ...main, config: { ...main.config, line: 'release/2.0' } };
  for (const pipeline of [main, branch, main, main]) await makeBuild(pipeline);
  expect((await readLatestBuild(main.store, branch.config))?.number).toBe(2);
  expect(await readLatestBuild(main.store, main.config)).toMatchObject({ number: 4, previous: 3 });
  expect(await makeBuild(branch)).toMatchObject({ number: 5, previous: 2 });
});

test('a build is found by each of its names, and by no other', async () => {
  const pipeline = await from(129);
  const { store, config } = pipeline;
  const build = await makeBuild(pipeline);
  await makeBuild(pipeline);
  await claimVersion(store, build, 'prerelease', '2.1.0-db001');
  await claimVersion(store, build, 'public', '2.1.0');
  for (const name of [129, '129', 'b0129', 'B0129', '2.1.0-129', '2.1.0-b0129', '2.1.0-db001', '2.1.0', 'v2.1.0']) {
    expect((await findBuild(store, config, name)).number, String(name)).toBe(129);
  }
  expect((await findBuild(store, config)).number).toBe(130);
  for (const name of ['131', '0', '2.0.0-129', '2.1.0-db002', '../x', '', '1'.repeat(400)]) {
    await expect(findBuild(store, config, name), name).rejects.toMatchObject({ code: 'unknown-build', exitCode: 2 });
  }
});

test('a name that two builds answer to is refused', async () => {
  const pipeline = await from(1);
  await makeBuild(pipeline);
  await claimVersion(pipeline.store, await makeBuild(pipeline), 'nightly', '2.1.0-1');
  await expect(findBuild(pipeline.store, pipeline.config, '2.1.0-1')).rejects.toMatchObject({
    code: 'ambiguous-build',
  });
});

test('facts written at once all get an attempt of their own', async () => {
  const pipeline = await from(1);
  const build = await makeBuild(pipeline);
  const people = [...'abcdef'];
  await Promise.all(
    people.map((by) =>
      appendFact(pipeline.store, build, { kind: 'rejection', by, about: [], at: new Date().toISOString() }),
    ),
  );
  expect((await readFacts(pipeline.store, build)).map((fact: any) => fact.by).sort()).toEqual(people);
});

test.each(['', '{"kind":', '{"kind":"rejection"}'])(
  'the damaged fact %j is an error, never a fact less',
  async (text) => {
    const pipeline = await from(1);
    const build = await makeBuild(pipeline);
    await appendFact(pipeline.store, build, { kind: 'rejection', by: 'qe', about: [], at: new Date().toISOString() });
    writeFileSync(pipeline.store.locate('lite/2.1.0/1/ledger/verdict~0001.json'), text);
    await expect(readFacts(pipeline.store, build)).rejects.toThrow(/verdict~0001.json is damaged/);
  },
);
