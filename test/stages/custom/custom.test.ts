import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { importPackages } from '../../../src/commands/import/import.js';
import { matrix } from '../../../src/commands/matrix.js';
import { run } from '../../../src/commands/run.js';
import { runOneStage } from '../../../src/commands/stage.js';
import { status } from '../../../src/commands/status.js';
import { packageFile } from '../../support/files/tarballs.js';
import {
  failureOf,
  GREEN,
  makeBuild,
  PACK,
  parseConfig,
  recordStep,
  SITE_CONFIG,
  scrapedProduct,
  testPipeline,
} from '../../support/rig.js';

test("a stage waits for what it follows, gets the source and its edition's tarballs, and keeps what it leaves", async () => {
  const packageOf = (name) => ({ name, version: '2.1.0' });
  const note = 'echo $(cat source.txt; ls "${SHIPLANE_TARBALLS:-/dev/null}") > "$NOTES/$SHIPLANE_PLATFORM-$WHO"';
  const stage = (WHO, more) => ({ run: `${note}; echo kept > "$SHIPLANE_OUT/out.txt"`, env: { WHO }, ...more });
  const { pipeline, notes, noted, step } = await scrapedProduct(
    {
      editions: { ce: { run: `${PACK} pack a` }, ee: { run: `${PACK} pack b` } },
      platforms: { one: {}, two: {} },
      stages: {
        lint: stage('lint', { after: 'scrape', platforms: ['one'] }),
        all: stage('all', { platforms: ['two'] }),
        ce: stage('ce', { after: 'all', edition: 'ce', platforms: ['one'] }),
        broken: { after: 'ce', run: 'exit 7' },
      },
    },
    {
      files: { 'source.txt': 'source\n', 'a/package.json': packageOf('@x/y-z'), 'b/package.json': packageOf('@x-y/z') },
    },
  );
  expect(await failureOf(runOneStage(pipeline, 'all'))).toMatchObject({
    exitCode: 3,
    hint: 'Run it first: shiplane build 1',
  });
  expect(await failureOf(runOneStage(pipeline, 'lnit'))).toMatchObject({ exitCode: 2, hint: 'Did you mean "lint"?' });

  const { exitCode, result } = await failureOf(run(pipeline, 1));
  expect([exitCode, result.summary.title, result.next]).toEqual([1, 'Failed broken', 'shiplane logs 1 broken']);
  expect(Object.fromEntries(noted().map((name) => [name, readFileSync(join(notes, name), 'utf8').trim()]))).toEqual({
    'one-lint': 'source /dev/null',
    'two-all': 'source x-y-z-2.1.0.tgz x-y-z-2.1.0_2.tgz',
    'one-ce': 'source x-y-z-2.1.0.tgz',
  });
  expect(result.stages).toMatchObject({ lint: 'passed', all: 'passed', ce: 'passed' });
  expect((await step('ce/one')).fact!.files).toMatchObject([{ key: expect.stringMatching(/ce~one~out-.*\.txt$/) }]);
});

test('a stage that needs the source of an import holds up only the gates that require it', async () => {
  const stages = { licences: { run: 'node audit.mjs' }, count: { run: 'ls "$SHIPLANE_TARBALLS"' } };
  const pipeline = await testPipeline({ product: 'p', stages });
  await importPackages(pipeline, { files: [packageFile({ name: 'lib' })] });
  const { code, result } = await failureOf(run(pipeline, 1));
  expect([code, result.stages]).toMatchObject(['no-source', { licences: 'pending', count: 'passed' }]);
  expect([Object.keys(result.feeds), result.gates.prerelease.open]).toEqual([['internal', 'qe'], false]);
});

test('a manual stage holds up only the gate that names it', async () => {
  const stages = 'stages: { stress: { after: qe, manual: true, run: x } }';
  const pipeline = await testPipeline(`${SITE_CONFIG}${stages}\nfeeds: { public: { requires: [qe, stress] } }`);
  await makeBuild(pipeline, GREEN);
  const { summary, gates } = await run(pipeline, 1);
  expect(summary).toMatchObject({ result: 'passed', detail: 'ready for prerelease; public needs stress' });
  expect(gates.public!.requirements).toContainEqual(expect.objectContaining({ next: 'shiplane stage stress 1' }));
  expect(await matrix(pipeline, 1)).toMatchObject({ pending: [], include: [] });
  expect((await matrix(pipeline, 1, { manual: 'stress' })).include).toEqual([
    { stage: 'stress', runsOn: 'ubuntu-latest' },
  ]);
  expect(await failureOf(run(pipeline, 1, { until: 'stress' }))).toMatchObject({
    exitCode: 2,
    hint: expect.stringContaining('shiplane stage stress'),
  });
});

test('a stage that is added later is required, and one that is removed keeps its result', async () => {
  const pipeline = await testPipeline(`${SITE_CONFIG}stages: { lint: { after: scrape, run: x }, audit: { run: x } }`);
  const build = await makeBuild(pipeline, GREEN);
  await recordStep(pipeline, build, 'lint');
  const config = parseConfig(`${SITE_CONFIG}stages: { sbom: { run: x } }`, join(pipeline.folder, 'shiplane.yaml'), {});
  const { gates, next } = await status({ ...pipeline, config }, 1);
  expect(gates.prerelease!.requirements.map(({ name, detail }) => `${name}: ${detail}`)).toEqual([
    'sbom: not run',
    'qe: 2.1.0-b0001',
    'lint: passed',
    'audit: not passed; no longer in the pipeline file',
  ]);
  expect(next).toBe('shiplane run 1');
});

test('a stage that passed after native targets keeps its result when it is removed', async () => {
  const ce = { run: `${PACK} pack a`, targets: { platforms: ['one'], run: 'echo 1 > "$SHIPLANE_OUT/addon"' } };
  const { pipeline } = await scrapedProduct(
    { editions: { ce }, platforms: { one: {} }, stages: { audit: { run: 'true' } } },
    { files: { 'a/package.json': { name: 'a', version: '2.1.0' } } },
  );
  await runOneStage(pipeline, 'build', 1, { promote: false });
  await runOneStage(pipeline, 'audit');
  const stageDefinitions = pipeline.config.stageDefinitions.filter(({ name }) => name !== 'audit');
  const { stages } = await status({ ...pipeline, config: { ...pipeline.config, stageDefinitions } }, 1);
  expect(stages.audit).toBe('passed');
});
