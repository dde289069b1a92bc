import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { run } from '../../../src/commands/run.js';
import { build } from '../../../src/commands/stage.js';
import { listTarball } from '../../support/files/tarballs.js';
import { failureOf, PACK, scrapedProduct, shiplane } from '../../support/rig.js';

const manifest = (name, more = {}) => ({ name, version: '0.0.1', ...more });
const projects = { core: { 'package.json': manifest('core') }, secret: { 'package.json': manifest('secret') } };
const twoEditions = (ce, ee) =>
  scrapedProduct(
    { editions: { ce: { groups: ['default', '-enterprise'], run: PACK + ce }, ee: { run: PACK + ee } } },
    { projects, groups: { secret: 'enterprise' } },
  );
const buildOnly = ({ pipeline }, options = {}) => run(pipeline, 'latest', { until: 'build', ...options });

test('editions build at once, each from its own projects, and the packages reach internal', async () => {
  const meet = (own, other) =>
    `ls -A > "$NOTES/${own}"; until [ -e "$NOTES/${other}" ]; do sleep 0.05; done; cp "$SHIPLANE_COMMITS" "$NOTES/${own}.json";`;
  const product = await twoEditions(`${meet('ce', 'ee')} pack core`, `${meet('ee', 'ce')} pack core; pack secret`);
  expect(await build(product.pipeline)).toMatchObject({
    stages: { build: 'passed' },
    feeds: { internal: { version: '2.1.0-b0001' } },
  });
  const noted = (name) => readFileSync(join(product.notes, name), 'utf8');
  expect([noted('ce'), noted('ee')]).toEqual(['core\n', 'core\nsecret\n']);
  expect(JSON.parse(noted('ce.json'))).toEqual([
    { path: 'core', name: 'core', commit: expect.stringMatching(/^[0-9a-f]{40}$/) },
  ]);
});

test('one edition alone exits 0 and publishes nothing; the last one publishes', async () => {
  const { cli } = await twoEditions('pack core', 'pack core; pack secret');
  const first = await shiplane(['build', '--edition', 'ce', '--json'], cli);
  expect([first.code, first.json.stages.build, first.json.feeds]).toEqual([0, 'pending', {}]);
  const second = await shiplane(['build', '1', '--edition', 'ee', '--json'], cli);
  expect([second.code, second.json.feeds.internal.version]).toEqual([0, '2.1.0-b0001']);
});

test('a version that was raised in package.json alone is not passed over in silence', async () => {
  const raised = { core: { 'package.json': manifest('core', { version: '2.2.0' }) } };
  const product = await scrapedProduct({ editions: { ce: { run: `${PACK}pack core` } } }, { projects: raised });
  await buildOnly(product);
  expect(product.pipeline.events).toContainEqual({
    type: 'warning',
    message: expect.stringMatching(/say 2.2.0.*2.1.0/),
  });
});

test('a misspelt edition is bad usage', async () => {
  const { pipeline } = await twoEditions('true', 'true');
  expect(await failureOf(build(pipeline, 'latest', { editions: ['cee'] }))).toMatchObject({
    exitCode: 2,
    hint: 'Did you mean "ce"?',
  });
});

test('a command gets its values as variables, and credentials only through `env`', async () => {
  const product = await scrapedProduct(
    {
      editions: {
        ce: { cwd: 'core', env: { PASSED: '${QE_KEY}' }, run: `${PACK} env > "$NOTES/env"; env; pack "$PWD"` },
      },
      feeds: { qe: { tokenEnv: 'QE_KEY' } },
    },
    { projects, env: { QE_KEY: 'qe-s3cret-value', AWS_SECRET_ACCESS_KEY: 'aws-s3cret-value' } },
  );
  await buildOnly(product);
  const lines = readFileSync(join(product.notes, 'env'), 'utf8').split('\n');
  expect(lines.filter((line) => line.includes('s3cret'))).toEqual(['PASSED=qe-s3cret-value']);
  expect(lines).toEqual(
    expect.arrayContaining([
      'SHIPLANE_PRODUCT=p',
      'SHIPLANE_VERSION=2.1.0',
      'SHIPLANE_BUILD=1',
      'SHIPLANE_PACKAGE_VERSION=2.1.0-b0001',
      'SHIPLANE_EDITION=ce',
    ]),
  );
  expect(await product.log('build/ce')).toContain('PASSED=***');
  expect(JSON.stringify(product.pipeline.events)).not.toContain('s3cret');
});

describe('the build fails, with no package recorded for the edition', () => {
  test.each([
    ['a failing command', 'pack core; exit 3', /exited with code 3/],
    ['no package', 'touch "$SHIPLANE_OUT/notes.txt"', /left no \*\.tgz in \$SHIPLANE_OUT/],
    ['a file that is no package', 'echo hello > "$SHIPLANE_OUT/a.tgz"', /a\.tgz of ee.*gzip/],
    [
      'a private package',
      `echo '{"name":"x","version":"1.0.0","private":true}' > core/package.json; pack core`,
      /private/,
    ],
    [
      'a `workspace:` dependency on a package outside the build',
      `echo '{"name":"secret","version":"1.0.0","dependencies":{"b":"workspace:*"}}' > secret/package.json; pack secret`,
      /"b": "workspace:\*" in dependencies/,
    ],
    ['two packages of one name that differ', 'touch core/extra.js; pack core', /both core, and differ: extra\.js/],
  ])('on %s', async (_, script, message) => {
    const product = await twoEditions('pack core', script);
    await buildOnly(product, { editions: ['ce'] });
    expect(await failureOf(buildOnly(product))).toMatchObject({ exitCode: 1, message: expect.stringMatching(message) });
    expect((await product.step('build/ee')).fact).toMatchObject({ outcome: 'failed', fault: 'product' });
    expect((await product.state()).packages.map(({ edition }) => edition)).toEqual(['ce']);
  });

  test('when editions that run together give different packages of one name', async () => {
    const product = await twoEditions('pack core', 'touch core/extra.js; pack core');
    expect((await failureOf(buildOnly(product))).message).toMatch(/both core, and differ/);
  });

  test('on a cwd that the edition lacks', async () => {
    const product = await scrapedProduct({ editions: { ce: { cwd: 'cor', run: 'true' } } }, { projects });
    expect((await failureOf(buildOnly(product))).message).toMatch(/cwd "cor" is not a folder.*core, secret/);
  });
});

describe('the default edition', () => {
  const filesOf = ({ bytes }) => listTarball(bytes).map(({ path }) => path.replace('package/', ''));

  test('builds an npm workspace in dependency order, and packs all but private packages', async () => {
    const product = await scrapedProduct(
      {},
      {
        files: {
          'package.json': { private: true, workspaces: ['packages/*'] },
          'packages/a/package.json': manifest('@t/a', {
            dependencies: { '@t/b': '*' },
            scripts: { build: `node -e "require('@t/b')" && touch built.js` },
          }),
          'packages/b/package.json': manifest('@t/b', { scripts: { build: 'touch index.js' } }),
          'packages/docs/package.json': manifest('docs', { private: true }),
        },
      },
    );
    await buildOnly(product);
    const packages = await product.packages();
    expect(Object.keys(packages).sort()).toEqual(['@t/a', '@t/b']);
    expect(filesOf(packages['@t/a'])).toContain('built.js');
  });

  test("builds a manifest's projects against each other, and packs their ranges as committed", async () => {
    const app = manifest('app', {
      peerDependencies: { lib: '^9.0.0' },
      scripts: { build: `node -p "require('lib')" > built.txt` },
    });
    const product = await scrapedProduct(
      {},
      {
        projects: {
          app: { 'package.json': app },
          lib: { 'package.json': manifest('lib'), 'index.js': 'module.exports = "scraped"' },
          docs: { 'index.md': '' },
        },
        env: { npm_config_offline: 'true' },
      },
    );
    await buildOnly(product);
    const packages = await product.packages();
    expect(Object.keys(packages).sort()).toEqual(['app', 'lib']);
    expect(packages.app.manifest).toEqual({ ...app, version: '2.1.0' });
    expect(String(listTarball(packages.app.bytes).find(({ path }) => path.endsWith('built.txt'))!.content)).toBe(
      'scraped\n',
    );
  });

  test.each([
    ['only private packages', { 'package.json': { private: true } }, /no package that is not private/],
    ['no package.json', { 'README.md': '' }, /no package that is not private/],
    ['a broken package.json', { 'package.json': '{' }, /package\.json cannot be read/],
    [
      'a package that needs a private one',
      {
        'package.json': { private: true, workspaces: ['a', 'b'] },
        'a/package.json': manifest('a', { dependencies: { b: '*' } }),
        'b/package.json': manifest('b', { private: true }),
      },
      /a depends on b, which is private/,
    ],
  ])('fails on %s', async (_, files, message) => {
    const error = await failureOf(buildOnly(await scrapedProduct({}, { files })));
    expect(error).toMatchObject({ exitCode: 1, message: expect.stringMatching(message) });
  });
});
