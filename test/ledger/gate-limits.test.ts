import { join } from 'node:path';
import { expect, test } from 'vitest';
import { approve, reject } from '../../src/commands/approve.js';
import { status } from '../../src/commands/status.js';
import { listGateFailures } from '../../src/ledger/gates.js';
import { loadBuildState } from '../../src/ledger/state.js';
import { GREEN, makeBuild, parseConfig, recordFact, recordRelease, SITE_CONFIG, testPipeline } from '../support/rig.js';

const DAY = 86_400_000;

async function green(feeds) {
  const pipeline = await testPipeline(`${SITE_CONFIG}feeds: ${feeds}`);
  const build = await makeBuild(pipeline, GREEN);
  const edited = (other) => ({
    ...pipeline,
    config: parseConfig(`${SITE_CONFIG}feeds: ${other}`, join(pipeline.folder, 'shiplane.yaml'), {}),
  });
  return {
    pipeline,
    build,
    edited,
    as: (SHIPLANE_ACTOR) => ({ ...pipeline, env: { SHIPLANE_ACTOR } }),
    publish: (ago) =>
      recordRelease(pipeline, build, 'prerelease', '2.1.0-db001', { at: new Date(Date.now() - ago).toISOString() }),
    unmet: async (feed = 'public', view = pipeline) =>
      (await status(view, 1)).gates[feed]!.requirements.flatMap(({ name, met, detail }) =>
        met ? [] : `${name}: ${detail}`,
      ),
  };
}

test('approvals count different people, since the last rejection, and no edit lowers them', async () => {
  const { pipeline, as, unmet, edited } = await green('{ public: { approvals: 2 } }');
  expect(await unmet()).toEqual(['approval: 0 of 2 people']);
  await approve(as('a@example.com'), 1, { to: 'public' });
  await approve(as('A@Example.com'), 1, { to: 'public' });
  await approve(as('b@example.com'), 1, { to: 'prerelease' });
  expect(await unmet()).toEqual(['approval: 1 of 2 people (A@Example.com)']);
  expect(pipeline.events).toMatchObject([
    { type: 'warning', message: expect.stringContaining('has approved already') },
  ]);
  expect(await unmet('public', edited('{}'))).toHaveLength(1);

  await approve(as('b@example.com'), 1, { to: 'public' });
  expect(await unmet()).toEqual([]);
  expect(await unmet('public', edited('{ public: { approvals: 3 } }'))).toEqual([expect.stringContaining('2 of 3')]);

  await reject(as('c@example.com'), 1, { note: 'no' });
  await approve(as('a@example.com'), 1, { to: 'public' });
  expect(await unmet()).toEqual(['approval: 1 of 2 people (a@example.com)']);
});

test('minAge counts from the complete release, and a clock that was ahead only makes the wait longer', async () => {
  const { pipeline, build, publish, unmet, edited } = await green(
    '{ public: { requires: [], minAge: { prerelease: 3d } } }',
  );
  expect(await unmet()).toEqual(['prerelease: not published', 'time on prerelease: minAge is 3d, and it is not there']);
  for (const ago of [-5 * DAY, 0, 3 * DAY - 60_000]) {
    await publish(ago);
    expect(await unmet()).toEqual([expect.stringMatching(/^time on prerelease: minAge is 3d: wait until 20.* UTC$/)]);
  }
  expect(await unmet('public', edited('{ public: { requires: [] } }'))).toHaveLength(1);
  await publish(3 * DAY + 1000);
  expect(await unmet()).toEqual([]);

  await recordFact(pipeline, build, { kind: 'rollback', feed: 'prerelease', to: '2.0.0' });
  expect(await unmet()).toContain('time on prerelease: minAge is 3d, and it is not there');
});

test("a feed inherits another's minAge, and its override, until the age is raised", async () => {
  const feeds = (age) => `{ prerelease: { minAge: { qe: ${age} } }, public: { requires: [prerelease] } }`;
  const { pipeline, build, publish, unmet, edited } = await green(feeds('1d'));
  const covers = listGateFailures(await loadBuildState(pipeline, build), 'prerelease');
  await publish(0);
  expect(await unmet()).toEqual([expect.stringContaining('time on qe')]);
  await recordFact(pipeline, build, { kind: 'override', feed: 'prerelease', unmet: ['time on qe'], covers });
  expect(await unmet()).toEqual([]);
  expect(await unmet('public', edited(feeds('2d')))).toEqual([expect.stringContaining('minAge is 2d')]);
});
