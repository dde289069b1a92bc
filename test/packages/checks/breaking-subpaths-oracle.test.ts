import { execFileSync } from 'node:child_process';
import { mkdirSync, realpathSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { IMPORT, listSubpaths, REQUIRE, resolveSpecifier } from '../../../src/packages/checks/readers/subpaths.js';
import { tempFolder } from '../../support/files/folders.js';

const FILES = [
  'index.js',
  'a.js',
  'a.json',
  'a/index.js',
  'b.mjs',
  'lib/a.js',
  'lib/b.js',
  'lib/index.js',
  'lib/x/a.js',
];
const KEYS = ['', '/a', '/a.js', '/*', '/*.js', '/lib/*', '/lib/*.js', '/lib/x/*', '/lib/', '/l*', '/*/*'];
const TARGETS = [...FILES, '*', '*.js', 'lib/*', 'lib/*.js', 'lib/', 'gone.js', 'lib/../a.js', '%61.js', 'a'];
const SUBPATHS = ['', '/a', '/b', '/a.js', '/lib', '/lib/a', '/lib/a.js', '/lib/x/a', '/lib/x/a.js', '/lib/../a.js'];
const CONDITIONS = ['import', 'require', 'node', 'browser', 'default'];

const ASK_NODE = `
import { statSync } from 'node:fs';
import { createRequire } from 'node:module';
import { relative } from 'node:path';
import { fileURLToPath } from 'node:url';
const attempt = (resolve) => {
  try {
    const file = resolve();
    return statSync(file).isFile() ? relative(fileURLToPath(new URL('.', import.meta.url)), file).replaceAll('\\\\', '/') : null;
  } catch {
    return null;
  }
};
export default (specifier) => [
  attempt(() => createRequire(import.meta.url).resolve(specifier)),
  attempt(() => fileURLToPath(import.meta.resolve(specifier))),
];`;

function randomPackages(seed: number, count: number) {
  const below = (limit: number) => {
    seed = (seed * 48271) % 2147483647;
    return seed % limit;
  };
  const pick = (items) => items[below(items.length)];
  const some = (make, most: number) => Array.from({ length: below(most + 1) }, make);
  const target = (depth = 0) => {
    const kind = below(depth < 3 ? 12 : 7);
    if (kind < 6) return `./${pick(TARGETS)}`;
    if (kind < 7) return pick([null, null, '../a.js', '/a.js']);
    if (kind < 9) return some(() => target(depth + 1), 3);
    return Object.fromEntries(some(() => [pick(CONDITIONS), target(depth + 1)], 3));
  };
  const map = (prefix: string) => Object.fromEntries(some(() => [prefix + pick(KEYS), target()], 6));
  return Array.from({ length: count }, (_, index) => {
    const main = () => pick([undefined, 'a', 'lib', './lib/a.js', 'gone', 'x/a']);
    const exports = [undefined, target(), map('.'), map('.')][below(4)];
    const packageJson = { name: `p${index}`, main: main(), exports, imports: map('#i') };
    const texts = {
      ...Object.fromEntries(FILES.filter(() => below(5) > 0).map((file) => [file, '{}'])),
      'package.json': JSON.stringify(packageJson),
      'lib/package.json': JSON.stringify({ main: main() }),
      'ask.mjs': ASK_NODE,
    };
    const { name } = packageJson;
    const pkg: any = { name, packageJson, files: new Set(Object.keys(texts)), readText: (path) => texts[path] };
    const specifiers = [name, '#i', '.'].flatMap((start) => SUBPATHS.map((subpath) => start + subpath));
    return { pkg, texts, specifiers };
  });
}

test('specifiers resolve as they do in Node, and every exported file that Node finds is listed', () => {
  const root = realpathSync(tempFolder());
  const packages = randomPackages(22, 200);
  for (const { pkg, texts } of packages)
    for (const [path, text] of Object.entries<string>(texts)) {
      const file = join(root, 'node_modules', pkg.name, path);
      mkdirSync(dirname(file), { recursive: true });
      writeFileSync(file, text);
    }
  writeFileSync(
    join(root, 'main.mjs'),
    `const answers = [];
    for (const [name, specifiers] of ${JSON.stringify(packages.map(({ pkg, specifiers }) => [pkg.name, specifiers]))})
      answers.push(specifiers.map((await import('./node_modules/' + name + '/ask.mjs')).default));
    console.log(JSON.stringify(answers));`,
  );
  const answers = JSON.parse(execFileSync(process.execPath, ['--no-warnings', join(root, 'main.mjs')]).toString());

  for (const [index, { pkg, specifiers }] of packages.entries()) {
    const resolve = (specifier, conditions) => (resolveSpecifier(pkg, 'ask.mjs', specifier, conditions) as any)?.file;
    const ours = specifiers.map((name) => [name, resolve(name, REQUIRE) ?? null, resolve(name, IMPORT) ?? null]);
    const nodes = specifiers.map((name, position) => [name, ...answers[index][position]]);
    expect(ours, JSON.stringify(pkg.packageJson)).toEqual(nodes);

    // A pattern with a fixed target takes any name at all, so it has no list.
    if (!pkg.packageJson.exports || /\*[^"]*":(?!"[^"]*\*)/.test(JSON.stringify(pkg.packageJson.exports))) continue;
    const found = nodes.filter(([name, ...files]) => name.startsWith(pkg.name) && files.some(Boolean));
    for (const [name] of found) expect(listSubpaths(pkg)).toContain(name.replace(pkg.name, '.'));
  }
});
