import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { tempFolder } from '../../support/files/folders.js';
import { scrapedProduct, shiplane, shiplaneOk } from '../../support/rig.js';

test('each cell records the runtime that really ran, also when two processes install one at once', async () => {
  const { cli, step, log } = await scrapedProduct(
    {
      platforms: {
        twin: { runtime: 'node@22' },
        matrix: { runtime: ['node@22', 'bun@1', 'deno@2', 'chromium'] },
      },
      unit: {
        source: { run: 'echo "it says $("$SHIPLANE_RUNTIME" --version)"; echo "npm starts $(npm run -s which)"' },
      },
    },
    { files: { 'package.json': { scripts: { which: 'node --version' } } }, env: { XDG_CACHE_HOME: tempFolder() } },
  );
  await Promise.all(['twin', 'node22'].map((platform) => shiplaneOk(['test', '--platform', platform], cli)));
  await shiplaneOk(['test'], cli);
  const expected = {
    twin: /^node 22\./,
    node22: /^node 22\./,
    bun1: /^bun 1\./,
    deno2: /^deno 2\./,
    chromium: /^chromium \d+\./,
  };
  for (const [platform, pattern] of Object.entries(expected)) {
    const { name, version } = (await step(`unit/${platform}/source`)).fact!.runtime!;
    expect(`${name} ${version}`).toMatch(pattern);
    expect(await log(`unit/${platform}/source`)).toMatch(new RegExp(`^it says .*${version}`, 'm'));
  }
  expect(await log('unit/node22/source')).toContain('npm starts v22.');
});

test('a test that prints 1 GB does not raise memory past 300 MB', async () => {
  const run = 'head -c 1000000000 < <(yes "ok 1 - a line of a very talkative test, see http://localhost/")';
  const { cli, step, notes } = await scrapedProduct({ unit: { source: { run } } }, { files: {} });
  const peak = join(notes, 'peak');
  const probe = tempFolder({
    'probe.cjs': `process.on('exit', () => require('fs').writeFileSync(${JSON.stringify(peak)}, String(process.resourceUsage().maxRSS)))`,
  });
  await shiplaneOk(['test', '--verbose'], { ...cli, env: { NODE_OPTIONS: `--require ${join(probe, 'probe.cjs')}` } });
  expect((await step('unit/node/source')).fact!.log!.size).toBeGreaterThan(1e9);
  expect(Number(readFileSync(peak, 'utf8')) * 1024).toBeLessThan(300e6);
});

test('two machines each run their share of the platforms, and the gate opens only after both', async () => {
  const { cli } = await scrapedProduct(
    { platforms: { one: {}, two: {} }, unit: { source: { run: 'true' } } },
    { files: { 'package.json': { name: 'a', version: '1.0.0' } } },
  );
  const elsewhere = (...args) => {
    const home = tempFolder();
    return shiplane([...args, '--json'], {
      ...cli,
      env: { HOME: home, XDG_CACHE_HOME: join(home, 'cache'), TMPDIR: home },
    });
  };
  expect((await elsewhere('build')).code).toBe(0);
  expect(await elsewhere('test', '--platform', 'one')).toMatchObject({
    code: 0,
    json: { stages: { unit: 'pending' } },
  });
  expect((await elsewhere('promote', '1', '--to', 'qe')).code).toBe(3);
  expect(await elsewhere('test', '--platform', 'two')).toMatchObject({ code: 0, json: { stages: { unit: 'passed' } } });
  expect((await elsewhere('promote', '1', '--to', 'qe')).code).toBe(0);
});
