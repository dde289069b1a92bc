import { chmodSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, expect, test } from 'vitest';
import { openPipeline } from '../../src/commands/open.js';
import { run } from '../../src/commands/run.js';
import { promote } from '../../src/release/promote/promote.js';
import { notes } from '../../src/versions/notes/release-notes.js';
import { GITHUB_TOKEN, startGitHub } from '../support/fakes/github.js';
import { tempFolder, writeFiles } from '../support/files/folders.js';
import { commit, git } from '../support/files/git.js';
import { changeset, monorepo, PACK, shiplane, twoEditions } from '../support/rig.js';
import { startRegistry } from '../support/services/registry.js';

const [github, registry] = await Promise.all([startGitHub(['core']), startRegistry()]);
afterAll(() => github.stop());
const env = { GITHUB_TOKEN, FEED_TOKEN: registry.token };
const feeds = { public: { url: registry.url, tokenEnv: 'FEED_TOKEN', requires: [] } };
const versions = { mode: 'independent', bump: 'changesets', tag: '{name}@{version}' };
const tagsOf = (folder) => git(folder, 'tag').split('\n').filter(Boolean);
const outcomesOf = ({ gitTags = [] }: any) => gitTags.map(({ tag, outcome }) => `${tag} ${outcome}`);

test('a refused push is a warning, the same command finishes it, and no tag is ever moved', async () => {
  const { folder, origin, warnings, open, release } = monorepo('@t', { feeds, versions }, env);
  writeFiles(origin, { 'hooks/update': '#!/bin/sh\ncase $1 in *b@*) echo protected; exit 1;; esac\n' });
  chmodSync(join(origin, 'hooks/update'), 0o755);
  commit(folder, { '.changeset/config.json': {} });
  expect(outcomesOf(await release())).toEqual(['@t/a@1.0.0 pushed', '@t/b@2.0.0 failed']);
  expect(warnings).toEqual([
    expect.stringMatching(/release is out.*@t\/b@2\.0\.0.*shiplane promote 1 --to public.*git push/),
  ]);
  rmSync(join(origin, 'hooks/update'));
  expect(outcomesOf(await promote(await open(), 1, { to: 'public' }))).toEqual([
    '@t/a@1.0.0 already-there',
    '@t/b@2.0.0 pushed',
  ]);
  const first = git(folder, 'rev-parse', 'HEAD');
  expect(git(origin, 'rev-parse', '@t/b@2.0.0')).toBe(first);

  commit(folder, { '.changeset/x.md': changeset({ '@t/b': 'patch' }, 'Mend') });
  const pipeline = await open();
  await run(pipeline, undefined, { until: 'build' });
  const plan = await shiplane(['promote', '2', '--to', 'public', '--dry-run'], { cwd: folder, env });
  expect(plan.stdout).toMatch(/Release notes\n.*@t\/b.*\n.*Mend/);
  git(origin, 'tag', '-a', '-m', 'By hand', '@t/b@2.0.1', first);
  expect(outcomesOf(await promote(pipeline, 2, { to: 'public' }))).toEqual(['@t/b@2.0.1 conflict']);
  expect([git(origin, 'rev-parse', '@t/b@2.0.1^{commit}'), warnings.at(-1)]).toEqual([
    first,
    expect.stringContaining('stays there'),
  ]);
});

const byComponent = { mode: 'independent', bump: 'commits', tag: '{component}-v{version}' };

test('packages that differ only in scope neither share a tag nor read an ambiguous one', async () => {
  const { folder, release } = monorepo('@c', { feeds, versions: byComponent }, env);
  commit(folder, { 'packages/b/package.json': { name: '@d/a', version: '1.0.0' } });
  git(folder, 'tag', 'a-v5.0.0');
  expect(outcomesOf(await release())).toEqual(['@c/a-v1.0.0 pushed', '@d/a-v1.0.0 pushed']);
  commit(folder, { 'packages/b/x.js': '' }, 'feat: more');
  expect(outcomesOf(await release())).toEqual(['@d/a-v1.1.0 pushed']);
});

test('a platform package that follows its wrapper is tagged with it', async () => {
  const editions = { default: { run: `${PACK} cp packages/a/code packages/b; pack packages/a; pack packages/b` } };
  const { folder, release } = monorepo('@w', { feeds, editions, versions: byComponent }, env);
  commit(folder, {
    'packages/a/code': 'first',
    'packages/a/package.json': { name: '@w/a', version: '1.0.0', optionalDependencies: { '@w/a-aix': '1.0.0' } },
    'packages/b/package.json': { name: '@w/a-aix', version: '1.0.0', os: ['aix'] },
  });
  await release();
  commit(folder, { 'packages/a/code': 'second' }, 'feat: more');
  expect(outcomesOf(await release()).sort()).toEqual(['a-aix-v1.1.0 pushed', 'a-v1.1.0 pushed']);
});

test('a release to an embedded feed gets no tag and no Release', async () => {
  const config = {
    feeds: { public: { requires: [] } },
    versions,
    github: { repository: 'acme/core', apiUrl: github.url, checks: 'none' },
  };
  const { folder, origin, release } = monorepo('@e', config, env);
  github.requests = [];
  await release();
  expect([tagsOf(origin), tagsOf(folder), github.writes()]).toEqual([[], [], []]);
});

test('GitHub gets a tag and a Release for each released package, whose notes skip what came out meanwhile', async () => {
  const config = {
    feeds,
    versions: { mode: 'independent', bump: 'commits' },
    github: { repository: 'acme/core', apiUrl: github.url },
  };
  const { folder, open, release } = monorepo('@g', config, env);
  await release();
  const pipeline = await open();
  commit(folder, { 'packages/a/1.js': '' }, 'fix: one');
  await run(pipeline, undefined, { until: 'build' });
  const head = commit(folder, { 'packages/a/2.js': '' }, 'feat: two');
  await run(pipeline, undefined, { until: 'build' });
  for (const number of [2, 3]) await promote(pipeline, number, { to: 'public' });

  const releases = await github.api('/repos/acme/core/releases');
  expect(releases.map(({ name }) => name).sort()).toEqual(['@g/a 1.0.0', '@g/a 1.0.1', '@g/a 1.1.0', '@g/b 2.0.0']);
  expect(releases.find(({ tag_name }) => tag_name === '@g/a@1.1.0').body).toBe(
    `Changes since 1.0.1.\n\n### Features\n\n- \`${head.slice(0, 7)}\` two`,
  );
  expect(await github.tagOf('core', '@g/a@1.1.0')).toBe(head);
});

test("a manifest's repositories are each tagged, and its stored notes keep the editions apart", async () => {
  const { folder, repo } = twoEditions({ feeds, versions: { tag: 'v{version}' } });
  const open = (more) => openPipeline({ cwd: folder, env: { ...process.env, ...env, ...more } });
  const first = await open({});
  await run(first, undefined, { until: 'build' });
  await promote(first, 1, { to: 'public' });
  for (const name of ['core', 'docs', 'vault'])
    expect(git(repo(name), 'rev-parse', 'v2.1.0')).toBe(git(repo(name), 'rev-parse', 'HEAD'));

  commit(repo('core'), { api: 'two' }, 'feat: open');
  commit(repo('vault'), { api: 'two' }, 'feat: secret');
  await run(await open({ VERSION: '2.2.0' }), undefined, { until: 'build' });
  // Another machine, which has neither the repositories nor a cache of them.
  renameSync(join(folder, 'repos'), join(folder, 'gone'));
  const elsewhere = await open({ VERSION: '2.2.0', XDG_CACHE_HOME: tempFolder() });
  for (const editions of [undefined, ['ce']]) {
    const shared = JSON.stringify(await notes(elsewhere, 2, { editions }));
    expect(shared).toMatch(/#### Features.*open/);
    expect(shared).not.toMatch(/vault|secret/);
  }
  const { stdout } = await shiplane(['notes', '2', '--edition', 'ee'], { cwd: folder, env });
  expect(stdout).toMatch(/^## Packages\n\n- `@lite\/vault@2\.2\.0`.*since 2\.1\.0.*open.*### vault.*secret/s);
});
