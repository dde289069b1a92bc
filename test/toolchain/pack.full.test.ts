import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { run } from '../../src/commands/run.js';
import { tempFolder } from '../support/files/folders.js';
import { listTarball } from '../support/files/tarballs.js';
import { failureOf, scrapedProduct, start } from '../support/rig.js';
import { getPathWithNpm } from '../support/services/tools.js';

const offline = { npm_config_offline: 'true' };
const pkg = (name, more = {}) => ({ name, version: '2.1.0', ...more });

test.each([
  // Only the package with a command, and the one with a script.
  ['11', 2],
  // The two that would share a file name, the one with a script, the other members, and the built folders.
  ['12', 5],
])(
  'packages that are packed together have the files and modes that npm %s gives each alone',
  async (major, processes) => {
    const env = { ...offline, PATH: await getPathWithNpm(major) };
    const folders = {
      '@a/b-c': 'p/one',
      '@a-b/c': 'p/two',
      listed: 'p/listed',
      plain: 'p/plain',
      scripted: 'p/(s)',
      x: 'p/x/dist',
      y: 'p/y/dist',
    };
    const files = {
      'package.json': { private: true, workspaces: ['p/*'] },
      '.npmignore': '*.log',
      'p/one/package.json': pkg('@a/b-c'),
      'p/two/package.json': pkg('@a-b/c'),
      'p/listed/package.json': pkg('listed', { files: ['lib'], bin: 'lib/a.js' }),
      'p/plain/package.json': pkg('plain', { files: ['*.log', '@at.js'], main: 'lib/a.js' }),
      'p/plain/@at.js': '',
      'p/one/large.txt': 'x'.repeat(2e6),
      'p/hidden/package.json': { private: true },
      'p/(s)/package.json': pkg('scripted', { scripts: { prepack: 'echo > made.js' } }),
      ...Object.fromEntries(
        ['x', 'y'].flatMap((name) => [
          [`p/${name}/package.json`, pkg(name, { publishConfig: { directory: 'dist' } })],
          [`p/${name}/dist/package.json`, pkg(name)],
        ]),
      ),
      ...Object.fromEntries(
        Object.values(folders).flatMap((folder) =>
          ['lib/a.js', 'debug.log', 'README.md'].map((file) => [`${folder}/${file}`, folder]),
        ),
      ),
    };
    const { pipeline, packages, log } = await scrapedProduct({}, { files, env });
    await run(pipeline, 1, { until: 'build' });
    const built = await packages();
    expect(Object.keys(built).sort()).toEqual(Object.keys(folders).sort());
    expect((await log('build/default')).match(/\[shiplane\] npm pack/g)).toHaveLength(processes);

    const copy = tempFolder(files);
    await start('npm', ['install'], { cwd: copy, env }).done;
    const describe = (tarball) => listTarball(tarball).map(({ path, mode, content }) => [path, mode, String(content)]);
    for (const [name, folder] of Object.entries(folders)) {
      const { stdout } = await start('npm', ['pack'], { cwd: join(copy, folder), env }).done;
      expect(describe(built[name].bytes), name).toEqual(
        describe(join(copy, folder, stdout.trim().split('\n').at(-1)!)),
      );
    }
  },
);

/** Passes only if the other script is running too. */
const meet = (own, other) =>
  `touch $NOTES/${own}; until [ -e $NOTES/${other} ]; do sleep 0.05; done; echo met ${other}`;

test.each([
  ['npm', 'build', {}],
  ['pnpm', 'prepack', { 'pnpm-workspace.yaml': 'packages: ["*"]' }],
  ['Yarn', 'prepack', { '.yarnrc.yml': 'enableTelemetry: false' }],
])("%s runs members' %s side by side, and after what they depend on", async (manager, script, settings) => {
  const range = manager === 'npm' ? '2.1.0' : 'workspace:*';
  const files = {
    ...settings,
    'package.json': { private: true, workspaces: ['*'] },
    'meet.sh': `${meet('$1', '$2')}; sleep 0.3; touch $NOTES/$1-done`,
    'app/package.json': pkg('app', {
      dependencies: { between: range },
      scripts: { [script]: 'ls $NOTES/left-done $NOTES/right-done' },
    }),
    'between/package.json': pkg('between', { dependencies: { left: range, right: range } }),
    'left/package.json': pkg('left', { scripts: { [script]: 'sh ../meet.sh left right' } }),
    'right/package.json': pkg('right', { scripts: { [script]: 'sh ../meet.sh right left' } }),
  };
  const { pipeline, packages, log } = await scrapedProduct(
    { editions: { default: { concurrency: 3, timeout: '5m' } } },
    { files },
  );
  await run(pipeline, 1, { until: 'build' });
  expect((await packages()).between.manifest.dependencies).toEqual({ left: '2.1.0', right: '2.1.0' });
  expect(await log('build/default')).toMatch(/^left: .*met right$/m);
});

test('a member that fails ends the others, and what depends on it is not built', async () => {
  const files = {
    'package.json': { private: true, workspaces: ['*'] },
    'after/package.json': pkg('after', { dependencies: { fails: '2.1.0' }, scripts: { build: 'touch $NOTES/after' } }),
    'fails/package.json': pkg('fails', { scripts: { build: `${meet('fails', 'hangs')}; exit 3` } }),
    'hangs/package.json': pkg('hangs', { scripts: { build: 'touch $NOTES/hangs; sleep 3000' } }),
  };
  const { pipeline, notes } = await scrapedProduct({}, { files, env: offline });
  expect((await failureOf(run(pipeline, 1))).message).toMatch(/npm run build in fails exited with code 3/);
  expect(existsSync(join(notes, 'after'))).toBe(false);
});

test.each([
  ['changesets', '11', { '.changeset/config.json': {} }],
  ['changesets', '12', { '.changeset/config.json': {} }],
  ['lerna', '10', { 'lerna.json': { version: '2.1.0' } }],
])("as %s publishes it, a member keeps what only the root's ignore file names (npm %s)", async (_tool, major, more) => {
  const members = {
    hidden: { private: true },
    plain: {},
    one: { bin: 'dist/a.js' },
    two: { bin: 'dist/a.js' },
    scripted: { scripts: { prepack: 'true' }, dependencies: { hidden: '2.1.0' }, bundleDependencies: ['hidden'] },
  };
  const build = 'for p in p/*; do mkdir $p/dist && echo > $p/dist/a.js && echo > $p/dist/b.js; done';
  const files = {
    ...more,
    'package.json': { private: true, workspaces: ['p/*'], scripts: { build } },
    '.gitignore': 'dist/',
    ...Object.fromEntries(Object.entries(members).map(([name, rest]) => [`p/${name}/package.json`, pkg(name, rest)])),
  };
  const env = { ...offline, PATH: await getPathWithNpm(major) };
  const { pipeline, packages } = await scrapedProduct({}, { files, env });
  await run(pipeline, 1, { until: 'build' });
  const built = await packages();
  const list = (name) => listTarball(built[name].bytes).map(({ path }) => path.replace('package/', ''));
  for (const name of ['plain', 'one', 'two', 'scripted']) expect(list(name), name).toContain('dist/b.js');
  expect(list('scripted')).toContain('node_modules/hidden/dist/b.js');
});
