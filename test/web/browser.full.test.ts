import { randomBytes } from 'node:crypto';
import { appendFileSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { chromium } from 'playwright-core';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { withLease } from '../../src/ledger/leases.js';
import { withPartialLog } from '../../src/ledger/partial-log.js';
import { buildLeaseFolder, loadBuildState } from '../../src/ledger/state.js';
import { findProgram } from '../../src/process/programs.js';
import { writeReport } from '../../src/reports/write-report.js';
import { scrape } from '../../src/stages/scrape/scrape.js';
import { tempFolder, writeFiles } from '../support/files/folders.js';
import { commit } from '../support/files/git.js';
import {
  failedOnBun,
  GREEN,
  makeBuild,
  packed,
  recordRelease,
  recordStep,
  SITE_CONFIG,
  tarballOf,
  testSite,
} from '../support/rig.js';

let browser;
beforeAll(async () => {
  browser = await chromium.launch({ executablePath: findProgram('chromium', process.env) });
});
afterAll(() => browser.close());

/** A page that may ask no other server for anything. `faults` collects its errors and such requests. */
async function openPage(site, options = {}) {
  const context = await browser.newContext({ baseURL: site.url, ...options });
  onTestFinished(() => context.close());
  const page = await context.newPage();
  page.setDefaultTimeout(120_000);
  const faults: string[] = [];
  page.on('console', (message) => message.type() === 'error' && faults.push(message.text()));
  page.on('pageerror', (error) => faults.push(error.message));
  await context.route(
    (url) => !url.href.startsWith(site.url),
    (route) => faults.push(route.request().url()) && route.abort(),
  );
  return { page, faults };
}

test('the board follows a build from nothing to its failure, with no reload', async () => {
  const site = await testSite();
  const { page, faults } = await openPage(site);
  await page.goto('/');
  await page.getByText('No builds yet').waitFor();
  await page.evaluate('window.sameDocument = true');

  const build = await makeBuild(site, packed());
  await withLease(site, { name: `${buildLeaseFolder(build)}/unit~bun~source`, what: 'a step' }, async () => {
    await page.getByRole('row', { name: /2\.1\.0-1 .*Running unit/ }).waitFor();
    await page.getByRole('link', { name: '2.1.0-1' }).focus();
    await recordStep(site, build, 'unit/bun/source', { outcome: 'failed', message: 'exited with 1' });
  });
  await page.getByRole('row', { name: /Failed unit on bun exited with 1/ }).waitFor();
  expect(await page.getByRole('img', { name: 'failed' }).count()).toBe(1);
  expect(await page.evaluate('[window.sameDocument, document.activeElement.textContent]')).toEqual([true, '2.1.0-1']);
  expect(faults).toEqual([]);
});

test('a failed build leads to the test that failed, and to its log', async () => {
  const site = await testSite();
  const build = await makeBuild(site, failedOnBun());
  const { page, faults } = await openPage(site);
  await page.goto('/');
  await page.getByRole('link', { name: '2.1.0-1' }).click();
  await page.getByText('expected merges a conflict').waitFor();
  await page.getByText('End of the log').click();
  await recordRelease(site, build, 'internal', '2.1.0-b0001');
  await page.getByText('npm install @lite/core@2.1.0-b0001').waitFor();
  expect(await page.getByText('not ok merges a conflict').isVisible()).toBe(true);
  await page
    .locator('#tests')
    .getByRole('link', { name: /1 of 14 failed/ })
    .click();
  await page.waitForURL('**/logs/unit/bun/source');
  expect(await page.locator('pre').textContent()).toBe('not ok merges a conflict');
  expect(faults).toEqual([]);
});

test('a package downloads whole, behind the token', async () => {
  const token = 'a-token-for-the-tests';
  const site = await testSite(SITE_CONFIG, { env: { SHIPLANE_SERVE_TOKEN: token } });
  const bytes = randomBytes(3 << 20);
  const tarball = await tarballOf(site, await makeBuild(site, packed(bytes)));
  const { page } = await openPage(site, { httpCredentials: { username: 'anyone', password: token } });
  await page.goto('/archive/');
  for (const name of ['lite/', '2.1.0/', '1/', 'packages/'])
    await page.getByRole('link', { name, exact: true }).click();
  const [download] = await Promise.all([
    page.waitForEvent('download'),
    page.getByRole('link', { name: /^core-/ }).click(),
  ]);
  expect(download.suggestedFilename()).toBe(tarball.key.split('/').at(-1));
  expect(readFileSync(await download.path()).equals(bytes)).toBe(true);
});

test('a commit message, a log and stored pages cannot run script', async () => {
  const markup = `<img src=x onerror="window.ran=1"><script>window.ran=1</script>`;
  const repo = tempFolder();
  const site = await testSite(`${SITE_CONFIG}version: 2.1.0\nsource: { repo: ${JSON.stringify(repo)} }`);
  for (const message of ['First', markup]) {
    commit(repo, { 'a.txt': message }, message);
    await scrape(site);
  }
  await writeReport(site, await makeBuild(site, failedOnBun(markup)));
  const svg = '<svg xmlns="http://www.w3.org/2000/svg"><script>window.ran=1</script></svg>';
  writeFiles(site.store.locate(''), { 'page.html': `<p>window.ran</p>${markup}`, 'image.svg': svg });
  const { page } = await openPage(site);
  const paths = ['/', '/builds/2', '/builds/3', '/builds/3/logs/unit/bun/source'];
  for (const path of [
    ...paths,
    '/archive/lite/2.1.0/3/reports/report.html',
    '/archive/page.html',
    '/archive/image.svg',
  ]) {
    await page.goto(path);
    const seen = await page.evaluate(`[window.ran, document.documentElement.innerText.includes('window.ran')]`);
    expect([path, ...seen]).toEqual([path, undefined, true]);
  }
});

test('no page is wider than a phone, even with long names', async () => {
  const site = await testSite();
  await recordRelease(site, await makeBuild(site, GREEN), 'prerelease', '2.1.0-db001');
  await makeBuild(site, failedOnBun('x'.repeat(300)));
  const { page, faults } = await openPage(site, { viewport: { width: 360, height: 700 }, colorScheme: 'dark' });
  for (const path of [
    '/',
    '/builds/1',
    '/builds/2',
    '/builds/2/logs/unit/bun/source',
    '/archive/lite/2.1.0/1/packages/',
  ]) {
    await page.goto(path);
    expect([path, await page.evaluate('document.documentElement.scrollWidth')]).toEqual([path, 360]);
  }
  expect(faults).toEqual([]);
});

test('the log page follows its end, until the reader scrolls up', async () => {
  const site = await testSite();
  const build = await makeBuild(site, packed());
  const file = join(tempFolder(), 'step.log');
  const lines = (last) => `${'a line\n'.repeat(200)}${last}\n`;
  writeFileSync(file, lines('first'));
  const { page } = await openPage(site);
  const path = '/builds/1/logs/unit/bun/source';
  const print = async (last) => {
    appendFileSync(file, lines(last));
    await page.getByText(last).waitFor();
  };
  const isEndInView = () =>
    page.evaluate('document.querySelector(".log").getBoundingClientRect().bottom < innerHeight');

  await withLease(site, { name: `${buildLeaseFolder(build)}/unit~bun~source`, what: 'a step' }, async () =>
    withPartialLog(site, await loadBuildState(site, build), 'unit/bun/source', file, async () => {
      await expect.poll(async () => (await site.get(path)).status, { timeout: 60_000 }).toBe(200);
      await page.goto(path);
      expect(await isEndInView()).toBe(true);
      await print('second');
      expect(await isEndInView()).toBe(true);
      await page.evaluate('scrollTo(0, 500)');
      await print('third');
      expect(await page.evaluate('scrollY')).toBe(500);
      await page.evaluate('scrollTo(0, 1e6)');
      await print('fourth');
      expect(await isEndInView()).toBe(true);
    }),
  );
});

test('the board keeps the focus on its build when a newer one comes, and says that a selection pauses it', async () => {
  const site = await testSite();
  await makeBuild(site, GREEN);
  const { page } = await openPage(site);
  const link = (name) => page.locator('#board').getByRole('link', { name, exact: true });
  await page.goto('/');
  await link('2.1.0-1').focus();
  await makeBuild(site, GREEN);
  await link('2.1.0-2').waitFor();
  expect(await page.evaluate('document.activeElement.textContent')).toBe('2.1.0-1');

  const notice = page.getByText('Updates are paused while text is selected');
  expect(await notice.isVisible()).toBe(false);
  await page.getByRole('heading', { level: 1 }).selectText();
  await makeBuild(site, GREEN);
  await notice.waitFor();
  expect([await link('2.1.0-3').count(), await page.evaluate('`${getSelection()}`.trim()')]).toEqual([
    0,
    'lite builds',
  ]);
  await page.mouse.click(5, 400);
  await link('2.1.0-3').waitFor();
  expect(await notice.isVisible()).toBe(false);
});

test('a phone shows whole checksums, in the archive and on the page of a build', async () => {
  const site = await testSite();
  const tarball = await tarballOf(site, await makeBuild(site, packed()));
  const { page } = await openPage(site, { viewport: { width: 360, height: 700 }, hasTouch: true, isMobile: true });
  const checksum = page.getByText(tarball.sha256);
  await page.goto('/builds/1');
  await page.getByText('SHA-256 checksums').tap();
  expect([await checksum.isVisible(), await page.evaluate('document.documentElement.scrollWidth')]).toEqual([
    true,
    360,
  ]);
  await page.goto('/archive/lite/2.1.0/1/packages/');
  await checksum.tap();
  await page.waitForURL('**/*.sha256');
  expect(await page.locator('body').textContent()).toContain(`${tarball.sha256}  core-`);
});
