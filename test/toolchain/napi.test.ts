import { expect, test } from 'vitest';
import { readNapiConfig } from '../../src/toolchain/napi.js';
import { tempFolder } from '../support/files/folders.js';

const folder = tempFolder({ 'napi.json': { binaryName: 'apart', targets: ['aarch64-apple-darwin'] } });
const read = (keys) => {
  const own = { folder, packageJson: { name: '@a/b', ...keys } };
  return readNapiConfig(own, own);
};
const V2_DEFAULTS = ['@a/b-win32-x64-msvc', '@a/b-darwin-x64', '@a/b-linux-x64-gnu'];

test.each([
  [{ napi: { name: 'b' } }, 'b', V2_DEFAULTS],
  [{ napi: { triples: { additional: ['aarch64-apple-darwin'] } } }, 'index', [...V2_DEFAULTS, '@a/b-darwin-arm64']],
  [
    { napi: { package: { name: '@c/d' }, triples: { defaults: false, additional: ['i686-pc-windows-msvc'] } } },
    'index',
    ['@c/d-win32-ia32-msvc'],
  ],
  [
    { napi: { name: 'b', triples: { defaults: true } }, devDependencies: { '@napi-rs/cli': '^3.1.0' } },
    'b',
    [...V2_DEFAULTS, '@a/b-darwin-arm64'],
  ],
  [
    { napi: { binaryName: 'b', packageName: '@c/d', targets: ['x86_64-unknown-linux-musl'] } },
    'b',
    ['@c/d-linux-x64-musl'],
  ],
  [{ scripts: { build: 'napi build --config-path napi.json' } }, 'apart', ['@a/b-darwin-arm64']],
])('%j names the binary and the platform packages', async (keys, binaryName, names) => {
  const config = await read(keys);
  expect([config?.binaryName, config?.targets.map(({ name }) => name)]).toEqual([binaryName, names]);
});

test('a triple gets the name that the loader of napi-rs looks for', async () => {
  const suffixes = {
    'armv7-unknown-linux-gnueabihf': 'linux-arm-gnueabihf',
    'armv7-linux-androideabi': 'android-arm-eabi',
    'aarch64-linux-android': 'android-arm64',
    'aarch64-unknown-linux-ohos': 'openharmony-arm64',
    'x86_64-unknown-freebsd': 'freebsd-x64',
    'x86_64-unknown-linux-gnu.2.17': 'linux-x64-gnu',
    'riscv64gc-unknown-linux-gnu': 'linux-riscv64-gnu',
    'universal-apple-darwin': 'darwin-universal',
    'wasm32-wasip1-threads': 'wasm32-wasi',
  };
  const config = await read({ napi: { targets: Object.keys(suffixes) } });
  expect(config?.targets.map(({ suffix }) => suffix)).toEqual(Object.values(suffixes));
});

test('a package with no targets is no wrapper', async () => {
  expect([await read({}), await read({ napi: { binaryName: 'b' } })]).toEqual([undefined, undefined]);
});
