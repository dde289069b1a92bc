import { transformSync } from 'esbuild';
import ts from 'typescript';
import { expect, test } from 'vitest';
import { findingsOf } from '../../support/rig/findings.js';

/** A release is the code of index.js, or its files. */
async function found(before, after, fields = {}) {
  const release = (code): [object, object] => [fields, typeof code === 'string' ? { 'index.js': code } : code];
  const findings = await findingsOf('breaking', release(before), release(after));
  return findings.map(({ atMost = 'error', message }) => `${atMost}: ${message}`);
}

const ESM = { type: 'module' };
const each = (names: string[], write: (name: string) => string, joiner = '\n') => names.map(write).join(joiner);
const source = (names: string[]) => each(names, (name) => `export function ${name}() {}`);
const assigned = (names: string[], owner = 'exports') => each(names, (name) => `${owner}.${name} = 1;`);
const literal = (names: string[]) => `{ ${each(names, (name) => `${name}: 1`, ', ')} }`;
const tsc = (code: string) =>
  ts.transpileModule(code, { compilerOptions: { module: ts.ModuleKind.CommonJS } }).outputText;

const COMMONJS: Record<string, (names: string[]) => string | object> = {
  assignments: assigned,
  'an object': (names) => `module.exports = ${literal(names)};`,
  methods: (names) => `module.exports = { n: 1, ${each(names, (name) => `${name}() {}`, ', ')} };`,
  'a spread': (names) => ({ 'index.js': "module.exports = { ...require('./a') };", 'a.js': assigned(names) }),
  'Object.assign': (names) => `Object.assign(exports, ${literal(names)});`,
  'a function': (names) => `module.exports = oar; function oar() {} ${assigned(names, 'oar')}`,
  'a class': (names) => `module.exports = class extends Error { ${each(names, (name) => `static ${name}() {}`)} };`,
  'a loop': (names) => `${JSON.stringify(names)}.forEach((name) => { exports[name] = 1; });`,
  'a loop over joined lists': (names) =>
    `['a', ...['b']].concat('c', ${JSON.stringify(names)}).forEach((name) => { exports[name] = 1; });`,
  'a long factory for two platforms': (names) => ({
    'index.js': "if (process.browser) module.exports = require('./make')({}); else module.exports = require('./node');",
    'node.js': `${assigned(names)} module.exports = require('./make')(exports);`,
    'make.js': `module.exports = (own) => { ${' '.repeat(1000)} return Object.assign(() => {}, own); };`,
  }),
  entries: (names) => `for (const [name, value] of Object.entries(${literal(names)})) exports[name] = value;`,
  'a factory': (names) => `module.exports = make(); function make() { return Object.freeze(${literal(names)}); }`,
  UMD: (names) =>
    `(function (g, f) { typeof exports === 'object' ? f(exports) : f((g.oar = {})); })(this, function (e) { ${assigned(names, 'e')} });`,
  'a setter': (names) => `((m) => { m.exports = ${literal(names)}; })({ set exports(v) { module.exports = v; } });`,
  'a cycle': (names) => ({
    'index.js': "module.exports = require('./a');",
    'a.js': `require('./index'); ${assigned(names)}`,
  }),
  leftovers: (names) => `exports.row = exports.steer = void 0;\n${assigned(names)}`,
  tsc: (names) => ({ 'index.js': tsc("export * from './a';"), 'a.js': tsc(source(names)) }),
  'a stale re-export': (names) => ({
    'index.js': tsc("export { row, steer } from './a';"),
    'a.js': tsc(source(names)),
  }),
  esbuild: (names) => transformSync(source(names), { format: 'cjs', platform: 'node' }).code,
  'esbuild, minified': (names) => transformSync(source(names), { format: 'cjs', minify: true }).code,
  'a build for each mode': (names) => ({
    'index.js': "module.exports = process.env.NODE_ENV === 'production' ? require('./p') : require('./d');",
    'p.js': assigned(names),
    'd.js': assigned(['row', 'steer']),
  }),
};

const MODULES: typeof COMMONJS = {
  declarations: source,
  'stars in a cycle': (names) => ({
    'index.js': "export * from './a.js';",
    'a.js': `export * from './index.js'; ${source(names)}`,
  }),
  'a stale re-export': (names) => ({ 'index.js': "export { row, steer } from './a.js';", 'a.js': source(names) }),
  'a stale re-export from CommonJS': (names) => ({
    'index.js': "export { row, steer } from './a.cjs';",
    'a.cjs': assigned(names),
  }),
  imports: (names) => ({ 'index.js': "export * from '#a';", 'a.js': source(names) }),
  'a self-reference': (names) => ({ 'index.js': "export * from 'oar/a.js';", 'a.js': source(names) }),
  'a star from CommonJS': (names) => ({ 'index.js': "export * from './a.cjs';", 'a.cjs': assigned(names) }),
};

test.each([
  ...Object.entries(COMMONJS).map(([shape, write]) => [`CommonJS with ${shape}`, write, {}] as const),
  ...Object.entries(MODULES).map(
    ([shape, write]) => [`ESM with ${shape}`, write, { ...ESM, imports: { '#a': './a.js' } }] as const,
  ),
])('%s: a lost name is found, and a new or reordered one is not', async (_, write, fields) => {
  const both = write(['row', 'steer']);
  expect(await found(both, write(['row']), fields)).toEqual(['error: no longer exports steer']);
  expect(await found(write(['row']), write(['steer', 'row']), fields)).toEqual([]);
});

test.each<[string, string, string, string[], object?]>([
  ['the default', 'export default 1;', 'export {};', ['error: no longer exports default'], ESM],
  ['a private name', 'export let _a;', 'export {};', ['warn: no longer exports _a'], ESM],
  ['a helper among helpers', 'export let __a, __b;', 'export let __a;', ['error: no longer exports __b'], ESM],
  [
    'a computed name',
    "exports.a = 1; exports[pick('b', 'c')] = 1;",
    "exports.a = 1; exports[pick('b')] = 1;",
    ['info: may have lost names'],
  ],
  ['a new name beside a computed one', 'exports[pick()] = 1;', 'exports[pick()] = 1; exports.a = 1;', []],
  ['a deleted name', 'exports.a = 1;', 'exports.a = 1; delete exports.a;', ['error: no longer exports a']],
  ['code in a string', "eval('exports.a = 1');", "eval('exports.b = 1');", ['info: may have lost names']],
  ['another pattern', 'module.exports = /a/;', 'module.exports = /b/;', []],
  ['another sum', 'module.exports = 1 + 2;', 'module.exports = 1 + 3;', []],
  [
    'a change in a subclass',
    'module.exports = (a) => {}; inherits(module.exports);',
    'module.exports = (b) => {}; inherits(module.exports);',
    [],
  ],
  ['an empty module', '', 'export {};', [], ESM],
  [
    'a name that a dependency may have',
    'export let a;',
    "export * from 'boat';",
    ['info: may no longer export a'],
    ESM,
  ],
  [
    "a dependency's names",
    "export * from 'boat';",
    'export {};',
    ['info: may have lost names: it no longer passes on those of boat'],
    ESM,
  ],
  ['other changes beside a dependency', "export * from 'boat';", "export * from 'boat'; export let a;", [], ESM],
  ['a file that cannot be read', 'export let a;', 'export let b = {;', ['info: may no longer export a'], ESM],
  [
    'a name that Node no longer detects',
    'exports.a = 1;',
    'Object.assign(exports, { a: 1 });',
    ['error: no longer exports a to import { … }'],
  ],
  [
    'a function',
    'module.exports = () => {};',
    'exports.default = () => {};',
    ['error: gives require() an object in place of a function'],
  ],
  [
    'a factory that cannot be followed',
    "module.exports = require('boat')(1);",
    "module.exports = require('boat')(2);",
    ['info: may have lost names'],
  ],
  [
    'a name that may be computed',
    'Object.assign(exports, { a: 1 });',
    'exports[process.argv[2]] = 1;',
    ['info: may no longer export a'],
  ],
  [
    'a name beside a mixin',
    'Object.assign(exports, { row: 1 });\nmix(exports);',
    'mix(exports);',
    ['error: no longer exports row'],
  ],
  [
    'a name that moved into a mixin',
    'Object.assign(exports, { row: 1 });\nmix(exports);',
    'mix(exports, { row: 1 });',
    ['info: may no longer export row'],
  ],
  [
    'a name that is set later',
    'exports.a = 1;',
    'exports.a = void 0;\nfunction set() {\n  exports.a = 1;\n}',
    ['info: may no longer export a'],
  ],
  [
    "a bundled module's own names",
    '(function (exports) { exports.inner = 1; })({}); exports.a = 1;',
    'exports.a = 1;',
    [],
  ],
  ['a leftover that was never set', 'exports.a = exports.b = void 0; exports.a = 1;', 'exports.a = 1;', []],
  ['__esModule', 'exports.__esModule = true; exports.a = 1;', 'exports.a = 1;', []],
  ['endless recursion', 'exports.a = 1;', 'function f() { return f(); } exports.a = f();', []],
])('%s', async (_, before, after, starts, fields = {}) => {
  expect(await found(before, after, fields)).toEqual(starts.map((start) => expect.stringContaining(start)));
});

test('a name that two stars declare is lost, unless one of them hides the other', async () => {
  const before = { 'index.js': "export * from './a.js';", 'a.js': source(['row']), 'b.js': source(['row']) };
  const sideBySide = { ...before, 'index.js': "export * from './a.js'; export * from './b.js';" };
  const hidden = { ...before, 'a.js': `export * from './b.js'; ${source(['row'])}` };

  expect(await found(before, sideBySide, ESM)).toEqual(['error: no longer exports row']);
  expect(await found(before, hidden, ESM)).toEqual([]);
});

test('an entry whose names could not be listed is unknown when another file takes its place', async () => {
  const files = { 'a.js': "module.exports = Object.assign(new Oar(), require('./b'));", 'b.js': 'exports.row = 1;' };

  expect(await findingsOf('breaking', [{ main: 'a.js' }, files], [{ main: 'b.js' }, files])).toMatchObject([
    { message: expect.stringContaining('may have lost names'), atMost: 'info' },
  ]);
});

test.each([
  ['written by hand', 'exports.row = 1;', undefined],
  ['compiled from an ES module', tsc(source(['row'])), 'warn'],
])('a first ES module without a default takes that from CommonJS %s', async (_, code, atMost) => {
  const files = { 'a.js': code, 'a.mjs': source(['row']) };
  const dual = { exports: { import: './a.mjs', require: './a.js' } };

  expect(await findingsOf('breaking', [{ exports: './a.js' }, files], [dual, files])).toMatchObject([
    { message: expect.stringContaining('import gave module.exports as that'), atMost },
  ]);
});

test('a name lost from both builds is one finding, and one lost from a single build names its file', async () => {
  const fields = { exports: { './knots': { import: './a.mjs', require: './a.cjs' } } };
  const build = (esm, cjs) => ({ 'a.mjs': source(esm), 'a.cjs': assigned(cjs) });
  const all = ['row', 'tie', 'steer'];

  expect(await found(build(all, all), build(['row'], ['row']), fields)).toEqual([
    'error: no longer exports tie, steer from ./knots',
  ]);
  expect(await found(build(all, all), build(all, ['row', 'tie']), fields)).toEqual([
    'error: no longer exports steer from ./knots (in a.cjs)',
  ]);
});

test('a "module" condition that gives bundlers an ES module in place of a function is a finding', async () => {
  const files = { 'a.js': 'module.exports = () => {};', 'a.mjs': 'export default () => {};' };
  const after = { exports: { module: './a.mjs', default: './a.js' } };

  expect(await findingsOf('breaking', [{ exports: './a.js' }, files], [after, files])).toMatchObject([
    { message: "gives a bundler's require() an object in place of a function (in a.mjs)", atMost: undefined },
  ]);
});
