import { createHash } from 'node:crypto';
import { afterEach, beforeAll, describe, expect, it, vi } from 'vitest';
import { findBuildState } from '../../src/engine/context.js';
import { checkFeed } from '../../src/feeds/auth.js';
import { Feed } from '../../src/feeds/feed.js';
import { listClaimedVersions } from '../../src/ledger/claims.js';
import { checkPackageSet } from '../../src/packages/package-set.js';
import { readPackage } from '../../src/packages/read.js';
import { promote } from '../../src/release/promote/promote.js';
import { rollback } from '../../src/release/rollback/rollback.js';
import { reply, startFaultProxy } from '../support/fakes/fault-proxy.js';
import { actionsJob } from '../support/fakes/oidc.js';
import { packageBytes, tarball, tarballFile } from '../support/files/tarballs.js';
import {
  failureOf,
  feedPipeline,
  freshScope,
  makeBuild,
  outcomesOf,
  packageTree,
  recordStep,
  storeFile,
} from '../support/rig.js';
import { startRegistry } from '../support/services/registry.js';

// Sigstore is a public service with a public log, so the signing alone is replaced.
vi.mock('sigstore', () => ({
  attest: async (payload, payloadType, { identityToken }) => {
    if (process.env.SIGSTORE_DOWN) throw new Error('503');
    return {
      mediaType: 'application/vnd.dev.sigstore.bundle+json',
      payloadType,
      identityToken,
      payload: String(payload),
    };
  },
}));

let registry;
beforeAll(async () => {
  registry = await startRegistry();
});
afterEach(() => {
  vi.restoreAllMocks();
  vi.unstubAllEnvs();
});

const actLikeNpmjs = () => vi.spyOn(Feed.prototype, 'isNpmjs', 'get').mockReturnValue(true);

async function setUp(token, { npmrc = (_prefix) => '', count = 2, extra = {}, ...options }: any = {}) {
  const proxy = await startFaultProxy(registry.url);
  const files = { '.npmrc': npmrc(proxy.url.replace('http:', '')) };
  const pipeline = await feedPipeline(proxy.url, token, { files, ...options });
  const packages = packageTree(freshScope(), count).map((one) => ({ ...one, ...extra }));
  const build = await makeBuild(pipeline, { packages });
  const names = packages.map(({ name }) => name);
  return {
    proxy,
    pipeline,
    packages,
    build,
    names,
    go: (more = {}) => promote(pipeline, 1, { to: 'prerelease', ...more }),
    seed: (list = names) =>
      Promise.all(list.map((name) => registry.publish({ name, version: '1.0.0' }, packageBytes({ name })))),
    untouched: async () =>
      expect([proxy.publishes(), await listClaimedVersions(pipeline.store, 'lite', 'prerelease')]).toEqual([[], []]),
  };
}

describe('a login in .npmrc', () => {
  it.each([
    ['a token', (prefix) => `${prefix}:_authToken=${registry.token}`],
    ['_auth', (prefix) => `${prefix}:_auth=${btoa(`tester:${registry.password}`)}`],
    ['a user and password', (prefix) => `${prefix}:username=tester\n${prefix}:_password=${btoa(registry.password)}`],
  ])('publishes with %s', async (_, npmrc) => {
    expect(outcomesOf(await (await setUp(undefined, { npmrc })).go())).toEqual(['published', 'published']);
  });

  it('is not used in place of a tokenEnv that is not set', async () => {
    const npmrc = (prefix) => `${prefix}:_authToken=${registry.token}`;
    const { go, untouched } = await setUp('x', { npmrc, env: { FEED_TOKEN: undefined } });
    expect(await failureOf(go())).toMatchObject({
      exitCode: 2,
      message: expect.stringContaining('FEED_TOKEN is not set'),
    });
    await untouched();
  });
});

describe('credentials are checked before the first publish, and a refusal takes no number', () => {
  it('with none at all', async () => {
    const { go, untouched } = await setUp(undefined);
    expect(await failureOf(go())).toMatchObject({ code: 'no-credentials', hint: expect.stringContaining('npm login') });
    await untouched();
  });

  it('with none, for a feed that strangers may not even read', async () => {
    const { go, proxy } = await setUp('x', { env: { FEED_TOKEN: undefined } });
    proxy.fault = () => reply(401);
    expect(await failureOf(go())).toMatchObject({ exitCode: 2, code: 'no-credentials' });
  });

  it('with a token that the registry takes for none', async () => {
    const { go, untouched } = await setUp('not-the-token');
    expect(await failureOf(go())).toMatchObject({ exitCode: 1, hint: expect.stringContaining('FEED_TOKEN') });
    await untouched();
  });

  it('with a token that has expired', async () => {
    const { go, proxy, untouched } = await setUp(registry.token);
    proxy.fault = ({ isPackument }) => (isPackument ? undefined : reply(401));
    for (const dryRun of [true, false])
      expect(await failureOf(go({ dryRun }))).toMatchObject({ code: 'feed-unauthorized' });
    await untouched();
  });

  it('with a token that npmjs does not know', async () => {
    actLikeNpmjs();
    const { go, proxy, untouched } = await setUp(registry.token);
    proxy.fault = ({ path }) => (path === '/-/whoami' ? reply(401) : undefined);
    expect(await failureOf(go())).toMatchObject({ code: 'feed-unauthorized' });
    await untouched();
  });

  it('with an account that may only read one of the packages', async () => {
    const { go, proxy, names, seed, untouched } = await setUp(registry.token);
    await seed();
    proxy.fault = ({ path, name }) =>
      path.endsWith('/collaborators') ? reply(200, { tester: name === names[1] ? 'read' : 'write' }) : undefined;
    expect((await failureOf(go())).message).toContain(`tester may not publish ${names[1]} to`);
    await untouched();
  });

  it('with restricted access for a name that has no scope', async () => {
    const { go, untouched } = await setUp(registry.token, {
      count: 1,
      extra: { name: 'plain' },
      feed: { access: 'restricted' },
    });
    expect(await failureOf(go())).toMatchObject({ code: 'bad-access' });
    await untouched();
  });
});

describe('a registry', () => {
  it.each([401, 500])('that answers whoami with %i for want of it is published to all the same', async (status) => {
    const { go, proxy } = await setUp(registry.token);
    proxy.fault = ({ path, headers }) => {
      if (!headers.authorization) return reply(401);
      return path === '/-/whoami' ? reply(status) : undefined;
    };
    expect(outcomesOf(await go())).toEqual(['published', 'published']);
  });

  it.each([
    ['401', reply(401)],
    ['403', reply(403)],
    ['404', reply(404)],
    ['a web page', reply(200, '<html>Welcome</html>')],
    ['a redirect to itself', reply(302, '', { location: '/-/whoami' })],
  ])('that anyone may read, and that answers whoami with %s, is published to', async (_, answer) => {
    const { go, proxy } = await setUp(registry.token, { count: 1 });
    proxy.fault = ({ path }) => (path === '/-/whoami' ? answer : undefined);
    expect(outcomesOf(await go())).toEqual(['published']);
  });

  it('that is npmjs gets a warning for a new scoped name with no access, and for provenance left off', async () => {
    actLikeNpmjs();
    const { go } = await setUp(registry.token, { count: 1, extra: { publishConfig: { provenance: true } } });
    const { warnings } = await go({ dryRun: true });
    expect(warnings).toEqual([
      expect.stringContaining('make it private'),
      expect.stringContaining('asks for provenance'),
    ]);
  });

  it.each([
    ['the folder package/', { path: 'package/', type: 'Directory' }],
    ['the symbolic link b', { path: 'package/b', type: 'SymbolicLink', linkpath: 'a' }],
  ])('that is npmjs is sent no package if one has %s, and another takes them all', async (fault, entry) => {
    const { go, pipeline, build, names, untouched } = await setUp(registry.token, { count: 1 });
    const { packages } = (await findBuildState(pipeline)).steps[1].fact!;
    const manifest = { name: `${names[0]}-odd`, version: '1.0.0' };
    const bytes = tarball([entry, { path: 'package/package.json', content: manifest }]);
    const odd = { ...manifest, tarball: await storeFile(pipeline, build, 'odd.tgz', bytes) };
    await recordStep(pipeline, build, 'build/default', { packages: [...packages!, odd] });
    actLikeNpmjs();
    expect(await failureOf(go())).toMatchObject({ exitCode: 2, message: expect.stringContaining(fault) });
    await untouched();
    vi.restoreAllMocks();
    expect(outcomesOf(await go())).toEqual(['published', 'published']);
    const read = [await readPackage(tarballFile(bytes))];
    const warningsFor = (url) => checkPackageSet(read, [{ name: 'public', url }]).warnings.join();
    expect(warningsFor('https://registry.npmjs.org')).toContain('npmjs will not take it for public');
    expect(warningsFor(registry.url)).not.toContain('npmjs');
  });

  it('that is open to all needs no credentials, even if it lets nobody delete', async () => {
    const open = await startRegistry({ packages: { '**': { access: '$all', publish: '$all' } } });
    const proxy = await startFaultProxy(open.url);
    proxy.fault = ({ method }) => (method === 'DELETE' ? reply(403) : undefined);
    const pipeline = await feedPipeline(proxy.url, undefined);
    await makeBuild(pipeline, { packages: [{ name: 'a' }, { name: 'b' }] });
    expect(outcomesOf(await promote(pipeline, 1, { to: 'public' }))).toEqual(['published', 'published']);
    expect(proxy.requests.filter(({ method }) => method === 'DELETE')).toHaveLength(1);
  });

  it.each([
    [{}, {}, null],
    [{}, { publishConfig: { access: 'public' } }, 'public'],
    [{ access: 'restricted' }, { publishConfig: { access: 'public' } }, 'restricted'],
  ])('is never told to make a package public unasked (%j, %j)', async (feed, extra, access) => {
    const { go, proxy } = await setUp(registry.token, { count: 1, feed, extra });
    await go();
    expect(JSON.parse(proxy.requests.find(({ isPublish }) => isPublish).body).access).toBe(access);
  });

  it('is told the long form of each field that describes the package, and the dependencies as written', async () => {
    const extra = { repository: 'acme/lite', author: 'Acme <dev@example.com>', dependencies: { other: 'acme/other' } };
    const { go, names } = await setUp(registry.token, { count: 1, extra });
    await go();
    expect((await registry.packument(names[0])).versions['2.1.0-db001']).toMatchObject({
      repository: { type: 'git', url: 'git+https://github.com/acme/lite.git' },
      bugs: { url: 'https://github.com/acme/lite/issues' },
      author: { name: 'Acme', email: 'dev@example.com' },
      dependencies: { other: 'acme/other' },
    });
  });

  it('that has no whoami gets no warning from `check --online`, unless it refuses a read', async () => {
    const { pipeline, proxy } = await setUp(registry.token);
    proxy.fault = ({ path }) => (path.startsWith('/-/') ? reply(404) : undefined);
    expect(await checkFeed(pipeline, 'public')).toContain('has no whoami');
    expect(pipeline.events).toEqual([]);
    proxy.fault = ({ path }) => reply(path.startsWith('/-/') ? 404 : 401);
    expect(await failureOf(checkFeed(pipeline, 'public'))).toMatchObject({ code: 'feed-unauthorized' });
  });

  it('is tried by `check --online` with reads alone', async () => {
    const { pipeline, proxy } = await setUp(`${registry.token}\n`);
    expect(await checkFeed(pipeline, 'public')).toBe('logged in as tester');
    expect(
      await failureOf(checkFeed({ ...pipeline, env: { ...pipeline.env, FEED_TOKEN: '' } }, 'public')),
    ).toMatchObject({ code: 'no-credentials' });
    expect(proxy.requests.filter(({ method }) => method !== 'GET')).toEqual([]);
  });
});

describe('a one-time password', () => {
  /** 111111 is good for one publish, and 222222 from then on. */
  function expiring(proxy, challenge = {}) {
    let accepted = 0;
    proxy.fault = ({ isPublish, headers }) => {
      if (!isPublish) return undefined;
      if (headers['npm-otp'] !== (accepted === 0 ? '111111' : '222222'))
        return reply(401, challenge, { 'www-authenticate': 'OTP' });
      accepted++;
      return undefined;
    };
  }

  it('that expires midway is exit 4 with nobody to ask, and a new one finishes the release', async () => {
    const { go, proxy } = await setUp(registry.token);
    expiring(proxy);
    const error = await failureOf(go({ otp: '111111' }));
    expect([error.exitCode, error.code, outcomesOf(error.result)]).toEqual([4, 'otp-needed', ['published', 'failed']]);
    expect(await go({ otp: '222222' })).toMatchObject({ version: '2.1.0-db001' });
  });

  it('that expires midway is asked for again, once for all the packages that wait', async () => {
    const { go, proxy } = await setUp(registry.token, { count: 3 });
    expiring(proxy);
    const askOtp = vi.fn(async () => '222 222');
    expect(outcomesOf(await go({ otp: '111111', askOtp }))).toEqual(['published', 'published', 'published']);
    expect(askOtp).toHaveBeenCalledOnce();
  });

  it('is not asked for without end', async () => {
    const { go, proxy } = await setUp(registry.token, { count: 1 });
    expiring(proxy);
    const askOtp = vi.fn(async () => '000000');
    expect(await failureOf(go({ askOtp }))).toMatchObject({ code: 'otp-needed' });
    expect(askOtp).toHaveBeenCalledTimes(3);
  });

  it('comes from the browser for an account with a security key', async () => {
    const { go, proxy, pipeline } = await setUp(registry.token, { count: 1 });
    expiring(proxy, { authUrl: `${proxy.url}-/confirm`, doneUrl: `${proxy.url}-/done` });
    const [challenge, polls] = [
      proxy.fault,
      [reply(202, {}, { 'retry-after': '0.01' }), reply(200, { token: '111111' })],
    ];
    proxy.fault = (request, forward) => (request.path === '/-/done' ? polls.shift() : challenge(request, forward));
    expect(outcomesOf(await go({ askOtp: async () => '' }))).toEqual(['published']);
    expect(pipeline.events).toContainEqual({ type: 'note', message: expect.stringContaining('-/confirm') });
  });
});

/** Trades an identity for a token that can publish one of `trusted`, and can do nothing else but what `mayAlso` allows. */
function trusting(proxy, trusted, mayAlso = (_request) => false) {
  proxy.fault = (request) => {
    const { method, path, name, headers } = request;
    if (path.startsWith('/-/npm/v1/oidc/token/exchange/package/')) {
      const known = headers.authorization.startsWith('Bearer identity-for-npm:127.0.0.1') && trusted.includes(name);
      return known ? reply(201, { token: `only-${name}` }) : reply(404, { message: 'package not found' });
    }
    if (method === 'GET' || !headers.authorization?.startsWith('Bearer only-')) return undefined;
    if (!(request.isPublish || mayAlso(request)) || headers.authorization !== `Bearer only-${name}`) return reply(403);
    request.headers = { ...headers, authorization: `Bearer ${registry.token}` };
    return undefined;
  };
}

describe('trusted publishing', () => {
  it('trades for each package, publishes with the final tag, and moves none', async () => {
    const { go, proxy, names, seed, pipeline } = await setUp(undefined, { env: await actionsJob() });
    await seed();
    trusting(proxy, names);
    await go();
    const writes = proxy.requests.filter(({ method }) => method !== 'GET');
    expect(writes.map(({ method }) => method)).toEqual(['POST', 'POST', 'PUT', 'PUT']);
    expect((await registry.packument(names[1]))['dist-tags']).toEqual({ latest: '1.0.0', next: '2.1.0-db001' });
    expect(pipeline.secrets.mask(`only-${names[0]} identity-for-npm:127.0.0.1`)).toBe('*** ***');
  });

  it('takes the identity from NPM_ID_TOKEN on other CI systems', async () => {
    const { go, proxy, names } = await setUp(undefined, { env: { NPM_ID_TOKEN: 'identity-for-npm:127.0.0.1' } });
    trusting(proxy, names);
    expect(outcomesOf(await go())).toEqual(['published', 'published']);
  });

  it.each([
    ['npm:127.0.0.1', true],
    [['sigstore', 'npm:127.0.0.1'], true],
    ['npm:registry.npmjs.org', false],
    [undefined, false],
  ])('sends an NPM_ID_TOKEN with the audience %j to the feed: %s', async (aud, sent) => {
    const token = `e30.${Buffer.from(JSON.stringify({ aud })).toString('base64url')}.signature`;
    const { go, proxy } = await setUp(undefined, { env: { NPM_ID_TOKEN: token } });
    trusting(proxy, []);
    const { message } = await failureOf(go());
    expect(proxy.requests.some(({ headers }) => headers.authorization?.includes(token))).toBe(sent);
    expect(message.includes('no NPM_ID_TOKEN with the audience npm:127.0.0.1')).toBe(!sent);
  });

  it.each([1, 2])('refuses a name that is new to npmjs before any publish (%i trusted)', async (count) => {
    actLikeNpmjs();
    const { go, proxy, names, seed, untouched } = await setUp(undefined, { env: await actionsJob() });
    await seed([names[0]]);
    trusting(proxy, names.slice(0, count));
    expect((await failureOf(go())).message).toContain(`${names[1]}: the feed shows no such package`);
    expect(proxy.requests[0].path).toMatch(/\?write=true$/);
    await untouched();
  });

  it('gives way to .npmrc for a package that does not trust the job', async () => {
    const npmrc = (prefix) => `${prefix}:_authToken=${registry.token}`;
    const { go, proxy, names } = await setUp(undefined, { npmrc, env: await actionsJob() });
    trusting(proxy, [names[0]]);
    expect(outcomesOf(await go())).toEqual(['published', 'published']);
  });

  it('gives way to .npmrc on a registry that answers the trade with a 500, and is an outage without one', async () => {
    const npmrc = (prefix) => `${prefix}:_authToken=${registry.token}`;
    const [withLogin, without] = [
      await setUp(undefined, { npmrc, env: await actionsJob() }),
      await setUp(undefined, { env: await actionsJob() }),
    ];
    for (const { proxy } of [withLogin, without])
      proxy.fault = ({ method }) => (method === 'POST' ? reply(500) : undefined);
    expect(outcomesOf(await withLogin.go())).toEqual(['published', 'published']);
    expect(await failureOf(without.go())).toMatchObject({ exitCode: 4 });
  });

  it('is an outage when the trade gets a 503 and .npmrc holds only a placeholder, or the registry is npmjs', async () => {
    for (const token of ['XXXXX-XXXXX', registry.token]) {
      if (token === registry.token) actLikeNpmjs();
      const { go, proxy, untouched } = await setUp(undefined, {
        npmrc: (prefix) => `${prefix}:_authToken=${token}`,
        env: await actionsJob(),
      });
      proxy.fault = ({ method }) => (method === 'POST' ? reply(503) : undefined);
      expect(await failureOf(go())).toMatchObject({ exitCode: 4, code: 'feed-unavailable' });
      await untouched();
    }
  });

  it('that may only stage is told so, and not to log in', async () => {
    const { go, proxy, names } = await setUp(undefined, { count: 1, env: await actionsJob() });
    trusting(proxy, names);
    const trust = proxy.fault;
    proxy.fault = (request, forward) =>
      request.isPublish ? reply(403, { error: 'OIDC permission denied for this action' }) : trust(request, forward);
    const { hint } = await failureOf(go());
    expect(hint).toContain(`the trusted publisher of ${names[0]} may run \`npm publish\``);
    expect(hint).toContain('feeds.prerelease.staged: true');
  });

  it('is named as the fault when .npmrc holds only a placeholder', async () => {
    const npmrc = (prefix) => `${prefix}:_authToken=XXXXX-XXXXX`;
    const { go, proxy, seed, untouched } = await setUp(undefined, { npmrc, env: await actionsJob() });
    await seed();
    trusting(proxy, []);
    expect(await failureOf(go())).toMatchObject({
      code: 'oidc-refused',
      message: expect.stringContaining('package not found'),
    });
    await untouched();
  });

  it('reads a restricted package with the read token, which never writes', async () => {
    actLikeNpmjs();
    const env = await actionsJob();
    const { go, proxy, names, seed, pipeline } = await setUp(undefined, {
      count: 1,
      env,
      feed: { readTokenEnv: 'READER' },
    });
    await seed();
    trusting(proxy, names);
    const trust = proxy.fault;
    proxy.fault = (request, forward) =>
      request.method === 'GET' && request.headers.authorization !== 'Bearer may-only-read'
        ? reply(404)
        : trust(request, forward);
    expect((await failureOf(go())).hint).toContain('Set READER');
    Object.assign(pipeline.env, { READER: 'may-only-read' });
    expect(outcomesOf(await go())).toEqual(['published']);
    const withReader = proxy.requests.filter(({ headers }) => headers.authorization === 'Bearer may-only-read');
    expect(new Set(withReader.map(({ method }) => method))).toEqual(new Set(['GET']));
  });

  it.each([401, 404])('names readTokenEnv where a restricted package is a %i', async (status) => {
    actLikeNpmjs();
    const { go, proxy, names } = await setUp(undefined, { count: 1, env: await actionsJob() });
    trusting(proxy, names);
    const trust = proxy.fault;
    proxy.fault = (request, forward) => (request.isPackument ? reply(status) : trust(request, forward));
    expect((await failureOf(go())).hint).toContain('feeds.prerelease.readTokenEnv');
  });

  it('moves a tag back where it may, and says how to deprecate, which it may not', async () => {
    const { go, proxy, names, pipeline, packages } = await setUp(undefined, { count: 1, env: await actionsJob() });
    trusting(proxy, names, ({ path }) => path.includes('/dist-tags/'));
    await go();
    await promote(pipeline, (await makeBuild(pipeline, { packages })).number, { to: 'prerelease' });
    const [{ notDeprecated }] = (await rollback(pipeline, { feed: 'prerelease' })).packages;
    expect(notDeprecated).toContain(`npm deprecate ${names[0]}@2.1.0-db002`);
    expect((await registry.packument(names[0]))['dist-tags'].next).toBe('2.1.0-db001');
  });

  it('leaves to .npmrc what of a rollback it may not do', async () => {
    const npmrc = (prefix) => `${prefix}:_authToken=${registry.token}`;
    const { go, proxy, names, pipeline, packages } = await setUp(undefined, {
      count: 1,
      npmrc,
      env: await actionsJob(),
    });
    trusting(proxy, names);
    await go();
    await promote(pipeline, (await makeBuild(pipeline, { packages })).number, { to: 'prerelease' });
    await rollback(pipeline, { feed: 'prerelease' });
    expect(await registry.packument(names[0])).toMatchObject({
      'dist-tags': { next: '2.1.0-db001' },
      versions: { '2.1.0-db002': { deprecated: expect.stringContaining('withdrawn') } },
    });
  });

  it('is not tried for a feed with tokenEnv', async () => {
    const { go, proxy } = await setUp(registry.token, { env: await actionsJob() });
    await go();
    expect(proxy.requests.filter(({ method }) => method === 'POST')).toEqual([]);
  });

  it('says which command puts a tag right, and that a rollback needs a login', async () => {
    const { go, proxy, names, seed, pipeline, packages } = await setUp(undefined, {
      count: 1,
      env: await actionsJob(),
    });
    await seed();
    trusting(proxy, names);
    const trust = proxy.fault;
    proxy.fault = (request, forward) => {
      request.body = Buffer.from(String(request.body).replace(/"next":("[^"]+")/, '"latest":$1,$&'));
      return trust(request, forward);
    };
    await go();
    const message = expect.stringContaining(`npm dist-tag add ${names[0]}@1.0.0 latest`);
    expect(pipeline.events).toContainEqual({ type: 'warning', message });
    await promote(pipeline, (await makeBuild(pipeline, { packages })).number, { to: 'prerelease' });
    expect(await failureOf(rollback(pipeline, { feed: 'prerelease' }))).toMatchObject({ code: 'no-credentials' });
  });
});

describe('provenance', () => {
  const feed = { provenance: true, access: 'public' };

  it.each([
    'example/lite',
    'github:example/lite',
    { url: 'git+https://github.com/example/lite.git', directory: 'core' },
    { url: 'git@github.com:example/lite.git' },
    { url: 'git+ssh://git@github.com/example/lite.git#main' },
  ])('attests the relabelled tarball of a package from %j', async (repository) => {
    const { go, proxy, names } = await setUp(registry.token, {
      count: 1,
      feed,
      extra: { repository },
      env: await actionsJob(),
    });
    let attachments;
    // Verdaccio takes one attachment only.
    proxy.fault = (request) => {
      if (!request.isPublish) return;
      const document = JSON.parse(request.body);
      attachments = Object.entries(document._attachments);
      request.body = Buffer.from(JSON.stringify({ ...document, _attachments: Object.fromEntries([attachments[0]]) }));
    };
    await go();
    const listed = (await registry.packument(names[0])).versions['2.1.0-db001'];
    expect(listed.repository).toMatchObject({ type: 'git', url: 'git+https://github.com/example/lite.git' });
    const [[, tarball], [file, signed]] = attachments;
    const bundle = JSON.parse(signed.data);
    const { subject, predicate } = JSON.parse(bundle.payload);
    const sha512 = createHash('sha512').update(Buffer.from(tarball.data, 'base64')).digest('hex');
    expect([file, bundle.identityToken]).toEqual([`${names[0]}-2.1.0-db001.sigstore`, 'identity-for-sigstore']);
    expect(subject).toEqual([{ name: `pkg:npm/%40${names[0].slice(1)}@2.1.0-db001`, digest: { sha512 } }]);
    expect(predicate.buildDefinition.externalParameters.workflow).toEqual({
      repository: 'https://github.com/example/lite',
      path: '.github/workflows/promote.yml',
      ref: 'refs/heads/main',
    });
  });

  it.each([
    ["another repository's repository.url", { repository: 'example/other' }, 'provenance-mismatch'],
    ['no repository', {}, 'provenance-mismatch'],
    ['Sigstore down', { repository: 'example/lite' }, 'sigstore-unavailable'],
  ])('is refused before any publish with %s', async (_, extra, code) => {
    vi.stubEnv('SIGSTORE_DOWN', '1');
    const { go, untouched } = await setUp(registry.token, { feed, extra, env: await actionsJob() });
    expect(await failureOf(go())).toMatchObject({ code });
    await untouched();
  });

  it.each([
    [{ repository_visibility: 'private' }, 'a repository that is not public'],
    [{ repository_visibility: 'internal' }, 'a repository that is not public'],
    [{ repository_visibility: 'public', runner_environment: 'self-hosted' }, 'a self-hosted runner'],
    [{ repository_visibility: 'public', runner_environment: 'github-hosted' }, 'Sigstore did not sign'],
  ])('for npmjs reaches Sigstore only from a job that npmjs accepts (%j)', async (claims, cause) => {
    actLikeNpmjs();
    vi.stubEnv('SIGSTORE_DOWN', '1');
    const { go, untouched } = await setUp(registry.token, {
      feed,
      extra: { repository: 'example/lite' },
      env: await actionsJob(claims),
    });
    expect((await failureOf(go())).message).toContain(cause);
    await untouched();
  });

  it('is refused for a scoped package that is not public', async () => {
    const options = { feed: { provenance: true }, extra: { repository: 'example/lite' }, env: await actionsJob() };
    const { go, proxy, names } = await setUp(registry.token, options);
    proxy.fault = ({ path, name }) =>
      path.endsWith('/visibility') ? reply(200, { public: name === names[0] }) : undefined;
    expect((await failureOf(go())).message).toContain(`${names[1]} would be restricted`);
  });

  it('is refused outside GitHub Actions', async () => {
    const { go, untouched } = await setUp(registry.token, { feed });
    expect(await failureOf(go())).toMatchObject({ exitCode: 2, code: 'no-provenance' });
    await untouched();
  });
});

describe('provenance that the feed does not mention', () => {
  const repository = 'example/lite';
  const publicJob = () => actionsJob({ repository_visibility: 'public', runner_environment: 'github-hosted' });

  /** Keeps statements as npmjs does, where Verdaccio would refuse a second attachment. Gives those that were sent. */
  function attesting(proxy, { lastHadIt = false, isPublic = true } = {}) {
    const [next, statements] = [proxy.fault, [] as any[]];
    proxy.fault = async (request, forward) => {
      if (request.path.endsWith('/visibility')) return reply(200, { public: isPublic });
      if (request.isPublish) {
        const document = JSON.parse(request.body);
        const [tarball, signed] = Object.entries<any>(document._attachments);
        if (signed) statements.push(JSON.parse(JSON.parse(signed[1].data).payload));
        request.body = Buffer.from(JSON.stringify({ ...document, _attachments: Object.fromEntries([tarball]) }));
      }
      if (!request.isPackument || !lastHadIt) return next(request, forward);
      const document = JSON.parse((await forward()).body);
      document.versions['1.0.0'].dist.attestations = {
        provenance: { predicateType: 'https://slsa.dev/provenance/v1' },
      };
      return reply(200, document);
    };
    return statements;
  }

  it.each([
    ['a public package and repository', {}, 1],
    ['a private repository', { claims: { repository_visibility: 'private' } }, 0],
    ['a restricted package', { isPublic: false }, 0],
    ['provenance: false', { feed: { provenance: false } }, 0],
    ["npm's provenance=false", { npmrc: () => 'provenance=false' }, 0],
    ['another repository, with a warning', { extra: { repository: 'example/other' } }, 0],
  ])('under trusted publishing follows npm for %s', async (title, { claims, isPublic, ...options }: any, count) => {
    actLikeNpmjs();
    const env = await (claims ? actionsJob(claims) : publicJob());
    const { go, proxy, names, seed } = await setUp(undefined, { count: 1, extra: { repository }, env, ...options });
    await seed();
    trusting(proxy, names);
    const statements = attesting(proxy, { isPublic });
    const { packages, warnings } = await go();
    expect([statements.length, packages[0].provenance]).toEqual([count, count ? true : undefined]);
    expect(warnings.some((warning) => warning.includes('gets no provenance'))).toBe(title.includes('warning'));
  });

  describe.each([
    ['publishConfig asks for it', { publishConfig: { provenance: true } }, false, 'asks for provenance'],
    ['the last release had it', {}, true, '@1.0.0 has provenance'],
  ])('where %s', (_, extra, lastHadIt, reason) => {
    async function setUpNeed(options) {
      const found = await setUp(registry.token, { count: 1, extra: { repository, ...extra }, ...options });
      await found.seed();
      return { ...found, statements: attesting(found.proxy, { lastHadIt }) };
    }

    it('refuses a release that cannot be signed, though not one to internal', async () => {
      const internal = { url: registry.url, tokenEnv: 'FEED_TOKEN' };
      const { go, untouched } = await setUpNeed({ config: { feeds: { internal } } });
      expect(await failureOf(go())).toMatchObject({
        exitCode: 2,
        code: 'no-provenance',
        message: expect.stringContaining(reason),
        hint: expect.stringContaining('feeds.prerelease.provenance: false'),
      });
      await untouched();
      expect(outcomesOf(await go({ to: 'internal' }))).toEqual(['published']);
    });

    it('is attached by a job that can sign, even one that publishes with a token', async () => {
      const { go, statements } = await setUpNeed({ env: await publicJob() });
      await go();
      expect(statements).toHaveLength(1);
    });

    it('is left out if the feed says so', async () => {
      const { go, statements } = await setUpNeed({ feed: { provenance: false }, env: await publicJob() });
      expect([outcomesOf(await go()), statements]).toEqual([['published'], []]);
    });
  });

  it('is signed by a GitLab job, whose statement holds no secret', async () => {
    const project = 'https://gitlab.com/example/lite';
    const env = {
      GITLAB_CI: 'true',
      CI_PROJECT_URL: project,
      CI_COMMIT_SHA: 'abc',
      CI_JOB_TOKEN: 'job-secret',
      NPM_ID_TOKEN: 'identity-for-npm:127.0.0.1',
      SIGSTORE_ID_TOKEN: `e30.${Buffer.from('{"project_visibility":"public"}').toString('base64url')}.signature`,
    };
    const { go, proxy, names } = await setUp(undefined, {
      count: 1,
      env,
      extra: { repository: 'gitlab:example/lite' },
    });
    trusting(proxy, names);
    const statements = attesting(proxy);
    await go();
    expect(statements).toMatchObject([
      { predicate: { materials: [{ uri: `git+${project}`, digest: { sha1: 'abc' } }] } },
    ]);
    expect(JSON.stringify(statements)).not.toContain('job-secret');
  });
});
