import { chmodSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { run } from '../../src/commands/run.js';
import { findBuildState } from '../../src/engine/context.js';
import { readArtifact } from '../../src/store/artifacts.js';
import { tempFolder, writeFiles } from '../support/files/folders.js';
import { commit } from '../support/files/git.js';
import { listTarball, manifestIn } from '../support/files/tarballs.js';
import { testPipeline } from '../support/rig.js';
import { installTool } from '../support/services/tools.js';

const pkg = (name, more = {}) => ({ name, version: '1.0.0', ...more });

/** Takes a repository through `run`, and gives its packages by name. `adjust` may add links and modes. */
async function release(files, { config = {}, env = {}, adjust = (_folder) => {} } = {}) {
  const repo = tempFolder();
  writeFiles(repo, files);
  adjust(repo);
  commit(repo, {});
  const pipeline = await testPipeline({ product: 'p', version: '2.1.0', source: { repo }, ...config }, { env });
  await run(pipeline).catch((error) => {
    throw new Error([error.message, ...pipeline.events.flatMap((event: any) => event.logTail ?? [])].join('\n'));
  });
  const packages: any = {};
  for (const built of (await findBuildState(pipeline)).packages) {
    const bytes = await readArtifact(pipeline.store, built.tarball);
    const entries = listTarball(bytes).map((entry) => [entry.path.replace('package/', ''), entry]);
    packages[built.name] = { ...built, manifest: manifestIn(bytes), files: Object.fromEntries(entries) };
  }
  return packages;
}

test('members are prepared in dependency order for the build and the tests, beside one for another system', async () => {
  const packages = await release(
    {
      'package.json': { private: true, workspaces: ['a', 'other', 'z'], scripts: { prepare: 'test -f a/index.js' } },
      'a/package.json': pkg('a', { dependencies: { z: '1.0.0' }, scripts: { prepare: 'make-a > index.js' } }),
      'z/package.json': pkg('z', { bin: { 'make-a': 'cli.js' }, scripts: { prepare: 'cp cli.txt cli.js' } }),
      'z/cli.txt': '#!/usr/bin/env node\nconsole.log(JSON.stringify(require("./package.json").version))',
      'other/package.json': pkg('other', { os: [`!${process.platform}`] }),
    },
    { config: { unit: { source: { run: 'test -s a/index.js' } } } },
  );
  expect(Object.keys(packages).sort()).toEqual(['a', 'other', 'z']);
  expect(String(packages.a.files['index.js'].content)).toBe('"2.1.0"\n');
  expect(packages.a.manifest).toMatchObject({
    dependencies: { z: '2.1.0' },
    scripts: { prepare: 'make-a > index.js' },
  });
});

test('under ignore-scripts, prepack runs only for a package that has no code without it', async () => {
  const { empty, whole } = await release({
    '.npmrc': 'ignore-scripts=true',
    'package.json': { private: true, workspaces: ['empty', 'whole'], scripts: { postinstall: 'false' } },
    'empty/package.json': pkg('empty', { main: 'out.js', scripts: { prepack: 'touch out.js' } }),
    'whole/package.json': pkg('whole', { scripts: { prepack: 'touch out.js' } }),
    'whole/index.js': '',
  });
  expect(['out.js' in empty.files, 'out.js' in whole.files]).toEqual([true, false]);
});

test('a member carries the members that it bundles, and what they need', async () => {
  const { app } = await release({
    'package.json': { private: true, workspaces: ['app', 'inner'] },
    'app/package.json': pkg('app', { dependencies: { inner: '1.0.0' }, bundleDependencies: ['inner'] }),
    'inner/package.json': pkg('inner', { private: true, dependencies: { ms: '2.1.3' } }),
    'inner/index.js': '',
    'inner/notes.txt': '',
    'inner/.npmignore': 'notes.txt',
  });
  expect(
    Object.keys(app.files)
      .filter((path) => /(index\.js|\.txt)$/.test(path))
      .sort(),
  ).toEqual(['node_modules/inner/index.js', 'node_modules/ms/index.js']);
});

test("lerna's packages need no workspace, and get the root's licence and their linked README", async () => {
  const packages = await release(
    {
      'package.json': { private: true },
      'lerna.json': { packages: ['p/*'] },
      LICENSE: 'terms',
      'README.md': 'hello',
      'p/a/package.json': pkg('a', {
        dependencies: { 'z-of-this-test': '^1.0.0' },
        publishConfig: { directory: 'out' },
        scripts: { build: `node -e "require('z-of-this-test')" && mkdir out && cp package.json out` },
      }),
      'p/z/package.json': pkg('z-of-this-test', { scripts: { build: 'touch index.js' } }),
    },
    { adjust: (repo) => symlinkSync('../../README.md', join(repo, 'p/z/README.md')) },
  );
  expect(Object.keys(packages.a.files).sort()).toEqual(['LICENSE', 'package.json']);
  expect(String(packages['z-of-this-test'].files['README.md'].content)).toBe('hello');
});

test.each([
  ['npm', '^3.0.0', 'npm ci'],
  ['pnpm@10.18.0', 'workspace:^3.0.0', 'pnpm install --frozen-lockfile'],
  ['yarn@4.9.2', 'workspace:^3.0.0', 'yarn install --immutable'],
])(
  'with %s, an older sibling is recorded, the lockfile still holds, and programs stay executable',
  async (manager, range, build) => {
    const { app } = await release(
      {
        'package.json': { private: true, workspaces: ['app', 'ms'], packageManager: manager },
        ...(manager.startsWith('pnpm') && { 'pnpm-workspace.yaml': 'packages: [app, ms]' }),
        'ms/package.json': pkg('ms', { version: '3.0.0' }),
        'app/package.json': pkg('app', { dependencies: { ms: range, old: 'npm:ms@^2.1.0' } }),
        'app/tool': '#!/bin/sh',
      },
      {
        config: { version: '4.0.0', editions: { default: { build } } },
        env: { YARN_GLOBAL_FOLDER: tempFolder(), XDG_DATA_HOME: tempFolder() },
        adjust: (repo) => chmodSync(join(repo, 'app/tool'), 0o755),
      },
    );
    expect(app.manifest.dependencies).toEqual({ ms: '^4.0.0', old: 'npm:ms@^2.1.0' });
    expect(app.registryRanges).toEqual([{ field: 'dependencies', key: 'old' }]);
    expect([app.files.tool.mode & 0o777, app.files['package.json'].mode & 0o777]).toEqual([0o755, 0o644]);
  },
);

test.each([
  ['pnpm@10.18.0', 'pnpm install --frozen-lockfile'],
  ['yarn@4.9.2', 'yarn install --immutable'],
])('with %s, each package gets its own version, and its siblings still resolve', async (manager, build) => {
  const { app, exact, lib } = await release(
    {
      'package.json': { private: true, workspaces: ['app', 'exact', 'lib'], packageManager: manager },
      ...(manager.startsWith('pnpm') && { 'pnpm-workspace.yaml': 'packages: [app, exact, lib]' }),
      'lib/package.json': pkg('lib', { version: '0.0.0-development' }),
      'exact/package.json': pkg('exact', { version: '2.0.0', dependencies: { lib: 'workspace:0.0.0-development' } }),
      'app/package.json': pkg('app', { version: '3.0.0', dependencies: { lib: 'workspace:^', exact: 'workspace:*' } }),
    },
    {
      config: { versions: { mode: 'independent', bump: 'commits' }, editions: { default: { build } } },
      env: { YARN_GLOBAL_FOLDER: tempFolder(), XDG_DATA_HOME: tempFolder() },
    },
  );
  expect(lib.manifest.version).toBe('1.0.0');
  expect(exact.manifest).toMatchObject({ version: '2.0.0', dependencies: { lib: '1.0.0' } });
  expect(app.manifest).toMatchObject({ version: '3.0.0', dependencies: { lib: '^1.0.0', exact: '2.0.0' } });
});

test.each(['pnpm@10.18.0', 'pnpm@12.30.1'])(
  "under %s's ignoreScripts, prepack runs for a package that has no code without it",
  async (packageManager) => {
    const { a } = await release(
      {
        'package.json': pkg('a', { packageManager, main: 'out.js', scripts: { prepack: 'touch out.js' } }),
        'pnpm-workspace.yaml': 'ignoreScripts: true',
      },
      { env: { XDG_DATA_HOME: tempFolder() } },
    );
    expect(Object.keys(a.files)).toContain('out.js');
  },
);

test.each(['pnpm@12.30.1', 'yarn@4.9.2', 'bun@1.5.0'])(
  'with %s, a prepack that would publish through napi is not run',
  async (packageManager) => {
    const { a } = await release(
      {
        'package.json': pkg('a', {
          packageManager,
          files: ['*.js'],
          scripts: { prepack: 'touch ran.js; napi prepublish' },
        }),
        'index.js': '',
      },
      { env: { YARN_GLOBAL_FOLDER: tempFolder(), XDG_DATA_HOME: tempFolder() } },
    );
    expect(Object.keys(a.files).sort()).toEqual(['index.js', 'package.json']);
  },
);

test('the Yarn that a project commits is run, though npm lacks the version that it names', async () => {
  const { a } = await release(
    {
      'package.json': pkg('a', {
        packageManager: 'yarn@4.9.2-git.20250101',
        scripts: { build: 'yarn --version > built.txt' },
      }),
      '.yarnrc.yml': 'yarnPath: .yarn/releases/yarn.cjs',
      '.yarn/releases/yarn.cjs': readFileSync(await installTool('@yarnpkg/cli-dist', '4.9.2', 'bin/yarn.js')),
    },
    { env: { YARN_GLOBAL_FOLDER: tempFolder() } },
  );
  expect(String(a.files['built.txt'].content).trim()).toBe('4.9.2');
});

test('the build runs on the Node that devEngines requires', async () => {
  const major = process.versions.node.startsWith('22.') ? 24 : 22;
  const { a } = await release({
    'package.json': pkg('a', {
      devEngines: { runtime: { name: 'node', version: `^${major}` } },
      scripts: { build: 'node --version > built.txt' },
    }),
  });
  expect(String(a.files['built.txt'].content)).toMatch(`v${major}.`);
});
