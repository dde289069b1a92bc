import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { findBuildState } from '../../src/engine/context.js';
import { writeReport } from '../../src/reports/write-report.js';
import { scrape } from '../../src/stages/scrape/scrape.js';
import { notes } from '../../src/versions/notes/release-notes.js';
import { formatReleaseNotes } from '../../src/views/release-notes.js';
import { commit, git } from '../support/files/git.js';
import { changeset, monorepo } from '../support/rig.js';

const linesOf = (markdown) =>
  markdown
    .replace(/`\w{7}` /g, '')
    .split('\n')
    .filter(Boolean);

test("each package's notes have its commits by kind, and the changesets that a version commit has used up", async () => {
  const { folder, open } = monorepo('@n', { versions: { mode: 'independent', bump: 'changesets' } });
  for (const tag of ['@n/a@1.0.0', '@n/b@2.0.0']) git(folder, 'tag', tag);
  const text = 'Add `<Grid>`.\n\n- It is fast';
  commit(folder, { 'packages/a/grid.js': '', '.changeset/grid.md': changeset({ '@n/a': 'minor' }, text) }, 'wip');
  commit(folder, { 'packages/a/x.js': '', 'packages/b/x.js': '' }, 'fix(io): close <file>');
  commit(folder, { 'packages/b/y.js': '' }, 'Tidy\n\nBREAKING CHANGE: y is gone');
  commit(folder, { '.changeset/oops.md': changeset({ '@n/b': 'major' }, 'Withdrawn'), 'README.md': '' }, 'docs: top');
  git(folder, 'rm', '-q', '.changeset/oops.md');
  commit(folder, {}, 'Never mind');
  git(folder, 'rm', '-q', '.changeset/grid.md');
  commit(folder, { 'packages/a/package.json': { name: '@n/a', version: '1.1.0' } }, 'Version Packages');
  commit(folder, { '.changeset/late.md': changeset({ '@n/b': 'patch' }, 'Mend b') }, 'Add a changeset');

  const pipeline = await open();
  await scrape(pipeline);
  expect(linesOf((await notes(pipeline)).markdown)).toEqual([
    ...['## `@n/a@1.1.0`', 'Changes since 1.0.0.'],
    ...['### Features', '- Add `<Grid>`.', '  - It is fast'],
    ...['### Fixes', '- io: close \\<file\\>'],
    ...['## `@n/b@2.0.1`', 'Changes since 2.0.0.'],
    ...['### Breaking changes', '- Tidy'],
    ...['### Fixes', '- Mend b', '- io: close \\<file\\>'],
  ]);

  await writeReport(pipeline, (await findBuildState(pipeline)).build);
  const page = readFileSync(pipeline.store.locate('mono/2.0.1/1/reports/report.html'), 'utf8');
  expect(page).toMatch(/Release notes.*1\.0\.0 → 1\.1\.0.*Add `&(lt|#60);Grid&(gt|#62);`/s);
});

test("a first release has the text of its changesets too, and a commit of no package is its project's", async () => {
  const { folder, open } = monorepo('@f', { versions: { bump: 'changesets' } });
  commit(folder, { '.changeset/x.md': changeset({ '@f/b': 'minor' }, 'Hello'), '.changeset/config.json': {} }, 'wip');
  git(folder, 'rm', '-q', '.changeset/x.md');
  commit(folder, { 'packages/b/package.json': { name: '@f/b', version: '2.1.0' } }, 'Version Packages');
  const pipeline = await open();
  await scrape(pipeline);
  const { since, sections } = await notes(pipeline);
  expect([since, ...sections.map((one) => [one.package, ...one.entries.map(({ text }) => text)])]).toEqual([
    undefined,
    ['@f/a', 'Change'],
    ['@f/b', 'Hello', 'Change'],
    [undefined, 'wip'],
  ]);
});

test.each([
  ['<img src=x> for @all, and `@acme/core`', '&lt;img src=x> for @&#8203;all, and `@acme/core`'],
  ['Use:\n\n```js\n<A b="@c" />\n```\n# Big', 'Use:\n\n  ```js\n  <A b="@c" />\n  ```\n  # Big'],
  ['``` open\n\u001b[31m<b>', '\n  &#96;&#96;&#96; open\n  [31m&lt;b>'],
])("the changeset's text %j keeps its Markdown, and is no HTML and no mention", (text, shown) => {
  const sections = [{ project: 'p', entries: [{ kind: 'other' as const, text, changeset: 'x' }] }];
  expect(formatReleaseNotes({ build: '1', independent: false, since: '1.0.0', packages: [], sections })).toBe(
    `## Changes since 1.0.0\n\n### p\n\n- ${shown}`,
  );
});

test('a merge with a type is listed under the packages that it touches, unless what it merges says the same', async () => {
  const { folder, open } = monorepo('@m', { versions: { mode: 'independent', bump: 'commits' } });
  for (const tag of ['@m/a@1.0.0', '@m/b@2.0.0']) git(folder, 'tag', tag);
  const merge = (subject, files, message) => {
    git(folder, 'checkout', '-q', '-B', 'topic');
    commit(folder, files, message);
    git(folder, 'checkout', '-q', 'main');
    git(folder, 'merge', '-q', '--no-ff', '-m', subject, 'topic');
  };
  merge('feat: streams', { 'packages/a/1.js': '' }, 'wip');
  merge('fix: once', { 'packages/b/1.js': '' }, 'fix: once');
  merge('fix: told', { 'packages/b/2.js': '', '.changeset/x.md': changeset({ '@m/b': 'patch' }, 'Told') }, 'draft');
  merge('Merge branch topic', { 'packages/b/3.js': '' }, 'Tidy');
  const pipeline = await open();
  await scrape(pipeline);
  const { sections } = await notes(pipeline);
  expect(sections.map(({ entries }) => entries.map(({ kind, text }) => `${kind} ${text}`).sort())).toEqual([
    ['feature streams', 'other wip'],
    ['fix Told', 'fix once', 'other Tidy'],
  ]);
});
