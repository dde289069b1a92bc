import { readdirSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { run } from '../../../src/commands/run.js';
import { build, test as runTests } from '../../../src/commands/stage.js';
import { tempFolder } from '../../support/files/folders.js';
import { packageBytes } from '../../support/files/tarballs.js';
import { failureOf, PACK, scrapedProduct } from '../../support/rig.js';
import { listenOnLoopback, startRegistry } from '../../support/services/registry.js';

const exporting = (code) => ({ 'index.js': `module.exports = ${code}` });
let usual;
let env;

beforeAll(async () => {
  usual = await startRegistry();
  env = { npm_config_registry: usual.url, npm_config_cache: tempFolder() };
  const publish = (manifest, code) => {
    const full = { version: '1.0.0', ...manifest };
    return usual.publish(full, packageBytes(full, exporting(code)));
  };
  await publish({ name: 'core', scripts: { install: 'touch "$NOTES/impostor-ran"' } }, '"impostor"');
  await publish({ name: 'third' }, '"third 1.0"');
  await publish({ name: 'third', version: '1.1.0' }, '"third 1.1"');
  await publish({ name: '@t/scoped' }, '"scoped"');
  await publish({ name: 'plugin', dependencies: { core: '^1.0.0' } }, 'require("core")');
  await publish({ name: 'peer', peerDependencies: { core: '^1.0.0' } }, 'require("core")');
  await publish({ name: 'sly', dependencies: { other: 'npm:core@1.0.0' } }, 'require("other")');
});

const manifest = (name, more = {}) => ({ name, version: '0.0.1', ...more });
const prints = (...names) => `node -p "'got ' + ${JSON.stringify(names).replaceAll('"', "'")}.map(require).join()"`;

test("siblings come from the feed, even transitively, and all others from the user's registry", async () => {
  const product = await scrapedProduct(
    {
      editions: {
        ce: { groups: ['default', '-enterprise'], run: `${PACK} pack core; pack mac-only` },
        ee: { run: `${PACK} pack core; pack secret` },
      },
      platforms: { a: {}, b: {} },
      unit: {
        package: {
          cwd: 'tests',
          run: `${prints('plugin', 'third', 'renamed')}; echo "[$SHIPLANE_PACKAGES]" $(ls node_modules/@t); tool`,
        },
      },
    },
    {
      env,
      groups: { secret: 'enterprise' },
      projects: {
        core: {
          'package.json': manifest('core', {
            dependencies: { '@t/scoped': '1' },
            bin: { tool: 'tool.js' },
            scripts: { postinstall: 'echo $SHIPLANE_PLATFORM > platform' },
          }),
          'tool.js':
            '#!/usr/bin/env node\nconsole.log("set up on", require("fs").readFileSync(__dirname + "/platform", "utf8"))',
          ...exporting('require("./package.json").version + " " + require("@t/scoped")'),
        },
        'mac-only': { 'package.json': manifest('mac-only', { os: ['aix'] }) },
        secret: {
          'package.json': manifest('@t/secret', {
            dependencies: { base: 'npm:core@*' },
            peerDependencies: { core: '*' },
          }),
        },
        tests: {
          'package.json': {
            scripts: { prepare: 'false' },
            devDependencies: {
              plugin: '1',
              peer: '1',
              third: '^1.0.0',
              '@t/secret': 'workspace:*',
              renamed: 'file:../core',
              lint: 'workspace:*',
            },
          },
          'package-lock.json': {
            lockfileVersion: 3,
            packages: { 'node_modules/third': { version: '1.0.0' }, 'node_modules/core': { version: '1.0.0' } },
          },
          'node_modules/core/index.js': 'module.exports = "committed"',
        },
      },
    },
  );
  expect((await run(product.pipeline, 1)).feeds.qe).toMatchObject({ version: '2.1.0-b0001' });
  for (const platform of ['a', 'b']) {
    const ce = await product.log(`unit/${platform}/package/ce`);
    expect(ce).toContain('got 2.1.0-b0001 scoped,third 1.0,2.1.0-b0001 scoped\n[core mac-only] scoped\n');
    expect(ce).toContain(`set up on ${platform}`);
    expect(await product.log(`unit/${platform}/package/ee`)).toContain('[@t/secret core] scoped secret\n');
  }
  expect(product.noted()).toEqual([]);
});

test('a file that is missing from `files` passes the source phase, fails the package phase and keeps qe shut', async () => {
  const product = await scrapedProduct(
    { unit: { source: { run: 'npm test' }, package: { run: 'npm test' } } },
    {
      // The test imports the package by its own name, which Node resolves to the source unless Shiplane prevents it.
      files: {
        'package.json': manifest('solo', {
          exports: './index.js',
          files: ['index.js'],
          scripts: { test: 'node test.js' },
        }),
        ...exporting('require("./forgotten.js")'),
        'forgotten.js': '',
        'test.js': 'require("solo")',
      },
    },
  );
  const error = await failureOf(run(product.pipeline, 1));
  expect([error.exitCode, Object.keys(error.result.feeds)]).toEqual([1, ['internal']]);
  expect(Object.values(await product.statuses('unit'))).toEqual(['passed', 'failed']);
  expect(await product.log('unit/node/package/default')).toContain("Cannot find module './forgotten.js'");
});

const oneCore = (testManifest, config = {}, more = {}) =>
  scrapedProduct(
    {
      editions: { ce: { run: `${PACK} pack core` } },
      unit: { package: { cwd: 'tests', run: 'npm ci; touch "$NOTES/tested"' } },
      ...config,
    },
    { env, files: { 'core/package.json': manifest('core'), 'tests/package.json': testManifest }, ...more },
  );

test('a namesake that arrives under an alias fails the step before its install script runs', async () => {
  const product = await oneCore({ devDependencies: { sly: '1' } });
  expect((await failureOf(run(product.pipeline, 1))).message).toMatch(/core@1\.0\.0 that is not this build's/);
  expect(product.noted()).toEqual([]);
});

test('a package that was swapped on the feed is never tested', async () => {
  const feed = await startRegistry();
  const feeds = { internal: { url: feed.url, tokenEnv: 'FEED_KEY' } };
  const product = await oneCore({}, { feeds }, { env: { ...env, FEED_KEY: feed.token } });
  await build(product.pipeline);
  const folder = join(feed.storage, 'core');
  writeFileSync(
    join(folder, readdirSync(folder).find((name) => name.endsWith('.tgz'))!),
    packageBytes({ name: 'core' }),
  );
  expect((await failureOf(runTests(product.pipeline))).message).toMatch(
    /core@2\.1\.0-b0001 is not the package that was published/,
  );
  expect(product.noted()).toEqual([]);
});

test('the .npmrc beside the pipeline file names the registry; one that is down gives no verdict', async () => {
  const product = await oneCore(
    { devDependencies: { '@t/scoped': '1' } },
    {},
    {
      env: { npm_config_cache: tempFolder(), npm_config_fetch_retries: '0' },
      beside: { '.npmrc': `@t:registry=${await closedPort()}\n` },
    },
  );
  expect(await failureOf(run(product.pipeline, 1))).toMatchObject({ exitCode: 4, code: 'registry-down' });
  expect(await product.statuses('unit')).toEqual({ 'unit/node/package/ce': 'pending' });
  writeFileSync(join(product.pipeline.folder, '.npmrc'), `@t:registry=${usual.url}\n`);
  expect((await runTests(product.pipeline)).stages.unit).toBe('passed');
});

async function closedPort() {
  const server = createServer();
  const url = await listenOnLoopback(server);
  server.close();
  return url;
}
