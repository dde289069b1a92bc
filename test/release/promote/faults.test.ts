import { writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { beforeAll, describe, expect, it } from 'vitest';
import { isPublished, loadBuildState } from '../../../src/ledger/state.js';
import { promote } from '../../../src/release/promote/promote.js';
import { reply, startFaultProxy } from '../../support/fakes/fault-proxy.js';
import { packageBytes } from '../../support/files/tarballs.js';
import {
  expireLeases,
  failureOf,
  feedPipeline,
  freshScope,
  makeBuild,
  outcomesOf,
  packageTree,
} from '../../support/rig.js';
import { listenOnLoopback, startRegistry } from '../../support/services/registry.js';

let registry;
beforeAll(async () => {
  registry = await startRegistry();
});

async function setUp(count = 1, options = {}) {
  const proxy = await startFaultProxy(registry.url);
  const pipeline = await feedPipeline(proxy.url, registry.token, options);
  const packages = packageTree(freshScope(), count);
  const build = await makeBuild(pipeline, { packages });
  const go = (to = 'prerelease') => promote(pipeline, 1, { to });
  return { proxy, pipeline, build, go, names: packages.map(({ name }) => name) };
}

describe('a publish whose reply cannot be trusted', () => {
  it.each([
    ['is lost', 'reset'],
    ['is a 502', reply(502, '<html><h1>Bad Gateway</h1></html>')],
  ])('is read back, and not sent again, when it lands and its reply %s', async (_, answer) => {
    const { proxy, go } = await setUp();
    proxy.fault = async ({ isPublish }, forward) => (isPublish ? (await forward()) && answer : undefined);
    expect(outcomesOf(await go())).toEqual(['published']);
    expect(proxy.publishes()).toHaveLength(1);
  });

  it('is read back even when no retry is left', async () => {
    const { proxy, go } = await setUp(1, { env: { npm_config_fetch_retries: '0' } });
    proxy.fault = async ({ isPublish }, forward) => (isPublish ? (await forward()) && 'reset' : undefined);
    expect(outcomesOf(await go())).toEqual(['published']);
  });

  it('is sent again when its 409 says that npmjs was busy with the package', async () => {
    const { proxy, go } = await setUp();
    const busy = [reply(409, { error: 'Failed to save packument' })];
    proxy.fault = ({ isPublish }) => (isPublish ? busy.shift() : undefined);
    expect(outcomesOf(await go())).toEqual(['published']);
    expect(proxy.publishes()).toHaveLength(2);
  });

  const duplicates = [reply(409), reply(403, ''), reply(400, '<html><body>No redeploy</body></html>')];

  it.each(duplicates)('is already-there when a $status turns out to mean the same content', async (answer) => {
    const { proxy, go } = await setUp();
    proxy.fault = async ({ isPublish }, forward) => (isPublish ? (await forward()) && answer : undefined);
    expect(outcomesOf(await go())).toEqual(['already-there']);
  });

  it.each([...duplicates, reply(201)])('is a conflict when a $status hides other content', async (answer) => {
    const { proxy, go, names } = await setUp(2);
    const theirs = { name: names[0], version: '2.1.0-db001' };
    proxy.fault = async ({ isPublish }) => {
      if (isPublish) await registry.publish(theirs, packageBytes(theirs));
      return isPublish ? answer : undefined;
    };
    const error = await failureOf(go());
    expect([error.exitCode, outcomesOf(error.result)]).toEqual([1, ['conflict', 'held']]);
  });

  it('gets its tag when the registry stored the version and stopped before the tag', async () => {
    const { proxy, go, names } = await setUp();
    proxy.fault = async (request, forward) => {
      if (!request.isPublish) return undefined;
      request.body = Buffer.from(String(request.body).replace('"next":"2.1.0-db001"', ''));
      return (await forward()) && 'reset';
    };
    await go();
    expect((await registry.packument(names[0]))['dist-tags'].next).toBe('2.1.0-db001');
  });
});

describe('when package 3 of 10 fails', () => {
  it('holds its dependants, and a second run finishes under the same version', async () => {
    const { proxy, go, names, pipeline, build } = await setUp(10);
    proxy.fault = ({ isPublish, name }) =>
      isPublish && name === names[2] ? reply(403, { error: 'Not yours' }) : undefined;
    const { exitCode, message, result } = await failureOf(go());
    const having = (wanted) => result.packages.filter(({ outcome }) => outcome === wanted).map(({ name }) => name);
    expect([exitCode, having('failed'), having('held')]).toEqual([1, [names[2]], [names[5], names[6]]]);
    expect(message).toMatch(/7 of 10 are there\n.*p2.*403: Not yours/);
    expect(isPublished(await loadBuildState(pipeline, build), 'prerelease')).toBe(false);

    proxy.fault = () => undefined;
    proxy.requests.length = 0;
    expect((await go()).version).toBe('2.1.0-db001');
    expect(proxy.publishes().sort()).toEqual([names[2], names[5], names[6]]);
    expect(isPublished(await loadBuildState(pipeline, build), 'prerelease')).toBe(true);
  });
});

describe('a feed in trouble', () => {
  const setbacks = [
    ['429', reply(429, {}, { 'retry-after': '0' })],
    ['503', reply(503)],
    ['a reset', 'reset'],
  ];

  it.each(setbacks)('is tried again after %s on each kind of request', async (_, answer) => {
    const { proxy, go } = await setUp();
    const met = new Set();
    proxy.fault = ({ method, path }) => (met.has(method + path) ? undefined : met.add(method + path) && answer);
    expect(outcomesOf(await go())).toEqual(['published']);
  });

  it.each(setbacks)('is given up with exit 4 when %s goes on', async (_, answer) => {
    const { proxy, go } = await setUp();
    proxy.fault = ({ isPublish }) => (isPublish ? answer : undefined);
    expect(await failureOf(go())).toMatchObject({ exitCode: 4, code: 'feed-unavailable' });
    expect(proxy.publishes()).toHaveLength(4);
  });

  it('is given up with exit 4 when it stalls twice', async () => {
    const { proxy, go } = await setUp(1, { env: { npm_config_fetch_timeout: '50' } });
    proxy.fault = () => 'stall';
    expect(await failureOf(go())).toMatchObject({ exitCode: 4, message: expect.stringContaining('no answer') });
    expect(proxy.requests.length).toBeLessThanOrEqual(2);
  });

  it('is given up with exit 4 when only the publish stalls', async () => {
    const { proxy, go } = await setUp(1, { env: { npm_config_fetch_timeout: '3000' } });
    proxy.fault = ({ isPublish }) => (isPublish ? 'stall' : undefined);
    expect(await failureOf(go())).toMatchObject({ exitCode: 4, message: expect.stringContaining('no answer') });
    expect(proxy.publishes().length).toBeOneOf([1, 2]);
  });

  it('is left for as long as Retry-After says, and at once if that is long', async () => {
    const { proxy, go, pipeline } = await setUp();
    const answers = ['1', '3600'].map((seconds) => reply(429, {}, { 'retry-after': seconds }));
    proxy.fault = () => answers.shift();
    expect(await failureOf(go())).toMatchObject({ exitCode: 4, hint: expect.stringContaining('in 1h 00m') });
    expect(pipeline.events).toContainEqual({ type: 'waiting', message: expect.stringContaining('again in 1.0s') });
  });

  it('is exit 4 when nothing listens', async () => {
    const server = createServer();
    const pipeline = await feedPipeline(await listenOnLoopback(server), registry.token);
    await makeBuild(pipeline, { packages: [{ name: 'a' }] });
    server.close();
    const error = await failureOf(promote(pipeline, 1, { to: 'public' }));
    expect(error).toMatchObject({ exitCode: 4, message: expect.stringContaining('ECONNREFUSED') });
  });

  it.each([
    [401, /FEED_TOKEN/],
    [404, /Check the url/],
    [413, /too large/],
  ])('fails at once on %i, with the cause', async (status, hint) => {
    const { proxy, go } = await setUp();
    proxy.fault = ({ isPublish }) => (isPublish ? reply(status, '<h1>Because</h1>') : undefined);
    const error = await failureOf(go());
    expect(error).toMatchObject({ exitCode: 1, hint: expect.stringMatching(hint) });
    expect(error.message).toContain(`(${status}: Because)`);
    expect(proxy.publishes()).toHaveLength(1);
  });

  it('is named as no registry when it answers with a web page', async () => {
    const { proxy, go } = await setUp();
    proxy.fault = () => reply(200, '<html>Sign in</html>');
    expect(await failureOf(go())).toMatchObject({ code: 'not-a-registry' });
    expect(proxy.publishes()).toEqual([]);
  });

  it('is left at once on Ctrl-C', async () => {
    const controller = new AbortController();
    const { proxy, go } = await setUp(2, { signal: controller.signal });
    proxy.fault = ({ isPublish }) => (isPublish ? (controller.abort() ?? 'stall') : undefined);
    expect(await failureOf(go())).toMatchObject({ exitCode: 4, code: 'interrupted' });
  });
});

describe('a read that lags the write', () => {
  it.each(['isPackument', 'isTarball'])('is waited for before any dependant goes (%s)', async (kind) => {
    const { proxy, go, pipeline, names } = await setUp(2);
    let lag = 2;
    proxy.fault = (request) => {
      if (request.isPublish && request.name === names[1] && lag > 0) return reply(400, 'Too early');
      return request[kind] && proxy.publishes().length > 0 && lag-- > 0 ? reply(404) : undefined;
    };
    expect(outcomesOf(await go())).toEqual(['published', 'published']);
    expect(proxy.publishes()).toEqual(names);
    expect(pipeline.events).toContainEqual({ type: 'waiting', message: expect.stringContaining('does not show') });
  });

  it('ends as not-visible-yet with exit 4, and no run sends it a second time', async () => {
    const { proxy, go, names } = await setUp(2, { feed: { wait: '100ms' } });
    proxy.fault = ({ isPackument }) => (isPackument ? reply(404) : undefined);
    for (const _run of [1, 2]) {
      const error = await failureOf(go());
      expect([error.exitCode, outcomesOf(error.result)]).toEqual([4, ['not-visible-yet', 'held']]);
    }
    proxy.fault = () => undefined;
    expect(outcomesOf(await go())).toEqual(['already-there', 'published']);
    expect(proxy.publishes()).toEqual(names);
  });

  it('is not taken for an unpublished version when only `time` shows it yet', async () => {
    const { proxy, go } = await setUp(1, { feed: { wait: '0s' } });
    const dated = reply(200, { versions: {}, time: { '2.1.0-db001': '2026-01-01' } });
    proxy.fault = ({ isPackument }) => (isPackument && proxy.publishes().length > 0 ? dated : undefined);
    for (const _run of [1, 2]) expect(await failureOf(go())).toMatchObject({ code: 'not-visible-yet' });
    expect(proxy.publishes()).toHaveLength(1);
  });

  it('is waited for when npmjs calls the upload a duplicate', async () => {
    const { proxy, go } = await setUp(1, { feed: { wait: '0s' } });
    const error = 'You cannot publish over the previously published versions: 2.1.0-db001.';
    proxy.fault = ({ isPublish }) => (isPublish ? reply(403, { error }) : undefined);
    expect(await failureOf(go())).toMatchObject({ exitCode: 4, code: 'not-visible-yet' });
  });
});

describe('the token', () => {
  it('follows neither a redirect nor a tarball URL to another host', async () => {
    const { proxy, go } = await setUp(2);
    const other = await startFaultProxy(registry.url);
    proxy.fault = async ({ isPackument, name, path }, forward) => {
      if (!isPackument) return undefined;
      if (name.endsWith('p0')) return reply(302, '', { location: other.url + path.slice(1) });
      const { status, body } = await forward();
      return reply(status, String(body).replaceAll(proxy.url, other.url));
    };
    expect(outcomesOf(await go())).toEqual(['published', 'published']);
    expect(other.requests.filter(({ isTarball }) => isTarball)).toHaveLength(2);
    expect(other.requests.filter(({ headers }) => headers.authorization)).toEqual([]);
  });

  it("leaves a tarball on another host to that host's own login in .npmrc", async () => {
    const { proxy, go, pipeline } = await setUp();
    const other = await startFaultProxy(registry.url);
    other.fault = ({ headers }) => (headers.authorization === 'Bearer for-the-other' ? undefined : reply(401));
    proxy.fault = async ({ isPackument }, forward) => {
      const { status, body } = await forward();
      return isPackument ? reply(status, String(body).replaceAll(proxy.url, other.url)) : undefined;
    };
    expect((await failureOf(go())).hint).toContain(`not sent to ${other.url.slice(0, -1)}`);
    writeFileSync(join(pipeline.folder, '.npmrc'), `${other.url.replace('http:', '')}:_authToken=for-the-other`);
    expect(outcomesOf(await go())).toEqual(['already-there']);
  });

  it('is not sent on, and nor is the package, when a publish is redirected to another host', async () => {
    const { proxy, go } = await setUp();
    const other = await startFaultProxy(registry.url);
    proxy.fault = ({ isPublish, path }) =>
      isPublish ? reply(307, '', { location: other.url + path.slice(1) }) : undefined;
    expect(await failureOf(go())).toMatchObject({ exitCode: 1, code: 'feed-redirects' });
    expect(other.requests).toEqual([]);
  });

  it('follows a redirect within the registry', async () => {
    const { proxy, go } = await setUp();
    proxy.fault = ({ path }) => (path.includes('?') ? undefined : reply(308, '', { location: `${path}?moved` }));
    expect(outcomesOf(await go())).toEqual(['published']);
  });
});

it('a promotion that is suspended in its checks does not begin a release that another has finished', async () => {
  const { proxy, pipeline, build, go } = await setUp();
  proxy.fault = async ({ path }) => {
    if (path !== '/-/whoami') return;
    proxy.fault = () => undefined;
    await expireLeases(pipeline);
    await go();
  };
  expect(await failureOf(go())).toMatchObject({ exitCode: 4, code: 'lease-lost' });
  expect([isPublished(await loadBuildState(pipeline, build), 'prerelease'), proxy.publishes().length]).toEqual([
    true,
    1,
  ]);
});
