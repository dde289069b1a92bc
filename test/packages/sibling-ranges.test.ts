import { expect, test } from 'vitest';
import { readPackage } from '../../src/packages/read.js';
import { relabelPackageJson } from '../../src/packages/relabel.js';
import { verifyRelabelled } from '../../src/packages/verify.js';
import { packageFile } from '../support/files/tarballs.js';

const labelFor = (version = '3.0.0', core = '1.4.0') => ({
  version,
  siblings: ['app', 'core'],
  versions: new Map([['core', core]]),
  keepRanges: true,
});
const app = (field, range) => ({ name: 'app', version: '1.0.0', [field]: { core: range } });

test.each([
  ['^1.0.0', '^1.4.0', '^1.0.0'],
  ['~1.3.0', '~1.4.0', '~1.4.0'],
  ['>= 1', '>=1.4.0', '>= 1'],
  ['1.0.0', '1.4.0', '1.4.0'],
  ['=1.0.0', '1.4.0', '1.4.0'],
  ['*', '*', '*'],
  ['1.x', '1.x', '1.x'],
  ['>=1.0.0 <2', '>=1.0.0 <2', '>=1.0.0 <2'],
  ['>=0.1.0 <1', '^1.4.0', '^1.4.0'],
  ['^0.9.0 || ^1.0.0', '^0.9.0 || ^1.0.0', '^0.9.0 || ^1.0.0'],
  ['workspace:^', '^1.4.0', '^1.4.0'],
  ['workspace:~', '~1.4.0', '~1.4.0'],
  ['workspace:*', '1.4.0', '1.4.0'],
  ['workspace:^1.0.0', '^1.4.0', '^1.0.0'],
  ['npm:core@^1.0.0', 'npm:core@^1.4.0', 'npm:core@^1.0.0'],
  ['file:../core', '^1.4.0', '^1.4.0'],
  ['link:../core', '^1.4.0', '^1.4.0'],
  ['workspace:../core', '1.4.0', '1.4.0'],
  ['catalog:', '1.4.0', '1.4.0'],
  ['latest', '1.4.0', '1.4.0'],
])('ranges: keep makes %j into %j, and as a peer into %j, and verify agrees', async (range, plain, peer) => {
  for (const [field, expected] of [
    ['dependencies', plain],
    ['peerDependencies', peer],
  ]) {
    const relabelled = relabelPackageJson(app(field, range), labelFor());
    expect(relabelled[field]).toEqual({ core: expected });
    const [built, published] = await Promise.all(
      [app(field, range), relabelled].map((packageJson) => readPackage(packageFile(packageJson))),
    );
    expect(verifyRelabelled(built, published, labelFor())).toEqual([]);
  }
});

test('a sibling is pinned exactly if it or its dependant is a prerelease', () => {
  const rangeUnder = (label) => relabelPackageJson(app('peerDependencies', '*'), label).peerDependencies;
  expect(rangeUnder(labelFor('3.0.0-db001'))).toEqual({ core: '1.4.0' });
  expect(rangeUnder(labelFor('3.0.0', '1.4.0-rc.1'))).toEqual({ core: '1.4.0-rc.1' });
});

test.each(['*', '^2.0.0', '~1.4.0', '1.4.0'])('verify refuses %s in the place of ^1.0.0', async (range) => {
  const files = [app('dependencies', '^1.0.0'), { ...app('dependencies', range), version: '3.0.0' }];
  const [built, published] = await Promise.all(files.map((packageJson) => readPackage(packageFile(packageJson))));
  expect(verifyRelabelled(built, published, labelFor())).toMatchObject([{ where: 'package.json: dependencies.core' }]);
});
