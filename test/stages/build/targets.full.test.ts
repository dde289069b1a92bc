import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { prune } from '../../../src/commands/prune.js';
import { run } from '../../../src/commands/run.js';
import { build } from '../../../src/commands/stage.js';
import { validate } from '../../../src/commands/validate/validate.js';
import { promote } from '../../../src/release/promote/promote.js';
import { verify } from '../../../src/release/verify.js';
import { scrape } from '../../../src/stages/scrape/scrape.js';
import { commit } from '../../support/files/git.js';
import { failureOf, PACK, scrapedProduct } from '../../support/rig.js';
import { startRegistry } from '../../support/services/registry.js';

test('under independent versions and kept ranges, platform packages follow their wrapper, which goes last', async () => {
  const registries = await Promise.all([startRegistry(), startRegistry()]);
  const [internal, released] = registries.map(({ url }, index) => ({ url, tokenEnv: `TOKEN_${index}`, requires: [] }));
  const compile = `${PACK} mkdir part; cp p/tool/code part
    echo '{"name":"tool-aix","version":"9.9.9","os":["aix"],"peerDependencies":{"tool":"*"}}' > part/package.json; pack part`;
  const { pipeline } = await scrapedProduct(
    {
      version: undefined,
      versions: { mode: 'independent', bump: 'commits', ranges: 'keep' },
      editions: {
        default: {
          run: `${PACK} cp p/tool/code p/tool-sunos; for one in p/*; do pack $one; done`,
          targets: { platforms: ['node'], run: compile },
        },
      },
      feeds: { internal, public: released },
    },
    {
      files: {
        'package.json': { private: true, workspaces: ['p/*'] },
        'p/other/package.json': { name: 'other', version: '7.0.0' },
        'p/tool/package.json': {
          name: 'tool',
          version: '1.0.0',
          optionalDependencies: { 'tool-aix': '^1.0.0', 'tool-sunos': '^1.0.0' },
        },
        'p/tool/code': 'first',
        'p/tool-sunos/package.json': { name: 'tool-sunos', version: '1.0.0', os: ['sunos'] },
      },
      env: Object.fromEntries(registries.map(({ token }, index) => [`TOKEN_${index}`, token])),
    },
  );
  const release = async (files = {}, message = 'chore: nothing') => {
    commit(pipeline.config.source.repo, files, message);
    await run(pipeline, undefined, { until: 'internal' });
    const { packages } = await promote(pipeline, 'latest', { to: 'public' });
    return packages.filter(({ outcome }) => outcome === 'published');
  };
  const labels = (packages) => packages.map(({ name, version }) => `${name}@${version}`);

  expect(labels(await release())).toEqual(['other@7.0.0', 'tool-aix@1.0.0', 'tool-sunos@1.0.0', 'tool@1.0.0']);
  const second = await release({ 'p/tool/code': 'second' }, 'feat: more');
  expect(labels(second)).toEqual(['tool-aix@1.1.0', 'tool-sunos@1.1.0', 'tool@1.1.0']);
  expect(second.at(-1)).toMatchObject({ after: ['tool-aix', 'tool-sunos'] });
  const pinsOn = async (index, version) =>
    (await registries[index].packument('tool')).versions[version].optionalDependencies;
  expect(await pinsOn(0, '1.1.0-b0003')).toEqual({ 'tool-aix': '1.1.0-b0003', 'tool-sunos': '1.1.0-b0003' });
  expect(await pinsOn(1, '1.1.0')).toEqual({ 'tool-aix': '1.1.0', 'tool-sunos': '1.1.0' });
  await verify(pipeline, 'latest');
  expect(labels(await release({ 'p/other/index.js': '' }, 'fix: other'))).toEqual(['other@7.0.1']);
  expect(labels(await release({ 'p/tool/code': 'third' }, 'fix: tool'))).toEqual([
    'tool-aix@1.1.1',
    'tool-sunos@1.1.1',
    'tool@1.1.1',
  ]);
});

const files = { 'package.json': { name: 'lib', version: '1.0.0' }, 'index.js': '' };
const targets = { platforms: ['here', 'far'], run: 'cp package.json "$SHIPLANE_OUT"; cp package.json "$NOTES"' };
const platforms = { here: {}, far: { os: 'aix' } };

test("a validation on one machine builds that machine's target, and names what it could not try", async () => {
  const unit = { source: { run: 'true' }, package: 'smoke' };
  const { cli, notes } = await scrapedProduct({ platforms, editions: { ce: { targets } }, unit }, { files });
  const options = { cwd: cli.cwd, env: { ...process.env, ...cli.env }, changes: ['only=main'] };
  const { steps, untried } = await validate({ ...options, platforms: ['here'] });
  expect(steps.map(({ id, status }) => `${id} ${status}`)).toEqual(
    ['scrape', 'build/here/ce', 'unit/here/source'].map((id) => `${id} passed`),
  );
  expect(untried).toEqual(['build/ce', 'unit/here/package/ce']);
  // With the default recipe, a target is compiled under the build's version.
  expect((await import(join(notes, 'package.json'))).version).toBe('2.1.0');
  expect(await failureOf(validate(options))).toMatchObject({ exitCode: 4 });
});

test("prune removes a target's files", async () => {
  const { pipeline } = await scrapedProduct({ platforms, editions: { ce: { run: 'false', targets } } }, { files });
  const { steps } = await build(pipeline, 1, { platforms: ['here'] });
  const stored = () =>
    readdirSync(pipeline.store.locate(''), { recursive: true }).filter((path) => /ce-here-/.test(String(path)));
  expect([steps.find(({ id }) => id === 'build/here/ce')?.status, stored().length]).toEqual(['passed', 1]);
  await scrape(pipeline, { force: true });
  await prune(pipeline, { keep: 1 });
  expect(stored()).toEqual([]);
});
