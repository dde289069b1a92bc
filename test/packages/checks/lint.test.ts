import { describe, expect, test } from 'vitest';
import { elf } from '../../support/files/binaries.js';
import { findingsOf } from '../../support/rig/findings.js';

const NODE = '#!/usr/bin/env node\n';
const ESM = 'export const a = 1;';
const CJS = 'module.exports = 1;';
const empty = (...paths) => Object.fromEntries(paths.map((path) => [path, '']));

/** Each row is a package.json, its files, and the one finding as `level message`, if there is any. */
function testRule(rule: string, rows: [object, object, string?][]) {
  test.each(rows)(`${rule}: %j with %j`, async (manifest, files, finding = undefined) => {
    const found = await findingsOf(rule, undefined, [manifest, files], { siblings: new Map([['sibling', '1.0.0']]) });
    expect(found.map(({ atMost = 'error', message }) => `${atMost} ${message}`)).toEqual(
      finding ? [expect.stringMatching(finding)] : [],
    );
  });
}

testRule('broken-command', [
  [
    { bin: 'a.js' },
    { 'a.js': 'row()' },
    'error has a command that cannot start, oar: a.js does not begin with a #! line',
  ],
  [{ bin: { x: 'a' } }, { a: `\n${NODE}` }, 'error .* x: a does not begin'],
  [{ bin: 'a.sh' }, { 'a.sh': 'echo' }, 'warn has a command that may not start'],
  [{ bin: 'a.js' }, { 'a.js': `\ufeff${NODE}` }, 'error .*byte-order mark'],
  [{ bin: 'a.js' }, { 'a.js': '#!/usr/bin/env node\r\n' }, 'error .*CRLF'],
  [{ bin: 'a.js' }, { 'a.js': '#!/Users/me/.nvm/bin/node\n' }, 'error .*asks for /Users/me/.nvm/bin/node'],
  [{ bin: 'a.js' }, { 'a.js': '#!/usr/bin/node\n' }, 'error .*asks for /usr/bin/node'],
  [{ bin: 'a.js' }, { 'a.js': '#!/usr/bin/env node --no-warnings\n' }, 'error .*env -S'],
  [{ bin: 'a.ts' }, { 'a.ts': NODE }, 'error .*is TypeScript'],
  [{ bin: 'a.cjs' }, { 'a.cjs': NODE + ESM }, 'error .*takes it for CommonJS'],
  [
    { bin: 'b/a.js', type: 'module' },
    { 'b/a.js': NODE + ESM, 'b/package.json': { type: 'commonjs' } },
    'error .*CommonJS',
  ],
  [{ bin: 'a.js' }, { 'a.js': NODE + ESM }, 'warn .*before 20.19'],
  [{ bin: 'a.js', type: 'module' }, { 'a.js': `${NODE}require("fs")` }, 'error .*calls require'],
  [{ bin: 'a.js', engines: { node: '>=24' } }, { 'a.js': NODE + ESM }],
  [{ bin: 'a.js', type: 'module' }, { 'a.js': NODE + ESM }],
  [{ bin: 'a.js' }, { 'a.js': `${NODE}import("./b.mjs")` }],
  [{ bin: 'a.js' }, { 'a.js': '#! /usr/bin/env -S node --no-warnings\n' }],
  [{ bin: 'a.ts' }, { 'a.ts': `#!/usr/bin/env bun\n${ESM}` }],
  [{ bin: { a: 'a', b: 'b', c: 'c.cmd', d: 'gone' } }, { a: '#!/bin/sh -e\n', b: elf('x64'), 'c.cmd': '@echo off' }],
  [{ bin: 'a', scripts: { postinstall: 'node fetch.js' } }, { a: 'replaced on install' }],
]);

testRule('condition-order', [
  [
    { exports: { default: './a.js', browser: './b.js' } },
    {},
    'error has "browser" after "default" in exports\\["."\\], so it is never',
  ],
  [
    { exports: { './x': { import: './a.mjs', require: './a.js', node: './b.js' } } },
    {},
    'error .* after "import" and "require"',
  ],
  [{ exports: { node: { default: './a.js', import: './a.mjs' } } }, {}, 'error has "import" after "default"'],
  [{ imports: { '#a': { default: './a.js', node: './b.js' } } }, {}, 'error .*imports\\["#a"\\]'],
  [{ exports: { default: './a.js', types: './t/a.d.ts' } }, empty('a.js', 't/a.d.ts'), 'warn has "types" after'],
  [{ exports: { default: './a.js', source: './a.ts' } }, {}, 'warn has "source"'],
  [{ exports: { default: './a.js', types: './a.d.ts' } }, empty('a.js', 'a.d.ts')],
  [{ exports: { import: './a.mjs', require: './a.js', style: './a.css', default: './b.js' } }, {}],
  [{ exports: { import: './a.mjs', require: './a.js', browser: './a.mjs' } }, {}],
  [{ exports: { import: './a.mjs', browser: './b.js', require: './a.js' } }, {}],
  [{ exports: { default: { import: './a.mjs' }, require: './a.js' } }, {}],
]);

const BUILT = { exports: './src/a.ts', publishConfig: { exports: './a.js' } };

testRule('publish-config-not-applied', [
  [BUILT, {}, 'error was packed without applying publishConfig.exports:'],
  [{ publishConfig: { main: 'a.js', types: 'a.d.ts' } }, {}, 'publishConfig.main, publishConfig.types'],
  [{ main: 'a.js', publishConfig: { main: './a.js', access: 'public', directory: 'dist' } }, {}],
]);

testRule('typescript-entry-point', [
  [{ main: 'a.ts' }, empty('a.ts'), 'error names a.ts in its "main"'],
  [{ exports: { import: './a.mts', require: './a.js' } }, empty('a.mts'), 'error names ./a.mts in its exports'],
  [{ exports: { './*': './src/*.ts' } }, empty('src/a.ts'), 'warn names ./src/\\*.ts'],
  [{ exports: { './ui': './ui.ts' } }, empty('ui.ts', 'Knob.astro')],
  [{ main: 'a.ts', exports: { bun: './a.ts', types: './a.ts', default: './a.js' } }, empty('a.ts')],
  [{ main: 'a.d.ts' }, empty('a.d.ts')],
  [{ main: 'a.ts', engines: { bun: '1' } }, empty('a.ts')],
  [BUILT, empty('src/a.ts')],
]);

testRule('wrong-libc', [
  [
    { name: 'oar-linux-x64-musl', libc: ['glibc'] },
    {},
    'error has "libc": \\["glibc"\\], unlike its name, .* a musl system',
  ],
  [{ name: '@oar/linux-arm-gnueabihf', libc: 'musl' }, {}, 'a glibc system'],
  [{ name: 'oar-linux-x64-gnu', libc: ['gnu'] }, {}, 'a glibc system'],
  [{ name: 'oar-linuxmusl-x64', libc: ['musl'] }, {}],
  [{ name: 'oar-linux-x64-musl' }, {}],
  [{ name: '@gnu/muslin', libc: ['musl'] }, {}],
]);

const needs = (specifier) => ({ dependencies: { keel: specifier } });

testRule('non-registry-dependency', [
  [
    needs('git+https://me:word@example.com/a.git'),
    {},
    'error has "keel": "git\\+https://example.com/a.git" in dependencies, and npm 12',
  ],
  [needs('me/keel#main'), {}, 'error .*npm 12'],
  [needs('git@example.com:me/keel.git'), {}, 'error .*npm 12'],
  [needs('https://example.com/keel.tgz'), {}, 'error .*npm 12'],
  [needs('workspace:*'), {}, 'error .*only where the package was made'],
  [{ optionalDependencies: { keel: 'github:me/keel' } }, {}, 'warn .*optionalDependencies'],
  [needs('file:./vendor/keel'), { 'vendor/keel/package.json': '{}' }],
  [{ dependencies: { a: '^1 || 2', b: 'npm:@c/d@1', e: 'next', sibling: 'file:../sibling' } }, {}],
  [{ ...needs('me/keel'), bundleDependencies: ['keel'], devDependencies: { a: 'me/a' } }, {}],
]);

testRule('missing-entry-point', [
  [{ types: 'a.d.ts' }, {}, 'error lacks a.d.ts'],
  [{ exports: { types: './a.d.ts', default: './a.js' } }, empty('a.js'), 'error lacks a.d.ts'],
  [{ exports: { './a': './a.js' } }, {}, 'error lacks a file for exports'],
  [{ exports: { './*': './lib/*.js' } }, {}, 'warn lacks a file for exports'],
  [{ exports: { source: './a.ts', default: './a.js' } }, empty('a.js'), 'warn lacks a.ts'],
  [{ exports: './a.js', main: 'gone.js' }, empty('a.js'), 'warn lacks gone.js'],
]);

test('a new subpath that lacks the same format as the old ones is no new flaw, and one that lacks every file is', async () => {
  const half = { import: './a.mjs', require: './a.cjs' };
  const release = (exports): [object, object] => [{ exports }, empty('a.mjs')];
  const later = release({ './b': half, './a': half, './c': './c.js' });
  expect(await findingsOf('missing-entry-point', release({ './a': half }), later)).toMatchObject([
    { message: 'lacks a file for exports["./c"]' },
  ]);
});

const MANY = Object.fromEntries(Array.from({ length: 120 }, (_, index) => [`./${index}`, './a.js']));

testRule('publint', [
  [
    { type: 'module', main: 'a.js' },
    { 'a.js': CJS },
    "error fails publint's FILE_INVALID_FORMAT: pkg.main is a.js and is written in CJS",
  ],
  [{ exports: { require: './a.cjs' } }, { 'a.cjs': ESM }, 'error .*FILE_INVALID_EXPLICIT_FORMAT'],
  [{ exports: { import: './a.js' } }, { 'a.js': ESM }, 'warn .*FILE_INVALID_FORMAT'],
  [{ browser: 'web.js' }, {}, 'error .*pkg.browser is web.js but the file does not exist'],
  [{ exports: { './a': true }, imports: { '#a': 1 } }, {}],
  [{ unpkg: 'umd.js' }, {}, 'warn .*pkg.unpkg'],
  [
    { main: 'a.js', exports: { '.': './a.js', ...MANY, './b': 'a.js' } },
    { 'a.js': CJS },
    'error .*EXPORTS_VALUE_INVALID',
  ],
  [{ exports: { './lib/': './lib/' } }, empty('lib/a.js'), 'error .*SUBPATH_MAPPING'],
  [{ main: 'a.js', exports: { './a': './a.js' } }, { 'a.js': CJS }, 'warn .*MISSING_ROOT'],
  [{ exports: { './lib/': './lib/', './lib/*.js': './lib/*.js' } }, empty('lib/a.js')],
  [{ module: 'a.js' }, { 'a.js': CJS }, 'warn .*MODULE_SHOULD_BE_ESM'],
  [{ exports: { import: './es/a.js' } }, { 'es/a.js': ESM, 'es/package.json': { type: 'module' } }],
  [{ main: 'a.js' }, { 'a.js': 'words = "enum export default"' }],
  [{ main: 'gone.js', bin: 'a.js', repository: 'nowhere', dependencies: { sibling: 'file:../a' } }, { 'a.js': '' }],
  [{ main: false, browser: null, exports: { '.': './a.js', './*': './lib/*.js' } }, empty('a.js', 'lib/b.js')],
]);

describe('the whole check', () => {
  test.each([
    [{}, { 'index.js': CJS, LICENSE: '', 'test/a.test.js': 'require("tape")' }],
    [
      { type: 'module', exports: './a.js', bin: 'b.js' },
      { 'a.js': ESM, 'b.js': `${NODE}import "./a.js"` },
    ],
  ])('finds nothing in the ordinary package %j', async (manifest, files) => {
    expect(await findingsOf('lint', undefined, [manifest, files])).toEqual([]);
  });

  test('reports one fault once', async () => {
    const found = await findingsOf('lint', undefined, [BUILT, { 'src/a.ts': ESM, 'a.js': ESM }]);
    expect(found.map(({ rule }) => rule)).toEqual(['publish-config-not-applied']);
  });

  test('drops old flaws whose files have moved, or that a new subpath repeats', async () => {
    const release = (folder, names, commit): [object, object] => [
      {
        bin: `${folder}/cli.js`,
        dependencies: { keel: `me/keel#${commit}` },
        exports: Object.fromEntries(
          names.map((name) => [
            name,
            { import: `./${folder}/a.js`, default: `./${folder}/b.js`, browser: `./${folder}/cli.js` },
          ]),
        ),
      },
      { [`${folder}/cli.js`]: '', [`${folder}/a.js`]: ESM, [`${folder}/b.js`]: CJS },
    ];
    const later = release('dist', ['./a', '.', './b'], 'def');
    expect(await findingsOf('lint', undefined, later)).toHaveLength(4);
    expect(await findingsOf('lint', release('lib', ['.'], 'abc'), later)).toEqual([]);
  });
});
