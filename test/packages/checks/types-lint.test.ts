import { expect, test } from 'vitest';
import { packageFile } from '../../support/files/tarballs.js';
import { shiplane } from '../../support/rig/cli.js';
import { findingsOf } from '../../support/rig/findings.js';

type Release = [object, object?];

async function said(before: Release | undefined, after: Release) {
  const found = await findingsOf('wrong-types', before, after);
  return found.map(({ message, atMost }) => (atMost ? `${atMost}: ${message}` : message));
}

const ROW = 'export declare const row: number;';
const DEFAULT = 'export default function oar(): void;';
const ESM = 'export const row = 1;';
const CJS = 'exports.row = 1;';
const TYPED = { 'index.js': CJS, 'index.d.ts': ROW };
const sharing = (types: string, declarations: string): Release => [
  { exports: { types: `./${types}`, import: './a.mjs', require: './a.cjs' } },
  { 'a.mjs': ESM, 'a.cjs': `${CJS} exports.default = 1; module.exports = exports`, [types]: declarations },
];

test.each<[string, Release, RegExp]>([
  [
    'types that exports hides',
    [
      { types: 'types.d.ts', exports: './index.js' },
      { 'index.js': CJS, 'types.d.ts': ROW },
    ],
    /^has types that TypeScript does not find for oar$/,
  ],
  [
    'a subpath without types',
    [{ exports: { '.': './index.js', './cli': './cli.js' } }, { ...TYPED, 'cli.js': '' }],
    /^warn: has types, but none for oar\/cli$/,
  ],
  ['ES module types for CommonJS', sharing('a.d.mts', ROW), /^has ES module types .*\(a.d.mts describes a.cjs\)$/],
  [
    'CommonJS types for an ES module',
    sharing('a.d.ts', `/** export default row */ ${ROW}`),
    /^warn: has CommonJS types for the ES module of oar/,
  ],
  ['the same with a default export', sharing('a.d.ts', DEFAULT), /^has CommonJS types .* the wrong type/],
  [
    'a default export that is not there',
    [{}, { 'index.js': 'module.exports = () => {}', 'index.d.ts': DEFAULT }],
    /^declares a default export for oar, but the code sets no exports.default/,
  ],
  [
    'names that Node cannot see',
    [{}, { ...TYPED, 'index.js': 'Object.assign(exports, { row: 1 })' }],
    /^declares names for oar that Node cannot import from its CommonJS code, such as row /,
  ],
  [
    'an import without its extension',
    [{ type: 'module' }, { 'index.js': ESM, 'index.d.ts': "export * from './a'", 'a.d.ts': ROW }],
    /^has types for oar with imports that fail when moduleResolution is node16, such as .\/a in index.d.ts$/,
  ],
  [
    'a default export alone in CommonJS',
    [{}, { 'index.js': 'exports.__esModule = true; exports.default = () => {}', 'index.d.ts': DEFAULT }],
    /^warn: sets exports.default for oar/,
  ],
  [
    'a default export in place of export =',
    [{}, { 'index.js': 'function a() {}; module.exports = a; module.exports.default = a', 'index.d.ts': DEFAULT }],
    /^warn: declares a default export for oar, where `export =` would fit/,
  ],
])('finds %s', async (_, release, message) => {
  expect(await said(undefined, release)).toEqual([expect.stringMatching(message)]);
});

test.each<[string, Release]>([
  ['a package without types', [{}, { 'index.js': CJS }]],
  ['a stray declaration', [{}, { 'index.js': CJS, 'test/env.d.ts': '' }]],
  ['a package of types alone', [{ types: 'index.d.ts' }, { 'index.d.ts': ROW }]],
  [
    'an ESM-only package',
    [
      { type: 'module', exports: './a.js' },
      { 'a.js': ESM, 'a.d.ts': ROW },
    ],
  ],
  ['a subpath that node10 cannot find', [{ exports: { '.': './index.js', './a': './index.js' } }, TYPED]],
  [
    'styles and data',
    [
      { exports: { '.': './index.js', './a.css': './a.css', './package.json': './package.json' } },
      { ...TYPED, 'a.css': '' },
    ],
  ],
  [
    'a const enum, and what may be a type',
    [{}, { ...TYPED, 'index.d.ts': "export const enum A {} export { B } from 'rig'" }],
  ],
  [
    'an import of its own name',
    [
      { exports: { '.': './index.js', './lib/*': './lib/*' } },
      { ...TYPED, 'index.d.ts': "export * from 'oar/lib/a.js'", 'lib/a.d.ts': ROW },
    ],
  ],
  [
    'a folder with the package as its peer',
    [
      {},
      {
        ...TYPED,
        'a/package.json': '{"name":"a","version":"1.0.0","main":"../index.js","peerDependencies":{"oar":"1"}}',
      },
    ],
  ],
  ['a missing file, which another rule finds', [{}, { ...TYPED, 'index.d.ts': "export * from './gone'" }]],
])('passes %s', async (_, release) => {
  expect(await said(undefined, release)).toEqual([]);
});

/** Each subpath is typed as ES module. It has the flaw if its file ends in .cjs. */
function exporting(files: Record<string, string>): Release {
  const exports = Object.entries(files).map(([subpath, file]) => [
    subpath,
    { types: './a.d.mts', default: `./${file}` },
  ]);
  const code = Object.values(files).map((file) => [file, file.endsWith('.cjs') ? CJS : ESM]);
  return [{ exports: Object.fromEntries(exports) }, { 'a.d.mts': ROW, ...Object.fromEntries(code) }];
}

test.each([
  ['a moved file', { '.': 'a-1f.cjs' }, { '.': 'lib/a-9c.cjs' }, 0],
  ['a new subpath that repeats it', { '.': 'a.cjs' }, { '.': 'a.cjs', './b': 'b.cjs' }, 0],
  ['a mend of one subpath', { '.': 'a.cjs', './b': 'b.cjs' }, { '.': 'a.mjs', './b': 'b.cjs' }, 0],
  ['a spread to the main entry', { '.': 'a.mjs', './b': 'b.cjs' }, { '.': 'a.cjs', './b': 'b.cjs' }, 1],
])('an old flaw after %s', async (_, before, after, count) => {
  expect(await said(exporting(before), exporting(after))).toHaveLength(count);
});

test('many subpaths with one flaw are one finding', async () => {
  const files = Object.fromEntries(Array.from({ length: 500 }, (_, index) => [`./a${index}`, `a${index}.cjs`]));
  expect(await said(undefined, exporting(files))).toEqual([expect.stringContaining('of oar/a0, oar/a1')]);
});

test('the bundled tool finds its compiler and its lexer', async () => {
  const before = packageFile({ name: 'oar', version: '1.0.0' }, TYPED);
  const after = packageFile({ name: 'oar', version: '1.0.1' }, { ...TYPED, 'index.d.ts': `${ROW} export const a: 1` });
  const { stdout, stderr } = await shiplane(['compare', before, after]);
  expect(stdout + stderr).toContain('declares names for oar that Node cannot import');
});
