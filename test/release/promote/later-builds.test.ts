// A stable release takes no tag from a later build of its line.
import { describe, expect, it } from 'vitest';
import { reject } from '../../../src/commands/approve.js';
import { status } from '../../../src/commands/status.js';
import { promote } from '../../../src/release/promote/promote.js';
import { rollback } from '../../../src/release/rollback/rollback.js';
import { reply, startFaultProxy } from '../../support/fakes/fault-proxy.js';
import { failureOf, feedPipeline, freshScope, INDEPENDENT, makeBuild, warningsOf } from '../../support/rig.js';
import { startRegistry } from '../../support/services/registry.js';

const registry = await startRegistry();
const FIXED = { ...INDEPENDENT, mode: 'fixed' };
const TO_PUBLIC = { to: 'public' };

/** Build 1 is released as 1.0.0. Build 2 has a feature, 1.1.0, and build 3 a fix without it, 1.0.1. */
async function setUp(versions?) {
  const scope = freshScope();
  const [a, b] = [`${scope}/a`, `${scope}/b`];
  const proxy = await startFaultProxy(registry.url);
  const pipeline = await feedPipeline(proxy.url, registry.token, { config: { versions } });
  const build = (version, { names = [a, b], line = {} } = {}) =>
    makeBuild(
      { ...pipeline, config: { ...pipeline.config, ...line } },
      { version, versions, packages: names.map((name) => ({ name, version })) },
    );
  await build('1.0.0');
  await promote(pipeline, 1, TO_PUBLIC);
  await build('1.1.0');
  const tagsOf = async (name) => (await registry.packument(name))['dist-tags'];
  const isOpen = async (number) => (await status(pipeline, number)).gates.public!.open;
  return { pipeline, proxy, a, b, build, tagsOf, isOpen };
}

describe.each([
  ['no versions', undefined],
  ['fixed versions', FIXED],
  ['independent versions', INDEPENDENT],
])('with %s', (_, versions) => {
  it('a later release shuts the gate, in the status too, and an override says what is lost', async () => {
    const { pipeline, a, build, tagsOf, isOpen } = await setUp(versions);
    await build('1.0.1');
    expect(await isOpen(2)).toBe(true);
    await promote(pipeline, 3, TO_PUBLIC);

    const error = await failureOf(promote(pipeline, 2, TO_PUBLIC));
    expect(error).toMatchObject({ code: 'gate-shut', message: expect.stringContaining('from the later build 3') });
    expect((await status(pipeline, 2)).gates).toMatchObject({ public: { open: false }, prerelease: { open: true } });
    expect((await tagsOf(a)).latest).toBe('1.0.1');

    await promote(pipeline, 2, { ...TO_PUBLIC, override: 'The fix was wrong' });
    expect((await tagsOf(a)).latest).toBe('1.1.0');
    expect(warningsOf(pipeline).join()).toMatch(/later build 3 .* lacks its changes .* release them again/);
    // Both are finished, and stay so.
    for (const number of [2, 3]) await promote(pipeline, number, TO_PUBLIC);
    expect([await isOpen(2), (await tagsOf(a)).latest]).toEqual([true, '1.1.0']);
  });
});

it.each([
  ['rejected', (pipeline) => reject(pipeline, 3, { note: 'Bad' })],
  ['withdrawn', (pipeline) => rollback(pipeline, { feed: 'public', note: 'Bad' })],
])('a later build that is %s holds no tag', async (_, undo) => {
  const { pipeline, build, isOpen } = await setUp();
  await build('1.0.1');
  await promote(pipeline, 3, TO_PUBLIC);
  await undo(pipeline);
  expect(await isOpen(2)).toBe(true);
  expect((await promote(pipeline, 2, TO_PUBLIC)).tag).toBe('latest');
});

it('nor does one of another line', async () => {
  const { pipeline, build, isOpen } = await setUp();
  await build('1.0.1', { line: { line: 'release/1.0', branch: 'release/1.0' } });
  await promote(pipeline, 3, TO_PUBLIC);
  expect(await isOpen(2)).toBe(true);
  expect((await promote(pipeline, 2, TO_PUBLIC)).tag).toBe('latest');
});

it('an older build takes no tag from a higher version, so its gate is open', async () => {
  const { pipeline, build, isOpen } = await setUp();
  for (const version of ['1.0.1', '2.0.0']) await promote(pipeline, (await build(version)).number, TO_PUBLIC);
  expect(await isOpen(2)).toBe(true);
  const { tag, warnings } = await promote(pipeline, 2, TO_PUBLIC);
  expect([tag, warnings.join()]).toEqual(['latest-1.1', expect.stringContaining('above the later build 3 (1.0.1)')]);
});

it('--package releases what the later build has not', async () => {
  const { pipeline, a, b, build, tagsOf, isOpen } = await setUp(INDEPENDENT);
  await build('1.0.1', { names: [b] });
  await promote(pipeline, 3, TO_PUBLIC);
  await promote(pipeline, 2, { ...TO_PUBLIC, packages: [a] });
  expect((await failureOf(promote(pipeline, 2, TO_PUBLIC))).code).toBe('gate-shut');
  expect([await isOpen(2), (await tagsOf(a)).latest, (await tagsOf(b)).latest]).toEqual([false, '1.1.0', '1.0.1']);
});

it('a release that has published nothing is stopped, and one that has is finished without the tag', async () => {
  const reserved = await setUp();
  await promote(reserved.pipeline, 2, { ...TO_PUBLIC, reserve: true });
  await promote(reserved.pipeline, (await reserved.build('1.0.1')).number, TO_PUBLIC);
  expect((await failureOf(promote(reserved.pipeline, 2, TO_PUBLIC))).code).toBe('gate-shut');

  const { pipeline, proxy, a, b, build, tagsOf } = await setUp(INDEPENDENT);
  proxy.fault = ({ method, name }) => (method === 'PUT' && name === b ? reply(400, 'no') : undefined);
  await failureOf(promote(pipeline, 2, TO_PUBLIC));
  proxy.fault = () => undefined;
  await promote(pipeline, (await build('1.0.1', { names: [b] })).number, TO_PUBLIC);
  await promote(pipeline, 2, TO_PUBLIC);
  expect([await tagsOf(a), await tagsOf(b)]).toEqual([{ latest: '1.1.0' }, { latest: '1.0.1', 'latest-1.1': '1.1.0' }]);
});

it('a later release that comes while the prompt waits is seen', async () => {
  const { pipeline, a, build, tagsOf } = await setUp();
  await build('1.0.1');
  const confirm = async () => Boolean(await promote(pipeline, 3, TO_PUBLIC));
  expect((await failureOf(promote(pipeline, 2, { ...TO_PUBLIC, confirm }))).code).toBe('gate-shut');
  expect((await tagsOf(a)).latest).toBe('1.0.1');
});
