import { beforeAll, expect, test } from 'vitest';
import { run } from '../../../src/commands/run.js';
import { tempFolder } from '../../support/files/folders.js';
import { packageBytes } from '../../support/files/tarballs.js';
import { scrapedProduct } from '../../support/rig.js';
import { startRegistry } from '../../support/services/registry.js';

const PATCH = 'diff --git a/index.js b/index.js\n--- a/index.js\n+++ b/index.js\n@@ -1 +1 @@\n-// frayed\n+// whole\n';
let registry: string;

beforeAll(async () => {
  const started = await startRegistry();
  registry = started.url;
  for (const manifest of [
    { name: '@zz/fibre', version: '1.0.0' },
    { name: '@zz/fibre', version: '2.0.0' },
    { name: '@zz/rope', version: '1.0.0', dependencies: { '@zz/fibre': '^1.0.0' } },
  ])
    await started.publish(manifest, packageBytes(manifest, { 'index.js': '// frayed\n' }));
});

const override = { '@zz/fibre': '2.0.0' };
const patchedDependencies = { '@zz/fibre@1.0.0': 'a.patch' };
const OWN_RUN = { editions: { default: { run: 'npm install && npm pack -w oar --pack-destination "$SHIPLANE_OUT"' } } };

test.each([
  ["npm, in an edition's own command", { overrides: override }, 'override', OWN_RUN],
  ['pnpm', { packageManager: 'pnpm@10.18.0', pnpm: { patchedDependencies } }, 'patch', {}],
  ['Yarn 1', { packageManager: 'yarn@1.22.22', resolutions: { '**/@zz/rope/@zz/fibre': '2.0.0' } }, 'override', {}],
  ['Bun', { packageManager: 'bun@1.3.0', patchedDependencies }, 'patch', {}],
])('%s: the build records what is altered below a dependency', async (_, settings, how, config) => {
  const files = {
    'package.json': { private: true, workspaces: ['oar', 'tool'], ...settings },
    ...('pnpm' in settings && { 'pnpm-workspace.yaml': 'packages: [oar, tool]' }),
    'oar/package.json': { name: 'oar', version: '1.0.0', dependencies: { '@zz/rope': '1.0.0' } },
    'tool/package.json': { name: 'tool', version: '1.0.0', devDependencies: { '@zz/rope': '1.0.0' } },
    '.npmrc': `@zz:registry=${registry}`,
    'a.patch': PATCH,
  };
  const { pipeline, state } = await scrapedProduct(config, { files, env: { npm_config_cache: tempFolder() } });
  await run(pipeline, 1, { until: 'build' });
  const { packages } = await state();
  expect(packages.filter((pkg) => pkg.alteredDependencies)).toMatchObject([
    { name: 'oar', alteredDependencies: [{ name: '@zz/fibre', how }] },
  ]);
});
