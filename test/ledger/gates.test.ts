import { expect, test } from 'vitest';
import { approve, reject } from '../../src/commands/approve.js';
import { claimVersion } from '../../src/ledger/claims.js';
import { evaluateGate, listGateFailures, listUnmetRequirements } from '../../src/ledger/gates.js';
import { appendFact } from '../../src/ledger/ledger.js';
import { loadBuildState, packageDigests } from '../../src/ledger/state.js';
import { shutGateError } from '../../src/release/promote/check.js';
import { getBuildStatus } from '../../src/views/build-status.js';
import { makeBuild, parseConfig, recordStep, storeFile, testPipeline } from '../support/rig.js';

const FILE = {
  product: 'lite',
  source: { startBuild: 129 },
  platforms: { a: {}, b: {} },
  unit: { package: { run: 'x' } },
};

async function built(file: any = FILE) {
  const pipeline = await testPipeline(file);
  const build = await makeBuild(pipeline);
  const pack = async (bytes) => {
    const tarball = await storeFile(pipeline, build, 'core.tgz', bytes);
    await recordStep(pipeline, build, 'build/default', { packages: [{ name: 'core', version: '0.0.0', tarball }] });
  };
  await recordStep(pipeline, build, 'scrape', {
    source: { tarball: await storeFile(pipeline, build, 's.tar.gz', 'source') },
  });
  await pack('one');
  const edited = (change) => ({
    ...pipeline,
    config: parseConfig(JSON.stringify({ ...file, ...change }), pipeline.config.file, {}),
  });
  return {
    pipeline,
    build,
    pack,
    record: (id, result?) => recordStep(pipeline, build, id, result),
    async release(feed, status: any = 'published') {
      const about = packageDigests(await loadBuildState(pipeline, build));
      const at = new Date().toISOString();
      await appendFact(pipeline.store, build, {
        kind: 'release',
        feed,
        status,
        version: `2.1.0-${feed}`,
        tag: 't',
        by: 'ci',
        packages: [],
        about,
        at,
      });
    },
    edited,
    /** Records a fact about the build's packages. */
    async note(fact) {
      const about = packageDigests(await loadBuildState(pipeline, build));
      await appendFact(pipeline.store, build, { by: 'ci', about, at: new Date().toISOString(), ...fact });
    },
    /** What `promote --override` would record now. */
    async override(feed, change = {}) {
      const state = await loadBuildState(edited(change), build);
      const unmet = listUnmetRequirements(evaluateGate(state, edited(change).config, feed));
      return { kind: 'override', feed, unmet, covers: listGateFailures(state, feed) };
    },
    async unmet(feed, change = {}) {
      const now = edited(change);
      const { requirements } = evaluateGate(await loadBuildState(now, build), now.config, feed);
      return requirements.filter(({ met }) => !met).map(({ name, detail }) => `${name}: ${detail}`);
    },
    next: async () => (await getBuildStatus(pipeline, await loadBuildState(pipeline, build))).next,
  };
}

async function onQe() {
  const it = await built();
  await it.release('internal');
  await it.record('unit/a/package/default');
  await it.record('unit/b/package/default');
  await it.release('qe');
  return it;
}

test('a gate opens only when every cell has passed, and the last result counts', async () => {
  const { unmet, record, release, next } = await built();
  expect(await unmet('qe')).toEqual(['internal: not published', 'unit: not run']);
  await release('internal', 'started');
  expect(await unmet('qe')).toContain('internal: partly published');
  expect(await next()).toBe('shiplane promote 129 --to internal');
  await release('internal');
  await record('unit/a/package/default');
  expect(await unmet('qe')).toEqual(['unit: not run on b']);
  expect(await next()).toBe('shiplane run 129');
  await record('unit/b/package/default', {
    outcome: 'failed',
    tests: { total: 14, failed: 2, skipped: 0, failures: [] },
  });
  expect(await unmet('qe')).toEqual(['unit: failed on b (2 of 14)']);
  expect(await unmet('prerelease')).toEqual(['unit: failed on b (2 of 14)', 'qe: not published']);
  expect(await next()).toBe('shiplane logs 129 unit');
  await record('unit/b/package/default');
  expect(await unmet('qe')).toEqual([]);
});

test('results, releases and approvals for other bytes count for nothing', async () => {
  const { pipeline, unmet, pack } = await onQe();
  await approve(pipeline, 129, { to: 'public' });
  expect(await unmet('public')).toEqual([]);
  await pack('two');
  expect(await unmet('public')).toEqual(['unit: not run', 'qe: not published', 'approval: missing']);
});

test('a pipeline file that later asks for less opens nothing, and one that asks for more is obeyed', async () => {
  const { unmet, record, release } = await built();
  await release('internal');
  await record('unit/a/package/default');
  const less = ['unit: not passed on b; no longer in the pipeline file'];
  expect(await unmet('qe', { platforms: { a: {} } })).toEqual(less);
  expect(await unmet('qe', { unit: undefined })).toEqual(less);
  expect(await unmet('qe', { feeds: { qe: { requires: [] } } })).toEqual(['unit: not run on b']);
  await record('unit/b/package/default');
  expect(await unmet('qe', { platforms: { a: {} } })).toEqual([]);
  expect(await unmet('qe', { platforms: { a: {}, b: {}, c: {} } })).toEqual(['unit: not run on c']);
});

test('the higher of two coverage thresholds holds', async () => {
  const unit = (threshold) => ({ unit: { coverage: { run: 'x', threshold } } });
  const { unmet, record, release } = await built({ product: 'lite', ...unit(80) });
  await release('internal');
  await record('unit/node/coverage', { coverage: { lines: 100, covered: 70, percent: 70 } });
  expect(await unmet('qe', unit(50))).toHaveLength(1);
  await record('unit/node/coverage', { coverage: { lines: 100, covered: 85, percent: 85 } });
  expect(await unmet('qe')).toEqual([]);
  expect(await unmet('qe', unit(90))).toHaveLength(1);
});

test('a rejection shuts every gate and voids earlier approvals, until somebody approves again', async () => {
  const { pipeline, unmet } = await onQe();
  await approve(pipeline, 129, { to: 'public' });
  await reject(pipeline, 129, { note: 'loses data' });
  expect(await unmet('prerelease')).toEqual(['rejection: by tester: loses data']);
  await approve(pipeline, 129, { to: 'prerelease' });
  expect(await unmet('prerelease')).toEqual([]);
  expect(await unmet('public')).toEqual(['approval: missing']);
});

test('there is nothing to approve before the packages exist', async () => {
  const pipeline = await testPipeline(FILE);
  await makeBuild(pipeline);
  await expect(approve(pipeline, 129, { to: 'public' })).rejects.toMatchObject({ exitCode: 3 });
  await expect(approve(pipeline, 129, { to: 'pubilc' })).rejects.toMatchObject({
    exitCode: 2,
    hint: 'Did you mean "public"?',
  });
});

test('a shut gate says what is missing and what to run', async () => {
  const { pipeline, build } = await onQe();
  const state = await loadBuildState(pipeline, build);
  expect(shutGateError(state, evaluateGate(state, pipeline.config, 'public'))).toMatchObject({
    exitCode: 3,
    message: '2.1.0-129 cannot go to public\n  approval   missing   shiplane approve 129 --to public',
  });
});

test('a version that another build has is not offered as the next step, and a rejection is not undone', async () => {
  const { pipeline, build, release, next } = await onQe();
  await release('prerelease');
  expect(await next()).toBe('shiplane approve 129 --to public');
  await claimVersion(pipeline.store, { ...build, number: 128 }, 'public', '2.1.0');
  expect((await getBuildStatus(pipeline, await loadBuildState(pipeline, build))).taken).toEqual({
    public: { version: '2.1.0', build: 128 },
  });
  expect(await next()).toBe('shiplane run');

  const other = await onQe();
  await reject(other.pipeline, 129, { note: 'x'.repeat(50) });
  expect(await other.next()).toBe('shiplane run');
  const state = await loadBuildState(other.pipeline, other.build);
  const { message } = shutGateError(state, evaluateGate(state, other.pipeline.config, 'public'));
  expect(message.split('\n').filter((line) => line.length > 80)).toEqual([]);
});

const THREE = { platforms: { a: {}, b: {}, c: {} } };
const failing = (...names) => ({
  outcome: 'failed',
  tests: { total: 9, failed: names.length, skipped: 0, failures: names.map((name) => ({ name, message: '' })) },
});

test('a gate includes the gates of the feeds that it requires, as they stand now', async () => {
  const { pipeline, unmet, release } = await onQe();
  await approve(pipeline, 129, { to: 'public' });
  expect(await unmet('public', THREE)).toEqual(['unit: not run on c']);
  await release('prerelease');
  const feeds = { prerelease: { requires: ['qe', 'approval'] }, rc: { requires: ['prerelease'] } };
  expect(await unmet('rc', { ...THREE, feeds })).toEqual(['unit: not run on c', 'approval: missing for prerelease']);
  // The recorded gate of prerelease requires qe, so the two files make a circle between them.
  const reversed = { prerelease: { requires: [] }, qe: { requires: ['prerelease'] } };
  expect(await unmet('public', { feeds: reversed })).toEqual([]);
});

test.each([
  ['that lists what it covers', (fact) => fact],
  ['that has only names', ({ covers, ...fact }) => fact],
])('an override %s covers the failure that it met, and no other', async (_, shape) => {
  const { unmet, record, release, note, override, edited, build } = await built();
  const later = { at: '2999-01-01T00:00:00.000Z' };
  await release('internal');
  await record('unit/a/package/default', failing('one', 'two'));
  await note(shape(await override('qe')));
  await release('qe');
  expect(await unmet('prerelease')).toEqual([]);
  expect(await unmet('qe')).toHaveLength(1);
  expect(await unmet('prerelease', THREE)).toEqual(['unit: not run on c']);
  await record('unit/a/package/default', { ...failing('two'), ...later });
  expect(await unmet('prerelease')).toEqual([]);
  const { requirements } = evaluateGate(await loadBuildState(edited({}), build), edited({}).config, 'prerelease');
  expect(requirements[0]).toEqual({ name: 'unit', met: true, detail: 'failed on a (1 of 9); overridden for qe' });
  await record('unit/b/package/default', { outcome: 'failed', ...later });
  expect(await unmet('prerelease')).toEqual(['unit: failed on b']);
  await record('unit/a/package/default', { ...failing('three'), ...later });
  expect(await unmet('prerelease')).toEqual(['unit: failed on a, b']);
});

test('an override does not cover a threshold that is raised after it', async () => {
  const unit = (threshold) => ({ unit: { coverage: { run: 'x', threshold } } });
  const { unmet, record, release, note, override } = await built({ product: 'lite', ...unit(50) });
  await release('internal');
  await record('unit/node/coverage', { coverage: { lines: 100, covered: 70, percent: 70 } });
  await note(await override('qe', unit(80)));
  await release('qe');
  expect(await unmet('prerelease', unit(80))).toEqual([]);
  expect(await unmet('prerelease', unit(90))).toEqual(['unit: failed on node']);
});

test('a rollback on any feed voids the approvals before it, whatever the clocks say', async () => {
  const { pipeline, unmet, release, note } = await onQe();
  const rc = { feeds: { rc: {} } };
  await release('prerelease');
  await approve(pipeline, 129, { to: 'public' });
  await note({ kind: 'rollback', feed: 'prerelease', to: '2.0.0', at: '2000-01-01T00:00:00.000Z' });
  expect(await unmet('public')).toEqual(['approval: missing since the rollback on prerelease']);
  expect(await unmet('rc', rc)).toEqual(['approval: missing since the rollback on prerelease']);
  await note({ kind: 'approval', feed: 'public', at: '1999-01-01T00:00:00.000Z' });
  expect(await unmet('public')).toHaveLength(1);
  await approve(pipeline, 129, { to: 'public' });
  expect(await unmet('public')).toEqual([]);
});

test('a stage that has left the pipeline file still shuts the default gate of a feed that is new', async () => {
  const pipeline = await testPipeline({ product: 'lite', stages: { scan: { after: 'qe', run: 'x' } } });
  const build = await makeBuild(pipeline, { packages: [{ name: 'core' }], steps: { scan: { outcome: 'failed' } } });
  const feeds = { customers: {}, nightly: { requires: ['build'] } };
  const config = parseConfig(JSON.stringify({ product: 'lite', feeds }), pipeline.config.file, {});
  const state = await loadBuildState({ ...pipeline, config }, build);
  const unmet = (feed) => listUnmetRequirements(evaluateGate(state, config, feed));
  expect([unmet('customers').includes('scan'), unmet('qe').includes('scan'), unmet('nightly')]).toEqual([
    true,
    false,
    [],
  ]);
});
