// Windows' own Node under Wine, on a store that it shares with Linux.
import { symlinkSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { ROOT, tempFolder, writeFiles } from '../support/files/folders.js';
import { commit } from '../support/files/git.js';
import { CLI, scrapedProduct, shiplane, shiplaneOk } from '../support/rig.js';
import { startRegistry } from '../support/services/registry.js';
import { installWindows, toWindowsPath } from '../support/services/wine.js';

let windows: Awaited<ReturnType<typeof installWindows>>;
beforeAll(async () => {
  windows = await installWindows();
}, 600_000);
afterAll(() => windows?.stop());

const onWindows = (args, options) => windows.node([toWindowsPath(CLI), ...args], options);
const platforms = { win: { shell: 'cmd' } };

test('builds a target, passes a package test and promotes', async () => {
  const registry = await startRegistry();
  const repo = tempFolder({
    'lib/package.json': { name: 'lib', main: 'index.js', bin: 'cli.js', scripts: { postinstall: 'node install.js' } },
    'lib/index.js': "module.exports = require('./native.json');",
    'lib/cli.js':
      "#!/usr/bin/env node\nconsole.log('built on', require('./index.js').os, require('./installed.json'));",
    'lib/install.js': "require('fs').writeFileSync('installed.json', '\"and installed\"');",
    'native/package.json': { scripts: { compile: 'node linked.js' } },
    'native/compile.js': "require('fs').writeFileSync('native.json', JSON.stringify({ os: process.platform }));",
    'test/package.json': { scripts: { test: 'node check.js' } },
    // Wine's cmd cannot run the shims that npm writes for a package's commands.
    'test/check.js': "require('lib/cli.js');",
  });
  symlinkSync('compile.js', join(repo, 'native/linked.js'));
  commit(repo, {});
  const targets = {
    platforms: ['win'],
    cwd: 'native',
    install: false,
    run: 'npm run compile\ncopy native.json "%SHIPLANE_OUT%"',
  };
  const cwd = tempFolder();
  writeFiles(cwd, {
    'shiplane.yaml': {
      // Windows reserves this name, and it is a folder of the store.
      product: 'aux',
      version: '2.1.0',
      source: { repo },
      platforms,
      editions: { ce: { targets, cwd: 'lib', build: 'cp "$SHIPLANE_TARGETS/win/native.json" .' } },
      unit: {
        package: {
          cwd: 'test',
          run: 'npm test\nnpm test\necho token %TOKEN%',
          env: { PATH: '${Path};C:\\extra', TOKEN: '${secret_token}' },
        },
      },
      feeds: { public: { url: registry.url, tokenEnv: 'PUBLISH_TOKEN', requires: ['unit'] } },
    },
  });
  const env = {
    PUBLISH_TOKEN: registry.token,
    SECRET_TOKEN: '/starts-with-a-slash',
    npm_config_registry: registry.url,
  };
  const passes = async (...args) => {
    const result = await onWindows(args, { cwd, env });
    expect(result.code, result.output).toBe(0);
  };

  await shiplaneOk(['scrape'], { cwd, env });
  expect((await shiplane(['build'], { cwd, env })).code).toBe(4);
  await passes('build', '--platform', 'win');
  await shiplaneOk(['build'], { cwd, env });
  await passes('test', '--platform', 'win');
  const { stdout: log } = await shiplaneOk(['logs', '1', 'unit/win/package/ce'], { cwd, env });
  expect(log.match(/built on win32 and installed/g)).toHaveLength(2);
  expect(log).toContain('token ***');

  await passes('promote', '1', '--to', 'public', '--yes');
  expect((await registry.packument('lib'))['dist-tags']).toEqual({ latest: '2.1.0' });
  await shiplaneOk(['verify', '1'], { cwd, env });
});

test('ends a hung command and its children at the timeout, and a script at its first failure', async () => {
  const scripts = {
    hangs: 'node parent.js',
    fails: 'fail 0\nnode -e "process.exit(3)"\necho carried on',
    'in-block': 'for %%n in (0 1 0) do (\n  fail %%n\n)',
    handles: 'fail 1 || echo ignored\nfail 2\nif not errorlevel 8 cmd /c exit 0\necho é',
  };
  const { cli, step, log } = await scrapedProduct(
    {
      platforms: Object.fromEntries(
        Object.entries(scripts).map(([name, source]) => [name, { shell: 'cmd', run: { source } }]),
      ),
      unit: { source: { run: 'exit 1', timeout: '15s', install: false } },
    },
    {
      files: {
        'package.json': { name: 'a' },
        'README.md': '',
        'Readme.md': '',
        'fail.cmd': '@exit /b %1\r\n',
        'parent.js':
          "require('child_process').spawn(process.execPath, ['child.js'], { stdio: 'inherit', detached: true });",
        'child.js':
          "require('net').createServer().listen(0, '127.0.0.1', function () { console.log('port', this.address().port); });",
      },
    },
  );
  await shiplaneOk(['build'], cli);
  const { code, output } = await onWindows(['test', '--concurrency', '4'], cli);
  expect(code, output).toBe(1);
  expect(output).toContain('README.md and Readme.md are one file on this machine');
  const resultOf = async (name) => (await step(`unit/${name}/source`)).fact!;
  expect((await resultOf('hangs')).message).toMatch(/timed out after 15s/);
  const port = Number(/port (\d+)/.exec(await log('unit/hangs/source'))![1]);
  await expect(
    new Promise((resolve, reject) => connect(port, '127.0.0.1', () => resolve('open')).on('error', reject)),
  ).rejects.toThrow(/ECONNREFUSED/);
  expect((await resultOf('fails')).message).toMatch(/exited with code 3/);
  expect(await log('unit/fails/source')).not.toMatch(/^carried on/m);
  expect((await resultOf('in-block')).message).toMatch(/exited with code 1/);
  expect((await resultOf('handles')).outcome).toBe('passed');
});

test('runs the default recipe and smoke with no shell', async () => {
  const registry = await startRegistry();
  const { cli, packages } = await scrapedProduct(
    { unit: { package: 'smoke' }, feeds: { internal: { url: registry.url, tokenEnv: 'FEED_TOKEN' } } },
    {
      files: {
        'package.json': { name: 'a', main: 'built.js', scripts: { build: 'echo exports.built = true > built.js' } },
      },
      env: { npm_config_registry: registry.url, FEED_TOKEN: registry.token },
    },
  );
  for (const command of ['build', 'test']) {
    const { code, output } = await onWindows([command], cli);
    expect(code, output).toBe(0);
  }
  expect((await packages()).a.manifest.version).toBe('2.1.0');
});

test('replaces a file of the store while it is being read', async () => {
  const files = ['test/fixtures/replace-while-open.mjs', 'dist/index.js'].map((path) =>
    toWindowsPath(join(ROOT, path)),
  );
  const { output } = await windows.node(files, {
    cwd: tempFolder({ 'shiplane.yaml': { product: 'p', version: '1.0.0' } }),
  });
  expect(output.trim()).toBe('replaced: new');
});
