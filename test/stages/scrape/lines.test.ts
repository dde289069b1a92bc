import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { describe, expect, test } from 'vitest';
import { openPipeline } from '../../../src/commands/open.js';
import { prune } from '../../../src/commands/prune.js';
import { isOnLine, readBuild, readLatestBuild } from '../../../src/ledger/builds.js';
import { scrape } from '../../../src/stages/scrape/scrape.js';
import { tempFolder } from '../../support/files/folders.js';
import { commit, git } from '../../support/files/git.js';

const packageAt = (version) => ({ 'package.json': { name: 'oar', version } });
const open = (cwd, env = {}, branch?) => openPipeline({ cwd, branch, env: { ...process.env, ...env } });
const latestOf = async ({ store, config }) => (await readLatestBuild(store, config))?.number;

/** Scrapes under the name that a line has without its branch. */
async function scrapeUnnamed(cwd, line) {
  const pipeline = await open(cwd);
  return scrape({
    ...pipeline,
    config: { ...pipeline.config, line, branch: undefined, formerLine: undefined, inherited: undefined },
  });
}

/** A checkout with 3.0.0 on main and 2.0.1 on release/2.0, each built in turn as `build` says. */
async function twoBranches(files, settings, build) {
  const cwd = tempFolder();
  commit(cwd, { 'shiplane.yaml': { product: 'oar', store: tempFolder(), ...settings }, ...files('main', '2.0.0') });
  await build(cwd);
  git(cwd, 'branch', 'release/2.0');
  commit(cwd, files('main', '3.0.0'));
  await build(cwd);
  git(cwd, 'checkout', '-q', 'release/2.0');
  commit(cwd, files('release/2.0', '2.0.1'));
  await build(cwd);
  git(cwd, 'checkout', '-q', 'main');
  return cwd;
}

const core = tempFolder();
commit(core, packageAt('0.0.0'));
git(core, 'branch', 'release/2.0');
const manifestAt = (revision, version) => ({
  'xml/default.xml': `<manifest><remote name="o" fetch="${pathToFileURL(join(core, '..'))}"/>
    <project name="${core.split('/').at(-1)}" path="core" remote="o" revision="${revision}">
    <annotation name="VERSION" value="${version}"/></project></manifest>`,
});
const MANIFEST = { source: { manifest: 'xml/default.xml' } };
const own = (_branch, version) => packageAt(version);

test('each branch of a manifest is a line, and is read from git as from the working tree', async () => {
  const cwd = await twoBranches(manifestAt, MANIFEST, async (folder) => scrape(await open(folder)));
  expect(await latestOf(await open(cwd))).toBe(2);
  const release = await open(cwd, {}, 'release/2.0');
  expect(await scrape(release)).toMatchObject({ changed: false, build: '2.0.1-3' });
  expect(await readBuild(release.store, 'oar', 3)).toMatchObject({
    line: 'release/2.0:xml/default.xml',
    branch: 'release/2.0',
  });
});

test("a copy of a manifest outside git is on the manifest's only line, and is warned once there are two", async () => {
  const files = {
    'shiplane.yaml': { product: 'oar', store: tempFolder(), ...MANIFEST },
    ...manifestAt('main', '3.0.0'),
  };
  const [clone, copy] = [tempFolder(), tempFolder(files)];
  commit(clone, files);
  await scrape(await open(clone));
  expect(await latestOf(await open(copy))).toBe(1);

  git(clone, 'checkout', '-qb', 'release/3.0');
  await scrape(await open(clone));
  const events: any[] = [];
  expect(await latestOf(await openPipeline({ cwd: copy, onEvent: (event) => events.push(event) }))).toBeUndefined();
  expect(events).toMatchObject([{ type: 'warning', message: expect.stringContaining('--branch') }]);
  expect(await latestOf(await open(copy, {}, 'main'))).toBe(1);
});

test('a build records no branch where source.branch names a tag', async () => {
  git(core, 'tag', 'v1');
  for (const [branch, recorded] of [
    ['v1', undefined],
    ['main', 'main'],
  ]) {
    const pipeline = await open(
      tempFolder({ 'shiplane.yaml': { product: 'oar', version: '1.0.0', source: { repo: core, branch } } }),
    );
    await scrape(pipeline);
    expect((await readBuild(pipeline.store, 'oar', 1))?.branch).toBe(recorded);
  }
});

describe('the builds of a line that had no branch in its name', () => {
  test.each([
    ['HEAD', own, {}],
    ['xml/default.xml', manifestAt, MANIFEST],
  ])('%s: each goes to its own branch, for good', async (line, files, settings) => {
    const cwd = await twoBranches(files, settings, (folder) => scrapeUnnamed(folder, line));
    const [main, release] = [await open(cwd), await open(cwd, {}, 'release/2.0')];
    expect([await latestOf(main), await latestOf(release)]).toEqual([2, 3]);
    expect(await scrape(main)).toMatchObject({ changed: false, build: '3.0.0-2' });
    expect(await scrape(release)).toMatchObject({ changed: false, build: '2.0.1-3' });
    expect((await prune(main, { keep: 0, dryRun: true })).pruned.map(({ build }) => build)).toEqual(['2.0.0-1']);

    await scrape(main, { force: true });
    await scrape(main, { force: true });
    const later = await open(cwd);
    const builds: any[] = await Promise.all([1, 2, 3, 4, 5].map((number) => readBuild(main.store, 'oar', number)));
    expect(builds[3].previous).toBe(2);
    for (const other of [later.config, builds[4]])
      expect(builds.map((build) => isOnLine(build, other))).toEqual([true, true, false, true, true]);
    expect([isOnLine(builds[4], builds[1]), isOnLine(builds[4], builds[2])]).toEqual([true, false]);
  });

  test('in a shallow clone, go by their versions', async () => {
    const origin = await twoBranches(own, {}, (folder) => scrapeUnnamed(folder, 'HEAD'));
    commit(origin, {});
    const cwd = tempFolder();
    git(cwd, 'clone', '-q', '--depth=1', `${pathToFileURL(origin)}`, '.');
    git(cwd, 'checkout', '-q', '--detach');
    const inheritedBy = async (CI_COMMIT_BRANCH) => (await open(cwd, { CI_COMMIT_BRANCH })).config.inherited;
    expect(await inheritedBy('main')).toEqual([1, 2]);
    expect(await inheritedBy('release/2.0')).toEqual([1, 3]);
    expect(await inheritedBy('release/3.1')).toBeUndefined();
  });

  test("in a shallow clone that has an earlier build, leave out a hotfix that got main's version", async () => {
    const mislabelled = (branch, version) => ({ ...packageAt(branch === 'main' ? version : '3.0.1'), branch });
    const origin = await twoBranches(mislabelled, {}, (folder) => scrapeUnnamed(folder, 'HEAD'));
    const cwd = tempFolder();
    git(cwd, 'clone', '-q', '--depth=1', `${pathToFileURL(origin)}`, '.');
    expect((await open(cwd)).config.inherited).toEqual([1, 2]);
  });

  test('count though somebody once built the branch under its name', async () => {
    const cwd = tempFolder();
    commit(cwd, { 'shiplane.yaml': { product: 'oar' }, ...packageAt('1.0.0') });
    await scrapeUnnamed(cwd, 'main');
    commit(cwd, packageAt('1.1.0'));
    await scrapeUnnamed(cwd, 'HEAD');
    expect(await scrape(await open(cwd))).toMatchObject({ changed: false, build: '1.1.0-2' });
  });

  test('of a manifest, are not those of a later version', async () => {
    const cwd = await twoBranches(
      (_branch, version) => manifestAt('main', version),
      MANIFEST,
      (folder) => scrapeUnnamed(folder, 'xml/default.xml'),
    );
    git(cwd, 'branch', 'stable', 'release/2.0');
    expect((await open(cwd, {}, 'stable')).config.inherited).toEqual([1, 3]);
    expect((await open(cwd)).config.inherited).toEqual([1, 2]);
  });

  test('of source.repo, go to its default branch', async () => {
    const repo = await twoBranches(own, {}, () => undefined);
    const cwd = tempFolder({ 'shiplane.yaml': { product: 'oar', source: { repo } } });
    await scrape(await open(cwd));
    expect(await scrape(await open(cwd, {}, 'main'))).toMatchObject({ changed: false, build: '3.0.0-1' });
    expect(await latestOf(await open(cwd, {}, 'release/2.0'))).toBeUndefined();
  });
});
