import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { run } from '../../../src/commands/run.js';
import { tempFolder } from '../../support/files/folders.js';
import { scrapedProduct } from '../../support/rig.js';

// `app` builds only after `lib`, and with a third party's package. The tests are a private member of the workspace.
function workspace({ root = {}, sibling, third = '^2.1.3', files = {} }) {
  const script = (code) => ({ build: `node -e "${code}"` });
  return {
    'package.json': { name: 'root', private: true, ...root },
    'packages/app/package.json': {
      name: '@shiplane-test/app',
      version: '1.0.0',
      dependencies: { '@shiplane-test/lib': sibling, ms: third },
      scripts: script("require('@shiplane-test/lib'); require('ms'); fs.copyFileSync('source.js', 'index.js')"),
    },
    'packages/app/source.js': "module.exports = require('ms')(require('@shiplane-test/lib'))",
    'packages/lib/package.json': {
      name: '@shiplane-test/lib',
      version: '1.2.0',
      scripts: script("fs.writeFileSync('index.js', 'module.exports = 60000')"),
    },
    'packages/tests/package.json': {
      name: 'tests',
      private: true,
      devDependencies: { '@shiplane-test/app': sibling.replace('1.2', '1.0'), ms: third },
    },
    ...files,
  };
}

const workspaces = ['packages/*'];
const KINDS = {
  npm: { root: { workspaces }, sibling: '^1.2.0' },
  pnpm: {
    sibling: 'workspace:^',
    third: 'catalog:',
    files: { 'pnpm-workspace.yaml': 'packages:\n  - packages/*\ncatalog:\n  ms: ^2.1.3\n' },
  },
  'yarn 1': { root: { workspaces, packageManager: 'yarn@1.22.22' }, sibling: '^1.2.0' },
  'yarn 4': { root: { workspaces }, sibling: 'workspace:^' },
  bun: { root: { workspaces, packageManager: 'bun@1.2.23' }, sibling: 'workspace:^' },
};
const LOCKFILES = { npm: 'package-lock.json', pnpm: 'pnpm-lock.yaml', yarn: 'yarn.lock', bun: 'bun.lock' };

test.each(Object.keys(KINDS))(
  'the default edition takes a %s workspace to qe, with and without a lockfile',
  async (kind) => {
    const manager = kind.split(' ')[0]!;
    const lockfile = LOCKFILES[manager];
    const unit = {
      source: {
        run: `${manager} --version; (cd packages/app; ${manager === 'yarn' ? 'yarn ' : ''}node -e "require('ms')"); cp ${lockfile} "$NOTES"`,
      },
      package: {
        cwd: 'packages/tests',
        run: `node -e "assert.equal(require('@shiplane-test/app'), require('ms')(60000))"`,
      },
    };
    const env = {
      YARN_GLOBAL_FOLDER: tempFolder(),
      XDG_DATA_HOME: tempFolder(),
      BUN_INSTALL_CACHE_DIR: tempFolder(),
      CI: 'true',
    };
    const first = await scrapedProduct({ unit }, { files: workspace(KINDS[kind]), env });
    await run(first.pipeline, 1).catch(withLogs(first));
    const packages = await first.packages();
    expect(Object.keys(packages).sort()).toEqual(['@shiplane-test/app', '@shiplane-test/lib']);
    expect(packages['@shiplane-test/app'].manifest.dependencies).toEqual({
      '@shiplane-test/lib': '^2.1.0',
      ms: '^2.1.3',
    });

    const files = { ...workspace(KINDS[kind]), [lockfile]: readFileSync(join(first.notes, lockfile)) };
    const locked = await scrapedProduct({}, { files, env });
    await run(locked.pipeline, 1, { until: 'build' }).catch(withLogs(locked));
    expect(Object.keys(await locked.packages())).toHaveLength(2);
  },
);

function withLogs({ pipeline }) {
  return (error) => {
    throw new Error([error.message, ...pipeline.events.flatMap((event) => event.logTail ?? [])].join('\n'));
  };
}
