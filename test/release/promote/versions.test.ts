import { expect, test } from 'vitest';
import { findVersionedFiles, replaceVersions } from '../../../src/packages/embedded-versions.js';
import { readPackage } from '../../../src/packages/read.js';
import { verifyEmbeddedVersions } from '../../../src/packages/verify.js';
import { promote } from '../../../src/release/promote/promote.js';
import { verify } from '../../../src/release/verify.js';
import { reply, startFaultProxy } from '../../support/fakes/fault-proxy.js';
import { listTarball, packageFile, tarball } from '../../support/files/tarballs.js';
import { failureOf, feedPipeline, freshScope, makeBuild } from '../../support/rig.js';
import { startRegistry } from '../../support/services/registry.js';

const registry = await startRegistry();
const own = { current: ['2.1.0', '2.1.0-b0001'], stale: ['0.0.0-development'] };

async function setUp(files, embedded?) {
  const name = `${freshScope()}/tool`;
  const proxy = await startFaultProxy(registry.url);
  const pipeline = await feedPipeline(proxy.url, registry.token, { config: embedded && { versions: { embedded } } });
  await makeBuild(pipeline, { packages: [{ name, files, dependencies: { ms: '2.1.0' } }] });
  async function served(version) {
    const { versions } = await (await fetch(registry.url + name)).json();
    return listTarball(Buffer.from(await (await fetch(versions[version].dist.tarball)).arrayBuffer()));
  }
  const textOf = async (version, file) =>
    (await served(version)).find(({ path }) => path === `package/${file}`)?.content.toString();
  return { name, proxy, pipeline, served, textOf };
}

test('the plan names the files that hold another version than the label, and no others', async () => {
  const { name, pipeline } = await setUp({
    'plain.js': 'exports.version = "2.1.0"',
    'engine.node': Buffer.from('\0\x01v2.1.0\0'),
    'stale.js': 'console.log("1.0.0")',
    'CHANGELOG.md': '## 2.1.0',
    README: '2.1.0',
    'plain.js.map': '"2.1.0"',
    'numbers.js': '["12.1.0", "2.1.01", "10.2.1.0", "2.1.0.4", "2.1.0-beta", "^2.1.0", ">=2.1.0"]',
    'bundle.js': '/**\n * @since 2.1.0\n */\nload("lodash@2.1.0", { "ms": "2.1.0" })',
    'vendor/other.js': '"2.1.0"',
  });
  const warningsOn = async (to) => (await promote(pipeline, 1, { to, dryRun: true })).warnings;
  expect(await warningsOn('prerelease')).toEqual([
    expect.stringContaining(`${name} holds the version 2.1.0 in plain.js, engine.node, and goes out as 2.1.0-db001`),
    expect.stringContaining('holds the version 1.0.0 in stale.js, and'),
  ]);
  expect(await warningsOn('public')).toEqual([expect.stringContaining('1.0.0 in stale.js, and goes out as 2.1.0.')]);
});

test('listed files follow each label, by the list that the build was made with, and verify holds them to it', async () => {
  const code = (version, label = version) => `é("${version}", "v${label}", "12.1.0", "^2.1.0", "1.0.0")\r\n`;
  const { name, proxy, pipeline, served, textOf } = await setUp(
    { 'dist/cli.js': code('2.1.0', '2.1.0-b0001'), 'dist/old.js': '"1.0.0"', 'dist/logo.png': Buffer.alloc(9) },
    ['./dist/**'],
  );
  const { packages, warnings } = await promote(pipeline, 1, { to: 'prerelease' });
  expect([packages[0].embedded, warnings]).toEqual([['dist/cli.js', 'dist/old.js'], []]);
  expect(await textOf('2.1.0-db001', 'dist/cli.js')).toBe(code('2.1.0-db001'));
  expect(await textOf('2.1.0-db001', 'dist/old.js')).toBe('"2.1.0-db001"');

  pipeline.config.versions = undefined;
  const later = await promote(pipeline, 1, { to: 'public' });
  expect(later.warnings).toEqual([expect.stringContaining('versions.embedded has changed')]);
  expect(await textOf('2.1.0', 'dist/cli.js')).toBe(code('2.1.0'));
  expect((await verify(pipeline, 1)).verified).toBe(true);

  const entries = await served('2.1.0');
  const swapped = tarball(entries.map((one) => (/cli/.test(one.path) ? { ...one, content: `${one.content};` } : one)));
  proxy.fault = (request) => (request.path.endsWith('-2.1.0.tgz') ? reply(200, swapped) : undefined);
  expect((await failureOf(verify(pipeline, 1))).message).toContain(
    `${name}@2.1.0 on public: dist/cli.js has other content, beyond its version`,
  );
});

test.each([
  ['dist/gone.js', 'embedded-missing', 'dist/gone.js'],
  ['*.node', 'embedded-binary', 'engine.node'],
])('listing %s is refused before anything is sent', async (pattern, code, file) => {
  const { proxy, pipeline } = await setUp({ 'engine.node': Buffer.from('\x002.1.0\0') }, [pattern]);
  const error = await failureOf(promote(pipeline, 1, { to: 'public' }));
  expect(error).toMatchObject({ code, exitCode: 2, message: expect.stringContaining(file) });
  expect(proxy.requests.filter(({ method }) => method !== 'GET')).toEqual([]);
});

test('a version is found wherever the stream is cut, and a longer one never', async () => {
  const files = {};
  for (let shift = 0; shift < 8; shift++) {
    files[`yes${shift}.js`] = `${' '.repeat(2 ** 18 - 2560 + shift)}${'"2.1.0"'.padStart(512)}`;
    files[`no${shift}.js`] = '"12.1.0" "2.1.0-x" '.repeat(15_000 + shift);
  }
  const built = await readPackage(packageFile({ name: 'a' }, files));
  const found = await findVersionedFiles(built, own, { isListed: () => false, alsoUnlisted: true, siblings: [] });
  expect(found.map(({ path }) => path)).toEqual(Object.keys(files).filter((path) => path.startsWith('yes')));
});

test('the proof accepts what relabelling gives, and nothing else', async () => {
  const text = 'a("2.1.0", "2.1.0-b0001", "12.1.0", 7)';
  const read = (content) => readPackage(packageFile({ name: 'a' }, { 'a.js': content }));
  const built = await read(text);
  const faultsOf = async (content, label = '2.1.0-rc.1') =>
    (await verifyEmbeddedVersions(built, await read(content), label, own, (path) => path === 'a.js')).differences
      .length;
  for (const label of ['2.1.0', '2.1.0-rc.1', '2.1.0-b0001'])
    expect(await faultsOf(replaceVersions(Buffer.from(text), own.current, label), label)).toBe(0);
  for (const wrong of [
    text,
    'a("2.1.0-rc.1", "2.1.0-rc.1", "12.1.0-rc.1", 7)',
    'a("2.1.0-rc.1", "2.1.0-rc.1", "12.1.0", 2.1.0-rc.1)',
    'a("2.1.0-rc.1", "2.1.0-rc.1", "12.1.0", 8)',
  ])
    expect(await faultsOf(wrong), wrong).toBe(1);
});
