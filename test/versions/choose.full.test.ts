import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { beforeAll, describe, expect, it, vi } from 'vitest';
import { check } from '../../src/commands/check.js';
import { importPackages } from '../../src/commands/import/import.js';
import { openPipeline } from '../../src/commands/open.js';
import { build } from '../../src/commands/stage.js';
import { validate } from '../../src/commands/validate/validate.js';
import { findBuildState } from '../../src/engine/context.js';
import { getVersionOnFeed } from '../../src/ledger/labels.js';
import { promote } from '../../src/release/promote/promote.js';
import { scrape } from '../../src/stages/scrape/scrape.js';
import { readArtifact } from '../../src/store/artifacts.js';
import { reply, startFaultProxy } from '../support/fakes/fault-proxy.js';
import { tempFolder } from '../support/files/folders.js';
import { commit, git } from '../support/files/git.js';
import { manifestIn, packageBytes } from '../support/files/tarballs.js';
import { failureOf, freshScope, gitServer, gitTrace, versionedWorkspace, warningsOf } from '../support/rig.js';
import { listenOnLoopback, startRegistry } from '../support/services/registry.js';

const COMMITS = { bump: 'commits' };
const INDEPENDENT = { mode: 'independent', bump: 'commits' };

let registry;
beforeAll(async () => {
  registry = await startRegistry();
});

const listVersions = async (name) => Object.keys((await registry.packument(name)).versions);

describe('the last release', () => {
  it('is the highest that the feed or a tag knows, and no label or other prerelease', async () => {
    const project = await versionedWorkspace(registry, INDEPENDENT, { a: '1.0.0', b: '1.0.0', c: '1.0.0', d: '1.0.0' });
    for (const version of ['1.0.0', '1.4.0', '2.0.0-b0007', '3.0.0-next.1'])
      await project.seed('a', version, { gitHead: project.first });
    await project.seed('b', '1.0.0');
    project.git('tag', '-a', '-m', 'Release', 'b-v1.2.0');
    project.git('tag', `${project.scope}/c@1.3.0`);
    project.git('tag', 'v9.0.0');
    // Its gitHead was rebased away, so the commit that declared the version stands in.
    await project.seed('d', '1.0.0', { gitHead: 'f'.repeat(40) });
    project.change('Mend it', 'a', 'b', 'c', 'd');
    expect(await project.choose()).toEqual({ a: '1.4.1', b: '1.2.1', c: '1.3.1', d: '1.0.1' });
  });

  it('is one of the line, and a minor that another line has released is not passed over in silence', async () => {
    const project = await versionedWorkspace(registry, COMMITS, { a: '0.0.0-development' });
    await project.seed('a', '2.0.0', { gitHead: project.first });
    await project.seed('a', '2.1.0', { gitHead: project.change('feat: new', 'a') });
    project.git('checkout', '-q', '-b', 'lts', project.first);
    const fix = project.change('fix: old', 'a');
    const lts = await project.open({ source: { repo: project.repo, branch: 'lts' } });
    expect(await project.choose(lts)).toEqual({ a: '2.0.1' });
    await project.seed('a', '2.0.1', { gitHead: fix });
    project.change('feat: backport', 'a');
    expect(await project.choose(lts)).toEqual({ a: '2.1.0' });
    expect(warningsOf(lts)).toEqual([
      expect.stringContaining('2.1.0 was released from commits that this line does not have'),
    ]);
  });

  it("goes by the line's name where no commit is known", async () => {
    const project = await versionedWorkspace(registry, COMMITS, { a: '2.0.4' }, { config: { line: 'release/2.0' } });
    for (const version of ['2.0.4', '2.1.0']) await project.seed('a', version);
    project.change('fix: old', 'a');
    expect(await project.choose()).toEqual({ a: '2.0.5' });
  });

  it('counts every commit, and says so, if its own commit is unknown', async () => {
    const project = await versionedWorkspace(registry, COMMITS, { a: '0.0.0-development' });
    await project.seed('a', '1.0.0', { gitHead: project.first });
    await project.seed('a', '1.1.0');
    project.change('feat: new', 'a');
    expect(await project.choose()).toEqual({ a: '1.2.0' });
    expect(warningsOf(project.pipeline)).toEqual([expect.stringContaining('every commit since 1.0.0 counts')]);
  });

  it('is not the tag on the commit that is being released', async () => {
    const project = await versionedWorkspace(registry, COMMITS, { a: '1.2.0' });
    project.git('tag', 'v1.2.0');
    expect(await project.choose()).toEqual({ a: '1.2.0' });
  });

  it('is never taken to be missing because the registry is down', async () => {
    const url = await listenOnLoopback(createServer((_, response) => response.writeHead(503).end()));
    const project = await versionedWorkspace({ url, token: 'secret-token' }, COMMITS, { a: '1.0.0' });
    expect(await failureOf(scrape(project.pipeline))).toMatchObject({ exitCode: 4, code: 'feed-unavailable' });
    expect(await failureOf(findBuildState(project.pipeline))).toMatchObject({ exitCode: 2 });
  });

  it('is never taken to be missing because a restricted package is hidden from a stranger', async () => {
    const members = { a: { version: '1.0.0', publishConfig: { access: 'restricted' } } };
    const project = await versionedWorkspace({ url: registry.url }, COMMITS, members);
    expect(await failureOf(scrape(project.pipeline))).toMatchObject({ code: 'feed-unauthorized' });
  });
});

it('passes over a version that was unpublished, and takes up what a half-done release left out', async () => {
  const proxy = await startFaultProxy(registry.url);
  const project = await versionedWorkspace({ ...registry, url: proxy.url }, INDEPENDENT, (scope) => ({
    a: '1.0.0',
    b: { version: '1.0.0', dependencies: { [`${scope}/a`]: '^1.0.0' } },
  }));
  for (const name of ['a', 'b']) await project.seed(name, '1.0.0', { gitHead: project.first });
  proxy.fault = async ({ name, isPublish, path }, forward) => {
    if (name === `${project.scope}/b` && isPublish) return reply(403);
    if (name !== `${project.scope}/a` || isPublish || path.endsWith('.tgz')) return undefined;
    const packument = JSON.parse((await forward()).body);
    return reply(200, { ...packument, time: { ...packument.time, '2.0.0': '2026-01-01T00:00:00.000Z' } });
  };
  project.change('feat!: break', 'a');
  expect(await project.choose()).toEqual({ a: '2.0.1', b: '1.0.1' });
  await failureOf(project.release());
  project.change('docs: more');
  expect(await project.choose()).toEqual({ a: '(2.0.1)', b: '1.0.2' });
});

it('counts a declared prerelease on, and leaves the versions alone with no bump', async () => {
  const project = await versionedWorkspace(registry, INDEPENDENT, { a: '2.0.0-beta.9', b: '1.0.0', c: '1.1.0' });
  for (const [name, version] of [
    ['a', '1.9.0'],
    ['a', '2.0.0-beta.9'],
    ['b', '1.0.0'],
    ['c', '1.0.0'],
  ])
    await project.seed(name, version);
  project.change('feat!: more', 'a', 'b');
  expect(await project.choose()).toEqual({ a: '2.0.0-beta.10', b: '2.0.0', c: '1.1.0' });
  const asDeclared = await project.open({ versions: { mode: 'independent' } });
  expect(await project.choose(asDeclared)).toEqual({ a: '(2.0.0-beta.9)', b: '(1.0.0)', c: '1.1.0' });
});

it('follows prereleases to the stable version, and raises the dependants that they pinned', async () => {
  const project = await versionedWorkspace(registry, INDEPENDENT, (scope) => ({
    core: '2.0.0-0',
    app: { version: '1.0.0', dependencies: { [`${scope}/core`]: '^2.0.0-0' } },
  }));
  const { pipeline, repo, scope } = project;
  await project.choose();
  await project.release();
  project.change('fix: small', 'core');
  expect(await project.choose()).toEqual({ core: '2.0.0-1', app: '1.0.1' });
  await project.release();
  project.change('docs: more');
  expect(await project.choose()).toEqual({ core: '(2.0.0-1)', app: '(1.0.1)' });
  commit(repo, { 'packages/core/package.json': JSON.stringify({ name: `${scope}/core`, version: '2.0.0' }) });
  expect(await project.choose()).toEqual({ core: '2.0.0', app: '1.0.2' });
  const label = getVersionOnFeed(pipeline.config, await findBuildState(pipeline), 'internal', `${scope}/core`);
  expect(label).toBe('2.0.0-1.b0004');
});

it('raises a dependant that was released with exact pins, once, after a change to `keep`', async () => {
  const project = await versionedWorkspace(registry, COMMITS, (scope) => ({
    core: '1.0.0',
    app: { version: '1.0.0', dependencies: { [`${scope}/core`]: '^1.0.0' } },
  }));
  await project.choose();
  await project.release();
  const independent = await project.open({ versions: INDEPENDENT, store: join(project.pipeline.folder, '.shiplane') });
  project.change('fix: small', 'core');
  expect(await project.choose(independent)).toEqual({ core: '1.0.1', app: '1.0.1' });
  await project.release('latest', independent);
  project.change('fix: smaller', 'core');
  expect(await project.choose(independent)).toEqual({ core: '1.0.2', app: '(1.0.1)' });
});

it('releases a wide range that no longer holds as a caret range, which the next minor leaves alone', async () => {
  const members = (scope) => ({
    core: '1.0.0',
    app: { version: '1.0.0', peerDependencies: { [`${scope}/core`]: '1.x' } },
  });
  const project = await versionedWorkspace(registry, INDEPENDENT, members, { config: { editions: { default: {} } } });
  const { scope } = project;
  for (const name of ['core', 'app']) await project.seed(name, '1.0.0', { gitHead: project.first });
  project.change('feat!: break', 'core');
  expect(await project.choose()).toEqual({ core: '2.0.0', app: '2.0.0' });
  await project.release();
  const { versions } = await registry.packument(`${scope}/app`);
  expect(versions['2.0.0'].peerDependencies).toEqual({ [`${scope}/core`]: '^2.0.0' });
  project.change('feat: more', 'core');
  expect(await project.choose()).toEqual({ core: '2.1.0', app: '(2.0.0)' });
});

it('names the package whose placeholder keeps a release from public', async () => {
  const project = await versionedWorkspace(registry, { mode: 'independent' }, { a: '1.0.0', b: '0.0.0' });
  await project.choose();
  expect(await failureOf(project.release())).toMatchObject({
    code: 'placeholder-version',
    message: expect.stringContaining(`${project.scope}/b@0.0.0`),
    hint: expect.stringContaining('its package.json'),
  });
});

it('gives the next version to the commits of a build that can no longer ship, and then polls in peace', async () => {
  const project = await versionedWorkspace(registry, COMMITS, { a: '1.0.0', b: '1.0.0' });
  const { pipeline } = project;
  await project.seed('a', '1.0.0', { gitHead: project.first });
  project.change('feat: one', 'a');
  expect(await project.choose()).toEqual({ a: '1.1.0', b: '1.1.0' });
  project.change('chore: two', 'b');
  expect((await scrape(pipeline)).build).toBe('1.1.0-2');
  await project.release('1');
  expect(await scrape(pipeline)).toMatchObject({ changed: true, build: '1.1.1-3' });
  await project.release('3');
  const trace = gitTrace();
  expect(await scrape({ ...pipeline, env: { ...pipeline.env, ...trace.env } })).toMatchObject({
    changed: false,
    build: '1.1.1-3',
  });
  expect(trace.commands().filter((command) => !/^(ls-remote|upload-pack)/.test(command))).toEqual([]);
  expect(await listVersions(`${project.scope}/b`)).toEqual(['1.1.0', '1.1.1']);
});

describe('a build whose version is taken', () => {
  /** Build 1 is 1.1.0, which an earlier commit would get too. */
  async function setUp() {
    const proxy = await startFaultProxy(registry.url);
    const project = await versionedWorkspace({ ...registry, url: proxy.url }, INDEPENDENT, { a: '1.0.0' });
    await project.seed('a', '1.0.0', { gitHead: project.first });
    const earlier = project.change('feat: one', 'a');
    project.change('fix: two', 'a');
    expect(await project.choose()).toEqual({ a: '1.1.0' });
    const expectQuietPoll = async () => {
      const [trace, asked] = [gitTrace(), proxy.requests.length];
      const { changed } = await scrape({ ...project.pipeline, env: { ...project.pipeline.env, ...trace.env } });
      const polls = trace.commands().filter((command) => !command.startsWith('upload-pack'));
      expect([changed, polls.length, proxy.requests.length]).toEqual([false, 1, asked]);
    };
    return { ...project, earlier, expectQuietPoll };
  }

  it('is replaced once a poll sees the tag on another commit', async () => {
    const project = await setUp();
    project.git('tag', 'a-v1.1.0');
    await project.expectQuietPoll();
    project.git('tag', '-f', 'a-v1.1.0', project.earlier);
    expect(await project.choose()).toEqual({ a: '1.1.1' });
    await project.expectQuietPoll();
  });

  it('is refused with the command that replaces it, if only the feed knows', async () => {
    const project = await setUp();
    await project.seed('a', '1.1.0', { gitHead: project.earlier });
    await project.expectQuietPoll();
    expect((await failureOf(project.release())).hint).toMatch(/: shiplane scrape --force$/);
    expect(await project.choose(project.pipeline, { force: true })).toEqual({ a: '1.1.1' });
    await project.release();
  });

  it('by another line needs a merge, and slows no later poll', async () => {
    const project = await setUp();
    project.git('checkout', '-q', '-b', 'other', project.first);
    await project.seed('a', '1.1.0', { gitHead: project.change('feat: theirs', 'a') });
    project.git('tag', 'a-v1.1.0');
    project.git('checkout', '-q', 'main');
    expect(await project.choose()).toEqual({ a: '1.1.0' });
    await project.expectQuietPoll();
    expect((await failureOf(project.release())).hint).toMatch(/Merge them, or declare/);
  });

  it('is replaced though no number changes, if a package is no longer new', async () => {
    const project = await versionedWorkspace(registry, INDEPENDENT, { a: '1.0.0', b: '2.0.0' });
    await project.seed('a', '1.0.0', { gitHead: project.first });
    await project.seed('b', '2.0.0', { gitHead: project.first });
    project.change('feat: one', 'a');
    await project.choose();
    project.change('feat: two', 'b');
    expect(await project.choose()).toEqual({ a: '1.1.0', b: '2.1.0' });
    await project.release('1');
    expect((await failureOf(project.release('2'))).hint).toMatch(/: shiplane scrape$/);
    expect(await project.choose()).toEqual({ a: '(1.1.0)', b: '2.1.0' });
    await project.release();
  });
});

it("counts another tool's prerelease of the declared version, and no label or snapshot", async () => {
  const project = await versionedWorkspace(registry, INDEPENDENT, { a: '2.0.0', b: '2.0.0', c: '2.0.0' });
  const seeded = { a: ['rc.1'], b: [], c: ['db100', 'x007', 'dev.20260101', 'canary.4be91c0'] };
  for (const [name, suffixes] of Object.entries(seeded))
    for (const version of ['1.0.0', ...suffixes.map((suffix) => `2.0.0-${suffix}`)]) await project.seed(name, version);
  project.git('tag', 'b-v2.0.0-beta');
  const { packages } = (await scrape(project.pipeline)).versions!;
  expect(packages.map(({ last }) => last?.version)).toEqual(['2.0.0-rc.1', '2.0.0-beta', '1.0.0']);
  const state = await findBuildState(project.pipeline);
  expect(getVersionOnFeed(project.pipeline.config, state, 'internal', `${project.scope}/a`)).toBe('2.0.0-rc.1.b0001');
});

it('gives a build the highest version of its packages, whichever is raised', async () => {
  const project = await versionedWorkspace(registry, INDEPENDENT, { a: '1.0.0', b: '3.0.0' });
  expect((await scrape(project.pipeline)).build).toBe('3.0.0-1');
  await project.release();
  project.change('feat: more', 'a');
  expect((await scrape(project.pipeline)).build).toBe('3.0.0-2');
});

it('reads only the newest releases and the last of each package, unless a commit is gone', async () => {
  const project = await versionedWorkspace(
    registry,
    { mode: 'independent', bump: 'changesets' },
    { busy: '1.0.0', idle: '1.0.0' },
    { files: { '.changeset/config.json': '{}' } },
  );
  const { pipeline, repo, scope } = project;
  const add = (id) => commit(repo, { [`.changeset/${id}.md`]: `---\n"${scope}/busy": patch\n---\n\nText\n` });
  for (let number = 1; number <= 24; number++) {
    await project.choose();
    await project.release();
    add(`c${number}`);
  }
  const get = vi.spyOn(pipeline.store, 'get');
  const { packages } = (await scrape(pipeline)).versions!;
  expect(packages.map(({ version, last }) => `${version} ${last?.build}`)).toEqual(['1.0.24 24', '1.0.0 1']);
  const read = get.mock.calls.flatMap(([key]) => /index\/builds\/.*-(\d+)\.json/.exec(key)?.[1] ?? []);
  expect(['1', '2', '3', '4', '5'].filter((number) => read.includes(number))).toEqual(['1', '5']);

  // With the history rewritten, only the builds show which changesets are used.
  const rewritten = tempFolder();
  git(repo, 'checkout-index', '--all', `--prefix=${rewritten}/`);
  commit(rewritten, {});
  const { line } = pipeline.config;
  const moved = await project.open({ source: { repo: rewritten }, line, store: join(pipeline.folder, '.shiplane') });
  expect((await scrape(moved)).versions!.changesets).toMatchObject([{ id: 'c24' }]);
});

it('counts a changeset once, though its file stays, and names a broken one before it takes a number', async () => {
  const project = await versionedWorkspace(registry, { mode: 'independent', bump: 'changesets' }, (scope) => ({
    a: '1.0.0',
    b: { version: '1.0.0', dependencies: { [`${scope}/a`]: '^1.0.0' } },
  }));
  const add = (id, name, type) =>
    commit(project.repo, { [`.changeset/${id}.md`]: `---\n"${project.scope}/${name}": ${type}\n---\n\nText\n` });
  for (const name of ['a', 'b']) await project.seed(name, '1.0.0');
  add('one', 'a', 'major');
  expect(await project.choose()).toEqual({ a: '2.0.0', b: '1.0.1' });
  await project.release();
  add('two', 'a', 'minor');
  expect(await project.choose()).toEqual({ a: '2.1.0', b: '(1.0.1)' });
  add('three', 'nobody', 'patch');
  expect(await failureOf(scrape(project.pipeline))).toMatchObject({
    exitCode: 2,
    message: expect.stringContaining('.changeset/three.md:2'),
  });
  expect((await findBuildState(project.pipeline)).build.number).toBe(2);
});

it("raises one VERSION by the commits of a manifest's repositories, and asks public nothing about another edition", async () => {
  const scope = freshScope();
  const packageJson = (name) => ({ 'package.json': JSON.stringify({ name: `${scope}/${name}`, version: '0.0.0' }) });
  const server = gitServer({
    core: packageJson('core'),
    secret: packageJson('secret'),
    native: { a: '' },
    vendor: { a: '' },
  });
  for (const name of ['core', 'secret', 'native', 'vendor']) server.git(name, 'tag', 'v2.1.0');
  // A project with no package has releases of its own.
  server.git('native', 'tag', 'v9.0.0');
  const stranger = { name: `${scope}/secret`, version: '9.0.0' };
  await registry.publish(stranger, packageBytes(stranger, {}));
  server.push('native', { a: '1' }, 'feat: faster');
  const vendor = server.push('vendor', { a: '1' }, 'feat!: theirs');
  const pipeline = await server.pipeline(
    `<project name="core"><annotation name="VERSION" value="2.1"/></project><project name="native"/>
     <project name="secret" groups="enterprise"/><project name="vendor" revision="${vendor}"/>`,
    {
      config: {
        version: undefined,
        versions: COMMITS,
        editions: { ce: { groups: ['default', '-enterprise'], run: 'cat "$SHIPLANE_VERSIONS"; false' }, ee: {} },
        feeds: { public: { url: registry.url, editions: ['ce'] } },
      },
    },
  );
  expect((await scrape(pipeline)).build).toBe('2.2.0-1');
  await failureOf(build(pipeline, 'latest', { editions: ['ce'] }));
  const { fact } = (await findBuildState(pipeline)).steps.find(({ id }) => id === 'build/ce')!;
  const log = String(await readArtifact(pipeline.store, fact!.log!));
  expect(log).toContain(`"${scope}/core": "2.2.0"`);
  expect(log).not.toContain('secret');
});

it('deepens a shallow checkout from its origin, or says what to fetch', async () => {
  const config = { product: 'lite', versions: COMMITS, feeds: { public: { url: registry.url } } };
  const project = await versionedWorkspace(
    registry,
    COMMITS,
    { a: '0.0.0-development' },
    { files: { 'shiplane.yaml': JSON.stringify(config) } },
  );
  project.git('tag', 'v1.0.0');
  await project.seed('a', '1.0.0');
  project.change('feat: new', 'a');
  project.change('fix: small', 'a');
  const open = (origin) => {
    const clone = tempFolder();
    git(clone, 'clone', '-q', '--depth=1', `file://${project.repo}`, '.');
    git(clone, 'remote', 'set-url', 'origin', origin);
    return openPipeline({
      config: join(clone, 'shiplane.yaml'),
      env: { ...process.env, XDG_CACHE_HOME: tempFolder() },
    });
  };
  expect((await scrape(await open(`file://${project.repo}`))).build).toBe('1.1.0-1');
  expect(await failureOf(scrape(await open(join(tempFolder(), 'gone'))))).toMatchObject({
    exitCode: 2,
    code: 'shallow-history',
    hint: expect.stringContaining('git fetch --unshallow --tags'),
  });
});

it("writes each package's version before the build, with its siblings still linked", async () => {
  const scripts = { build: `node -p "require('./package.json').version" > built.txt` };
  const members = (scope) => ({
    a: { version: '1.0.0', scripts },
    b: {
      version: '0.5.0',
      scripts: { build: `npm ls ${scope}/a && ${scripts.build}` },
      dependencies: { [`${scope}/a`]: '^1.0.0' },
    },
    c: { version: '3.0.0', scripts },
  });
  const project = await versionedWorkspace(registry, INDEPENDENT, members, { config: { editions: { default: {} } } });
  for (const [name, version] of [
    ['a', '1.0.0'],
    ['b', '0.5.0'],
    ['c', '3.2.0'],
  ])
    await project.seed(name, version, { gitHead: project.first });
  project.change('fix!: break', 'a');
  await scrape(project.pipeline);
  await build(project.pipeline, 'latest');
  const built = {};
  for (const { name, tarball } of (await findBuildState(project.pipeline)).packages) {
    const input = await readArtifact(project.pipeline.store, tarball);
    const seen = execFileSync('tar', ['-xzOf', '-', 'package/built.txt'], { input, encoding: 'utf8' }).trim();
    built[name.split('/')[1]] = [manifestIn(input).version, seen];
  }
  expect(built).toEqual({ a: ['2.0.0', '2.0.0'], b: ['0.5.1', '0.5.1'], c: ['3.2.0', '3.2.0'] });
});

it('shows the versions in `check --online`, and chooses them in a validation', async () => {
  const project = await versionedWorkspace(registry, INDEPENDENT, { a: '1.0.0', b: '2.0.0' });
  const { config, env } = project.pipeline;
  for (const [name, version] of [
    ['a', '1.0.0'],
    ['b', '2.0.0'],
  ])
    await project.seed(name, version);
  const findVersions = async () =>
    (await check({ config: config.file, env, online: true })).findings.filter(({ subject }) => subject === 'version');
  expect((await findVersions()).at(-1)).toMatchObject({
    outcome: 'warning',
    message: expect.stringContaining('nothing to release'),
  });
  project.change('feat: new', 'b');
  expect((await findVersions()).map(({ outcome, message }) => `${outcome} ${message}`)).toEqual([
    `ok ${project.scope}/a  1.0.0  unchanged: no commit raises it`,
    expect.stringContaining(`ok ${project.scope}/b  2.0.0 → 2.1.0`),
  ]);
  const name = project.repo.split(/[/\\]/).at(-1);
  expect(await validate({ config: config.file, env, changes: [`${name}=main`] })).toMatchObject({ passed: true });
});

it('imports packages at their own versions, and raises them by the commits of --source', async () => {
  const project = await versionedWorkspace(registry, INDEPENDENT, { a: '1.0.0', b: '2.0.0' });
  const { pipeline, scope, repo } = project;
  for (const [name, version] of [
    ['a', '1.0.0'],
    ['b', '2.0.0'],
  ])
    await project.seed(name, version);
  const importAs = async (source?) => {
    const files = ['a', 'b'].map((name) => {
      const file = join(tempFolder(), `${name}.tgz`);
      const [packageJson, code] = ['package.json', 'index.js'].map((path) =>
        readFileSync(join(repo, 'packages', name, path), 'utf8'),
      );
      writeFileSync(file, packageBytes(JSON.parse(packageJson), { 'index.js': code }));
      return file;
    });
    const { changed } = await importPackages(pipeline, { files, source });
    return [changed, ...(await findBuildState(pipeline)).build.versions!.packages.map(({ version }) => version)];
  };
  project.change('feat: new', 'a');
  expect(await importAs()).toEqual([true, '1.0.0', '2.0.0']);
  expect(warningsOf(pipeline)).toContainEqual(expect.stringContaining('needs --source with a git clone'));
  expect(await importAs(repo)).toEqual([true, '1.1.0', '2.0.0']);
  await promote(pipeline, 'latest', { to: 'public' });
  expect(await importAs(repo)).toEqual([false, '1.1.0', '2.0.0']);
  project.change('fix: small', 'a');
  expect(await importAs(repo)).toEqual([true, '1.1.1', '2.0.0']);
  expect(await listVersions(`${scope}/b`)).toEqual(['2.0.0']);

  await promote(pipeline, 'latest', { to: 'prerelease' });
  await project.seed('a', '1.1.1', { gitHead: project.git('rev-parse', 'HEAD~') });
  expect((await failureOf(promote(pipeline, 'latest', { to: 'public' }))).hint).toContain('Import the packages again');
  expect(await importAs(repo)).toEqual([true, '1.1.2', '2.0.0']);
});
