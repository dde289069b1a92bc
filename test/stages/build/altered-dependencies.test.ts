import { realpathSync } from 'node:fs';
import { expect, test } from 'vitest';
import { applyRule } from '../../../src/packages/checks/apply-rule.js';
import { alteredDependencyRule } from '../../../src/packages/checks/lint/altered-dependency.js';
import { findAlteredDependencies } from '../../../src/stages/build/altered-dependencies/find.js';
import { tempFolder } from '../../support/files/folders.js';

const OAR = {
  name: 'oar',
  version: '1.0.0',
  dependencies: { '@zz/rope': '^1.0.0', packed: '1.0.0' },
  bundleDependencies: ['packed'],
  peerDependencies: { boat: '^2.0.0' },
  devDependencies: { tool: '1.0.0' },
};
const TREE = {
  'node_modules/@zz/rope': { version: '1.1.0', dependencies: { fibre: '^1.2.0' } },
  'node_modules/fibre': { version: '1.2.6', dependencies: { '@zz/rope': '*' } },
  'node_modules/packed': { version: '1.0.0' },
  'node_modules/boat': { version: '2.1.0' },
  'node_modules/tool': { version: '1.0.0', dependencies: { fibre: '1', gadget: '1' } },
  'node_modules/gadget': { version: '1.0.0' },
};
const INSTALLED = Object.fromEntries(Object.entries(TREE).map(([path, json]) => [`${path}/package.json`, json]));

async function findIn(files, packages: any[] = [OAR], notes: string[] = []) {
  const source = realpathSync(tempFolder(files));
  const packed = packages.map((packageJson) => ({ name: packageJson.name, packageJson }));
  const found = await findAlteredDependencies({ source, projects: ['.'], cwd: source }, packed, (text) =>
    notes.push(text),
  );
  return [...found.values()].flat().map(({ name, how }) => `${how} ${name}`);
}

const find = (manager, fields, files: object = INSTALLED) =>
  findIn({ 'package.json': { ...OAR, packageManager: manager, ...fields }, ...files });

const [NPM, PNPM, YARN, BERRY, BUN] = ['npm@11.0.0', 'pnpm@10.0.0', 'yarn@1.22.0', 'yarn@4.0.0', 'bun@1.2.0'];

test.each([
  [NPM, { overrides: { fibre: '1.2.6' } }, 'override fibre'],
  [NPM, { overrides: { '@zz/rope@1': { fibre: { '.': 'npm:other@1' } } } }, 'override fibre'],
  [PNPM, { pnpm: { overrides: { '@zz/rope@>=1>fibre@>1.0.0': '-' } } }, 'override fibre'],
  [PNPM, { pnpm: { patchedDependencies: { 'fibre@1.2.6': 'a.patch' } } }, 'patch fibre'],
  [PNPM, { pnpm: { patchedDependencies: { boat: 'a.patch' } } }, 'patch boat'],
  [YARN, { resolutions: { 'oar/**/fibre': '1.2.6' } }, 'override fibre'],
  [BERRY, { resolutions: { '@zz/rope@npm:^1.0.0': 'patch:@zz/rope@npm%3A1.1.0#~/a.patch' } }, 'patch @zz/rope'],
  [BERRY, { resolutions: { '@zz/rope/fibre': 'npm:1.2.6' } }, 'override fibre'],
  [BUN, { patchedDependencies: { '@zz/rope@1.1.0': 'a.patch' } }, 'patch @zz/rope'],
  [BUN, { overrides: { fibre: 'github:a/b' } }, 'override fibre'],
])('%s with %j alters what users need', async (manager, fields, expected) => {
  expect(await find(manager, fields)).toEqual([expected]);
});

test.each([
  [NPM, { overrides: { gadget: '1.0.0', tool: { fibre: '1.2.6' }, packed: 'npm:other@1' } }],
  [NPM, { overrides: { '@zz/rope': '$@zz/rope', fibre: '^1.2.6', boat: '2.1.0' } }],
  [NPM, { overrides: { 'fibre@<1': '1.2.6' }, resolutions: { fibre: '1.2.6' } }],
  [PNPM, { pnpm: { overrides: { 'oar>fibre': '1.2.6' }, patchedDependencies: { 'fibre@1.2.0': 'a.patch' } } }],
  [YARN, { resolutions: { 'tool/**/fibre': '1.2.6', fibre: '>=1.2.1' } }],
  [NPM, { overrides: { '.': '1', fibre: 5, '': null, boat: [], '@zz/rope': '>2 <1' } }],
  [PNPM, { pnpm: { overrides: ['fibre'], patchedDependencies: 'fibre' }, resolutions: null }],
  [YARN, { resolutions: { '': '1', '**': '1', fibre: {} } }],
])('%s with %j changes nothing for them', async (manager, fields) => {
  expect(await find(manager, fields)).toEqual([]);
});

test("with nothing installed it goes by npm's lockfile, or else sees only direct dependencies", async () => {
  const overrides = { fibre: '1.2.6', '@zz/rope': '1.1.0' };
  const locked = { 'package-lock.json': { packages: TREE } };
  expect(await find(NPM, { overrides }, locked)).toEqual(['override fibre', 'override @zz/rope']);
  expect(await find(NPM, { overrides }, { 'package-lock.json': '<<<<' })).toEqual(['override @zz/rope']);
  expect(await find(NPM, { overrides: { '@zz/rope': '>2 <1' } }, {})).toEqual(['override @zz/rope']);
});

test('the patches of patch-package count if the project uses it', async () => {
  const names = ['@zz+rope+1.0.0+001+fix.patch', '@zz+rope++fibre+1.2.6.patch', 'tool+1.0.0.dev.patch', 'README.md'];
  const files = { ...INSTALLED, ...Object.fromEntries(names.map((name) => [`fixes/${name}`, ''])) };
  const scripts = { prepare: 'patch-package --patch-dir fixes' };
  expect((await find(NPM, { scripts }, files)).sort()).toEqual(['patch @zz/rope', 'patch fibre']);
  expect(await find(NPM, {}, { 'patches/@zz+rope+1.0.0.patch': '' })).toEqual([]);
});

test("a workspace's settings apply to each member that needs the dependency, and not to siblings", async () => {
  const a = { name: 'a', dependencies: { b: '1.0.0' } };
  const b = { name: 'b', dependencies: { rope: '1.0.0' } };
  const yaml = '\ufeffpackages: ["*"]\r\noverrides:\r\n  b: workspace:*\r\n  rope: 2\r\n';
  const files = { 'pnpm-workspace.yaml': yaml, 'a/package.json': a, 'b/package.json': b };
  expect(await findIn(files, [a, b])).toEqual(['override rope']);
});

test('it finds the source of a package in another folder, or under another name', async () => {
  const own = { ...OAR, overrides: { '@zz/rope': '1.1.0' } };
  const elsewhere = { 'js/lib/package.json': own, 'js/lib/package-lock.json': {}, 'test/package.json': '{' };
  expect(await findIn(elsewhere)).toEqual(['override @zz/rope']);
  const renamed = { 'package.json': { ...own, name: 'source' }, 'dist/package.json': OAR };
  expect(await findIn(renamed)).toEqual(['override @zz/rope']);
});

test('settings that cannot be read are noted, and stop nothing', async () => {
  const notes: string[] = [];
  expect(await findIn({ 'package.json': OAR, 'pnpm-workspace.yaml': 'a: [' }, [OAR], notes)).toEqual([]);
  expect(notes).toEqual([expect.stringContaining('pnpm-workspace.yaml cannot be read')]);
});

test('the rule warns at every release', async () => {
  const context = { siblings: [], alteredDependencies: [{ name: 'rope', how: 'patch' as const, where: 'a.patch' }] };
  const [before, after]: any[] = [{ file: 'old.tgz' }, { file: 'new.tgz' }];
  expect(await applyRule(alteredDependencyRule, { before, after }, context)).toMatchObject([
    { atMost: 'warn', message: expect.stringContaining('a patch to rope (a.patch)') },
  ]);
});
