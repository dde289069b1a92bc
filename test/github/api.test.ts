import { afterAll, beforeEach, describe, expect, test } from 'vitest';
import { approveByReview, reject } from '../../src/commands/approve.js';
import { githubSection } from '../../src/config/sections/github.js';
import { createInvocation } from '../../src/core/invocation.js';
import { ensureCommitCheck } from '../../src/github/checks.js';
import { createOctokit } from '../../src/github/client.js';
import { ensureRelease, ensureTag } from '../../src/github/releases.js';
import { apiUrl, selectOwnProjects } from '../../src/github/repositories.js';
import { GITHUB_TOKEN, startGitHub } from '../support/fakes/github.js';
import { makeBuild, recordStep, testPipeline } from '../support/rig.js';
import { secured, startTunnel } from '../support/services/tunnel.js';

const github = await startGitHub(['lite']);
afterAll(() => github.stop());
beforeEach(() => void Object.assign(github, { fault: () => undefined, requests: [] }));

const open = (options = {}) =>
  createOctokit(createInvocation({ env: { GITHUB_TOKEN }, ...options }), githubSection.parse({ apiUrl: github.url }));
const octokit = await open();
let commits = 0;
const newCommit = () => ({ repository: 'acme/lite', commit: String(++commits).padStart(40, 'a') });
const check = (state, title = state) => ({ name: 'shiplane/lite', state, title, summary: `It is ${state}` });
const first = (count, reply) => () => (github.requests.length <= count ? reply : undefined);

describe('a check', () => {
  test('follows its build, opens again after a failure, and is not written twice', async () => {
    const target = newCommit();
    const seen: string[] = [];
    for (const state of ['pending', 'pending', 'failure', 'pending', 'success', 'success']) {
      await ensureCommitCheck(octokit, 'auto', target, check(state));
      const { status, conclusion } = await github.checkOn('lite', target.commit);
      seen.push(conclusion ?? status);
    }
    expect(seen).toEqual(['in_progress', 'in_progress', 'failure', 'in_progress', 'success', 'success']);
    expect(github.writes().map(({ method }) => method)).toEqual(['POST', 'PATCH', 'POST', 'PATCH']);
  });

  test('becomes a status of at most 140 characters when the token may not make check runs', async () => {
    github.fault = ({ path }) => path.endsWith('/check-runs') && { status: 403, body: { message: 'Only an App' } };
    const target = newCommit();
    await ensureCommitCheck(octokit, 'auto', target, check('failure', `two\nlines 🎉 ${'x'.repeat(200)}`));
    expect(github.statuses[0]).toMatchObject({ sha: target.commit, state: 'failure', context: 'shiplane/lite' });
    expect(github.statuses[0].description).toBe(`two lines ? ${'x'.repeat(127)}…`);
  });

  test('is found on a later page of statuses', async () => {
    const target = newCommit();
    await ensureCommitCheck(octokit, 'status', target, check('success'));
    const others = Array.from({ length: 250 }, (_, index) => ({ ...github.statuses[0], context: `other/${index}` }));
    github.statuses.unshift(...others);
    expect(await ensureCommitCheck(octokit, 'status', target, check('success'))).toBe('already-there');
  });

  test('in a repository that the token cannot reach says which tokens can', async () => {
    await expect(
      ensureCommitCheck(octokit, 'auto', { ...newCommit(), repository: 'acme/other' }, check('success')),
    ).rejects.toMatchObject({
      message: expect.stringContaining('GitHub refused a check on acme/other@'),
      hint: expect.stringContaining("other repositories need a GitHub App's token or a personal one"),
    });
  });
});

describe('a tag', () => {
  test('is never moved', async () => {
    const [target, other] = [newCommit(), newCommit()];
    expect([await ensureTag(octokit, target, 'v1'), await ensureTag(octokit, target, 'v1')]).toEqual([
      'written',
      'already-there',
    ]);
    await expect(ensureTag(octokit, other, 'v1')).rejects.toMatchObject({ code: 'tag-conflict' });
    expect(await github.tagOf('lite', 'v1')).toBe(target.commit);
  });

  test('that somebody annotated counts by its commit', async () => {
    const target = newCommit();
    const object = { status: 200, body: { object: { type: 'commit', sha: target.commit } } };
    github.fault = ({ path }) =>
      path.includes('/git/tags/') ? object : { status: 200, body: { object: { type: 'tag', sha: 'b' } } };
    expect(await ensureTag(octokit, target, 'v2')).toBe('already-there');
  });

  test('and a Release whose replies are lost are each made once', async () => {
    github.fault = ({ method }) => method === 'POST' && github.writes().length % 2 === 1 && 'lose-reply';
    const target = newCommit();
    await ensureTag(octokit, target, 'lite/v3');
    const notes = async () => 'a line\n'.repeat(30_000);
    await ensureRelease(octokit, { ...target, tag: 'v3', name: 'lite 3', prerelease: false, notes });
    const [release, ...more] = await github.api('/repos/acme/lite/releases');
    expect([await github.tagOf('lite', 'lite/v3'), more]).toEqual([target.commit, []]);
    expect(release.body.length).toBeLessThanOrEqual(125_000);
    expect(release.body).toMatch(/a line\n\nThe rest did not fit/);
  });
});

describe('the client', () => {
  const exhausted = (seconds) => ({
    status: 403,
    headers: { 'x-ratelimit-remaining': '0', 'x-ratelimit-reset': Math.floor(Date.now() / 1000) + seconds },
  });

  test.each([
    ['a secondary rate limit', () => ({ status: 403, headers: { 'retry-after': '0' } })],
    ['a rate limit that is about to end', () => exhausted(0)],
    ['a 502', () => ({ status: 502, body: '<html>' })],
    ['a dropped connection', () => 'drop'],
    ['a reply that breaks off', () => 'cut-body'],
  ])('waits out %s', async (_name, reply) => {
    github.fault = first(1, reply());
    expect(await ensureCommitCheck(octokit, 'auto', newCommit(), check('success'))).toBe('written');
  });

  test.each([
    ['a rate limit that lasts', exhausted(3000), 1, /rate limit ends in \d+m/],
    ['an outage', { status: 503 }, 3, /503/],
  ])('gives up at %s with exit 4', async (_name, reply, requests, message) => {
    github.fault = () => reply;
    await expect(ensureTag(octokit, newCommit(), 'v4')).rejects.toMatchObject({
      exitCode: 4,
      message: expect.stringMatching(message),
    });
    expect(github.requests).toHaveLength(requests);
  });

  test('stops waiting on Ctrl-C', async () => {
    github.fault = () => ({ status: 429 });
    const controller = new AbortController();
    const interrupted = await open({ signal: controller.signal, onEvent: () => controller.abort() });
    await expect(ensureTag(interrupted, newCommit(), 'v5')).rejects.toMatchObject({ name: 'AbortError' });
  });

  test.each([
    [{}, {}, 'https://api.github.com'],
    [
      { url: 'https://git.example.com/' },
      { GITHUB_API_URL: 'https://api.github.com' },
      'https://git.example.com/api/v3',
    ],
    [{ url: 'https://acme.ghe.com' }, {}, 'https://api.acme.ghe.com'],
    [{}, { GITHUB_API_URL: 'https://git.example.com/api/v3' }, 'https://git.example.com/api/v3'],
  ])('takes %j and %j to mean %s', (written, env, expected) => {
    expect(apiUrl(githubSection.parse(written), env)).toBe(expected);
  });
});

test('our own projects are those of the same owner on the same server, however the URL is written', async () => {
  const urls = [
    'https://github.com/Acme/a.git',
    'git@github.com:acme/b',
    'ssh://git@ssh.github.com:443/acme/c.js.git/',
    'https://github.com/vendor/d',
    'https://github.com.example.com/acme/e',
    '/srv/git/acme/f',
  ];
  const projects = urls.map((url, index) => ({ name: `p${index}`, path: `p${index}`, url, pinned: index === 3 }));
  const own = async (section) => {
    const { config } = await testPipeline({ product: 'lite', source: { manifest: 'm.xml' }, github: section });
    return selectOwnProjects(projects, config, {}).map(({ repository }) => repository);
  };
  expect(await own({ repository: 'acme/pipeline' })).toEqual(['Acme/a', 'acme/b', 'acme/c.js']);
  expect(await own({})).toEqual(['Acme/a', 'acme/b', 'acme/c.js']);
  expect(await own({ projects: { p5: 'acme/f' } })).toEqual(['acme/f']);
});

test("an environment approves a build only if somebody reviewed the run, and in that person's name", async () => {
  const env = { GITHUB_TOKEN, GITHUB_REPOSITORY: 'acme/lite', GITHUB_RUN_ID: '7', GITHUB_ACTIONS: 'true' };
  const pipeline = await testPipeline({ product: 'lite' }, { env: { ...env, GITHUB_API_URL: github.url } });
  const build = await makeBuild(pipeline);
  for (const step of ['scrape', 'build/default']) await recordStep(pipeline, build, step);
  const review = (state, name) => ({ state, environments: [{ name }], user: { login: 'reviewer' }, comment: 'Fine' });

  github.reviews = [review('rejected', 'public'), review('approved', 'staging')];
  await expect(approveByReview(pipeline, 1, 'public', { to: 'public' })).rejects.toMatchObject({ exitCode: 3 });
  github.reviews = [review('approved', 'Public')];
  const { verdicts } = await approveByReview(pipeline, 1, 'public', { to: 'public' });
  expect(verdicts).toMatchObject([{ by: 'reviewer', note: expect.stringMatching(/^Fine .*\/actions\/runs\/7$/) }]);

  // The reviewer read a plan that was made before the rejection.
  await reject(pipeline, 1, { note: 'It loses data' });
  await expect(approveByReview(pipeline, 1, 'public', { to: 'public' })).rejects.toMatchObject({
    exitCode: 3,
    message: expect.stringContaining('It loses data'),
  });
});

test('a secure server is reached through HTTPS_PROXY, unless NO_PROXY names it', async () => {
  const [section, proxy] = [githubSection.parse({ apiUrl: await secured(github.url) }), await startTunnel()];
  const through = (NO_PROXY) =>
    createOctokit(createInvocation({ env: { GITHUB_TOKEN, HTTPS_PROXY: proxy.url, NO_PROXY } }), section);
  const target = newCommit();
  expect(await ensureCommitCheck(await through('127.0.0.1'), 'status', target, check('pending'))).toBe('written');
  expect(proxy.tunnels).toEqual([]);
  expect(await ensureCommitCheck(await through('example.com'), 'status', target, check('success'))).toBe('written');
  expect(await ensureCommitCheck(await through('example.com'), 'status', target, check('success'))).toBe(
    'already-there',
  );
  expect(proxy.tunnels).not.toEqual([]);
});
