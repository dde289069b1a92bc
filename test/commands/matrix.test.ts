import { expect, test } from 'vitest';
import { matrix } from '../../src/commands/matrix.js';
import { makeBuild, recordStep, testPipeline } from '../support/rig.js';

const CONFIG = {
  product: 'lite',
  editions: { ce: {}, ee: {} },
  platforms: { node: {}, windows: { os: 'win32' }, arm: { arch: 'arm64' }, own: { runsOn: ['self-hosted', 'gpu'] } },
  unit: { source: { run: 'true' }, package: { run: 'true' } },
};

async function scraped(config: object = CONFIG) {
  const pipeline = await testPipeline(config);
  const build = await makeBuild(pipeline);
  await recordStep(pipeline, build, 'scrape');
  return { pipeline, record: (id, result?) => recordStep(pipeline, build, id, result) };
}

test('lists one cell for each edition and platform that has not passed, with its runner', async () => {
  const { pipeline, record } = await scraped();
  for (const id of ['build/ce', 'unit/arm/source', 'unit/node/source', 'unit/node/package/ce', 'unit/node/package/ee'])
    await record(id);
  expect(await matrix(pipeline)).toEqual({
    build: '2.1.0-1',
    pending: ['build', 'internal', 'unit', 'qe'],
    include: [
      { stage: 'build', edition: 'ee', runsOn: 'ubuntu-latest' },
      { stage: 'unit', platform: 'windows', runsOn: 'windows-latest' },
      { stage: 'unit', platform: 'arm', runsOn: 'ubuntu-24.04-arm' },
      { stage: 'unit', platform: 'own', runsOn: ['self-hosted', 'gpu'] },
    ],
  });
});

test('keeps a build cell until the packages are on internal', async () => {
  const { pipeline, record } = await scraped();
  await record('build/ce');
  await record('build/ee');
  expect((await matrix(pipeline, 1, { stage: 'build' })).include).toMatchObject([{ edition: 'ce' }]);
});

test('lists a failed cell again, unless failed builds are to be left alone', async () => {
  const { pipeline, record } = await scraped();
  await record('build/ce', { outcome: 'failed' });
  expect((await matrix(pipeline)).include[0]).toMatchObject({ edition: 'ce' });
  expect(await matrix(pipeline, 1, { skipFailed: true })).toEqual({ build: '2.1.0-1', pending: [], include: [] });
});

test('a failed manual stage stops no other, and is not itself repeated', async () => {
  const { pipeline, record } = await scraped({
    ...CONFIG,
    stages: { stress: { after: 'scrape', manual: true, run: 'x' } },
  });
  await record('stress', { outcome: 'failed' });
  expect((await matrix(pipeline, 1, { skipFailed: true })).include[0]).toMatchObject({ edition: 'ce' });
  expect((await matrix(pipeline, 1, { skipFailed: true, manual: 'stress' })).include).toEqual([]);
});

test('refuses an unknown stage, and one of more than 256 jobs', async () => {
  const platforms = Object.fromEntries(Array.from({ length: 257 }, (_, index) => [`p${index}`, {}]));
  const { pipeline } = await scraped({ ...CONFIG, platforms });
  await expect(matrix(pipeline, 1, { stage: 'unti' })).rejects.toMatchObject({ hint: 'Did you mean "unit"?' });
  await expect(matrix(pipeline)).rejects.toMatchObject({ code: 'matrix-too-large', exitCode: 2 });
});
