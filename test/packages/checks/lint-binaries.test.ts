import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { readBinaryHeader } from '../../../src/packages/binary-header.js';
import { listMissingPlatformPackages } from '../../../src/packages/platforms.js';
import { readPackage } from '../../../src/packages/read.js';
import { elf, machO, pe, universal } from '../../support/files/binaries.js';
import { packageFile } from '../../support/files/tarballs.js';
import { checkNewPackages } from './check-new-packages.js';

const on = (os, cpu?, more = {}) => ({ name: 'part', os, cpu, ...more });
const check = async (packageJson, files) => checkNewPackages([await readPackage(packageFile(packageJson, files))]);
const POINTER = `version https://git-lfs.github.com/spec/v1\noid sha256:${'0'.repeat(64)}\nsize 9000\n`;
const INSTALLS = { scripts: { install: 'node-gyp-build' } };
const JAVA_CLASS = Buffer.concat([Buffer.from('cafebabe00000034', 'hex'), Buffer.alloc(2000, 7)]);

test('the header of this Node names this machine', () => {
  const header = readBinaryHeader(readFileSync(process.execPath));
  expect(header?.os).toContain(process.platform);
  expect(header?.cpu).toContain(process.arch);
});

describe('a binary', () => {
  test.each([
    [on(['linux'], ['x64']), { 'a.node': elf('arm64') }, 'part is for linux x64, but a.node is ELF for arm64'],
    [on('darwin', 'x64'), { 'a.node': elf('x64') }, 'a.node is ELF for x64'],
    [on(['linux']), { 'a.node': machO('x64') }, 'a.node is Mach-O for x64'],
    [on(['linux']), { 'a.node': elf('x64', { system: 9 }) }, 'a.node is ELF'],
    [on(['!win32']), { 'a.dll': pe('x64') }, 'a.dll is PE for x64'],
    [on(undefined, ['arm64']), { 'bin/tool': elf('s390x') }, 'bin/tool is ELF for s390x'],
    [on(['darwin'], ['arm64']), { 'bin/tool': machO('x64') }, 'bin/tool is Mach-O for x64'],
    [on(['darwin'], ['arm64']), { 'a.node': universal('x64') }, 'a.node is Mach-O for x64'],
    [on(['win32'], ['x64']), { 'a.node': pe('ia32') }, 'a.node is PE for ia32'],
    [on(['win32'], ['x64']), { 'a.exe': pe('arm64') }, 'a.exe is PE for arm64'],
    [on(['linux'], ['x64']), { 'a.node': elf('x64'), 'libb.so.1': elf('arm64') }, 'libb.so.1 is ELF for arm64'],
    [on(['linux'], ['x64']), { 'a.linux-arm64.node': elf('arm64') }, 'a.linux-arm64.node is ELF for arm64'],
    [on(['linux'], ['x64'], { main: 'test/a.node' }), { 'test/a.node': elf('arm64') }, 'test/a.node is ELF'],
    [on(undefined), { 'prebuilds/linux-arm64/a.node': elf('x64') }, 'is ELF for x64, unlike its path'],
    [on(undefined), { 'prebuilds/arm64/a.node': elf('x64') }, 'is ELF for x64, unlike its path'],
    [on(undefined), { 'a.darwin-x64.node': elf('x64') }, 'is ELF for x64, unlike its path'],
    [on(undefined), { 'lib/win32/ia32/a.node': pe('x64') }, 'is PE for x64, unlike its path'],
    [on(undefined), { 'build/Release/a.node': '' }, 'has an empty build/Release/a.node'],
    [on(undefined, undefined, INSTALLS), { 'prebuilds/linux-x64/a.node': '' }, 'has an empty prebuilds/'],
    [on(['linux'], ['x64']), { 'bin/tool': '' }, 'has an empty bin/tool'],
    [on(undefined, undefined, INSTALLS), { 'a.node': POINTER }, 'has a Git LFS pointer in place of a.node'],
    [on(undefined), { 'lib/a.wasm': POINTER }, 'has a Git LFS pointer in place of lib/a.wasm'],
    [on(undefined, undefined, { main: 'a.json' }), { 'a.json': POINTER }, 'has a Git LFS pointer in place of a.json'],
  ])('is refused in %j', async (packageJson, files, message) => {
    await expect(check(packageJson, files)).rejects.toMatchObject({
      code: 'wrong-binary',
      message: expect.stringContaining(message),
    });
  });

  test.each([
    [on(['darwin'], ['arm64']), { 'a.node': universal('x64', 'arm64'), helper: machO('x64') }],
    [on(['darwin'], ['x64', 'arm64']), { 'a.darwin-universal.node': universal('x64', 'arm64') }],
    [on(['linux'], ['x64'], { name: '@arm/tool-linux' }), { 'a.node': elf('x64') }],
    [on(['android'], ['arm64']), { 'a.android-arm64.node': elf('arm64') }],
    [on(['freebsd'], ['x64']), { 'a.node': elf('x64'), tool: elf('x64', { system: 9 }) }],
    [on(['win32'], ['x64']), { 'a.exe': pe('ia32'), 'b.dll': pe('ia32', { managed: true }) }],
    [
      on(['linux'], ['x64']),
      { 'A.class': JAVA_CLASS, 'probe.so': elf('bpf'), 'a.o': elf('arm64', { type: 1 }), notes: `MZ${' '.repeat(99)}` },
    ],
    [on(['linux'], ['x64']), { 'test/fixtures/a.exe': pe('x64'), 'node_modules/b/a.node': machO('x64') }],
    [on(undefined), { 'test/a.node': '', 'test-fixtures/linux-arm64/a.node': elf('x64'), '__mocks__/a.node': POINTER }],
    [on(undefined), { 'Dockerfile.node': 'FROM node', 'bin/tool.exe': '', 'prebuilds/aix-ppc64/a.node': 'XCOFF' }],
    [on(['linux', 'darwin'], ['!ia32']), { 'a.so': elf('arm64'), 'a.dylib': machO('x64') }],
    [
      on(undefined),
      {
        'linux-x86_64/a.node': elf('x64'),
        'darwin-x64+arm64/a.node': universal('x64', 'arm64'),
        'win32-x86/a.node': pe('ia32'),
      },
    ],
  ])('passes in %j', async (packageJson, files) => {
    expect(await check(packageJson, files)).toEqual([]);
  });

  test.each([
    [on(['linux'], ['x64']), { tool: elf('x64'), 'stubs/windows/a.exe': pe('x64') }, 'stubs/windows/a.exe is PE'],
    [on(undefined), { 'build/x64/mac-address.node': elf('x64') }, 'is ELF for x64, unlike its path'],
    [on(['linux']), { 'prebuilds/x64/mac-address.node': elf('x64') }, 'is ELF for x64, unlike its path'],
    [on(undefined), { 'prebuilds/mac-arm/a.node': machO('arm64') }, 'is Mach-O for arm64, unlike its path'],
    [on(undefined, undefined, INSTALLS), { 'a.node': '' }, 'has an empty a.node'],
    [on(undefined), { 'logo.png': POINTER }, 'has a Git LFS pointer in place of logo.png'],
    [on(['linux'], ['x64'], { name: 'a-linux-arm64' }), { 'a.node': elf('x64') }, 'will not install it on arm64'],
    [on(['linux'], ['x64'], { name: '@a/darwin-x64' }), { 'a.node': elf('x64') }, 'will not install it on darwin'],
    [on(['darwin'], ['x64', 'arm64']), { 'a.node': machO('x64') }, 'has no addon for arm64'],
    [on(['linux'], ['x64'], { main: 'a.node' }), { 'a.node': '<html>' }, 'a.node is not ELF, Mach-O or PE'],
  ])('gets a warning in %j', async (packageJson, files, message) => {
    expect(await check(packageJson, files)).toEqual([expect.stringContaining(message)]);
  });
});

test.each([
  ['addon', 'addon-win32-x64-msvc', '0.0.0', true],
  ['addon', '@addon/darwin-arm64', '^1.0.0', true],
  ['@acme/addon', '@acme/binding-linux-x64', '1.0.0', true],
  ['addon', '@other/binding-linux-x64', '2.1.0', true],
  ['addon', '@built/core-darwin-x64', '1.0.0', true],
  ['addon', 'addon-m1', '2.1.0', true],
  ['addon', 'fsevents', '2.1.0', false],
  ['addon', '@rollup/rollup-linux-x64-gnu', '4.9.5', false],
  ['@acme/addon', '@acme/plugin', '^1.0.0', false],
  ['addon', '@built/core-linux-x64', '1.0.0', false],
])('%s has the optional %s@%s, and lacks a platform package of its own: %s', (name, key, range, isMissing) => {
  const all = [
    { name, version: '2.1.0', optionalDependencies: { [key]: range } },
    { name: '@built/core-linux-x64', version: '2.1.0', os: ['linux'] },
  ];
  const missing = listMissingPlatformPackages(all.map((packageJson) => ({ name: packageJson.name, packageJson })));
  expect(missing).toEqual(isMissing ? [{ wrapper: name, name: key, range }] : []);
});
