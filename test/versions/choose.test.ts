import { createServer } from 'node:http';
import { beforeAll, describe, expect, it } from 'vitest';
import { findBuildState } from '../../src/engine/context.js';
import { scrape } from '../../src/stages/scrape/scrape.js';
import { commit } from '../support/files/git.js';
import { versionedWorkspace } from '../support/rig.js';
import { listenOnLoopback, startRegistry } from '../support/services/registry.js';

let registry;
beforeAll(async () => {
  registry = await startRegistry();
});

describe('independent versions', () => {
  it('follow the commits in each folder, and raise the dependants whose range breaks', async () => {
    const project = await versionedWorkspace(registry, { mode: 'independent', bump: 'commits' }, (scope) => ({
      core: '1.2.0',
      young: '0.3.1',
      caret: { version: '2.0.0', dependencies: { [`${scope}/core`]: '^1.0.0' } },
      exact: { version: '3.0.0', dependencies: { [`${scope}/core`]: '1.2.0' } },
      outer: { version: '4.0.0', dependencies: { [`${scope}/exact`]: 'workspace:*' } },
      older: {
        version: '5.0.0',
        dependencies: { [`${scope}/core`]: '0.9.0' },
        devDependencies: { [`${scope}/young`]: '0.3.1' },
      },
      declared: '1.5.0',
      fresh: '0.0.0-development',
    }));
    const released = {
      core: '1.2.0',
      young: '0.3.1',
      caret: '2.0.0',
      exact: '3.0.0',
      outer: '4.0.0',
      older: '5.0.0',
      declared: '1.4.0',
    };
    for (const [name, version] of Object.entries(released))
      await project.seed(name, version, { gitHead: project.first });
    project.change('feat: add', 'core');
    project.change('fix!: break', 'young', 'declared');
    project.change('docs: explain', 'caret');
    expect(await project.choose()).toEqual({
      core: '1.3.0',
      young: '0.4.0',
      caret: '(2.0.0)',
      exact: '3.0.1',
      outer: '4.0.1',
      older: '(5.0.0)',
      declared: '1.5.0',
      fresh: '1.0.0',
    });
    const notes = project.pipeline.events.filter(({ type }) => type === 'note').map(({ message }) => message);
    expect(notes).toContainEqual(expect.stringMatching(/core {2}1\.2\.0 → 1\.3\.0 {2}\w{7} "feat: add"$/));
    expect(notes).toContain(`${project.scope}/exact  3.0.0 → 3.0.1  it needs ${project.scope}/core 1.3.0`);
    const { packages } = (await scrape(project.pipeline)).versions!;
    expect(packages.find(({ folder }) => folder === 'packages/caret')).toMatchObject({
      last: { version: '2.0.0', commit: project.first },
      hasCommits: true,
    });
  });

  it('follow the changesets that were not there at the last release', async () => {
    const project = await versionedWorkspace(
      registry,
      { mode: 'independent', bump: 'changesets' },
      { a: '1.0.0', b: '1.0.0' },
    );
    const add = (id, name, type) =>
      commit(project.repo, { [`.changeset/${id}.md`]: `---\n"${project.scope}/${name}": ${type}\n---\n\nText\n` });
    await project.seed('b', '1.0.0');
    await project.seed('a', '2.0.0', { gitHead: add('used', 'a', 'major') });
    add('new', 'a', 'patch');
    expect(await project.choose()).toEqual({ a: '2.0.1', b: '(1.0.0)' });
    expect((await scrape(project.pipeline)).versions!.changesets).toMatchObject([{ id: 'new', summary: 'Text' }]);
  });

  const rootWith = (range) =>
    JSON.stringify({ private: true, workspaces: ['packages/*'], devDependencies: { '@changesets/cli': range } });
  it.each([
    ['2', { 'package.json': rootWith('^2.29.0') }, '2.0.0'],
    [
      '3, from a catalog',
      { 'package.json': rootWith('catalog:'), 'pnpm-workspace.yaml': 'catalog: { "@changesets/cli": ^3.0.0 }' },
      '(1.0.0)',
    ],
    [
      '3, by its settings alone',
      { '.changeset/config.json': '{ "$schema": "https://unpkg.com/@changesets/config@4.0.1/schema.json" }' },
      '(1.0.0)',
    ],
  ])("treat a peer's minor release as changesets %s does", async (_name, files, plugin) => {
    const project = await versionedWorkspace(
      registry,
      { mode: 'independent', bump: 'changesets' },
      (scope) => ({ core: '1.0.0', plugin: { version: '1.0.0', peerDependencies: { [`${scope}/core`]: '^1.0.0' } } }),
      { files },
    );
    for (const name of ['core', 'plugin']) await project.seed(name, '1.0.0', { gitHead: project.first });
    commit(project.repo, { '.changeset/new.md': `---\n"${project.scope}/core": minor\n---\n\nText\n` });
    expect(await project.choose()).toEqual({ core: '1.1.0', plugin });
  });

  it('count a changeset only for the packages that have not been released with it', async () => {
    const project = await versionedWorkspace(
      registry,
      { mode: 'independent', bump: 'changesets' },
      { a: '1.0.0', b: '1.0.0' },
    );
    const header = ['a', 'b'].map((name) => `"${project.scope}/${name}": minor`).join('\n');
    const gitHead = commit(project.repo, { '.changeset/both.md': `---\n${header}\n---\n\nText\n` });
    await project.seed('a', '1.1.0', { gitHead });
    await project.seed('b', '1.0.0');
    expect(await project.choose()).toEqual({ a: '(1.1.0)', b: '1.1.0' });
  });
});

it('leaves a pipeline file with no rules for versions as it was: one version, and no registry is asked', async () => {
  let requests = 0;
  const url = await listenOnLoopback(createServer((_, response) => response.writeHead(503).end(String(++requests))));
  const files = { 'package.json': JSON.stringify({ private: true, version: '2.1.0', workspaces: ['packages/*'] }) };
  const project = await versionedWorkspace({ url }, undefined, { a: '1.0.0', b: '3.0.0' }, { files });
  project.git('tag', 'v2.1.0');
  project.change('feat!: break', 'a');
  expect(await scrape(project.pipeline)).toEqual({ changed: true, build: '2.1.0-1', source: expect.anything() });
  expect((await findBuildState(project.pipeline)).build).not.toHaveProperty('versions');
  expect(project.pipeline.events.filter(({ type }) => type === 'note' || type === 'warning')).toEqual([]);
  expect(requests).toBe(0);
});
