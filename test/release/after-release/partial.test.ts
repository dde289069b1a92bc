import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, expect, test } from 'vitest';
import { run } from '../../../src/commands/run.js';
import { announce } from '../../../src/release/after-release/announce.js';
import { promote } from '../../../src/release/promote/promote.js';
import { rollback } from '../../../src/release/rollback/rollback.js';
import { GITHUB_TOKEN, startGitHub } from '../../support/fakes/github.js';
import { startWebhook } from '../../support/fakes/webhook.js';
import { commit, git } from '../../support/files/git.js';
import { monorepo } from '../../support/rig.js';
import { startRegistry } from '../../support/services/registry.js';

const [github, registry, hook] = await Promise.all([startGitHub(['core']), startRegistry(), startWebhook()]);
afterAll(() => github.stop());
const feeds = { public: { url: registry.url, tokenEnv: 'FEED_TOKEN', requires: [] } };

test('tags, Releases and notifications follow each part of a release, and of a rollback, once', async () => {
  const config = {
    feeds,
    versions: { mode: 'independent', bump: 'commits', tag: '{component}-v{version}' },
    github: { repository: 'acme/core', apiUrl: github.url, checks: 'none' },
    notify: [{ urlEnv: 'HOOK', on: ['released', 'rolled-back'] }],
  };
  const env = { GITHUB_TOKEN, FEED_TOKEN: registry.token, HOOK: hook.url };
  const { folder, origin, warnings, open, release } = monorepo('@p', config, env);
  const pipeline = await open();
  const news = () =>
    hook.take().map(({ text }) => text.replaceAll('\u200b', '').replace(/^mono \S+ | by [^:\n]+/g, ''));
  const readNewTags = async () => {
    const releases = (await github.api('/repos/acme/core/releases')).map(({ tag_name }) => tag_name);
    const [pushed, released] = [git(origin, 'tag').split('\n'), releases.sort()];
    expect(released).toEqual(pushed);
    return pushed.filter((tag) => !tag.endsWith('.0.0'));
  };
  await release();
  hook.take();
  commit(folder, { 'packages/a/1.js': '' }, 'feat: streams');
  commit(folder, { 'packages/b/1.js': '' }, 'fix: typo');
  await run(pipeline, undefined, { until: 'build' });

  const { notes } = await promote(pipeline, 2, { to: 'public', packages: ['@p/a'], dryRun: true });
  expect(notes).toMatchObject({ packages: [{ name: '@p/a' }], sections: [{ package: '@p/a' }] });
  await promote(pipeline, 2, { to: 'public', packages: ['@p/a'] });
  expect([await readNewTags(), news()]).toEqual([['a-v1.1.0'], ['is released to public as @p/a@1.1.0\n@p/a']]);

  await promote(pipeline, 2, { to: 'public' });
  expect([await readNewTags(), news()]).toEqual([
    ['a-v1.1.0', 'b-v2.0.1'],
    ['is released to public as @p/b@2.0.1\n@p/b'],
  ]);
  expect((await github.api('/repos/acme/core/releases/tags/b-v2.0.1')).body).toMatch(
    /^Changes since 2\.0\.0.*Fixes.*typo$/s,
  );

  await rollback(pipeline, { feed: 'public', packages: ['@p/b'] });
  expect(news()).toEqual(['is rolled back on public: latest goes from @p/b@2.0.1 to @p/b@2.0.0']);
  const { announced, notified } = await announce(pipeline, 2);
  expect([announced.map(({ kind, name }) => `${kind} ${name}`), notified]).toEqual([
    ['tag a-v1.1.0', 'release a-v1.1.0'],
    [],
  ]);

  await promote(pipeline, 2, { to: 'public', override: 'It was fine' });
  expect(news()).toEqual(['is released to public as @p/b@2.0.1\n@p/b']);
  expect(warnings.filter((warning) => /tag|GitHub|notification/.test(warning))).toEqual([]);
});

test('the command that retries a refused tag leaves out what the release left out', async () => {
  const versions = { mode: 'independent', bump: 'commits', tag: '{name}@{version}' };
  const { origin, warnings, open } = monorepo('@r', { feeds, versions }, { FEED_TOKEN: registry.token });
  writeFileSync(join(origin, 'hooks/update'), '#!/bin/sh\nexit 1\n', { mode: 0o755 });
  const pipeline = await open();
  await run(pipeline, undefined, { until: 'build' });
  const promoteA = async () => (await promote(pipeline, 1, { to: 'public', packages: ['@r/a'] })).gitTags;
  expect(await promoteA()).toMatchObject([{ tag: '@r/a@1.0.0', outcome: 'failed' }]);
  expect(warnings.at(-1)).toContain('`shiplane promote 1 --to public --package @r/a`');
  rmSync(join(origin, 'hooks/update'));
  expect(await promoteA()).toMatchObject([{ tag: '@r/a@1.0.0', outcome: 'pushed' }]);
});
