import { join, relative } from 'node:path';
import { describe, expect, test } from 'vitest';
import { detectPackageManager } from '../../src/project/package-managers/detect.js';
import { readNpmProject } from '../../src/project/workspaces.js';
import {
  detectPackages,
  readPackageJsonTimes,
  selectConfiguredPackages,
} from '../../src/toolchain/default-build/select-packages.js';
import { tempFolder, writeFiles } from '../support/files/folders.js';

const pkg = (name, more = {}) => ({ name, version: '1.0.0', ...more });
const builtTo = (folder, name = 'a') => ({ [`${folder}/package.json`]: pkg(name), [`${folder}/index.js`]: '' });
const plain = { 'package.json': pkg('a'), 'index.js': '' };
const workspace = {
  'package.json': { private: true, workspaces: ['p/*'] },
  ...builtTo('p/a'),
  ...builtTo('p/b', '@x/b'),
};
const npmPlugin = ['@semantic-release/npm', { pkgRoot: './pkg' }];

/** The folders that are packed of `files`, once a build has written `built`. */
async function select(files, built = {}, patterns?: string[]) {
  const source = tempFolder();
  writeFiles(source, files);
  const project = (await readNpmProject(source))!;
  const before = await readPackageJsonTimes(source);
  writeFiles(source, built);
  const selected = patterns
    ? await selectConfiguredPackages(source, patterns, [project])
    : await detectPackages(project, { source, before, runPackScripts: async () => {} });
  return selected.map(({ folder }) => relative(source, folder) || '.');
}

describe('a declared folder is packed in place of its package', () => {
  test.each([
    ['publishConfig', { 'package.json': pkg('a', { publishConfig: { directory: 'pkg' } }) }],
    ['release in package.json', { 'package.json': pkg('a', { release: { plugins: ['other', npmPlugin] } }) }],
    ['.releaserc as JSON with tabs', { '.releaserc': JSON.stringify({ plugins: [npmPlugin] }, null, '\t') }],
    ['.releaserc.json with a BOM', { '.releaserc.json': `\ufeff${JSON.stringify({ pkgRoot: 'pkg' })}` }],
    ['.releaserc.yml', { '.releaserc.yml': 'publish:\r\n  - path: "@semantic-release/npm"\r\n    pkgRoot: pkg\r\n' }],
    [
      'release.config.js, which is not run',
      {
        'release.config.js': "throw 1;\n// pkgRoot: 'old',\nexport default { plugins: [['npm', { pkgRoot: 'pkg' }]] }",
      },
    ],
    [
      'lerna.json',
      { 'lerna.json': '{ // why\n "packages": ["."], "command": { "publish": { "contents": "pkg" }, } }' },
    ],
  ])('%s', async (_, files) => {
    expect(await select({ ...plain, ...files }, builtTo('pkg'))).toEqual(['pkg']);
  });

  test('and the build fails if it was not written', async () => {
    await expect(select({ ...plain, '.releaserc': { pkgRoot: 'pkg' } })).rejects.toThrow(/a is published from pkg/);
  });
});

test.each([
  ['a sound package, though it has a copy', plain, builtTo('dist'), ['.']],
  ['a package with no entry point', { 'package.json': pkg('a', { main: 'a.js' }) }, builtTo('dist'), ['dist']],
  ['a private root', { ...plain, 'package.json': pkg('a', { private: true }) }, builtTo('out/npm'), ['out/npm']],
  ['a committed namesake', { 'package.json': pkg('a'), ...builtTo('fixture') }, builtTo('dist', 'other'), ['.']],
  [
    'a copy of package.json that a compiler made',
    { 'package.json': pkg('a', { main: 'dist/a.js' }) },
    { 'dist/package.json': pkg('a', { main: 'dist/a.js' }) },
    ['.'],
  ],
  ["lerna's list", { ...workspace, 'lerna.json': { packages: ['p/*', '!p/b'] } }, {}, ['p/a']],
  [
    'lerna, which leaves out the root',
    { ...workspace, 'package.json': pkg('r', { workspaces: ['p/a'] }), 'lerna.json': {} },
    {},
    ['p/a'],
  ],
  ['lerna with no workspace', { 'lerna.json': {}, ...builtTo('packages/a') }, {}, ['packages/a']],
  [
    "release-please's list",
    { ...plain, ...builtTo('b', 'b'), 'release-please-config.json': { packages: { '.': {}, b: {} } } },
    {},
    ['b', '.'],
  ],
  [
    'release-please for a private root',
    { ...workspace, 'release-please-config.json': { packages: { '.': {} } } },
    {},
    ['p/a', 'p/b'],
  ],
  ["changesets' ignore", { ...workspace, '.changeset/config.json': { ignore: ['@x/*'] } }, {}, ['p/a']],
  ['a pkgRoot that names a member', { ...workspace, '.releaserc': { pkgRoot: 'p/b' } }, {}, ['p/b']],
  ['a pkgRoot for each member', { ...workspace, '.releaserc': { pkgRoot: 'o' } }, builtTo('p/a/o'), ['p/a/o', 'p/b']],
])('detection: %s', async (_, files, built, folders) => {
  expect(await select(files, built)).toEqual(folders);
});

test('two built folders of one name are an error that names `packages`', async () => {
  const selecting = select({ 'package.json': pkg('a', { private: true }) }, { ...builtTo('cjs'), ...builtTo('esm') });
  await expect(selecting).rejects.toMatchObject({
    message: expect.stringContaining('cjs, esm'),
    hint: expect.stringContaining('`packages`'),
  });
});

test('`packages` takes globs and exclusions, and each must match', async () => {
  expect(await select(workspace, builtTo('dist', 'c'), ['./dist/', 'p/*', '!p/a'])).toEqual(['dist', 'p/b']);
  await expect(select(workspace, {}, ['p/*', 'dist'])).rejects.toThrow(/"dist" in `packages` matches no folder/);
});

test.each([
  [
    { name: 'pnpm', version: '^9.1.0' },
    { name: 'pnpm', range: '^9.1.0' },
  ],
  [
    { name: 'pnpm', version: '>=8' },
    { name: 'pnpm', range: '10' },
  ],
  [[{ name: 'yarn', version: '^1.22' }], { name: 'yarn', range: '^1.22' }],
  [
    { name: 'npm', version: '^9' },
    { name: 'npm', range: '^9', pinned: true },
  ],
  [
    { name: 'npm', version: '^9', onFail: 'warn' },
    { name: 'npm', pinned: false },
  ],
])('devEngines chooses the package manager: %j', (packageManager, manager) => {
  const root = { folder: join(tempFolder(), 'none'), packageJson: { devEngines: { packageManager } } };
  expect(detectPackageManager({ root, members: [] })).toMatchObject(manager);
});
