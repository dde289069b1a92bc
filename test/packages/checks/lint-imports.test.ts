import { describe, expect, test } from 'vitest';
import { findingsOf } from '../../support/rig/findings.js';

/** Each finding as `level message`. */
async function check(later, earlier?) {
  const found = [
    ...(await findingsOf('missing-import', earlier, later)),
    ...(await findingsOf('undeclared-import', earlier, later)),
  ];
  return found.map(({ atMost = 'error', message }) => `${atMost} ${message}`);
}
const index = (code, more = {}) => ({ 'index.js': code, ...more });
const types = (code, more = {}) => ({ 'index.js': '', 'index.d.ts': code, ...more });
const INSTALLS = { scripts: { install: 'node make.js' } };

describe('code', () => {
  test.each([
    [
      { exports: { browser: './web.js', default: './index.js' } },
      index('', { 'web.js': 'export { row } from "./glue.js";' }),
      'error lacks glue.js, which web.js imports',
    ],
    [
      { module: 'es' },
      { 'es/index.js': 'import "./a"', 'es/a.js': 'import "../b.css"' },
      'error lacks b.css, which es/a.js',
    ],
    [{ browser: { './index.js': './web.js' } }, index('', { 'web.js': 'require("./gone")' }), 'error lacks gone,'],
    [{ bin: 'cli' }, { cli: '#!/usr/bin/env node\nrequire("./lib/cli")' }, 'error lacks lib/cli, which cli imports'],
    [{ exports: { './*': './lib/*.js' } }, { 'lib/a.js': 'import "../src/b.js"' }, 'error lacks src/b.js'],
    [{ imports: { '#u/*': './u/*.js' } }, index('import "#u/a"'), 'error lacks u/a.js'],
    [{}, index('import "./A.js"', { 'a.js': '' }), 'error lacks A.js'],
    [{}, index('require("./a")', { 'a.d.ts': '', 'a.js.map': '' }), 'error lacks a,'],
    [{}, index('export const load = () => import("./chunk.js")'), 'warn lacks chunk.js'],
    [{}, index('exports.f = () => require("./a")', { 'a.js': 'require("./b")' }), 'warn lacks b, which a.js'],
    [INSTALLS, index('require("./made")'), 'warn lacks made, which index.js imports, unless its install script'],
    [{ main: 'old.js', exports: './index.js' }, index('', { 'old.js': 'require("./a")' }), 'warn lacks a,'],
    [
      { devDependencies: { keel: '1' } },
      index('import "keel/x"'),
      'error imports keel in index.js, but keel is only in its dev',
    ],
    [
      { dependencies: { '@types/keel': '1' } },
      index('import "keel"'),
      'error imports keel in index.js, but keel is not among',
    ],
    [{}, index('import "@/utils"'), 'error imports @/utils'],
    [{ imports: { '#a': 'keel' } }, index('import "#a"'), 'error imports keel'],
    [{ browser: { keel: false } }, index('require("keel")'), 'error imports keel'],
    [{ exports: { './utils': './u.js' } }, { 'u.js': 'import "@yard/utils"' }, 'error imports @yard/utils'],
    [{}, index('import "keel"', { 'index.native.js': '' }), 'warn imports keel'],
    [{ exports: { './react': './r.js' } }, { 'r.js': 'import "react"' }, 'warn imports react'],
    [{ exports: { './*': './lib/*.js' } }, { 'lib/a.js': 'import "keel"' }, 'warn imports keel'],
  ])('%j with %j', async (manifest, files, finding) => {
    expect(await check([manifest, files])).toEqual([expect.stringContaining(finding)]);
  });

  test.each([
    [{}, index('import "./a"; import "./b"; import "./c"', { 'a.mjs': '', 'b/index.js': '', 'c.ios.js': '' })],
    [{}, index('import "./a.svg?url"; import "./b"', { 'a.svg': '', 'b/package.json': '{}' })],
    [{}, index('import "fs"; import "node:test"; import "oar/x"; import "vscode"; import "electron/main"')],
    [{}, index('import "$app/x"; import "virtual:x"; import "bun:ffi"; import "#imports"; import "~icons/a"')],
    [
      { dependencies: { a: 'npm:z@1' }, peerDependencies: { '@b/b': '1' }, optionalDependencies: { c: '1' } },
      index('import "a"; import "@b/b/x"; import "c"; import "d"', { 'node_modules/d/index.js': '' }),
    ],
    [{}, index('await import("keel"); import(`./${name}.js`); export {}')],
    [{}, index('exports.f = () => require("./a")', { 'a.js': 'require("keel")' })],
    [{}, index('', { 'test.js': 'require("tape")' })],
    [{ module: 'es.js', browser: { keel: false, './node.js': false } }, { 'es.js': 'import "keel"; import "./node"' }],
    [{ imports: { '#a': { source: './a.ts', default: './a.js' } } }, index('import "#a"', { 'a.js': '' })],
    [{ exports: { source: './a.ts', default: './index.js' } }, index('', { 'a.ts': 'import { Type } from "keel"' })],
    [{ exports: { '.': './index.js', './*': './*' } }, index('', { 'make.js': 'import "keel"' })],
    [
      { exports: { './*': './lib/*.js', './own/*': null } },
      { 'lib/own/a.js': 'import "keel"', 'lib/a.test.js': 'import "tape"' },
    ],
    [{}, index('import ".made/client"; import "../../.made/client.js"')],
    [INSTALLS, index('require("./build/Release/a.node")')],
    [{}, index("export default <p>it's JSX</p>")],
  ])('%j with %j is sound', async (manifest, files) => {
    expect(await check([manifest, files])).toEqual([]);
  });

  test.each([
    'require("keel")',
    '"use strict";\n// if it is here, use it\nconst { a } = require(\'keel\')',
    'function f() {}\nvar a = 1,\n  b = _interop(require("keel"));',
    'if (a) b();var c=require("keel")',
    'try { a() } catch {}\nmodule.exports = {\n  a: require("fs"),\n  b: require("keel").b,\n}',
  ])('%j needs its package', async (code) => {
    expect(await check([{}, index(code)])).toEqual([expect.stringContaining('error imports keel')]);
  });

  test.each([
    'try { require("keel") } catch {}',
    'try {\na();\nrequire("keel")\n} catch {}',
    'if (a) require("keel")',
    'if (a)\nrequire("keel")',
    'if (a) b();\nelse require("keel")',
    'const a = b ? require("keel") : 0',
    'a &&\nrequire("keel")',
    'const a = () =>\n  require("keel")',
    'module.exports = { get a() { b(); return require("keel") } }',
    '(function (require) {\nvar a = 1;\nrequire("keel");\n})()',
    '// require("keel")\n/*\nrequire("keel")\n*/',
    'a = `\nrequire("keel")`; b = \'x;require("keel")\'',
    'loader.require("keel"); require.resolve("keel"); require("keel" + name)',
  ])('%j may do without', async (code) => {
    expect(await check([{}, index(code)])).toEqual([]);
  });
});

describe('declarations', () => {
  test.each([
    [
      { types: 'index.d.ts', devDependencies: { yard: '*' } },
      types('import { Stroke } from "yard";'),
      'error imports yard in index.d.ts, but yard is only in its devDependencies',
    ],
    [{}, types('export type A = import("yard").A;'), 'error imports yard in index.d.ts'],
    [
      {},
      types('export * from "./a.js";', { 'a.js': '' }),
      'error lacks declarations for a.js, which index.d.ts imports',
    ],
    [{}, types('/// <reference path="globals.d.ts" />'), 'error lacks globals.d.ts'],
    [
      { exports: { types: './t/a.d.mts', default: './index.js' } },
      index('', { 't/a.d.mts': 'export * from "./b.mjs"', 't/b.d.mts': 'export * from "../src/c"' }),
      'error lacks src/c, which t/b.d.mts imports',
    ],
  ])('%j with %j', async (manifest, files, finding) => {
    expect(await check([manifest, files])).toEqual([expect.stringContaining(finding)]);
  });

  test.each([
    [
      { exports: { types: './all.d.ts', default: './index.js' } },
      types('import { A } from "yard"', { 'all.d.ts': '' }),
    ],
    [{}, types('import A from "@theme/Layout"')],
    [{ dependencies: { '@types/a__b': '1' } }, types('import { A } from "@a/b";')],
    [{}, types('/// <reference types="node" />\nimport { A } from "http"; import "./a.css"; import b from "./b.svg";')],
    [{}, types('// @ts-ignore\nimport { A } from "yard";\nexport {};\ndeclare module "keel" {}')],
    [{}, types('declare module "inner" {}\ndeclare module "oar" { import { A } from "inner"; }')],
    [
      {},
      types('/** import { A } from "yard" */\nexport * from "./A.svelte"; export * from "./b";', {
        'A.svelte.d.ts': '',
        'b/index.d.ts': '',
      }),
    ],
  ])('%j with %j is sound', async (manifest, files) => {
    expect(await check([manifest, files])).toEqual([]);
  });
});

describe('against the last release', () => {
  test('a moved file, a new hash and a new subpath bring no new flaw', async () => {
    const earlier = [{ exports: './a.js' }, { 'a.js': 'import "keel"; import "./chunk-A1b2C3d4.js"' }];
    const files = { 'dist/a.mjs': 'import "keel/x"; import "./chunk-Zz9_Yy8x.mjs"', 'dist/b.mjs': 'import "keel"' };
    expect(await check([{ exports: { '.': './dist/a.mjs', './b': './dist/b.mjs' } }, files], earlier)).toEqual([]);
  });

  test('an old flaw does not hide another', async () => {
    const earlier = [{}, types('import { A } from "keel"', index('import "./a.js"'))];
    expect(await check([{}, index('import "keel"; import "./a.js"; import "./b.js"')], earlier)).toEqual([
      expect.stringContaining('lacks b.js'),
      expect.stringContaining('imports keel in index.js'),
    ]);
  });
});
