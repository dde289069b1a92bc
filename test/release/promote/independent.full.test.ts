import semver from 'semver';
import { beforeAll, describe, expect, it, vi } from 'vitest';
import { reject } from '../../../src/commands/approve.js';
import { findBuildState } from '../../../src/engine/context.js';
import { findTakenVersions } from '../../../src/ledger/claims.js';
import { promote } from '../../../src/release/promote/promote.js';
import { rollback } from '../../../src/release/rollback/rollback.js';
import { verify } from '../../../src/release/verify.js';
import { reply, startFaultProxy } from '../../support/fakes/fault-proxy.js';
import { listTarball, packageBytes } from '../../support/files/tarballs.js';
import {
  expireLeases,
  failureOf,
  feedPipeline,
  freshScope,
  INDEPENDENT,
  makeBuild,
  outcomesOf,
  shiplaneOk,
} from '../../support/rig.js';
import { startRegistry } from '../../support/services/registry.js';

let registry;
beforeAll(async () => {
  registry = await startRegistry();
});

const OLD = { raised: false };

/** `core`, and `app` which depends on it. `build` takes what differs in each. Prerelease and public share a registry. */
async function setUp(config = {}) {
  const proxy = await startFaultProxy(registry.url);
  const feeds = { internal: { url: proxy.url, tokenEnv: 'FEED_TOKEN' } };
  const options = { config: { feeds, versions: { mode: 'independent' }, ...config } };
  const pipeline = await feedPipeline(proxy.url, registry.token, options);
  const scope = freshScope();
  const [core, app] = [`${scope}/core`, `${scope}/app`];
  const build = async (coreFields, appFields, settings?) => {
    const packages = [
      { name: core, ...coreFields },
      { name: app, dependencies: { [core]: '^1.0.0' }, ...appFields },
    ];
    return (await makeBuild(pipeline, { packages, versions: { ...INDEPENDENT, ...settings } })).number;
  };
  const release = async (coreFields, appFields, to = 'public') =>
    promote(pipeline, await build(coreFields, appFields), { to });
  return { proxy, pipeline, core, app, build, release };
}

const rowsOf = ({ packages }) => packages.map((one) => `${one.name.split('/')[1]} ${one.version} ${one.outcome}`);
const listed = async (name, version) => (await registry.packument(name)).versions[version];
const tagsOf = async (name) => (await registry.packument(name))['dist-tags'];

describe('independent versions', () => {
  it('give each package its own label on each feed, and leave out of a release what is not raised', async () => {
    const { pipeline, core, app, build, release, proxy } = await setUp();
    await release({ version: '1.2.0' }, { version: '0.3.0' });
    await build({ version: '1.2.0', ...OLD }, { version: '0.4.0' });

    const internal = await promote(pipeline, 2, { to: 'internal' });
    expect(rowsOf(internal)).toEqual(['core 1.2.1-b0002 published', 'app 0.4.0-b0002 published']);
    expect((await listed(app, '0.4.0-b0002')).dependencies).toEqual({ [core]: '1.2.1-b0002' });
    const next = await promote(pipeline, 2, { to: 'prerelease' });
    expect(rowsOf(next)).toEqual(['app 0.4.0-db001 published', 'core 1.2.0 unchanged']);
    expect((await listed(app, '0.4.0-db001')).dependencies).toEqual({ [core]: '1.2.0' });

    const options = { cwd: pipeline.folder, env: pipeline.env };
    const { stdout } = await shiplaneOk(['promote', `${app}@0.4.0-db001`, '--to', 'public', '--dry-run'], options);
    expect(stdout).toMatch(/app +0\.4\.0 +planned\n +takes \S+core \^1\.2\.0\n.*core +1\.2\.0 +unchanged\n/);
    expect(rowsOf(await promote(pipeline, 2, { to: 'public' }))).toEqual([
      'app 0.4.0 published',
      'core 1.2.0 unchanged',
    ]);
    expect((await listed(app, '0.4.0')).dependencies).toEqual({ [core]: '^1.2.0' });
    expect(outcomesOf(await promote(pipeline, `${app}@0.4.0`, { to: 'public' }))).toEqual([
      'already-there',
      'unchanged',
    ]);
    expect((await findBuildState(pipeline, `${core}@1.2.0`)).build.number).toBe(1);

    const { feeds } = await verify(pipeline, 2);
    expect(rowsOf(feeds.public)).toEqual(['app 0.4.0 verified', 'core 1.2.0 unchanged']);
    proxy.fault = ({ isPackument, name }) => (isPackument && name === core ? reply(404) : undefined);
    expect((await failureOf(verify(pipeline, 2))).message).toContain(`${core}@1.2.0 on public: the feed no longer`);
  });

  it('do not collide where two packages reach the same number in different builds', async () => {
    const { release } = await setUp();
    await release({ version: '1.1.0' }, { version: '1.0.0' });
    const second = await release({ version: '1.1.0', ...OLD }, { version: '1.1.0' });
    expect(rowsOf(second)).toEqual(['app 1.1.0 published', 'core 1.1.0 unchanged']);
  });

  it('release nothing, and record nothing, when no package is raised', async () => {
    const { pipeline, release } = await setUp();
    await release({ version: '1.1.0' }, { version: '1.0.0' });
    const none = await release({ version: '1.1.0', ...OLD }, { version: '1.0.0', ...OLD });
    expect(outcomesOf(none)).toEqual(['unchanged', 'unchanged']);
    expect((await findBuildState(pipeline, 2)).feeds.size).toBe(0);
  });

  it('share one {seq}, which is past all that any of the packages has had', async () => {
    const { pipeline, core, build, release } = await setUp();
    await registry.publish(
      { name: core, version: '1.1.0-db004' },
      packageBytes({ name: core, version: '1.1.0-db004' }),
    );
    const first = await release({ version: '1.1.0' }, { version: '2.0.0' }, 'prerelease');
    expect(rowsOf(first)).toEqual(['core 1.1.0-db005 published', 'app 2.0.0-db005 published']);
    await build({ version: '1.2.0' }, { version: '2.0.0' });
    expect(rowsOf(await promote(pipeline, 2, { to: 'prerelease' }))[0]).toBe('core 1.2.0-db006 published');
    expect((await failureOf(promote(pipeline, 2, { to: 'prerelease', seq: 9 }))).code).toBe('seq-taken');
    const fresh = await release({ version: '1.3.0' }, { version: '3.0.0' }, 'prerelease');
    expect(rowsOf(fresh)[1]).toBe('app 3.0.0-db001 published');
  });

  it('move no tag down, package by package', async () => {
    const { core, app, release } = await setUp();
    await release({ version: '1.5.0' }, { version: '1.0.0' });
    const fix = await release({ version: '1.4.1' }, { version: '1.0.1' });
    expect(fix.packages.map(({ tag }) => tag)).toEqual(['latest-1.4', undefined]);
    expect([await tagsOf(core), await tagsOf(app)]).toEqual([
      { latest: '1.5.0', 'latest-1.4': '1.4.1' },
      { latest: '1.0.1' },
    ]);
  });

  it('follow the label in the files of versions.embedded, each package its own', async () => {
    const { pipeline, core, app, build } = await setUp({ versions: { mode: 'independent', embedded: ['v.js'] } });
    const files = { 'v.js': '["1.2.0", "0.4.0"]' };
    await build({ version: '1.2.0', files }, { version: '0.4.0', files });
    await promote(pipeline, 1, { to: 'prerelease' });
    const read = async (name, version) => {
      const bytes = await (await fetch((await listed(name, version)).dist.tarball)).arrayBuffer();
      return listTarball(Buffer.from(bytes))
        .find(({ path }) => path.endsWith('v.js'))!
        .content.toString();
    };
    expect(await read(core, '1.2.0-db001')).toBe('["1.2.0-db001", "0.4.0"]');
    expect(await read(app, '0.4.0-db001')).toBe('["1.2.0", "0.4.0-db001"]');
    expect((await verify(pipeline, 1)).verified).toBe(true);
  });
});

describe('two builds with the same next version', () => {
  it('give it to the first on public, and tell the other to scrape again', async () => {
    const { pipeline, app, build } = await setUp();
    await build({ version: '1.1.0' }, { version: '2.0.0' });
    await build({ version: '1.2.0' }, { version: '2.0.0' });
    await promote(pipeline, 1, { to: 'public' });
    const error = await failureOf(promote(pipeline, 2, { to: 'public' }));
    expect([error.code, ...rowsOf(error.result)]).toEqual(['conflict', 'core 1.2.0 held', 'app 2.0.0 conflict']);
    expect(error.hint).toContain('Scrape again');
    const taken = await findTakenVersions(pipeline.store, pipeline.config, (await findBuildState(pipeline, 2)).build);
    expect(taken).toEqual({ public: { version: `${app}@2.0.0`, build: 1 } });
  });

  it('are not held up by the claims of a run that ended before it had them all', async () => {
    const { pipeline, build } = await setUp();
    await build({ version: '1.1.0' }, { version: '2.0.0' });
    await build({ version: '1.1.0' }, { version: '2.0.0' });
    const create = pipeline.store.create.bind(pipeline.store);
    const spy = vi
      .spyOn(pipeline.store, 'create')
      .mockImplementation((key: any, body) =>
        /index\/packages\/.*app/.test(key) ? Promise.reject(new Error('Power cut')) : create(key, body),
      );
    expect((await failureOf(promote(pipeline, 1, { to: 'public' }))).message).toBe('Power cut');
    spy.mockRestore();
    expect(outcomesOf(await promote(pipeline, 2, { to: 'public' }))).toEqual(['published', 'published']);
    expect((await failureOf(promote(pipeline, 1, { to: 'public' }))).code).toBe('conflict');
  });

  it('are not both released by a run that was suspended past its lease', async () => {
    const { pipeline, proxy, build } = await setUp();
    await build({ version: '1.1.0' }, { version: '2.0.0' });
    await build({ version: '1.1.0' }, { version: '2.0.0' });
    const create = pipeline.store.create.bind(pipeline.store);
    vi.spyOn(pipeline.store, 'create').mockImplementation(async (key: any, body) => {
      if (key.includes('/1/ledger/feed~public')) {
        await expireLeases(pipeline);
        await promote(pipeline, 2, { to: 'public' });
      }
      return create(key, body);
    });
    expect((await failureOf(promote(pipeline, 1, { to: 'public' }))).code).toBe('version-taken');
    expect(proxy.publishes()).toHaveLength(2);
    expect((await verify(pipeline, 1)).feeds).toEqual({});
  });

  it('free the version of a package that never reached the feed, though another of its release did', async () => {
    const { pipeline, proxy, app, build } = await setUp();
    await build({ version: '1.1.0' }, { version: '2.0.0' });
    proxy.fault = ({ isPublish, name }) => (isPublish && name === app ? reply(413) : undefined);
    await failureOf(promote(pipeline, 1, { to: 'public' }));
    proxy.fault = () => undefined;
    await build({ version: '1.1.0', ...OLD }, { version: '2.0.0' });
    expect((await failureOf(promote(pipeline, 2, { to: 'public' }))).hint).toContain('shiplane reject 1');
    await reject(pipeline, 1, { note: 'Too large' });
    const mended = await promote(pipeline, 2, { to: 'public', override: 'Smaller now' });
    expect(rowsOf(mended)).toEqual(['app 2.0.0 published', 'core 1.1.0 unchanged']);
  });
});

describe('a forgotten bump', () => {
  const touched = (files, fields = {}) => ({ version: '1.1.0', raised: false, hasCommits: true, files, ...fields });

  it('shuts the gate and names the files if the release depends on it, and is a warning if not', async () => {
    const { pipeline, core, release } = await setUp();
    await release({ version: '1.1.0', files: { 'index.js': 'a', 'old.js': '' } }, { version: '1.0.0' });

    const changed = touched({ 'index.js': 'b', 'README.md': 'New' }, { dependencies: { ms: '2' } });
    const error = await failureOf(release(changed, { version: '1.0.1' }));
    expect(error.exitCode).toBe(3);
    expect(error.message).toContain(
      `${core} is not raised, and differs from its release 1.1.0 (index.js, old.js, package.json)`,
    );
    expect((await findBuildState(pipeline, 2)).feeds.size).toBe(0);

    const alone = await release(changed, { version: '1.0.1', dependencies: {}, devDependencies: { [core]: '*' } });
    expect([outcomesOf(alone), alone.warnings]).toEqual([
      ['published', 'unchanged'],
      [expect.stringContaining('index.js')],
    ]);
  });

  it('is only a warning if no commit has changed its inputs, as when the build embeds a date', async () => {
    const { release } = await setUp();
    await release({ version: '1.1.0', files: { 'index.js': 'Monday' } }, { version: '1.0.0' });
    const second = await release(touched({ 'index.js': 'Tuesday' }, { hasCommits: false }), { version: '1.0.1' });
    expect([outcomesOf(second), second.warnings]).toEqual([
      ['published', 'unchanged'],
      [expect.stringContaining('(index.js), though no commit has changed its inputs')],
    ]);
  });

  it('is not a change to documents, scripts or development tools', async () => {
    const { release } = await setUp();
    await release({ version: '1.1.0', files: { 'index.js': 'a' } }, { version: '1.0.0' });
    const files = { 'index.js': 'a', 'index.js.map': '{}', 'README.md': 'New', LICENSE: 'MIT' };
    const second = await release(touched(files, { scripts: { test: 'x' }, devDependencies: { ms: '2' } }), {
      version: '1.0.1',
    });
    expect([outcomesOf(second), second.warnings]).toEqual([['published', 'unchanged'], []]);
  });
});

describe('a rollback of independent versions', () => {
  const look = async (name) => {
    const { versions, 'dist-tags': tags } = await registry.packument(name);
    return [tags.latest, ...Object.keys(versions).filter((version) => versions[version].deprecated)];
  };

  it('takes each package back to its own last release, and leaves the unchanged alone', async () => {
    const { pipeline, core, app, release } = await setUp();
    await release({ version: '5.0.0' }, { version: '0.1.0' });
    await release({ version: '5.1.0' }, { version: '0.1.0', ...OLD });
    await release({ version: '5.1.0', ...OLD }, { version: '0.2.0' });

    const options = { cwd: pipeline.folder, env: pipeline.env };
    const { stdout } = await shiplaneOk(['rollback', '--feed', 'public', '--note', 'Broken'], options);
    expect(stdout).toContain(`public is back at 5.1.0-2, and 0.2.0-3 is deprecated\n  ${app}@0.2.0  latest → 0.1.0\n`);
    expect([await look(core), await look(app)]).toEqual([['5.1.0'], ['0.1.0', '0.2.0']]);
    expect((await listed(app, '0.2.0')).deprecated).toBe('This version was withdrawn: Broken. Use 0.1.0.');
    expect((await rollback(pipeline, { feed: 'public' })).changed).toBe(false);

    await release({ version: '5.2.0' }, { version: '0.2.0', ...OLD });
    await release({ version: '5.2.0', ...OLD }, { version: '0.3.0' });
    await rollback(pipeline, { feed: 'public' });
    expect([await look(core), await look(app)]).toEqual([['5.2.0'], ['0.1.0', '0.2.0', '0.3.0']]);
  });

  it('goes to the whole set of a release that is named', async () => {
    const { pipeline, core, app, release } = await setUp();
    await release({ version: '5.0.0' }, { version: '0.1.0' });
    await release({ version: '5.1.0' }, { version: '0.1.0', ...OLD });
    await release({ version: '5.1.0', ...OLD }, { version: '0.2.0' });
    await rollback(pipeline, { feed: 'public', to: `${core}@5.0.0` });
    expect([await look(core), await look(app)]).toEqual([['5.0.0'], ['0.1.0', '0.2.0']]);
    for (const to of [1, undefined]) expect((await rollback(pipeline, { feed: 'public', to })).changed).toBe(false);
  });

  it('goes back to what another tool published, and finishes after a failure', async () => {
    const { pipeline, proxy, core, app, release } = await setUp();
    for (const one of [
      { name: core, version: '1.0.0' },
      { name: app, version: '7.0.0' },
    ])
      await registry.publish(one, packageBytes(one));
    await release({ version: '1.1.0' }, { version: '7.0.1' });
    proxy.fault = ({ method, name }) => (method === 'PUT' && name === app ? reply(503) : undefined);
    expect((await failureOf(rollback(pipeline, { feed: 'public' }))).exitCode).toBe(4);
    proxy.fault = () => undefined;
    await rollback(pipeline, { feed: 'public' });
    expect([await look(core), await look(app)]).toEqual([
      ['1.0.0', '1.1.0'],
      ['7.0.0', '7.0.1'],
    ]);
  });

  it('follows a release of one version for all, and keeps to its own feed in a shared registry', async () => {
    const { pipeline, core, app, release } = await setUp();
    await makeBuild(pipeline, { packages: [{ name: core }, { name: app }], version: '1.0.0' });
    await promote(pipeline, 1, { to: 'prerelease' });
    await promote(pipeline, 1, { to: 'public' });
    await release({ version: '1.1.0' }, { version: '2.0.0' }, 'prerelease');
    await rollback(pipeline, { feed: 'prerelease' });
    for (const name of [core, app]) expect(await tagsOf(name)).toEqual({ latest: '1.0.0', next: '1.0.0-db001' });
  });
});

describe('one version for all packages', () => {
  it('that is released already gets labels above that release, and is not released again', async () => {
    const { pipeline, build } = await setUp({ versions: { ranges: 'keep' } });
    const fixed = { mode: 'fixed', bump: 'none' };
    await promote(pipeline, await build({ version: '1.3.0' }, { version: '1.3.0' }, fixed), { to: 'public' });
    await build({ version: '1.3.0', ...OLD }, { version: '1.3.0', ...OLD }, fixed);
    expect((await promote(pipeline, 2, { to: 'internal' })).version).toBe('1.3.1-b0002');
    expect(outcomesOf(await promote(pipeline, 2, { to: 'public' }))).toEqual(['unchanged', 'unchanged']);
  });

  it('leaves a peer range that holds on a stable release with ranges: keep, and pins it on a prerelease', async () => {
    const { pipeline, core, app, build } = await setUp({ versions: { ranges: 'keep' } });
    const plugin = { version: '1.4.0', dependencies: {}, peerDependencies: { [core]: '>=1.0.0 <2' } };
    await build({ version: '1.4.0' }, plugin, { mode: 'fixed' });
    for (const to of ['prerelease', 'public']) await promote(pipeline, 1, { to });
    expect((await listed(app, '1.4.0')).peerDependencies).toEqual({ [core]: '>=1.0.0 <2' });
    expect((await listed(app, '1.4.0-db001')).peerDependencies).toEqual({ [core]: '1.4.0-db001' });
    expect((await verify(pipeline, `${app}@1.4.0`)).verified).toBe(true);
  });

  it('that is itself a prerelease sorts by its number, also after a label of the older form', async () => {
    const { pipeline, core: name } = await setUp({ versions: undefined });
    const old = { name, version: '2.0.0-beta.9-db001' };
    await registry.publish(old, packageBytes(old), 'next');
    const labels: string[] = [];
    for (const version of ['2.0.0-beta.9', '2.0.0-beta.10']) {
      const { number } = await makeBuild(pipeline, { packages: [{ name }], version });
      labels.push((await promote(pipeline, number, { to: 'prerelease' })).version);
      expect((await tagsOf(name)).next).toBe(labels.at(-1));
    }
    expect(labels).toEqual(['2.0.0-beta.9.db002', '2.0.0-beta.10.db001']);
    expect(semver.gt(labels[1], labels[0])).toBe(true);
  });
});
