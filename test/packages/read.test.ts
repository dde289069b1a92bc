import { createHash } from 'node:crypto';
import { truncateSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { readPackage } from '../../src/packages/read.js';
import { tempFolder } from '../support/files/folders.js';
import { packageBytes, packageFile, tarball, tarballFile, tarEntry } from '../support/files/tarballs.js';

const manifest = { path: 'package/package.json', content: { name: 'a', version: '1.0.0' } };
const withEntry = (entry) => tarball([manifest, entry]);
const withManifest = (content) => tarball([{ ...manifest, content }]);
const read = (bytes, options?) => readPackage(tarballFile(bytes), { origin: 'a.tgz', ...options });

test('gives the name, the README and each entry with its digest, whatever the root folder is called', async () => {
  const files = { README: 'plain', 'Readme.MD': '\ufeff# Hello', 'bin/run': { content: '#!/bin/sh', mode: 0o755 } };
  const found = await readPackage(packageFile({ name: '@types/node', version: '20.1.0' }, files, 'node v20.1'));
  expect(found).toMatchObject({ name: '@types/node', version: '20.1.0', warnings: [] });
  expect(found.readme).toEqual({ path: 'Readme.MD', text: '# Hello' });
  expect(found.entries.at(-1)).toEqual({
    name: 'node v20.1/bin/run',
    path: 'bin/run',
    type: 'file',
    mode: 0o755,
    size: 9,
    sha256: createHash('sha256').update('#!/bin/sh').digest('hex'),
  });
});

test.each([undefined, 'pax', 'gnu'])('reads a long name in the %s format', async (format) => {
  const path = `${'földer/'.repeat(format ? 60 : 15)}index.js`;
  const { entries } = await read(withEntry({ path: `package/${path}`, format }));
  expect(entries.map((entry) => entry.path)).toEqual(['package.json', path]);
});

test('reads an archive with no end mark, and one in several gzip members', async () => {
  const members = [manifest, { path: 'package/a.js' }].map((entry) => gzipSync(tarEntry(entry)));
  expect((await read(Buffer.concat(members))).entries).toHaveLength(2);
});

describe('refuses, with the file and the cause', () => {
  const sound = packageBytes({ name: 'a' }, { 'a.js': 'x'.repeat(2000) });
  const badChecksum = Buffer.from(sound).fill(0, sound.length - 8, sound.length - 4);
  const json = '{"name":"a","version":"1.0.0"}';
  test.each([
    ['a private package', packageBytes({ name: 'a', private: true }), 'a is marked "private": true'],
    ['a hard link', withEntry({ path: 'package/b', type: 'Link', linkpath: 'package/a' }), 'package/b is a hard link'],
    ['a device', withEntry({ path: 'package/b', type: 'CharacterDevice' }), 'package/b is not a plain file'],
    ['no package.json', tarball([{ path: 'package/lib/package.json', content: json }]), 'no package.json'],
    ['no root folder', tarball([{ path: 'package.json', content: json }]), 'no package.json'],
    ['a linked package.json', tarball([{ path: manifest.path, type: 'SymbolicLink', linkpath: 'x' }]), 'plain file'],
    ['a plain tar', tarEntry(manifest), 'not gzip'],
    ['an empty file', Buffer.alloc(0), 'empty'],
    ['gzip that is no tar', gzipSync('hello'.repeat(500)), 'not a tar archive'],
    ['half a download', sound.subarray(0, sound.length - 30), 'damaged or cut short'],
    ['a wrong gzip checksum', badChecksum, 'damaged or cut short'],
    ['half a tar', gzipSync(tarEntry(manifest).subarray(0, 520)), 'tar archive is cut short'],
    ['an entry after the end mark', Buffer.concat([sound, withManifest(json)]), 'after the end'],
    ['a path with ..', withEntry({ path: 'package/../../x' }), 'points outside'],
    ['a Windows path with ..', withEntry({ path: 'package/..\\x' }), 'points outside'],
    ['an absolute path', withEntry({ path: '/etc/x' }), 'points outside'],
    ['two package.json files that differ', withEntry({ path: 'other/./package.json', content: json }), 'twice'],
    ['a package.json that only case sets apart', withEntry({ path: 'package/Package.json' }), 'would replace'],
    ['a global size', withEntry({ path: 'g', type: 'GlobalExtendedHeader', content: '10 size=1\n' }), 'global header'],
    ['broken JSON', withManifest('{"name":'), 'package.json is not valid JSON'],
    ['a list for a package.json', withManifest('[]'), 'not a JSON object'],
    ['UTF-16', withManifest(Buffer.from(`\ufeff${json}`, 'utf16le')), 'saved as UTF-16'],
    ['Shift JIS with a backslash in a letter', withManifest(Buffer.from('{"a":"\x83\x5c"}', 'latin1')), 'is not UTF-8'],
    ['no name', withManifest({ version: '1.0.0' }), 'has no "name"'],
    ['a number for a version', withManifest({ name: 'a', version: 1 }), 'has no "version"'],
    ['a name that is a path', packageBytes({ name: '../a' }), 'not a name that npm takes'],
    ['a name with a line break', packageBytes({ name: 'a\n' }), 'not a name that npm takes'],
    ['a number for a range', packageBytes({ name: 'a', dependencies: { b: 1 } }), 'does not map names to strings'],
    [
      'a broken shrinkwrap',
      packageBytes({ name: 'a' }, { 'npm-shrinkwrap.json': '{' }),
      'shrinkwrap.json is not valid',
    ],
    ['endless nesting', withManifest(`{"a":${'['.repeat(1e5)}${']'.repeat(1e5)}}`), 'nested deeper'],
  ])('%s', async (_, bytes, cause) => {
    const error = await read(bytes).catch((thrown) => thrown);
    expect(error).toMatchObject({ exitCode: 2, code: 'bad-package', message: expect.stringContaining(cause) });
    expect(error.message).toMatch(/^a\.tgz: /);
  });

  test('a folder, and a file that is not there', async () => {
    await expect(readPackage(tempFolder())).rejects.toThrow('it is not a file');
    await expect(readPackage(join(tempFolder(), 'a.tgz'))).rejects.toThrow('a.tgz: there is no such file');
  });
});

describe('limits', () => {
  const tooLarge = (limit) => ({ exitCode: 2, code: 'package-too-large', message: expect.stringContaining(limit) });

  test('a file over 512 MiB is refused by its size alone', async () => {
    const file = packageFile({ name: 'a' });
    truncateSync(file, 512 * 2 ** 20 + 1);
    await expect(readPackage(file)).rejects.toMatchObject(tooLarge('512 MiB'));
  });

  test('an entry that would pass 4 GiB is refused at its header', async () => {
    await expect(read(withEntry({ path: 'package/big', size: 2 ** 32 }))).rejects.toMatchObject(tooLarge('4 GiB'));
  });

  test('entry 200,001 is refused', async () => {
    const thousand = gzipSync(Buffer.concat(Array(1000).fill(tarEntry({ path: 'package/a' }))));
    const bytes = Buffer.concat([gzipSync(tarEntry(manifest)), ...Array(200).fill(thousand)]);
    await expect(read(bytes)).rejects.toMatchObject(tooLarge('200,000'));
  });

  test('a huge package.json, and a huge path', async () => {
    await expect(read(tarball([{ ...manifest, size: 2 ** 26 }]))).rejects.toMatchObject(tooLarge('32 MiB'));
    await expect(read(withEntry({ path: `package/${'a/'.repeat(3000)}b` }))).rejects.toMatchObject(tooLarge('4096'));
  });
});

describe('warnings', () => {
  const buildLabel = '2.1.0-b0129';

  test("name the files that hold the build's label, and not package.json", async () => {
    const files = { 'lib/version.js': `export default '${buildLabel}';`, 'lib/other.js': "'2.1.0'" };
    const { warnings } = await read(packageBytes({ name: 'a', version: buildLabel }, files), { buildLabel });
    expect(warnings).toEqual(['a holds the label 2.1.0-b0129 in lib/version.js; a release would report that label']);
  });

  test('find a label that lies across two chunks', async () => {
    // The first chunk is 256 KiB, and begins with a header of 512 bytes.
    const big = { path: 'package/big.js', content: `${'x'.repeat(2 ** 18 - 512 - 6)}${buildLabel}` };
    expect((await read(tarball([big, manifest]), { buildLabel })).warnings[0]).toContain('in big.js');
  });

  test('say that package.json is in a code page', async () => {
    const { warnings } = await read(withManifest(Buffer.from('{"name":"a","version":"1","author":"René"}', 'latin1')));
    expect(warnings).toEqual([expect.stringContaining('not UTF-8')]);
  });

  test('name symbolic links, which npm leaves out', async () => {
    const { warnings } = await read(withEntry({ path: 'package/link', type: 'SymbolicLink', linkpath: 'a.js' }));
    expect(warnings).toEqual([expect.stringMatching(/symbolic links.*: link$/)]);
  });
});
