import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { importPackages } from '../../../src/commands/import/import.js';
import { openPipeline } from '../../../src/commands/open.js';
import { run } from '../../../src/commands/run.js';
import { status } from '../../../src/commands/status.js';
import { findBuildState } from '../../../src/engine/context.js';
import { promote } from '../../../src/release/promote/promote.js';
import { rollback } from '../../../src/release/rollback/rollback.js';
import { reply, startFaultProxy } from '../../support/fakes/fault-proxy.js';
import { packageBytes, packageFile } from '../../support/files/tarballs.js';
import { failureOf, feedPipeline, freshScope, shiplane, warningsOf } from '../../support/rig.js';
import { startRegistry } from '../../support/services/registry.js';

const registry = await startRegistry();
const STRICT = { breaking: 'error', lint: 'error', installScripts: 'error' };
const LOST = { check: 'breaking', rule: 'lost-export', message: expect.stringContaining('steer') };

const exporting = (...names) => ({ 'index.js': names.map((name) => `export const ${name} = 1;\n`).join('') });
const manifest = (name, version, more = {}) => ({ name, version, type: 'module', exports: './index.js', ...more });

/** A pipeline for one package on the test registry. Each release is given by the names that it exports. */
async function product(checks: object | undefined = STRICT, { url = registry.url, config = {} }: any = {}) {
  const name = `${freshScope()}/oar`;
  const feeds = { internal: { url: registry.url, tokenEnv: 'FEED_TOKEN' } };
  const pipeline = await feedPipeline(url, registry.token, { config: { checks, feeds, ...config } });
  const build = async (version, ...names) =>
    importPackages(pipeline, { files: [packageFile(manifest(name, version), exporting(...names))] });
  return {
    name,
    pipeline,
    build,
    release: async (version, ...names) => promote(pipeline, (await build(version, ...names)).build, { to: 'public' }),
    publishByHand: (version, ...names) =>
      registry.publish(manifest(name, version), packageBytes(manifest(name, version), exporting(...names))),
    /** The same store under other `checks`. */
    async reopen(other) {
      const file = join(pipeline.folder, 'shiplane.yaml');
      writeFileSync(file, JSON.stringify({ ...JSON.parse(readFileSync(file, 'utf8')), checks: other }));
      return openPipeline({ config: file, env: pipeline.env });
    },
  };
}

describe('the gate', () => {
  test('is shut past qe by an error, in promote and in status, and an override passes one feed', async () => {
    const { name, pipeline, build, release } = await product();
    await release('1.2.0', 'row', 'steer');
    const imported = await build('1.2.1', 'row');
    expect(imported.packages[0]?.findings).toEqual([{ ...LOST, level: 'error' }]);
    expect(imported.warnings).toEqual([expect.stringMatching(`^${name} .*steer`)]);

    const shown = await run(pipeline, 'latest', { until: 'internal' });
    expect(shown.packages).toEqual([
      { name, version: '1.2.1', since: '1.2.0', findings: [{ ...LOST, level: 'error' }] },
    ]);
    expect([shown.gates.qe?.open, shown.gates.prerelease?.open, shown.gates.public?.open]).toEqual([
      true,
      false,
      false,
    ]);
    for (const to of ['prerelease', 'public']) {
      const error = await failureOf(promote(pipeline, 'latest', { to }));
      expect([error.exitCode, error.message]).toEqual([3, expect.stringMatching(/package checks.*steer/)]);
    }
    expect(Object.keys((await registry.packument(name)).versions)).toEqual(['1.2.0', '1.2.1-b0002']);

    await promote(pipeline, 'latest', { to: 'prerelease', override: 'nobody uses it' });
    expect((await findBuildState(pipeline)).overrides).toMatchObject([
      { unmet: ['package checks'], covers: [expect.stringMatching(/breaking\/lost-export: .*steer/)] },
    ]);
    expect((await failureOf(promote(pipeline, 'latest', { to: 'public' }))).exitCode).toBe(3);
    await promote(pipeline, 'latest', { to: 'public', override: 'nobody uses it' });
    // A finished release is read back, whatever the checks say.
    expect((await promote(pipeline, 'latest', { to: 'public' })).packages[0]?.outcome).toBe('already-there');
  });

  test.each([
    ['warns by default', {}, '1.2.1', ['warn']],
    ['says nothing when it is off', { breaking: 'off' }, '1.2.1', []],
    ['lets a major version break', STRICT, '2.0.0', []],
    ['only warns of a prerelease, which no range takes', STRICT, '1.3.0-beta.1', ['warn']],
  ])('%s', async (_title, checks, version, levels) => {
    const { pipeline, release } = await product(checks);
    await release('1.2.0', 'row', 'steer');
    const { packages } = await release(version, 'row');
    expect(packages[0]).toMatchObject({ outcome: 'published', findings: levels.map((level) => ({ ...LOST, level })) });
    expect(warningsOf(pipeline).some((warning) => warning.includes('steer'))).toBe(levels.length > 0);
  });

  test('follows the caret range below 1.0.0', async () => {
    const { release } = await product();
    await release('0.2.0', 'row', 'steer');
    expect((await failureOf(release('0.2.1', 'row'))).exitCode).toBe(3);
    expect((await release('0.3.0', 'row')).packages[0]?.findings).toEqual([]);
  });

  test('only warns of a first release, and says nothing of the same flaw in the next', async () => {
    const { name, pipeline } = await product();
    const release = async (version, more) => {
      const files = { ...exporting('row'), 'cli.js': 'console.log(1);\n', 'other.js': 'console.log(2);\n' };
      const { build } = await importPackages(pipeline, { files: [packageFile(manifest(name, version, more), files)] });
      return (await promote(pipeline, build, { to: 'public' })).packages[0]?.findings;
    };
    expect(await release('1.0.0', { bin: { oar: 'cli.js' } })).toMatchObject([{ check: 'lint', level: 'warn' }]);
    expect(await release('1.0.1', { bin: { oar: 'cli.js' } })).toEqual([]);
    expect((await failureOf(release('1.0.2', { bin: { oar: 'cli.js', row: 'other.js' } }))).exitCode).toBe(3);
  });

  test('has the stricter of the settings then and now', async () => {
    const lax = await product({ breaking: 'off' });
    await lax.release('1.2.0', 'row', 'steer');
    await lax.build('1.2.1', 'row');
    await run(lax.pipeline, 'latest', { until: 'internal' });
    const tightened = await lax.reopen(STRICT);
    expect((await failureOf(promote(tightened, 'latest', { to: 'public', dryRun: true }))).exitCode).toBe(3);
    expect((await run(tightened, 'latest', { until: 'internal' })).gates.public?.open).toBe(false);

    const strict = await product();
    await strict.release('1.2.0', 'row', 'steer');
    await strict.build('1.2.1', 'row');
    const loosened = await strict.reopen({ breaking: 'off' });
    expect((await failureOf(promote(loosened, 'latest', { to: 'public' }))).exitCode).toBe(3);
  });

  test('is not passed by an override of findings that nobody has been shown', async () => {
    const { pipeline, build, release, publishByHand } = await product();
    await release('1.2.0', 'row');
    await build('1.3.0', 'row');
    await publishByHand('1.2.1', 'row', 'steer');
    expect((await status(pipeline, 'latest')).gates.public?.open).toBe(true);

    const options = { to: 'public', override: 'a flaky test' };
    for (const dryRun of [true, false]) {
      const error = await failureOf(promote(pipeline, 'latest', { ...options, dryRun }));
      expect([error.exitCode, error.message]).toEqual([3, expect.stringContaining('does not cover 1 error')]);
      expect(error.result.packages[0]).toMatchObject({ since: '1.2.1', findings: [LOST] });
      expect((await status(pipeline, 'latest')).gates.public?.open).toBe(dryRun);
    }
    expect((await promote(pipeline, 'latest', options)).packages[0]?.outcome).toBe('published');
  });

  test('takes a confirmed plan as shown, and nothing that came after it', async () => {
    const { pipeline, build, release, publishByHand } = await product();
    await release('1.2.0', 'row');
    await build('1.3.0', 'row');
    await publishByHand('1.2.1', 'row', 'steer');
    const options = { to: 'public', override: 'meant' };
    const confirm = () => publishByHand('1.2.2', 'row', 'steer', 'tack').then(() => true);
    expect((await failureOf(promote(pipeline, 'latest', { ...options, confirm }))).message).toContain('does not cover');

    await publishByHand('1.2.3', 'row', 'gybe');
    const { packages } = await promote(pipeline, 'latest', { ...options, confirm: async () => true });
    expect(packages[0]).toMatchObject({ outcome: 'published', since: '1.2.3' });
  });

  test('asks only about the packages that --package selects', async () => {
    const { name, pipeline } = await product(STRICT, { config: { versions: { mode: 'independent' } } });
    const build = (version, ...names) =>
      importPackages(pipeline, {
        files: [
          packageFile(manifest(name, version), exporting(...names)),
          packageFile(manifest(`${name}-lock`, version), exporting('hold')),
        ],
      });
    await promote(pipeline, (await build('1.0.0', 'row', 'steer')).build, { to: 'public' });
    await build('1.0.1', 'row');
    await promote(pipeline, 'latest', { to: 'public', packages: [`${name}-lock`] });
    expect((await failureOf(promote(pipeline, 'latest', { to: 'public' }))).exitCode).toBe(3);

    await build('1.0.2', 'row');
    await promote(pipeline, 'latest', { to: 'public', packages: [name], override: 'meant' });
    expect((await status(pipeline, 'latest')).gates.public?.open).toBe(true);
    await promote(pipeline, 'latest', { to: 'public' });
  });
});

describe('the last release', () => {
  test('is the highest lower stable one, whoever published it', async () => {
    const { build, publishByHand } = await product();
    await publishByHand('1.1.0', 'row');
    await publishByHand('1.2.0', 'row', 'steer');
    await publishByHand('1.2.1-beta.1', 'row', 'tack');
    await publishByHand('2.0.0', 'gybe');
    expect((await build('1.2.1', 'row')).packages[0]?.findings).toMatchObject([LOST]);
    expect((await build('1.1.1', 'row')).packages[0]?.findings).toEqual([]);
  });

  test('is not one that was withdrawn, even where the registry shows no deprecation', async () => {
    const proxy = await startFaultProxy(registry.url);
    const { pipeline, build, release } = await product(STRICT, { url: proxy.url });
    await release('1.2.0', 'row');
    await release('1.3.0', 'row', 'steer');
    await build('1.3.1', 'row');
    await rollback(pipeline, { feed: 'public' });
    proxy.fault = async ({ method, path }, forward) => {
      if (method !== 'GET' || path.endsWith('.tgz')) return undefined;
      const { status, body } = await forward();
      return reply(status, body.toString().replaceAll('"deprecated"', '"remark"'));
    };
    const { packages } = await promote(pipeline, 'latest', { to: 'public' });
    expect(packages[0]).toMatchObject({ since: '1.2.0', findings: [] });
  });

  test.each([
    ['1.3.0', '1.3.1', '1.2.0'],
    ['2.0.0', '2.0.1', '2.0.0'],
  ])('with %s deprecated by hand, that of %s is %s', async (deprecated, version, since) => {
    const proxy = await startFaultProxy(registry.url);
    const { pipeline, build, publishByHand } = await product(STRICT, { url: proxy.url });
    for (const earlier of ['1.2.0', deprecated]) await publishByHand(earlier, 'row');
    proxy.fault = async ({ path }, forward) => {
      if (path.endsWith('.tgz')) return undefined;
      const packument = JSON.parse((await forward()).body);
      packument.versions[deprecated].deprecated = 'It is slow';
      return reply(200, packument);
    };
    await build(version, 'row');
    expect((await status(pipeline, 'latest')).packages[0]?.since).toBe(since);
  });

  test("of another feed with plain versions is that feed's own, and shuts no other gate", async () => {
    const other = await startRegistry();
    const customers = { url: other.url, version: '{version}', tag: 'latest', requires: [] };
    const { name, pipeline, build, release } = await product(STRICT, { config: { feeds: { customers } } });
    await release('1.2.0', 'row');
    await other.publish(manifest(name, '1.2.1'), packageBytes(manifest(name, '1.2.1'), exporting('row', 'steer')));
    await build('1.3.0', 'row');
    expect((await failureOf(promote(pipeline, 'latest', { to: 'customers' }))).exitCode).toBe(3);
    const { gates } = await status(pipeline, 'latest');
    expect([gates.customers?.open, gates.public?.open]).toEqual([false, true]);
  });

  test("is a prerelease only if there is no other, never a feed's label, and then promises nothing", async () => {
    const { name, pipeline, publishByHand } = await product();
    const findings = async (version) => {
      const file = packageFile(manifest(name, version, { scripts: { install: 'make' } }), exporting('row'));
      return (await importPackages(pipeline, { files: [file] })).packages[0]?.findings;
    };
    await publishByHand('0.9.0-db001', 'row', 'steer');
    expect(await findings('0.9.0')).toEqual([]);
    await publishByHand('1.0.0-beta.1', 'row', 'steer');
    expect(await findings('1.0.0')).toMatchObject([{ check: 'installScripts', level: 'error' }]);
  });

  test('is compared once, however many feeds the build goes to', async () => {
    const proxy = await startFaultProxy(registry.url);
    const { pipeline, build, publishByHand } = await product(STRICT, { url: proxy.url });
    await publishByHand('1.2.0', 'row');
    await build('1.2.1', 'row', 'steer');
    await run(pipeline, 'latest', { until: 'internal' });
    for (const to of ['prerelease', 'public']) await promote(pipeline, 'latest', { to });
    const { facts } = await findBuildState(pipeline);
    expect(facts.filter((fact) => 'checks' in fact)).toHaveLength(1);
  });

  describe('on a feed that cannot be read', async () => {
    const down = async (checks) => {
      const proxy = await startFaultProxy(registry.url);
      const prerelease = { url: registry.url, tokenEnv: 'FEED_TOKEN', requires: [] };
      return { proxy, ...(await product(checks, { url: proxy.url, config: { feeds: { prerelease } } })) };
    };

    test("is the store's", async () => {
      const { proxy, pipeline, build, release } = await down(STRICT);
      await release('1.2.0', 'row', 'steer');
      proxy.fault = () => reply(503);
      expect((await build('1.2.1', 'row')).packages[0]?.findings).toMatchObject([LOST]);
      const error = await failureOf(promote(pipeline, 'latest', { to: 'prerelease' }));
      expect([error.exitCode, error.result.warnings]).toEqual([3, [expect.stringContaining('that the store knows')]]);
    });

    test('leaves an error check unfinished if the store has none, which no override passes', async () => {
      const { proxy, pipeline, build, publishByHand } = await down(STRICT);
      await publishByHand('1.2.0', 'row', 'steer');
      proxy.fault = () => reply(503);
      expect((await build('1.2.1', 'row')).packages[0]?.findings).toMatchObject([
        { rule: 'registry-unreadable', level: 'info' },
      ]);
      const error = await failureOf(promote(pipeline, 'latest', { to: 'prerelease', override: 'in a hurry' }));
      expect([error.exitCode, error.code]).toEqual([4, 'checks-unfinished']);

      proxy.fault = () => undefined;
      expect((await failureOf(promote(pipeline, 'latest', { to: 'prerelease' }))).exitCode).toBe(3);
    });

    test('stops no check that only warns', async () => {
      const { proxy, pipeline, build } = await down({});
      proxy.fault = () => reply(503);
      await build('1.2.1', 'row');
      expect((await promote(pipeline, 'latest', { to: 'prerelease' })).packages[0]?.outcome).toBe('published');
      // One try for the import, and one for the promotion.
      expect(proxy.requests).toHaveLength(2);
    });
  });

  test.each([404, 403])(
    'whose tarball gives %i is an error that an override passes, until it is back',
    async (code) => {
      const proxy = await startFaultProxy(registry.url);
      const { pipeline, build, publishByHand } = await product(STRICT, { url: proxy.url });
      await publishByHand('1.2.0', 'row');
      proxy.fault = async ({ path }, forward) => {
        if (path.endsWith('-1.2.0.tgz')) return reply(code);
        const { status, body } = await forward();
        return path.endsWith('.tgz')
          ? reply(status, body)
          : reply(status, body.toString().replaceAll(registry.url, proxy.url));
      };
      const { packages } = await build('1.2.1', 'row');
      expect(packages[0]?.findings).toMatchObject([{ rule: 'release-unreadable', level: 'error' }]);
      expect((await failureOf(promote(pipeline, 'latest', { to: 'public' }))).exitCode).toBe(3);
      await promote(pipeline, 'latest', { to: 'prerelease', override: 'the registry lost it' });
      proxy.fault = () => undefined;
      expect((await promote(pipeline, 'latest', { to: 'public' })).packages[0]?.findings).toEqual([]);
    },
  );
});

test('a long finding keeps its start and its cause', async () => {
  const { name, pipeline } = await product();
  const exports = Object.fromEntries(Array.from({ length: 60 }, (_, index) => [`./knot-${index}`, './index.js']));
  const build = (version, more) =>
    packageFile(manifest(name, version, { exports: { '.': './index.js', ...more } }), exporting('row'));
  await importPackages(pipeline, { files: [build('1.0.0', exports)] });
  await promote(pipeline, 'latest', { to: 'public' });
  await importPackages(pipeline, { files: [build('1.0.1', {})] });
  expect(warningsOf(pipeline)).toEqual([
    expect.stringMatching(/knot-0, .{0,200} … .{0,100}10 more: "exports" has no entry/),
  ]);
});

test('a dependency is asked for only where .npmrc says, and again by a machine that has the login', async () => {
  const [feed, corporate] = [await startFaultProxy(registry.url), await startFaultProxy(registry.url)];
  const { name, pipeline, release } = await product({ ...STRICT, lint: 'off' }, { url: feed.url });
  const dependency = { name: `${freshScope()}/plan`, version: '1.0.0', scripts: { postinstall: 'node .' } };
  await registry.publish(dependency, packageBytes(dependency));
  await release('1.2.0', 'row');
  corporate.fault = async ({ headers }) => {
    if (headers.authorization !== `Basic ${btoa('tester:p@ss word')}`) return reply(401);
    return reply(200, await registry.packument(dependency.name));
  };
  const setRegistry = (url) =>
    writeFileSync(join(pipeline.folder, '.npmrc'), `${dependency.name.split('/')[0]}:registry=${url}\n`);

  setRegistry(corporate.url);
  const gaining = manifest(name, '1.2.1', { dependencies: { [dependency.name]: '^1.0.0', fork: 'github:acme/fork' } });
  const { packages } = await importPackages(pipeline, { files: [packageFile(gaining, exporting('row'))] });
  expect(packages[0]?.findings).toMatchObject([{ check: 'installScripts', level: 'info' }]);
  setRegistry('no address');
  expect((await failureOf(promote(pipeline, 'latest', { to: 'public' }))).exitCode).toBe(4);
  setRegistry(corporate.url.replace('//', '//tester:p%40ss%20word@'));
  expect((await failureOf(promote(pipeline, 'latest', { to: 'public' }))).message).toContain('with an install script');
  setRegistry(corporate.url);
  expect((await failureOf(promote(pipeline, 'latest', { to: 'public' }))).message).toContain('with an install script');
  expect(feed.requests.map((request) => request.name)).not.toContain(dependency.name);
});

test('the plan, the status and the report show the findings as text, and the plan a package that is gone', async () => {
  const { name, pipeline } = await product();
  const importAll = (...packages) => importPackages(pipeline, { files: packages });
  await importAll(
    packageFile(manifest(name, '1.0.0'), exporting('row', 'steer')),
    packageFile(manifest(`${name}-lock`, '1.0.0'), exporting('hold')),
  );
  await promote(pipeline, 'latest', { to: 'public' });
  const scripts = { postinstall: 'echo <b>\u001b[31m' };
  await importAll(packageFile(manifest(name, '1.0.1', { scripts }), { ...exporting('row'), data: 'x'.repeat(2e5) }));

  const cli = (...args) => shiplane(args, { cwd: pipeline.folder, env: { ...pipeline.env, NO_COLOR: '1' } });
  const order = /Package checks\n.*since 1\.0\.0\n +error +.*steer[\s\S]*error .*postinstall[\s\S]*warn +grows/;
  for (const to of ['prerelease', 'public']) {
    const plan = await cli('promote', 'latest', '--to', to, '--dry-run');
    expect([plan.code, plan.stdout]).toEqual([3, expect.stringMatching(order)]);
    expect(plan.stdout).toContain(`This build lacks ${name}-lock, which the last release had (1.0.0-1)`);
    expect(plan.output).not.toContain('\u001b');
  }
  expect((await cli('status', 'latest')).stdout).toMatch(order);

  const { build } = await findBuildState(pipeline);
  const report = (file) => readFileSync(pipeline.store.locate(`lite/${build.version}/2/reports/${file}`), 'utf8');
  expect(JSON.parse(report('report.json')).packages[0].findings.map(({ check }) => check)).toEqual([
    'breaking',
    'installScripts',
    'size',
  ]);
  expect(report('report.html')).toMatch(/Package checks[\s\S]*steer[\s\S]*echo &#60;b&#62;/);
});
