// Rollbacks after real histories: the registry has versions that the store does not know, and the store knows faults
// that the registry does not show.
import { describe, expect, it } from 'vitest';
import { formatRollback } from '../../../src/cli/rollback-output.js';
import { reject } from '../../../src/commands/approve.js';
import { promote } from '../../../src/release/promote/promote.js';
import { rollback } from '../../../src/release/rollback/rollback.js';
import { createColors } from '../../../src/views/terminal/colors.js';
import { reply, startFaultProxy } from '../../support/fakes/fault-proxy.js';
import { packageBytes } from '../../support/files/tarballs.js';
import { failureOf, feedPipeline, freshScope, INDEPENDENT, makeBuild, shiplaneOk } from '../../support/rig.js';
import { startRegistry } from '../../support/services/registry.js';

const registry = await startRegistry();
const PUBLIC = { feed: 'public' };
const textOf = (result) => formatRollback(result, createColors({}, {}));
const onLine = (pipeline, line) => ({ ...pipeline, config: { ...pipeline.config, line } });

/** A package's tags, and its deprecated versions. */
async function look(name) {
  const { versions, 'dist-tags': tags } = await registry.packument(name);
  return { ...tags, deprecated: Object.keys(versions).filter((version) => versions[version].deprecated) };
}

describe.each([
  ['no versions', undefined],
  ['fixed versions', { ...INDEPENDENT, mode: 'fixed' }],
  ['independent versions', INDEPENDENT],
])('with %s, a rollback', (_, versions) => {
  /** `a` and `b`, which every release has at one version. */
  async function setUp(makeFeeds = (_url) => ({})) {
    const proxy = await startFaultProxy(registry.url);
    const newStore = () => feedPipeline(proxy.url, registry.token, { config: { feeds: makeFeeds(proxy.url) } });
    const pipeline = await newStore();
    const scope = freshScope();
    const names = [`${scope}/a`, `${scope}/b`];
    const ship = async (version, { from = pipeline, to = 'public' } = {}) => {
      const packages = names.map((name) => ({ name, version, files: { 'index.js': version } }));
      return promote(from, (await makeBuild(from, { packages, version, versions })).number, { to });
    };
    const byHand = async (version, tag) => {
      for (const name of names) await registry.publish({ name, version }, packageBytes({ name, version }), tag);
    };
    const expectFeed = async (expected) => expect(await Promise.all(names.map(look))).toEqual([expected, expected]);
    return { pipeline, proxy, names, newStore, ship, byHand, expectFeed };
  }

  it('goes from a stable version past a beta and a label', async () => {
    const { pipeline, ship, expectFeed } = await setUp();
    await ship('1.0.0');
    await ship('2.0.0-beta.1');
    await ship('2.0.0', { to: 'prerelease' });
    await ship('2.0.0');
    await rollback(pipeline, PUBLIC);
    await expectFeed({ latest: '1.0.0', beta: '2.0.0-beta.1', next: '2.0.0-db001', deprecated: ['2.0.0'] });
  });

  it('withdraws the newest release and not the highest, from the tag that it got', async () => {
    const { pipeline, ship, expectFeed } = await setUp();
    for (const version of ['1.0.0', '2.0.0-beta.1', '1.0.1']) await ship(version);
    await rollback(pipeline, PUBLIC);
    await ship('2.0.0-beta.2');
    await rollback(pipeline, PUBLIC);
    await expectFeed({ latest: '1.0.0', beta: '2.0.0-beta.1', deprecated: ['1.0.1', '2.0.0-beta.2'] });
  });

  it("passes over another line's rejected build, and takes its good one", async () => {
    const { pipeline, ship, expectFeed } = await setUp();
    await ship('1.0.0');
    for (const version of ['1.0.1', '1.0.2']) await ship(version, { from: onLine(pipeline, 'maint') });
    await reject(pipeline, 3, { note: 'Loses data' });
    await ship('1.1.0');
    await rollback(pipeline, PUBLIC);
    await expectFeed({ latest: '1.0.1', deprecated: ['1.1.0'] });
  });

  it('takes a version that was published by hand, but none that a lost store withdrew', async () => {
    const { pipeline, newStore, ship, byHand, expectFeed } = await setUp();
    await ship('1.0.0');
    await byHand('1.0.1', 'latest');
    await ship('1.0.2');
    await rollback(pipeline, PUBLIC);
    const from = await newStore();
    await ship('1.0.3', { from });
    await rollback(from, PUBLIC);
    await expectFeed({ latest: '1.0.1', deprecated: ['1.0.2', '1.0.3'] });

    expect(await failureOf(ship('1.0.2', { from: await newStore() }))).toMatchObject({ code: 'gate-shut' });
    await expectFeed({ latest: '1.0.1', deprecated: ['1.0.2', '1.0.3'] });
  });

  it.each(['1.2.0', '1.0.5'])(
    'changes nothing once the tag is on %s, which the store does not know',
    async (version) => {
      const { pipeline, ship, byHand, expectFeed } = await setUp();
      await ship('1.0.0');
      await ship('1.1.0');
      await byHand(version, 'latest');
      for (const to of [undefined, 1, 2])
        expect(await failureOf(rollback(pipeline, { ...PUBLIC, to }))).toMatchObject({
          code: 'unknown-release',
          message: expect.stringContaining(version),
        });
      await expectFeed({ latest: version, deprecated: [] });
    },
  );

  it('withdraws a partial release, and never goes back to one', async () => {
    const { pipeline, proxy, names, ship } = await setUp();
    await ship('1.0.0');
    proxy.fault = ({ isPublish, name }) => (isPublish && name === names[1] ? reply(413) : undefined);
    for (const version of ['1.1.0', '1.2.0']) await failureOf(ship(version));
    await rollback(pipeline, PUBLIC);
    expect(await Promise.all(names.map(look))).toEqual([
      { latest: '1.0.0', deprecated: ['1.2.0'] },
      { latest: '1.0.0', deprecated: [] },
    ]);
  });

  it('run again, leaves the tag to a later release of another line, and says where it is', async () => {
    const { pipeline, ship, expectFeed } = await setUp();
    await ship('1.0.0');
    await ship('2.0.0');
    await rollback(pipeline, PUBLIC);
    await ship('1.0.1', { from: onLine(pipeline, 'maint') });
    expect(textOf(await rollback(pipeline, PUBLIC))).toMatch(
      /is withdrawn from public already.*latest stays on 1\.0\.1/s,
    );
    await expectFeed({ latest: '1.0.1', deprecated: ['2.0.0'] });
  });

  it('run again, leaves a target that was rejected since', async () => {
    const { pipeline, names, ship, expectFeed } = await setUp();
    for (const version of ['1.0.0', '1.1.0', '1.2.0']) await ship(version);
    await rollback(pipeline, { ...PUBLIC, note: 'Crashes' });
    await reject(pipeline, 2, { note: 'Bad too' });
    await rollback(pipeline, PUBLIC);
    await expectFeed({ latest: '1.0.0', deprecated: ['1.2.0'] });
    const { deprecated } = (await registry.packument(names[0])).versions['1.2.0'];
    expect(deprecated).toBe('This version was withdrawn: Crashes. Use 1.0.0.');
  });

  it("goes from a label to one of its own feed's, and not to what only another feed got", async () => {
    const early = { tokenEnv: 'FEED_TOKEN', version: '{version}', tag: 'early', requires: [] };
    const { pipeline, names, ship, byHand } = await setUp((url) => ({ early: { url, ...early } }));
    await byHand('0.9.0-db007', 'next');
    await ship('1.0.0');
    await ship('1.1.0', { to: 'early' });
    await byHand('1.2.0-b0001', 'ci');
    await ship('1.2.0', { to: 'prerelease' });
    await ship('1.2.0');
    for (const feed of ['prerelease', 'public']) await rollback(pipeline, { feed });
    expect(await look(names[0])).toMatchObject({ latest: '1.0.0', next: '0.9.0-db007', early: '1.1.0' });

    await ship('1.3.0', { to: 'early' });
    await promote(pipeline, 'latest', { to: 'public' });
    expect((await failureOf(rollback(pipeline, { feed: 'early' }))).hint).toContain('rollback --feed public');
  });

  it('takes a later build for the newest, though an older one was promoted after it', async () => {
    const { pipeline, names, ship, expectFeed } = await setUp();
    await ship('1.0.0');
    await makeBuild(pipeline, {
      packages: names.map((name) => ({ name, version: '1.1.0' })),
      version: '1.1.0',
      versions,
    });
    await ship('1.2.0');
    await promote(pipeline, 2, { to: 'public' });
    for (const _run of [1, 2]) await rollback(pipeline, PUBLIC);
    await expectFeed({ latest: '1.1.0', 'latest-1.1': '1.1.0', deprecated: ['1.2.0'] });
  });

  it('that was cut short is finished by --to, and no good release is withdrawn in its place', async () => {
    const { pipeline, proxy, ship, expectFeed } = await setUp();
    for (const version of ['1.0.0', '1.1.0', '1.2.0']) await ship(version);
    proxy.fault = ({ method }) => (method === 'PUT' ? reply(503) : undefined);
    await failureOf(rollback(pipeline, PUBLIC));
    proxy.fault = () => undefined;
    await rollback(pipeline, { ...PUBLIC, to: 1 });
    await expectFeed({ latest: '1.0.0', deprecated: ['1.2.0'] });
  });

  it('run again, leaves a fix that was published by hand, on a registry that keeps no times', async () => {
    const { pipeline, proxy, ship, byHand } = await setUp();
    for (const version of ['1.1.0', '1.2.0']) await ship(version);
    await rollback(pipeline, PUBLIC);
    await byHand('1.1.1', 'latest');
    proxy.fault = async ({ isPackument, name }) =>
      isPackument ? reply(200, { ...(await registry.packument(name)), time: undefined }) : undefined;
    expect((await failureOf(rollback(pipeline, PUBLIC))).code).toBe('unknown-release');
  });

  it('refuses to be sent from a stable version to a beta', async () => {
    const { pipeline, ship } = await setUp();
    for (const version of ['1.0.0', '2.0.0-beta.1', '2.0.0']) await ship(version);
    expect((await failureOf(rollback(pipeline, { ...PUBLIC, to: 2 }))).message).toContain('is a prerelease');
    expect((await rollback(pipeline, { ...PUBLIC, to: 1, dryRun: true })).changed).toBe(true);
  });
});

it('with one version for all, it passes over one that only some packages have, though no store knows it', async () => {
  const pipeline = await feedPipeline(registry.url, registry.token);
  const [a, b] = [`${freshScope()}/a`, `${freshScope()}/b`];
  for (const pkg of [a, b].map((name) => ({ name, version: '1.0.0' })).concat({ name: a, version: '1.1.0' }))
    await registry.publish(pkg, packageBytes(pkg));
  await makeBuild(pipeline, { packages: [{ name: a }, { name: b }], version: '1.2.0' });
  await promote(pipeline, 1, { to: 'public' });
  const { packages, warnings } = await rollback(pipeline, PUBLIC);
  expect(packages.map(({ to }) => to)).toEqual(['1.0.0', '1.0.0']);
  expect(warnings).toEqual([expect.stringContaining(`npm dist-tag add ${a}@1.1.0 latest`)]);
});

describe('with several packages, --package', () => {
  /** `app` needs `core`, and `tool` stands alone. The first release has them all at 1.0.0. */
  async function setUp(ranges) {
    const pipeline = await feedPipeline(registry.url, registry.token);
    const scope = freshScope();
    const [core, app, tool] = ['core', 'app', 'tool'].map((name) => `${scope}/${name}`);
    const ship = async (raised) => {
      const packages = [{ name: core }, { name: app, peerDependencies: { [core]: '^1.0.0' } }, { name: tool }].map(
        (pkg, index) => ({ ...pkg, version: raised[index].replace('=', ''), raised: !raised[index].startsWith('=') }),
      );
      const { number } = await makeBuild(pipeline, { packages, versions: { ...INDEPENDENT, ranges } });
      return promote(pipeline, number, { to: 'public' });
    };
    await ship(['1.0.0', '1.0.0', '1.0.0']);
    const latest = async () => (await Promise.all([core, app, tool].map(look))).map((tags) => tags.latest);
    return { pipeline, core, app, tool, ship, latest };
  }

  it.each([
    ['exact', '1.0.0'],
    ['keep', '1.1.0'],
  ])('with ranges: %s, takes along only what cannot work without it', async (ranges, appVersion) => {
    const { pipeline, core, tool, ship, latest } = await setUp(ranges);
    await ship(['1.1.0', '1.1.0', '1.1.0']);
    const options = { cwd: pipeline.folder, env: pipeline.env };
    const { stdout } = await shiplaneOk(['rollback', '--feed', 'public', '--package', core], options);
    expect(stdout).toMatch(/(is|are) withdrawn from public, and deprecated.*Still released: .*tool/s);
    expect(await latest()).toEqual(['1.0.0', appVersion, '1.1.0']);
    expect((await rollback(pipeline, { ...PUBLIC, packages: [core] })).changed).toBe(false);

    await ship(['1.2.0', '1.2.0', '1.2.0']);
    await rollback(pipeline, PUBLIC);
    expect(await latest()).toEqual(['1.0.0', appVersion, '1.1.0']);
    expect((await look(tool)).deprecated).toEqual(['1.2.0']);
  });

  it('finds the newest release of that package, and warns of a later one that needs it', async () => {
    const { pipeline, core, app, ship, latest } = await setUp('exact');
    await ship(['1.1.0', '1.1.0', '=1.0.0']);
    await ship(['=1.1.0', '1.2.0', '1.1.0']);
    const { warnings } = await rollback(pipeline, { ...PUBLIC, packages: [core] });
    expect(warnings).toEqual([`${app}@1.2.0 has the tag latest, and still installs the withdrawn ${core}@1.1.0`]);
    await rollback(pipeline, PUBLIC);
    expect(await latest()).toEqual(['1.0.0', '1.0.0', '1.0.0']);
  });

  it("is not needed to name a sibling's release that the store does not know", async () => {
    const { pipeline, tool, ship } = await setUp('exact');
    await ship(['=1.0.0', '1.1.0', '=1.0.0']);
    await registry.publish({ name: tool, version: '1.0.1' }, packageBytes({ name: tool, version: '1.0.1' }));
    expect((await rollback(pipeline, PUBLIC)).warnings).toEqual([expect.stringContaining(`${tool} is on 1.0.1`)]);
  });

  it('is not needed for each package to find its own version after a change to fixed versions', async () => {
    const { pipeline, core, app, tool, ship, latest } = await setUp('keep');
    await ship(['1.1.0', '=1.0.0', '=1.0.0']);
    await ship(['=1.1.0', '=1.0.0', '1.0.1']);
    await makeBuild(pipeline, { packages: [core, app, tool].map((name) => ({ name })), version: '2.0.0' });
    await promote(pipeline, 4, { to: 'public' });
    await rollback(pipeline, PUBLIC);
    expect(await latest()).toEqual(['1.1.0', '1.0.0', '1.0.1']);
  });

  it('is not needed for a later promotion to say which package stays withdrawn', async () => {
    const { pipeline, tool, ship } = await setUp('exact');
    await ship(['=1.0.0', '1.1.0', '1.1.0']);
    await rollback(pipeline, PUBLIC);
    const { warnings } = await ship(['=1.0.0', '1.1.1', '=1.1.0']);
    // Each of these builds has other code, so the packages that are not raised get a warning of that too.
    expect(warnings.filter((warning) => !warning.includes('differs from its release'))).toEqual([
      expect.stringContaining(`${tool}@1.1.0 stays deprecated, and latest is 1.0.0`),
    ]);
  });
});
