// A real Node-API addon in C, from the guide's own files. It needs Linux on x64, gcc and aarch64-linux-gnu-gcc.
import { chmodSync, existsSync, readFileSync, rmSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { parse } from 'yaml';
import { ROOT, tempFolder } from '../support/files/folders.js';
import { commit, git } from '../support/files/git.js';
import { listTarball, packageBytes, packageFile } from '../support/files/tarballs.js';
import { CLI, shiplane, shiplaneOk, start } from '../support/rig/cli.js';
import { startRegistry } from '../support/services/registry.js';

const guide = readFileSync(join(ROOT, 'docs/native.md'), 'utf8');
const { 'shiplane.yaml': pipelineFile, ...source } = Object.fromEntries(
  [...guide.matchAll(/^`([\w.]+)`.*:\n\n```\w+\n([\s\S]*?)^```/gm)].map(([, name, text]) => [name, text]),
);
const [internal, released] = await Promise.all([startRegistry(), startRegistry()]);
const tokens = { INTERNAL_TOKEN: internal.token, PUBLIC_TOKEN: released.token };
const feeds = {
  internal: { url: internal.url, tokenEnv: 'INTERNAL_TOKEN' },
  public: { url: released.url, tokenEnv: 'PUBLIC_TOKEN', requires: ['build'] },
};

/** Installs a package from the public feed as a customer would, and gives what `code` then prints. */
async function installAndRun(spec, code) {
  const cwd = tempFolder({ 'package.json': {} });
  const install = await start(
    'npm',
    ['install', spec, `--registry=${released.url}`, `--cache=${tempFolder()}`, '--no-audit'],
    { cwd },
  ).done;
  expect(install.code, install.output).toBe(0);
  return (await start(process.execPath, ['-p', code], { cwd }).done).output.trim();
}

async function download(name, version) {
  const response = await fetch((await released.packument(name)).versions[version].dist.tarball);
  return Object.fromEntries(
    listTarball(Buffer.from(await response.arrayBuffer())).map(({ path, content }) => [
      path.replace('package/', ''),
      content,
    ]),
  );
}

test("the guide's commands release the addon", async () => {
  const cwd = tempFolder({ ...source, 'shiplane.yaml': pipelineFile });
  git(cwd, 'init', '-q');
  const bin = tempFolder({ shiplane: `#!/bin/sh\nexec "${process.execPath}" "${CLI}" "$@"\n` });
  chmodSync(join(bin, 'shiplane'), 0o755);
  const env = { PATH: [bin, process.env.PATH].join(delimiter), npm_config_registry: internal.url };
  const { code, output } = await start('bash', ['-ec', /```sh\n([\s\S]*?)```/.exec(guide)![1]], { cwd, env }).done;
  expect(code, output).toBe(0);
  expect(output).toContain('No test installed wordsize-linux-arm64\n');
  expect(output).toMatch(
    /prerelease +wordsize-linux-[\s\S]*prerelease +wordsize-linux-[\s\S]*prerelease +wordsize\b(?!-)/,
  );
});

describe('processes that share only a store', { sequential: true }, () => {
  const [repo, store] = [tempFolder(), tempFolder()];
  const config = { ...parse(pipelineFile), source: { repo }, store, feeds };
  const onNewMachine = (args, changes = {}) => {
    const cwd = tempFolder({ 'shiplane.yaml': { ...config, ...changes } });
    const env = {
      ...tokens,
      HOME: tempFolder(),
      TMPDIR: tempFolder(),
      XDG_CACHE_HOME: tempFolder(),
      npm_config_registry: internal.url,
    };
    return shiplane([...args, '--json'], { cwd, env });
  };
  const succeed = async (args, changes?) => {
    const result = await onNewMachine(args, changes);
    expect(result.code, result.output).toBe(0);
    return result.json;
  };

  test('build a target each, and the wrapper installs from the feed and loads', async () => {
    commit(repo, source);
    await succeed(['scrape']);
    rmSync(join(repo, '.git'), { recursive: true });
    await Promise.all(['x64', 'arm64'].map((platform) => succeed(['build', '--platform', platform])));
    await succeed(['test']);
    const { packages } = await succeed(['promote', '1', '--to', 'public', '--yes']);

    expect(packages.map(({ name, untested }) => [name, untested])).toEqual([
      ['wordsize-linux-arm64', true],
      ['wordsize-linux-x64', undefined],
      ['wordsize', undefined],
    ]);
    expect((await internal.packument('wordsize')).versions['1.0.0-b0001'].optionalDependencies).toEqual({
      'wordsize-linux-x64': '1.0.0-b0001',
      'wordsize-linux-arm64': '1.0.0-b0001',
    });
    expect(await installAndRun('wordsize', "require('wordsize').bits")).toBe('64');
    // EM_AARCH64, read without Shiplane's help.
    expect((await download('wordsize-linux-arm64', '1.0.0'))['addon.node'].readUInt16LE(18)).toBe(183);
    await succeed(['verify', '1']);
  });

  test('refuse a binary in the wrong package, by name', async () => {
    commit(repo, source);
    const wrong = { store: tempFolder(), platforms: { ...config.platforms, arm64: { env: { CC: 'gcc' } } } };
    await succeed(['scrape'], wrong);
    const { code, json } = await onNewMachine(['build', '--platform', 'arm64'], wrong);
    expect([code, json.error.message]).toEqual([
      1,
      expect.stringContaining('wordsize-linux-arm64 is for linux arm64, but addon.node is ELF for x64'),
    ]);
  });

  test('refuse a missing platform package, by name', async () => {
    const wrapper = JSON.parse(source['package.json']);
    wrapper.optionalDependencies['wordsize-darwin-arm64'] = '1.1.0';
    commit(repo, { 'package.json': { ...wrapper, version: '1.1.0' } });
    const missing = 'wordsize pins wordsize-darwin-arm64@1.1.0, which is not in the build or on';
    const built = await onNewMachine(['run']);
    expect([built.code, built.json.error.message]).toEqual([1, expect.stringContaining(`${missing} any feed`)]);
    const importArgs = ['import', packageFile({ ...wrapper, version: '1.1.0' })];
    const imported = await onNewMachine(importArgs);
    expect([imported.code, imported.json.error.message]).toEqual([2, `${missing} any feed`]);

    const part = { name: 'wordsize-darwin-arm64', version: '1.1.0', os: ['darwin'] };
    await internal.publish(part, packageBytes(part));
    await succeed(importArgs);
    const promote = ['promote', 'latest', '--to', 'public', '--yes'];
    const promoted = await onNewMachine(promote);
    expect([promoted.code, promoted.json.error.message]).toEqual([2, `${missing} public`]);
    expect(Object.keys((await released.packument('wordsize')).versions)).toEqual(['1.0.0']);

    await released.publish(part, packageBytes(part));
    expect((await succeed(promote)).warnings).toContainEqual(expect.stringContaining('get an earlier release'));
  });
});

describe('a napi-rs project, with the file that init writes', () => {
  const triples = ['x86_64-unknown-linux-gnu', 'aarch64-unknown-linux-gnu'];
  /** In place of Rust and napi's command line: `build` compiles the C addon, and any other command leaves a mark. */
  const napi = `#!/bin/bash
    [ "$1" = build ] || exec touch "$MARK"
    case "$*" in *aarch64*) cc=aarch64-linux-gnu-gcc cpu=arm64;; *x86_64*) cc=gcc cpu=x64;; *) exit 1;; esac
    $cc -shared -fPIC -I "$(dirname "$SHIPLANE_RUNTIME")/../include/node" addon.c -o word.linux-$cpu-gnu.node`;
  const bin = tempFolder({ napi, rustup: '#!/bin/sh\n' });
  for (const name of ['napi', 'rustup']) chmodSync(join(bin, name), 0o755);
  const scripts = { build: 'napi build --platform --release', prepublishOnly: 'napi prepublish -t npm' };
  const committed = {
    name: 'two-linux-x64-gnu',
    version: '0.0.0',
    description: 'Its own',
    os: ['linux'],
    cpu: ['x64'],
    main: 'word.linux-x64-gnu.node',
  };

  async function release(packageJson, files, until = 'internal') {
    const cwd = tempFolder();
    commit(cwd, {
      'addon.c': source['addon.c'],
      'package.json': { version: '1.0.0', license: 'MIT', files: ['index.js'], scripts, ...packageJson },
      ...files,
    });
    const env = {
      ...tokens,
      PATH: [bin, process.env.PATH].join(delimiter),
      MARK: join(cwd, 'mark'),
      npm_config_registry: internal.url,
    };
    await shiplaneOk(['init'], { cwd, env });
    const written = parse(readFileSync(join(cwd, 'shiplane.yaml'), 'utf8'));
    commit(cwd, { 'shiplane.yaml': { ...written, feeds } });
    const { output } = await shiplaneOk(['run', '--until', until], { cwd, env });
    await shiplaneOk(['promote', 'latest', '--to', 'public', '--yes'], { cwd, env });
    expect([existsSync(env.MARK), output.includes('prepublishOnly')]).toEqual([false, false]);
    expect(await installAndRun(packageJson.name, `require('${packageJson.name}').bits`)).toBe('64');
    return download(packageJson.name, '1.0.0');
  }

  test('of version 3 gets new platform packages', async () => {
    const wrapper = await release(
      { name: '@n/three', napi: { binaryName: 'word', targets: triples } },
      { 'index.js': "module.exports = require('@n/three-linux-x64-gnu');" },
      'unit',
    );
    expect(JSON.parse(String(wrapper['package.json'])).optionalDependencies).toEqual({
      '@n/three-linux-x64-gnu': '1.0.0',
      '@n/three-linux-arm64-gnu': '1.0.0',
    });
    expect(JSON.parse(String((await download('@n/three-linux-arm64-gnu', '1.0.0'))['package.json']))).toEqual({
      name: '@n/three-linux-arm64-gnu',
      version: '1.0.0',
      os: ['linux'],
      cpu: ['arm64'],
      libc: ['glibc'],
      main: 'word.linux-arm64-gnu.node',
      files: ['word.linux-arm64-gnu.node'],
      license: 'MIT',
    });
  });

  test('of version 2 keeps the folders that it has', async () => {
    await release(
      { name: 'two', napi: { name: 'word', triples: { defaults: false, additional: triples } } },
      { 'index.js': "module.exports = require('two-linux-x64-gnu');", 'npm/linux-x64-gnu/package.json': committed },
    );
    expect((await released.packument('two-linux-x64-gnu')).versions['1.0.0'].description).toBe('Its own');
  });

  test('that carries all its binaries gets no platform package', async () => {
    const all = await release(
      {
        name: 'all',
        files: ['index.js', '*.node'],
        scripts: { build: scripts.build },
        napi: { binaryName: 'word', targets: triples },
      },
      { 'index.js': "module.exports = require('./word.linux-x64-gnu.node');" },
    );
    expect(Object.keys(all).sort()).toEqual([
      'index.js',
      'package.json',
      'word.linux-arm64-gnu.node',
      'word.linux-x64-gnu.node',
    ]);
    expect(await released.packument('all-linux-x64-gnu')).toBeUndefined();
  });
});
