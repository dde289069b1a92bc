// Promotions that release a part of a build, that are refused, or that find the feed ahead of them.

import { describe, expect, it } from 'vitest';
import { status } from '../../../src/commands/status.js';
import { findBuildState } from '../../../src/engine/context.js';
import { allowTakeover, listClaimedVersions } from '../../../src/ledger/claims.js';
import { promote } from '../../../src/release/promote/promote.js';
import { rollback } from '../../../src/release/rollback/rollback.js';
import { verify } from '../../../src/release/verify.js';
import { reply, startFaultProxy } from '../../support/fakes/fault-proxy.js';
import { tempFolder } from '../../support/files/folders.js';
import { commit } from '../../support/files/git.js';
import { packageBytes } from '../../support/files/tarballs.js';
import {
  failureOf,
  feedPipeline,
  freshScope,
  INDEPENDENT,
  makeBuild,
  outcomesOf,
  shiplaneOk,
  twoEditions,
} from '../../support/rig.js';
import { startRegistry } from '../../support/services/registry.js';

const registry = await startRegistry();
const versionsOf = async (name) => Object.keys((await registry.packument(name))?.versions ?? {});
const rowsOf = ({ packages }) =>
  packages.map(({ name, version, outcome }) => `${name.split('/')[1]} ${version} ${outcome}`);

/** `app` needs `core`, and uses `tool` only in development. */
async function setUp(feeds = (_shared) => ({})) {
  const proxy = await startFaultProxy(registry.url);
  const config = { feeds: feeds({ url: proxy.url, tokenEnv: 'FEED_TOKEN', requires: [] }) };
  const pipeline = await feedPipeline(proxy.url, registry.token, { config });
  const scope = freshScope();
  const [core, app, tool] = ['core', 'app', 'tool'].map((name) => `${scope}/${name}`);
  const build = (version, versions: object | null = INDEPENDENT, fields = {}) => {
    const needs = { dependencies: { [core]: '*' }, devDependencies: { [tool]: '*' } };
    const packages = [{ name: core }, { name: app, ...needs }, { name: tool }].map((pkg) => ({
      ...pkg,
      version,
      ...fields,
    }));
    return makeBuild(pipeline, { packages, version, versions: versions ?? undefined });
  };
  const cli = async (...args) => (await shiplaneOk(args, { cwd: pipeline.folder, env: pipeline.env })).stdout;
  return { pipeline, proxy, core, app, tool, build, cli };
}

describe('--package', () => {
  it('releases and claims only that package and what it needs, and the rest can follow', async () => {
    const { pipeline, app, tool, build, cli } = await setUp();
    await build('1.0.0');
    expect(await cli('promote', '1', '--to', 'public', '--package', app)).toMatch(
      /Part of 1\.0\.0-1 is on public.*Left out, and still raised: \S+tool/s,
    );
    expect([await versionsOf(tool), await listClaimedVersions(pipeline.store, 'lite', 'public', tool)]).toEqual([
      [],
      [],
    ]);
    expect((await verify(pipeline, 1)).verified).toBe(true);
    expect(outcomesOf(await promote(pipeline, 1, { to: 'public', packages: [app] }))).toEqual(
      Array(2).fill('already-there'),
    );

    const rest = await promote(pipeline, 1, { to: 'public' });
    expect(rowsOf(rest)).toEqual(['core 1.0.0 already-there', 'tool 1.0.0 published', 'app 1.0.0 already-there']);
    expect([rest.leftOut, (await verify(pipeline, 1)).verified]).toEqual([undefined, true]);
  });

  it('gives what it left out a {seq} of its own, and keeps the bytes of what went first', async () => {
    const { pipeline, app, tool, build } = await setUp();
    for (const _build of [1, 2]) await build('1.0.0');
    await promote(pipeline, 1, { to: 'prerelease', packages: [app] });
    await promote(pipeline, 2, { to: 'prerelease', packages: [tool] });
    expect(rowsOf(await promote(pipeline, 1, { to: 'prerelease' }))).toEqual([
      'core 1.0.0-db001 already-there',
      'tool 1.0.0-db002 published',
      'app 1.0.0-db001 already-there',
    ]);
    for (const number of [1, 2]) expect((await verify(pipeline, number)).verified).toBe(true);
  });

  it('opens a later gate only for the packages that went', async () => {
    const { pipeline, core, app, build } = await setUp((shared) => ({
      public: { ...shared, requires: ['prerelease'] },
    }));
    await build('1.0.0');
    await promote(pipeline, 1, { to: 'prerelease', packages: [core] });
    for (const packages of [undefined, [app]])
      expect((await failureOf(promote(pipeline, 1, { to: 'public', packages }))).code).toBe('gate-shut');
    expect(rowsOf(await promote(pipeline, 1, { to: 'public', packages: [core] }))).toEqual(['core 1.0.0 published']);
  });

  it('does not bring back a package of the same build that was withdrawn', async () => {
    const { pipeline, core, app, tool, build } = await setUp();
    for (const version of ['1.0.0', '1.1.0']) await build(version);
    await promote(pipeline, 1, { to: 'public' });
    await promote(pipeline, 2, { to: 'public', packages: [core] });
    await rollback(pipeline, { feed: 'public' });
    expect((await failureOf(promote(pipeline, 2, { to: 'public', packages: [app] }))).message).toContain('rollback');
    await promote(pipeline, 2, { to: 'public', packages: [tool], override: 'Only core was bad' });
    const { packages } = (await findBuildState(pipeline, 2)).feeds.get('public')!.release;
    expect(packages.map(({ status }) => status)).toEqual(['published', 'withdrawn']);
    expect((await registry.packument(core))['dist-tags'].latest).toBe('1.0.0');
  });

  it.each([null, { ...INDEPENDENT, mode: 'fixed' }])('is refused when versions are fixed', async (versions) => {
    const { pipeline, proxy, core, build } = await setUp();
    await build('1.0.0', versions);
    const error = await failureOf(promote(pipeline, 1, { to: 'public', packages: [core] }));
    expect([error.exitCode, error.message, proxy.requests]).toEqual([2, expect.stringContaining('fixed'), []]);
  });
});

it('a refusal is recorded with its reason until a publish goes through, and an outage is not', async () => {
  const { pipeline, proxy, build } = await setUp();
  await build('1.0.0', null);
  const refusal = async () => (await findBuildState(pipeline, 1)).refusals.get('public')?.message;
  for (const [status, expected] of [
    [503, undefined],
    [413, expect.stringContaining('413')],
  ]) {
    proxy.fault = ({ isPublish }) => (isPublish ? reply(status) : undefined);
    await failureOf(promote(pipeline, 1, { to: 'public' }));
    expect(await refusal()).toEqual(expected);
  }
  proxy.fault = () => undefined;
  await promote(pipeline, 1, { to: 'public' });
  expect(await refusal()).toBeUndefined();
});

it.each([
  ['nothing', () => true, undefined],
  ['one package', (name) => !name.endsWith('tool'), 'conflict'],
])('in a restored store, a version is free only if the feed got %s of it', async (_, isRefused, code) => {
  const { pipeline, proxy, build } = await setUp();
  for (const _build of [1, 2]) await build('1.0.0', null);
  proxy.fault = ({ isPublish, name }) => (isPublish && isRefused(name) ? reply(413) : undefined);
  await failureOf(promote(pipeline, 1, { to: 'public' }));
  proxy.fault = () => undefined;
  await allowTakeover(pipeline.store, 'lite', true);
  expect(
    await promote(pipeline, 2, { to: 'public' }).then(
      () => undefined,
      (error) => error.code,
    ),
  ).toBe(code);
  expect((await findBuildState(pipeline, '1.0.0')).build.number).toBe(code ? 1 : 2);
});

it('says when it moves a tag to a version that was there, and when the tag has moved on', async () => {
  const { core, build, cli } = await setUp((shared) => ({ early: { ...shared, version: '{version}', tag: 'early' } }));
  await registry.publish({ name: core, version: '0.9.0' }, packageBytes({ name: core, version: '0.9.0' }));
  for (const version of ['1.0.0', '1.1.0']) await build(version, null);
  await cli('promote', '1', '--to', 'early');
  expect(await cli('promote', '1', '--to', 'public')).toMatch(
    /1\.0\.0-1 is on public.*core +already-there +latest moves to it/s,
  );
  await cli('promote', '2', '--to', 'public');
  expect(await cli('promote', '1', '--to', 'public')).toMatch(
    /is already on public as 1\.0\.0\n.*latest is now on 1\.1\.0/,
  );
});

it.each(['fixed', 'independent'])(
  'changed code with no new version fails, with %s versions raised by hand',
  async (mode) => {
    const { pipeline, build } = await setUp();
    const versions = { mode, bump: 'none', ranges: 'exact' };
    await build('1.0.0', versions, { files: { 'index.js': 'old' } });
    await build('1.0.0', versions, { raised: false, hasCommits: true, files: { 'index.js': 'old' } });
    await build('1.0.0', versions, { raised: false, hasCommits: true, files: { 'index.js': 'new' } });
    await promote(pipeline, 1, { to: 'public' });
    expect(outcomesOf(await promote(pipeline, 2, { to: 'public' }))).toEqual(Array(3).fill('unchanged'));
    for (const flags of [{}, { dryRun: true }, { override: 'Please' }])
      expect(await failureOf(promote(pipeline, 3, { to: 'public', ...flags }))).toMatchObject({ code: 'conflict' });
  },
);

it('a label that a lost store used is blamed on the build number, and shuts the gate', async () => {
  const feeds = (shared) => ({ internal: shared });
  const { pipeline, core, build } = await setUp(feeds);
  const other = { name: core, version: '1.0.0-b0001' };
  await registry.publish(other, packageBytes(other), 'ci');
  await build('1.0.0', null);
  expect((await failureOf(promote(pipeline, 1, { to: 'internal' }))).hint).toContain('source.startBuild');
  expect((await status(pipeline, 1)).gates.internal.open).toBe(false);
});

it("the plan of a community feed names nothing of the enterprise edition's projects", async () => {
  const { folder: cwd, repo } = twoEditions({
    feeds: { public: { editions: ['ce'], requires: [] }, prerelease: { requires: [] } },
  });
  const build = (VERSION) => shiplaneOk(['run', '--until', 'build'], { cwd, env: { ...process.env, VERSION } });
  const plan = async (to, ...flags) =>
    (await shiplaneOk(['promote', 'latest', '--to', to, '--dry-run', ...flags], { cwd })).stdout;
  await build('1.0.0');
  for (const to of ['prerelease', 'public']) await shiplaneOk(['promote', '1', '--to', to], { cwd });
  // The second build's changes are recorded, and those from the first to the third are read from git.
  for (const version of ['1.0.1', '1.0.2']) {
    commit(repo('vault'), { api: version }, 'fix: licence bypass');
    commit(repo('core'), { api: version }, 'fix: a crash');
    await build(version);
    const shown = await plan('public', '--json');
    expect(shown).toContain('a crash');
    expect(shown).not.toMatch(/bypass|vault/);
  }
  expect(await plan('prerelease')).toContain('licence bypass');
});

it('a beta does not keep the latest that the registry gave it, though the promotion is cut short', async () => {
  const { pipeline, proxy, core } = await setUp();
  await registry.publish({ name: core, version: '1.0.0' }, packageBytes({ name: core, version: '1.0.0' }));
  await makeBuild(pipeline, { packages: [{ name: core }], version: '2.0.0-beta.1' });
  proxy.fault = (request) => {
    if (request.isPublish)
      request.body = Buffer.from(String(request.body).replace(/"beta":("[^"]+")/, '"latest":$1,$&'));
    return request.method === 'PUT' && !request.isPublish ? reply(503) : undefined;
  };
  await failureOf(promote(pipeline, 1, { to: 'public' }));
  proxy.fault = () => undefined;
  await promote(pipeline, 1, { to: 'public' });
  expect((await registry.packument(core))['dist-tags']).toEqual({ latest: '1.0.0', beta: '2.0.0-beta.1' });
});

it("the plan of a community feed does not list the commits of a repository that also holds another edition's package", async () => {
  const cwd = tempFolder();
  const file = {
    product: 'lite',
    versions: { mode: 'independent', bump: 'commits' },
    editions: { ce: { packages: ['a'] }, ee: { packages: ['a', 'b'] } },
    feeds: { public: { editions: ['ce'], requires: [] } },
  };
  const members = {
    'a/package.json': { name: 'a', version: '1.0.0' },
    'b/package.json': { name: 'b', version: '1.0.0' },
  };
  commit(
    cwd,
    { 'shiplane.yaml': file, 'package.json': { private: true, workspaces: ['a', 'b'] }, ...members },
    'Start',
  );
  await shiplaneOk(['run', '--until', 'build'], { cwd });
  await shiplaneOk(['promote', '1', '--to', 'public'], { cwd });
  commit(cwd, { 'a/index.js': '' }, 'fix: a crash');
  commit(cwd, { 'b/index.js': '' }, 'fix: licence bypass');
  await shiplaneOk(['run', '--until', 'build'], { cwd });
  const { stdout } = await shiplaneOk(['promote', '2', '--to', 'public', '--dry-run', '--json'], { cwd });
  expect([stdout.includes('a crash'), stdout.includes('bypass')]).toEqual([true, false]);
});
