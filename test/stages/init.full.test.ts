import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { shiplaneOk, start, startShiplane } from '../support/cli.js';
import { tempFolder } from '../support/files.js';
import { commit, git } from '../support/git.js';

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

  const server = startShiplane(['serve', '--port', '0'], { cwd });
  onTestFinished(async () => void (server.child.kill() && (await server.done)));
  const [, feed] = await server.printed(/Feed prerelease +(\S+)\n/);
  const app = tempFolder({ 'package.json': {} });
  const use = `node -p "require('shiplane-test-app') + ' ' + require('shiplane-test-app/package.json').version"`;
  const script = `npm install shiplane-test-app@next --registry=${feed} && ${use}`;
  const env = { npm_config_cache: join(app, 'cache') };
  expect((await start('bash', ['-c', script], { cwd: app, env }).done).output).toMatch(/^1m 1\.2\.0-db001$/m);
});
