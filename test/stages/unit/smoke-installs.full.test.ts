import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { run } from '../../../src/commands/run.js';
import { tempFolder } from '../../support/files/folders.js';
import { packageBytes } from '../../support/files/tarballs.js';
import { failureOf, scrapedProduct, warningsOf } from '../../support/rig.js';
import { startRegistry } from '../../support/services/registry.js';
import { getPathWithNpm } from '../../support/services/tools.js';

const BUILDS = { postinstall: 'echo "module.exports = 1" > built.js' };
const SMOKE = { unit: { package: 'smoke' } };
const STEP = 'unit/node/package/default';
let registry: Awaited<ReturnType<typeof startRegistry>>;

beforeAll(async () => {
  registry = await startRegistry();
  const publish = (manifest, code = `console.log('loaded ${manifest.name}@${manifest.version}')`) =>
    registry.publish(manifest, packageBytes(manifest, { 'index.js': code }));
  await publish({ name: 'compiled', version: '1.0.0', scripts: BUILDS }, "require('./built.js')");
  await publish({ name: 'banner', version: '1.0.0', scripts: { postinstall: 'echo thanks' } }, '');
  for (const version of ['1.0.0', '1.1.0']) await publish({ name: 'third', version });
  for (const name of ['b', 'trusted']) await publish({ name, version: '0.5.0' });
  const file = join(registry.storage, 'third/package.json');
  const packument = JSON.parse(readFileSync(file, 'utf8'));
  packument.time['1.0.0'] = '2020-01-01T00:00:00.000Z';
  writeFileSync(file, JSON.stringify(packument));
});

async function product(config, files, { npm = '11', npmrc = '', ...env } = {}) {
  const npm_config_userconfig = join(tempFolder({ npmrc }), 'npmrc');
  const variables = { npm_config_registry: registry.url, npm_config_cache: tempFolder(), npm_config_userconfig };
  return scrapedProduct(config, { files, env: { PATH: await getPathWithNpm(npm), ...variables, ...env } });
}

const single = (fields, code) => ({ 'package.json': { name: 'a', version: '1.0.0', ...fields }, 'index.js': code });

test.each(['11', '12'])('with npm %s, it names just the install scripts that a package needs', async (npm) => {
  const member = (name, fields, code) => ({
    [`${name}/package.json`]: { name, version: '1.0.0', files: ['index.js'], ...fields },
    [`${name}/index.js`]: code,
  });
  const files = {
    'package.json': { private: true, workspaces: ['*'], allowScripts: { compiled: true, banner: true } },
    ...member('own', { scripts: BUILDS, dependencies: { banner: '1' } }, "require('./built.js')"),
    ...member('deep', { dependencies: { banner: '1', compiled: '1' } }, "require('compiled')"),
    ...member('harmless', { dependencies: { banner: '1' } }, "require('banner')"),
    ...member('plain', {}, "console.log('plain was loaded')"),
  };
  // The second platform copies the first one's install.
  const { pipeline, log } = await product({ ...SMOKE, platforms: { node: {}, again: {} } }, files, { npm });
  await run(pipeline, 1, { until: 'unit' });
  for (const platform of ['node', 'again']) {
    expect(warningsOf(pipeline).filter((warning) => warning.startsWith(`unit/${platform}/`))).toEqual([
      expect.stringMatching(/deep needs the postinstall script of compiled, which npm 12 .*built\.js/),
      expect.stringMatching(/own needs its postinstall script, which npm 12 .*built\.js/),
    ]);
  }
  expect((await log(STEP)).match(/plain was loaded/g)).toHaveLength(1);
});

test('a dependency whose script npm 12 did not run is named in the advice', async () => {
  const files = single({ dependencies: { compiled: '1' } }, "require('compiled')");
  const { pipeline } = await product(SMOKE, files, { npm: '12' });
  expect((await failureOf(run(pipeline, 1))).message).toMatch(/compiled may need its install script.*allowScripts/);
});

test.each([
  ["the user's .npmrc", {}, { npmrc: 'min-release-age=7' }],
  ["the project's .npmrc", { '.npmrc': '\ufeffmin-release-age = 7\r\n' }, { npm: '12' }],
  ['the environment', {}, { npm_config_min_release_age: '7' }],
  ['`before`', { '.npmrc': 'before=2021-01-01' }, { npm: '10' }],
])('an age limit in %s holds for dependencies, and not for the build', async (_, settings, env) => {
  const files = { ...single({ dependencies: { third: '1' } }, "require('third')"), ...settings, 'test/a.js': '' };
  const consumer = { cwd: 'test', run: 'node -e "require(\'a\')"' };
  for (const config of [SMOKE, { unit: { package: consumer } }]) {
    const { pipeline, log } = await product(config, files, env);
    await run(pipeline, 1, { until: 'unit' });
    expect(await log(STEP)).toContain('loaded third@1.0.0');
  }
});

test("a new version that the project's lockfile has is installed, and another is refused with the cause", async () => {
  const dependencies = { third: '^1.1.0' };
  const { dist } = (await registry.packument('third')).versions['1.1.0'];
  const locked = { version: '1.1.0', resolved: dist.tarball, integrity: dist.integrity };
  const lockfile = { lockfileVersion: 3, packages: { '': { dependencies }, 'node_modules/third': locked } };
  const files = single({ dependencies }, "require('third')");
  const env = { npmrc: 'min-release-age=7' };

  const accepted = await product(SMOKE, { ...files, 'package-lock.json': lockfile }, env);
  await run(accepted.pipeline, 1, { until: 'unit' });
  expect(await accepted.log(STEP)).toContain('loaded third@1.1.0');

  const refused = await product(SMOKE, files, env);
  expect((await failureOf(run(refused.pipeline, 1))).message).toMatch(/min-release-age=7.*min-release-age-exclude/);
});

test("an earlier release of a sibling is exempt, beside what the user's own list exempts", async () => {
  const files = {
    'package.json': { private: true, workspaces: ['a', 'b'] },
    'a/package.json': { name: 'a', version: '1.0.0', dependencies: { b: '0.5.0', trusted: '0.5.0', third: '1' } },
    'a/index.js': "require('b'); require('trusted'); require('third')",
    'b/package.json': { name: 'b', version: '1.0.0' },
  };
  const config = { ...SMOKE, platforms: { node: { env: { npm_config_min_release_age: '7' } } } };
  const { pipeline, log } = await product(config, files, { npmrc: 'min-release-age-exclude[]=trusted' });
  await run(pipeline, 1, { until: 'unit' });
  expect(await log(STEP)).toMatch(/loaded b@0.5.0\nloaded trusted@0.5.0\nloaded third@1.0.0/);
});
