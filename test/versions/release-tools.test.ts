// The settings of lerna and release-please that bear on a version.
import { beforeAll, expect, it } from 'vitest';
import { commit } from '../support/files/git.js';
import { versionedWorkspace } from '../support/rig.js';
import { startRegistry } from '../support/services/registry.js';

let registry;
beforeAll(async () => {
  registry = await startRegistry();
});

const lerna = { 'lerna.json': { command: { version: { ignoreChanges: ['*.md'] } } } };
const please = {
  'release-please-config.json': {
    packages: { 'packages/a': { 'exclude-paths': ['packages/a/docs/'] }, 'packages/b': {} },
  },
};

it.each([
  ['independent', lerna, { a: '(1.0.0)', b: '1.0.1' }],
  ['independent', please, { a: '(1.0.0)', b: '1.0.1' }],
  ['fixed', lerna, { a: '1.0.1', b: '1.0.1' }],
])('when %s, a change to a file that %j ignores raises nothing', async (mode, files, expected) => {
  const project = await versionedWorkspace(registry, { mode, bump: 'commits' }, { a: '1.0.0', b: '1.0.0' }, { files });
  for (const name of ['a', 'b']) project.git('tag', `${project.scope}/${name}@1.0.0`);
  commit(project.repo, { 'packages/a/docs/guide.md': 'new' }, 'feat: add a guide');
  commit(project.repo, { 'packages/a/docs/guide.md': 'better', 'packages/b/index.js': '// b' }, 'Mend b');
  expect(await project.choose()).toEqual(expected);
});

it('a dependant on a `file:` sibling is raised only once a caret range would break', async () => {
  const project = await versionedWorkspace(registry, { mode: 'independent', bump: 'commits' }, (scope) => ({
    core: '1.0.0',
    app: { version: '1.0.0', dependencies: { [`${scope}/core`]: 'file:../core' } },
  }));
  for (const name of ['core', 'app']) project.git('tag', `${project.scope}/${name}@1.0.0`);
  project.change('feat: add', 'core');
  expect(await project.choose()).toEqual({ core: '1.1.0', app: '(1.0.0)' });
  project.change('feat!: break', 'core');
  expect(await project.choose()).toEqual({ core: '2.0.0', app: '1.0.1' });
});
