import { expect, test, vi } from 'vitest';
import { status } from '../../src/commands/status.js';
import { claimBuild, readLatestBuild } from '../../src/ledger/builds.js';
import { claimVersion } from '../../src/ledger/claims.js';
import { findBuild } from '../../src/ledger/find-build.js';
import { createBuildPlan } from '../../src/ledger/plan.js';
import { loadBuildState } from '../../src/ledger/state.js';
import { readPinnedSource, storePinnedSource } from '../../src/source/pinned-source.js';
import { scrape } from '../../src/stages/scrape/scrape.js';
import { tempFolder } from '../support/files/folders.js';
import { commit, git } from '../support/files/git.js';
import {
  failureOf,
  gitServer,
  INDEPENDENT,
  makeBuild,
  recordRelease,
  shiplaneOk,
  testPipeline,
  testSite,
} from '../support/rig.js';

const BROWSER = { headers: { accept: 'text/html' } };

/** A repository, and a pipeline for each of its branches on one store. */
function branches() {
  const [repo, store] = [tempFolder(), tempFolder()];
  const configFor = (branch) => ({ product: 'lite', version: '2.1.0', store, source: { repo, branch } });
  const open = (branch) => testPipeline(configFor(branch));
  let edits = 0;
  return { repo, configFor, open, change: () => commit(repo, { file: String(++edits) }) };
}

async function release(pipeline, number, version) {
  await recordRelease(pipeline, await findBuild(pipeline.store, pipeline.config, number), 'public', version);
}

/** Takes a number for a build whose only project is at `id`, as a scrape does that is then cut short. */
async function claimAt({ store, config }, project, id, number?) {
  const pinned = { manifest: '', leftOut: [], projects: [{ ...project, commit: id }] };
  const pins = await storePinnedSource(store, config.product, pinned);
  const draft = { version: '2.1.0', origin: 'scrape' as const, fingerprint: id, pins, plan: createBuildPlan(config) };
  return (await claimBuild(store, config, draft, await readLatestBuild(store, config), number)).build;
}

async function scrapeProject(pipeline) {
  await scrape(pipeline);
  return (await readPinnedSource(pipeline.store, await findBuild(pipeline.store, pipeline.config)))!.projects[0];
}

test('a commit of any project names the first build that holds it, from the store alone', async () => {
  const server = gitServer({ core: { a: '1' }, docs: { b: '1' } });
  const pipeline = await server.pipeline('<project name="core"/><project name="docs"/>');
  await scrape(pipeline);
  const [between, tip] = [server.push('docs', { a: '2' }), server.push('docs', { a: '3' })];
  await scrape(pipeline);
  server.push('core', { a: '2' });
  await scrape(pipeline);

  const elsewhere = { ...pipeline, env: { ...pipeline.env, XDG_CACHE_HOME: tempFolder() } };
  const names = [server.heads.core, between, tip.slice(0, 8).toUpperCase()];
  expect(await Promise.all(names.map(async (name) => (await status(elsewhere, name)).number))).toEqual([1, 2, 2]);
  expect(await failureOf(status(pipeline, server.push('core', { a: '3' })))).toMatchObject({ code: 'unknown-build' });
});

test("this line's build is preferred, and the first release may be a later build's on another line", async () => {
  const { repo, configFor, open, change } = branches();
  const [root] = [change(), change()];
  const [main, stable] = [await open('main'), await open('stable')];
  await scrape(main);
  await release(main, 1, '1.0.0');
  const fix = change();
  await scrape(main);
  expect((await status(main, fix)).commit).toEqual({ id: fix });

  git(repo, 'switch', '-c', 'stable');
  const [hotfix] = [change(), change()];
  await scrape(stable);
  await release(stable, 3, '1.1.0');
  await release(main, 2, '2.0.0');

  const firstRelease = { number: 3, line: 'stable', version: '1.1.0' };
  expect(await status(main, fix)).toMatchObject({ number: 2, commit: { firstRelease } });
  expect(await status(stable, fix)).toMatchObject({ number: 3, branch: 'stable', commit: { firstRelease } });
  expect(await status(main, hotfix)).toMatchObject({ number: 3 });
  expect(await status(main, root)).toMatchObject({ number: 1, commit: { firstRelease: { version: '1.0.0' } } });

  const { stdout } = await shiplaneOk(['status', fix.slice(0, 9)], { cwd: main.folder });
  expect(stdout).toContain('first released in 1.1.0, from build 3 of stable');
  const site = await testSite(configFor('main') as any);
  const { headers } = await site.get(`/builds?build=${fix}`);
  expect((await site.get(headers.location)).text).toMatch(/2\.1\.0-2<\/h1>[\s\S]*first released in 1\.1\.0/);
});

test('a release after a force push does not have the commit that it dropped', async () => {
  const { repo, open, change } = branches();
  const root = change();
  const main = await open('main');
  await scrape(main);
  const dropped = change();
  await scrape(main);
  git(repo, 'reset', '--hard', root);
  change();
  await scrape(main);
  await release(main, 3, '1.0.0');
  const { number, commit } = await status(main, dropped);
  expect([number, commit]).toEqual([2, { id: dropped }]);
});

test("an abbreviation of two commits, or one that is also a build's number, is refused", async () => {
  const { open, change } = branches();
  change();
  const main = await open('main');
  const project = await scrapeProject(main);
  for (const start of ['1234567', 'b123456', 'abcd1', 'abcd2', '7654321'])
    await claimAt(main, project, start.padEnd(40, 'f'));
  for (const number of [1234, 123456, 1234567]) await claimAt(main, project, 'e'.repeat(40), number);
  const find = async (name) => (await findBuild(main.store, main.config, name)).number;

  for (const name of ['1234567', 'B123456', 'abcd'])
    expect(await failureOf(find(name))).toMatchObject({
      code: 'ambiguous-build',
      hint: expect.stringContaining('2.1.0-'),
    });
  const clear = ['1234567f', 'abcd2', '7654321', '1234', '123456', '2.1.0-1234567', 1234567];
  expect(await Promise.all(clear.map(find))).toEqual([2, 5, 6, 1234, 123456, 1234567, 1234567]);
  expect(await failureOf(find('7654'))).toMatchObject({ code: 'unknown-build' });
});

test('a commit from before the newest 500 builds is found without reading the builds between', async () => {
  const { open, change } = branches();
  change();
  const main = await open('main');
  const project = await scrapeProject(main);
  const [old, tip] = [change(), change()];
  for (let number = 2; number <= 60; number++) await claimAt(main, project, number < 23 ? project!.commit : tip);
  const { config, store } = main;
  let newest = await readLatestBuild(store, config);
  const other = { ...config, line: 'other', branch: 'other' };
  const draft = { version: '2.1.0', origin: 'import' as const, fingerprint: '', plan: newest!.plan };
  for (let count = 0; count < 500; count++)
    newest = (await claimBuild(store, other, draft, count > 0 ? newest : undefined)).build;

  const get = vi.spyOn(store, 'get');
  expect((await findBuild(store, config, old)).number).toBe(23);
  const read = new Set(get.mock.calls.map(([key]) => key).filter((key) => key.includes('index/builds')));
  expect(read.size).toBeLessThan(520);
});

/** Records a build's packages as released on public, each under its own version. */
async function releaseIndependent(pipeline, versions: Record<string, string>) {
  const listed = Object.entries(versions).map(([name, version]) => ({ name, version }));
  const build = await makeBuild(pipeline, { versions: INDEPENDENT, packages: listed });
  const { packages } = await loadBuildState(pipeline, build);
  for (const { name, version } of listed) await claimVersion(pipeline.store, build, 'public', `${name}@${version}`);
  await recordRelease(pipeline, build, 'public', `${build.version}+${build.number}`, {
    version: build.version,
    packages: packages.map(({ name, version, tarball }) => ({ name, version, tarball, integrity: '' })),
  });
}

test("a version without its package's name gives its build, or lists the builds that have it", async () => {
  const site = await testSite();
  await releaseIndependent(site, { '@lite/core': '1.4.0', '@lite/cli': '0.3.1' });
  await releaseIndependent(site, { '@lite/core': '1.5.0', '@lite/cli': '1.4.0' });

  expect((await status(site, 'v0.3.1')).number).toBe(1);
  expect((await status(site, '@lite/cli@1.4.0')).number).toBe(2);
  expect((await site.get('/builds/0.3.1', BROWSER)).text).toContain('lite 1.4.0-1</h1>');
  expect(await failureOf(status(site, '1.4.0'))).toMatchObject({
    code: 'ambiguous-build',
    message: '1.4.0 could mean build 1 (@lite/core@1.4.0) or 2 (@lite/cli@1.4.0)',
  });
  const { text } = await site.get('/builds/1.4.0', BROWSER);
  expect(text).toMatch(
    /href="\/builds\/2"[\s\S]*@lite\/cli@1\.4\.0[\s\S]*href="\/builds\/1"[\s\S]*@lite\/core@1\.4\.0/,
  );
  expect((await site.get('/api/builds/1.4.0')).status).toBe(409);
});

test("a build's page shows its branch, as text", async () => {
  const site = await testSite();
  await makeBuild({ ...site, config: { ...site.config, line: 'stable', branch: 'fix/<i>' } });
  expect((await site.get('/builds/1')).text).toContain('>stable</a>, from the branch fix/&#60;i&#62;');
});
