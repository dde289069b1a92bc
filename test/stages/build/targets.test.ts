import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { importPackages } from '../../../src/commands/import/import.js';
import { matrix } from '../../../src/commands/matrix.js';
import { openPipeline } from '../../../src/commands/open.js';
import { run } from '../../../src/commands/run.js';
import { build } from '../../../src/commands/stage.js';
import { status } from '../../../src/commands/status.js';
import { scrape } from '../../../src/stages/scrape/scrape.js';
import { listTarball, packageFile } from '../../support/files/tarballs.js';
import { failureOf, PACK, scrapedProduct } from '../../support/rig.js';

const files = { 'lib/package.json': { name: 'lib', version: '1.0.0' }, 'lib/index.js': '' };
const platforms = { a: {}, b: {} };
/** This edition is never built, so nothing is promoted and no feed has to start. */
const last = { run: 'false' };
const product = (ce, more = {}, env = {}) =>
  scrapedProduct({ platforms, editions: { ce, last }, ...more }, { files, env });
const CE = { editions: ['ce'] };
const LEAVE = 'echo x > "$SHIPLANE_OUT/x"';

test('each target is a step of its own, and the last one runs the edition once, with bits and links intact', async () => {
  const compile = `${PACK} echo >> "$NOTES/$SHIPLANE_EDITION-$SHIPLANE_PLATFORM"
    mkdir part; echo '{"name":"'$SHIPLANE_EDITION-$SHIPLANE_PLATFORM'","version":"0.0.1"}' > part/package.json; pack part
    cd "$SHIPLANE_OUT"; mkdir bin lib; echo 'echo ran' > bin/tool; chmod 755 bin/tool; echo so > lib/x.so.1
    ln -s x.so.1 lib/x.so; ln -s ../lib/x.so bin/up; ln -s "$PWD/lib" absolute; touch "$SHIPLANE_EDITION"`;
  const assemble = `${PACK} echo >> "$NOTES/assembled"; t=$SHIPLANE_TARGETS
    { "$t/b/bin/tool"; readlink "$t/a/lib/x.so" "$t/a/bin/up" "$t/a/absolute"; echo $(cd "$t"; ls -d */?e); } > lib/seen
    mv "$t/a/part.tgz" "$SHIPLANE_OUT"; rm "$t/b/part.tgz"; pack lib`;
  const targets = { platforms: ['a', 'b'], run: compile };
  const editions = { ce: { run: assemble, targets }, ee: { run: 'false', targets }, last };
  const { pipeline, state, statuses, packages, notes, noted } = await product(undefined, { editions });

  await build(pipeline, 1, { platforms: ['a'] });
  expect(await statuses('build')).toMatchObject({
    'build/a/ce': 'passed',
    'build/a/ee': 'passed',
    'build/b/ce': 'pending',
    'build/ce': 'pending',
    'build/last': 'pending',
  });
  expect((await matrix(pipeline)).include.map(({ edition, platform }) => [edition, platform])).toEqual([
    ['ce', 'b'],
    ['ee', 'b'],
    ['ce', undefined],
    ['ee', undefined],
    ['last', undefined],
  ]);

  await build(pipeline, 1, { ...CE, platforms: ['b'] });
  await build(pipeline, 1, CE);
  expect(noted().map((name) => `${name} ${readFileSync(join(notes, name)).length}`)).toEqual([
    'assembled 1',
    'ce-a 1',
    'ce-b 1',
    'ee-a 1',
  ]);
  expect((await state()).packages.map(({ name }) => name).sort()).toEqual(['ce-a', 'ce-b', 'lib']);
  const seen = listTarball((await packages()).lib.bytes).find(({ path }) => path.endsWith('seen'))!;
  expect(String(seen.content)).toBe('ran\nx.so.1\n../lib/x.so\nlib\na/ce b/ce\n');
});

test('a missing machine is exit 4, with the command to run there', async () => {
  const targets = { platforms: ['a', 'far'], run: LEAVE };
  const { pipeline, statuses } = await product(undefined, {
    platforms: { ...platforms, far: { os: 'aix' } },
    editions: { ce: { run: 'false', targets } },
  });
  for (const attempt of [() => build(pipeline), () => run(pipeline, 1), () => run(pipeline, 1, { platforms: ['a'] })])
    expect(await failureOf(attempt())).toMatchObject({
      exitCode: 4,
      hint: 'Run there: shiplane build 1 --platform far',
    });
  expect(await statuses('build')).toEqual({ 'build/a/ce': 'passed', 'build/far/ce': 'pending', 'build/ce': 'pending' });
  expect(await failureOf(build(pipeline, 1, { platforms: ['b'] }))).toMatchObject({
    exitCode: 2,
    hint: 'Its targets are on a, far.',
  });
});

test('only a failed target is tried again', async () => {
  const flaky = `echo >> "$NOTES/$SHIPLANE_PLATFORM"; [ $SHIPLANE_PLATFORM = a ] || [ $(wc -l < "$NOTES/b") = 3 ]; ${LEAVE}`;
  const { pipeline, notes, step } = await product({
    run: `${PACK} pack lib`,
    targets: { platforms: ['a', 'b'], run: flaky, retries: 1 },
  });
  expect((await failureOf(build(pipeline, 1, CE))).message).toContain('build/b/ce: the command exited with code 1');
  await build(pipeline, 1, CE);
  expect(['a', 'b'].map((name) => readFileSync(join(notes, name)).length)).toEqual([1, 3]);
  expect(await step('build/ce')).toMatchObject({ status: 'passed' });
});

test('a target fails for what could not be mended later', async () => {
  const cases = {
    empty: ['true', 'left no file'],
    absolute: [`${LEAVE}; ln -s "$PWD/lib" "$SHIPLANE_OUT/l"`, 'the link l points to'],
    indirect: [
      `${LEAVE}; cd "$SHIPLANE_OUT"; ln -s . here; ln -s here/../source l`,
      'the link l points to here/../source',
    ],
    tarball: ['echo x > "$SHIPLANE_OUT/x.tgz"', 'x.tgz of build/tarball/ce: it is not gzip'],
    secret: ['echo "$MY_TOKEN" > "$SHIPLANE_OUT/env.txt"', 'env.txt holds a secret'],
  };
  const { pipeline, step } = await product(
    { run: 'false', targets: { platforms: Object.keys(cases), run: 'eval "$SCRIPT"' } },
    { platforms: Object.fromEntries(Object.entries(cases).map(([name, [SCRIPT]]) => [name, { env: { SCRIPT } }])) },
    { MY_TOKEN: 'q8Zr4Lw0Xv2Nk7Tp' },
  );
  await failureOf(build(pipeline, 1, CE));
  for (const [name, [, message]] of Object.entries(cases))
    expect((await step(`build/${name}/ce`)).fact?.message).toContain(message);
});

describe('a build keeps the targets that it was scraped with', () => {
  test.each([
    [['a', 'b'], 'b of ce was added after the scrape'],
    [['b'], 'a of ce is no longer in the pipeline file'],
  ])('when they become %j', async (names, message) => {
    const { pipeline } = await product({ run: 'false', targets: { platforms: ['a'], run: LEAVE } });
    const config = JSON.parse(readFileSync(pipeline.config.file, 'utf8'));
    config.editions.ce.targets.platforms = names;
    writeFileSync(pipeline.config.file, JSON.stringify(config));
    const edited = await openPipeline({ config: pipeline.config.file });
    expect(await failureOf(build(edited, 1, CE))).toMatchObject({
      exitCode: 2,
      message: expect.stringContaining(message),
    });
    expect((await status(edited, 1)).steps.map(({ id }) => id)).not.toContain('build/b/ce');
    expect(await scrape(edited)).toMatchObject({ changed: true, build: '2.1.0-2' });
  });

  test('and an import has none', async () => {
    const { pipeline, statuses } = await product({ run: 'false', targets: { platforms: ['a'], run: 'false' } });
    await importPackages(pipeline, { files: [packageFile({ name: 'lib' })] });
    expect(await statuses('build')).toEqual({ 'build/ce': 'passed', 'build/last': 'passed' });
  });
});

test("an edition with targets fails if prebuildify's addons are not packed", async () => {
  const ce = {
    run: `${PACK} cp -R "$SHIPLANE_TARGETS" prebuilds; pack lib`,
    targets: { platforms: ['a'], run: LEAVE },
  };
  const lib = { name: 'lib', version: '1.0.0', devDependencies: { prebuildify: '6' } };
  const { pipeline } = await scrapedProduct(
    { platforms, editions: { ce, last } },
    { files: { ...files, 'lib/package.json': lib } },
  );
  expect((await failureOf(build(pipeline, 1, CE))).message).toMatch(
    /no addon from the targets.*"prebuilds" to "files"/,
  );
});
