import { readFileSync } from 'node:fs';
import { beforeAll, expect, test } from 'vitest';
import { run } from '../../src/commands/run.js';
import { tempFolder } from '../support/files/folders.js';
import { listTarball, packageFile } from '../support/files/tarballs.js';
import { scrapedProduct } from '../support/rig.js';
import { startRegistry } from '../support/services/registry.js';
import { getPathWithNpm } from '../support/services/tools.js';

const WRITES_FILE = { postinstall: 'echo "module.exports = 1" > built.js' };
let registry: string;

beforeAll(async () => {
  const started = await startRegistry();
  registry = started.url;
  for (const name of ['approved', 'unreviewed']) {
    const manifest = { name, version: '1.0.0', scripts: WRITES_FILE };
    await started.publish(manifest, readFileSync(packageFile(manifest, { 'index.js': '' })));
  }
});

test.each(['10', '11', '12'])(
  'npm %s runs the install scripts that the build, package tests and smoke need',
  async (major) => {
    const dependencies = { approved: '1.0.0', unreviewed: '1.0.0' };
    const files = {
      'package.json': { private: true, workspaces: ['a', 'b'], allowScripts: { approved: true } },
      '.gitignore': 'built.js',
      'a/package.json': {
        name: 'a',
        version: '1.0.0',
        dependencies: { b: '1.0.0' },
        scripts: { build: 'node index.js' },
      },
      'a/index.js': "require('b'); require('b/built.js');",
      'b/package.json': { name: 'b', version: '1.0.0', dependencies, scripts: WRITES_FILE },
      'b/index.js': "require('./built.js'); require('approved/built.js');",
      'test/check.js':
        "require('a'); console.log('unreviewed ran:', require('fs').existsSync('node_modules/unreviewed/built.js'))",
    };
    const env = {
      PATH: await getPathWithNpm(major),
      npm_config_registry: registry,
      npm_config_cache: tempFolder(),
    };
    const [tested, smoked] = await Promise.all(
      [{ cwd: 'test', run: 'npm --version; node check.js' }, 'smoke'].map(async (test) => {
        const product = await scrapedProduct({ unit: { package: test } }, { files, env });
        await run(product.pipeline, 1, { until: 'unit' });
        return product;
      }),
    );

    const log = await tested!.log('unit/node/package/default');
    expect(log).toMatch(new RegExp(`^${major}\\.\\d+\\.\\d+$`, 'm'));
    expect(log).toContain(`unreviewed ran: ${major !== '12'}`);
    expect(await smoked!.log('unit/node/package/default')).toMatch(/\('a'\): ok[\s\S]*\('b'\): ok/);
    // The root's .gitignore holds for members that are packed together, so only the install can have made built.js.
    const packed = listTarball((await tested!.packages()).b.bytes).map(({ path }) => path);
    expect(packed.sort()).toEqual(['package/index.js', 'package/package.json']);
  },
);

test('npm 12 installs a project that has only a shrinkwrap, and keeps the approvals of an .npmrc', async () => {
  const manifest = { name: 'a', version: '1.0.0', dependencies: { approved: '1.0.0' } };
  const files = {
    'package.json': { ...manifest, files: ['index.js'], scripts: WRITES_FILE },
    'npm-shrinkwrap.json': {
      lockfileVersion: 3,
      packages: { '': manifest, 'node_modules/approved': { version: '1.0.0' } },
    },
    '.npmrc': 'allow-scripts=approved',
    'index.js': "require('./built.js'); require('approved/built.js');",
  };
  const env = {
    PATH: await getPathWithNpm('12'),
    npm_config_registry: registry,
    npm_config_cache: tempFolder(),
  };
  const { pipeline, log } = await scrapedProduct({ unit: { package: 'smoke' } }, { files, env });
  await run(pipeline, 1, { until: 'unit' });
  expect(await log('build/default')).toContain('npm ci');
  expect(await log('unit/node/package/default')).toContain("('a'): ok");
});
