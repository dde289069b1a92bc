// The release that a version goes on from, where there are several lines or the history was rewritten.
import { join } from 'node:path';
import { beforeAll, describe, expect, it } from 'vitest';
import { build, notes, openPipeline, promote, scrape } from '../../src/index.js';
import { tempFolder } from '../support/files/folders.js';
import { commit, git } from '../support/files/git.js';
import { failureOf, gitServer, gitTrace, versionedWorkspace, warningsOf } from '../support/rig.js';
import { startRegistry } from '../support/services/registry.js';

const COMMITS = { bump: 'commits' };
const PLACEHOLDER = { a: '0.0.0-development' };

let registry;
beforeAll(async () => {
  registry = await startRegistry();
});

/** Shiplane has released 1.0.0, and then 2.0.0 from main. `open` gives another pipeline on the same store. */
async function withTwoMajors(config) {
  const project = await versionedWorkspace(registry, COMMITS, PLACEHOLDER);
  const open = (more) => project.open({ store: join(project.pipeline.folder, '.shiplane'), ...more });
  const pipeline = await open(config(project.repo));
  const release = async () => {
    await project.choose(pipeline);
    await project.release('latest', pipeline);
  };
  await release();
  project.change('feat!: new engine', 'a');
  await release();
  return { ...project, pipeline, open };
}

const onMain = (repo) => ({ source: { repo, branch: 'main' } });

describe('a hotfix goes on from the release that it has', () => {
  it('where its line shares a name with main, with a warning of that', async () => {
    const project = await withTwoMajors(() => ({}));
    project.git('checkout', '-q', '--detach', project.first);
    project.change('fix: old', 'a');
    expect(await project.choose(project.pipeline)).toEqual({ a: '1.0.1' });
    expect(warningsOf(project.pipeline)).toEqual([expect.stringContaining('so it goes on from 1.0.0')]);
  });

  it('where one `line` is written out for both branches', async () => {
    const project = await withTwoMajors((repo) => ({ ...onMain(repo), line: 'all' }));
    project.git('checkout', '-q', '-b', 'lts', project.first);
    project.change('fix: old', 'a');
    const lts = await project.open({ source: { repo: project.repo, branch: 'lts' }, line: 'all' });
    expect(await project.choose(lts)).toEqual({ a: '1.0.1' });
  });

  it('where the name of its branch was used for an earlier hotfix', async () => {
    const project = await withTwoMajors(onMain);
    const hotfix = await project.open({ source: { repo: project.repo, branch: 'hotfix' } });
    project.git('checkout', '-q', '-b', 'hotfix');
    project.change('fix: one', 'a');
    await project.choose(hotfix);
    await project.release('latest', hotfix);
    project.git('checkout', '-q', '-B', 'hotfix', 'main');
    project.change('fix: two', 'a');
    project.git('checkout', '-q', 'main');
    expect(await project.choose(hotfix)).toEqual({ a: '2.0.2' });
    expect(warningsOf(hotfix)).toEqual([expect.stringContaining('released 2.0.1 from commits that this build lacks')]);
  });

  it('in a clone that has none of the higher releases, with no git process for each', async () => {
    const project = await versionedWorkspace(registry, COMMITS, PLACEHOLDER);
    await project.seed('a', '1.0.0', { gitHead: project.first });
    project.change('feat: main goes on', 'a');
    project.git('checkout', '-q', '-b', 'lts', project.first);
    project.change('fix: old', 'a');
    project.git('checkout', '-q', 'main');
    const count = async (minors) => {
      for (const minor of minors) await project.seed('a', `1.${minor}.0`, { gitHead: String(minor).repeat(40) });
      const [lts, trace] = [await project.open({ source: { repo: project.repo, branch: 'lts' } }), gitTrace()];
      expect(await project.choose({ ...lts, env: { ...lts.env, ...trace.env } })).toEqual({ a: '1.0.1' });
      return trace.commands().length;
    };
    const few = await count([1]);
    expect(await count([2, 3, 4, 5, 6, 7, 8])).toBeLessThanOrEqual(few);
  });

  it('and is warned of if its commits take it past the versions in its name', async () => {
    const project = await withTwoMajors(onMain);
    project.git('checkout', '-q', '-b', 'release/1.0', project.first);
    project.change('feat: backport', 'a');
    const old = await project.open({ source: { repo: project.repo, branch: 'release/1.0' } });
    expect(await project.choose(old)).toEqual({ a: '1.1.0' });
    expect(warningsOf(old)).toEqual([expect.stringContaining('the line "release/1.0" is for 1.0')]);
  });

  it("where a manifest's newer line differs only by a project of its own", async () => {
    const packageJson = JSON.stringify({ name: 'zz-manifest-lines', version: '0.0.0' });
    const server = gitServer({ core: { 'package.json': packageJson }, extra: { a: '' } });
    const store = tempFolder();
    const release = async (line, version, more = '') => {
      const feeds = { public: { requires: [] } };
      const config = { version: undefined, versions: COMMITS, line, store, feeds };
      const xml = `<project name="core"><annotation name="VERSION" value="${version}"/></project>${more}`;
      const pipeline = await server.pipeline(xml, { config });
      await scrape(pipeline);
      await build(pipeline, 'latest');
      return (await promote(pipeline, 'latest', { to: 'public' })).version;
    };
    expect(await release('main', '2.0')).toBe('2.0.0');
    expect(await release('main', '3.0', '<project name="extra"/>')).toBe('3.0.0');
    server.push('core', { fix: '' }, 'fix: old');
    expect(await release('release/2.0', '2.0')).toBe('2.0.1');
  });
});

describe('a branch that has lost the commit of its own release', () => {
  it('goes on from it after a rebase, and counts none of its commits again', async () => {
    const project = await withTwoMajors(onMain);
    const released = project.git('rev-parse', 'HEAD');
    project.git('reset', '-q', '--hard', project.first);
    commit(project.repo, { 'other.js': '' }, 'fix: slipped in');
    project.git('cherry-pick', released);
    expect(await project.choose(project.pipeline)).toEqual({ a: '2.0.1' });
  });

  it.each([
    ['a named branch', onMain],
    ["a repository's HEAD", () => ({})],
  ])('stops on %s if the changes differ, until a tag says where the release is', async (_name, config) => {
    const project = await withTwoMajors(config);
    project.git('reset', '-q', '--hard', project.first);
    const rewritten = project.change('feat!: new engine, done again', 'a');
    project.change('fix: mend', 'a');
    expect(await failureOf(project.choose(project.pipeline))).toMatchObject({
      exitCode: 2,
      code: 'rewritten-history',
      hint: expect.stringContaining('git tag -f v2.0.0 COMMIT'),
    });
    project.git('tag', 'v2.0.0', rewritten);
    expect(await project.choose(project.pipeline)).toEqual({ a: '2.0.1' });
  });

  it('stops though another branch still has it, until a higher version is declared', async () => {
    const project = await withTwoMajors(onMain);
    project.git('branch', 'backup');
    project.git('reset', '-q', '--hard', project.first);
    project.change('fix: mend', 'a');
    expect(await failureOf(project.choose(project.pipeline))).toMatchObject({ code: 'rewritten-history' });
    expect(await project.choose(await project.open({ ...onMain(project.repo), version: '3.0.0' }))).toEqual({
      a: '3.0.0',
    });
  });
});

describe("another tool's release that main does not have", () => {
  async function setUp(version) {
    const project = await versionedWorkspace(registry, COMMITS, PLACEHOLDER);
    project.git('tag', 'v1.0.0');
    project.git('checkout', '-q', '-b', 'other');
    project.git('tag', `v${version}`, project.change('Theirs', 'a'));
    project.git('checkout', '-q', 'main');
    project.change('fix: mend', 'a');
    return project;
  }

  it('is left to the branch that has it, and stops the scrape if none does', async () => {
    const project = await setUp('2.0.0');
    expect(await project.choose()).toEqual({ a: '1.0.1' });
    project.git('branch', '-D', 'other');
    expect(await failureOf(project.choose(await project.open()))).toMatchObject({ code: 'rewritten-history' });
  });

  it('stops nothing if the new version is above it either way', async () => {
    const project = await setUp('1.1.0');
    project.git('branch', '-D', 'other');
    project.change('feat!: new engine', 'a');
    expect(await project.choose()).toEqual({ a: '2.0.0' });
  });

  it("is main's if only its version commit is on no branch", async () => {
    const project = await setUp('1.1.0');
    project.git('checkout', '-q', '--detach', project.first);
    project.git('tag', '-f', 'v1.1.0', project.change('chore(release): 1.1.0', 'a'));
    project.git('checkout', '-q', 'main');
    expect(await project.choose()).toEqual({ a: '1.1.1' });
  });

  it('is skipped if it is a hotfix whose branch was deleted', async () => {
    const project = await setUp('1.0.1');
    project.git('branch', '-D', 'other');
    expect(await project.choose()).toEqual({ a: '1.0.2' });
  });

  it('is looked for on the remote of a clone of one branch', async () => {
    const project = await setUp('2.0.0');
    const clone = tempFolder();
    git(clone, 'clone', '-q', '--single-branch', `file://${project.repo}`, '.');
    git(clone, 'fetch', '-q', '--tags');
    commit(clone, { 'shiplane.yaml': JSON.stringify({ product: 'p', versions: COMMITS }) }, 'chore: release it');
    expect(await project.choose(await openPipeline({ cwd: clone, env: project.pipeline.env }))).toEqual({ a: '1.0.1' });
  });
});

it('stops on a side branch where nothing places a higher release, until a name or a tag does', async () => {
  const project = await versionedWorkspace(registry, COMMITS, { a: '1.0.0' });
  for (const version of ['1.0.0', '2.0.0']) await project.seed('a', version);
  const second = project.change('feat!: new engine', 'a');
  project.git('checkout', '-q', '-b', 'hotfix', project.first);
  project.change('fix: old', 'a');
  project.git('checkout', '-q', 'main');
  const open = (more = {}) => project.open({ source: { repo: project.repo, branch: 'hotfix' }, ...more });
  expect(await failureOf(project.choose(await open()))).toMatchObject({ exitCode: 2, code: 'unknown-line' });
  expect(await project.choose(await open({ line: '1.x' }))).toEqual({ a: '1.0.1' });
  project.git('tag', 'v2.0.0', second);
  expect(await project.choose(await open())).toEqual({ a: '1.0.1' });
});

it("does not guess in a shallow clone whether another line's release is behind it", async () => {
  const config = { product: 'p', versions: { bump: 'changesets' }, feeds: { public: { url: registry.url } } };
  const files = { 'shiplane.yaml': JSON.stringify(config), '.changeset/config.json': '{}' };
  const project = await versionedWorkspace(registry, config.versions, { a: '1.0.0' }, { files });
  await project.seed('a', '1.0.0', { gitHead: project.first });
  await project.seed('a', '2.0.0', { gitHead: project.change('New engine', 'a') });
  project.git('checkout', '-q', '-b', 'hotfix', project.first);
  project.change('Mend', 'a');
  const clone = tempFolder();
  git(clone, 'clone', '-q', '--depth=1', `file://${project.repo}`, '.');
  git(clone, 'remote', 'set-url', 'origin', join(tempFolder(), 'gone'));
  const pipeline = await openPipeline({ cwd: clone, env: project.pipeline.env });
  expect(await failureOf(project.choose(pipeline))).toMatchObject({ code: 'shallow-history' });
});

it('reads a tag with build metadata as the version that npm had', async () => {
  const project = await versionedWorkspace(registry, COMMITS, PLACEHOLDER);
  project.git('tag', 'v2.3.0+ci-17.x');
  project.change('fix: mend', 'a');
  expect(await project.choose()).toEqual({ a: '2.3.1' });
});

it('raises a merged hotfix whose range does not accept the sibling on main', async () => {
  const members = (scope) => ({
    core: '1.0.0',
    cli: { version: '3.0.0', dependencies: { [`${scope}/core`]: '^1.0.0' } },
  });
  const project = await versionedWorkspace(registry, { mode: 'independent', bump: 'commits' }, members);
  const release = async (branch) => {
    const pipeline = await project.open({
      source: { repo: project.repo, branch },
      store: join(project.pipeline.folder, '.shiplane'),
    });
    const chosen = await project.choose(pipeline);
    await project.release('latest', pipeline);
    return chosen;
  };
  await release('main');
  project.change('feat!: new core', 'core');
  expect(await release('main')).toEqual({ core: '2.0.0', cli: '3.0.1' });
  project.git('checkout', '-q', '-b', 'lts', project.first);
  project.change('fix: mend', 'cli');
  expect(await release('lts')).toEqual({ core: '(1.0.0)', cli: '3.0.2' });
  project.git('checkout', '-q', 'main');
  project.git('merge', '-q', '--no-edit', 'lts');
  expect(await release('main')).toEqual({ core: '(2.0.0)', cli: '3.0.3' });
});

it("warns that a branch of semantic-release's prereleases gets a stable version, until one is declared", async () => {
  const project = await versionedWorkspace(registry, COMMITS, PLACEHOLDER);
  project.git('tag', 'v1.0.0');
  project.git('checkout', '-q', '-b', 'beta');
  project.git('tag', 'v2.0.0-beta.1', project.change('build: newer Node\n\nBREAKING CHANGE: no Node 18', 'a'));
  project.change('fix: mend', 'a');
  const source = { repo: project.repo, branch: 'beta' };
  const beta = await project.open({ source });
  expect(await project.choose(beta)).toEqual({ a: '2.0.0' });
  expect(warningsOf(beta)).toEqual([expect.stringContaining('declare 2.0.0-beta.1 as its version')]);
  expect(beta.events).toContainEqual({
    type: 'note',
    message: expect.stringMatching(/Node" with a BREAKING CHANGE footer$/),
  });
  expect(await project.choose(await project.open({ source, version: '2.0.0-beta.1' }))).toEqual({ a: '2.0.0-beta.2' });
});

it('follows a project to which the manifest gives another path, in the version and the notes', async () => {
  const packageJson = (name) => ({ 'package.json': JSON.stringify({ name: `zz-moved-${name}`, version: '0.0.0' }) });
  const server = gitServer({ core: packageJson('core'), ui: packageJson('ui') });
  const config = {
    version: undefined,
    versions: COMMITS,
    line: 'main',
    store: tempFolder(),
    feeds: { public: { requires: [] } },
  };
  const open = (path) => server.pipeline(`<project name="core"/><project name="ui" path="${path}"/>`, { config });
  const before = await open('ui');
  await scrape(before);
  await build(before, 'latest');
  await promote(before, 'latest', { to: 'public' });
  server.push('ui', { 'index.js': '' }, 'feat!: drop it');
  const after = await open('web/ui');
  expect([(await scrape(after)).build, warningsOf(after)]).toEqual(['2.0.0-2', []]);
  expect((await notes(after)).markdown).toMatch(/Breaking changes\s+- .*drop it/);
});
