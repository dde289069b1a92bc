import { readdirSync, writeFileSync } from 'node:fs';
import { describe, expect, test, vi } from 'vitest';
import { listBuilds, status } from '../../src/commands/status.js';
import { withLease } from '../../src/ledger/leases.js';
import { buildLeaseFolder } from '../../src/ledger/state.js';
import { formatInstallCommand } from '../../src/views/html/build-page/feeds.js';
import {
  failedOnBun,
  GREEN,
  makeBuild,
  packed,
  recordFact,
  recordRelease,
  recordStep,
  SITE_CONFIG,
  storeFile,
  testSite,
} from '../support/rig.js';

/** The words of a page. */
async function read(site, path = '/') {
  const reply = await site.get(path);
  expect(reply.status).toBe(200);
  return reply.text.replace(/<[^>]*>/g, ' ').replace(/\s+/g, ' ');
}

function damageLedger(site, number) {
  const folder = site.store.locate(`lite/2.1.0/${number}/ledger`);
  writeFileSync(`${folder}/${readdirSync(folder)[0]}`, '{');
}

describe('the board', () => {
  test('says where each build is, and why it goes no further', async () => {
    const site = await testSite();
    await makeBuild(site, failedOnBun());
    await makeBuild(site, GREEN);
    await recordFact(site, await makeBuild(site, GREEN), { kind: 'rejection', note: 'too slow' });
    await recordRelease(site, await makeBuild(site, GREEN), 'public', '2.1.0');
    await recordRelease(site, await makeBuild(site, GREEN), 'prerelease', '2.1.0-db001', { status: 'started' });
    const build = await makeBuild(site, packed());
    await recordRelease(site, build, 'internal', '2.1.0-b0006');
    await recordStep(site, build, 'unit/node/source');
    const standings = [
      'Waiting for unit not run on bun',
      'On its way to prerelease 2.1.0-db001 is not complete yet',
      'Released as 2.1.0 by tester',
      'Rejected by tester: too slow',
      'On qe ready for prerelease; build 4 has 2.1.0 on public',
      'Failed unit on bun 1 of 14 failed: merges a conflict',
    ];
    expect(await read(site)).toMatch(new RegExp(standings.join('.*')));
  });

  test('follows a running build more closely than an idle one', async () => {
    const site = await testSite();
    const build = await makeBuild(site, packed());
    await withLease(site, { name: `${buildLeaseFolder(build)}/unit~bun~source`, what: 'a step' }, async () => {
      expect(await read(site)).toContain('Running unit 0 of 2 passed');
      expect((await site.get('/')).text).toContain('data-refresh="2"');
    });
    expect((await site.get('/')).text).toContain('data-refresh="5"');
  });

  test('pages to older builds, and still shows a release that is on none of the first page', async () => {
    const site = await testSite();
    await recordRelease(site, await makeBuild(site, GREEN), 'public', '2.0.9');
    const build = await makeBuild(site, GREEN);
    await recordRelease(site, build, 'public', '2.1.0');
    await recordFact(site, build, { kind: 'rollback', feed: 'public', to: '2.0.9' });
    for (let count = 0; count < 20; count++) await makeBuild(site);
    expect(await read(site)).toMatch(/qe 2.1.0-b0002 build 2.* prerelease nothing yet public 2.0.9 build 1/);
    expect((await site.get('/')).text).toContain('href="/?before=3"');
    const older = await read(site, '/?before=3');
    expect(older).toMatch(/2\.1\.0-2 .*Rolled back on public to 2.0.9.*2\.1\.0-1 /);
    expect(older).not.toMatch(/2\.1\.0-3 |Older builds/);
    expect((await site.get('/?before=x')).status).toBe(400);
  });

  test('names a damaged build and shows the others', async () => {
    const site = await testSite();
    await recordRelease(site, await makeBuild(site, GREEN), 'public', '2.1.0');
    await makeBuild(site, failedOnBun());
    await read(site);
    damageLedger(site, 1);
    expect(await read(site)).toMatch(/public cannot be read.*Failed unit.*1 Cannot be read .* is damaged/);
    expect(await site.get('/builds/1')).toMatchObject({ status: 500, text: expect.stringMatching(/is damaged/) });
    expect((await site.get('/archive/lite/2.1.0/1/ledger/')).status).toBe(200);
  });

  test('reads each fact once, however often it refreshes', async () => {
    const site = await testSite();
    await makeBuild(site, GREEN);
    await read(site);
    const reads = vi.spyOn(site.store, 'get');
    expect(await read(site)).toContain('On qe');
    expect(reads.mock.calls.filter(([key]) => key.includes('/ledger/'))).toEqual([]);
  });
});

describe("a build's page", () => {
  test('shows the failing test, the end of its log, the shut gate and what to run', async () => {
    const site = await testSite();
    await makeBuild(site, failedOnBun());
    const page = await read(site, '/builds/1');
    for (const part of [
      'expected merges a conflict',
      'not ok merges a conflict',
      'needs unit failed on bun (1 of 14)',
      'Next shiplane ',
    ])
      expect(page).toContain(part);
  });

  test('shows install commands, approvals and overrides, and is found by a published version', async () => {
    const site = await testSite();
    const build = await makeBuild(site, GREEN);
    await recordFact(site, build, { kind: 'approval', feed: 'public', note: 'looks right' });
    await recordFact(site, build, { kind: 'override', feed: 'prerelease', unmet: ['functional'], note: 'rig is down' });
    await recordRelease(site, build, 'prerelease', '2.1.0-db001', { url: 'https://me:hunter22@npm.example.com/dev/' });
    expect((await site.get('/builds?build=+2.1.0-db001')).headers.location).toBe('/builds/2.1.0-db001');
    const page = await read(site, '/builds/2.1.0-db001');
    expect(page).toContain(`npm install @lite/core@2.1.0-b0001 --@lite:registry=${site.feeds.qe}`);
    expect(page).toMatch(/Approved for public tester.*looks right.*Sent to prerelease despite functional.*rig is down/);
    expect(page + (await site.get('/api/builds/1')).text).not.toContain('hunter22');
  });

  test('times each stage, counts parallel steps once, and leaves out the waits', async () => {
    const site = await testSite();
    const build = await makeBuild(site);
    const during = (from, to) => ({
      startedAt: new Date(from * 1000).toISOString(),
      at: new Date(to * 1000).toISOString(),
    });
    await recordStep(site, build, 'scrape', during(0, 2));
    await recordStep(site, build, 'unit/node/source', during(9000, 9020));
    await recordStep(site, build, 'unit/bun/source', during(9010, 9030));
    expect(await read(site, '/builds/1')).toMatch(/Timeline 32s of work scrape .* 2.0s unit .* 30s/);
  });

  test('a long log shows its end in whole lines, as a terminal would have left them', async () => {
    const site = await testSite();
    const build = await makeBuild(site);
    const log = await storeFile(
      site,
      build,
      'a.log',
      `first\n${'a line\n'.repeat(100_000)}10%\r100%\r\nlast\n`,
      'logs',
    );
    await recordStep(site, build, 'scrape', { log });
    const { text } = await site.get('/builds/1/logs/scrape');
    expect(text).toMatch(/only the end of its log.*log">a line\n.*a line\n100%\nlast</s);
    expect(text).not.toContain('first');
    expect((await site.get('/builds/1/logs/unit/node/source')).status).toBe(404);
  });

  test("other people's text is never markup", async () => {
    const site = await testSite();
    const markup = '"><img src=x>';
    await recordFact(site, await makeBuild(site, failedOnBun(markup)), { kind: 'rejection', by: markup, note: markup });
    for (const path of ['/', '/builds/1', '/builds/1/logs/unit/bun/source', `/builds/${encodeURIComponent(markup)}`]) {
      const { text, headers } = await site.get(path, { headers: { accept: 'text/html' } });
      expect(text).toContain('&#60;img src=x&#62;');
      expect(text).not.toContain('<img src=x');
      expect(headers['content-security-policy']).toMatch(/^default-src 'none'; script-src 'self';/);
    }
  });
});

test('the API gives the documents of `status --json`, and its errors', async () => {
  const site = await testSite(SITE_CONFIG);
  await makeBuild(site, failedOnBun());
  await makeBuild(site, GREEN);
  expect((await site.get('/api/builds?limit=1')).json).toEqual(await listBuilds(site, { limit: 1 }));
  expect((await site.get('/api/builds?before=2')).json.builds).toMatchObject([{ number: 1 }]);
  expect((await site.get('/api/builds/latest')).json).toEqual(await status(site, 2));
  expect(await site.get('/api/builds/9')).toMatchObject({ status: 404, json: { error: { code: 'unknown-build' } } });
  expect((await site.get('/api/builds?limit=101')).status).toBe(400);
});

test('an install command names only the registries that it must, and quotes what a shell would misread', () => {
  expect(formatInstallCommand('https://registry.npmjs.org/', ['@a/b', 'c'], '1.0.0')).toBe(
    'npm install @a/b@1.0.0 c@1.0.0',
  );
  expect(formatInstallCommand('http://[::1]/', ['@a/b', '@a/c', 'd'], '1.0.0')).toBe(
    "npm install @a/b@1.0.0 @a/c@1.0.0 d@1.0.0 '--@a:registry=http://[::1]/' '--registry=http://[::1]/'",
  );
});
