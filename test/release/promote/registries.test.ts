import { readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { beforeAll, describe, expect, it } from 'vitest';
import { formatReleasePlan } from '../../../src/cli/release-output.js';
import { check, promote, prune, rollback, run, status, verify } from '../../../src/index.js';
import { isPlaceholderVersion } from '../../../src/packages/placeholder.js';
import { formatStatus } from '../../../src/views/terminal/status.js';
import { packageBytes } from '../../support/files/tarballs.js';
import {
  failureOf,
  feedPipeline,
  freshScope,
  makeBuild,
  outcomesOf,
  PACK,
  parseConfig,
  scrapedProduct,
} from '../../support/rig.js';
import { listenOnLoopback, startRegistry } from '../../support/services/registry.js';

let registry;
beforeAll(async () => {
  registry = await startRegistry();
});

const plain: any = new Proxy({}, { get: () => (text) => text });

/** The same store under an edited pipeline file. */
function edited(pipeline, change) {
  const written = JSON.parse(readFileSync(pipeline.config.file, 'utf8'));
  return { ...pipeline, config: parseConfig(JSON.stringify({ ...written, ...change }), pipeline.config.file, {}) };
}

async function twoBuilds() {
  const real = await feedPipeline(registry.url, registry.token);
  const packages = [{ name: `${freshScope()}/core` }];
  await makeBuild(real, { packages });
  await makeBuild(real, { packages });
  const at = (feed) =>
    edited(real, { feeds: { prerelease: { requires: [], ...feed }, public: { requires: [], ...feed } } });
  return { real, trial: at({}), at };
}

describe('a trial on an embedded feed', () => {
  it.each([
    ['names its registry', () => {}],
    ['names no registry', (file) => writeFileSync(file, '{ "build": 1 }')],
  ])('uses up no version or number, with a claim that %s', async (_, reshape) => {
    const { real, trial } = await twoBuilds();
    for (const to of ['prerelease', 'public']) {
      const { version } = await promote(trial, 1, { to });
      reshape(real.store.locate(`lite/index/versions/${to}/${version}.json`));
    }
    expect((await status(real, 1)).feeds).toEqual({});
    expect((await status(real, 2)).taken).toEqual({});
    expect((await verify(real, 1)).feeds).toEqual({});
    expect((await prune(real, { keep: 1, dryRun: true })).pruned).toMatchObject([{ build: '2.1.0-1' }]);
    expect(await failureOf(rollback(real, { feed: 'public' }))).toMatchObject({ code: 'nothing-to-roll-back' });

    expect((await promote(real, 2, { to: 'prerelease' })).version).toBe('2.1.0-db001');
    expect((await promote(real, 1, { to: 'prerelease' })).version).toBe('2.1.0-db002');
    expect(outcomesOf(await promote(real, 2, { to: 'public' }))).toEqual(['published']);
    expect([(await status(real, '2.1.0')).number, (await status(trial, '2.1.0')).number]).toEqual([2, 1]);
    expect((await failureOf(promote(real, 1, { to: 'public' }))).message).toContain('belongs to build 2');
    expect((await failureOf(promote(trial, 2, { to: 'public' }))).message).toContain('belongs to build 1');
  });

  it('leaves the same build free to go to the real registry', async () => {
    const { real, trial } = await twoBuilds();
    await promote(trial, 1, { to: 'public' });
    expect(outcomesOf(await promote(real, 1, { to: 'public' }))).toEqual(['published']);
    expect((await status(real, 2)).taken).toEqual({ public: { version: '2.1.0', build: 1 } });
  });
});

it('a feed keeps its history under another spelling of its url, or with formerUrls', async () => {
  const { real, at } = await twoBuilds();
  await promote(real, 1, { to: 'public' });
  const known = async (feed) => [
    'public' in (await status(at(feed), 1)).feeds,
    'public' in (await status(at(feed), 2)).taken,
  ];
  const url = `${registry.url}moved/`;
  expect(await known({ url: registry.url.toUpperCase().slice(0, -1) })).toEqual([true, true]);
  expect(await known({ url })).toEqual([false, false]);
  expect(await known({ url, formerUrls: [registry.url] })).toEqual([true, true]);
  expect((await prune(at({ url }), { keep: 1, dryRun: true })).kept).toEqual([
    { build: '2.1.0-1', reason: 'released' },
  ]);
  expect(() => at({ url, formerUrls: ['npm.example.com'] })).toThrow(/formerUrls/);
});

it('a placeholder version never goes to public, even with an override', async () => {
  const pipeline = await feedPipeline(registry.url, registry.token);
  const name = `${freshScope()}/core`;
  await makeBuild(pipeline, { packages: [{ name }], version: '0.0.0-development' });
  const error = await failureOf(promote(pipeline, 1, { to: 'public', override: 'Go' }));
  expect(error).toMatchObject({ code: 'placeholder-version', exitCode: 2 });
  expect(await registry.packument(name)).toBeUndefined();
  const placeholders = ['0.0.0', '0.0.0-semantically-released', '1.0.0-semantic-release', '0.0.1-PLACEHOLDER'];
  const versions = [...placeholders, '0.0.1', '10.0.0', '1.0.0-dev.3', '2.0.0-rc.1'];
  expect(versions.filter(isPlaceholderVersion)).toEqual(placeholders);
});

describe('before a build is spent', () => {
  const editions = { default: { run: `${PACK} pack packages/old` } };
  const product = (name, feed, config = {}) =>
    scrapedProduct(
      { editions, feeds: { public: feed }, ...config },
      {
        files: {
          'package.json': { private: true, workspaces: ['packages/*'] },
          'packages/old/package.json': { name, version: '1.0.0' },
        },
        env: { npm_config_noproxy: '127.0.0.1' },
      },
    );
  const warnings = ({ events }) => events.flatMap(({ type, message }) => (type === 'warning' ? message : []));

  it('`check --online` and `run` say that public has the version', async () => {
    const manifest = { name: `${freshScope()}/old`, version: '2.1.0' };
    const { pipeline, cli } = await product(manifest.name, { url: registry.url });
    const finding = async () =>
      (await check({ cwd: cli.cwd, online: true })).findings.find(({ subject }) => subject === 'version');
    expect(await finding()).toMatchObject({ outcome: 'ok' });
    await registry.publish(manifest, packageBytes(manifest, {}));
    const message = expect.stringContaining(`2.1.0 is already on public (${manifest.name})`);
    expect(await finding()).toMatchObject({ outcome: 'warning', message });
    await run(pipeline, 1, { until: 'scrape' });
    expect(warnings(pipeline)).toEqual([message]);
  });

  it.each([
    ['refuses strangers', (_, reply) => reply.writeHead(401).end()],
    ['never answers', () => {}],
  ])('`run` goes on when public %s', async (_, answer) => {
    const url = await listenOnLoopback(createServer(answer));
    const { pipeline } = await product('old', { url, tokenEnv: 'UNSET_TOKEN' });
    expect((await run(pipeline, 1, { until: 'build' })).stages.build).toBe('passed');
  });

  it('`run` names a placeholder', async () => {
    const { pipeline } = await product('old', {}, { version: '0.0.0' });
    await run(pipeline, 1, { until: 'scrape' });
    expect(warnings(pipeline)).toEqual([expect.stringContaining('0.0.0 is a placeholder')]);
  });
});

it('a step that passed under another command says so in the status and the plan', async () => {
  const unit = (command) => ({ unit: { source: { run: command } } });
  const { pipeline } = await scrapedProduct(
    { editions: { default: { run: `${PACK} pack lib` } }, ...unit('false') },
    { files: { 'lib/package.json': { name: 'lib', version: '1.0.0' } } },
  );
  const result = await run(edited(pipeline, unit('true')), 1);
  expect(result.steps.filter(({ commandChanged }) => commandChanged)).toMatchObject([{ id: 'unit/node/source' }]);
  // Putting the first command back does not hide it.
  expect(formatStatus(await status(pipeline, 1), plain)).toContain('passed under another command');
  const plan = await promote(pipeline, 1, { to: 'prerelease', dryRun: true });
  expect(formatReleasePlan(plan, plain)).toContain('unit/node/source passed under another command');
});
