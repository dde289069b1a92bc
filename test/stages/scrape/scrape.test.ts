import { existsSync, readFileSync, rmSync, symlinkSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { manifest } from '../../../src/commands/manifest.js';
import { openPipeline } from '../../../src/commands/open.js';
import { prune } from '../../../src/commands/prune.js';
import { run } from '../../../src/commands/run.js';
import { findBuildState } from '../../../src/engine/context.js';
import { claimBuild, readLatestBuild } from '../../../src/ledger/builds.js';
import { appendFact } from '../../../src/ledger/ledger.js';
import { createBuildPlan } from '../../../src/ledger/plan.js';
import { diff } from '../../../src/release/diff.js';
import { readChanges } from '../../../src/source/changes/changes.js';
import { scrape } from '../../../src/stages/scrape/scrape.js';
import { tempFolder, writeFiles } from '../../support/files/folders.js';
import { commit, git } from '../../support/files/git.js';
import {
  editionTree,
  GIT_SERVER,
  gitServer,
  manifestOf,
  PACK,
  pinnedManifest,
  shiplane,
  testPipeline,
  untarred,
  warningsOf,
} from '../../support/rig.js';

const APP = '<project name="app"/>';

/** The same pipeline on a machine with an empty cache. */
function elsewhere(pipeline) {
  return { ...pipeline, env: { ...pipeline.env, XDG_CACHE_HOME: tempFolder() } };
}

/** Runs a scrape that dies as it is about to write the first key that matches. */
async function dieBefore(pipeline, pattern) {
  const { store } = pipeline;
  const create = (key, body) => (pattern.test(key) ? Promise.reject(new Error('killed')) : store.create(key, body));
  const dying = new Proxy(store, { get: (_store, name) => (name === 'create' ? create : store[name].bind(store)) });
  await expect(scrape({ ...pipeline, store: dying })).rejects.toThrow('killed');
}

describe('what starts a build', () => {
  it('is a key project, the manifest or --force, and never an ignored project', async () => {
    const server = gitServer({ app: { f: '1' }, docs: { f: '1' } });
    const projects = `${APP}<project name="docs" path="manual"/>`;
    const pipeline = await server.pipeline(projects, { source: { ignore: ['manual/', 'typo'], startBuild: 129 } });
    expect(await scrape(pipeline)).toMatchObject({ changed: true, build: '2.1.0-129' });
    expect(warningsOf(pipeline)).toEqual([expect.stringContaining('"typo"')]);

    server.push('docs', { f: '2' });
    writeFiles(pipeline.folder, { 'default.xml': `\ufeff${manifestOf(projects).replaceAll('\n', '\r\n')}` });
    expect(await scrape(pipeline)).toMatchObject({ changed: false, build: '2.1.0-129' });
    server.push('app', { f: '2' });
    expect(untarred(await scrape(pipeline))).toEqual({ 'app/f': '2', 'manual/f': '2' });
    pipeline.rewrite(`<project name="app" groups="new"/><project name="docs" path="manual"/>`);
    expect(await scrape(pipeline)).toMatchObject({ changed: true, build: '2.1.0-131' });
    expect(await scrape(pipeline, { force: true })).toMatchObject({ changed: true, build: '2.1.0-132' });
  });

  it('is a change to the manifest in its repository, and not to another file there', async () => {
    const server = gitServer({
      app: { f: 'app' },
      lib: { f: 'lib' },
      manifests: {
        'lite/2.1.xml': '<manifest><include name="base.xml"/></manifest>',
        'base.xml': manifestOf(APP, '.'),
      },
    });
    symlinkSync('lite/2.1.xml', join(server.at('manifests'), 'default.xml'));
    server.push('manifests');
    const pipeline = await server.pipeline('', { source: { repo: `${GIT_SERVER}/manifests`, branch: 'main' } });
    expect(untarred(await scrape(pipeline))).toEqual({ 'app/f': 'app' });
    server.push('manifests', { 'other-product.xml': '<manifest/>' });
    expect((await scrape(pipeline)).changed).toBe(false);
    server.push('manifests', { 'base.xml': manifestOf('<project name="lib"/>', '.') });
    expect(untarred(await scrape(pipeline))).toEqual({ 'lib/f': 'lib' });
  });

  it('goes by line when release branches share a store', async () => {
    const server = gitServer({ app: { f: 'old' } });
    server.git('app', 'branch', 'release');
    const store = tempFolder();
    const onBranch = (branch, version) =>
      testPipeline(
        { product: 'lite', version, store, source: { repo: `${GIT_SERVER}/app`, branch } },
        { env: server.env },
      );
    const [main, release] = [await onBranch('main', '2.1'), await onBranch('release', '2.0.5')];
    expect([(await scrape(main)).build, (await scrape(release)).build]).toEqual(['2.1.0-1', '2.0.5-2']);
    server.push('app', { f: 'new' });
    expect(await scrape(release)).toMatchObject({ changed: false, build: '2.0.5-2' });
    expect(untarred(await scrape(main))).toEqual({ f: 'new' });
  });

  it('looks past an imported build, and makes a pruned one again', async () => {
    const pipeline = await gitServer({ app: {} }).pipeline(APP);
    const { store, config } = pipeline;
    await scrape(pipeline);
    const first = (await readLatestBuild(store, config))!;
    await claimBuild(
      store,
      config,
      { version: '2.1.0', origin: 'import', fingerprint: '', plan: createBuildPlan(config) },
      first,
    );
    expect(await scrape(pipeline)).toMatchObject({ changed: false, build: '2.1.0-1' });
    await expect(diff(pipeline, 1, 2)).rejects.toThrow(/imported/);
    await appendFact(store, first, { kind: 'pruned', at: new Date().toISOString(), about: [], by: 'tester' });
    expect(await scrape(pipeline)).toMatchObject({ changed: true, build: '2.1.0-3' });
  });
});

describe('the version', () => {
  it("is the manifest's VERSION, else package.json's, and one that npm cannot take gets no number", async () => {
    const server = gitServer({ app: { 'package.json': { version: '3.0.0' } }, build: {} });
    const annotated = (version) =>
      `${APP}<project name="build" groups="notdefault"><annotation name="VERSION" value="${version}"/></project>`;
    const pipeline = await server.pipeline(annotated('2.1.2.1'), { config: { version: undefined } });
    await expect(scrape(pipeline)).rejects.toMatchObject({
      exitCode: 2,
      message: expect.stringMatching(/npm cannot take/),
      hint: expect.stringMatching(/`version`/),
    });
    pipeline.rewrite('<project name="build"/>');
    await expect(scrape(pipeline)).rejects.toMatchObject({ code: 'no-version' });
    pipeline.rewrite(annotated('2.1'));
    expect((await scrape(pipeline)).build).toBe('2.1.0-1');
    pipeline.rewrite(APP);
    expect((await scrape(pipeline)).build).toBe('3.0.0-2');
  });
});

describe('with no source', () => {
  const open = (config) => openPipeline({ config });

  it('takes HEAD of a shallow, detached clone, with the pipeline file in a subfolder', async () => {
    const server = gitServer({
      app: {
        'ci/shiplane.yaml': `product: lite\nstore: ${tempFolder()}\nline: main\n`,
        'package.json': { version: '1.2.3' },
      },
    });
    const scrapeInNewClone = async (depth) => {
      const clone = tempFolder();
      git(clone, 'clone', '-q', `--depth=${depth}`, `file://${server.at('app')}`, '.');
      git(clone, 'checkout', '-q', '--detach');
      writeFiles(clone, { untracked: 'left out' });
      const pipeline = await open(join(clone, 'ci/shiplane.yaml'));
      const result = await scrape(pipeline);
      return {
        ...result,
        changes: (await readChanges(pipeline.store, (await findBuildState(pipeline)).source!))!.projects,
      };
    };
    server.push('app', { f: 'one' });
    const first = await scrapeInNewClone(1);
    expect(Object.keys(untarred(first))).toEqual(['ci/shiplane.yaml', 'f', 'package.json']);
    expect(await scrapeInNewClone(1)).toMatchObject({ changed: false, build: '1.2.3-1' });
    server.push('app', { f: 'two' }, 'Second');
    expect((await scrapeInNewClone(1)).changes).toMatchObject([
      { status: 'moved', note: expect.stringMatching(/shallow/), commits: [{ subject: 'Second' }] },
    ]);
    server.push('app', { f: 'three' }, 'Third');
    expect((await scrapeInNewClone(2)).changes).toMatchObject([
      { status: 'advanced', commits: [{ subject: 'Third' }] },
    ]);
  });

  it('takes commits that were never pushed, warns of uncommitted changes, and gets a pull request from origin', async () => {
    const server = gitServer({ app: { 'shiplane.yaml': 'product: lite\nversion: 1.0.0\n', f: 'base' } });
    const clone = tempFolder();
    git(clone, 'clone', '-q', server.at('app'), '.');
    server.git('app', 'update-ref', 'refs/pull/12/head', server.push('app', { f: 'proposed' }));
    commit(clone, { f: 'local' });
    writeFiles(clone, { f: 'unsaved' });
    const events = [];
    const pipeline = await openPipeline({ cwd: clone, onEvent: (event) => events.push(event) });
    expect(untarred(await scrape(pipeline)).f).toBe('local');
    expect(warningsOf({ events })).toEqual([expect.stringContaining('uncommitted')]);
    expect(untarred(await scrape(pipeline, { changes: { app: '#12' } })).f).toBe('proposed');
    await expect(scrape(pipeline, { changes: { ap: 'main' } })).rejects.toMatchObject({ hint: 'Did you mean "app"?' });
  });

  it('says what to do outside a repository, and before the first commit', async () => {
    const pipeline = await testPipeline({ product: 'lite' });
    await expect(scrape(pipeline)).rejects.toMatchObject({ exitCode: 2, code: 'no-source' });
    git(pipeline.folder, 'init', '-q');
    await expect(scrape(pipeline)).rejects.toMatchObject({ exitCode: 2, code: 'no-commits' });
  });
});

describe('what a build records', () => {
  it('gives the same bytes on another machine, and the same tree from its pinned manifest', async () => {
    const server = gitServer({ app: { f: 'app' }, build: { f: 'build' } });
    const projects = `<project name="app" path="a &amp; b" groups="x"><linkfile src="f" dest="l"/></project>
      <project name="build"><annotation name="KEPT" value="&quot;1&#10;2&quot;"/><annotation name="GONE" value="1" keep="false"/></project>`;
    const first = await scrape(await server.pipeline(projects));
    const again = await scrape(elsewhere(await server.pipeline(projects, { env: { TZ: 'Asia/Tokyo' } })));
    expect(again.source.sha256).toBe(first.source.sha256);

    const pinned = join(dirname(first.source.location), 'lite-2.1.0-1-manifest.xml');
    expect((await manifest(pinned)).projects).toMatchObject([
      { revision: server.heads.app, url: `${GIT_SERVER}/app`, groups: ['x'] },
      { annotations: { KEPT: '"1\n2"', BLD_NUM: '1', PRODUCT: 'lite', VERSION: '2.1.0' } },
    ]);
    expect(pinnedManifest(first)).not.toContain('GONE');
    server.push('app', { f: 'later' });
    const replay = await server.pipeline('', { source: { manifest: pinned }, config: { version: undefined } });
    expect((await scrape(elsewhere(replay))).source.sha256).toBe(first.source.sha256);
  });

  it('lists the commits of each project, and those that were added, removed or rewound', async () => {
    const server = gitServer({ app: {}, lib: {}, old: {}, new: {} });
    const dropped = server.push('lib', {}, 'Dropped later');
    const pipeline = await server.pipeline(`${APP}<project name="lib"/><project name="old"/>`);
    await scrape(pipeline);
    server.push('app', {}, 'Fix snake_case <script> \x1b[2J');
    server.git('lib', 'reset', '-q', '--hard', 'HEAD~');
    server.push('lib', {}, 'Rewritten');
    pipeline.rewrite(`${APP}<project name="lib"/><project name="new"/>`);
    const second = await scrape(pipeline);
    server.push('app', {}, 'Third');
    await scrape(pipeline);

    const changelog = readFileSync(join(dirname(second.source.location), 'CHANGELOG.md'), 'utf8');
    expect(changelog).toMatch(/## app\n\n1 commit.*\n\n- `\w+` Fix snake_case \\<script> +\\\[2J \(Test\)/);
    expect(changelog).toMatch(
      /## lib\n\nRewound[^#]*Rewritten[^#]*Dropped later[^#]*## new\n\nAdded[^#]*## old\n\nRemoved/,
    );
    expect((await diff(elsewhere(pipeline), 1, 'latest')).projects).toMatchObject([
      {
        name: 'app',
        status: 'advanced',
        commits: [{ subject: 'Third' }, { subject: expect.stringMatching(/^Fix/) }],
        dropped: [],
      },
      { name: 'lib', status: 'rewound', commits: [{ subject: 'Rewritten' }], dropped: [{ commit: dropped }] },
      { name: 'new', status: 'added' },
      { name: 'old', status: 'removed' },
    ]);
    rmSync(server.at('app'), { recursive: true });
    expect((await diff(elsewhere(pipeline), 2, 3)).projects).toMatchObject([{ commits: [{ subject: 'Third' }] }]);
    expect((await diff(elsewhere(pipeline), 3, 2)).projects).toMatchObject([
      { status: 'moved', note: expect.stringMatching(/Cannot read/) },
    ]);
  });

  it('still compares builds whose files were pruned', async () => {
    const server = gitServer({ app: {} });
    const pipeline = await server.pipeline(APP);
    await scrape(pipeline);
    server.push('app', {}, 'Second');
    await scrape(pipeline);
    await scrape(pipeline, { force: true });
    await prune(pipeline, { keep: 1 });
    expect((await diff(pipeline, 1, 2)).projects).toMatchObject([{ commits: [{ subject: 'Second' }] }]);
  });

  it('lists the commits of a project with clone-depth', async () => {
    const server = gitServer({ app: {} });
    server.push('app');
    const pipeline = await server.pipeline('<project name="app" clone-depth="1"/>');
    await scrape(pipeline);
    for (const subject of ['One', 'Two']) server.push('app', {}, subject);
    await scrape(pipeline);
    expect((await diff(pipeline, 1, 2)).projects).toMatchObject([
      { status: 'advanced', commits: [{ subject: 'Two' }, { subject: 'One' }] },
    ]);
  });
});

describe('a scrape that is cut short', () => {
  it.each([
    ['its lease', /leases/],
    ['the tarball', /source\.tar\.gz/],
    ['its result', /ledger/],
  ])('is finished by the next one, on any machine, when it dies before %s', async (_what, key) => {
    const server = gitServer({ app: { f: 'claimed' } });
    const pipeline = await server.pipeline(APP);
    await dieBefore(pipeline, key);
    expect((await findBuildState(pipeline)).stages.scrape).toBe('pending');
    expect(await scrape(elsewhere(pipeline))).toMatchObject({ changed: true, build: '2.1.0-1' });
    expect(await editionTree(pipeline)).toEqual({ 'app/f': 'claimed' });
  });

  it('is built by the next `run` under the number that it took', async () => {
    const server = gitServer({ app: { 'package.json': { name: 'app', version: '2.1.0' } } });
    const pipeline = await server.pipeline(APP, { config: { editions: { ce: { run: `${PACK} pack app` } } } });
    await dieBefore(pipeline, /leases/);
    expect(await run(elsewhere(pipeline), undefined, { until: 'build' })).toMatchObject({
      build: '2.1.0-1',
      stages: { scrape: 'passed', build: 'passed' },
    });
  });

  it('keeps its own commits when newer ones have come, and the next number takes those', async () => {
    const server = gitServer({ app: { f: 'claimed' } });
    const pipeline = await server.pipeline(APP);
    await dieBefore(pipeline, /leases/);
    server.push('app', { f: 'newer' });
    expect(untarred(await scrape(elsewhere(pipeline)))).toEqual({ 'app/f': 'newer' });
    expect(await editionTree(pipeline, ['default'], 1)).toEqual({ 'app/f': 'claimed' });
  });

  it('waits for a repository that is out of reach, but holds up no build that does without it', async () => {
    const server = gitServer({ app: {}, retired: {} });
    const pipeline = await server.pipeline(`${APP}<project name="retired" revision="${server.heads.retired}"/>`);
    await dieBefore(pipeline, /leases/);
    rmSync(server.at('retired'), { recursive: true });
    await expect(scrape(elsewhere(pipeline))).rejects.toMatchObject({ exitCode: 4, code: 'remote-unreadable' });
    pipeline.rewrite(APP);
    expect(await scrape(elsewhere(pipeline))).toMatchObject({ changed: true, build: '2.1.0-2' });
  });

  it('fails, and holds up no later build, when its commit is gone for good', async () => {
    const server = gitServer({ app: { f: 'claimed' } });
    const pipeline = await server.pipeline(APP);
    await dieBefore(pipeline, /leases/);
    rmSync(server.at('app'), { recursive: true });
    server.push('app', { f: 'rewritten' });
    expect(await scrape(elsewhere(pipeline))).toMatchObject({ changed: true, build: '2.1.0-2' });
    expect((await findBuildState(pipeline, 1)).stages.scrape).toBe('failed');
  });
});

describe('the commands', () => {
  it('print a pinned manifest, and a broken one gets its line, exit code 2 and no build', async () => {
    const server = gitServer({ app: {} });
    const pipeline = await server.pipeline(`<project name="app" revision="${server.heads.app.slice(0, 8)}" typo="1"/>`);
    const options = { cwd: pipeline.folder, env: server.env };
    const pinned = await shiplane(['manifest', 'default.xml', '--pin'], options);
    expect(pinned.stdout).toMatch(new RegExp(`^<\\?xml[^]*revision="${server.heads.app}"`));
    expect(pinned.stderr).toMatch(/^warning: default.xml:3: /);

    pipeline.rewrite('<project name="app" remote="nowhere"/>');
    expect(await shiplane(['scrape'], options)).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('default.xml:3: remote nowhere'),
    });
    expect(existsSync(join(pipeline.folder, '.shiplane'))).toBe(false);
  });
});
