import { beforeAll, expect, test } from 'vitest';
import { reject } from '../../src/commands/approve.js';
import { promote } from '../../src/release/promote/promote.js';
import { rollback } from '../../src/release/rollback/rollback.js';
import { reply, startFaultProxy } from '../support/fakes/fault-proxy.js';
import { packageBytes } from '../support/files/tarballs.js';
import { freshScope, INDEPENDENT, makeBuild, testSite } from '../support/rig.js';
import { startRegistry } from '../support/services/registry.js';
import { wordsOf } from '../views/draw.js';

let registry;
beforeAll(async () => {
  registry = await startRegistry();
});

/** A site whose prerelease and public feeds share the registry at `url`, or are embedded. */
async function siteOn(url: string | undefined, { feed = {}, ...config }: any = {}) {
  const shared = { ...(url && { url, tokenEnv: 'FEED_TOKEN' }), requires: [], ...feed };
  const file = JSON.stringify({ product: 'lite', feeds: { prerelease: shared, public: shared }, ...config });
  const site = await testSite(file, { env: { FEED_TOKEN: registry.token, npm_config_noproxy: '127.0.0.1' } });
  return {
    ...site,
    async release(options, { to = 'public', line = site.config.line } = {}) {
      const pipeline = { ...site, config: { ...site.config, line } };
      await promote(pipeline, (await makeBuild(pipeline, options)).number, { to });
    },
    answer: async (name = 'public') => (await site.get('/api/feeds')).json.feeds.find((card) => card.feed === name),
    /** The words of the board, from the card of public to the table. */
    async words() {
      const [, part] = /id="feed-public">(.*)id="board"/s.exec((await site.get('/')).text)!;
      return wordsOf(part!);
    },
  };
}

/** By package and tag: the version, and the build that made it. */
const tagsOf = ({ packages }) =>
  packages.flatMap(({ name, tags }) =>
    Object.entries<any>(tags).map(([tag, { version, build }]) => `${name} ${tag} ${version} ${build ?? 'by hand'}`),
  );

test('a card follows the registry through a rollback, an older line and a publish by hand', async () => {
  const site = await siteOn(registry.url);
  const name = `${freshScope()}/core`;
  const packages = [{ name }];
  for (const version of ['2.1.0', '2.2.0']) await site.release({ version, packages });
  await rollback(site, { feed: 'public' });
  await site.release({ version: '2.0.5', packages }, { line: 'maintenance' });
  await site.release({ version: '2.3.0', packages }, { to: 'prerelease' });
  expect(tagsOf(await site.answer())).toEqual([`${name} latest 2.1.0 1`, `${name} latest-2.0 2.0.5 3`]);
  expect(tagsOf(await site.answer('prerelease'))).toEqual([`${name} next 2.3.0-db001 4`]);
  expect(await site.words()).toMatch(/^ public 2\.1\.0 build 1, .* latest of @s\d+\/core latest-2\.0 2\.0\.5 build 3/);

  await registry.publish({ name, version: '3.0.0' }, packageBytes({ name, version: '3.0.0' }));
  await expect.poll(site.words, { timeout: 60_000 }).toMatch(/^ public 3\.0\.0 not from this store/);
});

test('with independent versions a card has each package, also one that the last release left unchanged', async () => {
  const site = await siteOn(undefined, { versions: { mode: 'independent' } });
  const release = (version, raised) =>
    site.release({
      versions: INDEPENDENT,
      packages: [
        { name: 'a', version },
        { name: 'b', version: '3.0.0', raised },
      ],
    });
  await release('1.0.0', true);
  await release('1.0.1', false);
  expect(tagsOf(await site.answer())).toEqual(['a latest 1.0.1 2', 'b latest 3.0.0 1']);
  expect(await site.words()).toContain('a@1.0.1 build 2 b@3.0.0 build 1');
  await rollback(site, { feed: 'public' });
  expect(await site.words()).toContain('a@1.0.0 build 1 b@3.0.0 build 1');
});

test('a card says that a rejected build is live for as long as a tag gives it', async () => {
  const site = await siteOn(registry.url);
  const packages = [{ name: `${freshScope()}/core` }];
  for (const version of ['1.0.0', '1.1.0']) await site.release({ version, packages });
  await reject(site, 2, { note: 'Loses data' });
  expect((await site.answer()).rejected).toMatchObject([{ build: 2, command: 'shiplane rollback --feed public' }]);
  expect(await site.words()).toContain(
    'Build 2 is rejected, and still live on public. shiplane rollback --feed public',
  );
  await rollback(site, { feed: 'public' });
  expect((await site.answer()).rejected).toEqual([]);
  expect(await site.words()).not.toContain('rejected');
});

test('the board does not wait for a registry that stalls, and says when one cannot be asked', async () => {
  const proxy = await startFaultProxy(registry.url);
  const site = await siteOn(proxy.url);
  await site.release({ version: '1.0.0', packages: [{ name: `${freshScope()}/core` }] });
  let answer;
  const held = new Promise((resolve) => {
    answer = resolve;
  });
  proxy.fault = () => held;
  const asked = proxy.requests.length;
  for (let count = 0; count < 3; count++)
    expect(await site.words()).toMatch(/^ public 1\.0\.0 build 1, .* by the store's record Asking the registry/);
  // One question for each of the two feeds, however often the page is loaded.
  await expect.poll(() => proxy.requests.length - asked, { timeout: 60_000 }).toBe(2);

  answer(reply(401, { error: `bad token ${registry.token}` }));
  await expect.poll(site.words, { timeout: 60_000 }).toMatch(/by the store's record Could not ask the registry.*401/);
  const card = await site.answer();
  expect(card).toMatchObject({ error: expect.stringContaining('401'), packages: [] });
  expect(card.error).not.toContain(registry.token);
  proxy.fault = () => undefined;
  await expect.poll(site.words, { timeout: 60_000 }).toMatch(/^ public 1\.0\.0 build 1, [^.]* latest of \S+ $/);
});

test('a connection that is reset once is no failure', async () => {
  const proxy = await startFaultProxy(registry.url);
  const site = await siteOn(proxy.url);
  await site.release({ version: '1.0.0', packages: [{ name: `${freshScope()}/core` }] });
  const faults = ['reset'];
  proxy.fault = () => faults.pop();
  const { feeds } = (await site.get('/api/feeds')).json;
  expect([faults, feeds.flatMap(({ error }) => error ?? [])]).toEqual([[], []]);
});

test("a registry is not asked for the packages of an edition that its feed doesn't get", async () => {
  const proxy = await startFaultProxy(registry.url);
  const editions = { ce: { run: 'true' }, ee: { run: 'true' } };
  const site = await siteOn(proxy.url, { editions, feed: { editions: ['ce'] } });
  await makeBuild(site, { packages: { ce: [{ name: 'open' }], ee: [{ name: 'closed' }] } });
  await makeBuild(site);
  expect((await site.answer()).packages).toEqual([{ name: 'open', tags: {} }]);
  expect(new Set(proxy.requests.map(({ name }) => name))).toEqual(new Set(['open']));
});
