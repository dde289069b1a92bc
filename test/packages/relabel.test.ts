import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { readPackage } from '../../src/packages/read.js';
import { relabelPackage, relabelPackageJson } from '../../src/packages/relabel.js';
import { gzipReproducibly } from '../../src/packages/tar-writer.js';
import { verifyRelabelled } from '../../src/packages/verify.js';
import { tempFolder } from '../support/files/folders.js';
import { listTarball, manifestIn, packageBytes, tarball, tarballFile } from '../support/files/tarballs.js';

const label = { version: '2.1.0-db001', siblings: ['a', 'core', '@lite/sync'] };
const FIELDS = ['dependencies', 'peerDependencies', 'optionalDependencies', 'devDependencies'];

async function relabel(bytes, to = label) {
  const built = await readPackage(tarballFile(bytes));
  const file = tarballFile('');
  const integrity = await relabelPackage(built, to, file);
  return { file, integrity, manifest: relabelPackageJson(built.packageJson, to), built, bytes: readFileSync(file) };
}

const textOf = (bytes, path = 'package/package.json') =>
  listTarball(bytes)
    .find((entry) => entry.path === path)!
    .content.toString('latin1');

describe.each(FIELDS)('%s', (field) => {
  test.each([
    ['core', '^1.0.0', '2.1.0-db001'],
    ['core', '*', '2.1.0-db001'],
    ['core', '', '2.1.0-db001'],
    ['core', 'workspace:^', '2.1.0-db001'],
    ['core', 'workspace:../core', '2.1.0-db001'],
    ['core', 'catalog:', '2.1.0-db001'],
    ['@lite/sync', 'file:../sync', '2.1.0-db001'],
    ['@lite/sync', 'link:../sync', '2.1.0-db001'],
    ['other', 'npm:core@^1.0.0', 'npm:core@2.1.0-db001'],
    ['other', 'npm:@lite/sync', 'npm:@lite/sync@2.1.0-db001'],
    ['other', 'workspace:@lite/sync@*', 'npm:@lite/sync@2.1.0-db001'],
    ['core', 'npm:third-party@1.0.0', 'npm:third-party@1.0.0'],
    ['core-js', '1.0.0', '1.0.0'],
    ['a', '^0.9.0', '^0.9.0'],
    ['a', 'file:.', '2.1.0-db001'],
  ])('"%s": "%s" becomes "%s"', async (key, before, after) => {
    const { bytes, manifest } = await relabel(packageBytes({ name: 'a', [field]: { [key]: before } }));
    expect(manifestIn(bytes)).toEqual({ name: 'a', version: '2.1.0-db001', [field]: { [key]: after } });
    expect(manifest).toEqual(manifestIn(bytes));
  });
});

test('the old version stays in scripts, the README, nested fields and other package.json files', async () => {
  const others = {
    scripts: { version: '1.0.0', start: 'echo "version": "1.0.0"' },
    dependencies: { ms: '1.0.0' },
    config: { dependencies: { core: '1.0.0' } },
    list: ['version', { version: '1.0.0' }],
  };
  const files = { 'README.md': 'a 1.0.0', 'esm/package.json': '{"version":"1.0.0"}' };
  const { bytes } = await relabel(packageBytes({ name: 'a', ...others }, files));
  expect(manifestIn(bytes)).toEqual({ name: 'a', version: '2.1.0-db001', ...others });
  for (const [path, text] of Object.entries(files)) expect(textOf(bytes, `package/${path}`)).toBe(text);
});

test('package.json keeps its mark, layout, escapes, odd numbers and bytes that are not UTF-8', async () => {
  const text = (version) =>
    `\xef\xbb\xbf{\r\n\t"2": 1.10, "1": 12345678901234567890,\r\n\t"version" :  "${version}",\r\n\t"author": "Ren\xe9 \\u00e9\\/\\\\",\r\n\t"name":"a", "\\u0076ersion":"${version}"}`;
  const { bytes } = await relabel(
    tarball([{ path: 'package/package.json', content: Buffer.from(text('1.0.0'), 'latin1') }]),
  );
  expect(textOf(bytes)).toBe(text('2.1.0-db001'));
});

test('a package.json that the tarball holds twice is relabelled both times', async () => {
  const entry = { path: 'package/package.json', content: { name: 'a', version: '1.0.0' } };
  const { bytes } = await relabel(tarball([entry, { ...entry, path: 'package/./package.json' }]));
  expect(listTarball(bytes).map(({ content }) => JSON.parse(`${content}`).version)).toEqual(
    Array(2).fill(label.version),
  );
});

test('a shrinkwrap gets the label, and what it locks stays', async () => {
  const shrinkwrap = (version, range) => ({
    name: 'a',
    version,
    packages: {
      '': { name: 'a', version, peerDependencies: { core: range } },
      'node_modules/ms': { version: '1.0.0' },
    },
  });
  const { bytes } = await relabel(packageBytes({ name: 'a' }, { 'npm-shrinkwrap.json': shrinkwrap('1.0.0', '*') }));
  expect(JSON.parse(textOf(bytes, 'package/npm-shrinkwrap.json'))).toEqual(shrinkwrap(label.version, label.version));
});

test("the system's tar unpacks the result, also where a pax header held the old size", async () => {
  const path = `${'long'.repeat(70)}/package.json`.slice(60);
  const { file } = await relabel(tarball([{ path, content: { name: 'a', version: '1.0.0' }, format: 'pax' }]));
  const folder = tempFolder();
  execFileSync('tar', ['-xzf', file, '-C', folder]);
  expect(JSON.parse(readFileSync(join(folder, path), 'utf8'))).toEqual({ name: 'a', version: label.version });
});

test('compressed bytes do not depend on how the input is cut', async () => {
  const data = Buffer.from(Array.from({ length: 300_000 }, (_, index) => (index * index) % 9973).join());
  async function digest(size) {
    async function* pieces() {
      for (let at = 0; at < data.length; at += size) yield data.subarray(at, at + size);
    }
    const hash = createHash('sha256');
    for await (const chunk of gzipReproducibly(pieces())) hash.update(chunk);
    return hash.digest('hex');
  }
  expect(await digest(777)).toBe(await digest(data.length));
});

describe('for any package', () => {
  const segment = fc.string({ unit: fc.constantFrom(...'abcXYZ09-_ é日😀'), minLength: 1, maxLength: 40 });
  const format = fc.constantFrom(undefined, 'pax', 'gnu');
  const common = {
    path: fc.array(segment, { minLength: 1, maxLength: 8 }).map((parts) => parts.join('/')),
    mode: fc.integer({ min: 0, max: 0o7777 }),
    mtime: fc.integer({ min: 1, max: 2e9 }).map((seconds) => new Date(seconds * 1000)),
    format,
  };
  const size = fc.oneof(fc.constantFrom(0, 511, 512, 513), fc.nat(3000));
  const entry = fc.oneof(
    {
      weight: 6,
      arbitrary: fc.record({ ...common, content: size.chain((n) => fc.uint8Array({ minLength: n, maxLength: n })) }),
    },
    { weight: 1, arbitrary: fc.record({ ...common, type: fc.constant('Directory') }) },
    {
      weight: 1,
      arbitrary: fc.record({ ...common, type: fc.constant('SymbolicLink'), linkpath: fc.constant('a.js') }),
    },
  );
  // Each dependency comes with what it must become.
  const dependency = fc.oneof(
    fc.tuple(
      fc.constantFrom('core', '@lite/sync'),
      fc.constantFrom('^1.0.0', '*', 'workspace:~', 'file:../x'),
      fc.constant('$'),
    ),
    fc.constant(['alias', 'npm:@lite/sync@1.0.0', 'npm:@lite/sync@$']),
    fc
      .tuple(fc.constantFrom('ms', 'version', 'core2'), fc.constantFrom('1.0.0', '^2'))
      .map(([key, range]) => [key, range, range]),
  );
  const anyPackage = fc.record({
    root: fc.constantFrom('package', 'node v20', 'r'.repeat(120)),
    entries: fc.array(entry, { maxLength: 8 }),
    position: fc.nat(8),
    format,
    dependencies: fc.array(fc.array(dependency, { maxLength: 4 }), { minLength: 4, maxLength: 4 }),
    extra: fc.dictionary(
      fc.constantFrom('x', 'exports', 'scripts', '"version"', '7'),
      fc.jsonValue({ maxDepth: 3, stringUnit: 'grapheme' }),
    ),
    indent: fc.constantFrom('', '  ', '    ', '\t'),
    newline: fc.constantFrom('\n', '\r\n'),
    mark: fc.constantFrom('', '\ufeff'),
  });
  const anyVersion = fc.constantFrom('2.1.0', '2.1.0-b0129', '1.0.0', `10.20.30-${'rc.'.repeat(60)}1`);

  /** The package as it is built or, given a version, as it must be after relabelling. */
  function write({ root, entries, position, format, dependencies, extra, indent, newline, mark }, version?) {
    const fields = FIELDS.map((field, index) => [
      field,
      Object.fromEntries(
        dependencies[index].map(([key, old, next]) => [key, version ? next.replace('$', version) : old]),
      ),
    ]);
    const manifest = { ...extra, name: 'a', version: version ?? '1.0.0', ...Object.fromEntries(fields) };
    const content = mark + JSON.stringify(manifest, null, indent).replaceAll('\n', newline);
    const all = entries.toSpliced(position, 0, { path: 'package.json', content, format });
    return tarball(all.map((item) => ({ ...item, path: `${root}/${item.path}` })));
  }

  const holds = (check) => fc.assert(fc.asyncProperty(anyPackage, anyVersion, check), { seed: 129, numRuns: 100 });

  test('relabelling changes the version and the pins, and nothing else', () =>
    holds(async (shape, version) => {
      const to = { ...label, version };
      const { bytes, built, file } = await relabel(write(shape), to);
      const comparable = (tgz) =>
        listTarball(tgz).map((item) => ({ ...item, content: item.content.toString('latin1') }));
      expect(comparable(bytes)).toEqual(comparable(write(shape, version)));
      expect(verifyRelabelled(built, await readPackage(file), to)).toEqual([]);
    }));

  test('relabelling gives the same bytes each time, also by way of another label', () =>
    holds(async (shape, version) => {
      const to = { ...label, version };
      const first = await relabel(write(shape), to);
      const again = await relabel(write(shape), to);
      const indirect = await relabel((await relabel(write(shape))).bytes, to);
      expect(first.integrity).toBe(`sha512-${createHash('sha512').update(first.bytes).digest('base64')}`);
      expect([again.integrity, indirect.integrity]).toEqual([first.integrity, first.integrity]);
    }));
});
