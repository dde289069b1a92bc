import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { openFeed } from '../../src/feeds/feed.js';
import { commit, git } from '../support/files/git.js';
import { testSample } from '../support/rig.js';

// A whole pipeline is many processes, and slow on a busy machine.
vi.setConfig({ testTimeout: 600_000 });

const steps = (status) => Object.fromEntries(status.steps.map((step) => [step.id, step.status]));

/** What the registry itself holds, whatever the ledger says. */
async function versionsOn(sample, feed) {
  const { url } = await openFeed(await sample.open(), feed);
  const reply = await fetch(`${url}@lite%2fcore`);
  return reply.status === 404 ? [] : Object.keys((await reply.json()).versions);
}

async function expectRefusal(sample, feed, reason) {
  const { code, json, stderr } = await sample.shiplane(['promote', '129', '--to', feed, '--json']);
  expect({ code, error: json.error.code }).toEqual({ code: 3, error: 'gate-shut' });
  expect(stderr).toContain(`2.1.0-129 cannot go to ${feed}`);
  expect(stderr).toMatch(reason);
  expect(await versionsOn(sample, feed)).toEqual([]);
}

test('a commit that breaks a test keeps its build off qe, and the fix gets there as the next build', async () => {
  const sample = await testSample();
  const fault = sample.commitFault('brokenTest');

  const { code, json } = await sample.shiplane(['run', '--json']);
  expect(code).toBe(1);
  expect(steps(json)).toMatchObject({ 'unit/node/source': 'failed', 'unit/node/package/ce': 'pending' });
  await expectRefusal(sample, 'qe', /unit +failed on node \(1 of 12\) +shiplane logs 129 unit/);
  const { stdout } = await sample.shiplaneOk(['logs', '129', 'unit']);
  expect(stdout).toContain('FAIL core: ranks a deletion over more edits');

  git(sample.repo('lite'), 'revert', '--no-edit', fault);
  await sample.shiplaneOk(['run', '--until', 'qe']);
  expect(await versionsOn(sample, 'internal')).toEqual(['2.1.0-b0129', '2.1.0-b0130']);
  expect(await versionsOn(sample, 'qe')).toEqual(['2.1.0-b0130']);
});

test('a file left out of the packed package passes on the source, fails on the package and keeps qe shut', async () => {
  const sample = await testSample();
  sample.commitFault('unpackedFile');

  const { code, json } = await sample.shiplane(['run', '--json']);
  expect(code).toBe(1);
  expect(steps(json)).toMatchObject({ 'unit/node/source': 'passed', 'unit/node/package/ce': 'failed' });
  const { tests } = json.steps.find(({ id }) => id === 'unit/node/package/ce');
  expect(tests.failures[0].message).toMatch(/Cannot find module .*vendor.stable-json\.js/);
  await expectRefusal(sample, 'qe', /unit +failed on node/);
});

test('a replication bug passes the unit tests, shuts prerelease and public, and is named in the report', async () => {
  const sample = await testSample();
  sample.commitFault('replicationBug');

  const { code, json } = await sample.shiplane(['run', '--json']);
  expect(code).toBe(1);
  expect(json.stages).toMatchObject({ unit: 'passed', 'test-server': 'passed', functional: 'failed' });
  expect(json.feeds.qe.version).toBe('2.1.0-b0129');

  await sample.shiplaneOk(['approve', '129', '--to', 'public']);
  for (const feed of ['prerelease', 'public']) await expectRefusal(sample, feed, /functional +failed on node/);

  const reports = join(sample.folder, '.shiplane/lite/2.1.0/129/reports');
  for (const name of ['report.json', 'junit.xml', 'report.html']) {
    const report = readFileSync(join(reports, name), 'utf8');
    expect(report).toContain('pull: one pull brings every document, page after page');
    expect(report).toContain('The pull brought 10 of the 25 seeded documents');
  }
});

test('a commit to the ignored docs or past the vendor pin starts no build, and one to the product does', async () => {
  const sample = await testSample();
  const scrape = async () => (await sample.shiplaneOk(['scrape', '--json'])).json;
  expect(await scrape()).toMatchObject({ changed: true, build: '2.1.0-129' });

  commit(sample.repo('docs'), { 'FAQ.md': 'None yet.\n' });
  commit(sample.repo('stable-json'), { 'stable-json.js': 'throw new Error("version 2");\n' });
  expect(await scrape()).toMatchObject({ changed: false, build: '2.1.0-129' });

  commit(sample.repo('lite-ee'), { 'NEWS.md': 'Nothing yet.\n' });
  expect(await scrape()).toMatchObject({ changed: true, build: '2.1.0-130' });
});
