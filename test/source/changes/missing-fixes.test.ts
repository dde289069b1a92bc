import { expect, it } from 'vitest';
import { findBranchWith } from '../../../src/source/changes/ancestry.js';
import { listMissingFixes } from '../../../src/source/changes/missing-fixes.js';
import { Remotes } from '../../../src/source/git/remotes.js';
import { tempFolder } from '../../support/files/folders.js';
import { commit, git } from '../../support/files/git.js';
import { failureOf, testPipeline } from '../../support/rig.js';

/** A repository on `release`, which forks from `main`. */
async function forked() {
  const folder = tempFolder();
  const base = commit(folder, { shared: 'base\n' });
  git(folder, 'switch', '-qc', 'release');
  const pipeline = await testPipeline({ product: 'lite' }, { env: { XDG_CACHE_HOME: tempFolder() } });
  const remotes = new Remotes(pipeline, 30_000);
  const origin = { label: 'the project', url: folder };
  let files = 0;
  const tip = (branch) => ({ id: git(folder, 'rev-parse', branch) });
  return {
    ...{ folder, base, remotes, origin },
    add: (message, content?) => commit(folder, content ?? { [`file${files++}`]: message }, message),
    on: (branch) => git(folder, 'switch', '-q', branch),
    async missing(types?) {
      const { fixes } = await listMissingFixes(remotes, origin, { ours: tip('main'), theirs: tip('release') }, types);
      return fixes.map(({ subject }) => subject);
    },
  };
}

it('names fixes and plain commits, and no chores, version commits or reverted fixes', async () => {
  const { folder, add, missing } = await forked();
  const fixes = ['fix(api): a leak', '[2.0] perf: a slow loop', 'Close a hole', 'Bump lodash from 4.17.20 to 4.17.21'];
  const others = ['chore(release): 2.0.1', 'docs: a typo', 'v2.0.1', 'Version Packages (#7)', 'Bump version to 2.0.2'];
  for (const message of [...fixes, ...others, 'refactor: tidy']) add(message);
  add('Add a changeset', { '.changeset/a.md': '' });
  git(folder, 'revert', '--no-edit', add('fix: a mistake'));
  expect(await missing()).toEqual(fixes);
  expect(await missing({ refactor: 'patch' })).toEqual([...fixes, 'refactor: tidy']);
});

it('counts a fix as present however it was carried over, in either direction', async () => {
  const { folder, add, on, missing } = await forked();
  const [clean, conflicting, reworded] = ['clean', 'conflicting', 'reworded'].map((name) => add(`fix: ${name}`));
  for (const message of ['fix: squashed', '[2.0] fix: by pull request (#12) (#15)', 'fix: forgotten']) add(message);
  on('main');
  const original = add('fix: on main first');
  git(folder, 'cherry-pick', '-n', clean);
  add('The same patch', {});
  git(folder, 'cherry-pick', conflicting);
  add('Resolve', { file1: 'another patch' });
  git(folder, 'reset', '-q', '--soft', 'HEAD~2');
  git(folder, 'commit', '-qC', conflicting);
  add(`Another patch\n\n(cherry picked from commit ${reworded})`);
  add('Forward ports (#20)\n\n* fix: squashed');
  add('fix: by pull request (#12)');
  on('release');
  add(`fix: adapted\n\n(cherry picked from commit ${original})`);
  expect(await missing()).toEqual(['fix: forgotten']);

  on('main');
  git(folder, 'merge', '-q', '-s', 'ours', '-m', 'Merge', 'release');
  expect(await missing()).toEqual([]);
});

it('names a fix that main took and reverted, until it is put back', async () => {
  const { folder, add, on, missing } = await forked();
  const [picked, reworded, kept] = ['picked', 'reworded', 'kept'].map((name) => add(`fix: ${name}`));
  on('main');
  git(folder, 'cherry-pick', '-x', kept, picked);
  git(folder, 'revert', '--no-edit', 'HEAD');
  const revert = git(folder, 'rev-parse', 'HEAD');
  git(folder, 'cherry-pick', '-n', reworded);
  git(folder, 'revert', '--no-edit', add('The same patch', {}));
  expect(await missing()).toEqual(['fix: picked', 'fix: reworded']);
  git(folder, 'revert', '--no-edit', revert);
  expect(await missing()).toEqual(['fix: reworded']);
});

it('reads the fixes inside a squash, on either side', async () => {
  const { add, on, missing } = await forked();
  add('chore: backports (#7)\n\n* docs: a typo\n\n* fix: one');
  add('More backports (#8)\n\n* fix: two\n\n* fix: three');
  add('Close a hole');
  on('main');
  add('fix: three');
  expect(await missing()).toEqual(['fix: one', 'fix: two', 'Close a hole']);
  add('Forward ports (#9)\n\n* fix: two\n\n* Close a hole');
  expect(await missing()).toEqual(['fix: one']);
});

it('finds the branch of a commit past a shallow checkout, and says so if it cannot', async () => {
  const { folder, base, add, remotes, origin } = await forked();
  const [older] = [add('One'), add('Two')];
  expect(await findBranchWith(remotes, origin, older, ['main'])).toBeUndefined();

  const clone = tempFolder();
  git(clone, 'clone', '-q', '--depth=1', `file://${folder}`, '.');
  const [reachable, gone] = [`file://${folder}`, `file://${folder}-gone`].map((url) => {
    remotes.checkouts.set(url, clone);
    return { ...origin, url };
  });
  expect(await findBranchWith(remotes, reachable!, older, ['main', 'rel*'])).toBe('release');
  expect(await findBranchWith(remotes, reachable!, base, ['main'])).toBe('main');
  expect((await failureOf(findBranchWith(remotes, gone!, older, ['release']))).code).toBe('shallow-history');
});
