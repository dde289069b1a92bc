import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { openPipeline } from '../../../src/commands/open.js';
import { test as runTests } from '../../../src/commands/stage.js';
import { evaluateGate } from '../../../src/ledger/gates.js';
import { readArtifact } from '../../../src/store/artifacts.js';
import { tempFolder } from '../../support/files/folders.js';
import { failureOf, scrapedProduct, startShiplane, treeOf } from '../../support/rig.js';

const files = { 'README.md': '' };
const withSource = (run, config: any = {}, more = {}) =>
  scrapedProduct({ ...config, unit: { source: { run }, ...config.unit } }, { files, ...more });
const NOTE = 'echo >> "$NOTES/$SHIPLANE_PLATFORM";';
const timesRun = ({ notes }, platform) => readFileSync(join(notes, platform), 'utf8').length;
const junit = (body) => `echo '<testsuite>${body}</testsuite>' > "$SHIPLANE_OUT/junit.xml"`;

describe('platforms', () => {
  test('each cell has its own folder, variables, log and fact', async () => {
    const product = await withSource('[ ! -e used ]; touch used; echo "flavour $FLAVOUR on $SHIPLANE_RUNTIME"', {
      platforms: { matrix: { env: { FLAVOUR: ['a', 'b'] } } },
    });
    expect((await runTests(product.pipeline)).stages.unit).toBe('passed');
    expect(await product.log('unit/b/source')).toContain(`\nflavour b on ${process.execPath}\n`);
    expect((await product.step('unit/a/source')).fact!.runtime).toEqual({
      name: 'node',
      version: process.versions.node,
      os: process.platform,
      arch: process.arch,
    });
  });

  test("a platform's own command and runtime replace the usual ones", async () => {
    const product = await withSource(
      'false',
      { platforms: { odd: { runtime: './tools/engine', run: { source: 'engine && node -e 0' } } } },
      { beside: { 'tools/engine': '' } },
    );
    const engine = join(product.pipeline.folder, 'tools/engine');
    rmSync(engine);
    writeFileSync(engine, '#!/bin/sh\necho "Engine 7.1.4"\n', { mode: 0o755 });
    await runTests(product.pipeline);
    expect((await product.step('unit/odd/source')).fact!.runtime).toMatchObject({ name: 'engine', version: '7.1.4' });
  });

  test('a failure skips the later phases of its platform alone, and running again repeats only what has not passed', async () => {
    const product = await withSource(`${NOTE} [ $SHIPLANE_PLATFORM = good ] || [ -e "$NOTES/mended" ]`, {
      platforms: { bad: {}, good: {} },
      unit: { coverage: { run: 'true' } },
    });
    expect(await failureOf(runTests(product.pipeline))).toMatchObject({
      exitCode: 1,
      hint: expect.stringMatching(/logs 1 unit/),
    });
    expect(await product.statuses('unit')).toEqual({
      'unit/bad/source': 'failed',
      'unit/bad/coverage': 'pending',
      'unit/good/source': 'passed',
    });
    writeFileSync(join(product.notes, 'mended'), '');
    expect((await runTests(product.pipeline)).stages.unit).toBe('passed');
    expect([timesRun(product, 'bad'), timesRun(product, 'good')]).toEqual([2, 1]);
  });

  test('one that cannot run on this machine stays pending, with exit 4 and the command to run elsewhere', async () => {
    const product = await withSource('true', {
      platforms: { here: {}, aix: { os: 'aix' }, rare: { runtime: 'no-such-engine' } },
    });
    expect(await failureOf(runTests(product.pipeline))).toMatchObject({
      exitCode: 4,
      hint: 'Run there: shiplane test 1 --platform aix; shiplane test 1 --platform rare',
    });
    expect(Object.values(await product.statuses('unit'))).toEqual(['passed', 'pending', 'pending']);
  });

  test('one that the pipeline file has dropped stays pending, and keeps the gate shut', async () => {
    const product = await withSource('true', { platforms: { a: {}, b: {} } });
    const { file } = product.pipeline.config;
    writeFileSync(file, JSON.stringify({ ...JSON.parse(readFileSync(file, 'utf8')), platforms: { a: {} } }));
    const edited = await openPipeline({ config: file });
    expect((await runTests(edited)).stages.unit).toBe('pending');
    expect(JSON.stringify(evaluateGate(await product.state(), edited.config, 'qe'))).toMatch(
      /"met":false,"detail":"not passed on b/,
    );
  });

  test('a misspelt one is bad usage', async () => {
    const { pipeline } = await withSource('true');
    expect(await failureOf(runTests(pipeline, 'latest', { platforms: ['nod'] }))).toMatchObject({ exitCode: 2 });
  });

  test('a hung cell ends at its timeout', async () => {
    const { pipeline } = await scrapedProduct({ unit: { source: { run: 'sleep 600', timeout: '100ms' } } }, { files });
    expect((await failureOf(runTests(pipeline))).message).toMatch(/timed out after 0\.1s/);
  });

  test('package tests need the build on internal', async () => {
    const { pipeline } = await scrapedProduct({ unit: { package: { run: 'true' } } }, { files });
    expect(await failureOf(runTests(pipeline))).toMatchObject({ exitCode: 3, hint: 'Put it there: shiplane build 1' });
  });
});

describe('pace', () => {
  const platforms = { a: {}, b: {}, c: {} };

  test('as many cells run at once as --concurrency says', async () => {
    const all = await withSource(`${NOTE} until [ $(ls "$NOTES" | wc -l) = 3 ]; do sleep 0.05; done`, { platforms });
    expect((await runTests(all.pipeline, 'latest', { concurrency: 3 })).stages.unit).toBe('passed');
    const one = await withSource('mkdir "$NOTES/busy"; sleep 0.1; rmdir "$NOTES/busy"', { platforms });
    expect((await runTests(one.pipeline, 'latest', { concurrency: 1 })).stages.unit).toBe('passed');
  });

  test('--fail-fast starts nothing after a failure', async () => {
    const product = await withSource('false', { platforms });
    await failureOf(runTests(product.pipeline, 'latest', { concurrency: 1, failFast: true }));
    expect(Object.values(await product.statuses('unit'))).toEqual(['failed', 'pending', 'pending']);
  });

  test('a retry starts afresh, and a pass after one shows as flaky', async () => {
    const script = `[ ! -e used ]; touch used; ${NOTE} [ $(wc -l < "$NOTES/node") = 2 ] || ${junit('<testcase><failure/></testcase>')}`;
    const product = await withSource(script, { unit: { retries: 3 } });
    await runTests(product.pipeline);
    expect((await product.step('unit/node/source')).fact).toMatchObject({ outcome: 'passed', tries: 2 });
    expect(product.pipeline.events).toContainEqual(expect.objectContaining({ message: 'flaky: passed on try 2' }));
  });

  test('retries end', async () => {
    const product = await withSource(`${NOTE} false`, { unit: { retries: 5 } });
    await failureOf(runTests(product.pipeline, 'latest', { retries: 1 }));
    expect(timesRun(product, 'node')).toBe(2);
  });
});

describe('results', () => {
  test('a command that exits 0 fails if its JUnit file shows failures or no test', async () => {
    const cases = {
      failures: [junit('<testcase name="a"/><testcase name="b"><failure/></testcase>'), '1 of 2 tests failed: b'],
      none: [junit(''), 'the JUnit report shows no test'],
      skipped: [junit('<testcase><skipped/></testcase>'), 'the JUnit report shows no test that was not skipped'],
      cut: [junit('<testcase>'), expect.stringMatching(/^junit.xml is not well-formed XML/)],
      empty: ['mkdir "$SHIPLANE_OUT/a"; touch "$SHIPLANE_OUT/a/r.XML"', expect.stringMatching(/^a\/r.XML is not/)],
      exit: [`${junit('<testcase/>')}; exit 9`, 'the command exited with code 9'],
      fine: [`${junit('<testcase/>')}; echo '<coverage/>' > "$SHIPLANE_OUT/clover.xml"`, undefined],
    };
    const platforms = Object.fromEntries(Object.entries(cases).map(([name, [source]]) => [name, { run: { source } }]));
    const product = await withSource('unused', { platforms });
    await failureOf(runTests(product.pipeline));
    for (const [name, [, message]] of Object.entries(cases)) {
      const { status, fact } = await product.step(`unit/${name}/source`);
      expect([name, status, fact!.message]).toEqual([name, message ? 'failed' : 'passed', message]);
    }
  });

  const lcov = 'printf "SF:a.js\\nDA:1,1\\nDA:2,1\\nDA:3,1\\nDA:4,0\\n" > "$SHIPLANE_OUT/lcov.info"';
  test.each([
    [75, lcov, 'passed'],
    ['75.1%', lcov, 'failed'],
    [1, 'true', 'failed'],
    [undefined, 'true', 'passed'],
  ])('a threshold of %s after `%s` is %s', async (threshold, run, status) => {
    const product = await scrapedProduct({ unit: { coverage: { run, threshold } } }, { files });
    await runTests(product.pipeline).catch(() => undefined);
    expect((await product.step('unit/node/coverage')).status).toBe(status);
  });

  test('a token is masked in the failures and in the stored files', async () => {
    const script = `echo "<testsuite><testcase><failure message='got $DB_TOKEN'/></testcase></testsuite>" > "$SHIPLANE_OUT/j.xml"`;
    const product = await withSource(script, {}, { env: { DB_TOKEN: 'very-s3cret' } });
    await failureOf(runTests(product.pipeline));
    const { tests, files } = (await product.step('unit/node/source')).fact!;
    expect(tests!.failures[0]!.message).toBe('got ***');
    expect(String(await readArtifact(product.pipeline.store, files![0]!))).toContain("'got ***'");
  });

  test('a token that is printed in two chunks is masked on the terminal, in the log and in the reports', async () => {
    const script = `printf 'begun\\nkey %s' "\${DB_TOKEN:0:7}"; until [ -e "$NOTES/go" ]; do sleep 0.05; done; echo "\${DB_TOKEN:7} used"; false`;
    const product = await withSource(script, {}, { env: { DB_TOKEN: 'hunter2-s3cret' } });
    const { printed, done } = startShiplane(['test', '--verbose'], product.cli);
    await printed(/begun\n/);
    writeFileSync(join(product.notes, 'go'), '');
    const { code, output } = await done;
    const stored = treeOf(product.pipeline.store.locate('p/2.1.0/1'));
    expect(code).toBe(1);
    for (const text of [output, await product.log('unit/node/source'), stored['reports/report.html']])
      expect(text).toContain('key *** used');
    expect(output + JSON.stringify(stored)).not.toMatch(/hunter2|s3cret/);
  });

  test("`env` can use Shiplane's variables, and what it passes as a secret is masked, as is a login in .npmrc", async () => {
    const env = { REPORT: '${SHIPLANE_OUT}/r.xml', DB_PASSWORD: '${PLAIN}' };
    const run = `echo '<testsuite tests="3"/>' > "$REPORT"; echo "$DB_PASSWORD"; cat "$NPM_CONFIG_USERCONFIG"`;
    const npmrc = join(tempFolder({ npmrc: '//npm.example.com/:_authToken=s3cret-login\n' }), 'npmrc');
    const variables = { PLAIN: 's3cret-word', NPM_CONFIG_USERCONFIG: npmrc, npm_config_userconfig: npmrc };
    const product = await scrapedProduct({ unit: { source: { run, env } } }, { files, env: variables });
    await runTests(product.pipeline);
    expect((await product.step('unit/node/source')).fact!.tests!.total).toBe(3);
    expect(await product.log('unit/node/source')).toContain('\n***\n//npm.example.com/:_authToken=***\n');
  });

  test('many files are stored as one archive beside the reports, and links are not followed', async () => {
    const product = await withSource(
      `${junit('<testcase/>')}; cd "$SHIPLANE_OUT"; touch {1..60}.html; ln -s /etc/hosts a.xml`,
    );
    await runTests(product.pipeline);
    const { files } = (await product.step('unit/node/source')).fact!;
    expect(files!.map(({ key }) => key.replace(/.*~|-\w{12}/g, ''))).toEqual(['junit.xml', 'out.tar.gz']);
  });
});
