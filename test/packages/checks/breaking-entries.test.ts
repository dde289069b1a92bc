import { expect, test } from 'vitest';
import { findingsOf } from '../../support/rig/findings.js';

type Release = [object, object];

const found = async (before: Release, after: Release) =>
  (await findingsOf('breaking', before, after)).map(
    ({ atMost = 'error', rule, message }) => `${atMost} ${rule}: ${message}`,
  );

const CJS = 'exports.row = 1;';
const ESM = 'export const row = 1;';
const FILES = { 'index.js': CJS, 'index.mjs': ESM, 'knots.js': CJS, 'web.js': `${CJS} // web` };
const exporting = (exports, files = {}, fields = {}): Release => [
  { exports, ...fields },
  { ...FILES, ...files },
];
const plain = (files = {}, fields = {}): Release => [fields, { 'index.js': CJS, ...files }];
const esmOnly = (fields = {}, code = ESM): Release => [{ type: 'module', ...fields }, { 'index.js': code }];
const open = (main, files): Release => [
  { exports: { '.': './dist/index.mjs', './*': './*' } },
  { 'dist/index.mjs': `${main}\n${ESM}`, ...files },
];
const DUAL = { import: './index.mjs', require: './index.js' };
const KNOTS = { '.': DUAL, './knots': './knots.js' };
const ICONS = { './icons/*': './svg/*.js' };
const BROWSER = { browser: './web.js', default: './index.js' };
const MODERN = { engines: { node: '^20.19 || >=22.12' } };

test.each<[string, Release, Release, string]>([
  [
    'a key',
    exporting(KNOTS),
    exporting(DUAL),
    'error lost-subpath: no longer has ./knots: "exports" has no entry for it',
  ],
  ['a key set to null', exporting(KNOTS), exporting({ ...KNOTS, './knots': null }), 'error lost-subpath'],
  [
    'the file of a key',
    exporting(KNOTS),
    exporting({ ...KNOTS, './knots': './gone.js' }),
    './gone.js, which is not packed',
  ],
  [
    'a valid target',
    plain(),
    [{ exports: 'index.js' }, { 'index.js': CJS }],
    'can no longer be loaded: "exports" has "index.js", which must start',
  ],
  [
    'the main file',
    [{ main: 'a.js' }, { 'a.js': CJS }],
    [{ main: 'a.js' }, {}],
    'can no longer be loaded: a.js is not packed',
  ],
  [
    'files of a pattern',
    exporting(ICONS, { 'svg/a.js': CJS, 'svg/b.js': CJS }),
    exporting(ICONS),
    'error lost-subpath: no longer has ./icons/a, ./icons/b:',
  ],
  [
    'a folder mapping',
    exporting({ './x/': './svg/' }, { 'svg/a.js': CJS }),
    exporting(DUAL, { 'svg/a.js': CJS }),
    'error lost-subpath: no longer has ./x/a.js',
  ],
  [
    'a file under a catch-all',
    open('', { 'theme.css': '' }),
    open('', {}),
    'error lost-subpath: no longer has ./theme.css',
  ],
  [
    'an inner file under a catch-all',
    open("import './util.mjs';", { 'dist/util.mjs': ESM }),
    open('', {}),
    'warn lost-subpath',
  ],
  ['a module at the top', plain({ 'fp.js': CJS }), plain(), 'error lost-subpath: no longer has ./fp:'],
  [
    'a file that the README imports',
    plain({ 'lib/a.js': CJS, 'README.md': "require('oar/lib/a')" }),
    plain(),
    'no longer has ./lib/a:',
  ],
  [
    'a folder with a package.json',
    plain({ 'a/package.json': { main: '../lib/a.js' }, 'lib/a.js': CJS }),
    plain(),
    'no longer has ./a:',
  ],
  [
    'deep imports from lib/',
    plain({ 'lib/a.js': CJS }),
    plain({ 'lib/a.js': CJS }, { exports: './index.js' }),
    'error lost-subpath: has a new "exports", which hides 2 files',
  ],
  [
    'deep imports from elsewhere',
    plain({ 'dist/a.js': CJS }),
    plain({ 'dist/a.js': CJS }, { exports: './index.js' }),
    'warn lost-subpath',
  ],
  ['package.json', plain(), plain({}, { exports: './index.js' }), 'info lost-subpath'],

  [
    'require',
    exporting(DUAL),
    exporting({ import: './index.mjs' }),
    'error lost-loader: can no longer be loaded with require(): "exports" has no entry',
  ],
  [
    'import',
    exporting(KNOTS),
    exporting({ ...KNOTS, './knots': { require: './knots.js' } }),
    'with import at ./knots:',
  ],
  [
    'require, to ESM',
    plain(),
    esmOnly(),
    'error lost-loader: can no longer be loaded with require(): index.js is an ES module',
  ],
  [
    'require, to a top-level await',
    plain({}, MODERN),
    esmOnly(MODERN, `${ESM}\nawait 1;`),
    'index.js has a top-level await',
  ],
  [
    'require of an ES module',
    esmOnly({ exports: './index.js' }),
    esmOnly({ exports: { import: './index.js' } }),
    'warn lost-loader',
  ],
  ['both, to "type"', plain(), esmOnly({}, CJS), 'with require() or import: index.js is CommonJS'],
  [
    'a required file',
    plain(),
    plain({ 'index.js': `require('./a');${CJS}` }),
    'with require() or import: index.js loads ./a,',
  ],
  [
    'an extension',
    esmOnly(),
    [{ type: 'module' }, { 'index.js': "export * from './a';", 'a.js': ESM }],
    'index.js loads ./a,',
  ],

  [
    'a condition',
    exporting({ worker: './web.js', node: './index.js' }),
    exporting({ node: './index.js' }),
    'error lost-condition: no longer has the condition "worker"',
  ],
  [
    'a build for browsers',
    exporting(BROWSER),
    exporting('./index.js'),
    'error lost-condition: no longer has the condition "browser"',
  ],
  ['the field "browser"', plain(FILES, { browser: 'web.js' }), plain(FILES), 'warn lost-condition'],
  [
    'both, in an ES module',
    esmOnly(),
    esmOnly({}, `import './a.js'; ${ESM}`),
    'error lost-loader: can no longer be loaded with require() or import',
  ],
  [
    'both, to a required ES module',
    plain(),
    plain({ 'index.js': `require('./a.mjs');${CJS}`, 'a.mjs': ESM }),
    'error lost-loader: can no longer be loaded with require() or import: index.js requires a.mjs, an ES module',
  ],
  [
    'a key of a JSON file',
    exporting('./a.json', { 'a.json': { row: 1, tie: 1 } }),
    exporting('./a.json', { 'a.json': { row: 1 } }),
    'warn lost-export: no longer exports tie',
  ],
  [
    'browsers, to Node',
    exporting(BROWSER),
    exporting('./index.js', { 'index.js': `require('fs');${CJS}` }),
    'error lost-condition',
  ],
  [
    'a name for browsers',
    exporting(BROWSER),
    exporting(BROWSER, { 'web.js': 'exports.a = 1;' }),
    'error lost-export: no longer exports row (in web.js)',
  ],
  [
    'a name in "module"',
    plain({ 'm.js': ESM }, { module: 'm.js' }),
    plain({ 'm.js': 'export {};' }, { module: 'm.js' }),
    'no longer exports row (in m.js)',
  ],

  [
    'a command',
    plain({}, { bin: 'index.js' }),
    plain({}, { bin: { row: 'index.js' } }),
    'error lost-bin: no longer has the command oar (bin)',
  ],
  [
    "a command's file",
    plain({ 'cli.js': '' }, { bin: 'cli.js' }),
    plain({}, { bin: 'cli.js' }),
    'oar: cli.js is not packed',
  ],
])('losing %s is one finding', async (_, before, after, text) => {
  expect(await found(before, after)).toEqual([expect.stringContaining(text)]);
});

test.each<[string, Release, Release]>([
  ['a file that moved', exporting(KNOTS), exporting({ ...KNOTS, './knots': './b.js' }, { 'b.js': CJS })],
  [
    'a file that moved under a catch-all',
    open('', {}),
    [{ exports: { '.': './b.mjs', './*': './*' } }, { 'b.mjs': ESM }],
  ],
  ['keys that became a pattern', exporting(KNOTS), exporting({ './*': './*.js', '.': DUAL })],
  ['require that became default', exporting(DUAL), exporting({ import: './index.mjs', default: './index.js' })],
  ['a fallback past an invalid target', exporting('./index.js'), exporting(['index.js', './index.js'])],
  ['an entry that was broken', exporting({ ...KNOTS, './gone': './gone.js' }), exporting(KNOTS)],
  ['an entry that did not load', plain({ 'index.js': "require('./a');" }), plain({ 'index.js': "require('./b');" })],
  ['a build for development', exporting({ development: './web.js', default: './index.js' }), exporting('./index.js')],
  [
    'a condition for sources',
    exporting({ source: './a.ts', default: './index.js' }, { 'a.ts': ESM }),
    exporting('./index.js'),
  ],
  [
    'a chunk with a new hash',
    open("import './a-Bx3_kPqz.mjs';", { 'dist/a-Bx3_kPqz.mjs': ESM }),
    open("import './a-C9dhTTe0.mjs';", { 'dist/a-C9dhTTe0.mjs': ESM }),
  ],
  [
    'minified names in a chunk',
    open("import './a.mjs';", { 'dist/a.mjs': 'export let a;' }),
    open("import './a.mjs';", { 'dist/a.mjs': 'export let b;' }),
  ],
  [
    'tests, docs and maps',
    open('', { 'test/a.js': CJS, 'a.test.js': CJS, 'NEWS.md': '', 'a.js.map': '', LICENSE: '' }),
    open('', {}),
  ],
  [
    'inner files',
    plain({ 'index.js': `require('./util');${CJS}`, 'util.js': CJS, 'lib/a.js': CJS, 'karma.conf.js': CJS }),
    plain(),
  ],
  [
    'ESM-only, on a Node that can require it',
    [MODERN, { 'index.js': `${CJS} exports.default = 1;` }],
    esmOnly(MODERN, `${ESM} export default 1;`),
  ],
  [
    'a first CommonJS build',
    exporting('./index.mjs', { 'index.mjs': 'export default 1;' }),
    exporting(DUAL, { 'index.mjs': 'export default 1;' }),
  ],
  ['an await in a comment', esmOnly(), esmOnly({}, `${ESM}\n/*\nawait row;\n*/`)],
  [
    'an optional require',
    plain(),
    plain({ 'index.js': `try { require('./a'); } catch {} exports.row = () => require('./b');` }),
  ],
  [
    'a file that an install script makes',
    plain(),
    plain({ 'index.js': `require('./a.node');${CJS}`, 'binding.gyp': '{}' }),
  ],
  [
    'an ES module that is required on a Node that can',
    plain({}, MODERN),
    plain({ 'index.js': `require('./a.mjs');${CJS}`, 'a.mjs': ESM }, MODERN),
  ],
  [
    'an ES module that is required in a try',
    plain(),
    plain({ 'index.js': `try { require('./a.mjs'); } catch {} ${CJS}`, 'a.mjs': ESM }),
  ],
  [
    'a field of package.json',
    exporting({ './package.json': './package.json' }, {}, { author: 'Ann' }),
    exporting({ './package.json': './package.json' }),
  ],
  ['JSON that became code', [{ main: 'a.json' }, { 'a.json': { row: 1 } }], plain()],
  [
    'a first "exports" that gives bundlers what "module" did',
    plain({ 'm.mjs': 'export default 1;' }, { module: 'm.mjs' }),
    plain(
      { 'm.mjs': 'export default 1;' },
      { exports: { '.': { node: './index.js', import: './m.mjs', require: './index.js' }, './*': './*' } },
    ),
  ],
  ['a command in another file', plain({}, { bin: 'index.js' }), plain({ 'cli.js': '' }, { bin: { oar: './cli.js' } })],
])('%s: no finding', async (_, before, after) => {
  expect(await found(before, after)).toEqual([]);
});

test('TypeScript source that a catch-all opens offers nothing', async () => {
  const exports = { '.': './index.mjs', './src/*': './src/*' };
  const code = { 'index.mjs': 'export const row = 1;', 'index.d.mts': 'export const row: 1;' };
  const earlier = { ...code, 'src/a.ts': 'export const a = 1, b = 2;', 'src/gone.ts': 'export const c = 1;' };
  const later = { ...code, 'src/a.ts': 'export const a = 1;' };
  expect(await findingsOf('breaking', [{ exports }, earlier], [{ exports }, later])).toEqual([]);
});
