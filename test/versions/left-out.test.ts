// What later builds make of the packages that `promote --package` left out.
import { expect, test } from 'vitest';
import { build } from '../../src/commands/stage.js';
import { promote } from '../../src/release/promote/promote.js';
import { readReleaseRecords } from '../../src/versions/known-releases.js';
import { notes } from '../../src/versions/notes/release-notes.js';
import { commit } from '../support/files/git.js';
import { changeset, versionedWorkspace } from '../support/rig.js';
import { startRegistry } from '../support/services/registry.js';

const registry = await startRegistry();

/** `b` pins `a`, so a release of `a` raises it too. All three have been released once. */
async function releasedWorkspace(bump, config = {}) {
  const members = (scope) => ({
    a: '1.0.0',
    b: { version: '2.0.0', dependencies: { [`${scope}/a`]: '1.0.0' } },
    c: '3.0.0',
  });
  const files = { '.changeset/config.json': {} };
  const workspace = await versionedWorkspace(registry, { mode: 'independent', bump }, members, { config, files });
  const { pipeline, scope, repo, change } = workspace;
  await workspace.choose();
  await workspace.release();
  let count = 0;
  return {
    ...workspace,
    /** Changes a member, and says so both ways. */
    raise(name, type, text) {
      if (bump === 'commits') change(`${type === 'minor' ? 'feat' : 'fix'}: ${text}`, name);
      else commit(repo, { [`.changeset/${++count}.md`]: changeset({ [`${scope}/${name}`]: type }, text) });
    },
    async releaseOnly(number, name) {
      await build(pipeline, number);
      return promote(pipeline, number, { to: 'public', packages: [`${scope}/${name}`] });
    },
    async notesOf(number, name) {
      const { sections } = await notes(pipeline, number);
      const { since, entries } = sections.find((section) => section.package === `${scope}/${name}`)!;
      return [since, ...entries.map(({ text }) => text).sort()];
    },
  };
}

test.each(['commits', 'changesets'])(
  'with %s, they stay raised and keep their notes until they are out',
  async (bump) => {
    const { choose, raise, release, releaseOnly, notesOf } = await releasedWorkspace(bump);
    raise('a', 'minor', 'streams');
    raise('c', 'minor', 'colours');
    expect(await choose()).toEqual({ a: '1.1.0', b: '2.0.1', c: '3.1.0' });
    await releaseOnly(2, 'a');

    raise('c', 'patch', 'typo');
    expect(await choose()).toEqual({ a: '(1.1.0)', b: '2.0.1', c: '3.1.0' });
    expect(await notesOf(3, 'c')).toEqual(['3.0.0', 'colours', 'typo']);
    await releaseOnly(3, 'c');

    raise('b', 'minor', 'flags');
    expect(await choose()).toEqual({ a: '(1.1.0)', b: '2.1.0', c: '(3.1.0)' });
    // The build that first left it out releases it after all.
    await releaseOnly(2, 'b');
    expect(await notesOf(4, 'b')).toEqual(['2.0.1', 'flags']);
    await release('4');

    raise('c', 'patch', 'last');
    expect(await choose()).toEqual({ a: '(1.1.0)', b: '(2.1.0)', c: '3.1.1' });
    expect(await notesOf(5, 'c')).toEqual(['3.1.0', 'last']);
  },
);

test('their last release is found though it is older than the releases that are read', async () => {
  const embedded = { feeds: { public: { requires: [] } } };
  const { pipeline, scope, choose, raise, releaseOnly } = await releasedWorkspace('commits', embedded);
  const readReleased = async () => {
    const records = await readReleaseRecords(pipeline, [], 1);
    const own = records.filter(({ name, missing }) => name === `${scope}/b` && !missing);
    return own.map(({ version }) => version).sort();
  };
  raise('a', 'minor', 'streams');
  raise('c', 'minor', 'colours');
  await choose();
  await releaseOnly(2, 'a');
  expect(await readReleased()).toEqual(['2.0.0']);

  raise('c', 'patch', 'typo');
  await choose();
  await releaseOnly(3, 'c');
  await releaseOnly(2, 'b');
  expect(await readReleased()).toEqual(['2.0.0', '2.0.1']);
});
