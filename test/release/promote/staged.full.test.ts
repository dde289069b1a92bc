import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { expect, onTestFinished, test } from 'vitest';
import { openPipeline, promote, run, status, verify } from '../../../src/index.js';
import { reply, startFaultProxy } from '../../support/fakes/fault-proxy.js';
import { GITHUB_TOKEN, startGitHub } from '../../support/fakes/github.js';
import { packageFile } from '../../support/files/tarballs.js';
import {
  failureOf,
  feedPipeline,
  freshScope,
  makeBuild,
  outcomesOf,
  packageTree,
  startShiplane,
  twoEditions,
} from '../../support/rig.js';
import { listenOnLoopback } from '../../support/services/registry.js';
import { startStagingRegistry } from '../../support/services/staging.js';

const registry = await startStagingRegistry();

async function setUp(count) {
  const [proxy, maintainer] = [await startFaultProxy(registry.url), await registry.addMaintainer()];
  const pipeline = await feedPipeline(proxy.url, maintainer.token, { feed: { staged: true, wait: '2s' } });
  const packages = packageTree(freshScope(), count);
  await makeBuild(pipeline, { packages });
  const names = packages.map(({ name }) => name);
  const go = (more = {}) => promote(pipeline, 1, { to: 'public', ...more });
  const listLive = async () => {
    const live = await Promise.all(names.map(registry.isLive));
    return names.filter((_, index) => live[index]);
  };
  return { proxy, maintainer, pipeline, packages, names, go, listLive };
}

test('ten packages are staged and approved, partly with npm, though Shiplane is killed at each request', async () => {
  const { proxy, maintainer, pipeline, packages, names, listLive } = await setUp(10);
  const [ci, colleague] = [await registry.addMaintainer(), await registry.addMaintainer()];
  const accepted: string[] = [];
  const killedAt = new Set<string>();
  const underWay: Promise<unknown>[] = [];
  let code = maintainer.nextCode();

  /** Runs it until it ends by itself. It dies at each request that is new, and again once a write has been carried out. */
  async function runWithKills(token, getFlags) {
    for (;;) {
      const args = ['promote', '1', '--to', 'public', '--json', ...getFlags()];
      const { child, done } = startShiplane(args, {
        cwd: pipeline.folder,
        env: { ...pipeline.env, FEED_TOKEN: token },
      });
      const kill = () => {
        child.kill('SIGKILL');
        return 'reset';
      };
      const answer = async ({ method, path, headers }, forward) => {
        const request = `${method} ${path}`;
        if (!killedAt.has(request)) {
          killedAt.add(request);
          return kill();
        }
        // Like a trusted publisher, CI may stage and not list.
        if (method === 'GET' && path.startsWith('/-/stage') && headers.authorization === `Bearer ${ci.token}`)
          return reply(401);
        if (method !== 'POST' || (await forward()).status !== 201) return undefined;
        accepted.push(request);
        if (path.endsWith('/approve')) code = maintainer.nextCode();
        return kill();
      };
      proxy.fault = (request, forward) => underWay[underWay.push(answer(request, forward)) - 1];
      const result = await done;
      await Promise.all(underWay);
      const live = await listLive();
      for (const { name, dependencies = {} } of packages)
        if (live.includes(name)) expect(live).toEqual(expect.arrayContaining(Object.keys(dependencies)));
      if (!result.signal) return result;
    }
  }

  const staged = await runWithKills(ci.token, () => []);
  expect([staged.code, staged.json.error.code, outcomesOf(staged.json)]).toEqual([
    4,
    'staged',
    Array(10).fill('staged'),
  ]);
  const stages = JSON.parse((await colleague.npm('stage', 'list', '--json')).stdout);
  expect([stages.map(({ packageName }) => packageName).sort(), await listLive()]).toEqual([names, []]);
  const sent = proxy.requests.length;
  expect((await runWithKills(ci.token, () => [])).code).toBe(4);
  expect(proxy.requests.slice(sent).filter(({ method }) => method !== 'GET')).toEqual([]);

  for (const name of names.slice(0, 3)) {
    const { id } = stages.find(({ packageName }) => packageName === name);
    await colleague.npm('stage', 'approve', id, '--otp', colleague.nextCode());
  }
  expect((await status(pipeline, 1)).feeds.public).toBeUndefined();

  const finished = await runWithKills(maintainer.token, () => ['--approve-staged', '--otp', code]);
  expect([finished.code, await listLive()]).toEqual([0, names]);
  expect([accepted.length, new Set(accepted).size]).toEqual([17, 17]);
  proxy.fault = () => undefined;
  await expect(verify(pipeline, 1)).resolves.toMatchObject({ verified: true, feeds: { public: { version: '2.1.0' } } });
});

test('a one-time password is reused until it is refused, and then another is needed', async () => {
  const { proxy, maintainer, go, listLive, names } = await setUp(4);
  expect(await failureOf(go())).toMatchObject({ code: 'staged' });
  const first = maintainer.nextCode();
  const { code, result } = await failureOf(go({ approveStaged: true, otp: first }));
  expect([code, outcomesOf(result)]).toEqual(['otp-needed', ['published', 'staged', 'staged', 'staged']]);
  const approvals = proxy.requests.filter(({ path }) => path.endsWith('/approve'));
  expect(approvals.map(({ headers }) => headers['npm-otp'])).toEqual([first, first]);
  await go({ approveStaged: true, askOtp: async () => maintainer.nextCode() });
  expect(await listLive()).toEqual(names);
});

test('a swapped tarball is refused, a rejection is reported, and the tested one can be staged again', async () => {
  const { maintainer, go, listLive, names } = await setUp(2);
  const approve = (more = {}) => go({ approveStaged: true, askOtp: async () => maintainer.nextCode(), ...more });
  const rejectLast = ({ result }) =>
    maintainer.npm('stage', 'reject', result.packages[1].stageId, '--otp', maintainer.nextCode());
  await rejectLast(await failureOf(go()));
  await maintainer.npm('stage', 'publish', packageFile({ name: names[1], version: '2.1.0' }, { 'index.js': 'other' }));
  const swapped = await failureOf(approve());
  expect(swapped).toMatchObject({
    exitCode: 1,
    code: 'conflict',
    message: expect.stringMatching(/staged with other content.*index\.js/),
    hint: expect.stringContaining(`npm stage reject ${swapped.result.packages[1].stageId}`),
  });
  await rejectLast(swapped);
  for (const attempt of [go, approve])
    expect(await failureOf(attempt())).toMatchObject({
      code: 'stage-rejected',
      message: expect.stringContaining(names[1]),
    });
  expect(await listLive()).toEqual([]);
  expect(outcomesOf(await approve({ restage: true }))).toEqual(['published', 'published']);
});

test('until it is live, a staged release opens no gate and gets no tag, GitHub Release or notification', async () => {
  const [github, maintainer] = [await startGitHub(['core', 'vault']), await registry.addMaintainer()];
  onTestFinished(github.stop);
  const events: string[] = [];
  const webhook = createServer(async (request, response) => {
    events.push(((await json(request)) as any).event);
    response.end();
  });
  const { folder } = twoEditions({
    feeds: {
      public: { url: registry.url, tokenEnv: 'FEED_TOKEN', staged: true, requires: [] },
      mirror: { requires: ['public'] },
    },
    notify: [{ urlEnv: 'WEBHOOK', on: ['released'] }],
    github: { repository: 'acme/core', apiUrl: github.url, projects: { core: 'acme/core', vault: 'acme/vault' } },
  });
  const env = { ...process.env, GITHUB_TOKEN, FEED_TOKEN: maintainer.token, WEBHOOK: await listenOnLoopback(webhook) };
  const pipeline = await openPipeline({ cwd: folder, env });
  await run(pipeline, undefined, { until: 'build' });
  const look = async () => ({
    gate: (await status(pipeline, 1)).gates.mirror.open,
    tag: (await github.tagOf('core', 'v2.1.0')) !== undefined,
    release: github.requests.some(({ method, path }) => method === 'POST' && path.endsWith('/releases')),
    events,
  });
  expect(await failureOf(promote(pipeline, 1, { to: 'public' }))).toMatchObject({ code: 'staged' });
  expect(await look()).toEqual({ gate: false, tag: false, release: false, events: [] });
  await promote(pipeline, 1, { to: 'public', approveStaged: true, askOtp: async () => maintainer.nextCode() });
  expect(await look()).toEqual({ gate: true, tag: true, release: true, events: ['released'] });
});
