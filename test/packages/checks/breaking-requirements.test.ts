import { expect, test } from 'vitest';
import { findingsOf } from '../../support/rig/findings.js';

const found = async (before, after, context = {}) =>
  (await findingsOf('breaking', [before], [{ version: '1.1.0', ...after }], context)).map(
    ({ atMost = 'error', rule, message }) => `${atMost} ${rule}: ${message}`,
  );
const node = (range) => ({ engines: { node: range } });
const peer = (range, optional = false, name = 'boat') => ({
  peerDependencies: { [name]: range },
  peerDependenciesMeta: { [name]: { optional } },
});

test.each<[object, object, string]>([
  [node('>=16'), node('>=20'), 'error narrower-engines: needs Node >=20 (engines), where 1.0.0 took >=16'],
  [node('>=18'), node('18 || >=20'), 'error narrower-engines: needs Node 18 || >=20'],
  [node('>=18'), node('>=18 <23'), 'error narrower-engines'],
  [node('>=18'), node('>18.0.0'), 'error narrower-engines'],
  [node('>=18'), node('lts'), 'error narrower-engines'],
  [{}, node('>=18'), 'error narrower-engines: needs Node >=18 (engines), where 1.0.0 took any'],
  [{}, { engines: { pnpm: '>=9' } }, 'warn narrower-engines: needs pnpm >=9'],
  [{}, { engines: { npm: '>=9' } }, 'warn narrower-engines: needs npm >=9'],
  [{ engines: { npm: '>=6' } }, { engines: { npm: '>=9' } }, 'error narrower-engines: needs npm >=9'],
  [{ engines: { libvips: '>=7' } }, { engines: { libvips: '>=8' } }, 'warn narrower-engines: needs libvips >=8'],
  [{}, { os: ['linux'] }, 'error narrower-platforms: installs only on linux (os), where 1.0.0 took any'],
  [{}, { os: ['!win32'] }, 'error narrower-platforms: no longer installs on win32 (os)'],
  [{ cpu: ['x64', 'arm64'] }, { cpu: 'x64' }, 'error narrower-platforms: no longer installs on arm64 (cpu)'],
  [{}, { libc: ['glibc'] }, 'error narrower-platforms: no longer installs on musl (libc)'],
  [{ os: ['linux'] }, { os: ['linux'], libc: ['glibc'] }, 'warn narrower-platforms'],
  [{}, peer('^1'), 'error narrower-peer: has a new required peer, boat ^1'],
  [peer('^1 || ^2'), peer('^2'), 'error narrower-peer: needs the peer boat ^2, where 1.0.0 took ^1 || ^2'],
  [peer('^1.0.0'), peer('^1.1.0'), 'error narrower-peer'],
  [peer('^1', true), peer('^1'), 'error narrower-peer: requires the peer boat ^1, which was optional in 1.0.0'],
  [peer('^1', true), peer('^2', true), 'warn narrower-peer: needs the optional peer boat ^2'],
  [peer('1.0.0', false, '@oar/core'), peer('1.1.0', false, '@oar/core'), 'info narrower-peer'],
  [peer('>=1.1.0', false, '@oar/core'), peer('^1.1.0', false, '@oar/core'), 'error narrower-peer'],
  [peer('^3', false, '@oar/core'), peer('^4', false, '@oar/core'), 'error narrower-peer'],
])('%j to %j is a finding', async (before, after, start) => {
  expect(await found(before, after)).toEqual([expect.stringContaining(start)]);
});

test.each<[object, object]>([
  [node('>=16'), node('>= 16.0.0')],
  [node('>=16'), node('^16 || 17.x || >=18')],
  [node('>=18'), node('>=16')],
  [node('>=18'), {}],
  [node('lts'), node('>=18')],
  [{}, node('*')],
  [{}, node('>= 0.4')],
  [{}, { engines: ['node >=18'] }],
  [{ os: ['linux', 'darwin'] }, { os: ['darwin', 'linux', 'win32'] }],
  [{ os: ['linux'] }, { os: ['!win32'] }],
  [{}, { cpu: ['any'], libc: ['glibc', 'musl'] }],
  [{}, peer('^1', true)],
  [{}, { ...peer('^1'), dependencies: { boat: '^1' } }],
  [peer('^1'), peer('^1 || ^2')],
  [peer('^1'), peer('^1', true)],
  [peer('^1 || ^2.0.0-rc.1'), peer('^1 || ^2')],
  [peer('^1'), peer('workspace:^')],
])('%j to %j is none', async (before, after) => {
  expect(await found(before, after)).toEqual([]);
});

test.each([
  ['^1.0.0', '^1.4.0', '1.4.0', 0],
  ['1.0.0', 'workspace:*', '1.4.0', 0],
  ['^1.0.0', '^1.0.0 || ^2.0.0', '2.0.0', 0],
  ['>=1', 'workspace:>=1', '2.0.0', 0],
  ['^2.0.0', '^1.0.0', '2.1.0', 0],
  ['^1.0.0', '^2.0.0', '2.0.0', 1],
  ['^1.0.0', '^1.0.0', '2.0.0', 1],
  ['1.3.0', 'workspace:*', '2.0.0', 1],
])('a peer on a package of the build, from %s to %s at %s, has %i errors', async (before, after, version, count) => {
  const errors = await found(peer(before), peer(after), { siblings: new Map([['boat', version]]) });
  expect(errors).toEqual(
    Array(count).fill(`error narrower-peer: needs the peer boat ${version}, where 1.0.0 took ${before}`),
  );
});

test.each([
  ["export * from 'boat';", '^2.0.0', undefined, 1],
  ["module.exports = require('boat/hull');", '^2.0.0', undefined, 1],
  ["export * from 'boat';", 'workspace:^', '2.0.0', 1],
  ["export * from 'boat';", '^1.4.0', undefined, 0],
  ["export * from 'boat';", '^1.0.0 || ^2.0.0', undefined, 0],
  ["import { row } from 'boat'; export const go = () => row();", '^2.0.0', undefined, 0],
])('%s with boat at %s (sibling: %s) has %i warnings of a major', async (code, range, sibling, count) => {
  const release = (boat): [object, object] => [{ dependencies: { boat } }, { 'index.js': code }];
  const siblings = new Map(sibling ? [['boat', sibling]] : []);
  const findings = await findingsOf('reexported-major', release('^1.0.0'), release(range), { siblings });
  expect(findings.map(({ atMost }) => atMost)).toEqual(Array(count).fill('warn'));
});
