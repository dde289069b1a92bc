import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it, vi } from 'vitest';
import { readJunit } from '../../src/engine/read-junit.js';
import { writeReport } from '../../src/reports/write-report.js';
import { reportedProduct, storeFile } from '../support/rig.js';

async function reported(options?) {
  const made = await reportedProduct(options);
  const folder = made.pipeline.store.locate('lite/2.1.0/1/reports');
  const read = (name) => readFileSync(join(folder, name), 'utf8');
  return {
    ...made,
    folder,
    read,
    json: () => JSON.parse(read('report.json')),
    write: () => writeReport(made.pipeline, made.build),
  };
}

const failing = (name, message) => ({
  ...{ outcome: 'failed', fault: 'product', message: '2 of 14 tests failed' },
  tests: { total: 14, failed: 2, skipped: 0, failures: [{ name, suite: 'pull', message }] },
});

describe("the build's report", () => {
  it('names the failing scenario, shows the end of each service, and tells the rig from the product', async () => {
    const { record, write, read, json, folder } = await reported();
    await record('functional/node/replication', {
      ...failing('pulls every page', 'expected 250, got 100'),
      services: { gateway: 'GET /changes' },
    });
    await record('functional/node22/replication', {
      outcome: 'failed',
      fault: 'rig',
      message: 'server exited',
      services: { server: 'disk full' },
    });
    await write();

    const [product, rig] = json().steps.slice(-2);
    expect([json().status, product.fault, rig.fault]).toEqual(['failed', 'product', 'rig']);
    expect(json().feeds.at(-1).unmet).toContainEqual({ name: 'functional', detail: 'failed on node, node22' });
    expect(readFileSync(join(folder, rig.services[0].log), 'utf8')).toBe('disk full');
    for (const name of ['report.html', 'junit.xml'])
      for (const text of ['pulls every page', 'expected 250, got 100', 'GET /changes', 'disk full'])
        expect(read(name)).toContain(text);
    expect(read('report.html')).toMatch(/1 more failure.*rig failed/s);
    expect(read('junit.xml')).toContain('tests="7" failures="2" errors="1" skipped="2"');
  });

  it('lists every test in junit.xml, from the files that a step left', async () => {
    const { pipeline, build, record, write, read } = await reported();
    const xml = `<testsuite name="s"><testcase name="a &amp; b" time="1.5"/><testcase name="c"><skipped/></testcase>
      <testcase name="d"><failure message="no"/></testcase></testsuite>`;
    const { tests, cases } = readJunit(xml) as any;
    const files = [await storeFile(pipeline, build, 'junit.xml', xml, 'reports')];
    await record('unit/node/source', { outcome: 'failed', tests, files });
    await write();
    expect(cases[0]).toEqual({ name: 'a & b', suite: 's', seconds: 1.5, outcome: 'passed' });
    expect((readJunit(read('junit.xml')) as any).cases.filter(({ suite }) => suite === 's')).toEqual(cases);
  });

  it('shows the end of the log of a step that failed with no test to name', async () => {
    const { record, write, read, json } = await reported();
    await record('build/default', { outcome: 'failed', log: `${'compiling\n'.repeat(5000)}error TS2304\n` });
    await write();
    expect(json().steps[1].logTail).toBe(`${'compiling\n'.repeat(24)}error TS2304`);
    expect(read('report.html')).toMatch(/<details open>.*error TS2304/s);
  });

  it('links only to files that exist, and loads nothing, even if a password is a word in their names', async () => {
    const { record, write, read, folder } = await reported({ env: { DB_PASSWORD: 'gateway' } });
    await record('functional/node/replication', { services: { gateway: 'up' } });
    await write();
    const links = [...read('report.html').matchAll(/href="([^"#][^"]*)"/g)].map(([, link]) =>
      decodeURIComponent(link!),
    );
    expect(links.length).toBeGreaterThan(4);
    expect(links.filter((link) => !existsSync(join(folder, link)))).toEqual([]);
    expect(read('report.html')).not.toMatch(/<script|<link|src=|url\(|@import/);
  });

  it("keeps a test's words as text, and a secret out", async () => {
    const { record, write, read } = await reported({ env: { DB_TOKEN: 'hunter2-hunter2' } });
    const name = '</pre><script>alert("x")</script> & ]]>';
    await record('unit/node/source', failing(name, '\x1b[31mred\x1b[0m \0\ufffe hunter2-hunter2'));
    await write();
    expect(read('report.html')).not.toContain('<script');
    expect(readJunit(read('junit.xml'), (text) => text)).toMatchObject({
      outcome: 'read',
      tests: { failures: [{}, { name, message: expect.stringContaining('red  ***') }] },
    });
    for (const file of ['report.json', 'report.html', 'junit.xml']) expect(read(file)).not.toContain('hunter2');
  });

  it('calls a pass after a failure flaky', async () => {
    const { record, write, json } = await reported();
    await record('unit/node/source', { tries: 2 });
    await record('unit/node22/source', { outcome: 'failed' });
    await record('unit/node22/source');
    await write();
    expect(
      json()
        .steps.filter((step) => step.flaky)
        .map((step) => step.id),
    ).toEqual(['unit/node/source', 'unit/node22/source']);
  });

  it('writes nothing when the ledger has not changed', async () => {
    const { pipeline, write } = await reported();
    await write();
    const writes = [vi.spyOn(pipeline.store, 'create'), vi.spyOn(pipeline.store, 'replace')];
    await write();
    expect(writes.flatMap((spy) => spy.mock.calls)).toEqual([]);
  });

  it.each(['create', 'replace'] as const)('is not put back by a job that is slow to %s it', async (method) => {
    const { pipeline, build, record, write, json, read } = await reported();
    if (method === 'replace') await write();
    await record('unit/node/source');
    let overtaken;
    const slow: any = {};
    for (const name of ['get', 'list']) slow[name] = pipeline.store[name].bind(pipeline.store);
    for (const name of ['create', 'replace']) {
      slow[name] = async (...args) => {
        overtaken ??= record('unit/node22/source').then(write);
        await overtaken;
        return pipeline.store[name](...args);
      };
    }
    await writeReport({ ...pipeline, store: slow }, build);
    expect(json().stages.unit).toBe('passed');
    expect(read('report.html')).toContain('4 of 6 steps passed');
  });

  it('has every result after jobs finish at once', async () => {
    const { record, write, json } = await reported();
    const ids = [
      'unit/node/source',
      'unit/node22/source',
      'functional/node/replication',
      'functional/node22/replication',
    ];
    await Promise.all(ids.map((id) => record(id).then(write)));
    expect(json().status).toBe('passed');
  });
});
