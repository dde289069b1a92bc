import { appendFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { chromium } from 'playwright-core';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { withLease } from '../../src/ledger/leases.js';
import { withPartialLog } from '../../src/ledger/partial-log.js';
import { buildLeaseFolder, loadBuildState } from '../../src/ledger/state.js';
import { findProgram } from '../../src/process/programs.js';
import { tempFolder } from '../support/files/folders.js';
import { GREEN, makeBuild, packed, tarballOf, testSite } from '../support/rig.js';

let browser;
beforeAll(async () => {
  browser = await chromium.launch({ executablePath: findProgram('chromium', process.env) });
});
afterAll(() => browser.close());

async function openPage(site, options = {}) {
  const context = await browser.newContext({ baseURL: site.url, ...options });
  onTestFinished(() => context.close());
  const page = await context.newPage();
  page.setDefaultTimeout(120_000);
  return { page };
}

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
