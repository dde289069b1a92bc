import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { importPackages } from '../../src/commands/import/import.js';
import { run } from '../../src/commands/run.js';
import { unfinished } from '../../src/core/errors.js';
import { findBuildState } from '../../src/engine/context.js';
import { listBuildNumbers } from '../../src/ledger/builds.js';
import { evaluateGate } from '../../src/ledger/gates.js';
import { readArtifact } from '../../src/store/artifacts.js';
import { writeFiles } from '../support/files/folders.js';
import { listTarball, packageBytes, packageFile, tarballFile } from '../support/files/tarballs.js';
import { shiplane, shiplaneOk, testPipeline } from '../support/rig.js';

const core = packageFile({ name: '@lite/core' }, { 'index.js': '' });
const sync = packageFile({ name: '@lite/sync', dependencies: { '@lite/core': 'workspace:*' } });
const open = (config = {}, options?) =>
  testPipeline({ product: 'lite', source: { startBuild: 129 }, ...config }, options);
const numbers = ({ store }) => listBuildNumbers(store, 'lite');

test('makes a build with scrape and build passed, keeps the files as they are, and publishes nothing', async () => {
  const pipeline = await open();
  expect(await importPackages(pipeline, { files: [sync, core] })).toMatchObject({ build: '1.0.0-129', changed: true });
  const state = await findBuildState(pipeline, 129);
  expect(state.stages).toEqual({ scrape: 'passed', build: 'passed' });
  expect(state.feeds.size).toBe(0);
  const stored = await Promise.all(state.packages.map(({ tarball }) => readArtifact(pipeline.store, tarball)));
  expect(stored).toEqual([readFileSync(core), readFileSync(sync)]);
});

test.each([
  ['a private package', { files: [core, packageFile({ name: 'p', private: true })] }, 'bad-package'],
  ['a file that is not gzip', { files: [tarballFile('text')] }, 'bad-package'],
  ['a sibling that is missing', { files: [sync] }, 'local-dependency'],
  ['one name twice', { files: [core, packageFile({ name: '@lite/core' })] }, 'duplicate-package'],
  ['packages of several versions', { files: [core, packageFile({ name: 'b', version: '2.0.0' })] }, 'version-needed'],
  ['a version that npm cannot take', { files: [core], version: '2.1.2.1' }, 'bad-version'],
  ['an unknown edition', { files: [{ file: core, editions: ['ee'] }] }, 'unknown-edition'],
  ['a source that is not there', { files: [core], source: `${core}.missing` }, 'file-not-found'],
  ['no file', { files: [] }, 'no-packages'],
])('%s is refused, and nothing is written', async (_, options, code) => {
  const pipeline = await open();
  await expect(importPackages(pipeline, options)).rejects.toMatchObject({ exitCode: 2, code });
  expect(existsSync(pipeline.store.locate(''))).toBe(false);
});

test("the version is the pipeline file's, else the option's, and the two may not disagree", async () => {
  const fixed = await open({ version: '2.1' });
  expect((await importPackages(fixed, { files: [core] })).build).toBe('2.1.0-129');
  expect((await importPackages(await open(), { files: [core], version: 'v3.0.0' })).build).toBe('3.0.0-129');
  await expect(importPackages(fixed, { files: [core], version: '3.0.0' })).rejects.toThrow('is 2.1.0');
});

test('warns of code that holds the label that a package was packed with', async () => {
  const file = packageFile({ name: 'a', version: '2.1.0-ci.7' }, { 'v.js': "'2.1.0-ci.7'" });
  const { warnings } = await importPackages(await open({ version: '2.1.0' }), { files: [file] });
  expect(warnings).toEqual([expect.stringContaining('2.1.0-ci.7 in v.js')]);
});

describe('run again', () => {
  test('it gives the same build, in any order of files and however many run at once', async () => {
    const pipeline = await open();
    const orders = [
      [core, sync],
      [sync, core],
      [core, sync, core],
    ];
    const results = await Promise.all(orders.map((files) => importPackages(pipeline, { files })));
    expect(results.map(({ changed }) => changed).sort()).toEqual([false, false, true]);
    expect(await numbers(pipeline)).toEqual([129]);
  });

  test('after another import it makes a new build, so that `latest` is what was just imported', async () => {
    const pipeline = await open();
    for (const files of [[core], [core, sync], [core]]) await importPackages(pipeline, { files });
    expect(await numbers(pipeline)).toEqual([131, 130, 129]);
  });

  /** The pipeline with a store that takes `writes` writes and then no more, as if the process had been killed. */
  function dying(pipeline, writes) {
    const create = (key, body) => {
      if (writes-- > 0) return pipeline.store.create(key, body);
      body.destroy?.();
      return Promise.reject(unfinished('killed', 'Killed', ''));
    };
    return { ...pipeline, store: { ...pipeline.store, create } };
  }

  test('it finishes an import that was cut short at any write', async () => {
    let cuts = 0;
    for (; ; cuts++) {
      const pipeline = await open({ editions: { ce: {}, ee: {} } }, { files: { 'src/a.js': '' } });
      const options = { files: [core, sync], source: join(pipeline.folder, 'src') };
      const error = await importPackages(dying(pipeline, cuts), options).catch((thrown) => thrown);
      expect((await importPackages(pipeline, options)).build).toBe('1.0.0-129');
      expect((await findBuildState(pipeline)).packages).toHaveLength(4);
      if (error.code !== 'killed') break;
    }
    expect(cuts).toBeGreaterThan(10);
  });

  test('it finishes one that another has overtaken, which `run` never builds from source', async () => {
    const pipeline = await open();
    await expect(importPackages(dying(pipeline, 4), { files: [core] })).rejects.toThrow('Killed');
    await expect(run(pipeline, 129)).rejects.toMatchObject({ exitCode: 4, code: 'import-cut-short' });
    await importPackages(pipeline, { files: [core, sync] });
    expect((await importPackages(pipeline, { files: [core] })).build).toBe('1.0.0-129');
    expect((await findBuildState(pipeline, 129)).stages.build).toBe('passed');
  });
});

describe('with several editions', () => {
  const editions = { ce: {}, ee: {} };
  const choosy = { editions, feeds: { public: { editions: ['ce'] } } };

  test('a plain file belongs to all', async () => {
    const { packages } = await importPackages(await open({ editions }), { files: [core] });
    expect(packages[0]!.editions).toEqual(['ce', 'ee']);
  });

  test('a plain file is refused once a feed takes only some, and so is an edition with no file', async () => {
    const pipeline = await open(choosy);
    const ce = { file: core, editions: ['ce'] };
    await expect(importPackages(pipeline, { files: [ce, sync] })).rejects.toMatchObject({ code: 'edition-needed' });
    await expect(importPackages(pipeline, { files: [ce] })).rejects.toMatchObject({ code: 'edition-empty' });
  });

  test('the command takes EDITION=FILE, and a file whose own name has an equals sign', async () => {
    const pipeline = await open({ editions }, { files: { 'x=y.tgz': packageBytes({ name: 'y' }) } });
    const args = ['import', `ce,ee=${core}`, `ee=${sync}`, 'x=y.tgz', '--version', '2.1.0', '--json'];
    expect((await shiplaneOk(args, { cwd: pipeline.folder })).json.build).toBe('2.1.0-129');
    const { packages } = await findBuildState(pipeline);
    expect(packages.filter(({ edition }) => edition === 'ce').map(({ name }) => name)).toEqual(['@lite/core', 'y']);
  });
});

describe('with tests in the pipeline file', () => {
  const unit = { source: { run: 'test -f marker' } };

  test('and no source, it says so and the gates stay shut', async () => {
    const pipeline = await open({ unit });
    const { warnings } = await importPackages(pipeline, { files: [core] });
    expect(warnings).toEqual([expect.stringContaining('--source')]);
    const tested = await shiplane(['test', '129'], { cwd: pipeline.folder });
    expect(tested.code).not.toBe(0);
    expect(tested.stderr).toContain('--source');
    expect(evaluateGate(await findBuildState(pipeline), pipeline.config, 'qe').open).toBe(false);
  });

  test('they run in the source, which leaves out the store, the packages and node_modules', async () => {
    const files = { marker: '', 'a.tgz': readFileSync(core), 'node_modules/x/index.js': '' };
    const pipeline = await open({ unit, store: 'builds' }, { files });
    const options = { files: [join(pipeline.folder, 'a.tgz')], source: pipeline.folder };
    const { source } = await importPackages(pipeline, options);
    expect(listTarball(source!.location).map(({ path }) => path)).toEqual(['marker', 'shiplane.yaml']);
    expect((await run(pipeline, 129)).stages.unit).toBe('passed');

    expect((await importPackages(pipeline, options)).changed).toBe(false);
    writeFiles(pipeline.folder, { marker: 'new' });
    expect((await importPackages(pipeline, options)).build).toBe('1.0.0-130');
  });
});
