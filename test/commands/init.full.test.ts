import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { tempFolder } from '../support/files/folders.js';
import { commit, git } from '../support/files/git.js';
import { shiplaneOk, start, startShiplane } from '../support/rig/cli.js';

const ASSERT = `node -e "assert.equal(require('./index.js'), '1m')"`;

/** `app` needs `lib` built before it, and a third party's package. */
function workspace(root, sibling, files = {}) {
  return {
    'package.json': { name: 'acme', private: true, ...root },
    'packages/app/package.json': {
      name: 'shiplane-test-app',
      version: '1.2.0',
      dependencies: { '@shiplane-test/lib': sibling, ms: '^2.1.3' },
      scripts: { test: ASSERT },
    },
    'packages/app/index.js': "module.exports = require('ms')(require('@shiplane-test/lib'))",
    'packages/lib/package.json': {
      name: '@shiplane-test/lib',
      version: '1.2.0',
      scripts: { build: `node -e "fs.writeFileSync('index.js', 'module.exports = 60000')"` },
    },
    ...files,
  };
}

const workspaces = ['packages/*'];
const PRODUCTS = {
  'a single package': {
    'package.json': {
      name: 'shiplane-test-app',
      version: '1.2.0',
      dependencies: { ms: '^2.1.3' },
      scripts: { test: ASSERT },
    },
    'index.js': "module.exports = require('ms')(60000)",
  },
  'a workspace of pnpm 11, which needs Node 22,': workspace({ packageManager: 'pnpm@11.3.0' }, 'workspace:^', {
    'pnpm-workspace.yaml': 'packages:\n  - packages/*\n',
  }),
  'a workspace of pnpm 12, which is a native program,': workspace({ packageManager: 'pnpm@12.30.1' }, 'workspace:^', {
    'pnpm-workspace.yaml': 'packages:\n  - packages/*\n',
  }),
  'an npm workspace': workspace({ workspaces }, '^1.2.0'),
  'a pnpm workspace': workspace({}, 'workspace:^', { 'pnpm-workspace.yaml': 'packages:\n  - packages/*\n' }),
  'a Yarn 1 workspace': workspace({ workspaces, packageManager: 'yarn@1.22.22' }, '^1.2.0'),
  'a Yarn 4 workspace': workspace({ workspaces }, 'workspace:^', { '.yarnrc.yml': 'nodeLinker: node-modules\n' }),
};

test.each(Object.keys(PRODUCTS))('%s goes from init to an installed prerelease with no edit', async (kind) => {
  const cwd = tempFolder();
  commit(cwd, PRODUCTS[kind]);
  await shiplaneOk(['init'], { cwd });
  expect((await shiplaneOk(['run', '--json'], { cwd })).json.stages).toEqual({
    scrape: 'passed',
    build: 'passed',
    unit: 'passed',
  });
  await shiplaneOk(['promote', 'latest', '--to', 'prerelease'], { cwd });
  expect(git(cwd, 'status', '--porcelain')).toBe('?? shiplane.yaml');

  const use = "require('shiplane-test-app') + ' ' + require('shiplane-test-app/package.json').version";
  expect(await installAndPrint(cwd, 'shiplane-test-app@next', use)).toMatch(/^1m 1\.2\.0-db001$/m);
});

const EMIT = `const fs = require('node:fs');
const commit = require('node:child_process').execSync('git rev-parse HEAD').toString().trim();
fs.mkdirSync('out', { recursive: true });
fs.writeFileSync('out/index.js', 'exports.commit = ' + JSON.stringify(commit));
if (process.argv[2]) fs.writeFileSync('out/package.json', JSON.stringify({ name: 'widget', version: '1.2.0' }));
`;
const scripts = { build: 'node emit.js', prepublishOnly: 'npm run build && mv out/index.js out/main.js' };
const builtPackage = { name: 'widget', main: 'out/main.js', files: ['out'] };

test.each([
  [
    'a package with no version, whose prepublishOnly asks git for the commit',
    { 'package.json': { ...builtPackage, scripts }, 'emit.js': EMIT },
    '0.1.0-db001',
  ],
  [
    'a private root whose build writes the public package',
    {
      'package.json': { name: 'widget', version: '1.2.0', private: true, scripts: { build: 'node emit.js manifest' } },
      'emit.js': EMIT,
    },
    '1.2.0-db001',
  ],
  [
    'a package that only lerna.json lists',
    {
      'package.json': { private: true },
      'lerna.json': { packages: ['libs/*'] },
      'libs/a/package.json': { ...builtPackage, version: '1.2.0', scripts },
      'libs/a/emit.js': EMIT,
    },
    '1.2.0-db001',
  ],
])('%s is released with no edit', async (_name, files, version) => {
  const cwd = tempFolder();
  commit(cwd, files);
  await shiplaneOk(['init'], { cwd });
  await shiplaneOk(['run'], { cwd });
  await shiplaneOk(['promote', 'latest', '--to', 'prerelease'], { cwd });
  const output = await installAndPrint(cwd, `widget@${version}`, "require('widget').commit");
  expect(output).toContain(git(cwd, 'rev-parse', 'HEAD'));
});

test('the build names the member whose prepublishOnly init left out, and not the one that it runs', async () => {
  const cwd = tempFolder();
  const member = (name, prepublishOnly) => ({ name, version: '1.0.0', scripts: { prepublishOnly } });
  commit(cwd, {
    'package.json': { private: true, workspaces: ['a', 'b'] },
    'a/package.json': member('builds', 'echo 1 > index.js'),
    'b/package.json': member('pushes', 'git push'),
    'b/index.js': '',
  });
  await shiplaneOk(['init'], { cwd });
  const { output } = await shiplaneOk(['run'], { cwd });
  expect([...new Set(output.match(/\w+(?= has a prepublishOnly)/g))]).toEqual(['pushes']);
});

/** Installs from the prerelease feed as a user would, and prints an expression. */
async function installAndPrint(cwd, spec, expression) {
  const server = startShiplane(['serve', '--port', '0'], { cwd });
  onTestFinished(async () => void (server.child.kill() && (await server.done)));
  const [, feed] = await server.printed(/Feed prerelease +(\S+)\n/);
  const app = tempFolder({ 'package.json': {} });
  const script = `npm install ${spec} --registry=${feed} && node -p "${expression}"`;
  const env = { npm_config_cache: join(app, 'cache') };
  return (await start('bash', ['-c', script], { cwd: app, env }).done).output;
}
