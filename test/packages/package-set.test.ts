import { describe, expect, test } from 'vitest';
import { checkPackageSet } from '../../src/packages/package-set.js';
import { readPackage } from '../../src/packages/read.js';
import { packageFile, tarball, tarballFile } from '../support/files/tarballs.js';

const make = (manifest, files?) => readPackage(packageFile(manifest, files));
const core = await make({ name: '@lite/core' });
const check = async (manifest, files?, feeds?) =>
  checkPackageSet([core, await make({ name: 'a', ...manifest }, files)], feeds);
const refusal = (code, text) => ({ exitCode: 2, code, message: expect.stringContaining(text) });

test('the same package twice counts once, even if it was packed at another time', async () => {
  const entry = { path: 'package/package.json', content: core.packageJson, mtime: new Date(1e12) };
  expect(checkPackageSet([core, await readPackage(tarballFile(tarball([entry])))]).packages).toEqual([core]);
});

test('two packages of one name that differ are refused, with the file that differs', async () => {
  await expect(check({ name: '@lite/core' }, { 'ee.js': '' })).rejects.toMatchObject(
    refusal('duplicate-package', 'ee.js was added'),
  );
});

test.each(['_from', '_resolved'])('%s gets a warning, since the tarball keeps it', async (field) => {
  expect((await check({ [field]: '/home/me/a.tgz' })).warnings).toEqual([expect.stringContaining(field)]);
});

describe('a local specifier', () => {
  const local = [
    'workspace:*',
    'catalog:',
    'link:../b',
    'file:../b',
    'portal:../b',
    '../b',
    '/b',
    'C:\\b',
    'b-1.0.0.tgz',
  ];

  test.each(local)('%s on a package outside the build is refused, and on a sibling is not', async (specifier) => {
    for (const field of ['dependencies', 'peerDependencies', 'optionalDependencies']) {
      await expect(check({ [field]: { b: specifier } })).rejects.toMatchObject(
        refusal('local-dependency', `"b": "${specifier}" in ${field}`),
      );
    }
    expect((await check({ dependencies: { '@lite/core': specifier } })).warnings).toEqual([]);
  });

  test.each(['~1.0.0', 'latest', 'npm:c@1', 'github:o/r', 'o/r#main', 'https://example.com/b.tgz'])(
    '%s is not one',
    async (specifier) => {
      expect((await check({ dependencies: { b: specifier } })).warnings).toEqual([]);
    },
  );

  test('in devDependencies, which no user installs, gets a warning', async () => {
    const { warnings } = await check({ devDependencies: { tsconfig: 'workspace:*' } });
    expect(warnings).toEqual(['a has local devDependencies, which stay as they are: tsconfig']);
  });

  test('is reported together with the others', async () => {
    await expect(check({ dependencies: { b: 'link:b', c: 'link:c' } })).rejects.toThrow(/2 faults\n.*"b".*\n.*"c"/);
  });
});

describe('bundles', () => {
  const dependencies = { '@lite/core': '*' };
  test.each([
    ['listed', { dependencies, bundleDependencies: ['@lite/core'] }, {}],
    ['with all the others', { dependencies, bundledDependencies: true }, {}],
    ['under an alias', { dependencies: { x: 'npm:@lite/core@1' }, bundleDependencies: ['x'] }, {}],
    ['inside a third party', {}, { 'node_modules/b/node_modules/@lite/core/package.json': '{}' }],
  ])('a sibling that is %s is refused', async (_, manifest, files) => {
    await expect(check(manifest, files)).rejects.toMatchObject(refusal('bundled-sibling', 'a bundles @lite/core'));
  });

  test('a third party, and a fixture with the name of a sibling, pass', async () => {
    const files = { 'node_modules/ms/package.json': '{}', 'test/node_modules/@lite/core/package.json': '{}' };
    expect((await check({ bundleDependencies: ['ms'] }, files)).packages).toHaveLength(2);
  });
});

describe('a shrinkwrap', () => {
  const feeds = [
    { name: 'internal', url: 'https://npm.example.com/internal' },
    { name: 'qe' },
    { name: 'public', url: 'https://npm.example.com/' },
  ];
  const wrapped = (shrinkwrap) => check({}, { 'npm-shrinkwrap.json': shrinkwrap }, feeds);
  const from = (resolved, more = {}) => ({ packages: { 'node_modules/ms': { resolved, ...more } } });

  test.each([
    [{ packages: { 'node_modules/b/node_modules/@lite/core': {} } }, 'locks @lite/core'],
    [{ packages: { 'node_modules/x': { name: '@lite/core' } } }, 'locks @lite/core'],
    [{ dependencies: { b: { dependencies: { x: { version: 'npm:@lite/core@1.0.0' } } } } }, 'locks @lite/core'],
    [from('http://npm.example.com/internal/ms/-/ms-1.0.0.tgz'), 'fetches ms from the internal feed'],
    [from('http://127.0.0.1:4873/ms/-/ms-1.0.0.tgz'), 'fetches ms from 127.0.0.1:4873'],
    [from('packages/ms', { link: true }), 'fetches ms from the path file:packages/ms'],
  ])('%j is refused', async (shrinkwrap, reason) => {
    await expect(wrapped(shrinkwrap)).rejects.toMatchObject(refusal('bad-shrinkwrap', reason));
  });

  test.each(['https://registry.npmjs.org/ms/-/ms.tgz', 'https://npm.example.com/internals/-/ms.tgz', undefined])(
    'may fetch from %s',
    async (url) => {
      expect((await wrapped(from(url))).packages).toHaveLength(2);
    },
  );
});
