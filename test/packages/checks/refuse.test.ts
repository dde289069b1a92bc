import { describe, expect, test } from 'vitest';
import { importPackages } from '../../../src/commands/import/import.js';
import { build } from '../../../src/commands/stage.js';
import { findNpmjsProblem } from '../../../src/packages/npmjs.js';
import { readPackage } from '../../../src/packages/read.js';
import { tempFolder } from '../../support/files/folders.js';
import { packageFile } from '../../support/files/tarballs.js';
import { failureOf, PACK, scrapedProduct, testPipeline } from '../../support/rig.js';
import { checkNewPackages } from './check-new-packages.js';

const empty = (paths) => Object.fromEntries(paths.map((path) => [path, '']));
async function check(manifest, files, env = {}) {
  const pkg = await readPackage(packageFile({ name: 'a', ...manifest }, Array.isArray(files) ? empty(files) : files));
  return checkNewPackages([pkg], env);
}

describe('entry points', () => {
  test.each([
    [{ main: 'dist/index.js' }, ['src/index.ts', 'dist/index.d.ts'], 'lacks dist/index.js, which its "main" names'],
    [{ main: 'index.js' }, ['index.ts'], 'lacks index.js'],
    [{ main: 'index.js' }, ['README.md'], 'lacks index.js'],
    [{ main: 'lib/A.js' }, ['lib/a.js'], '(lib/a.js differs in letter case)'],
    [{ main: 'lib', bin: 'cli.js' }, ['cli.js', 'lib/other.js'], 'lacks lib,'],
    [{ bin: { x: './cli' } }, ['cli.js'], 'lacks cli, which its "bin" x names'],
    [{ exports: './a', main: 'a.js' }, ['a.js'], 'lacks a, which its exports["."] names'],
    [{ exports: { '.': './a.js', types: './a.js' } }, ['a.js'], 'beside subpaths'],
    [{ exports: 'a.js' }, ['a.js'], 'must start with "./"'],
    [{ exports: { import: './a.mjs', require: './a.cjs' } }, ['a.mjs'], 'lacks a.cjs'],
    [{ exports: { '.': [{ node: { import: './a.mjs' } }, './b.js'] } }, ['b.js'], 'lacks a.mjs'],
    [{ exports: { types: './a.d.ts' } }, [], 'lacks a.d.ts'],
    [{ dependencies: { b: '1' }, bundledDependencies: true }, [], 'bundles b, but has no node_modules/b'],
  ])('%j with %j is refused', async (manifest, files, message) => {
    expect(await failureOf(check(manifest, files))).toMatchObject({
      exitCode: 2,
      message: expect.stringContaining(message),
    });
  });

  test.each([
    [{ main: false }, []],
    [{ main: '', types: 'index' }, ['index.d.ts']],
    [{ main: './lib/' }, ['lib/index.js']],
    [{ main: '.' }, ['index.js']],
    [{ main: 'data' }, ['data.json']],
    [{ main: 'a.css' }, ['a.css']],
    [{ exports: { types: './a.d.ts', default: null } }, ['a.d.ts']],
    [{ exports: { './*': './lib/*.js' } }, ['lib/a.js']],
    [{ exports: './a%20b.js' }, ['a b.js']],
    [{ dependencies: { b: '1' }, bundleDependencies: ['b'] }, ['node_modules/b/package.json']],
  ])('%j with %j is sound', async (manifest, files) => {
    expect(await check(manifest, files)).toEqual([]);
  });

  test.each([
    [{ main: 'index.js', bin: 'cli.js' }, ['cli.js'], 'lacks index.js'],
    [{ main: 'index.js' }, ['data.json', 'gulpfile.js'], 'lacks index.js'],
    [{ main: 'index.js', scripts: { test: 'echo "Error: no test specified" && exit 1' } }, [], 'lacks index.js'],
    [{ main: 'gone.js' }, ['index.js'], 'lacks gone.js'],
    [{ main: 'gone.js', exports: './a.js' }, ['a.js'], 'lacks gone.js'],
    [{ main: 'lib/a' }, ['lib/a.ios.js'], 'lacks lib/a'],
    [{ main: 'build/Release/a.node' }, ['binding.gyp'], 'its install script must make it'],
    [{ exports: { source: './a.ts', default: './a.js' } }, ['a.js'], 'lacks a.ts'],
    [{ exports: { '.': './a.js', './b': './b.js' } }, ['a.js'], 'lacks a file for exports["./b"]'],
    [{ exports: { './*': './dist/*.js' } }, ['src/a.js'], 'lacks a file for exports["./*"]'],
    [{ types: 'a.d.ts' }, ['index.js'], 'lacks a.d.ts'],
  ])('%j with %j gets a warning', async (manifest, files, message) => {
    expect(await check(manifest, files)).toEqual([expect.stringContaining(message)]);
  });
});

test.each([
  [{}, ['shiplane.yaml'], ['a has shiplane.yaml in it']],
  [{ files: ['*.yaml'] }, ['shiplane.yaml'], []],
  [{ devDependencies: { prebuildify: '6' } }, ['binding.gyp'], ['a uses prebuildify and has no prebuilt addon']],
  [{ devDependencies: { 'node-gyp': '12' } }, ['binding.gyp'], []],
])('%j with %j gets the warnings %j', async (manifest, files, warnings) => {
  expect(await check(manifest, files)).toEqual(warnings.map((text) => expect.stringContaining(text)));
});

describe('credentials', () => {
  const value = 'kq7-Zp41-made-up';

  test.each([
    ['.npmrc', `//npm.example.com/:_authToken=${value}`],
    ['lib/.npmrc', Buffer.from(`\ufeff_auth = "${value}"\r\n`, 'utf16le')],
    ['.npmrc', `registry=https://me:${value}@npm.example.com/`],
    ['test/.npmrc', `# _authToken=npm_${'a1'.repeat(18)}`],
  ])('a login in %s is refused', async (path, content) => {
    expect((await failureOf(check({}, { [path]: content }))).message).toBe(`a has a registry token in ${path}`);
  });

  test('a variable, an empty value, a comment, a fixture and a test key are not', async () => {
    const files = {
      '.npmrc': '//a/:_authToken=${NPM_TOKEN}\n_auth=\nalways-auth=true\n; _authToken=ask-the-team\n',
      'test/fixtures/.npmrc': '_authToken=abc',
      'test/key.pem': '-----BEGIN PRIVATE KEY-----\nAAAA\n-----END PRIVATE KEY-----\n',
    };
    expect(await check({}, files)).toEqual(['a has a registry token in test/fixtures/.npmrc']);
  });

  test('a secret is found where two pieces of a file meet', async () => {
    // The tar stream comes in pieces of 256 KiB, and this file starts after three blocks of 512 bytes.
    const content = `${' '.repeat(256 * 1024 - 3 * 512 - 5)}${value}`;
    const error = await failureOf(check({}, { 'a.bin': content }, { API_TOKEN: value }));
    expect(error.message).toBe('a has the value of API_TOKEN in a.bin');
  });

  test.each(['postgres', 'password123', 'test-secret-key', 'XXXXX-XXXXX-XXXXX-XXXXX', '/run/secrets/npm', 'a1b2c3'])(
    'the commonplace value %s is no reason to refuse',
    async (common) => {
      const content = `${common} ${Buffer.from(common).toString('base64')}`;
      expect(await check({}, { 'index.js': content }, { DB_PASSWORD: common })).toEqual([]);
    },
  );

  test('a long one that is made of common words is', async () => {
    const long = 'test-secret-token-123456';
    expect((await failureOf(check({}, { 'a.js': long }, { API_TOKEN: long }))).code).toBe('secret-in-package');
  });

  test('a package may hold a line that every key file has', async () => {
    const line = '"type": "service_account",';
    expect(await check({}, { 'a.json': line }, { GCP_SECRET: `{\n${line}\n"id": "${value}"\n}` })).toEqual([]);
  });
});

test('more files than npmjs takes get a warning, and stop a promotion to npmjs', async () => {
  const pkg = await readPackage(packageFile({ name: 'a' }));
  const entries = Array.from({ length: 65_151 }, (_, index) => ({ ...pkg.entries[0]!, path: `f${index}` }));
  expect(await checkNewPackages([{ ...pkg, entries }])).toEqual([
    expect.stringMatching(/65151 files.*too many for npmjs/),
  ]);
  expect(findNpmjsProblem({ entries })).toContain('65151 files');
  expect(findNpmjsProblem({ entries: entries.slice(0, 60_000) })).toBeUndefined();
});

const workspace = {
  'package.json': { private: true, workspaces: ['app', 'inner'] },
  'inner/package.json': { name: 'inner', version: '2.0.0', private: true },
};

test("a build with its own command fails on a private member and on its secret, and shows neither's value", async () => {
  const env = { SERVICE_TOKEN: 'kq7-Zp41-made-up' };
  const product = await scrapedProduct(
    {
      editions: {
        broken: { run: `${PACK} echo "$SERVICE_TOKEN" > app/config.js; pack app`, env },
      },
    },
    {
      files: {
        ...workspace,
        'app/package.json': { name: 'app', version: '1.0.0', peerDependencies: { inner: '^2' } },
      },
    },
  );
  await failureOf(build(product.pipeline));
  const { fact } = await product.step('build/broken');
  expect(fact).toMatchObject({ outcome: 'failed', fault: 'product' });
  expect(fact!.message).toContain('SERVICE_TOKEN in config.js; app depends on inner, which is private');
  expect(JSON.stringify([fact, product.pipeline.events])).not.toContain(env.SERVICE_TOKEN);
});

test('a build warns of a lesser fault', async () => {
  const product = await scrapedProduct(
    { editions: { odd: { run: `${PACK} pack odd` } } },
    { files: { 'odd/package.json': { name: 'odd', version: '1.0.0', types: 'gone.d.ts' } } },
  );
  await build(product.pipeline);
  expect(product.pipeline.events).toContainEqual({ type: 'warning', message: expect.stringContaining('gone.d.ts') });
});

test('import refuses before it takes a number, and allows an earlier release of a member that is now private', async () => {
  const pipeline = await testPipeline({ product: 'p' });
  const source = tempFolder(workspace);
  const take = (manifest) => importPackages(pipeline, { source, files: [packageFile({ name: 'app', ...manifest })] });
  expect((await failureOf(take({ main: 'lib/a.js' }))).code).toBe('missing-entry-point');
  expect((await failureOf(take({ dependencies: { inner: '*' } }))).code).toBe('private-dependency');
  expect(await take({ dependencies: { inner: '^1' }, module: 'a.mjs' })).toMatchObject({
    build: '1.0.0-1',
    warnings: [expect.stringContaining('lacks a.mjs')],
  });
});
