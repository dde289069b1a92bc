import { expect, test } from 'vitest';
import { failureOf, smokeTest } from '../../support/rig.js';

test('an older Node, Bun and Deno each load their own entry points, and fail on the same missing modules', async () => {
  const manifest = {
    name: 'everywhere',
    bin: 'cli.mjs',
    peerDependencies: { 'an-optional-peer': '*' },
    peerDependenciesMeta: { 'an-optional-peer': { optional: true } },
    exports: {
      '.': { bun: './bun.mjs', deno: './deno.mjs', import: './node.mjs', require: './index.cjs' },
      './peer': './peer.mjs',
      './peer-required': { require: './peer.cjs' },
      './undeclared': './undeclared.mjs',
      './lost': './lost.mjs',
      './lost-required': { require: './lost.cjs' },
    },
  };
  const files = {
    'bun.mjs': 'Bun.version',
    'deno.mjs': 'Deno.version',
    'node.mjs': '',
    'index.cjs': '',
    'cli.mjs': 'throw new Error("it ran")',
    'peer.mjs': 'import "an-optional-peer"',
    'peer.cjs': 'require("an-optional-peer")',
    'undeclared.mjs': 'import "ms"',
    'lost.mjs': 'import "./gone.mjs"',
    'lost.cjs': 'require("./gone.cjs")',
  };
  const platforms = { matrix: { runtime: ['node@16', 'bun@1', 'deno@2'] } };
  const { passed, steps, warnings } = await smokeTest([[manifest, files]], { platforms });
  await failureOf(passed);
  expect((await steps()).map(({ fact }) => fact!.runtime!.name)).toEqual(['node', 'bun', 'deno']);
  for (const { id, fact } of await steps()) {
    expect(fact!.message, id).toMatch(/^import\('everywhere\/undeclared'\).*\(and 2 more\)/);
    expect(warnings().filter((warning) => warning.startsWith(id))).toEqual([
      expect.stringContaining("import('everywhere/peer')"),
      expect.stringContaining("require('everywhere/peer-required')"),
    ]);
  }
});

test('a wrapper fails without its platform package for this machine, and only warns of one for another', async () => {
  const here = `${process.platform}-${process.arch}`;
  const wrap = (name, suffix, fields, code) => [
    [{ name, optionalDependencies: { [`${name}-${suffix}`]: '1.0.0' } }, { 'index.js': code }],
    [{ name: `${name}-${suffix}`, ...fields }, { 'index.js': '' }],
  ];
  const { passed, log, warnings } = await smokeTest([
    ...wrap('empty', here, { os: [process.platform] }, `require('empty-${here}/addon.node')`),
    [
      { name: 'aliased', optionalDependencies: { part: `npm:empty-${here}@1.0.0` } },
      { 'index.js': "require('part'); window" },
    ],
    ...wrap('far', 'aix', { os: ['aix'] }, "require('far-aix')"),
    ...wrap('mislabelled', here, { os: ['aix'] }, `try { require('mislabelled-${here}') } catch { throw 'no addon' }`),
  ]);
  expect((await failureOf(passed)).message).toMatch(/Cannot find module 'empty-.*addon.node'.*\(and 1 more\)/);
  expect(await log()).toContain(`import('mislabelled'): npm left out mislabelled-${here}`);
  expect(warnings()).toEqual([
    expect.stringContaining("import('aliased'): window is not defined"),
    expect.stringContaining("import('far'): Cannot find module 'far-aix'"),
  ]);
});
