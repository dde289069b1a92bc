import { expect, test } from 'vitest';
import { failureOf, smokeTest } from '../../support/rig.js';

/** A module package with one subpath for each of `sources`, under `conditions`. */
function library(name, conditions, sources, files = {}, fields = {}) {
  const exports = Object.keys(sources).map((key) => [
    `./${key}`,
    Object.fromEntries(conditions.map((condition) => [condition, `./${key}.js`])),
  ]);
  const entries = Object.entries(sources).map(([key, source]) => [`${key}.js`, source]);
  return [
    { name, type: 'module', exports: Object.fromEntries(exports), ...fields },
    { ...Object.fromEntries(entries), ...files },
  ];
}

const PARTS = { 'turn.js': '', 'parts/index.js': '', 'a.css': 'a {}', 'a.json': '{}', 'A.svelte': '<p>a</p>' };

test('a package that says it is for bundlers passes with the cause of each warning', async () => {
  const sources = {
    short: 'export * from "./turn"; import "$app/state"; import "node:fs"; import "svelte";',
    folder: 'import "./parts"',
    component: 'export { default } from "./A.svelte"',
    data: 'import a from "./a.json"',
  };
  const peer = { peerDependencies: { svelte: '*' }, peerDependenciesMeta: { svelte: { optional: true } } };
  const { passed, warnings } = await smokeTest([
    library('knob', ['svelte', 'import'], sources, PARTS, peer),
    [
      { name: 'native', 'react-native': 'index.js' },
      { 'index.js': "const a = require('./Button');", 'Button.ios.js': '' },
    ],
    [{ name: 'styled' }, { 'index.js': "require('./a.css')", 'a.css': '.a {}' }],
  ]);
  await passed;
  expect(warnings().map((warning) => warning.split('only a bundler can load it: ')[1] ?? warning)).toEqual([
    'knob/short.js imports knob/turn.js without its extension',
    'knob/folder.js imports the folder knob/parts, not its index.js',
    'it imports knob/A.svelte, which is not JavaScript',
    'it imports knob/a.json without `with { type: "json" }`',
    'native/index.js imports native/Button.ios.js without its extension',
    'it imports styled/a.css, which is not JavaScript',
  ]);
});

test('a file that is meant for Node fails for the same import, with advice that fits', async () => {
  const short = 'import "./turn"';
  const apart = { exports: { browser: './turn.js', import: './a.js' } };
  const { passed, warnings } = await smokeTest([
    library('a-plain', ['import'], { a: short }, PARTS, { module: 'a.js' }),
    library('for-node', ['svelte', 'node'], { a: short }, PARTS),
    library('apart', [], { a: short }, PARTS, apart),
    library('command', [], { a: short }, PARTS, { bin: 'a.js', svelte: 'turn.js' }),
    library('stubs', ['import'], { a: short }, PARTS, { browser: { fs: false }, 'react-native': 'turn.js' }),
    library('web', ['browser', 'default'], { a: short }, PARTS),
  ]);
  const { message } = await failureOf(passed);
  expect(message).toMatch(/a-plain.turn.js without its extension \(and 4 more\)\. Name the file in full/);
  expect(message).not.toContain('"files"');
  expect(warnings()).toEqual([expect.stringContaining("import('web/a'): only a bundler")]);
});

test('a missing file fails in a package for bundlers, also behind an import that Node stops at', async () => {
  const sources = {
    direct: 'import "./gone"',
    types: 'import "./only"',
    empty: 'import "./assets"',
    behind: 'import "./deep"',
    component: 'import "./B.svelte"',
    undeclared: 'import "./needs"',
  };
  const files = {
    'only.d.ts': '',
    'assets/a.txt': '',
    'deep.js': 'import "./gone.css"',
    'B.svelte': '<script>\nimport C from "./C.svelte";\n</script>',
    'needs.js': 'import "not-declared"',
  };
  const { passed, log, warnings } = await smokeTest([library('knob', ['svelte', 'import'], sources, files)]);
  expect((await failureOf(passed)).message).toMatch(/Cannot find module.*\(and 5 more\)\. Check "files"/);
  expect(warnings()).toEqual([]);
  expect(await log()).toContain('knob/deep.js imports ./gone.css, which is not in the package');
  expect(await log()).toContain('knob/needs.js imports not-declared, which is not installed');
});
