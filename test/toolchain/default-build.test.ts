import { expect, test } from 'vitest';
import { run } from '../../src/commands/run.js';
import { repeatsBuild } from '../../src/toolchain/default-build/default-build.js';
import { listTarball } from '../support/files/tarballs.js';
import { failureOf, scrapedProduct } from '../support/rig.js';

const env = { npm_config_offline: 'true' };

test('`build` replaces the scripts and knows the version, and the folder that it writes is packed', async () => {
  const build =
    'mkdir out; node -p "require(\'./package.json\').version" > out/index.js; cp public.json out/package.json';
  const files = {
    'package.json': { name: 'a', private: true, scripts: { build: 'false', prepublishOnly: 'false' } },
    'public.json': { name: 'a' },
  };
  const { pipeline, packages } = await scrapedProduct({ editions: { default: { build } } }, { files, env });
  await run(pipeline, 1, { until: 'build' });
  const contents = listTarball((await packages()).a.bytes).map(({ path, content }) => [path, String(content)]);
  expect(Object.fromEntries(contents)).toEqual({
    'package/index.js': '2.1.0\n',
    'package/package.json': expect.stringContaining('"version": "2.1.0"'),
  });
  expect(pipeline.events).toContainEqual(
    expect.objectContaining({ type: 'warning', message: expect.stringContaining('a has a prepublishOnly script') }),
  );
});

test.each([
  ['packer build', true],
  ['packer clean && packer build', true],
  ['npm test && pnpm run clean && yarn build && npm run lint', true],
  ['npm run build && npm run clean', false],
  ['npm run build && npm run types', false],
  ['npm run build -- --minify', false],
  ['npm test', false],
])('whether the prepublishOnly %j only repeats the build is %j', (script, expected) => {
  const scripts = { build: 'packer build', clean: 'packer clean', types: 'tsc' };
  expect(repeatsBuild(script, { folder: '.', packageJson: { scripts } })).toBe(expected);
});

test.each(['optionalDependencies', 'peerDependencies'])('a private member in %s fails the build', async (field) => {
  const files = {
    'package.json': { private: true, workspaces: ['a', 'b'] },
    'a/package.json': { name: 'a', version: '1.0.0', [field]: { b: '^1.0.0' } },
    'b/package.json': { name: 'b', version: '1.0.0', private: true },
  };
  const { pipeline } = await scrapedProduct({}, { files, env });
  expect((await failureOf(run(pipeline, 1))).message).toMatch(/a depends on b, which is private/);
});

test('`build` and `packages` are refused beside `run`', async () => {
  const error = await failureOf(
    scrapedProduct({ editions: { ce: { run: 'true', packages: ['dist'] } } }, { files: {} }),
  );
  expect(error.message).toMatch(/packages.*cannot be used with `run`/);
});
