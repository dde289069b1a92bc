import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { compare } from '../../src/commands/compare.js';
import { reply, startFaultProxy } from '../support/fakes/fault-proxy.js';
import { tempFolder } from '../support/files/folders.js';
import { packageBytes, packageFile, tarball, tarballFile } from '../support/files/tarballs.js';
import { failureOf, freshScope, shiplane } from '../support/rig.js';
import { startRegistry } from '../support/services/registry.js';

const registry = await startRegistry();
const cwd = tempFolder();
const env = {
  ...process.env,
  npm_config_registry: registry.url,
  npm_config_fetch_retries: '0',
  npm_config_offline: '',
};
const WHOLE = { 'index.js': 'exports.row = 1; exports.steer = 2;' };
const BROKEN = { 'index.js': 'exports.row = 1;' };

const oar = (version, files: object = WHOLE, more = {}) => packageFile({ name: 'oar', version, ...more }, files);
const publish = (manifest, files = WHOLE) =>
  registry.publish({ version: '1.0.0', ...manifest }, packageBytes(manifest, files));
/** The result, whether or not it has errors. */
const comparison = (earlier, later, options = {}) =>
  compare(earlier, later, { cwd, env, ...options }).catch((error) => error.result ?? Promise.reject(error));

test.each([
  ['1.2.0', '1.2.1', BROKEN, 1, 'major', '2.0.0'],
  ['1.2.0', '1.2.0', BROKEN, 1, 'major', '2.0.0'],
  ['1.2.0', '1.3.0-db001', BROKEN, 1, 'major', '2.0.0'],
  ['1.2.0', '2.0.0', BROKEN, 0, 'major', '2.0.0'],
  ['1.2.0', '2.0.0-rc.1', BROKEN, 0, 'major', '2.0.0'],
  ['2.0.0-rc.1', '2.0.0', BROKEN, 0, 'patch', '2.0.0'],
  ['1.2.0-db001', '1.2.1-db001', BROKEN, 1, 'major', '2.0.0'],
  ['0.2.0', '0.2.1', BROKEN, 1, 'minor', '0.3.0'],
  ['0.0.2', '0.0.3', BROKEN, 0, 'patch', '0.0.3'],
  ['1.2.0', '1.2.1', WHOLE, 0, 'patch', '1.2.1'],
])('%s → %s', async (since, version, files, errors, leastBump, leastVersion) => {
  const result = await comparison(oar(since), oar(version, files));
  expect(result).toMatchObject({ name: 'oar', since, version, leastBump, leastVersion });
  expect([result.findings.length, result.allowed.length]).toEqual([errors, files === BROKEN ? 1 - errors : 0]);
});

test('the command takes NAME@VERSION, needs no pipeline file, and exits 1 for a break', async () => {
  const name = `${freshScope()}/oar`;
  await publish({ name, version: '1.2.0' });
  const later = packageFile({ name, version: '1.2.1' }, BROKEN);
  const broken = await shiplane(['compare', `${name}@latest`, later, '--registry', registry.url], { cwd });
  expect([broken.code, broken.stdout]).toEqual([
    1,
    expect.stringMatching(/error .*steer[\s\S]*Least bump: major \(2\.0\.0\)/),
  ]);
  const same = await shiplane(['compare', `${name}@1.2.0`, `${name}@^1`, '--json'], { cwd, env });
  expect([same.code, same.json.findings]).toEqual([0, []]);
});

test('lint and size only warn', async () => {
  const later = oar('1.0.1', { ...WHOLE, 'cli.js': 'row();', data: 'x'.repeat(2e5) }, { bin: 'cli.js' });
  const { findings } = await compare(oar('1.0.0'), later, { cwd, env });
  expect(findings.map(({ check, level }) => `${check} ${level}`)).toEqual(['lint warn', 'size warn']);
});

test('no code of either package runs', async () => {
  const mark = join(tempFolder(), 'ran');
  const code = `require('fs').writeFileSync(${JSON.stringify(mark)}, ''); exports.row = 1;`;
  const scripts = Object.fromEntries(['prepack', 'prepare', 'postinstall'].map((name) => [name, 'node index.js']));
  await comparison(oar('1.0.0', { 'index.js': code }), oar('1.0.1', { 'index.js': `${code} // ` }, { scripts }));
  expect(existsSync(mark)).toBe(false);
});

test.each([
  ['a missing file', () => 'none.tgz', /none\.tgz: there is no such file/],
  ['a device', () => '/dev/null', /not a file/],
  ['a folder', () => cwd, /not a file/],
  ['a file that is not gzip', () => tarballFile(Buffer.from('text')), /not gzip/],
  ['one that is cut short', () => tarballFile(packageBytes({ name: 'oar' }, WHOLE).subarray(0, 60)), /cut short/],
  ['one with no package.json', () => tarballFile(tarball([{ path: 'package/a.js' }])), /no package\.json/],
  [
    'a broken package.json',
    () => tarballFile(tarball([{ path: 'package/package.json', content: '{' }])),
    /package\.json/,
  ],
  ['another package', () => packageFile({ name: 'sail' }), /is sail/],
  ['a package that the registry lacks', () => 'oar@1.0.0', /does not have the package oar/],
])('%s is exit 2', async (_title, argument, message) => {
  const error = await failureOf(compare(oar('1.0.0'), argument(), { cwd, env }));
  expect([error.exitCode, error.message]).toEqual([2, expect.stringMatching(message)]);
});

test.each([
  [401, 2],
  [503, 4],
])('a registry that answers %i is exit %i, and never taken for a break', async (status, exitCode) => {
  const proxy = await startFaultProxy(registry.url);
  proxy.fault = () => reply(status);
  const error = await failureOf(compare('oar@1.0.0', 'oar@1.0.1', { cwd, env, registry: proxy.url }));
  expect(error.exitCode).toBe(exitCode);
});

describe('installScripts', async () => {
  const scope = freshScope();
  const [plain, native, wrapper, turned] = ['plain', 'native', 'wrapper', 'turned'].map((name) => `${scope}/${name}`);
  const scripts = { install: 'node build.js' };
  await publish({ name: plain });
  await publish({ name: native, scripts });
  await publish({ name: wrapper, dependencies: { [native]: '^1.0.0', [wrapper]: '*' } });
  await publish({ name: turned });
  await publish({ name: turned, version: '2.0.0', scripts });
  const needs = (name, range = '^1.0.0', field = 'dependencies') => ({ [field]: { [name]: range } });
  const found = async (before, after, files = {}, options = {}) => {
    const { findings } = await comparison(
      oar('1.0.0', WHOLE, before),
      oar('2.0.0', { ...WHOLE, ...files }, after),
      options,
    );
    return findings.flatMap(({ check, level, message }) => (check === 'installScripts' ? `${level}: ${message}` : []));
  };

  test.each([
    ['a new script', {}, { scripts }, 'error: has a new install script: node build.js'],
    ['another command', { scripts }, { scripts: { install: 'make' } }, 'info: has another install script: make'],
    ['a gained dependency', {}, needs(native), `error: gains a dependency with an install script: ${native}@1.0.0`],
    ['an optional one', {}, needs(native, 'latest', 'optionalDependencies'), `error: .*${native}@1.0.0`],
    ['one under an alias', {}, needs('other', `npm:${native}@1`), `error: .*${native}@1.0.0`],
    ["a dependency's dependency", needs(plain), needs(wrapper), `error: .*${native}@1.0.0, through ${wrapper}`],
    ['a range that now gives one', needs(turned), needs(turned, '^2.0.0'), `error: .*${turned}@2.0.0`],
    [
      'a dependency that no registry has',
      {},
      needs(`${scope}/none`),
      'info: .*/none, whose install scripts are unknown',
    ],
    ['a git dependency', {}, needs('fork', 'github:acme/fork'), 'info: .*fork, whose install scripts are unknown'],
  ])('finds %s', async (_title, before, after, message) => {
    expect(await found(before, after)).toEqual([expect.stringMatching(message)]);
  });

  test('reads a bundled dependency from the tarball', async () => {
    const bundling = { ...needs(`${scope}/own`), bundleDependencies: true };
    const files = (more) => ({ [`node_modules/${scope}/own/package.json`]: { name: `${scope}/own`, ...more } });
    expect(await found({}, bundling, files({}))).toEqual([]);
    expect(await found({}, bundling, files({ scripts }))).toEqual([expect.stringMatching(/^error: .*bundled.*\/own$/)]);
  });

  test('finds the script that binding.gyp implies', async () => {
    expect(await found({}, {}, { 'binding.gyp': '{}' })).toEqual(['error: has a new install script: node-gyp rebuild']);
    expect(await found({}, { gypfile: false }, { 'binding.gyp': '{}' })).toEqual([]);
  });

  test.each([
    ['the same script', { scripts }, { scripts }],
    ['the same command under another name', { scripts }, { scripts: { postinstall: scripts.install } }],
    ['prepare, which no install from a registry runs', {}, { scripts: { prepare: 'tsc' } }],
    ['a dependency with no script', {}, needs(plain)],
    ['a development dependency', {}, needs(native, '*', 'devDependencies')],
    [
      'an optional peer',
      {},
      { ...needs(native, '*', 'peerDependencies'), peerDependenciesMeta: { [native]: { optional: true } } },
    ],
    ['a script that the last release brought by another way', needs(wrapper), needs(native)],
  ])('passes %s', async (_title, before, after) => {
    expect(await found(before, after)).toEqual([]);
  });

  test('is unfinished if the registry is down, unless npm is offline on purpose', async () => {
    const proxy = await startFaultProxy(registry.url);
    proxy.fault = () => reply(503);
    const pair = [oar('1.0.0'), oar('1.0.1', WHOLE, needs(native))] as const;
    expect((await failureOf(compare(...pair, { cwd, env, registry: proxy.url }))).exitCode).toBe(4);
    const offline = { cwd, env: { ...env, npm_config_offline: 'true' }, registry: proxy.url };
    expect((await compare(...pair, offline)).findings).toMatchObject([{ check: 'installScripts', level: 'info' }]);
  });
});

test.each([
  [50_000, 149_000, 0],
  [50_000, 151_000, 1],
  [200_000, 399_000, 0],
  [200_000, 401_000, 1],
])('size: from %i to %i bytes has %i findings', async (before, after, count) => {
  const [earlier, later] = [before, after].map((size) => oar('1.0.0', { ...WHOLE, data: 'x'.repeat(size) }));
  expect((await compare(earlier, later, { cwd, env })).findings).toHaveLength(count);
});
