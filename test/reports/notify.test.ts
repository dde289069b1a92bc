import { expect, test } from 'vitest';
import { approve } from '../../src/commands/approve.js';
import { check } from '../../src/commands/check.js';
import { run } from '../../src/commands/run.js';
import { announce } from '../../src/release/after-release/announce.js';
import { scrape } from '../../src/stages/scrape/scrape.js';
import { startWebhook } from '../support/fakes/webhook.js';
import { commit } from '../support/files/git.js';
import {
  failedOnBun,
  failureOf,
  GREEN,
  makeBuild,
  recordFact,
  recordRelease,
  recordStep,
  SITE_CONFIG,
  scrapedProduct,
  testPipeline,
} from '../support/rig.js';

async function notifying(more = '') {
  const hook = await startWebhook();
  const pipeline = await testPipeline(`${SITE_CONFIG}notify: [{ urlEnv: HOOK }]\n${more}`, { env: { HOOK: hook.url } });
  /** Twice at once, as from two machines. */
  async function news() {
    await Promise.all([announce(pipeline), announce(pipeline)]);
    return hook.take().map(({ event, text }) => `${event}: ${text.split('\n')[0]}`);
  }
  return { hook, pipeline, news };
}

test('each of the five events is sent once', async () => {
  const { pipeline, news } = await notifying();
  const broken = await makeBuild(pipeline, failedOnBun());
  expect(await news()).toEqual(['failed: lite 2.1.0-1 failed unit']);
  for (const platform of ['node', 'bun'])
    await recordStep(pipeline, broken, `unit/${platform}/source`, { outcome: 'failed' });
  expect(await news()).toEqual([]);

  await makeBuild(pipeline);
  const build = await makeBuild(pipeline, GREEN);
  expect(await news()).toEqual([
    'fixed: lite 2.1.0-3 is fixed: it passes, where 2.1.0-1 failed',
    'ready: lite 2.1.0-3 is ready for prerelease, public (once approved)',
  ]);
  await approve(pipeline, 3, { to: 'public' });
  for (const _round of [1, 2]) {
    await recordRelease(pipeline, build, 'public', '2.1.0', { tag: 'latest' });
    expect(await news()).toEqual(['released: lite 2.1.0-3 is released to public as 2.1.0 by tester']);
    await recordFact(pipeline, build, { kind: 'rollback', feed: 'public', to: '2.0.0' });
    expect(await news()).toEqual([
      'rolled-back: lite 2.1.0-3 is rolled back on public by tester: latest goes from 2.1.0 to 2.0.0',
    ]);
  }
  await makeBuild(pipeline, GREEN);
  expect(await news()).toEqual(['ready: lite 2.1.0-4 is ready for prerelease']);
});

test('a manual stage can fail, be fixed and make a build ready, and an old release is no news', async () => {
  const more = 'stages: { stress: { after: qe, manual: true, run: x } }\nfeeds: { public: { requires: [qe, stress] } }';
  const { pipeline, news } = await notifying(more);
  const build = await makeBuild(pipeline, GREEN);
  await recordRelease(pipeline, build, 'prerelease', '2.1.0-db001', { at: '2020-01-01T00:00:00Z' });
  await recordStep(pipeline, build, 'stress', { outcome: 'failed' });
  expect(await news()).toEqual(['failed: lite 2.1.0-1 failed stress']);
  await recordStep(pipeline, build, 'stress');
  expect(await news()).toEqual([
    'fixed: lite 2.1.0-1 is fixed: stress passed when run again',
    'ready: lite 2.1.0-1 is ready for public',
  ]);
});

test('a failure to send is a warning that hides the URL, and is made up for later', async () => {
  const { hook, pipeline } = await notifying();
  await makeBuild(pipeline, GREEN);
  for (const status of [500, 302, 0]) {
    hook.answer = () => status;
    expect((await run(pipeline, 1)).summary.result).toBe('passed');
  }
  for (const HOOK of [undefined, 'localhost/s3cretPart']) await run({ ...pipeline, env: { HOOK } }, 1);
  await run({ ...pipeline, env: { GITHUB_ACTIONS: 'true' } }, 1);
  expect(pipeline.events.map(({ type, message }) => `${type} ${message.split('. ')[0]}`)).toEqual(
    [
      'the webhook in HOOK answered 500',
      'the webhook in HOOK answered 302',
      'the webhook in HOOK did not answer (ECONNRESET)',
      'HOOK is not set',
      'HOOK does not hold an http or https URL',
    ].map((why) => `warning A notification was not sent: ${why}`),
  );

  // As Google Chat does.
  hook.answer = (body) => (Object.keys(body).length > 1 ? 400 : 200);
  expect((await announce(pipeline)).notified).toEqual([{ urlEnv: 'HOOK', event: 'ready' }]);
  expect(hook.take()).toEqual([{ text: expect.stringContaining('is ready for') }]);
});

test('commit text pings nobody, a command does not get the URL, and a webhook gets only its events', async () => {
  const [hook, other] = [await startWebhook(), await startWebhook()];
  const { pipeline, log } = await scrapedProduct(
    {
      stages: {
        lint: { after: 'scrape', run: 'echo "[${HOOK-}][${COPY-}][$GIVEN]"; exit 1', env: { GIVEN: '${HOOK}' } },
      },
      notify: [{ urlEnv: 'HOOK' }, { urlEnv: 'HOOK', on: ['failed'] }, { urlEnv: 'OTHER', on: ['released'] }],
    },
    { files: { a: '' }, env: { HOOK: hook.url, COPY: hook.url, OTHER: other.url } },
  );
  commit(pipeline.config.source.repo, {}, 'Ask <!channel> <@U1> <users/all> @here &#64;all [docs](http://localhost/)');
  await scrape(pipeline);
  await failureOf(run(pipeline, 2));
  const [{ text, ...fields }, ...more] = hook.take();
  expect(fields).toMatchObject({ event: 'failed', stage: 'lint', product: 'p', build: '2.1.0-2', number: 2 });
  expect(text.replaceAll('\u200b', '')).toContain('Ask ‹!channel› ‹@U1› ‹users/all› @here &#64;all');
  expect(text).not.toMatch(/[<>]|@\w|&#|\]\(/);
  expect([more, other.take(), await log('lint')]).toEqual([[], [], expect.stringContaining('[][][***]')]);

  const { result } = await failureOf(check({ cwd: pipeline.folder, env: { ...process.env, HOOK: 's3cretPart' } }));
  expect(result.findings.filter(({ subject }) => subject.startsWith('notify'))).toMatchObject([
    { subject: 'notify HOOK', outcome: 'fault' },
    { subject: 'notify OTHER', outcome: 'warning' },
  ]);
  expect(JSON.stringify([result, pipeline.events])).not.toContain('s3cretPart');
});
