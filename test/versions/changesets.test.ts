import { posix } from 'node:path';
import { describe, expect, test, vi } from 'vitest';
import { readChangesets } from '../../src/source/changes/changesets.js';
import { planChangesetVersions } from '../../src/versions/bump-sources/changesets/release-plan.js';

const changeset = (header, summary = 'Text') => `---\n${header}\n---\n\n${summary}\n`;

/** `members` maps names to the rest of their package.json; `released` is the version that one was last released at. */
async function plan(files, members: any = { a: {}, b: {} }, used: string[] = []) {
  const toBytes = (one) => Buffer.from(typeof one === 'string' || Buffer.isBuffer(one) ? one : JSON.stringify(one));
  const tree = { list: () => Object.keys(files), read: (path) => toBytes(files[posix.basename(path)]) };
  const packages = Object.entries<any>(members).map(([name, { released, ...rest }]) => ({
    folder: `packages/${name}`,
    packageJson: { name, version: '1.0.0', ...rest },
    version: released,
  }));
  return Object.fromEntries(planChangesetVersions((await readChangesets(tree))!, packages, used).versions);
}

describe('a changeset', () => {
  const text = changeset('"a": minor', 'Café');
  test.each([
    ['a byte-order mark', `\uFEFF${text}`],
    ['CRLF and blank lines', `\r\n\r\n${text.replaceAll('\n', '\r\n')}`],
    ['colour codes', changeset('"a": minor', '\u001b[32mCafé\u001b[0m')],
    ['UTF-16', Buffer.from(`\uFEFF${text}`, 'utf16le')],
    ['big-endian UTF-16', Buffer.from(`\uFEFF${text}`, 'utf16le').swap16()],
  ])('may be saved with %s', async (_name, saved) => {
    const found = await readChangesets({
      list: () => ['x.md', 'README.md', 'AGENTS.md', '.draft.md'],
      read: () => Buffer.from(saved),
    });
    expect(found?.changesets).toMatchObject([{ id: 'x', summary: 'Café', releases: [{ name: 'a', type: 'minor' }] }]);
  });

  test.each([
    ['', 'x.md:1: it has no header'],
    ['\n---\na: patch\n', 'x.md:2: its header has no closing ---'],
    [changeset('a: patch\n@scope/b: patch'), 'x.md:3: '],
    [changeset('a: patch\n\nb: Minor'), 'x.md:4: "Minor" is not a kind of release'],
    [changeset('a: patch\na: minor'), 'x.md:3: '],
    [changeset('a patch'), 'x.md:2: this is not a package'],
    [changeset('a: patch\nc: patch'), 'x.md:3: the workspace has no package "c"'],
    [changeset('constructor: patch'), 'x.md:2: the workspace has no package'],
    [Buffer.from(changeset('a: patch', 'Café'), 'latin1'), 'x.md:5: not UTF-8'],
  ])('%j is bad input, with its file and line', async (content, message) => {
    await expect(plan({ 'x.md': content })).rejects.toMatchObject({
      exitCode: 2,
      message: expect.stringContaining(`.changeset/${message}`),
    });
  });

  test('that was copied from a web page is refused for its no-break space', async () => {
    await expect(plan({ 'x.md': changeset('"a":\u00a0patch') })).rejects.toMatchObject({
      hint: expect.stringContaining('Line 2 has a no-break'),
    });
  });

  test('may not mix ignored packages with others', async () => {
    await expect(plan({ 'x.md': changeset('a: patch\nb: patch'), 'config.json': { ignore: ['b'] } })).rejects.toThrow(
      'x.md:3: changesets ignores b',
    );
  });

  test('that a release has used counts no more, even if its package is gone', async () => {
    const files = { 'old.md': changeset('gone: major\na: major'), 'new.md': changeset('a: patch') };
    expect(await plan(files, { a: { released: '2.0.0' } }, ['old'])).toEqual({ a: '2.0.1' });
  });
});

test.each([
  ['config.json', '{ "fixed": '],
  ['config.json', []],
  ['config.json', { fixed: [['a', 'c']] }],
  ['config.json', { privatePackages: null }],
  ['pre.json', { mode: 'pre', tag: 'a b' }],
])('a %s of %j is bad input', async (name, content) => {
  await expect(plan({ [name]: content })).rejects.toMatchObject({
    exitCode: 2,
    message: expect.stringContaining(name),
  });
});

test('a range that the source never updated counts as the last release wrote it', async () => {
  const members = { a: { released: '2.0.0' }, b: { released: '1.0.1', dependencies: { a: '^1.0.0' } } };
  expect(await plan({ 'x.md': changeset('a: minor') }, members)).toEqual({ a: '2.1.0' });
  expect(await plan({ 'x.md': changeset('a: major') }, members)).toEqual({ a: '3.0.0', b: '1.0.2' });
});

test("a sibling's older major is no dependency, and nothing is printed about it", async () => {
  const printed = vi.spyOn(console, 'error');
  const members = { a: { version: '2.0.0' }, b: { dependencies: { a: '^1.0.0', constructor: '1' } } };
  expect(await plan({ 'x.md': changeset('a: major') }, members)).toEqual({ a: '3.0.0' });
  expect(printed).not.toHaveBeenCalled();
});

test('pre mode counts up, and ends once, though nobody commits a version', async () => {
  const files = { 'x.md': changeset('a: major'), 'y.md': changeset('a: patch') };
  const at = (mode, released, used) =>
    plan({ ...files, 'pre.json': { mode, tag: 'beta', changesets: [] } }, { a: { released }, b: {} }, used);
  expect(await at('pre', '1.0.0', [])).toEqual({ a: '2.0.0-beta.0' });
  expect(await at('pre', '2.0.0-beta.0', ['x'])).toEqual({ a: '2.0.0-beta.1' });
  expect(await at('exit', '2.0.0-beta.1', ['x', 'y'])).toEqual({ a: '2.0.0' });
  expect(await at('exit', '2.0.0', ['x', 'y'])).toEqual({});
});
