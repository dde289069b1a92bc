// What raises a package: the changes that commits describe, its inputs, changesets, and its peers.
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, it } from 'vitest';
import { notes } from '../../src/versions/notes/release-notes.js';
import { commit } from '../support/files/git.js';
import { changeset, failureOf, gitTrace, versionedWorkspace, warningsOf } from '../support/rig.js';
import { startRegistry } from '../support/services/registry.js';

const COMMITS = { mode: 'independent', bump: 'commits' };
const CHANGESETS = { mode: 'independent', bump: 'changesets' };

let registry;
beforeAll(async () => {
  registry = await startRegistry();
});

/** A workspace whose public members are released at their declared versions, and tagged at its first commit. */
async function released(versions, members, options?) {
  const project = await versionedWorkspace(registry, versions, members, options);
  const { scope, pipeline, repo } = project;
  const declared = typeof members === 'function' ? members(scope) : members;
  const toManifest = (name) => ({
    name: `${scope}/${name}`,
    ...(declared[name].version ? declared[name] : { version: declared[name] }),
  });
  for (const { name, version } of Object.keys(declared)
    .map(toManifest)
    .filter((pkg) => !pkg.private))
    project.git('tag', `${name}@${version}`);
  const unscoped = (text) => text.replaceAll(`${scope}/`, '');
  return {
    ...project,
    edit: (name, fields, message) =>
      commit(repo, { [`packages/${name}/package.json`]: JSON.stringify({ ...toManifest(name), ...fields }) }, message),
    revert(id, ...flags) {
      project.git('revert', '--no-edit', ...flags, id);
      return project.git('rev-parse', 'HEAD');
    },
    move(from, to, message = 'chore: move') {
      mkdirSync(join(repo, to, '..'), { recursive: true });
      project.git('mv', from, to);
      return commit(repo, {}, message);
    },
    warnings: () => warningsOf(pipeline).map(unscoped),
    reasons: () => pipeline.events.flatMap(({ type, message }: any) => (type === 'note' ? unscoped(message) : [])),
    async entries(name) {
      const { sections } = await notes(pipeline);
      const own = sections.filter((section) => section.package === `${scope}/${name}`);
      return own.flatMap(({ entries }) => entries.map(({ kind, text }) => `${kind} ${text}`));
    },
  };
}

describe('a revert', () => {
  it('cancels its commit before a release, in the version and the notes, until it is reverted itself', async () => {
    const project = await released(COMMITS, { a: '1.0.0', b: '1.0.0' });
    const revert = project.revert(project.change('feat!: drop it', 'a', 'b'));
    commit(project.repo, { 'packages/a/other.js': '' }, 'fix: mend');
    expect(await project.choose()).toEqual({ a: '1.0.1', b: '(1.0.0)' });
    expect(await project.entries('a')).toEqual(['fix mend']);
    project.revert(revert);
    expect(await project.choose()).toEqual({ a: '2.0.0', b: '2.0.0' });
    expect(await project.entries('b')).toEqual(['breaking drop it']);
  });

  it('is a patch after a release, even beside a new commit of the same subject', async () => {
    const project = await released(COMMITS, { a: '1.0.0' });
    const first = commit(project.repo, { 'packages/a/x.js': '1' }, 'feat: more');
    project.git('tag', `${project.scope}/a@1.1.0`);
    project.revert(first);
    expect(await project.choose()).toEqual({ a: '1.1.1' });
    project.git('reset', '-q', '--hard', first);
    commit(project.repo, { 'packages/a/x.js': '2' }, 'feat: more');
    commit(project.repo, { 'packages/a/x.js': '3' }, `Revert "feat: more"\n\nThis reverts commit ${first}.`);
    expect(await project.choose()).toEqual({ a: '1.2.0' });
  });

  it('that is reverted after a release brings back all that its commit said', async () => {
    const project = await released(COMMITS, { a: '1.0.0' }, { files: { 'packages/a/index.js': 'old' } });
    const revert = project.revert(project.change('Some work (#4)\n\n* feat!: drop it\n\n* fix: mend', 'a'));
    project.git('tag', `${project.scope}/a@1.0.1`, project.move('packages/a', 'packages/z'));
    project.revert(revert);
    expect(await project.choose()).toEqual({ a: '2.0.0' });
    expect(await project.entries('a')).toContain('breaking drop it');
  });

  it("that a host's button reverts is followed by its subject", async () => {
    const project = await released(COMMITS, { a: '1.0.0' });
    project.change('fix: a (#1)\n\nBREAKING CHANGE: gone', 'a');
    project.change('Revert "fix: a (#1)" (#2)\n\nReverts t/t#1', 'a');
    project.git('tag', `${project.scope}/a@1.0.1`);
    project.change('Revert "Revert "fix: a (#1)" (#2)" (#3)\n\nReverts t/t#2', 'a');
    expect(await project.choose()).toEqual({ a: '2.0.0' });
  });

  it('cancels only where it undoes all of the commit', async () => {
    const project = await released(COMMITS, { a: '1.0.0', b: '1.0.0', c: '1.0.0', d: '1.0.0' });
    const files = ['a/index.js', 'b/index.js', 'c/index.js', 'c/lib/index.js', 'd/index.js'].map((file) => [
      `packages/${file}`,
      'new',
    ]);
    const wide = commit(project.repo, Object.fromEntries(files), 'feat!: wide');
    const partly = { 'packages/a/index.js': '', 'packages/c/index.js': '', 'packages/d/index.js': 'half' };
    const revert = commit(project.repo, partly, `Revert "feat!: wide"\n\nThis reverts commit ${wide}.`);
    expect(await project.choose()).toEqual({ a: '(1.0.0)', b: '2.0.0', c: '2.0.0', d: '2.0.0' });
    expect(project.warnings()).toEqual([
      `${revert.slice(0, 7)} reverts only a part of ${wide.slice(0, 7)}, so that commit still counts`,
    ]);
  });

  it('cancels all that a merge brought, and the title of a merge whose commit it undoes', async () => {
    const project = await released(COMMITS, { a: '1.0.0', b: '1.0.0' });
    const merge = (name) => {
      project.git('switch', '-q', '-c', name);
      const change = project.change(`feat!: ${name}`, name);
      project.git('switch', '-q', 'main');
      project.git('merge', '-q', '--no-ff', '-m', `Merge pull request #1 from t/${name}\n\nfeat!: ${name}`, name);
      return change;
    };
    merge('a');
    project.revert('HEAD', '-m', '1');
    project.revert(merge('b'));
    expect(await project.choose()).toEqual({ a: '(1.0.0)', b: '(1.0.0)' });
  });

  it('of two commits to one file cancels both', async () => {
    const project = await released(COMMITS, { a: '1.0.0' });
    const ids = [project.change('feat!: one', 'a'), project.change('feat!: two', 'a')];
    commit(project.repo, { 'packages/a/index.js': '' }, `revert: both\n\nRefs: ${ids.join(', ')}`);
    expect([await project.choose(), project.warnings()]).toEqual([{ a: '(1.0.0)' }, []]);
  });

  it('cancels within a squash, and by its subject where a rebase has changed the id', async () => {
    const project = await released(COMMITS, { a: '1.0.0', b: '1.0.0' });
    const undo = `Revert "feat!: x"\n\nThis reverts commit ${'e'.repeat(40)}.`;
    project.change(`fix: small (#4)\n\n* feat!: x\n\n* ${undo}\n\n* feat: y`, 'a');
    project.change('feat!: x', 'b');
    commit(project.repo, { 'packages/b/index.js': '' }, undo);
    expect(await project.choose()).toEqual({ a: '1.1.0', b: '(1.0.0)' });
  });
});

describe('a commit message', () => {
  it("counts by each commit in git's squash, and the notes list them", async () => {
    const project = await released(COMMITS, { a: '1.0.0' });
    project.git('switch', '-q', '-c', 'work');
    project.change('feat!: drop it', 'a');
    project.change('fix: mend', 'a');
    project.git('switch', '-q', 'main');
    project.git('merge', '-q', '--squash', 'work');
    project.git('commit', '-q', '--no-edit');
    expect(await project.choose()).toEqual({ a: '2.0.0' });
    expect(await project.entries('a')).toEqual(['fix mend', 'breaking drop it']);
    expect(project.reasons()).toEqual([expect.stringMatching(/ \w{7} has "feat!: drop it" in its body$/)]);
  });

  it('raises nothing for the released work that a merge of main brings into a topic', async () => {
    const project = await released(COMMITS, { a: '1.0.0', b: '1.0.0' });
    project.git('tag', `${project.scope}/a@1.0.1`, project.change('fix: a', 'a'));
    project.git('switch', '-q', '-c', 'topic', project.first);
    project.change('fix: b', 'b');
    project.git('merge', '-q', '-m', 'feat: catch up', 'main');
    expect(await project.choose()).toEqual({ a: '(1.0.1)', b: '1.0.1' });
  });

  it('is named once if it nearly parses', async () => {
    const project = await released(COMMITS, { a: '1.0.0', b: '1.0.0' });
    const id = project.change('feat!(api): drop it', 'a', 'b');
    expect(await project.choose()).toEqual({ a: '1.0.1', b: '1.0.1' });
    expect(project.warnings()).toEqual([expect.stringContaining(`${id.slice(0, 7)}: "feat!(api): drop it"`)]);
  });

  it('raises what `versions.types` says, and a change of those makes a new build', async () => {
    const members = { a: '1.0.0', b: '1.0.0', c: '1.0.0', d: '1.0.0' };
    const project = await released(COMMITS, members);
    for (const [name, type] of Object.entries({ a: 'refactor', b: 'perf', c: 'deps', d: 'deps!' }))
      project.change(`${type}: x`, name);
    expect(await project.choose()).toEqual({ a: '(1.0.0)', b: '1.0.1', c: '1.0.1', d: '2.0.0' });
    const versions = { ...COMMITS, types: { Refactor: 'patch', perf: 'minor', deps: 'none' } };
    const other = await project.open({ versions, store: join(project.pipeline.folder, '.shiplane') });
    expect(await project.choose(other)).toEqual({ a: '1.0.1', b: '1.1.0', c: '(1.0.0)', d: '2.0.0' });
    expect((await failureOf(project.open({ versions: { ...versions, bump: 'changesets' } }))).message).toContain(
      'versions.types: needs `bump: commits`',
    );
  });
});

describe('Release-As', () => {
  it('is followed for the packages that its commit touches, and is named where it cannot be', async () => {
    const project = await released(COMMITS, { a: '0.9.0', b: '2.0.0', c: '1.0.0' });
    project.change('chore: old\n\nRelease-As: 5.0.0', 'a');
    project.change('chore: stable\n\nRelease-As: v1.0.0', 'a', 'b');
    project.change('fix: x\n\nRelease-As: soon', 'c');
    project.change('chore: nowhere\n\nRelease-As: 9.0.0');
    expect(await project.choose()).toEqual({ a: '1.0.0', b: '(2.0.0)', c: '1.0.1' });
    expect(project.warnings()).toEqual([
      expect.stringContaining('is not followed for b, since 2.0.0 is released already'),
      expect.stringContaining('is not followed for c, since that is not a version'),
      expect.stringContaining("changes no package's folder"),
    ]);
  });

  it('starts a prerelease, which counts on only with a change', async () => {
    const project = await released(COMMITS, { a: '1.0.0', b: '1.0.0' });
    project.change('feat!: new\n\nRelease-As: 2.0.0-beta.1', 'a');
    await project.choose();
    await project.release();
    project.change('fix: b', 'b');
    expect(await project.choose()).toEqual({ a: '(2.0.0-beta.1)', b: '1.0.1' });
    project.change('fix: a', 'a');
    expect(await project.choose()).toMatchObject({ a: '2.0.0-beta.2' });
    project.change('chore: done\n\nRelease-As: 2.0.0', 'a');
    expect(await project.choose()).toMatchObject({ a: '2.0.0' });
  });

  it('gives a first release its version, and counts for that release alone', async () => {
    const project = await versionedWorkspace(registry, { bump: 'commits' }, { a: '0.0.0-development' });
    project.change('chore: start low\n\nRelease-As: 0.1.0');
    expect(await project.choose()).toEqual({ a: '0.1.0' });
    await project.release();
    project.change('fix: mend', 'a');
    expect([await project.choose(), warningsOf(project.pipeline)]).toEqual([{ a: '0.1.1' }, []]);
  });
});

describe("a breaking change in a minor's beta", () => {
  async function setUp() {
    const project = await released(COMMITS, { a: '1.4.0' });
    project.edit('a', { version: '1.5.0-beta.3' }, 'feat: more');
    project.git('tag', `${project.scope}/a@1.5.0-beta.3`);
    project.change('feat!: drop it', 'a');
    return project;
  }

  it('moves the beta, which then counts on', async () => {
    const project = await setUp();
    expect(await project.choose()).toEqual({ a: '2.0.0-beta.1' });
    await project.release();
    project.change('feat!: and more', 'a');
    expect(await project.choose()).toEqual({ a: '2.0.0-beta.2' });
  });

  it('stops the minor, unless a footer insists on it', async () => {
    const project = await setUp();
    // Another tool has released the change as a beta already.
    project.git('tag', `${project.scope}/a@1.5.0-beta.4`);
    project.edit('a', { version: '1.5.0' }, 'chore: end the beta');
    expect(await failureOf(project.choose())).toMatchObject({
      code: 'version-too-low',
      message: expect.stringMatching(/1\.5\.0 is too low\. This calls for 2\.0\.0: \w{7} "feat!: drop it"/),
    });
    project.change('chore: only the beta had it\n\nRelease-As: 1.5.0', 'a');
    expect(await project.choose()).toEqual({ a: '1.5.0' });
  });

  it('is a warning where a changeset says so and the beta is declared', async () => {
    const project = await released(CHANGESETS, { a: '1.4.0' });
    commit(project.repo, { '.changeset/big.md': changeset({ [`${project.scope}/a`]: 'major' }, 'Big') });
    project.edit('a', { version: '1.5.0-beta.1' }, 'Start the beta');
    await project.choose();
    expect(project.warnings()).toEqual(['.changeset/big.md asks for a 2.0.0, and it gets the declared 1.5.0-beta.1']);
  });

  it('is a warning for a stable version that is declared', async () => {
    const project = await released(COMMITS, { a: '1.4.0' });
    project.edit('a', { version: '1.5.0' }, 'feat!: drop it');
    expect([await project.choose(), project.warnings()]).toEqual([
      { a: '1.5.0' },
      [expect.stringContaining('too low')],
    ]);
  });
});

describe("a package's inputs", () => {
  it('are its former folders too, but not what has taken its place there', async () => {
    const root = { 'package.json': JSON.stringify({ private: true, workspaces: ['packages/*', 'libs/*'] }) };
    const project = await released(COMMITS, { a: '1.0.0', b: '1.0.0', c: '1.0.0' }, { files: root });
    project.change('feat!: drop it', 'a');
    project.move('packages/a', 'libs/first');
    project.move('libs/first', 'libs/second');
    project.change('fix: small', 'b');
    project.move('packages/b', 'libs/b');
    project.move('packages/c', 'packages/b');
    project.change('feat: for c', 'b');
    expect(await project.choose()).toEqual({ a: '2.0.0', b: '1.0.1', c: '1.1.0' });
    expect(project.reasons()).toContainEqual(expect.stringMatching(/^a .* "feat!: drop it" in packages\/a$/));
    expect(await project.entries('a')).toContain('breaking drop it');
  });

  it('go with it when two packages swap their folders', async () => {
    const project = await released(COMMITS, { a: '1.0.0', b: '1.0.0' });
    project.change('feat!: drop it', 'a');
    project.git('mv', 'packages/a', 'packages/t');
    project.git('mv', 'packages/b', 'packages/a');
    project.move('packages/t', 'packages/b', 'fix: swap');
    expect(await project.choose()).toEqual({ a: '2.0.0', b: '1.0.1' });
    expect([await project.entries('a'), await project.entries('b')]).toEqual([
      ['fix swap', 'breaking drop it'],
      ['fix swap'],
    ]);
  });

  it('are its old folder on a branch that is merged after the move was released', async () => {
    const project = await released(COMMITS, { a: '1.0.0', b: '1.0.0' }, { files: { 'packages/a/index.js': 'old' } });
    project.git('tag', `${project.scope}/a@1.1.0`, project.move('packages/a', 'packages/z'));
    project.git('switch', '-q', '-c', 'topic', project.first);
    project.change('fix: mend', 'a');
    commit(project.repo, { 'index.js': '' }, 'feat!: at the top');
    project.git('switch', '-q', 'main');
    project.git('merge', '-q', '--no-edit', 'topic');
    expect(await project.choose()).toEqual({ a: '1.1.1', b: '(1.0.0)' });
  });

  it('are the top of the repository, until it moved down into a workspace', async () => {
    const project = await versionedWorkspace(registry, COMMITS, { a: '1.0.0' });
    const [root, own] = ['package.json', 'packages/a/package.json'].map((path) => project.git('show', `HEAD:${path}`));
    project.git('rm', '-qr', 'packages');
    project.git('tag', 'v1.0.0', commit(project.repo, { 'package.json': own }, 'chore: alone'));
    commit(project.repo, { 'index.js': '' }, 'feat: more');
    commit(project.repo, { 'package.json': root, 'packages/a/package.json': own }, 'chore: a workspace');
    commit(project.repo, { 'tool.js': '' }, 'feat!: for the workspace');
    expect(await project.choose()).toEqual({ a: '1.1.0' });
  });

  it('are followed through a move where only package.json shows the last release', async () => {
    const project = await versionedWorkspace(registry, COMMITS, { a: '1.0.0' });
    await project.seed('a', '1.0.0');
    project.change('feat: more', 'a');
    project.git('mv', 'packages/a', 'packages/z');
    project.change('chore: move');
    expect(await project.choose()).toEqual({ a: '1.1.0' });
  });

  it('are the private members that it uses, and those that they use', async () => {
    const project = await released(COMMITS, (scope) => ({
      a: { version: '1.0.0', devDependencies: { [`${scope}/shared`]: 'workspace:*' } },
      b: { version: '1.0.0', devDependencies: { [`${scope}/a`]: '*' } },
      shared: { version: '0.0.0', private: true, dependencies: { [`${scope}/deep`]: '*' } },
      deep: { version: '0.0.0', private: true },
      site: { version: '0.0.0', private: true },
    }));
    project.change('feat!: unused', 'site');
    project.change('fix: leak\n\nRelease-As: 5.0.0', 'deep');
    expect(await project.choose()).toEqual({ a: '1.0.1', b: '(1.0.0)' });
    expect(project.reasons()).toContainEqual(expect.stringMatching(/^a .* "fix: leak" in deep$/));
    expect(await project.entries('a')).toEqual(['fix leak']);
  });

  it('are a private member or a folder that it links by its path, and one that was renamed since', async () => {
    const using = (devDependencies) => ({ version: '1.0.0', devDependencies });
    const project = await released(COMMITS, (scope) => ({
      a: using({ other: 'link:../shared/' }),
      b: using({ tool: 'file:../../tools/x' }),
      c: using({ [`${scope}/old`]: '*' }),
      shared: { version: '0.0.0', private: true },
      old: { version: '0.0.0', private: true },
    }));
    project.change('fix: shared', 'shared');
    commit(project.repo, { 'tools/x/index.js': '' }, 'feat: tool');
    project.change('feat!: old', 'old');
    project.git('rm', '-qr', 'packages/old');
    project.edit('c', using({}), 'chore: take it in');
    expect(await project.choose()).toEqual({ a: '1.0.1', b: '1.1.0', c: '2.0.0' });
  });

  it('are not the folder of a member inside it that has moved since', async () => {
    const root = { 'package.json': JSON.stringify({ name: '@zz/top', version: '1.0.0', workspaces: ['packages/*'] }) };
    const project = await released(COMMITS, { a: '1.0.0' }, { files: root });
    project.git('tag', '@zz/top@1.0.0');
    project.change('feat!: drop it', 'a');
    project.move('packages/a', 'packages/z');
    expect(await project.choose()).toEqual({ a: '2.0.0', top: '(1.0.0)' });
  });

  it.each(['pnpm-workspace.yaml', '.yarnrc.yml'])('are its entries in the catalogs of %s', async (file) => {
    const catalogs = (rope, old) => ({
      [file]: JSON.stringify({ catalog: { rope, tar: '^1' }, catalogs: { old: { rope: old } } }),
    });
    const uses = (name, specifier) => ({ version: '1.0.0', dependencies: { [name]: specifier } });
    const members = { a: uses('rope', 'catalog:'), b: uses('rope', 'catalog:old'), c: uses('tar', 'catalog:') };
    const project = await released(COMMITS, members, { files: catalogs('^2', '^1') });
    commit(project.repo, catalogs('^3', '^1'), 'fix(deps): take rope 3');
    expect(await project.choose()).toEqual({ a: '1.0.1', b: '(1.0.0)', c: '(1.0.0)' });
    expect(await project.entries('a')).toEqual(['fix deps: take rope 3']);
    commit(project.repo, catalogs('^3', '^1.1'), 'feat: a newer old rope');
    project.edit('b', uses('rope', '^1.1'), 'chore: leave the catalog');
    project.edit('c', uses('rope', 'catalog:old'), 'chore: join it');
    expect(await project.choose()).toEqual({ a: '1.0.1', b: '1.1.0', c: '(1.0.0)' });
  });

  it('are read with as many git processes, however many packages were released apart', async () => {
    const count = async (size) => {
      const names = Array.from({ length: size }, (_, index) => `p${index}`);
      const project = await released(COMMITS, Object.fromEntries(names.map((name) => [name, '1.0.0'])));
      for (const name of names) project.git('tag', `${project.scope}/${name}@1.1.0`, project.change('feat: x', name));
      project.change('fix: all', ...names);
      const [trace, { pipeline }] = [gitTrace(), project];
      const chosen = await project.choose({ ...pipeline, env: { ...pipeline.env, ...trace.env } });
      expect(new Set(Object.values(chosen))).toEqual(new Set(['1.1.1']));
      return trace.commands().length;
    };
    expect(await count(12)).toBe(await count(2));
  });
});

describe('a changeset', () => {
  async function setUp() {
    const project = await released(CHANGESETS, { a: '1.0.0' });
    const write = (id, type, text) =>
      commit(project.repo, { [`.changeset/${id}.md`]: changeset({ [`${project.scope}/a`]: type }, text) });
    write('core', 'minor', 'Add *one*');
    await project.choose();
    await project.release();
    return { ...project, write };
  }

  it('counts again under a name that was deleted, even with the same text', async () => {
    const project = await setUp();
    project.git('rm', '-q', '.changeset/core.md');
    project.change('Tidy');
    project.write('core', 'minor', 'Add *one*');
    expect([await project.choose(), project.warnings()]).toEqual([{ a: '1.2.0' }, []]);
    expect(await project.entries('a')).toEqual(['feature Add *one*']);
  });

  it('counts again with a warning if it is written over, and not if it is formatted or renamed', async () => {
    const project = await setUp();
    project.write('core', 'minor', 'Add  _one_\r\n');
    expect([await project.choose(), project.warnings()]).toEqual([{ a: '(1.1.0)' }, []]);
    project.git('switch', '-q', '-c', 'renamed');
    project.git('rm', '-q', '.changeset/core.md');
    project.write('one', 'minor', 'Add **one**');
    expect([await project.choose(), project.warnings()]).toEqual([{ a: '(1.1.0)' }, []]);
    project.git('switch', '-q', 'main');
    project.write('core', 'major', 'Drop one');
    expect(await project.choose()).toEqual({ a: '2.0.0' });
    expect(project.warnings()).toEqual([expect.stringContaining('.changeset/core.md was released in 1.1.0')]);
    expect(await project.entries('a')).toContain('breaking Drop one');
  });

  it('is not the reason that a dependant gives, which names the sibling', async () => {
    const project = await released(CHANGESETS, (scope) => ({
      a: '1.0.0',
      b: { version: '1.0.0', dependencies: { [`${scope}/a`]: '^1.0.0' } },
    }));
    commit(project.repo, { '.changeset/big.md': changeset({ [`${project.scope}/a`]: 'major' }, 'Big') });
    await project.choose();
    expect(project.reasons()).toEqual(['a  1.0.0 → 2.0.0  changesets: big', 'b  1.0.0 → 1.0.1  it needs a 2.0.0']);
  });
});

describe('a peer', () => {
  const peering = (peerDependencies) => ({ version: '3.0.0', peerDependencies });

  it("whose old major is dropped gives a major, once, and that reaches the package's own peers", async () => {
    const project = await released(COMMITS, (scope) => ({
      host: '6.0.0',
      plug: peering({ [`${scope}/host`]: '^6.0.0' }),
      outer: peering({ [`${scope}/plug`]: '^3.0.0' }),
      wide: peering({ [`${scope}/host`]: '^6 || ^7' }),
    }));
    project.change('feat!: new', 'host');
    project.change('fix: own', 'plug', 'wide');
    expect(await project.choose()).toEqual({ host: '7.0.0', plug: '4.0.0', outer: '4.0.0', wide: '3.0.1' });
    expect(project.reasons()).toContain('plug  3.0.0 → 4.0.0  it no longer accepts host 6 as a peer');
    await project.release();
    project.edit('host', { version: '7.0.0' }, 'chore: catch up');
    project.edit('plug', peering({ [`${project.scope}/host`]: '^7.0.0' }), 'fix: catch up');
    expect(await project.choose()).toEqual({ host: '(7.0.0)', plug: '4.0.1', outer: '(4.0.0)', wide: '(3.0.1)' });
  });

  it("of a third party's counts too, and with changesets that is a warning", async () => {
    const members = {
      a: peering({ react: '^17 || ^18' }),
      b: peering({ react: '^18.0.0' }),
      c: peering({ react: '*' }),
      d: peering({ react: '>=16 <19' }),
    };
    const project = await released(COMMITS, members);
    project.edit('a', peering({ react: '^18 || ^19' }), 'fix: take 19');
    project.edit('b', peering({ react: '^18.2.0 || ^19' }), 'fix: take 19');
    project.edit('c', peering({ react: '>=16' }), 'fix: say which');
    project.edit('d', peering({ react: '^16 || ^18' }), 'fix: skip one');
    expect(await project.choose()).toEqual({ a: '4.0.0', b: '3.0.1', c: '3.0.1', d: '4.0.0' });
    expect(project.warnings()).toEqual([expect.stringContaining('c 3.0.1 narrows its peer react from "*" to ">=16"')]);
    commit(project.repo, { '.changeset/x.md': changeset({ [`${project.scope}/a`]: 'patch' }, 'Take 19') });
    const other = await project.open({ versions: CHANGESETS });
    expect(await project.choose(other)).toMatchObject({ a: '3.0.1' });
    expect(warningsOf(other)).toEqual([expect.stringContaining('a 3.0.1 no longer accepts react 17 as a peer')]);
  });
});

it('shuts the gate if a sibling that no edition packs has new code, and not for its tests or documents', async () => {
  const members = (scope) => ({ a: '1.0.0', b: { version: '1.0.0', dependencies: { [`${scope}/a`]: '^1.0.0' } } });
  const project = await released(COMMITS, members, { config: { editions: { default: { packages: ['packages/b'] } } } });
  await project.seed('a', '1.0.0');
  commit(project.repo, { 'packages/a/README.md': '', 'packages/a/test/a.js': '', 'packages/b/x.js': '' }, 'fix: one');
  project.edit('a', { scripts: { lint: 'true' } }, 'chore: lint');
  project.move('packages/a', 'packages/z');
  expect(await project.choose()).toEqual({ b: '1.0.1' });
  expect((await project.release()).warnings).toEqual([]);
  project.change('fix: two', 'z', 'b');
  await project.choose();
  expect(await failureOf(project.release())).toMatchObject({
    exitCode: 3,
    message: expect.stringContaining(
      `the source of ${project.scope}/a, which no edition packs and which has changed since 1.0.0 (packages/z/index.js)`,
    ),
  });
});
