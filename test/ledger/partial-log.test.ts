import { Readable } from 'node:stream';
import { expect, test, vi } from 'vitest';
import { logs } from '../../src/commands/logs.js';
import { unfinished } from '../../src/core/errors.js';
import { runStep } from '../../src/engine/step.js';
import { buildFolder } from '../../src/ledger/keys.js';
import { makeBuild, scrapedProduct, shiplane, startShiplane, testSite } from '../support/rig.js';

const PATIENTLY = { timeout: 60_000, interval: 200 };

test('the log of a step is there while it runs and when it is interrupted, until an attempt ends', async () => {
  const site = await testSite(undefined, { env: { DB_PASSWORD: 'hunter-two' } });
  const build = await makeBuild(site);
  const run = (work) => runStep(site, build, { id: 'scrape', stage: 'scrape' }, work);
  const read = async () => (await logs(site, 1)).logs;
  const filler = Buffer.from(`${'x'.repeat(1023)}\n`.repeat(6 * 1024));

  const report = await run(async ({ log }) => {
    await log.capture(Readable.from([Buffer.from('first\n'), filler, Buffer.from('<b> hunter-two\n')]));
    await vi.waitFor(async () => expect((await read())[0]?.text).toMatch(/\n<b> \*\*\*\n$/), PATIENTLY);
    expect(await read()).toMatchObject([{ status: 'running', partial: true, truncated: true }]);
    expect((await read())[0]!.size).toBeLessThan(filler.length);
    expect((await site.get('/builds/1')).text).toContain('/builds/1/logs/scrape');
    expect((await site.get('/builds/1/logs/scrape')).text).toMatch(/It is running.*&#60;b&#62; \*\*\*/s);
    throw unfinished('feed-down', 'The feed is down', 'Wait.');
  });
  expect(report.message).toBe('The feed is down');
  const [interrupted] = await read();
  expect(interrupted).toMatchObject({ status: 'pending', text: expect.stringMatching(/The feed is down\n$/) });
  expect(interrupted!.size).toBeGreaterThan(filler.length);
  expect((await site.get('/builds/1/logs/scrape')).text).toContain('It was interrupted');

  await run(async ({ log }) => {
    log.note('again');
    await vi.waitFor(async () => expect((await read())[0]?.text).toBe('[shiplane] again\n'), PATIENTLY);
    return { outcome: 'failed' };
  });
  expect((await read()).map(({ status, partial }) => [status, partial])).toEqual([['failed', undefined]]);
  expect(await site.store.list(`${buildFolder(build)}/logs`)).toHaveLength(1);
});

test('a step that was killed leaves its log', async () => {
  const editions = { default: { run: 'echo "so $((1 + 1)) far"; sleep 60' } };
  const { pipeline, cli } = await scrapedProduct({ editions }, { files: { 'a.js': '' } });
  const { child, done } = startShiplane(['build', '1'], cli);
  const text = async () => (await logs(pipeline, 1, { step: 'build' })).logs[0]?.text;
  await vi
    .waitFor(async () => expect(await text()).toContain('so 2 far'), PATIENTLY)
    .finally(() => child.kill('SIGKILL'));
  await done;
  const { stdout, stderr } = await shiplane(['logs', '1', 'build'], cli);
  expect([stdout, stderr]).toEqual([expect.stringContaining('so 2 far'), expect.stringContaining('unfinished')]);
});
