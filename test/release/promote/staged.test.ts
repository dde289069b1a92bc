// What only npmjs does, against a stand-in. staged.full.test.ts has the rest, against Verdaccio's own staging.
import { afterEach, beforeAll, expect, it, vi } from 'vitest';
import { reject } from '../../../src/commands/approve.js';
import { status } from '../../../src/commands/status.js';
import { Feed } from '../../../src/feeds/feed.js';
import { promote } from '../../../src/release/promote/promote.js';
import { rollback } from '../../../src/release/rollback/rollback.js';
import { createColors } from '../../../src/views/terminal/colors.js';
import { formatStatus } from '../../../src/views/terminal/status.js';
import { reply, startFaultProxy } from '../../support/fakes/fault-proxy.js';
import { actionsJob } from '../../support/fakes/oidc.js';
import { packageBytes } from '../../support/files/tarballs.js';
import { failureOf, feedPipeline, freshScope, makeBuild, outcomesOf, packageTree } from '../../support/rig.js';
import { startRegistry } from '../../support/services/registry.js';

let registry;
beforeAll(async () => {
  registry = await startRegistry();
});
afterEach(() => vi.restoreAllMocks());

/** `ci` is a trusted publisher, which may stage and nothing else. `person` has a login. */
async function setUp(count = 2) {
  vi.spyOn(Feed.prototype, 'isNpmjs', 'get').mockReturnValue(true);
  const proxy = await startFaultProxy(registry.url);
  const packages = packageTree(freshScope(), count);
  for (const { name } of packages) await registry.publish({ name, version: '1.0.0' }, packageBytes({ name }));
  const stages = new Map<string, any>();
  const npmjs = { stages, status: undefined as string | undefined, staged: 0 };
  const publish = ({ body }) => registry.publish(Object.values(body.versions)[0], tarballOf(body));
  const tarballOf = (body) => Buffer.from(Object.values<any>(body._attachments)[0].data, 'base64');
  const answer = async ({ method, path, name, headers, body }) => {
    if (path.includes('/oidc/token/exchange/')) return reply(201, { token: 'may-only-stage' });
    if (path.endsWith('/status')) return npmjs.status ? reply(200, { status: npmjs.status }) : reply(404);
    if (!path.startsWith('/-/stage')) return undefined;
    if (path.startsWith('/-/stage/package/')) {
      if ([...stages.values()].some(({ packageName }) => packageName === name))
        return reply(409, { error: 'Cannot stage previously published version "2.1.0".' });
      const id = `id-${++npmjs.staged}`;
      stages.set(id, { id, packageName: name, version: '2.1.0', tag: 'latest', body: JSON.parse(body) });
      return reply(201, { stageId: id });
    }
    if (headers.authorization !== `Bearer ${registry.token}`) return reply(401);
    const [, id, action] = /^\/-\/stage\/([^/]+)\/(\w+)/.exec(path) ?? [];
    if (!id) {
      // Every package's stages, and one to a page.
      const page = Number(new URL(path, proxy.url).searchParams.get('page'));
      return reply(200, { items: [...stages.values()].slice(page, page + 1), total: stages.size });
    }
    const stage = stages.get(id);
    if (method === 'GET' && action === 'tarball') return reply(200, tarballOf(stage.body));
    stages.delete(id);
    await publish(stage);
    return reply(201);
  };
  proxy.fault = answer;
  const ci = await feedPipeline(proxy.url, undefined, {
    feed: { staged: true, wait: '200ms' },
    env: await actionsJob(),
  });
  const login = { [`npm_config_${proxy.url.replace('http:', '')}:_authToken`]: registry.token };
  const person = { ...ci, env: { ...ci.env, ACTIONS_ID_TOKEN_REQUEST_URL: undefined, ...login } };
  await makeBuild(ci, { packages });
  const go = (who, more = {}, build = 1) => promote(who, build, { to: 'public', ...more });
  const countRequests = (pattern) =>
    proxy.requests.filter(({ method, path }) => pattern.test(`${method} ${path}`)).length;
  return { proxy, answer, npmjs, packages, publish, ci, person, go, countRequests };
}

it('a trusted publisher stages once, may not approve, and records the release when it is live', async () => {
  const { ci, go, npmjs, publish, countRequests } = await setUp();
  for (const _run of [1, 2])
    expect(await failureOf(go(ci))).toMatchObject({
      exitCode: 4,
      code: 'staged',
      result: { packages: ['id-1', 'id-2'].map((stageId) => ({ outcome: 'staged', stageId })) },
    });
  expect(await failureOf(go(ci, { approveStaged: true }))).toMatchObject({ code: 'no-credentials' });
  await publish(npmjs.stages.get('id-1'));
  expect(outcomesOf((await failureOf(go(ci))).result)).toEqual(['already-there', 'staged']);
  await publish(npmjs.stages.get('id-2'));
  expect(outcomesOf(await go(ci))).toEqual(['already-there', 'already-there']);
  expect(countRequests(/^POST \/-\/stage/)).toBe(2);
  expect(await ci.store.list('lite/index/receipts/public/2.1.0')).toEqual([]);
});

it('status calls a release staged once all of it is, and says how to approve it', async () => {
  const { ci, person, go, proxy, answer, npmjs } = await setUp();
  const show = async () => formatStatus(await status(ci, 1), createColors({}, {}));
  proxy.fault = (request) =>
    npmjs.staged === 1 && request.path.startsWith('/-/stage/') ? reply(403) : answer(request);
  await failureOf(go(ci));
  expect(await show()).toMatch(/Failed to publish to public[\s\S]*promote 1 --to public$/m);
  proxy.fault = answer;
  await failureOf(go(ci));
  expect(await show()).toMatch(/Staged on public[\s\S]*2\.1\.0 +staged[\s\S]*promote 1 --to public --approve-staged/);
  await go(person, { approveStaged: true });
  expect(await show()).not.toMatch(/staged/i);
});

it('a stage or an approval whose reply was lost is not made twice', async () => {
  const { ci, person, go, proxy, answer, npmjs, countRequests } = await setUp(1);
  const lost = new Set();
  proxy.fault = async (request) => {
    const answered = await answer(request);
    const isFirstWrite = request.method === 'POST' && request.path.startsWith('/-/stage') && !lost.has(request.path);
    return isFirstWrite && lost.add(request.path) ? 'reset' : answered;
  };
  expect(await failureOf(go(ci))).toMatchObject({ code: 'staged' });
  expect(outcomesOf(await go(person, { approveStaged: true }))).toEqual(['published']);
  expect([npmjs.staged, countRequests(/approve/), ci.events.filter(({ type }) => type === 'warning')]).toEqual([
    1,
    1,
    [],
  ]);
});

it('a stage that npmjs is still scanning waits, and so do its dependants', async () => {
  const { ci, person, go, npmjs, countRequests } = await setUp();
  await failureOf(go(ci));
  npmjs.stages.get('id-1').status = 'validating';
  const { code, message, result } = await failureOf(go(person, { approveStaged: true }));
  expect([code, outcomesOf(result), countRequests(/approve/)]).toEqual(['staged', ['staged', 'staged'], 0]);
  expect(message).toContain('still checking');
  npmjs.stages.get('id-1').status = 'staged';
  expect(outcomesOf(await go(person, { approveStaged: true }))).toEqual(['published', 'published']);
});

it.each([
  ['published', 'not-visible-yet'],
  ['blocked', 'stage-rejected'],
  [undefined, 'stage-rejected'],
])('a stage that is gone, with the status %s, is %s', async (status, code) => {
  const { ci, person, go, npmjs } = await setUp(1);
  await failureOf(go(ci));
  npmjs.stages.clear();
  npmjs.status = status;
  expect([(await failureOf(go(person))).code, npmjs.staged]).toEqual([code, 1]);
});

it('a stage with another tag is not approved', async () => {
  const { ci, person, go, npmjs, countRequests } = await setUp();
  await failureOf(go(ci));
  npmjs.stages.get('id-2').tag = 'next';
  expect((await failureOf(go(person, { approveStaged: true }))).message).toContain('staged with the tag next');
  expect(countRequests(/approve/)).toBe(0);
});

it("a mended build takes the version only once the first build's stage is rejected", async () => {
  const { ci, go, npmjs, packages } = await setUp(1);
  await failureOf(go(ci));
  await makeBuild(ci, { packages });
  await reject(ci, 1, { note: 'Broken' });
  const takeOver = () => failureOf(go(ci, { override: 'It never went live' }, 2));
  expect((await takeOver()).message).toContain('still staged from another build');
  npmjs.stages.clear();
  expect(await takeOver()).toMatchObject({ code: 'staged', result: { packages: [{ stageId: 'id-2' }] } });
});

it('a rollback is not finished while a stage can still be approved', async () => {
  const { ci, person, go, npmjs } = await setUp(1);
  await failureOf(go(ci));
  for (const who of [ci, person])
    expect(await failureOf(rollback(who, { feed: 'public' }))).toMatchObject({
      exitCode: 4,
      hint: expect.stringContaining('npm stage reject id-1'),
    });
  expect(await failureOf(go(person, { approveStaged: true }))).toMatchObject({ exitCode: 3 });
  npmjs.stages.clear();
  await expect(rollback(person, { feed: 'public' })).resolves.toMatchObject({ to: { version: '1.0.0' } });
});

it('a registry with no staging, or a feed that is not staged, is refused before any claim', async () => {
  const pipeline = await feedPipeline(registry.url, registry.token, { feed: { staged: true } });
  await makeBuild(pipeline, { packages: packageTree(freshScope(), 1) });
  expect(await failureOf(promote(pipeline, 1, { to: 'public' }))).toMatchObject({ code: 'feed-unsupported' });
  expect(await failureOf(promote(pipeline, 1, { to: 'qe', approveStaged: true }))).toMatchObject({ code: 'bad-usage' });
  expect(await pipeline.store.list('lite/index/versions')).toEqual([]);
});
