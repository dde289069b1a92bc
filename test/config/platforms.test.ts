import { expect, test } from 'vitest';
import { parseConfig } from '../support/rig.js';

const platformsOf = (yaml) => parseConfig(`product: p\nplatforms:\n${yaml}`, '/p/shiplane.yaml', {}).platforms;
const namesOf = (yaml) => platformsOf(yaml).map(({ name }) => name);

test('axes multiply, beside named platforms', () => {
  const yaml = `  local:\n  matrix: { runtime: [node@22, bun@1], os: [linux, windows], env: { DB: [a] } }`;
  expect(namesOf(yaml)).toEqual(['local', 'node22-linux-a', 'node22-windows-a', 'bun1-linux-a', 'bun1-windows-a']);
  expect(platformsOf(yaml)[2]).toMatchObject({ runtime: 'node@22', os: 'win32', env: { DB: 'a' } });
});

test('exclude matches in part and in any spelling, and include can bring a combination back', () => {
  expect(
    namesOf(`  matrix:
    runtime: [node@20, node@22]
    os: [linux, macOS]
    exclude: [{ os: darwin }]
    include: [{ runtime: node@22, os: macos }]`),
  ).toEqual(['node20-linux', 'node22-linux', 'node22-macos']);
});

test('include adds to what it does not contradict, may replace what it added, and never extends its own additions', () => {
  const platforms = platformsOf(`  matrix:
    runtime: [node@20, node@22]
    os: [linux, win32]
    include:
      - { env: { MODE: plain } }
      - { os: linux, env: { MODE: fast } }
      - { runtime: node@20, runsOn: [self-hosted, old] }
      - { runtime: bun@1, run: { source: bun test } }
      - { runtime: bun@1, os: linux, name: bun-on-linux }`);
  expect(platforms.map(({ name, env, runsOn, run }) => [name, env.MODE, runsOn, run.source])).toEqual([
    ['node20-linux', 'fast', ['self-hosted', 'old'], undefined],
    ['node20-win32', 'plain', ['self-hosted', 'old'], undefined],
    ['node22-linux', 'fast', undefined, undefined],
    ['node22-win32', 'plain', undefined, undefined],
    ['bun1', undefined, undefined, 'bun test'],
    ['bun-on-linux', undefined, undefined, undefined],
  ]);
});

test('a matrix may consist of include alone', () => {
  expect(namesOf('  matrix: { include: [{ runtime: deno@2 }, { os: linux, arch: arm64 }] }')).toEqual([
    'deno2',
    'linux-arm64',
  ]);
});

test.each([
  ['os: Windows, arch: AMD64', { os: 'win32', arch: 'x64', runsOn: undefined }],
  ['os: macOS, arch: aarch64', { os: 'darwin', arch: 'arm64' }],
  ['os: ubuntu-24.04, arch: x86_64', { os: 'linux', arch: 'x64', runsOn: 'ubuntu-24.04' }],
  ['os: macos-14, runsOn: mine', { os: 'darwin', runsOn: 'mine' }],
])('%s is understood', (keys, expected) => {
  expect(platformsOf(`  one: { ${keys} }`)[0]).toMatchObject(expected);
});

test.each([
  ['  a: { os: linx }', /:3:8: platforms.a.os: cannot be "linx". Did you mean "linux"/],
  ['  a: { runtime: 22 }', /platforms.a.runtime: must be node, bun or deno with a version/],
  ['  a: { runtime: "node@npm:other" }', /platforms.a.runtime: must be/],
  ['  a: { runtme: bun }', /platforms.a.runtme: unknown key[\s\S]*"runtime"/],
  ['  "a/b": {}', /:3:3: .*"a\/b" must start with a letter/],
  ['  matrix: { runtimes: [bun] }', /unknown key[\s\S]*"runtime"/],
  ['  matrix: { os: [] }', /must list at least one value/],
  ['  matrix: { os: linux }', /must be a list/],
  ['  matrix: { os: [linux], exclude: [{ os: win32 }] }', /exclude.0: matches no combination/],
  ['  matrix: { os: [linux], exclude: [{ os: linux }] }', /must give at least one platform/],
  ['  Linux: {}\n  matrix: { os: [linux] }', /"linux" is used twice/],
  [`  matrix: { env: { ${[...'ABCDEFGHIJKLMNOPQRSTUVWXYZ'].map((key) => `${key}: [1, 2]`)} } }`, /the limit is 1000/],
  ['  {}', /must give at least one platform/],
])('%s is refused', (yaml, message) => {
  expect(() => platformsOf(yaml)).toThrow(message);
});
