import { Readable } from 'node:stream';
import { expect, test } from 'vitest';
import { status } from '../../src/commands/status.js';
import { failed, unfinished } from '../../src/core/errors.js';
import { runStep } from '../../src/engine/step.js';
import { loadBuildState } from '../../src/ledger/state.js';
import { checkArtifact } from '../../src/store/artifacts.js';
import { expireLeases, makeBuild, testPipeline } from '../support/rig.js';

async function firstStep(env = {}) {
  const pipeline = await testPipeline({ product: 'postgres-kit' }, { env });
  const build = await makeBuild(pipeline);
  const state = async () => (await loadBuildState(pipeline, build)).steps[0]!;
  const step = await state();
  return { pipeline, state, run: (work) => runStep(pipeline, build, step, work) };
}

test('a password that is an ordinary word is masked in what commands said, and breaks no name or key', async () => {
  const { pipeline, state, run } = await firstStep({ DB_PASSWORD: 'postgres' });
  await run(async ({ storeArtifact }) => ({
    outcome: 'failed',
    message: 'the login postgres was refused',
    files: [await storeArtifact('reports', 'junit.xml', Buffer.from('<testsuite/>'))],
  }));
  const { fact } = await state();
  expect(fact?.message).toBe('the login *** was refused');
  await expect(checkArtifact(pipeline.store, fact!.files![0]!)).resolves.toBeUndefined();
});

test('a step that two processes run at once does its work once', async () => {
  const { run } = await firstStep();
  const reports = await Promise.all([1, 2].map(() => run(async () => ({ outcome: 'passed' }))));
  expect(reports.map(({ outcome }) => outcome).sort()).toEqual(['already-passed', 'passed']);
});

test('a service that is down is no verdict, and a failure of the rig is one', async () => {
  const { state, run } = await firstStep();
  await run(() => Promise.reject(unfinished('feed-down', 'The feed is down', 'Wait.')));
  expect(await state()).toMatchObject({ status: 'pending', fact: undefined });
  await run(() => Promise.reject(failed('no-runtime', 'No runtime', 'Install it.')));
  expect(await state()).toMatchObject({ status: 'failed', fact: { fault: 'rig' } });
});

test("a failed step shows the failure, even when a test runner's summary follows it", async () => {
  const { pipeline, run } = await firstStep();
  const output = ['ok 1 - zero', 'not ok 2 - minutes', '  1200 == 120', ...Array(40).fill('  at frame'), '# fail 1'];
  await run(async ({ log }) => {
    await log.capture(Readable.from([Buffer.from(output.join('\n'))]));
    return { outcome: 'failed' };
  });
  expect(pipeline.events.at(-1).logTail).toMatch(/^not ok 2 - minutes\n {2}1200 == 120\n[\s\S]*…[\s\S]*# fail 1$/);
});

test.each(['passed', 'failed'])(
  'a late result, %s, does not replace the pass of whoever took the step over',
  async (outcome) => {
    const { pipeline, state, run } = await firstStep();
    const late = await run(async () => {
      await expireLeases(pipeline);
      await run(async () => ({ outcome: 'passed', message: 'the first to end' }));
      return { outcome, message: 'late' };
    });
    expect(late.outcome).toBe('already-passed');
    expect(await state()).toMatchObject({ status: 'passed', fact: { message: 'the first to end' } });
  },
);

test('a pass counts though another process has recorded a failure meanwhile', async () => {
  const { pipeline, state, run } = await firstStep();
  const late = await run(async () => {
    await expireLeases(pipeline);
    await run(async () => ({ outcome: 'failed' }));
    return { outcome: 'passed' };
  });
  expect([late.outcome, (await state()).status]).toEqual(['passed', 'passed']);
});

test('a pass in a later run shows as flaky', async () => {
  const { pipeline, run } = await firstStep();
  for (const outcome of ['failed', 'passed']) await run(async () => ({ outcome }));
  expect((await status(pipeline)).steps[0]).toMatchObject({ status: 'passed', flaky: true });
});
