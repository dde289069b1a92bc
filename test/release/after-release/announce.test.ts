import { afterAll, beforeEach, describe, expect, test } from 'vitest';
import { reject } from '../../../src/commands/approve.js';
import { openPipeline } from '../../../src/commands/open.js';
import { run } from '../../../src/commands/run.js';
import { announce } from '../../../src/release/after-release/announce.js';
import { promote } from '../../../src/release/promote/promote.js';
import { scrape } from '../../../src/stages/scrape/scrape.js';
import { GITHUB_TOKEN, startGitHub } from '../../support/fakes/github.js';
import { commit, git } from '../../support/files/git.js';
import { twoEditions } from '../../support/rig.js';
import { startRegistry } from '../../support/services/registry.js';

const github = await startGitHub(['core', 'vault']);
afterAll(() => github.stop());
beforeEach(() => void Object.assign(github, { fault: () => undefined, requests: [] }));

const registry = await startRegistry();
const feed = (more = {}) => ({ url: registry.url, tokenEnv: 'FEED_TOKEN', ...more });
const product = twoEditions({
  unit: { source: { run: 'test ! -e core/broken' } },
  feeds: {
    internal: feed(),
    qe: feed({ version: '{version}-qe{build}' }),
    public: feed({ requires: ['qe'], editions: ['ce', 'ee'] }),
  },
  github: { repository: 'acme/core', apiUrl: github.url, projects: { core: 'acme/core', vault: 'acme/vault' } },
});
const head = (name) => git(product.repo(name), 'rev-parse', 'HEAD');
const titleOn = async (name) => {
  const check = await github.checkOn(name, head(name));
  return `${check.conclusion ?? check.status}: ${check.output.title}`;
};

async function open(env = {}) {
  const warnings: string[] = [];
  const onEvent = (event) => event.type === 'warning' && warnings.push(event.message);
  const all = { ...process.env, GITHUB_TOKEN, FEED_TOKEN: registry.token, ...env };
  return { ...(await openPipeline({ cwd: product.folder, env: all, onEvent })), warnings };
}
const next = { VERSION: '2.2.0' };

describe('GitHub', { sequential: true }, () => {
  test('shows a build on its commits as it moves', async () => {
    const pipeline = await open();
    await run(pipeline, undefined, { until: 'internal' });
    expect(await titleOn('core')).toBe('in_progress: Build 1: 2.1.0-b0001 is on internal; unit is next');
    await run(pipeline);
    expect([await titleOn('core'), await titleOn('vault')]).toEqual(
      Array(2).fill('success: Build 1: 2.1.0-qe1 is on qe'),
    );
    expect(pipeline.warnings).toEqual([]);
  });

  test('being down fails no promotion, and the same command catches up once', async () => {
    const pipeline = await open();
    github.fault = () => ({ status: 503 });
    expect(await promote(pipeline, 1, { to: 'public' })).toMatchObject({ version: '2.1.0' });
    expect(pipeline.warnings).toEqual([expect.stringMatching(/GitHub was not updated: .*503.*shiplane announce/)]);
    expect(await github.tagOf('core', 'v2.1.0')).toBeUndefined();

    github.fault = () => undefined;
    await promote(pipeline, 1, { to: 'public' });
    expect([await github.tagOf('core', 'v2.1.0'), await github.tagOf('vault', 'v2.1.0')]).toEqual([
      head('core'),
      head('vault'),
    ]);
    github.requests = [];
    const { announced } = await announce(pipeline, 1);
    expect(announced.map(({ kind, outcome }) => `${kind} ${outcome}`)).toEqual(
      ['check', 'check', 'tag', 'tag', 'release'].map((kind) => `${kind} already-there`),
    );
    expect(github.writes()).toEqual([]);
  });

  test('shows a failure only on the commit that changed', async () => {
    commit(product.repo('core'), { broken: '' }, 'Break it');
    await expect(run(await open(next))).rejects.toMatchObject({ code: 'stage-failed' });
    expect(await titleOn('core')).toBe('failure: Build 2: unit failed');
    expect(await titleOn('vault')).toBe('success: Build 1: 2.1.0 is on public');
  });

  test('gets a Release with every commit since the last, and nothing of the enterprise edition', async () => {
    git(product.repo('core'), 'rm', '-q', 'broken');
    commit(product.repo('core'), {}, 'Mend <img src=x> for @everyone, see #1');
    commit(product.repo('vault'), {}, 'Secret plans');
    const pipeline = await open(next);
    await run(pipeline);
    github.fault = ({ path }) =>
      path.includes('/core/git/refs') && { status: 403, body: { message: 'Not accessible' } };
    await promote(pipeline, 3, { to: 'public' });
    // One repository's refusal stops no other, and no Release is made on a tag that GitHub would have to invent.
    expect(pipeline.warnings).toEqual([expect.stringMatching(/refused the tag v2\.2\.0 in acme\/core.*personal one/s)]);
    expect(await github.tagOf('vault', 'v2.2.0')).toBe(head('vault'));
    expect(await github.api('/repos/acme/core/releases/tags/v2.2.0')).toBeUndefined();

    github.fault = () => undefined;
    await run(pipeline, 3);
    const release = await github.api('/repos/acme/core/releases/tags/v2.2.0');
    expect(release).toMatchObject({ name: 'lite 2.2.0', prerelease: false, assets: [] });
    expect(
      release.body
        .replace(/`\w{7}` /g, '')
        .split('\n')
        .filter(Boolean),
    ).toEqual([
      '## Packages',
      '- `@lite/core@2.2.0`',
      '## Changes since 2.1.0',
      '### core',
      '- Mend \\<img src=x\\> for @&#8203;everyone, see #&#8203;1',
      '- Break it',
    ]);
  });

  test('gets the enterprise edition in a Release when the pipeline file asks', async () => {
    const pipeline = await open(next);
    Object.assign(pipeline.config.github!.release, { editions: ['ee'], repository: 'acme/vault' });
    await announce(pipeline, 3);
    expect((await github.api('/repos/acme/vault/releases/tags/v2.2.0')).body).toMatch(
      /@lite\/vault@2\.2\.0.*Secret plans/s,
    );
  });

  test('shows the newest build of a commit, whichever is announced last', async () => {
    const pipeline = await open(next);
    await scrape(pipeline, { force: true });
    await reject(pipeline, 4, { note: 'No' });
    await announce(pipeline, 3);
    expect(await titleOn('core')).toBe('failure: Build 4: rejected');
  });

  test('is left alone by a job that has no token, and by a pipeline with no github section', async () => {
    const job = await open({ GITHUB_TOKEN: undefined, GITHUB_ACTIONS: 'true' });
    const desk = await open({ GITHUB_TOKEN: undefined });
    const plain = await open({ GITHUB_API_URL: github.url });
    plain.config.github = undefined;
    for (const pipeline of [job, desk, plain]) await run(pipeline, 3);
    expect([job.warnings, desk.warnings, github.requests]).toEqual([
      [],
      [expect.stringContaining('GITHUB_TOKEN is not set')],
      [],
    ]);
  });
});
