import { expect, test } from 'vitest';
import { run } from '../../../src/commands/run.js';
import { checkPackageSet } from '../../../src/packages/package-set.js';
import { readPackage } from '../../../src/packages/read.js';
import { promote } from '../../../src/release/promote/promote.js';
import { verify } from '../../../src/release/verify.js';
import { tempFolder } from '../../support/files/folders.js';
import { packageBytes, packageFile } from '../../support/files/tarballs.js';
import { feedPipeline, makeBuild, scrapedProduct } from '../../support/rig.js';
import { startRegistry } from '../../support/services/registry.js';

const registry = await startRegistry();

test('a range that the install took from the registry stays, and package tests get that release', async () => {
  const old = { name: 'base', version: '1.5.0' };
  await registry.publish(old, packageBytes(old, { 'index.js': 'module.exports = "old"' }));
  const member = (name, code, dependencies = {}) => ({
    [`${name}/package.json`]: { name, version: '2.1.0', dependencies },
    [`${name}/index.js`]: `module.exports = ${code}`,
  });
  const product = await scrapedProduct(
    {
      unit: { package: { cwd: 'tests', run: `node -p "require('behind') + ' ' + require('base')"` } },
      feeds: { public: { url: registry.url, tokenEnv: 'FEED_TOKEN', requires: [] } },
    },
    {
      env: { npm_config_registry: registry.url, npm_config_cache: tempFolder(), FEED_TOKEN: registry.token },
      files: {
        'package.json': { private: true, workspaces: ['base', 'both', 'behind', 'gauge'] },
        ...member('base', '"new"'),
        ...member('both', 'require("v1") + "+" + require("base")', { base: '^2.0.0', v1: 'npm:base@^1.0.0' }),
        ...member('behind', 'require("base") + "," + require("both")', { base: '^1.0.0', both: '^2.0.0' }),
        'tests/package.json': {},
        'gauge/package.json': {
          name: 'gauge',
          version: '0.0.0-development',
          scripts: { build: 'node -p "require(\'./package.json\').version" > built.txt' },
        },
        'gauge/index.js': 'exports.version = "0.0.0-development"',
      },
    },
  );
  await run(product.pipeline, 1);
  expect(await product.log('unit/node/package/default')).toContain('old,old+new new\n');

  const { packages, warnings } = await promote(product.pipeline, 1, { to: 'public' });
  expect([packages.at(-1)?.name, packages.at(-1)?.pins]).toEqual(['behind', { both: '2.1.0' }]);
  // What the build copied has the build's version. What the source spells out does not.
  expect(warnings).toEqual([expect.stringContaining('gauge holds the version 0.0.0-development in index.js, and')]);
  const needsOf = async (name) => (await (await fetch(registry.url + name)).json()).versions['2.1.0'].dependencies;
  expect(await needsOf('both')).toEqual({ base: '2.1.0', v1: 'npm:base@^1.0.0' });
  expect(await needsOf('behind')).toEqual({ base: '^1.0.0', both: '2.1.0' });
  expect((await verify(product.pipeline, 1)).verified).toBe(true);
});

test('where the install was not seen, a range that the sibling is outside is pinned with a warning', async () => {
  const pipeline = await feedPipeline(registry.url, registry.token);
  await makeBuild(pipeline, {
    packages: [
      { name: 'a' },
      {
        name: 'b',
        dependencies: { a: '^0.4.0', packed: 'npm:a@^1.0.0', released: 'npm:a@^2', local: 'workspace:a@*' },
      },
    ],
  });
  const { packages, warnings } = await promote(pipeline, 1, { to: 'public', dryRun: true });
  expect(packages[1].pins.a).toBe('2.1.0');
  expect(warnings).toEqual([expect.stringContaining('b has "a": "^0.4.0" in dependencies')]);
});

test('an earlier release of a sibling may be bundled', async () => {
  const a = await readPackage(packageFile({ name: 'a' }));
  const manifest = { name: 'b', dependencies: { a: '^0.4.0' }, bundleDependencies: ['a'] };
  const b = await readPackage(
    packageFile(manifest, { 'node_modules/a/package.json': { name: 'a', version: '0.4.0' } }),
  );
  expect(() => checkPackageSet([a, b])).toThrow('bundles a');
  expect(checkPackageSet([a, { ...b, registryRanges: [{ field: 'dependencies', key: 'a' }] }]).packages).toHaveLength(
    2,
  );
});
