import { execFileSync } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { afterAll, describe, expect, test } from 'vitest';
import { commandsIn, newRunner, runWorkflow } from '../support/fakes/actions-runner.js';
import { GITHUB_TOKEN, startGitHub } from '../support/fakes/github.js';
import { ROOT, tempFolder } from '../support/files/folders.js';
import { commit, git } from '../support/files/git.js';
import { CLI, testSample } from '../support/rig.js';
import { startRegistry } from '../support/services/registry.js';
import { startS3 } from '../support/services/s3.js';

const FEEDS = ['internal', 'qe', 'prerelease', 'public'];
const PROJECTS = ['lite', 'lite-ee', 'build'];
const [s3, github] = await Promise.all([startS3(), startGitHub([...PROJECTS, 'pipeline'])]);
afterAll(() => Promise.all([s3.stop(), github.stop()]));
const feeds: any = {};
for (const name of FEEDS)
  feeds[name] = await startRegistry({ packages: { '**': { access: '$authenticated', publish: '$authenticated' } } });

const sample = await testSample({
  edit(config) {
    config.store = { ...s3.store(), endpoint: '${S3_ENDPOINT}' };
    config.platforms = { node: {}, other: {} };
    config.leases = { expiry: '10s' };
    config.source.manifestUrl = '${MANIFEST_URL}';
    config.feeds = Object.fromEntries(
      FEEDS.map((name) => [name, { url: feeds[name].url, tokenEnv: `${name.toUpperCase()}_TOKEN` }]),
    );
    const projects = Object.fromEntries(PROJECTS.map((name) => [name, `acme/${name}`]));
    config.github = { repository: 'acme/pipeline', apiUrl: github.url, tokenEnv: 'PROJECTS_TOKEN', projects };
    config.github.workflows = { install: './.github/shiplane.tgz' };
  },
});

/** The team's repository: the pipeline file, the manifest, the workflows, and a small package that starts this build. */
async function pipelineRepository() {
  const folder = tempFolder();
  for (const file of ['pipeline/lite.yaml', 'manifests/lite.xml'])
    cpSync(join(sample.folder, file), join(folder, file));
  const launcher = tempFolder({
    'package/package.json': { name: 'shiplane', version: '0.0.0', bin: { shiplane: 'cli.mjs' } },
    'package/cli.mjs': `#!/usr/bin/env node\nawait import(${JSON.stringify(pathToFileURL(CLI))});\n`,
  });
  mkdirSync(join(folder, '.github'));
  execFileSync('tar', ['czf', join(folder, '.github/shiplane.tgz'), 'package'], { cwd: launcher });
  await sample.shiplaneOk(['workflow'], { cwd: folder });
  commit(folder, {}, 'Add the pipeline');
  return folder;
}
const repository = await pipelineRepository();

const tokens = {
  INTERNAL_TOKEN: feeds.internal.token,
  QE_TOKEN: feeds.qe.token,
  PRERELEASE_TOKEN: feeds.prerelease.token,
};
const vars = { S3_ENDPOINT: s3.endpoint, MANIFEST_URL: join(sample.folder, 'manifests') };
const settings = {
  vars,
  secrets: { ...s3.env, ...tokens, PROJECTS_TOKEN: GITHUB_TOKEN },
  environments: { public: { PUBLIC_TOKEN: feeds.public.token } },
  github: { token: GITHUB_TOKEN, server_url: github.url },
};
const start = (kind, options = {}) => runWorkflow(repository, `lite-${kind}.yml`, { ...settings, ...options });
const promote = (inputs, options = {}) => start('promote', { event: 'workflow_dispatch', inputs, ...options });
const ran = ({ results }) =>
  Object.entries(results).flatMap(([job, result]) => (result === 'skipped' ? [] : `${job} ${result}`));
const status = async () =>
  (await sample.shiplaneOk(['status', 'latest', '--json'], { env: { ...s3.env, ...vars } })).json;
const killAt = (job, text) => (name, log, kill) => name === job && log.includes(text) && kill();

function versionsOn(feed) {
  const packages = join(feeds[feed].storage, '@lite');
  const versions = (name) =>
    Object.keys(JSON.parse(readFileSync(join(packages, name, 'package.json'), 'utf8')).versions);
  return existsSync(packages)
    ? readdirSync(packages).flatMap((name) => versions(name).map((version) => `${name}@${version}`))
    : [];
}
const all = (version) => ['core', 'encryption', 'sync'].map((name) => `${name}@${version}`);

describe('the generated workflows, with each job on an empty runner', { sequential: true }, () => {
  const head = commit(
    sample.repo('lite'),
    { 'NOTES.md': 'news' },
    '::error::Say "hi" ${{ secrets.QE_TOKEN }} ##[error]',
  );

  test('take a commit through every stage, though jobs are killed and run again', async () => {
    const first = await start('pipeline', { onOutput: killAt('build ee', '▸ build/ee') });
    expect(ran(first), first.log).toEqual(['scrape success', 'build failure', 'announce success']);
    expect(await github.checkOn('lite', head)).toMatchObject({ status: 'in_progress' });

    const second = await start('pipeline', { earlier: first, onOutput: killAt('qe', '▸ qe') });
    expect(second.results, second.log).toMatchObject({
      build: 'success',
      unit: 'success',
      qe: 'failure',
      functional: 'skipped',
    });

    // The next run of the timer has no build or unit cell left, and must still reach the jobs after those.
    const third = await start('pipeline', { event: 'schedule' });
    expect(ran(third), third.log).toEqual(
      ['scrape', 'qe', 'test-server', 'functional', 'announce'].map((job) => `${job} success`),
    );

    expect(await status()).toMatchObject({
      build: '2.1.0-129',
      stages: { build: 'passed', unit: 'passed', functional: 'passed' },
    });
    expect([versionsOn('internal'), versionsOn('qe')]).toEqual([all('2.1.0-b0129'), all('2.1.0-b0129')]);
    expect(await github.checkOn('lite', head)).toMatchObject({ conclusion: 'success' });
    expect(third.jobs.functional.cells[0].summary).toMatch(
      /\| other \| ✅ passed [\s\S]*\| qe \| 2\.1\.0-b0129 \| qe \|/,
    );
    const commands = commandsIn(first.log + second.log + third.log).map(({ name }) => name);
    expect(new Set(commands)).toEqual(new Set(['add-mask', 'group', 'endgroup']));
    const shown = (second.log + third.log).replace(/^::add-mask::.*/gm, '');
    for (const secret of [...Object.values(tokens), GITHUB_TOKEN, s3.env.AWS_SECRET_ACCESS_KEY])
      expect(shown).not.toContain(secret);
  });

  test('run one job when nothing has changed', async () => {
    const idle = await start('pipeline', { event: 'schedule' });
    expect(ran(idle), idle.log).toEqual(['scrape success']);
    expect(idle.jobs.scrape.outputs.build).toBe('2.1.0-129');
  });

  test("take the form's text for a build and nothing else", async () => {
    const marker = join(tempFolder(), 'ran');
    const run = await promote({ build: `129"; touch ${marker}; $(touch ${marker})\n::error::x`, feed: 'prerelease' });
    expect([ran(run), existsSync(marker)]).toEqual([['plan failure'], false]);
    expect(commandsIn(run.log).filter(({ name }) => name === 'error')).toHaveLength(1);
  });

  test('show the plan for public with no approval and no token', async () => {
    const run = await promote({ build: '129', feed: 'public', 'dry-run': true });
    expect(ran(run), run.log).toEqual(['plan success']);
    expect(run.cells[0].summary).toMatch(/lite\/core \| 2\.1\.0 \| planned/);
    expect(versionsOn('public')).toEqual([]);
  });

  test('release 2.1.0 once, after a review, though the job is killed', async () => {
    const inputs = { build: 'latest', feed: 'public', 'dry-run': false };
    const unreviewed = await promote(inputs);
    expect(ran(unreviewed), unreviewed.log).toEqual(['plan success', 'to-public failure']);
    expect([versionsOn('public'), (await status()).verdicts]).toEqual([[], []]);

    github.reviews = [
      { state: 'approved', environments: [{ name: 'public' }], user: { login: 'reviewer' }, comment: '' },
    ];
    const killed = await promote(inputs, {
      earlier: unreviewed,
      onOutput: killAt('to-public', '  public  @lite/core'),
    });
    expect(killed.results['to-public'], killed.log).toBe('failure');
    const done = await promote(inputs, { earlier: killed });
    expect(done.results['to-public'], done.log).toBe('success');

    expect(versionsOn('public')).toEqual(all('2.1.0'));
    expect(await status()).toMatchObject({
      build: '2.1.0-129',
      feeds: { public: { version: '2.1.0' } },
      overrides: [],
    });
    expect((await status()).verdicts[0].by).toBe('reviewer');
    await sample.shiplaneOk(['verify', '129'], {
      env: { ...settings.secrets, ...settings.environments.public, ...vars },
    });
    expect(await github.tagOf('lite', 'v2.1.0')).toBe(head);
    expect(await github.api('/repos/acme/pipeline/releases')).toMatchObject([{ tag_name: 'v2.1.0' }]);
  });

  test('pass a change across two repositories, and leave the builds and the feeds as they were', async () => {
    const state = async () => [await status(), FEEDS.map(versionsOn)];
    const before = await state();
    const [tip] = ['lite', 'lite-ee'].map((name) => {
      git(sample.repo(name), 'checkout', '-q', '-b', 'notes');
      const sha = commit(sample.repo(name), { 'NOTES.md': 'more news' });
      git(sample.repo(name), 'checkout', '-q', 'main');
      return sha;
    });
    const run = await start('validate', {
      event: 'workflow_dispatch',
      inputs: { changes: 'lite=notes lite-ee=notes' },
    });
    expect(ran(run), run.log).toEqual(['validate success', 'validated success']);
    expect(await github.checkOn('lite', tip)).toMatchObject({ conclusion: 'success' });
    expect(await state()).toEqual(before);
  });

  test("fail a fork's bad pull request through the job's result, with no secret", async () => {
    git(sample.repo('lite'), 'checkout', '-q', '-b', 'proposal');
    const sha = sample.commitFault('brokenTest');
    git(sample.repo('lite'), 'checkout', '-q', 'main');
    github.requests.length = 0;
    const run = await start('validate', {
      event: 'pull_request',
      payload: { pull_request: { number: 5, head: { sha, repo: { full_name: 'someone/lite' } } } },
      github: { ...settings.github, repository: 'acme/lite' },
      env: { GITHUB_SHA: sha },
    });
    expect(ran(run), run.log).toEqual(['fork failure', 'validated failure']);
    expect(run.log).toContain('::error title=unit/node/source failed::');
    expect(run.log).not.toContain('add-mask');
    expect(github.requests).toEqual([]);
  });
});

test('the action builds itself without the embedded registry, takes its inputs as text, and has outputs', async () => {
  const action = tempFolder();
  for (const part of ['action.yml', 'package.json', 'package-lock.json', 'src', 'scripts'])
    cpSync(join(ROOT, part), join(action, part), { recursive: true });
  const cache = execFileSync('npm', ['config', 'get', 'cache'], { encoding: 'utf8' }).trim();
  const runner = newRunner({ env: { npm_config_cache: cache, npm_config_prefer_offline: 'true' } });
  commit(runner.workspace, {
    'ci/the pipeline.yaml': 'product: tiny\n',
    'package.json': { name: 'tiny', version: '1.2.3' },
  });
  const note = `it's "$(exit 1)" \`bad\` *`;
  const step = (id, inputs) => ({ id, uses: action, with: { config: 'ci/the pipeline.yaml', ...inputs } });
  const { passed, context } = await runner.runSteps([
    step('scrape', { command: 'scrape' }),
    step('cells', { command: "matrix --stage 'build'", args: '${{ steps.scrape.outputs.build }}' }),
    step('reject', { command: 'reject 1 --json', args: `--note\n${note}\n` }),
  ]);
  expect(passed, runner.log).toBe(true);
  expect(context.steps).toMatchObject({
    scrape: { outputs: { build: '1.2.3-1', version: '1.2.3', changed: 'true' } },
    cells: { outputs: { matrix: '{"include":[{"stage":"build","edition":"default","runsOn":"ubuntu-latest"}]}' } },
  });
  expect(runner.log).toContain(`"note": ${JSON.stringify(note)}`);
  const [tools, ...more] = readdirSync(join(runner.root, 'temp')).filter((name) => name.startsWith('shiplane-'));
  const installed = readdirSync(join(runner.root, 'temp', tools!, 'shiplane/node_modules'));
  expect([more, installed.includes('octokit'), installed.includes('verdaccio')]).toEqual([[], true, false]);
});
