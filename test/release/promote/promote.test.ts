import { readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync, gzipSync } from 'node:zlib';
import { beforeAll, describe, expect, it, vi } from 'vitest';
import { approve, reject } from '../../../src/commands/approve.js';
import { claimVersion, listClaimedVersions } from '../../../src/ledger/claims.js';
import { loadBuildState } from '../../../src/ledger/state.js';
import { relabelPackage } from '../../../src/packages/relabel.js';
import { planRelease } from '../../../src/release/promote/plan.js';
import { promote } from '../../../src/release/promote/promote.js';
import { verify } from '../../../src/release/verify.js';
import { reply, startFaultProxy } from '../../support/fakes/fault-proxy.js';
import { manifestIn, packageBytes } from '../../support/files/tarballs.js';
import { failureOf, feedPipeline, freshScope, makeBuild, outcomesOf, packageTree } from '../../support/rig.js';
import { startRegistry } from '../../support/services/registry.js';

vi.mock('../../../src/packages/relabel.js', { spy: true });
vi.mock('../../../src/release/promote/plan.js', { spy: true });

let registry;
beforeAll(async () => {
  registry = await startRegistry();
});

async function setUp(count = 2, options = {}) {
  const proxy = await startFaultProxy(registry.url);
  const pipeline = await feedPipeline(proxy.url, registry.token, options);
  const packages = packageTree(freshScope(), count);
  const names = packages.map(({ name }) => name);
  return { proxy, pipeline, packages, names, build: await makeBuild(pipeline, { packages }) };
}

const tagsOf = async (name) => (await registry.packument(name))['dist-tags'];
const claims = ({ store }, feed = 'prerelease') => listClaimedVersions(store, 'lite', feed);
const foreign = (name, version, tag?) => registry.publish({ name, version }, packageBytes({ name, version }), tag);

function snapshot(folder) {
  const paths = readdirSync(folder, { recursive: true, encoding: 'utf8' });
  return paths.sort().map((path) => `${path} ${statSync(join(folder, path)).mtimeMs}`);
}

describe('a promotion', () => {
  it('publishes every package under the label, with its siblings pinned, its README and its commands', async () => {
    const { pipeline, names } = await setUp(2);
    const tool = { name: names[1], bin: 'index.js', dependencies: { [names[0]]: 'workspace:^' }, _from: '/home/me' };
    await makeBuild(pipeline, { packages: [{ ...tool, files: { 'README.md': '# Héllo' } }, { name: names[0] }] });

    expect(await promote(pipeline, 2, { to: 'prerelease' })).toMatchObject({
      build: '2.1.0-2',
      feed: 'prerelease',
      version: '2.1.0-db001',
      packages: names.map((name) => ({ name, outcome: 'published' })),
    });
    const packument = await registry.packument(names[1]);
    const listed = packument.versions['2.1.0-db001'];
    expect(packument).toMatchObject({ readme: '# Héllo', 'dist-tags': { next: '2.1.0-db001' } });
    expect(listed).toMatchObject({ bin: { p1: 'index.js' }, dependencies: { [names[0]]: '2.1.0-db001' } });
    expect(listed).not.toHaveProperty('_from');
    const served = Buffer.from(await (await fetch(listed.dist.tarball)).arrayBuffer());
    expect(manifestIn(served)).toMatchObject({ version: '2.1.0-db001', dependencies: listed.dependencies });
  });

  it("goes to the feed's own URL and tag, whatever publishConfig and @scope:registry say", async () => {
    const elsewhere = await startFaultProxy(registry.url);
    const scope = freshScope();
    const files = { '.npmrc': `${scope}:registry=${elsewhere.url}\nregistry=${elsewhere.url}\ntag=beta\n` };
    const pipeline = await feedPipeline(registry.url, registry.token, { files });
    await makeBuild(pipeline, {
      packages: [{ name: `${scope}/a`, tag: 'x1', publishConfig: { registry: elsewhere.url, tag: 'x2' } }],
    });
    await promote(pipeline, 1, { to: 'public' });
    expect(await tagsOf(`${scope}/a`)).toEqual({ latest: '2.1.0' });
    expect(elsewhere.requests).toEqual([]);
  });

  it.each(['/', ''])('works on a feed under a path that ends in "%s"', async (end) => {
    const proxy = await startFaultProxy(registry.url, { prefix: '/repository/npm-qe' });
    const pipeline = await feedPipeline(proxy.url.slice(0, -1) + end, registry.token);
    await makeBuild(pipeline, { packages: packageTree(freshScope(), 2) });
    expect(outcomesOf(await promote(pipeline, 1, { to: 'public' }))).toEqual(['published', 'published']);
  });

  it.each([
    ['local-dependency', 'catalog:', () => ({ dependencies: { outside: 'catalog:' } })],
    ['bundled-sibling', 'bundles', (core) => ({ dependencies: { [core]: '*' }, bundleDependencies: [core] })],
    [
      'bad-shrinkwrap',
      'fetches ms from the internal feed',
      () => {
        const locked = { 'node_modules/ms': { resolved: `${registry.url}internal/ms/-/ms-1.0.0.tgz` } };
        return { files: { 'npm-shrinkwrap.json': { packages: locked } } };
      },
    ],
  ])('sends no package of a build in which the last has a %s', async (code, reason, fault) => {
    const feeds = { internal: { url: `${registry.url}internal/` } };
    const { pipeline, proxy, names } = await setUp(2, { config: { feeds } });
    await makeBuild(pipeline, { packages: [{ name: names[0] }, { name: names[1], ...fault(names[0]) }] });
    const error = await failureOf(promote(pipeline, 2, { to: 'prerelease' }));
    expect(error).toMatchObject({ code, message: expect.stringContaining(reason) });
    expect([proxy.publishes(), await claims(pipeline)]).toEqual([[], []]);
  });

  it('sends independent packages side by side', async () => {
    const { pipeline, proxy, names } = await setUp(3);
    let bothCame;
    const together = new Promise((resolve) => (bothCame = resolve));
    proxy.fault = async ({ isPublish, name }) => {
      if (proxy.publishes().length === 3) bothCame();
      if (isPublish && name !== names[0]) await together;
    };
    await promote(pipeline, 1, { to: 'public' });
    expect(proxy.publishes().sort()).toEqual(names);
  });

  it('only reads back when it is run again, and leaves the tag on a later release', async () => {
    const { pipeline, proxy, packages, names } = await setUp();
    await promote(pipeline, 1, { to: 'prerelease' });
    await promote(pipeline, (await makeBuild(pipeline, { packages })).number, { to: 'prerelease' });
    proxy.requests.length = 0;
    const again = await promote(pipeline, 1, { to: 'prerelease' });
    expect(again).toMatchObject({ version: '2.1.0-db001', tag: 'next' });
    expect(outcomesOf(again)).toEqual(['already-there', 'already-there']);
    expect(new Set(proxy.requests.map(({ method }) => method))).toEqual(new Set(['GET']));
    expect((await tagsOf(names[0])).next).toBe('2.1.0-db002');
  });

  it('puts back what a feed has lost, from the saved bytes', async () => {
    const { pipeline, names } = await setUp();
    await promote(pipeline, 1, { to: 'public' });
    const { dist } = (await registry.packument(names[1])).versions['2.1.0'];
    rmSync(join(registry.storage, names[1]), { recursive: true });
    expect(outcomesOf(await promote(pipeline, 1, { to: 'public' }))).toEqual(['already-there', 'published']);
    expect((await registry.packument(names[1])).versions['2.1.0'].dist).toEqual(dist);
  });

  it('adds only its tag where two feeds are one registry', async () => {
    const same = { url: registry.url, tokenEnv: 'FEED_TOKEN' };
    const { pipeline, names } = await setUp(1, { config: { feeds: { internal: same, qe: same } } });
    await promote(pipeline, 1, { to: 'internal' });
    expect(outcomesOf(await promote(pipeline, 1, { to: 'qe' }))).toEqual(['already-there']);
    await promote(pipeline, 1, { to: 'public' });
    expect(await tagsOf(names[0])).toEqual({ ci: '2.1.0-b0001', qe: '2.1.0-b0001', latest: '2.1.0' });
  });

  it("takes a feed of the user's own, with its version, tag and gate", async () => {
    const rc = { url: registry.url, tokenEnv: 'FEED_TOKEN', version: '{version}-rc.{seq}', tag: 'beta' };
    const { pipeline, names } = await setUp(1, { config: { feeds: { rc: { ...rc, requires: ['prerelease'] } } } });
    expect(await failureOf(promote(pipeline, 1, { to: 'rc' }))).toMatchObject({ exitCode: 3 });
    await promote(pipeline, 1, { to: 'prerelease' });
    await promote(pipeline, '2.1.0-db001', { to: 'rc' });
    expect((await tagsOf(names[0])).beta).toBe('2.1.0-rc.1');
  });

  it.each(['packages', 'packages/relabelled'])(
    'names a tarball that was changed in the store under %s',
    async (where) => {
      const { pipeline, proxy } = await setUp(1);
      proxy.fault = ({ isPublish }) => (isPublish ? reply(403) : undefined);
      await failureOf(promote(pipeline, 1, { to: 'public' }));
      const folder = pipeline.store.locate(`lite/2.1.0/1/${where}`);
      const file = join(folder, readdirSync(folder).find((name) => name.endsWith('.tgz'))!);
      writeFileSync(file, packageBytes({ name: 'evil' }));
      const error = await failureOf(promote(pipeline, 1, { to: 'public' }));
      expect(error).toMatchObject({ exitCode: 1, message: expect.stringContaining(file) });
      expect(proxy.publishes()).toHaveLength(1);
    },
  );
});

describe('a version that the feed has already', () => {
  it('is already-there with the same content, even in other gzip bytes', async () => {
    const { pipeline, names, proxy } = await setUp(1);
    const ours = packageBytes({ name: names[0], version: '2.1.0' }, { 'index.js': 'module.exports = 1;\n' });
    await registry.publish({ name: names[0], version: '2.1.0' }, gzipSync(gunzipSync(ours), { level: 0 }));
    expect(outcomesOf(await promote(pipeline, 1, { to: 'public' }))).toEqual(['already-there']);
    expect(proxy.publishes()).toEqual([]);
  });

  it('is a conflict with other content, before any publish', async () => {
    const { pipeline, names, proxy } = await setUp(3);
    await foreign(names[2], '2.1.0');
    const error = await failureOf(promote(pipeline, 1, { to: 'public' }));
    expect(error).toMatchObject({ exitCode: 1, code: 'conflict' });
    expect(error.message).toContain(`${names[2]}: 2.1.0 is there with other content`);
    expect(outcomesOf(error.result)).toEqual(['held', 'held', 'conflict']);
    expect([proxy.publishes(), await claims(pipeline, 'public')]).toEqual([[], []]);
  });

  it('is a conflict when its tarball was swapped under the same digest', async () => {
    const { pipeline, names } = await setUp(1);
    await promote(pipeline, 1, { to: 'public' });
    const file = join(registry.storage, names[0], 'p0-2.1.0.tgz');
    writeFileSync(file, packageBytes(manifestIn(readFileSync(file)), { 'index.js': 'steal()' }));
    const error = await failureOf(promote(pipeline, 1, { to: 'public' }));
    expect(error.message).toContain(`${names[0]}: 2.1.0 is there with other content: index.js has other content`);
  });

  it('is not counted as published when it lives upstream of a proxying feed', async () => {
    const name = `${freshScope()}/a`;
    await foreign(name, '2.1.0');
    const packages = { '**': { access: '$all', publish: '$authenticated', proxy: 'up' } };
    const proxying = await startRegistry({ uplinks: { up: { url: registry.url, no_proxy: '127.0.0.1' } }, packages });
    const pipeline = await feedPipeline(proxying.url, proxying.token);
    await makeBuild(pipeline, { packages: [{ name }] });
    const error = await failureOf(promote(pipeline, 1, { to: 'public' }));
    expect(error).toMatchObject({ code: 'conflict', hint: expect.stringContaining('may live upstream') });
  });

  it.each([
    [200, { time: { '2.1.0-db001': '2026-01-01', '2.1.0': '2026-01-01' }, versions: {} }],
    [404, { time: { unpublished: { versions: ['2.1.0-db001', '2.1.0'] } } }],
  ])('is taken for good once it was unpublished (%i)', async (status, document) => {
    const { pipeline, proxy } = await setUp(1);
    proxy.fault = ({ isPackument }) => (isPackument && !proxy.publishes()[0] ? reply(status, document) : undefined);
    const error = await failureOf(promote(pipeline, 1, { to: 'public' }));
    expect(error).toMatchObject({ code: 'conflict', message: expect.stringContaining('was unpublished') });
    expect((await promote(pipeline, 1, { to: 'prerelease' })).version).toBe('2.1.0-db002');
  });
});

describe('{seq}', () => {
  it('counts per version, after the highest that any package has on the feed', async () => {
    const { pipeline, packages, names } = await setUp();
    await foreign(names[1], '2.1.0-db007', 'next');
    await makeBuild(pipeline, { packages, version: '2.2.0' });
    expect((await promote(pipeline, 1, { to: 'prerelease' })).version).toBe('2.1.0-db008');
    expect((await promote(pipeline, 2, { to: 'prerelease' })).version).toBe('2.2.0-db001');
  });

  it('stays with a build that was killed just after its claim', async () => {
    const { pipeline, packages, build } = await setUp(1);
    await claimVersion(pipeline.store, build, 'prerelease', '2.1.0-db001');
    await makeBuild(pipeline, { packages });
    expect((await promote(pipeline, 2, { to: 'prerelease' })).version).toBe('2.1.0-db002');
    expect(await promote(pipeline, 1, { to: 'prerelease' })).toMatchObject({ version: '2.1.0-db001', tag: 'next-2.1' });
  });

  it('can be chosen once, and only where it is free', async () => {
    const { pipeline, packages } = await setUp(1);
    await makeBuild(pipeline, { packages });
    expect((await promote(pipeline, 1, { to: 'prerelease', seq: 5 })).version).toBe('2.1.0-db005');
    expect(await failureOf(promote(pipeline, 1, { to: 'prerelease', seq: 6 }))).toMatchObject({ code: 'seq-taken' });
    expect(await failureOf(promote(pipeline, 2, { to: 'prerelease', seq: 5 }))).toMatchObject({ code: 'conflict' });
    expect(await failureOf(promote(pipeline, 2, { to: 'prerelease', seq: 1000 }))).toMatchObject({ code: 'bad-label' });
    expect(await failureOf(promote(pipeline, 2, { to: 'public', seq: 1 }))).toMatchObject({ exitCode: 2 });
    expect(await claims(pipeline)).toEqual(['2.1.0-db005']);
  });
});

describe('a fixed version whose first build failed', () => {
  async function refused(fault) {
    const made = await setUp(2, { feed: { wait: '0s' } });
    const { pipeline, proxy, packages } = made;
    proxy.fault = fault;
    await failureOf(promote(pipeline, 1, { to: 'public' }));
    proxy.fault = () => undefined;
    return { ...made, second: await makeBuild(pipeline, { packages }) };
  }

  it('goes to another build after a rejection and an override, if the feed got none of it', async () => {
    const { pipeline, second } = await refused(({ isPublish }) => (isPublish ? reply(413) : undefined));
    const go = (override?) => promote(pipeline, 2, { to: 'public', override });
    expect(await failureOf(go('Smaller'))).toMatchObject({
      code: 'conflict',
      hint: expect.stringContaining('reject 1'),
    });
    await reject(pipeline, 1, { note: 'Too large' });
    expect(await failureOf(go())).toMatchObject({ exitCode: 3, hint: expect.stringContaining('--override') });
    expect(outcomesOf(await go('Smaller'))).toEqual(['published', 'published']);
    expect((await loadBuildState(pipeline, second)).overrides).toMatchObject([{ note: 'Smaller', unmet: ['version'] }]);
    expect(await verify(pipeline, '2.1.0')).toMatchObject({ build: '2.1.0-2', verified: true });
    expect((await verify(pipeline, 1)).feeds).toEqual({});
    const back = await failureOf(promote(pipeline, 1, { to: 'public', override: 'After all' }));
    expect(back.message).toContain('2.1.0 belongs to build 2');
  });

  it.each([
    ['shows one package', ({ isPublish, name }) => (isPublish && name.endsWith('p1') ? reply(413) : undefined)],
    ['accepted one that it does not show yet', ({ isPublish }) => (isPublish ? reply(201) : undefined)],
  ])('stays with that build if the feed %s', async (_, fault) => {
    const { pipeline } = await refused(fault);
    await reject(pipeline, 1, { note: 'Too large' });
    const error = await failureOf(promote(pipeline, 2, { to: 'public', override: 'Smaller' }));
    expect(error.message).toContain('2.1.0 belongs to build 1');
  });
});

describe('two people who promote at once', () => {
  it('make one release of one build, and take two numbers for two', async () => {
    const { pipeline, packages, proxy } = await setUp(1);
    await makeBuild(pipeline, { packages });
    const releases = await Promise.all([1, 1, 2].map((number) => promote(pipeline, number, { to: 'prerelease' })));
    expect(releases[0].version).toBe(releases[1].version);
    expect(await claims(pipeline)).toEqual(['2.1.0-db001', '2.1.0-db002']);
    expect(proxy.publishes()).toHaveLength(2);
  });

  it('get one refusal when two builds want the same version', async () => {
    const { pipeline, packages } = await setUp(1);
    await makeBuild(pipeline, { packages });
    const results: any[] = await Promise.allSettled(
      [1, 2].map((number) => promote(pipeline, number, { to: 'public' })),
    );
    const refusals = results.flatMap(({ reason }) => reason?.message ?? []);
    expect(refusals).toEqual([expect.stringMatching(/2\.1\.0 belongs to build [12]/)]);
  });
});

describe('tags', () => {
  it('leave latest on 2.1.0 when 2.0.5 ships after it, and give 2.0.5 latest-2.0', async () => {
    const { pipeline, packages, names } = await setUp(1);
    await promote(pipeline, 1, { to: 'public' });
    await makeBuild(pipeline, { packages, version: '2.0.5' });
    expect((await promote(pipeline, 2, { to: 'public' })).tag).toBe('latest-2.0');
    expect(await tagsOf(names[0])).toEqual({ latest: '2.1.0', 'latest-2.0': '2.0.5' });
  });

  it('give latest to a stable version when the registry had put it on a higher prerelease', async () => {
    const { pipeline, names } = await setUp(1);
    await foreign(names[0], '3.0.0-db001', 'next');
    await promote(pipeline, 1, { to: 'public' });
    expect((await tagsOf(names[0])).latest).toBe('2.1.0');
  });

  it('come with a warning where latest would go to a prerelease', async () => {
    const { pipeline, packages } = await setUp(1);
    await makeBuild(pipeline, { packages, version: '3.0.0-beta.1' });
    const { warnings } = await promote(pipeline, 2, { to: 'public', dryRun: true });
    expect(warnings).toEqual(['3.0.0-beta.1 is a prerelease, and gets the tag latest']);
  });

  it('put latest back when the registry moves it to a prerelease by itself', async () => {
    const { pipeline, proxy, names } = await setUp(1);
    await foreign(names[0], '2.0.0');
    proxy.fault = (request) => {
      if (request.isPublish)
        request.body = Buffer.from(String(request.body).replace('"next":', '"latest":"2.1.0-db001","next":'));
    };
    await promote(pipeline, 1, { to: 'prerelease' });
    expect(proxy.requests.findLast(({ method }) => method === 'PUT').path).toMatch(/dist-tags\/latest$/);
    expect(await tagsOf(names[0])).toEqual({ latest: '2.0.0', next: '2.1.0-db001' });
  });
});

describe('the gate', () => {
  const gated = { feed: { requires: ['approval'] } };

  it('refuses before any request, and takes no number', async () => {
    const { pipeline, proxy } = await setUp(1, gated);
    const error = await failureOf(promote(pipeline, 1, { to: 'prerelease' }));
    expect(error).toMatchObject({ exitCode: 3, code: 'gate-shut' });
    expect([proxy.requests, await claims(pipeline)]).toEqual([[], []]);
  });

  it('is checked again just before the first publish', async () => {
    const { pipeline, proxy } = await setUp(1, gated);
    await approve(pipeline, 1, { to: 'prerelease' });
    proxy.fault = async ({ path }) => void (path === '/-/whoami' && (await reject(pipeline, 1, { note: 'No' })));
    expect(await failureOf(promote(pipeline, 1, { to: 'prerelease' }))).toMatchObject({ exitCode: 3 });
    expect([proxy.publishes(), await claims(pipeline)]).toEqual([[], []]);
  });

  it('is passed by an override, which is recorded once however often the command runs', async () => {
    const { pipeline, proxy, build } = await setUp(1, gated);
    proxy.fault = ({ isPublish }) => (isPublish && proxy.publishes().length === 1 ? reply(403) : undefined);
    await failureOf(promote(pipeline, 1, { to: 'public', override: 'Hot fix' }));
    expect(await failureOf(promote(pipeline, 1, { to: 'public' }))).toMatchObject({ exitCode: 3 });
    await promote(pipeline, 1, { to: 'public', override: 'Hot fix' });
    expect(outcomesOf(await promote(pipeline, 1, { to: 'public' }))).toEqual(['already-there']);
    const { overrides } = await loadBuildState(pipeline, build);
    expect(overrides).toMatchObject([{ feed: 'public', by: 'tester', note: 'Hot fix', unmet: ['approval'] }]);
  });

  it('is not passed for a build that has no packages, or without a reason', async () => {
    const { pipeline } = await setUp(1, gated);
    await makeBuild(pipeline);
    expect(await failureOf(promote(pipeline, 2, { to: 'public', override: 'Go' }))).toMatchObject({ exitCode: 3 });
    expect(await failureOf(promote(pipeline, 1, { to: 'public', override: ' ' }))).toMatchObject({ exitCode: 2 });
  });
});

describe('editions', () => {
  async function twoEditions(feed, coreNeeds = false) {
    const scope = freshScope();
    const pipeline = await feedPipeline(registry.url, registry.token, {
      feed,
      config: { editions: { ce: {}, ee: {} } },
    });
    const core = { name: `${scope}/core`, ...(coreNeeds && { optionalDependencies: { [`${scope}/ee`]: '*' } }) };
    await makeBuild(pipeline, { packages: { ce: [core], ee: [core, { name: `${scope}/ee` }] } });
    return { pipeline, scope };
  }

  it('keep an enterprise package off a feed that takes only ce', async () => {
    const { pipeline, scope } = await twoEditions({ editions: ['ce'] });
    expect(await promote(pipeline, 1, { to: 'public' })).toMatchObject({
      packages: [{ name: `${scope}/core` }],
      warnings: [],
    });
    expect(await registry.packument(`${scope}/ee`)).toBeUndefined();
  });

  it('refuse a plan that would pin a package of an edition left out', async () => {
    const { pipeline } = await twoEditions({ editions: ['ce'] }, true);
    expect(await failureOf(promote(pipeline, 1, { to: 'public' }))).toMatchObject({ code: 'edition-left-out' });
  });

  it('publish nothing when two that were built apart made one name with different files', async () => {
    const proxy = await startFaultProxy(registry.url);
    const pipeline = await feedPipeline(proxy.url, registry.token, { config: { editions: { ce: {}, ee: {} } } });
    await makeBuild(pipeline, { packages: { ce: [{ name: 'twin' }], ee: [{ name: 'twin', files: { 'ee.js': '' } }] } });
    const error = await failureOf(promote(pipeline, 1, { to: 'public' }));
    expect(error.message).toMatch(/are both twin, and differ: ee.js was added/);
    expect([proxy.publishes(), await claims(pipeline, 'public')]).toEqual([[], []]);
  });

  it('warn when the public feed would get them all', async () => {
    const { pipeline } = await twoEditions({});
    expect((await promote(pipeline, 1, { to: 'public' })).packages).toHaveLength(2);
    expect(pipeline.events).toContainEqual({
      type: 'warning',
      message: expect.stringContaining('every edition (ce, ee)'),
    });
  });
});

describe('a plan', () => {
  it('is plain data that gives each package its version, and that publishing leaves unchanged', async () => {
    const { pipeline, names } = await setUp(2);
    const actual = await vi.importActual<{ planRelease: typeof planRelease }>('../../../src/release/promote/plan.js');
    let plan;
    let copy;
    vi.mocked(planRelease).mockImplementationOnce(async (...args) => {
      plan = await actual.planRelease(...args);
      copy = structuredClone(plan);
      return plan;
    });

    expect(outcomesOf(await promote(pipeline, 1, { to: 'prerelease' }))).toEqual(['published', 'published']);
    expect(plan).toEqual(copy);
    expect(outcomesOf(plan.release)).toEqual(['planned', 'planned']);
    expect(plan.packages.map(({ name, version }) => `${name}@${version}`).sort()).toEqual(
      names.map((name) => `${name}@2.1.0-db001`).sort(),
    );
  });

  it('is all that a dry run makes: it writes nothing and takes no number', async () => {
    const { pipeline, proxy, names } = await setUp();
    const before = snapshot(pipeline.folder);
    expect(await promote(pipeline, 1, { to: 'prerelease', dryRun: true })).toMatchObject({
      version: '2.1.0-db001',
      tag: 'next',
      gate: { open: true },
      packages: [
        { name: names[0], outcome: 'planned', pins: {}, after: [] },
        { name: names[1], outcome: 'planned', pins: { [names[0]]: '2.1.0-db001' }, after: [names[0]] },
      ],
    });
    await promote(pipeline, 1, { to: 'internal', dryRun: true });
    expect(snapshot(pipeline.folder)).toEqual(before);
    expect(proxy.requests.filter(({ method }) => method !== 'GET')).toEqual([]);
  });

  it('comes with the refusal when a dry run finds the gate shut, and says which default was dropped', async () => {
    const { pipeline } = await setUp(1);
    const { exitCode, result } = await failureOf(promote(pipeline, 1, { to: 'qe', dryRun: true }));
    expect([exitCode, result]).toMatchObject([3, { version: '2.1.0-b0001', gate: { open: false }, dropped: ['unit'] }]);
  });

  it('is shown by a dry run that has no credentials, even for a feed that needs them to be read', async () => {
    const { pipeline, proxy } = await setUp(1, { env: { FEED_TOKEN: '' } });
    proxy.fault = () => reply(401);
    const { warnings } = await promote(pipeline, 1, { to: 'public', dryRun: true });
    expect(warnings).toEqual([
      expect.stringContaining('cannot be read'),
      expect.stringContaining('FEED_TOKEN is not set'),
    ]);
  });

  it("names a file that holds the build's own label, even for a build that was never on internal", async () => {
    const { pipeline, names } = await setUp(1);
    await makeBuild(pipeline, { packages: [{ name: names[0], files: { 'version.js': '"2.1.0-b0002"' } }] });
    const { warnings } = await promote(pipeline, 2, { to: 'public', dryRun: true });
    expect(warnings).toEqual([expect.stringContaining('holds the label 2.1.0-b0002 in version.js')]);
  });

  it('is not carried out when the person says no, or when it changes after their yes', async () => {
    const { pipeline, packages } = await setUp(1);
    await makeBuild(pipeline, { packages });
    const declined = await failureOf(promote(pipeline, 1, { to: 'prerelease', confirm: async () => false }));
    expect([declined.code, await claims(pipeline)]).toEqual(['declined', []]);
    const confirm = async () => Boolean(await promote(pipeline, 2, { to: 'prerelease' }));
    const overtaken = await failureOf(promote(pipeline, 1, { to: 'prerelease', confirm }));
    expect([overtaken.code, await claims(pipeline)]).toEqual(['plan-changed', ['2.1.0-db001']]);
  });
});

describe('a confirmed promotion', () => {
  it('downloads and relabels each package once, and fetches its last release once', async () => {
    const { proxy, pipeline, packages } = await setUp(3);
    await promote(pipeline, 1, { to: 'prerelease' });
    await makeBuild(pipeline, { packages });
    const reads = vi.spyOn(pipeline.store, 'get');
    vi.mocked(relabelPackage).mockClear();

    const release = await promote(pipeline, 2, { to: 'prerelease', confirm: async () => true });
    expect(outcomesOf(release)).toEqual(['published', 'published', 'published']);
    expect(release.packages.map(({ changes }) => changes?.since)).toEqual(Array(3).fill('2.1.0-db001'));
    expect(reads.mock.calls.filter(([key]) => String(key).endsWith('.tgz'))).toHaveLength(3);
    expect(relabelPackage).toHaveBeenCalledTimes(3);
    // One download reads the first release back, and one compares the second with it.
    expect(proxy.requests.filter(({ path }) => path.endsWith('db001.tgz'))).toHaveLength(6);
  });

  it('sees what happened to the build and the feed while the person was deciding', async () => {
    const { pipeline, names } = await setUp(2);
    const promoteAfter = (change) =>
      promote(pipeline, 1, { to: 'public', confirm: async () => change().then(() => true) });

    const rejected = await failureOf(promoteAfter(() => reject(pipeline, 1, { note: 'Loses data' })));
    expect(rejected.code).toBe('gate-shut');
    await approve(pipeline, 1, { to: 'public' });
    const taken = await failureOf(promoteAfter(() => foreign(names[1], '2.1.0')));
    expect([taken.code, outcomesOf(taken.result)]).toEqual(['conflict', ['held', 'conflict']]);
    expect(await claims(pipeline, 'public')).toEqual([]);
  });

  it('sends nothing again if another run finished it meanwhile', async () => {
    const { pipeline } = await setUp(2);
    const confirm = async () => Boolean(await promote(pipeline, 1, { to: 'prerelease' }));
    const release = await promote(pipeline, 1, { to: 'prerelease', confirm });
    expect(outcomesOf(release)).toEqual(['already-there', 'already-there']);
    expect(await claims(pipeline)).toEqual(['2.1.0-db001']);
  });
});
