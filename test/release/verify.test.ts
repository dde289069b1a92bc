import { createHash } from 'node:crypto';
import { appendFileSync, rmSync } from 'node:fs';
import { gunzipSync, gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { importPackages } from '../../src/commands/import/import.js';
import { findBuildState } from '../../src/engine/context.js';
import { promote } from '../../src/release/promote/promote.js';
import { rollback } from '../../src/release/rollback/rollback.js';
import { verify } from '../../src/release/verify.js';
import { reply, startFaultProxy } from '../support/fakes/fault-proxy.js';
import { listTarball, packageFile, tarball } from '../support/files/tarballs.js';
import {
  failureOf,
  feedPipeline,
  freshScope,
  INDEPENDENT,
  makeBuild,
  outcomesOf,
  recordFact,
  shiplane,
  warningsOf,
} from '../support/rig.js';
import { startRegistry } from '../support/services/registry.js';

const registry = await startRegistry();

const PLATFORM_FIELDS = { os: ['linux', 'darwin'], cpu: ['x64'], libc: ['glibc'], engines: { node: '>=20' } };

/** Two packages, imported as build 1 and released to prerelease through a proxy. */
async function released(fault?) {
  const scope = freshScope();
  const [core, sync] = [`${scope}/core`, `${scope}/sync`];
  const proxy = await startFaultProxy(registry.url);
  const pipeline = await feedPipeline(proxy.url, registry.token, { config: { version: '2.1.0' } });
  const files = [
    packageFile({ name: core, bin: 'index.js', ...PLATFORM_FIELDS }, { 'index.js': 'tested', 'README.md': '# Core' }),
    packageFile({ name: sync, dependencies: { [core]: '^1.0.0' } }),
  ];
  await importPackages(pipeline, { files });
  if (fault) proxy.fault = fault;
  await promote(pipeline, 1, { to: 'prerelease' }).catch((error) => {
    if (!fault) throw error;
  });

  /** From now on the feed serves `core` as `change` leaves its listing and its tarball. */
  async function swap(change: (listed, bytes) => Buffer | undefined) {
    const packument = await (await fetch(proxy.url + core)).json();
    const listed = packument.versions['2.1.0-db001'];
    const bytes = Buffer.from(await (await fetch(listed.dist.tarball)).arrayBuffer());
    const served = change(listed, bytes) ?? bytes;
    proxy.fault = (request) => (request.name === core ? reply(200, request.isTarball ? served : packument) : undefined);
  }
  return { pipeline, proxy, core, sync, swap };
}

/** Lists the digest of `bytes`, as whoever swaps a package with care would. */
function relist(listed, bytes) {
  listed.dist.integrity = `sha512-${createHash('sha512').update(bytes).digest('base64')}`;
  return bytes;
}

const withOtherCode = (bytes) =>
  tarball(listTarball(bytes).map((entry) => (entry.path.endsWith('index.js') ? { ...entry, content: 'evil' } : entry)));

test('proves a release on every feed that it has reached, and writes nothing', async () => {
  const { pipeline, proxy } = await released();
  await promote(pipeline, 1, { to: 'internal' });
  await promote(pipeline, 1, { to: 'public' });
  proxy.requests.length = 0;
  const result = await verify(pipeline, '2.1.0-db001');
  expect(result).toMatchObject({ build: '2.1.0-1', verified: true, store: { files: 10, damaged: [] } });
  expect(Object.entries(result.feeds).map(([name, feed]) => [name, feed.version, ...outcomesOf(feed)])).toEqual([
    ['internal', '2.1.0-b0001', 'verified', 'verified'],
    ['prerelease', '2.1.0-db001', 'verified', 'verified'],
    ['public', '2.1.0', 'verified', 'verified'],
  ]);
  expect(proxy.requests.filter(({ isTarball }) => isTarball)).toHaveLength(4);
  expect(proxy.requests.filter(({ method }) => method !== 'GET')).toEqual([]);
});

test('the command names a package that was swapped on a feed, and its file', async () => {
  const { pipeline, core, swap } = await released();
  await swap((listed, bytes) => relist(listed, withOtherCode(bytes)));
  const { code, json, stderr } = await shiplane(['verify', '1', '--json'], { cwd: pipeline.folder, env: pipeline.env });
  expect(code).toBe(1);
  expect(stderr).toContain(`${core}@2.1.0-db001 on prerelease: index.js has other content`);
  expect(json).toMatchObject({ verified: false, error: { code: 'verify-failed' } });
  expect(outcomesOf(json.feeds.prerelease)).toEqual(['differs', 'verified']);
});

test.each([
  ['other code under the old digest', (_, bytes) => withOtherCode(bytes), 'index.js has other content'],
  ['bytes that are no package', (listed) => relist(listed, Buffer.from('<html>')), 'cannot be read: it is not gzip'],
  ['a wrong digest', (listed) => void relist(listed, 'x'), 'does not have the digest that the feed lists'],
  [
    'a dependency in the metadata alone',
    (listed) => void Object.assign(listed, { dependencies: { evil: '*' } }),
    'metadata: dependencies.evil was added',
  ],
])('catches %s', async (_, change, named) => {
  const { pipeline, swap } = await released();
  await swap(change);
  expect(await failureOf(verify(pipeline, 1))).toMatchObject({ exitCode: 1, message: expect.stringContaining(named) });
});

test.each([
  [{ os: undefined }, ['os']],
  [{ cpu: null, libc: [], engines: {} }, ['cpu', 'libc', 'engines']],
])('a registry that lists %j has not kept %j, which is only a warning', async (fields, notKept) => {
  const { pipeline, core, swap } = await released();
  await swap((listed) => void Object.assign(listed, fields));
  const { verified, feeds } = await verify(pipeline, 1);
  expect([verified, feeds.prerelease!.packages[0]!.notKept]).toEqual([true, notKept]);
  expect(warningsOf(pipeline).at(-1)).toContain(`did not keep ${notKept.join(', ')} in the metadata of ${core}.`);
});

test.each([
  [{ bin: undefined }, 'metadata has no bin', 'Upgrade the registry'],
  [{ os: ['linux'] }, 'os is ["linux"], not ["linux","darwin"]', 'who changed'],
  [{ os: undefined, engines: { node: '>=8' } }, 'engines.node is ">=8"', 'who changed'],
  [{ bin: undefined, scripts: { install: 'x' } }, 'scripts.install was added', 'who changed'],
])('metadata with %j fails: %s', async (fields, message, hint) => {
  const { pipeline, swap } = await released();
  await swap((listed) => void Object.assign(listed, fields));
  expect(await failureOf(verify(pipeline, 1))).toMatchObject({
    exitCode: 1,
    message: expect.stringContaining(message),
    hint: expect.stringContaining(hint),
  });
});

test('an unchanged package must be on a real feed, and need not be on an embedded one', async () => {
  const scope = freshScope();
  const pipeline = await feedPipeline(registry.url, registry.token, { config: { feeds: { rehearsal: {} } } });
  const [name, version] = [`${scope}/old`, '1.0.0'];
  const build = await makeBuild(pipeline, { packages: [{ name, version, raised: false }], versions: INDEPENDENT });
  const release = { kind: 'release', status: 'published', version, tag: 'latest', packages: [] };
  await recordFact(pipeline, build, { ...release, unchanged: [{ name, version }], feed: 'rehearsal' });
  await recordFact(pipeline, build, { ...release, unchanged: [{ name, version }], feed: 'public', url: registry.url });
  const { feeds } = (await failureOf(verify(pipeline, 1))).result;
  expect([...outcomesOf(feeds.public), ...outcomesOf(feeds.rehearsal)]).toEqual(['missing', 'unchanged']);
});

test('a registry may compress a package anew', async () => {
  const { pipeline, swap } = await released();
  await swap((listed, bytes) => relist(listed, gzipSync(gunzipSync(bytes), { level: 0 })));
  expect((await verify(pipeline, 1)).verified).toBe(true);
});

test.each(['isPackument', 'isTarball'])('a package that is gone from the feed is missing (%s)', async (kind) => {
  const { pipeline, proxy, sync } = await released();
  proxy.fault = (request) => (request[kind] && request.name === sync ? reply(404) : undefined);
  const error = await failureOf(verify(pipeline, 1));
  expect([error.exitCode, ...outcomesOf(error.result.feeds.prerelease)]).toEqual([1, 'verified', 'missing']);
});

test('names each file that was changed or lost in the store, and still checks the other packages', async () => {
  const { pipeline, core, sync } = await released();
  const state = await findBuildState(pipeline, 1);
  const built = pipeline.store.locate(state.packages[0]!.tarball.key);
  const saved = state.feeds.get('prerelease')!.release.packages.find(({ name }) => name === sync)!;
  const log = pipeline.store.locate(state.steps[0]!.fact!.log!.key);
  appendFileSync(built, '\0');
  appendFileSync(log, 'all is well');
  rmSync(pipeline.store.locate(saved.tarball.key));

  const { exitCode, message, result } = await failureOf(verify(pipeline, 1));
  expect(exitCode).toBe(1);
  expect(message).toContain(`${core} changed in the store: ${built}`);
  expect(message).toContain(`${sync} is missing from the store`);
  expect(message).toContain(`a file changed in the store: ${log}`);
  expect(outcomesOf(result.feeds.prerelease)).toEqual(['unchecked', 'verified']);
  await expect(promote(pipeline, 1, { to: 'public' })).rejects.toThrow(built);
});

test('a feed that is down proves nothing, and the others are still checked', async () => {
  const { pipeline, proxy } = await released();
  await promote(pipeline, 1, { to: 'internal' });
  proxy.fault = () => reply(503);
  const { exitCode, result } = await failureOf(verify(pipeline, 1));
  expect([exitCode, result.verified]).toEqual([4, false]);
  expect(Object.values<any>(result.feeds).flatMap(outcomesOf)).toEqual([
    'verified',
    'verified',
    'unchecked',
    'unchecked',
  ]);
});

test('half a release is unfinished, with the command that finishes it', async () => {
  const { pipeline } = await released((request) =>
    request.isPublish && /sync/.test(request.name) ? reply(413) : undefined,
  );
  const { exitCode, hint, result } = await failureOf(verify(pipeline, 1));
  expect([exitCode, hint]).toEqual([4, 'Finish it: shiplane promote 1 --to prerelease']);
  expect(outcomesOf(result.feeds.prerelease)).toEqual(['verified', 'unchecked']);
});

test('half a release that was rolled back is not to be finished', async () => {
  const { pipeline, core } = await released((request) =>
    request.isPublish && /sync/.test(request.name) ? reply(413) : undefined,
  );
  const { build, feeds } = await findBuildState(pipeline, 1);
  const registry = feeds.get('prerelease')!.release.url;
  await recordFact(pipeline, build, { kind: 'rollback', feed: 'prerelease', to: '2.0.0-db001', registry });
  expect((await verify(pipeline, 1)).feeds.prerelease!.packages).toMatchObject([{ name: core, outcome: 'verified' }]);
});

test('a release that `--package` makes in two steps is proved after each, and after a rollback of one package', async () => {
  const scope = freshScope();
  const [core, sync] = [`${scope}/core`, `${scope}/sync`];
  const pipeline = await feedPipeline(registry.url, registry.token);
  const makeVersion = (version) => {
    const packages = [
      { name: core, version },
      { name: sync, version, dependencies: { [core]: `^${version}` } },
    ];
    return makeBuild(pipeline, { packages, versions: INDEPENDENT });
  };
  const listProved = async () =>
    (await verify(pipeline, 2)).feeds.prerelease!.packages.map(({ name, outcome }) => `${name} ${outcome}`).sort();
  await promote(pipeline, (await makeVersion('1.0.0')).number, { to: 'prerelease' });
  await makeVersion('1.1.0');

  await promote(pipeline, 2, { to: 'prerelease', packages: [core] });
  expect(await listProved()).toEqual([`${core} verified`]);
  await promote(pipeline, 2, { to: 'prerelease', packages: [sync] });
  expect(await listProved()).toEqual([`${core} verified`, `${sync} verified`]);
  await rollback(pipeline, { feed: 'prerelease', packages: [sync] });
  expect(await listProved()).toEqual([`${core} verified`, `${sync} verified`]);
});
