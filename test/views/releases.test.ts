// What the views say of a release, held against what `promote` and `rollback` then do.
import { beforeAll, describe, expect, test } from 'vitest';
import { reject } from '../../src/commands/approve.js';
import { status } from '../../src/commands/status.js';
import { promote } from '../../src/release/promote/promote.js';
import { rollback } from '../../src/release/rollback/rollback.js';
import { reply, startFaultProxy } from '../support/fakes/fault-proxy.js';
import { packageBytes } from '../support/files/tarballs.js';
import { failureOf, freshScope, INDEPENDENT, makeBuild, recordFact, shiplaneOk, testSite } from '../support/rig.js';
import { startRegistry } from '../support/services/registry.js';
import { drawViews } from './draw.js';

let registry;
beforeAll(async () => {
  registry = await startRegistry();
});

const ON_QE = ['internal', 'qe'];

/** A site whose public feed is the registry, with an open gate. */
async function releaseSite({ feed = {}, ...config }: any = {}) {
  const open = { url: registry.url, tokenEnv: 'FEED_TOKEN', requires: [], ...feed };
  const file = JSON.stringify({ product: 'lite', line: 'main', feeds: { public: open }, ...config });
  const env = { FEED_TOKEN: registry.token, npm_config_noproxy: '127.0.0.1' };
  const site = await testSite(file, { env });
  const scope = freshScope();
  const [a, b] = [`${scope}/a`, `${scope}/b`];
  async function release(options, { line = 'main', ...flags }: any = {}) {
    const pipeline = { ...site, config: { ...site.config, line } };
    const build = await makeBuild(pipeline, { packages: [{ name: a }], feeds: ON_QE, ...options });
    await promote(pipeline, build.number, { to: 'public', ...flags });
    return build;
  }
  return {
    site,
    a,
    b,
    release,
    /** Releases `a` and `b` with independent versions. One that starts with `=` is not raised. */
    releaseBoth(versions: string[], flags?) {
      const packages = versions.map((version, index) => ({
        name: [a, b][index],
        version: version.replace('=', ''),
        raised: !version.startsWith('='),
      }));
      return release({ versions: INDEPENDENT, packages }, flags);
    },
    /** Runs a command that a view gives. */
    run: (command) => shiplaneOk([...command.split(' ').slice(1), '--yes'], { cwd: site.folder, env }),
    latest: async (name) => (await registry.packument(name))['dist-tags'].latest,
    stillLive: async (number) => (await status(site, number)).feeds.public?.stillLive,
  };
}

describe('a rejected build', () => {
  test('that is still live says so in every view, with the command that withdraws it', async () => {
    const { site, a, release, run, latest } = await releaseSite();
    await release({ version: '1.0.0' });
    const build = await release({ version: '1.1.0' });
    const { next } = await reject(site, 2, { note: 'Loses data' });
    expect(next).toBe('shiplane rollback --feed public');
    const { junit: _, board, json, ...views } = await drawViews(site, build);
    for (const [name, text] of Object.entries(views))
      expect(text, name).toMatch(/ejected, and still live on public.*shiplane rollback --feed public/s);
    expect(board).toContain('Rejected, and still live on public');
    expect(JSON.parse(json).feeds.at(-1).stillLive).toEqual({ packages: [a], command: next });

    await run(next);
    expect(await latest(a)).toBe('1.0.0');
    for (const [name, text] of Object.entries(await drawViews(site, build)))
      expect(text, name).not.toMatch(/still live|shiplane rollback/);
  });

  test('is live only while its tag is on it: not under a newer release, nor when a rollback passed over it', async () => {
    const { site, a, release, latest, stillLive } = await releaseSite();
    for (const version of ['1.0.0', '1.1.0', '1.2.0']) await release({ version });
    await reject(site, 2, { note: 'Loses data' });
    expect(await stillLive(2)).toBeUndefined();
    await rollback(site, { feed: 'public' });
    expect([await latest(a), await stillLive(2)]).toEqual(['1.0.0', undefined]);
  });

  test('is not live under a publish by hand, and is taken to be if the registry does not answer', async () => {
    const proxy = await startFaultProxy(registry.url);
    const { site, a, release, stillLive } = await releaseSite({ feed: { url: proxy.url } });
    const build = await release({ version: '1.0.0' });
    await reject(site, 1, { note: 'Loses data' });
    await registry.publish({ name: a, version: '1.0.1' }, packageBytes({ name: a, version: '1.0.1' }));
    await site.get('/api/feeds');
    const { terminal, table, board, page } = await drawViews(site, build);
    for (const text of [terminal, table, board, page]) expect(text).not.toMatch(/still live|shiplane rollback/);
    proxy.fault = () => 'stall';
    expect(await stillLive(1)).toMatchObject({ packages: [a] });
  });

  test('to which a rollback went is withdrawn by a command that names an earlier build', async () => {
    const { site, a, release, run, latest, stillLive } = await releaseSite();
    for (const version of ['1.0.0', '1.1.0', '1.2.0']) await release({ version });
    await rollback(site, { feed: 'public' });
    await reject(site, 2, { note: 'Loses data too' });
    await run((await stillLive(2))?.command);
    expect([await latest(a), await stillLive(2)]).toEqual(['1.0.0', undefined]);
  });

  test("of another line needs that line's pipeline file, so its command is not the next step here", async () => {
    const { site, release, stillLive } = await releaseSite();
    await release({ version: '2.1.0' });
    await release({ version: '2.0.5' }, { line: 'maintenance' });
    const { next } = await reject(site, 2, { note: 'Loses data' });
    expect([next, (await stillLive(2))?.note]).toEqual(['shiplane run', expect.stringContaining('"maintenance"')]);
  });

  test("that an older store made is this line's, and a later build of another branch there is not", async () => {
    const { site, release } = await releaseSite();
    await release({ version: '2.0.0' }, { line: 'HEAD' });
    await release({ version: '1.0.1' }, { line: 'HEAD' });
    await reject(site, 1, { note: 'Loses data' });
    const config = { ...site.config, line: 'main', inherited: [1] };
    const { stillLive } = (await status({ ...site, config }, 1)).feeds.public!;
    expect(stillLive).toEqual({ packages: [expect.any(String)], command: 'shiplane rollback --feed public' });
  });

  test('behind a newer release of other packages is withdrawn with --package', async () => {
    const { site, a, b, releaseBoth, run, latest, stillLive } = await releaseSite({
      versions: { mode: 'independent' },
    });
    await releaseBoth(['1.0.0', '3.0.0']);
    await releaseBoth(['1.0.1', '=3.0.0']);
    await releaseBoth(['=1.0.1', '3.1.0']);
    await reject(site, 2, { note: 'Loses data' });
    const { command } = (await stillLive(2))!;
    expect(command).toBe(`shiplane rollback --feed public --package ${a}`);
    await run(command);
    expect([await latest(a), await latest(b), await stillLive(2)]).toEqual(['1.0.0', '3.1.0', undefined]);
  });
});

test('a refused publish shows as failed in every view, with the reason, until one goes through', async () => {
  const proxy = await startFaultProxy(registry.url);
  const { site, release } = await releaseSite({ feed: { url: proxy.url } });
  proxy.fault = ({ isPublish }) => (isPublish ? reply(413, { error: 'over quota' }) : undefined);
  await failureOf(release({}));
  const { junit: _, json, ...views } = await drawViews(site, { number: 1 });
  for (const [name, text] of Object.entries(views))
    expect(text.replace(/\s+/g, ' '), name).toMatch(/failed to publish to public.*over quota/i);
  expect(JSON.parse(json)).toMatchObject({ status: 'failed', summary: { tone: 'failed', stage: 'public' } });

  proxy.fault = () => undefined;
  await promote(site, 1, { to: 'public' });
  expect(await status(site, 1)).toMatchObject({ summary: { result: 'passed', title: 'Released as 2.1.0' } });
});

test('a promotion that its checks refused is not offered again', async () => {
  const { site, a, release } = await releaseSite();
  await registry.publish({ name: a, version: '2.1.0' }, packageBytes({ name: a, version: '2.1.0' }));
  await failureOf(release({ feeds: [...ON_QE, 'prerelease'] }));
  const { terminal, page } = await drawViews(site, { number: 1 });
  for (const text of [terminal, page]) {
    expect(text).toMatch(/Failed to publish to public\s+2\.1\.0-1 cannot be 2\.1\.0 on public.*shiplane run/s);
    expect(text).not.toMatch(/gate is open|\bready/);
  }
});

describe('a gate', () => {
  const editions = { ce: { run: 'true' }, ee: { run: 'true' } };
  const cases: [string, any][] = [
    ['build 1 has 2.1.0', { prepare: ({ release }) => release({}) }],
    ['OTHER_TOKEN is not set', { config: { feed: { tokenEnv: 'OTHER_TOKEN' } } }],
    ['0.0.0-development is a placeholder', { build: { version: '0.0.0-development' } }],
    [
      'no package of ce',
      { config: { editions, feed: { editions: ['ce'] } }, build: { packages: { ce: [], ee: [{ name: 'closed' }] } } },
    ],
    ['pruned', { build: { feeds: ON_QE }, finish: (site, build) => recordFact(site, build, { kind: 'pruned' }) }],
  ];

  test.each(cases)('is shut where promote refuses: %s', async (reason, { config, prepare, build: options, finish }) => {
    const product = await releaseSite(config);
    const { site, a } = product;
    await prepare?.(product);
    const build = await makeBuild(site, { packages: [{ name: a }], feeds: [...ON_QE, 'prerelease'], ...options });
    await finish?.(site, build);
    const { gates, next } = await status(site, build.number);
    expect([gates.public?.open, next]).toEqual([false, expect.not.stringContaining('promote')]);
    const { terminal, page, board } = await drawViews(site, build);
    for (const text of [terminal, page, board]) {
      expect(text).toContain(reason);
      expect(text).not.toMatch(/gate is open|(?<!not )ready/);
    }
    await failureOf(promote(site, build.number, { to: 'public' }));
  });

  test('of an embedded feed is shut with an S3 store, and the next step passes over it', async () => {
    const { site, a } = await releaseSite();
    await makeBuild(site, { packages: [{ name: a }], feeds: ON_QE });
    const pipeline = { ...site, config: { ...site.config, store: { kind: 's3' as const, url: 's3://bucket' } } };
    const { gates, next } = await status(pipeline, 1);
    expect([gates.prerelease?.open, next]).toEqual([false, 'shiplane promote 1 --to public']);
    expect((await failureOf(promote(pipeline, 1, { to: 'prerelease' }))).code).toBe('feed-needs-url');
  });

  test('that waits for time to pass is not the next step', async () => {
    const { site, a } = await releaseSite({ feed: { minAge: { prerelease: '2d' } } });
    await makeBuild(site, { packages: [{ name: a }], feeds: [...ON_QE, 'prerelease'] });
    expect((await status(site, 1)).next).toBe('shiplane status 1');
  });
});

describe("a monorepo's row", () => {
  const rowsOf = async (site, build) => {
    const { table, board } = await drawViews(site, build);
    return [table.split('\n')[1]!.replace(/^\S+/, ''), board.replace(/.* just now /, '')];
  };

  test('names what it released, and no version of an unchanged package', async () => {
    const { site, a, releaseBoth } = await releaseSite({ versions: { mode: 'independent' } });
    await releaseBoth(['1.0.0', '3.0.0']);
    for (const row of await rowsOf(site, await releaseBoth(['1.0.1', '=3.0.0']))) {
      expect(row).toContain(`${a}@1.0.1`);
      expect(row).not.toContain('3.0.0');
    }
  });

  test('follows --package, as it releases a part and withdraws one', async () => {
    const { site, a, b, releaseBoth } = await releaseSite({ versions: { mode: 'independent' } });
    await releaseBoth(['1.0.0', '3.0.0']);
    const build = await releaseBoth(['1.1.0', '3.1.0'], { packages: [a] });
    const { terminal, markdown, page } = await drawViews(site, build);
    for (const text of [terminal, markdown, page])
      expect(text.replaceAll('&#8203;', '')).toContain(`not released yet: ${b}@3.1.0`);
    expect((await rowsOf(site, build))[0]).toMatch(new RegExp(`${a}@1.1.0$`));
    expect((await status(site, 2)).next).toBe('shiplane promote 2 --to public');

    await promote(site, 2, { to: 'public' });
    await rollback(site, { feed: 'public', packages: [a] });
    const [table, board] = await rowsOf(site, build);
    expect(table).toContain(`${b}@3.1.0, rest withdrawn`);
    expect(board).toContain(`Rolled back ${a}@1.1.0 on public to ${a}@1.0.0`);
    expect(board).toContain(`it leaves ${b}@3.1.0 there`);
  });
});
