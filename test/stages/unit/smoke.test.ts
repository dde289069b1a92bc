import { expect, test } from 'vitest';
import { elf, machO } from '../../support/files/binaries.js';
import { failureOf, smokeTest } from '../../support/rig.js';

test('sound packages pass, and an entry point that throws or exits is a warning', async () => {
  const { passed, log, warnings } = await smokeTest([
    [
      {
        name: 'sound',
        bin: 'cli.mjs',
        peerDependencies: { react: '*' },
        peerDependenciesMeta: { react: { optional: true } },
        exports: {
          '.': { types: './index.d.ts', import: './index.mjs', require: './index.js' },
          './react': './react.mjs',
          './dom': './dom.js',
          './exits': './exits.js',
          './style.css': './style.css',
          './package.json': './package.json',
          './parts/*': './parts/*.js',
          './parts/private/*': null,
          './*': './swept/*.js',
        },
      },
      {
        'index.d.ts': '',
        'index.mjs': 'setInterval(() => {}, 1000)',
        'index.js': '',
        'cli.mjs': 'import "./index.js"; console.log("the command ran")',
        'react.mjs': 'import "react"',
        'dom.js': 'window.name',
        'exits.js': 'process.exit(3)',
        'style.css': 'a {}',
        'parts/a.js': '',
        'swept/stray.js': 'require("./absent")',
        'parts/private/b.js': 'require("absent")',
      },
    ],
    [{ name: 'elsewhere', os: ['aix'] }, { 'index.js': 'require("absent")' }],
  ]);
  await passed;
  expect(warnings()).toEqual([
    expect.stringMatching(/import\('sound\/react'\): Cannot find package 'react'/),
    expect.stringMatching(/import\('sound\/dom'\): window is not defined/),
    expect.stringMatching(/import\('sound\/exits'\): it exited with code 3/),
    expect.stringMatching(/import\('sound\/stray'\): Cannot find module/),
  ]);
  const text = await log();
  for (const loaded of ["import('sound')", "require('sound')", "import('sound/parts/a')", 'command sound of sound'])
    expect(text).toContain(`${loaded}: ok`);
  expect(text).toContain('elsewhere is not for this machine');
  expect(text).not.toContain('the command ran');
});

test('a file or module that cannot be found fails, also one that a sibling would have brought', async () => {
  const { passed, log } = await smokeTest([
    [{ name: 'a-types', main: '', types: 'index.d.ts' }, { 'index.d.ts': '' }],
    [{ name: 'unbuilt', exports: { './*': './dist/*.js' } }, {}],
    [
      {
        name: 'broken',
        bin: { cjs: 'cli.js', esm: 'cli.mjs' },
        exports: { '.': './index.js', './lost': './lost.css', './bare': './bare.mjs', './data': './data.js' },
      },
      {
        'index.js': 'require("a-types/package.json")',
        'bare.mjs': 'import "./index"',
        'data.js': 'require("fs").readFileSync(__dirname + "/data.txt")',
        'cli.js': '#!/usr/bin/env node\nconst main = require("./lib/main")',
        'cli.mjs': 'import "./lib/main.js"',
      },
    ],
  ]);
  expect((await failureOf(passed)).exitCode).toBe(1);
  expect(await log()).toMatch(/import\('broken'\): Cannot find module 'a-types\/package.json' .*\(and 6 more\)/);
});

test("a package's own addon for this machine must load, unless the package does without it", async () => {
  const here = `prebuilds/${process.platform}-${process.arch}/a.node`;
  const headerOnly = (process.platform === 'darwin' ? machO : elf)(process.arch);
  const tryAddon = (path) => `try { require('./${path}') } catch { throw new Error('no addon') }`;
  const files = {
    [here]: headerOnly,
    'prebuilds/freebsd-x64/a.node': elf('x64'),
    'index.js': tryAddon(here),
    'fallback.js': `try { require('./${here}') } catch {}`,
    'foreign.js': tryAddon('prebuilds/freebsd-x64/a.node'),
  };
  const exports = { '.': './index.js', './fallback': './fallback.js', './foreign': './foreign.js' };
  const { passed, warnings } = await smokeTest([[{ name: 'addon', exports }, files]]);
  expect((await failureOf(passed)).message).toMatch(/import\('addon'\): cannot load a\.node: [^(]*Check how/);
  expect(warnings()).toEqual([
    expect.stringContaining("import('addon/fallback'): cannot load a.node"),
    expect.stringContaining("import('addon/foreign'): no addon"),
  ]);
});

test("a wrapper's command must find the program in its platform package, which is not started", async () => {
  const spawn = (path) => `process.exit(require('child_process').spawnSync(${path}, { stdio: 'inherit' }).status)`;
  const inPart = (path) => `require('path').join(require.resolve('part/package.json'), '../${path}')`;
  const commands = {
    'sound.js': spawn("require.resolve('part/bin/tool')"),
    'esm.mjs': `import { spawn } from 'child_process'; spawn(new URL('../part/bin/gone', import.meta.url).pathname)`,
    'silent.js': spawn(inPart('bin/gone')),
    'caught.js': "try { require.resolve('part/bin/gone') } catch { process.exit(1) }",
    'checked.js': `if (!require('fs').existsSync(${inPart('bin/gone')})) process.exit(1)`,
    'optional.js': `require('fs').existsSync(${inPart('bin/gone')})`,
    'plain.js': spawn(inPart('bin/plain')),
    'usage.js': 'process.exit(2)',
  };
  const bin = Object.fromEntries(Object.keys(commands).map((file) => [file.split('.')[0], file]));
  const program = '#!/bin/sh\necho the program ran';
  const { passed, log, warnings } = await smokeTest([
    [{ name: 'tool', bin, optionalDependencies: { part: '1.0.0', far: '1.0.0', odd: '1.0.0' } }, commands],
    [
      { name: 'part', os: [process.platform] },
      { 'bin/tool': { content: program, mode: 0o755 }, 'bin/plain': program },
    ],
    [{ name: 'far', os: ['aix'] }, { 'README.md': '' }],
    [{ name: 'odd', os: ['aix'] }, { 'license-scan': { content: program, mode: 0o755 } }],
  ]);
  expect((await failureOf(passed)).message).toMatch(/esm --version: part.bin.gone is missing.*\(and 5 more\)/);
  expect(warnings()).toEqual([expect.stringContaining('usage --version: it exited with code 2')]);
  const text = await log();
  for (const line of [
    'sound --version: ok',
    'optional --version: ok',
    'caught --version: it did not find part/bin/gone',
  ])
    expect(text).toContain(line);
  expect(text).not.toContain('the program ran');
});
