import { existsSync, readFileSync, renameSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { afterAll, beforeEach, describe, expect, test } from 'vitest';
import { validate } from '../../src/commands/validate/validate.js';
import { GITHUB_TOKEN, startGitHub } from '../support/fakes/github.js';
import { tempFolder } from '../support/files/folders.js';
import { commit, git } from '../support/files/git.js';
import { shiplane, twoEditions } from '../support/rig.js';

const github = await startGitHub(['core', 'vault']);
afterAll(() => github.stop());
beforeEach(() => void Object.assign(github, { fault: () => undefined, requests: [] }));

/** Its store and feeds need variables that are never set here. Its test passes when `core` and `docs` agree. */
const product = twoEditions({
  store: 's3://${BUCKET}/builds',
  feeds: { internal: { url: '${INTERNAL_URL}', tokenEnv: 'FEED_LOGIN' } },
  platforms: { node: {}, other: { os: process.platform === 'win32' ? 'linux' : 'win32' } },
  unit: {
    source: { edition: 'ce', run: 'echo "token: $PROJECTS_TOKEN${FEED_LOGIN:+inherited}."; diff core/api docs/api' },
  },
  github: {
    apiUrl: github.url,
    tokenEnv: 'PROJECTS_TOKEN',
    repository: 'acme/pipeline',
    projects: { core: 'acme/core' },
  },
});

function propose(project, ref, files) {
  const repo = product.repo(project);
  git(repo, 'checkout', '-q', '--detach', 'main');
  const sha = commit(repo, files);
  git(repo, 'update-ref', ref, sha);
  git(repo, 'checkout', '-q', 'main');
  return sha;
}
const core = propose('core', 'refs/pull/12/head', { api: 'two\n' });
const docs = propose('docs', 'refs/heads/new-api', { api: 'two\n' });

const env = { ...process.env, PROJECTS_TOKEN: GITHUB_TOKEN };
const attempt = (changes, options = {}) =>
  validate({ cwd: product.folder, env, platforms: ['node'], changes, ...options });

function pullRequest(name, from, sha = core) {
  const event = { pull_request: { number: 12, head: { sha: core, repo: { full_name: from } } } };
  const file = join(tempFolder({ 'event.json': event }), 'event.json');
  return { ...env, GITHUB_EVENT_NAME: name, GITHUB_EVENT_PATH: file, GITHUB_REPOSITORY: 'acme/core', GITHUB_SHA: sha };
}

test('fails half of a change, leaves its log, and says so on the pull request', async () => {
  const args = ['validate', '--change', 'core=#12', '--platform', 'node', '--json'];
  const more = { TMPDIR: tempFolder(), FEED_LOGIN: 'kept-from-the-change' };
  const { code, json, stderr } = await shiplane(args, { cwd: product.folder, env: { ...env, ...more } });
  expect([code, json.passed, json.error.code, json.build]).toEqual([1, false, 'validation-failed', undefined]);
  expect(stderr).toContain(`Read the log: ${json.logs[0].file}`);
  expect(readFileSync(json.logs[0].file, 'utf8')).toMatch(/token: \.\n[\s\S]*< two/);
  expect(await github.checkOn('core', core)).toMatchObject({
    name: 'shiplane/lite validation (node)',
    conclusion: 'failure',
    output: { title: 'Failed: unit/node/source' },
  });
});

test('passes the whole change across two repositories, with no store or feed credentials', async () => {
  const logs = join(tempFolder(), 'logs');
  const result = await attempt(['https://github.com/acme/core/pull/12/files', 'docs=new-api'], { logs });
  expect(result).toMatchObject({
    passed: true,
    editions: ['ce', 'ee'],
    stages: { scrape: 'passed', build: 'passed', unit: 'passed' },
    changes: [
      { project: 'core', commit: core },
      { project: 'docs', commit: docs },
    ],
  });
  expect(new Set(result.logs.map(({ file }) => dirname(file)))).toEqual(new Set([logs]));
  expect(await github.checkOn('core', core)).toMatchObject({ conclusion: 'success' });
  expect(github.writes().map(({ body }) => JSON.parse(body).name)).toEqual(
    Array(2).fill('shiplane/lite validation (node)'),
  );
  expect(existsSync(join(product.folder, '.shiplane'))).toBe(false);
});

test("builds a pull request's merge commit, and reports on its head", async () => {
  const merged = propose('core', 'refs/pull/12/merge', { other: 'file' });
  const result = await attempt([], { env: pullRequest('pull_request', 'acme/core', merged), editions: ['ce'] });
  expect(result.changes).toEqual([{ project: 'core', revision: merged, commit: merged }]);
  expect(JSON.parse(github.writes()[0].body)).toMatchObject({
    head_sha: core,
    name: 'shiplane/lite validation (ce, node)',
  });
});

test('takes from a fork the editions that it can read, and tells GitHub nothing', async () => {
  const vault = product.repo('vault');
  renameSync(vault, `${vault}-away`);
  try {
    await expect(attempt([`docs=${docs}`])).rejects.toMatchObject({ code: 'remote-unreadable' });
    const result = await attempt([`docs=${docs}`], { env: pullRequest('pull_request', 'someone/core') });
    expect(result).toMatchObject({ passed: true, editions: ['ce'], leftOut: ['ee'] });
    expect(github.requests).toEqual([]);
  } finally {
    renameSync(`${vault}-away`, vault);
  }
});

test("refuses a fork's code in a job that may hold secrets", async () => {
  const refusal = { code: 'fork-refused', exitCode: 2 };
  await expect(attempt([], { env: pullRequest('pull_request_target', 'someone/core') })).rejects.toMatchObject(refusal);
  github.fault = () => ({ status: 200, body: { head: { repo: { full_name: 'someone/core' } } } });
  await expect(attempt(['core=12'], { env: { ...env, GITHUB_ACTIONS: 'true' } })).rejects.toMatchObject(refusal);
  expect(github.requests.map(({ path }) => path)).toEqual(['/repos/acme/core/pulls/12']);
});

test('in such a job, takes a commit by its id only if a branch or a tag holds it', async () => {
  // A commit that is taken gets as far as the next change, so nothing has to be built.
  const codeFor = (id) =>
    attempt([`core=${id}`, 'docs=gone'], { env: { ...env, GITHUB_ACTIONS: 'true' } }).catch(({ code }) => code);
  const older = git(product.repo('core'), 'rev-parse', 'main');
  commit(product.repo('core'), { newer: 'file' });
  expect([await codeFor(core), await codeFor(older.slice(0, 10))]).toEqual(['fork-refused', 'unknown-revision']);
});

test('is unfinished while a platform needs another machine, whatever GitHub does', async () => {
  github.fault = () => ({ status: 401 });
  await expect(attempt(['core=main'], { platforms: undefined, editions: ['ce'] })).rejects.toMatchObject({
    exitCode: 4,
    hint: 'Run the same command there, with --platform other',
  });
});

describe('finds the project of a change', () => {
  // The scrape is the first to look for the branch, so this error shows that the project was found.
  const found = { code: 'unknown-revision', message: expect.stringContaining('"gone"') };
  const within = (source, changes) =>
    validate({ cwd: tempFolder({ 'shiplane.yaml': { product: 'lite', source } }), changes });

  test("by the product's name where there is no manifest", async () => {
    await expect(within({ repo: product.repo('docs') }, ['lite=gone'])).rejects.toMatchObject(found);
  });

  test('in the manifest as another change leaves it', async () => {
    const listing = (name) =>
      `<manifest><remote name="o" fetch="."/><project name="${name}" remote="o" revision="main"/></manifest>`;
    commit(product.repo('manifest'), { 'default.xml': listing('core') });
    propose('manifest', 'refs/heads/with-docs', { 'default.xml': listing('docs') });
    const source = { repo: product.repo('manifest'), manifest: 'default.xml' };
    await expect(within(source, ['docs=gone', 'manifest=with-docs'])).rejects.toMatchObject(found);
  });
});

test.each([
  [[], 'There is no change to validate'],
  [['core'], '"core" is not a change'],
  [['cor=main'], 'The source has no project "cor"'],
  [['core=main', 'acme/core=#12'], 'core is given two changes'],
  [['core=https://github.com/acme/vault/pull/12'], 'is no pull request of acme/core'],
  [['core=no-such-branch'], 'no branch, tag or commit "no-such-branch"'],
  [['core=--upload-pack=x'], 'no branch, tag or commit'],
])('refuses %j', async (changes, message) => {
  await expect(attempt(changes)).rejects.toMatchObject({ exitCode: 2, message: expect.stringContaining(message) });
});
