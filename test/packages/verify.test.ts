import { describe, expect, test } from 'vitest';
import { describeDifferences } from '../../src/packages/compare.js';
import { normalizeDescriptiveFields, toRegistryMetadata } from '../../src/packages/metadata.js';
import { readPackage } from '../../src/packages/read.js';
import { verifyMetadata, verifyRelabelled } from '../../src/packages/verify.js';
import { packageFile } from '../support/files/tarballs.js';

const make = (manifest, files?) => readPackage(packageFile({ name: '@lite/a', ...manifest }, files));

describe('a published package', async () => {
  const label = { version: '2.1.0', siblings: ['@lite/a', 'core'] };
  const exports = { import: './a.mjs', default: './a.js' };
  const files = { 'a.js': 'one', 'npm-shrinkwrap.json': { version: '2.1.0', lockfileVersion: 3 } };
  const built = await make({ exports, dependencies: { core: '^1.0.0', ms: '1.0.0' } }, files);
  const right = { version: '2.1.0', exports, dependencies: { core: '2.1.0', ms: '1.0.0' } };

  test.each([
    [{}, {}, ''],
    [{ version: '2.1.1' }, {}, 'package.json: version is "2.1.1", not "2.1.0"'],
    [{ dependencies: { core: '^2.1.0', ms: '1.0.0' } }, {}, 'package.json: dependencies.core is "^2.1.0", not "2.1.0"'],
    [{ dependencies: { core: '2.1.0' } }, {}, 'package.json: dependencies.ms is missing'],
    [{ scripts: { install: 'x' } }, {}, 'package.json: scripts was added, as {"install":"x"}'],
    [{ exports: { default: './a.js', import: './a.mjs' } }, {}, 'package.json: exports has its keys in another order'],
    [{}, { 'a.js': 'two' }, 'a.js has other content'],
    [{}, { 'a.js': { content: 'one', mode: 0o755 } }, 'a.js has mode 755, not 644'],
    [{}, { 'a.js': { content: '', type: 'SymbolicLink', linkpath: 'b' } }, 'a.js is a symlink, not a file'],
    [{}, { 'b.js': '' }, 'b.js was added'],
    [{}, { 'npm-shrinkwrap.json': { version: '2.1.0' } }, 'npm-shrinkwrap.json: lockfileVersion is missing'],
  ])('with %j and %j: %s', async (fields, changed, expected) => {
    const published = await make({ ...right, ...fields }, { ...files, ...changed });
    expect(describeDifferences(verifyRelabelled(built, published, label))).toBe(expected);
  });
});

describe('what a registry is told', () => {
  test('has the README and the bin by name, and no local path or tag of its own', async () => {
    const notes = { _from: 'file:/home/me/a.tgz', _resolved: '/home/me/a.tgz', tag: 'beta', dist: { tarball: 'x' } };
    expect(toRegistryMetadata(await make({ bin: './cli.js', ...notes }, { 'README.md': '# A' }))).toEqual({
      name: '@lite/a',
      version: '1.0.0',
      bin: { a: 'cli.js' },
      readme: '# A',
      readmeFilename: 'README.md',
    });
  });

  test('lists the commands in directories.bin, the bundled names and the shrinkwrap', async () => {
    const manifest = { directories: { bin: './bin/' }, dependencies: { ms: '1' }, bundledDependencies: true };
    const files = { 'bin/go': '', 'bin/.hidden': '', 'binary.js': '', 'npm-shrinkwrap.json': {} };
    const { bin, bundleDependencies, _hasShrinkwrap } = toRegistryMetadata(await make(manifest, files));
    expect([bin, bundleDependencies, _hasShrinkwrap]).toEqual([{ go: 'bin/go' }, ['ms'], true]);
  });

  test.each([
    [{ scripts: { test: 't' } }, 'binding.gyp', { test: 't', install: 'node-gyp rebuild' }],
    [{ scripts: { preinstall: 'fetch' } }, 'binding.gyp', { preinstall: 'fetch' }],
    [{ gypfile: false }, 'binding.gyp', undefined],
    [{}, 'deps/zlib.gyp', undefined],
  ])(
    'has the script that builds a native addon only where npm would add it (%j, %s)',
    async (fields, file, scripts) => {
      const addon = await make(fields, { [file]: '{}' });
      expect(toRegistryMetadata(addon).scripts).toEqual(scripts);
      expect(verifyMetadata(addon, toRegistryMetadata(addon))).toEqual([]);
    },
  );

  test('has no field that npm would drop', async () => {
    expect(
      await normalizeDescriptiveFields({ name: 'a', version: '1.0.0', bugs: 'see the README', keywords: {} }),
    ).toEqual({
      name: 'a',
      version: '1.0.0',
    });
  });

  test('goes as it was written where npm cannot read a short form', async () => {
    const odd = { name: 'a', version: '1.0.0', contributors: [null] };
    expect(await normalizeDescriptiveFields(odd)).toEqual(odd);
  });

  test('has no command that leaves the package', async () => {
    expect(toRegistryMetadata(await make({ bin: { '../../ls': '../../x' } })).bin).toEqual({ ls: 'x' });
  });
});

describe("a registry's metadata", async () => {
  const published = await make({ bin: 'cli.js', dependencies: { b: '1', a: '1' }, optionalDependencies: { c: '1' } });

  test.each([
    [{}, ''],
    [{ dependencies: { a: '1', b: '1', c: '1' }, bin: { a: './cli.js' }, maintainers: [], devDependencies: {} }, ''],
    [{ dependencies: { a: '1', b: '2' } }, 'metadata: dependencies.b is "2", not "1"'],
    [{ peerDependencies: { evil: '*' } }, 'metadata: peerDependencies.evil was added, as "*"'],
    [{ bin: undefined }, 'metadata: bin.a is missing'],
    [{ os: ['aix'] }, 'metadata: os is ["aix"], not []'],
    [{ scripts: { postinstall: 'x' } }, 'metadata: scripts.postinstall was added, as "x"'],
  ])('with %j: %s', (fields, expected) => {
    expect(describeDifferences(verifyMetadata(published, { ...toRegistryMetadata(published), ...fields }))).toBe(
      expected,
    );
  });
});
