import { createHash } from 'node:crypto';
import { cpSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { tempFolder, writeFiles } from '../support/files/folders.js';
import { shiplaneOk, start, testSample } from '../support/rig.js';
import { startRegistry } from '../support/services/registry.js';

/** These need nothing but each other, so they install from a feed that holds nothing else. */
const FAMILY = {
  typescript: '5.6.3',
  '@types/node': '20.17.6',
  '@types/estree': '1.0.6',
  'undici-types': '6.19.8',
  picocolors: '1.1.1',
  [`@esbuild/${process.platform}-${process.arch}`]: '0.24.0',
  lodash: '4.17.21',
  prettier: '3.3.3',
  rxjs: '7.8.1',
  tslib: '2.8.1',
  react: '18.3.1',
  'react-dom': '18.3.1',
  scheduler: '0.23.2',
  'loose-envify': '1.4.0',
  'js-tokens': '4.0.0',
  debug: '4.3.7',
  ms: '2.1.3',
  chalk: '5.3.0',
  commander: '12.1.0',
  semver: '7.6.3',
  zod: '3.23.8',
  uuid: '9.0.1',
  mime: '1.6.0',
  JSONStream: '1.3.5',
  jsonparse: '1.3.1',
  through: '2.3.8',
  minimist: '0.0.8',
  '@jridgewell/sourcemap-codec': '1.5.0',
};
/** npm bundles its dependencies, some of which are above. hapi has a shrinkwrap. */
const SELF_CONTAINED = { npm: '10.9.2', hapi: '18.1.0' };

const registry = await startRegistry();
const feed = { url: registry.url, tokenEnv: 'FEED_TOKEN' };
const env = { FEED_TOKEN: registry.token };
const npmCache = tempFolder();

async function succeed(program, args, cwd, more = {}) {
  const { code, output, stdout } = await start(program, args, { cwd, env: more }).done;
  if (code !== 0) throw new Error(`${program} ${args.join(' ')} exited ${code}:\n${output}`);
  return stdout;
}

async function install(...args) {
  const folder = tempFolder({ 'package.json': {} });
  await succeed('npm', ['install', '--ignore-scripts', '--no-audit', '--no-fund', ...args], folder);
  return join(folder, 'node_modules');
}

/** Imports and promotes packages from the user's usual registry, and gives the paths of the originals. */
async function release(packages) {
  const config = { product: 'real', version: '77.0.0', feeds: { public: { ...feed, requires: [] } } };
  const cwd = tempFolder({ 'shiplane.yaml': config });
  const specs = Object.entries(packages).map(([name, version]) => `${name}@${version}`);
  const files = (await succeed('npm', ['pack', '--silent', '--prefer-offline', ...specs], cwd)).trim().split('\n');
  await shiplaneOk(['import', ...files], { cwd });
  await shiplaneOk(['promote', '1', '--to', 'public'], { cwd, env });
  const { json } = await shiplaneOk(['verify', '1', '--json'], { cwd, env });
  expect(json.feeds.public.packages.map(({ outcome }) => outcome)).toEqual(specs.map(() => 'verified'));
  return files.map((file) => join(cwd, file));
}

/** The mode and digest of each installed file. The two files that carry the label are given as data. */
function snapshot(folder) {
  const paths = readdirSync(folder, { recursive: true, encoding: 'utf8' });
  const files = paths.filter((path) => statSync(join(folder, path)).isFile());
  return Object.fromEntries<any>(
    files.map((path) => {
      const bytes = readFileSync(join(folder, path));
      if (path === 'package.json' || path === 'npm-shrinkwrap.json') return [path, JSON.parse(`${bytes}`)];
      return [path, `${statSync(join(folder, path)).mode} ${createHash('sha256').update(bytes).digest('hex')}`];
    }),
  );
}

function expectSameButForLabel(names, originals, released) {
  for (const name of names) {
    const expected = snapshot(join(originals, name));
    const manifest = expected['package.json'];
    for (const labelled of [manifest, expected['npm-shrinkwrap.json'] ?? {}]) labelled.version = '77.0.0';
    for (const field of ['dependencies', 'peerDependencies', 'optionalDependencies', 'devDependencies']) {
      for (const other of names) if (other !== name && manifest[field]?.[other]) manifest[field][other] = '77.0.0';
    }
    expect(snapshot(join(released, name)), name).toEqual(expected);
  }
  expect(readdirSync(join(released, '.bin'))).toEqual(readdirSync(join(originals, '.bin')));
}

test('28 real packages, released as one build, install as the originals do but for the label', async () => {
  const names = Object.keys(FAMILY);
  const originals = await install('--prefer-offline', ...(await release(FAMILY)));
  const released = await install('--registry', registry.url, '--cache', npmCache, ...names);
  expectSameButForLabel(names, originals, released);
  expect(await succeed(join(released, '.bin/tsc'), ['--version'], released)).toBe('Version 5.6.3\n');
});

test('esbuild is refused without the platform packages that it pins', async () => {
  const some = { esbuild: '0.24.0', '@esbuild/linux-x64': '0.24.0' };
  await expect(release(some)).rejects.toThrow('esbuild pins @esbuild/win32-x64@0.24.0, which is not in the build');
});

test('a package with bundled dependencies and one with a shrinkwrap install as the originals do', async () => {
  const names = Object.keys(SELF_CONTAINED);
  const originals = await install('--prefer-offline', ...(await release(SELF_CONTAINED)));
  // By address, so that what the shrinkwrap locks still comes from the usual registry.
  const listed = await Promise.all(names.map(async (name) => (await registry.packument(name)).versions['77.0.0']));
  const released = await install('--prefer-offline', '--allow-remote=all', ...listed.map(({ dist }) => dist.tarball));
  expectSameButForLabel(names, originals, released);
  expect(listed[0].bundleDependencies).toContain('semver');
});

test("pnpm and both generations of Yarn install the sample's release, and it runs", async () => {
  const sample = await testSample({
    edit(config) {
      config.feeds = { ...config.feeds, public: { ...feed, requires: ['build'] } };
    },
  });
  await sample.shiplaneOk(['run', '--until', 'build']);
  await sample.shiplaneOk(['promote', '129', '--to', 'public'], { env });
  const tools = await install(
    '--prefer-offline',
    '--no-bin-links',
    'pnpm@9.15.9',
    'yarn@1.22.22',
    '@yarnpkg/cli-dist@4.5.3',
  );

  const installers = [
    ['pnpm/bin/pnpm.cjs', { '.npmrc': `registry=${registry.url}\n` }],
    ['yarn/bin/yarn.js', { '.yarnrc': `registry "${registry.url}"\ndisable-self-update-check true\n` }],
    [
      '@yarnpkg/cli-dist/bin/yarn.js',
      {
        '.yarnrc.yml': {
          npmRegistryServer: registry.url,
          unsafeHttpWhitelist: ['127.0.0.1'],
          nodeLinker: 'node-modules',
          enableTelemetry: false,
          enableImmutableInstalls: false,
        },
      },
    ],
  ] as const;
  for (const [program, settings] of installers) {
    const app = tempFolder();
    cpSync(sample.app, app, { recursive: true });
    const dependencies = { '@lite/core': '2.1.0', '@lite/sync': '2.1.0', '@lite/encryption': '2.1.0' };
    writeFiles(app, { ...settings, 'package.json': { name: 'app', private: true, dependencies } });
    const own = { HOME: tempFolder(), npm_config_registry: registry.url, npm_config_update_notifier: 'false' };
    await succeed(process.execPath, [join(tools, program), 'install'], app, own);
    expect(await succeed(process.execPath, ['app.mjs'], app), program).toMatch(
      /^Lite 2\.1\.0, build 129.*Hello from Lite/s,
    );
  }
});
