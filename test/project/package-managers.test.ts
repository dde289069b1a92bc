import { execFileSync } from 'node:child_process';
import { chmodSync, readdirSync, readFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { expect, test } from 'vitest';
import { detectPackageManager } from '../../src/project/package-managers/detect.js';
import { readNpmProject } from '../../src/project/workspaces.js';
import { ROOT, tempFolder } from '../support/files/folders.js';
import { commit } from '../support/files/git.js';
import { start } from '../support/rig/cli.js';
import { buildShiplaneWith } from '../support/rig/variant.js';

const workspace = (specifier) => ({
  'package.json': { workspaces: ['a'] },
  'a/package.json': { name: 'a', dependencies: { b: specifier } },
});

test.each([
  [{}, 'npm latest: npm install'],
  [{ 'npm-shrinkwrap.json': {}, 'yarn.lock': '' }, 'npm latest: npm ci'],
  [{ 'package.json': { packageManager: 'npm@9.0.0' }, 'pnpm-lock.yaml': '' }, 'npm latest: npm install'],
  [{ 'pnpm-workspace.yaml': '{}', 'package-lock.json': {} }, 'pnpm 10: pnpm install --prod=false --no-frozen-lockfile'],
  [
    { 'pnpm-lock.yaml': "lockfileVersion: '6.0'", 'package-lock.json': {} },
    'pnpm 8: pnpm install --prod=false --frozen',
  ],
  [{ 'yarn.lock': '# yarn lockfile v1', '.yarnrc.yml': '' }, 'yarn 1: yarn install --production=false'],
  [{ 'yarn.lock': '__metadata:\n  version: 6' }, 'yarn 3: yarn install --no-immutable'],
  [
    { 'package.json': { packageManager: 'yarn@4.1.0' }, 'yarn.lock': '__metadata:' },
    'yarn 4.1.0: yarn install --immutable',
  ],
  [{ 'package.json': { packageManager: 'yarn@4.1.0' }, 'yarn.lock': '' }, 'yarn 4.1.0: yarn install --no-immutable'],
  [workspace('workspace:^'), 'yarn 4: yarn install --no-immutable'],
  [workspace('^1.0.0'), 'npm latest: npm install'],
  [
    { 'package.json': { packageManager: 'unheard@1.0.0' }, 'bun.lockb': '' },
    'bun latest: bun install --frozen-lockfile',
  ],
])('a project with %j gets %s', async (files, expected) => {
  const manager = detectPackageManager((await readNpmProject(tempFolder({ 'package.json': {}, ...files })))!);
  const install = manager.installCommand({ frozen: manager.hasLockfile, pinned: manager.pinned });
  expect(`${manager.name} ${manager.range}: ${install.join(' ')}`).toContain(expected);
});

const MODULE = `
export const crate = {
  name: 'crate',
  lockfiles: ['crate.lock'],
  settingsFiles: ['.craterc'],
  chooseVersion: (_project, { pin }) => ({ range: pin ?? '2' }),
  program: { package: 'crate', file: 'cli.js' },
  installCommand: ({ frozen }) => ['crate', 'fetch', ...(frozen ? ['--locked'] : [])],
  linkProtocol: 'file',
  registryDownPatterns: [/^crate: offline$/],
  formatMemberRun: (member, script) => 'crate in ' + member + ' run ' + script,
  packer: { command: (out) => ['crate', 'wrap', out] },
};`;

/** A package manager with a command line that no other has. What it installs tells how it was called. */
const PROGRAM = `#!/bin/bash
set -e
case $1 in
  --version) echo 2.0.0 ;;
  fetch)
    if [ -n "$OFFLINE" ]; then echo 'crate: offline'; exit 1; fi
    mkdir -p node_modules; echo "module.exports = 'fetch $2, token [$CRATE_LOGIN]'" > node_modules/fetched.js ;;
  run) bash -c "$(node -p "require('./package.json').scripts['$2']")" ;;
  wrap) mkdir package; cp package.json index.js package; touch package/wrapped; tar czf "$2/a.tgz" package ;;
  *) exit 1 ;;
esac`;

test('a package manager is one file and one entry in the list', async () => {
  const cli = buildShiplaneWith({
    'src/project/package-managers/crate.ts': () => MODULE,
    'src/project/package-managers/list.ts': (list) =>
      `import { crate } from './crate.js';\n${list.replace('bun];', 'bun, crate];')}`,
  });
  const [cwd, bin] = [tempFolder(), tempFolder({ crate: PROGRAM })];
  chmodSync(join(bin, 'crate'), 0o755);
  commit(cwd, {
    'package.json': {
      name: 'a',
      version: '1.0.0',
      scripts: { build: 'cp node_modules/fetched.js index.js', test: 'node index.js' },
    },
    'crate.lock': '',
    '.craterc': 'token = ${CRATE_LOGIN}\n',
  });
  const env = { PATH: bin + delimiter + process.env.PATH, CRATE_LOGIN: 'not-for-steps' };
  const shiplane = (args, OFFLINE?) => start(process.execPath, [cli, ...args], { cwd, env: { ...env, OFFLINE } }).done;

  expect((await shiplane(['init', '--json'])).json.tests).toEqual(['crate run build', 'crate run test']);
  const outage = await shiplane(['run', '--until', 'build'], '1');
  expect([outage.code, outage.output]).toEqual([
    4,
    expect.stringContaining('crate fetch could not reach the registry'),
  ]);
  const built = await shiplane(['run', '--until', 'build']);
  expect(built.code, built.output).toBe(0);

  const store = join(cwd, '.shiplane');
  const tarball = readdirSync(store, { recursive: true, encoding: 'utf8' }).find((path) =>
    /packages.a-1\.0\.0-\w+\.tgz$/.test(path),
  );
  const packed = execFileSync('tar', ['xzOf', join(store, tarball!), 'package/index.js', 'package/wrapped']);
  expect(String(packed)).toBe("module.exports = 'fetch --locked, token []'\n");
});

test('only their own folders compare a package manager or a release tool with a name', () => {
  const others = readdirSync(join(ROOT, 'src'), { recursive: true, encoding: 'utf8' }).filter(
    (path) => path.endsWith('.ts') && !/^project.(package-managers|release-tools)./.test(path),
  );
  // npm and Bun are also a kind of download and a runtime, and changesets a source of bumps.
  const branch = /([=!]== |case )'(pnpm|yarn|lerna|release-please|semantic-release)'|manager\.name [=!]==|lerna\.json/;
  expect(others.filter((path) => branch.test(readFileSync(join(ROOT, 'src', path), 'utf8')))).toEqual([]);
});
