// A second registry and a second S3, which Shiplane was not written against.
import { afterAll, expect, test } from 'vitest';
import { check } from '../../src/commands/check.js';
import { prune } from '../../src/commands/prune.js';
import { findBuildState } from '../../src/engine/context.js';
import { promote } from '../../src/release/promote/promote.js';
import { rollback } from '../../src/release/rollback/rollback.js';
import { tempFolder } from '../support/files/folders.js';
import { commit } from '../support/files/git.js';
import { failureOf, feedPipeline, freshScope, makeBuild, PACK, shiplaneOk } from '../support/rig.js';
import { startGitea } from '../support/services/gitea.js';
import { startMinio } from '../support/services/minio.js';

const [gitea, minio] = await Promise.all([startGitea(), startMinio()]);
afterAll(() => Promise.all([gitea.stop(), minio.stop()]));

const feed = { url: gitea.url, tokenEnv: 'FEED_TOKEN' };

/** A pipeline with open gates, and a scope and a store of its own. */
async function onGitea(token = gitea.tokens.write) {
  const scope = freshScope();
  const config = { store: minio.store(scope.slice(1)), feeds: { internal: feed, qe: feed } };
  const pipeline = await feedPipeline(gitea.url, token, { config, env: minio.env });
  return { pipeline, name: `${scope}/a` };
}

test('the commands release, verify and roll back, with no false alarm', async () => {
  const [a, b] = ['@whole/a', '@whole/b'];
  const cwd = tempFolder();
  const shiplane = (line) =>
    shiplaneOk(line.split(' '), { cwd, env: { ...minio.env, FEED_TOKEN: gitea.tokens.write } });
  const release = async (number, version) => {
    commit(cwd, {
      'shiplane.yaml': {
        product: 'whole',
        version,
        store: minio.store('whole'),
        editions: { default: { run: `${PACK} pack a; pack b` } },
        feeds: { internal: feed, qe: feed, prerelease: feed, public: feed },
      },
      'a/package.json': { name: a, version, os: [process.platform], engines: { node: '>=20' }, repository: 'acme/a' },
      'a/index.js': '',
      'b/package.json': { name: b, version, bin: 'index.js', dependencies: { [a]: `^${version}` } },
      'b/index.js': '#!/usr/bin/env node\n',
    });
    const { findings } = (await shiplane('check --online --json')).json;
    expect(findings.filter(({ outcome }) => outcome !== 'ok')).toEqual([]);
    await shiplane('run');
    await shiplane(`approve ${number} --to public`);
    await shiplane(`promote ${number} --to public`);
  };
  const readFeed = () => Promise.all([a, b].map(gitea.packument));
  const readLatest = async () => (await readFeed()).map((packument) => packument['dist-tags'].latest);

  await release(1, '1.0.0');
  await release(2, '1.1.0');
  expect(await readLatest()).toEqual(['1.1.0', '1.1.0']);

  const verified = await shiplane('verify 2 --json');
  expect(verified.json.feeds.public.packages).toEqual([
    { name: a, outcome: 'verified', differences: [], notKept: ['os', 'engines'] },
    { name: b, outcome: 'verified', differences: [] },
  ]);
  expect(verified.stderr).toContain(`The registry of public did not keep os, engines in the metadata of ${a}.`);

  const first = await shiplane('rollback --feed public --note Broken');
  expect(await readLatest()).toEqual(['1.0.0', '1.0.0']);
  expect(first.output).toContain(`refused to deprecate ${a}@1.1.0`);
  expect(first.output).not.toContain('is deprecated');

  const before = await readFeed();
  const second = await shiplane('rollback --feed public --json');
  expect(await readFeed()).toEqual(before);
  expect(second.json).toMatchObject({ changed: false, version: '1.1.0', to: { version: '1.0.0' } });
  expect(second.stderr).toContain(`refused to deprecate ${a}@1.1.0`);
  expect((await shiplane('verify 1 --json')).json.verified).toBe(true);
});

test('a rollback passes over a withdrawn version, though the registry could not deprecate it', async () => {
  const { pipeline, name } = await onGitea();
  for (const version of ['1.0.0', '1.1.0', '1.2.0']) {
    const build = await makeBuild(pipeline, { version, packages: [{ name }] });
    await promote(pipeline, build.number, { to: 'public' });
    if (version !== '1.0.0') await rollback(pipeline, { feed: 'public' });
    expect((await gitea.packument(name))['dist-tags'].latest).toBe('1.0.0');
  }
});

test.each([
  ['that Gitea does not know', 'f'.repeat(40), 'fault'],
  ['with no right to packages', gitea.tokens.unrelated, 'fault'],
  ['that may only read', gitea.tokens.read, 'ok'],
])('a token %s is refused before a release starts', async (_, token, checked) => {
  const { pipeline, name } = await onGitea(token);
  await makeBuild(pipeline, { packages: [{ name }] });
  expect(await failureOf(promote(pipeline, 1, { to: 'public' }))).toMatchObject({ code: 'feed-unauthorized' });
  expect((await findBuildState(pipeline, 1)).feeds.has('public')).toBe(false);

  const options = { cwd: pipeline.folder, env: pipeline.env, online: true };
  const { findings } = await check(options).catch((error) => error.result);
  expect(findings.filter(({ subject }) => subject === 'feed public')).toMatchObject([{ outcome: checked }]);
});

test('`prune --unpublish` removes a version', async () => {
  const { pipeline, name } = await onGitea();
  for (const number of [1, 2]) {
    await makeBuild(pipeline, { packages: [{ name }] });
    await promote(pipeline, number, { to: 'internal' });
  }
  await prune(pipeline, { keep: 1, unpublish: true });
  expect(Object.keys((await gitea.packument(name)).versions)).toEqual(['2.1.0-b0002']);
});

test("an older line's release finishes, and leaves latest alone", async () => {
  const { pipeline, name } = await onGitea();
  const release = async (version) =>
    promote(pipeline, (await makeBuild(pipeline, { version, packages: [{ name }] })).number, { to: 'public' });
  await release('2.1.0');
  await release('2.0.5');
  expect((await gitea.packument(name))['dist-tags']).toEqual({ latest: '2.1.0', 'latest_2.0': '2.0.5' });
});
