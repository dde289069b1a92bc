import { execFileSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { describe, expect, test } from 'vitest';
import { toProductName } from '../../src/commands/init/draft.js';
import { init } from '../../src/commands/init/init.js';
import { ROOT, tempFolder, writeFiles } from '../support/files/folders.js';
import { commit, git } from '../support/files/git.js';
import { loadConfig, shiplane } from '../support/rig.js';

const PLACEHOLDER = 'echo "Error: no test specified" && exit 1';
const PACKAGE = { name: '@acme/widget', version: '1.2.0' };

async function initIn(cwd, options = {}) {
  const warnings: string[] = [];
  const result = await init({ cwd, onEvent: (event: any) => warnings.push(event.message), ...options });
  return { ...result, warnings, config: await loadConfig(result.file, {}), text: readFileSync(result.file, 'utf8') };
}

const initWith = (files, options = {}) => initIn(tempFolder(files), options);

function workspace(root, a = {}, b = {}) {
  return {
    'package.json': { name: 'acme', private: true, workspaces: ['packages/*'], ...root },
    'packages/a/package.json': { name: 'a', version: '1.2.0', dependencies: { b: '*' }, ...a },
    'packages/b/package.json': { name: 'b', version: '1.2.0', ...b },
    'packages/site/package.json': { name: 'site', version: '9.0.0', private: true },
  };
}

describe('a package', () => {
  test('gets a short file that leaves the version to package.json', async () => {
    const cwd = tempFolder();
    commit(cwd, { 'package.json': { ...PACKAGE, scripts: { build: 'tsc', test: 'node --test' } } });
    const { config, text, warnings, next } = await initIn(cwd);
    expect(config).toMatchObject({
      product: 'acme-widget',
      source: { git: true },
      unit: { source: { run: 'npm run build\nnpm run test\n' } },
    });
    expect([config.version, warnings, next[0]]).toEqual([undefined, [], 'shiplane run']);
    expect(text).toContain('\n  package: smoke\n');
    expect(config.checks).toEqual({ breaking: 'error', lint: 'error', installScripts: 'error', size: 'warn' });
    expect(text.split('\n').length).toBeLessThan(40);
  });

  test.each([undefined, '', PLACEHOLDER, 'exit 0', "echo 'none; yet'", 'true'])(
    'the test script %j is no test',
    async (script) => {
      expect(
        (await initWith({ 'package.json': { ...PACKAGE, scripts: { test: script } } })).config.unit?.source,
      ).toBeUndefined();
    },
  );

  test('a script that prints and then tests is one', async () => {
    expect((await initWith({ 'package.json': { ...PACKAGE, scripts: { test: 'echo go && mocha' } } })).tests).toEqual([
      'npm run test',
    ]);
  });

  test.each([
    ['a byte-order mark', (text) => `\uFEFF${text}`],
    ['UTF-16', (text) => Buffer.from(`\uFEFF${text}`, 'utf16le')],
  ])('package.json may be saved with %s', async (_name, save) => {
    expect((await initWith({ 'package.json': save(JSON.stringify(PACKAGE)) })).product).toBe('acme-widget');
  });

  test('below the top of its repository, it is built and tested where it lies', async () => {
    const top = tempFolder();
    commit(top, { 'js/a: b/package.json': { ...PACKAGE, scripts: { test: 'mocha' } } });
    const { config } = await initIn(join(top, 'js/a: b'));
    expect([config.editions[0].cwd, config.unit?.source?.cwd]).toEqual(['js/a: b', 'js/a: b']);
  });

  test('with no version it starts at 0.1.0, and says so', async () => {
    const { config, warnings } = await initWith({ 'package.json': { name: 'null' } });
    expect([config.product, config.version, warnings[0]]).toEqual(['null', '0.1.0', expect.stringContaining('0.1.0')]);
  });

  test('a placeholder version gives way to the one after the last tag', async () => {
    const cwd = tempFolder();
    commit(cwd, { 'package.json': { ...PACKAGE, version: '0.0.0-development' } });
    for (const tag of ['v2.9.0', 'v2.10.0', 'v3.0.0-beta.1', 'nightly']) git(cwd, 'tag', tag);
    const { version, warnings } = await initIn(cwd);
    expect([version, warnings]).toEqual(['2.10.1', [expect.stringContaining('placeholder')]]);
  });

  test.each([
    [{}, 'nothing-to-build'],
    [{ 'package.json': { ...PACKAGE, private: true } }, 'nothing-to-build'],
    [{ 'package.json': '{ "name": ' }, 'bad-package-json'],
    [{ 'package.json': { ...PACKAGE, version: '1.2.3.4' } }, 'bad-version'],
  ])('%j is refused, and nothing is written', async (files, code) => {
    const cwd = tempFolder(files);
    await expect(init({ cwd })).rejects.toMatchObject({ code, exitCode: 2 });
    expect(existsSync(join(cwd, 'shiplane.yaml'))).toBe(false);
  });
});

describe('the build', () => {
  const editionFor = async (scripts, files = {}, fields = {}) => {
    const { config, warnings, tests } = await initWith({
      'package.json': { ...PACKAGE, scripts, ...fields },
      ...files,
    });
    return { ...config.editions[0], tests, warning: warnings.find((text) => text.includes('left out')) };
  };

  test.each([
    [{ prepublishOnly: 'rimraf lib && NODE_ENV=production npx babel src -d lib' }],
    [{ prepublishOnly: 'run-s lint make:*', lint: 'eslint .', 'make:js': 'tsc' }],
    [{ prepublishOnly: './node_modules/.bin/tsc' }],
    [{ prepublishOnly: 'yarn compile', compile: 'rollup -c' }],
    [{ prepublishOnly: 'npm run -s build && chmod +x lib/cli.js', build: 'some-bundler' }],
    [{ prepublishOnly: 'npm run build && cp types.d.ts lib', build: 'tsc' }],
  ])('is prepublishOnly in %j, for the tests too', async (scripts) => {
    expect(await editionFor({ ...scripts, test: 'mocha' })).toMatchObject({
      build: 'npm run prepublishOnly',
      tests: ['npm run prepublishOnly', 'npm run test'],
      warning: undefined,
    });
  });

  test.each([
    [{ prepublishOnly: 'tsc && git push origin --follow-tags' }],
    [{ prepublishOnly: 'tsc && npm run ship', ship: 'npm --tag next publish lib' }],
    [{ prepublishOnly: 'npm run compile', compile: 'tsc', postcompile: 'npm version patch' }],
    [{ prepublishOnly: 'pnpm run "/^build:/"', 'build:js': 'tsc', 'build:tag': 'git -C . tag v1' }],
    [{ prepublishOnly: 'tsc && bumpp' }],
    [{ prepublishOnly: 'npm run dist', dist: 'tsc && some-host upload docs' }],
    [{ prepublishOnly: 'yarn compile', compile: 'some-bundler' }],
    [{ prepublishOnly: 'run-s lint make:*', lint: 'some-linter', 'make:js': 'tsc' }],
    [{ prepublishOnly: 'node tools/emit' }, { 'tools/emit.js': "fs.writeFileSync('index.js', '')" }],
    [{ prepublishOnly: 'yarn version', version: 'tsc' }],
    [{ prepublishOnly: 'yarn tsc --strict', tsc: 'tsc && some-host upload' }],
    [{ prepublishOnly: 'npx -p tsc some-host upload' }],
    [{ prepublishOnly: 'echo "$(some-host upload)" > url.txt' }],
    [{ prepublishOnly: 'tsup --onSuccess "some-host upload"' }],
    [{ prepublishOnly: 'webpack --env deploy' }],
    [{ prepublishOnly: 'npm test && tsc', test: 'mocha && codecov' }],
    [{ prepublishOnly: 'npm run compile', compile: 'tsc && npm --no-git-tag-version version patch' }],
    [{ prepublishOnly: 'npm run compile', compile: 'python3 c.py' }, { 'c.py': 'os.system("git push")' }],
    [{ prepublishOnly: 'make' }, { Makefile: 'all:\n\ttsc\n\tnpm publish lib' }],
    [
      { prepublishOnly: 'node build.js' },
      { 'build.js': "require('./tools/git')", 'tools/git.js': "spawnSync('git', ['push'])" },
    ],
  ])('is never %j', async (scripts, files = {}) => {
    const { build, warning } = await editionFor(scripts, files);
    expect([build, warning]).toEqual([undefined, expect.stringContaining('may publish')]);
  });

  test.each(['tsc && unknown-tool', 'cd lib && npm run build', 'node missing.js'])(
    'is left to the user where prepublishOnly is %j',
    async (prepublishOnly) => {
      const { build, warning } = await editionFor({ prepublishOnly });
      expect([build, warning]).toEqual([undefined, expect.stringContaining('editions.default.build')]);
    },
  );

  test.each(['npm run build', 'npm test && tsc --noEmit', 'safe-publish-latest'])(
    'stays the default where prepublishOnly is %j',
    async (prepublishOnly) => {
      const { build, warning } = await editionFor({ prepublishOnly, build: 'rollup -c', test: 'tap' });
      expect([build, warning]).toEqual([undefined, undefined]);
    },
  );

  test('shows what it leaves out in a comment, which no text can break out of', async () => {
    const scripts = { prepublishOnly: 'tsc && some-host "a\nversion: 9.0.0"', test: 'mocha && npm run deploy' };
    const { text, config, tests } = await initWith({ 'package.json': { ...PACKAGE, scripts } });
    expect(text).toContain('# Left out: npm run prepublishOnly\n#   It runs `some-host "a version: 9.0.0"`,');
    expect(text).toContain('# Left out: npm run deploy\n');
    expect([config.version, tests.at(-1)]).toEqual([undefined, 'mocha']);
  });

  test.each([
    [{ build: 'npm run js', js: 'some-bundler', postbuild: 'some-host deploy' }, 'npm run js'],
    [{ build: 'some-host deploy' }, 'true'],
    [{ build: 'some-bundler && echo ready to publish && vite build --mode deploy' }, undefined],
  ])('is the build script of %j, less what says that it deploys', async (scripts, build) => {
    const edition = await editionFor({ ...scripts, test: 'mocha' });
    expect(edition.build).toBe(build);
    expect(edition.tests.includes('npm run build')).toBe(build === undefined);
  });

  test("leaves prepublishOnly's other checks to the tests", async () => {
    const scripts = { prepublishOnly: 'run-s lint test build', lint: 'eslint .', test: 'node t.js', build: 'tsc' };
    const { build, tests, warning } = await editionFor(scripts);
    expect([build, warning]).toEqual([undefined, undefined]);
    expect(tests).toEqual(['npm run build', 'npm run lint', 'npm run test']);
  });

  test('is a script of another name only where an entry point is missing', async () => {
    const fields = { main: 'lib/index.js' };
    expect((await editionFor({ compile: 'tsc' }, {}, fields)).build).toBe('npm run compile');
    expect((await editionFor({ compile: 'tsc' }, { 'lib/index.js': '' }, fields)).build).toBeUndefined();
    expect((await editionFor({ prepack: 'tsc', test: 'tap' }, {}, fields)).tests[0]).toBe('npm run prepack');
  });

  test("runs a member's prepublishOnly after the build scripts", async () => {
    const { config } = await initWith(
      workspace({}, { scripts: { prepublishOnly: 'tsc' } }, { scripts: { build: 'tsc' } }),
    );
    expect(config.editions[0].build).toBe('npm run build --workspace b\nnpm run prepublishOnly --workspace a\n');
  });

  test.each([
    ['npm publish ./out/ --access public', undefined],
    ['cd out && yarn publish', undefined],
    ['release --tag --src=out', 'npm run build\ncp package.json out/\n'],
  ])('packs the folder of the release script %j', async (release, build) => {
    const edition = await editionFor({ build: 'tsc', release });
    expect([edition.packages, edition.build]).toEqual([['out'], build]);
  });

  test('may write the public package of a private root', async () => {
    const files = { 'package.json': { ...PACKAGE, private: true, scripts: { build: 'node build.js' } } };
    const { found, version, warnings } = await initWith(files);
    expect([found, version, warnings[0]]).toEqual([
      'the package @acme/widget',
      undefined,
      expect.stringContaining('must write a folder with a public package.json'),
    ]);
  });
});

describe('an addon in C', () => {
  const addon = (scripts, more = {}) => ({ 'package.json': { ...PACKAGE, scripts, ...more } });
  const PREBUILD = { 'prebuild-arm': 'prebuildify --arch arm64', prebuild: 'prebuildify --napi' };

  test('with prebuildify is compiled and tested on each system that it allows', async () => {
    const { config, warnings } = await initWith(addon({ ...PREBUILD, build: 'tsc' }, { os: ['!darwin'] }));
    expect(config.editions[0]).toMatchObject({
      build: 'npm run build\ncp -R "$SHIPLANE_TARGETS"/*/* .\n',
      targets: { platforms: ['linux', 'windows'], run: 'npm run prebuild\ncp -R prebuilds "$SHIPLANE_OUT"\n' },
    });
    expect(config.unit?.platforms).toEqual(['linux', 'windows']);
    expect(warnings[0]).toContain('a machine for each of linux, windows');
  });

  test('in a workspace gets the binaries of every target in its own folder', async () => {
    const { editions } = (await initWith(workspace({}, { scripts: PREBUILD }))).config;
    const [compile, ...copy] = editions[0].targets?.run.trim().split('\n') ?? [];
    expect(compile).toBe('npm run prebuild --workspace a');
    const targets = tempFolder();
    const run = (script, cwd, env) =>
      execFileSync('bash', ['-ec', script], { cwd, stdio: 'ignore', env: { PATH: process.env.PATH, ...env } });
    for (const system of ['linux', 'darwin']) {
      const source = tempFolder({ [`packages/a/prebuilds/${system}-x64/a.node`]: '' });
      run(copy.join('\n'), source, { SHIPLANE_OUT: join(targets, system) });
    }
    const source = tempFolder(workspace({}));
    run(editions[0].build, source, { SHIPLANE_TARGETS: targets });
    expect(readdirSync(join(source, 'packages/a/prebuilds')).sort()).toEqual(['darwin-x64', 'linux-x64']);
  });

  test('whose only prebuildify script also publishes is compiled without that script', async () => {
    const devDependencies = { prebuildify: '6', 'node-addon-api': '8' };
    const { config } = await initWith(addon({ ship: 'prebuildify && npm publish' }, { devDependencies }));
    expect(config.editions[0].targets?.run).toMatch(/^prebuildify --napi --strip\n/);
  });

  test('whose script runs an unknown program is compiled by prebuildify alone, and the file says so', async () => {
    const { config, text } = await initWith(addon({ binary: 'prebuildify -t 20.0.0 && node upload.js' }));
    expect(config.editions[0].targets?.run).toMatch(/^prebuildify -t 20.0.0\n/);
    expect(text).toContain('# Left out: npm run binary\n');
  });

  test("does not run one machine's script on all of them", async () => {
    const scripts = { 'prebuild-linux-x64': 'prebuildify --napi', cross: 'prebuildify --napi --arch arm' };
    const { config } = await initWith(addon(scripts, { devDependencies: { prebuildify: '6' } }));
    expect(config.editions[0].targets?.run).toMatch(/^prebuildify --napi --strip\n/);
  });

  test('needs no targets if its binaries are committed', async () => {
    const cwd = tempFolder();
    commit(cwd, { ...addon(PREBUILD), 'prebuilds/linux-x64/widget.node': '' });
    expect((await initIn(cwd)).config.editions[0].targets).toBeUndefined();
  });

  test.each(['prebuild-install', 'node-pre-gyp'])('that downloads its binary with %s gets a warning', async (tool) => {
    const { warnings } = await initWith(addon({ install: `${tool} install || node-gyp rebuild` }));
    expect(warnings[0]).toContain(`downloads its binary with ${tool}`);
  });
});

describe('the tests', () => {
  const PATH = 'export PATH="$PWD/node_modules/.bin:$PATH"';

  test.each([
    [
      { pretest: 'eslint .', test: 'npm run unit', unit: 'tape', posttest: "npx npm@'>=10' audit --production" },
      ['npm run pretest', 'npm run unit'],
    ],
    [{ test: 'jest --watchAll --env=jsdom' }, [PATH, 'jest --env=jsdom']],
    [{ test: 'npm run spec', spec: 'tsc && vitest watch' }, [PATH, 'tsc', 'vitest run']],
    [{ test: 'nyc --reporter=text-lcov ava | coveralls' }, [PATH, 'nyc --reporter=text-lcov ava']],
    [{ test: 'run-s unit upload', unit: 'ava', upload: 'codecov' }, ['npm run unit']],
    [{ test: 'mocha --watch-files src audit' }, ['npm run test']],
    [{ test: 'node t.js && mocha --grep publish' }, ['npm run test']],
    [{ test: 'npm run unit || npm run report', unit: 'ava', report: 'yarn codecov' }, ['npm run unit']],
    [{ test: 'npm run unit', unit: 'ava', posttest: 'git push' }, ['npm run unit']],
  ])('of %j run once, and use no service', async (scripts, commands) => {
    expect((await initWith({ 'package.json': { ...PACKAGE, scripts } })).tests).toEqual(commands);
  });

  test("of a member that watches run in the member's folder", async () => {
    const files = workspace({}, { scripts: { test: 'jest --watch' } }, { scripts: { test: 'jest' } });
    expect((await initWith(files)).tests).toEqual([
      PATH,
      'npm run test --workspace b',
      ...['(', '  cd packages/a', `  ${PATH}`, '  jest', ')'],
    ]);
  });

  test('run on a newer Node only if the project needs one', async () => {
    const runtimeFor = async (files) =>
      (await initWith({ 'package.json': PACKAGE, ...files })).config.platforms[0].runtime;
    expect(await runtimeFor({ '.nvmrc': 'v98.1.0\r\n' })).toBe('node@98');
    expect(await runtimeFor({ 'package.json': { ...PACKAGE, engines: { node: '^96.2 || >=98' } } })).toBe('node@96');
    expect(await runtimeFor({ '.nvmrc': 'lts/*', '.node-version': '18' })).toBeUndefined();
  });
});

describe('a workspace', () => {
  const scripts = { build: 'tsc', test: 'mocha' };

  test("takes its public packages' version, where the root has none or another", async () => {
    for (const version of [undefined, '0.0.0'])
      expect((await initWith(workspace({ version }))).config.version).toBe('1.2.0');
    expect((await initWith(workspace({ version: '1.2.0' }))).config.version).toBeUndefined();
  });

  test('whose versions differ is asked nothing, and keeps them apart unless one is stated', async () => {
    const files = workspace({}, { version: '1.10.0' });
    const { config } = await initWith(files, { ask: () => expect.unreachable() });
    expect([config.version, config.versions]).toEqual([
      undefined,
      { mode: 'independent', bump: 'commits', ranges: 'keep' },
    ]);
    const stated = await shiplane(['init', '--version', '2.0.0', '--json'], { cwd: tempFolder(files) });
    expect(stated).toMatchObject({ code: 0, json: { version: '2.0.0' } });
    expect((await loadConfig(stated.json.file, {})).versions).toEqual({ ranges: 'keep' });
  });

  test('with no version is asked for one, until the answer is a version', async () => {
    const files = workspace({}, { version: undefined }, { version: undefined });
    const [questions, answers]: string[][] = [[], ['soon', '3.0']];
    const ask = async (question) => (questions.push(question) && answers.shift()) || '';
    expect((await initWith(files, { ask })).config.version).toBe('3.0.0');
    expect(questions[0]).toMatch(/no version.*\[0\.1\.0\]/s);
    expect((await initWith(files, { ask })).config.version).toBe('0.1.0');
  });

  test.each([
    ['npm', ['npm run build --workspace b', 'npm run build --workspace a', 'npm run test --workspaces --if-present']],
    ['pnpm', ['pnpm --recursive --if-present run build', 'pnpm --recursive --if-present run test']],
    ['yarn', ['b run build', 'a run build', 'b run test', 'a run test'].map((rest) => `yarn workspace ${rest}`)],
  ])('is built in order and tested with %s', async (name, commands) => {
    const files = workspace({ packageManager: `${name}@1.0.0` }, { scripts }, { scripts });
    expect((await initWith(files)).tests).toEqual(commands);
  });

  test.each([
    ['lerna.json', { packages: ['libs/*'] }, '1.2.0'],
    ['release-please-config.json', { packages: { 'libs/a b': {} } }, undefined],
  ])('may be listed only in %s', async (name, list, written) => {
    const { found, version, tests } = await initWith({
      'package.json': { private: true },
      [name]: list,
      'libs/a b/package.json': { ...PACKAGE, scripts: { test: 'mocha' } },
    });
    expect([found, version, tests]).toEqual([
      'an npm workspace with 1 package to publish',
      written,
      ["(cd 'libs/a b' && npm run test)"],
    ]);
  });

  test("does not run a member's placeholder, and prefers the root's script", async () => {
    const members = [{ scripts: { test: 'mocha' } }, { scripts: { test: PLACEHOLDER } }];
    expect((await initWith(workspace({}, ...members))).tests).toEqual(['npm run test --workspace a']);
    expect((await initWith(workspace({ scripts: { test: 'vitest' } }, ...members))).tests).toEqual(['npm run test']);
  });
});

describe('a release tool', () => {
  const scoped = workspace({}, { name: '@acme/a' }, { name: '@acme/b' });
  const single = (fields = {}) => ({ 'package.json': { ...PACKAGE, version: '0.0.0-development', ...fields } });
  const please = (settings) => ({
    ...scoped,
    'release-please-config.json': { packages: { 'packages/a': {}, 'packages/b': {} }, ...settings },
  });
  const lerna = (settings) => ({ ...scoped, 'lerna.json': settings });

  test.each([
    [{}, 'exact', []],
    [{ b: '^1.0.0' }, 'keep', ['Shiplane does not follow the setting exact of lerna.']],
  ])("pins folder links for lerna's exact, unless that pins a peer too: %j", async (peerDependencies, ranges, said) => {
    const { config, warnings } = await initWith({
      ...workspace({}, { dependencies: { b: 'file:../b', other: '^1.0.0' }, peerDependencies }),
      'lerna.json': { version: 'independent', command: { version: { exact: true } } },
    });
    expect([config.versions?.ranges, warnings.filter((text) => text.includes('lerna'))]).toEqual([ranges, said]);
  });

  test.each([
    [
      'changesets independent changesets {name}@{version}',
      { ...lerna({ version: '1.2.0' }), '.changeset/config.json': {} },
    ],
    ['changesets fixed changesets v{version}', { ...single(), '.changeset/config.json': {} }],
    ['lerna fixed commits v{version}', lerna('{ "version": "1.2.0", /* one */ }')],
    ['lerna fixed commits {version}', lerna({ version: '1.2.0', command: { version: { tagVersionPrefix: '' } } })],
    ['lerna independent commits {name}@{version}', lerna(Buffer.from('\uFEFF{"version":"independent"}', 'utf16le'))],
    ['release-please independent commits {component}-v{version}', please({})],
    [
      'release-please independent commits {component}/{version}',
      please({ 'tag-separator': '/', 'include-v-in-tag': false }),
    ],
    ['release-please fixed commits acme-v{version}', please({ packages: { '.': {} } })],
    ['release-please fixed commits v{version}', please({ packages: { '.': { 'include-component-in-tag': false } } })],
    [
      'release-please fixed commits v{version}',
      { ...single(), '.github/workflows/r.yml': '- uses: googleapis/release-please-action@v4' },
    ],
    ['semantic-release fixed commits v{version}', single({ release: { branches: ['main'] } })],
    ['semantic-release fixed commits v{version}', single({ devDependencies: { 'semantic-release': '24' } })],
    ['semantic-release fixed commits r{version}', { ...single(), '.releaserc': 'tagFormat: r${version}' }],
    [
      'semantic-release fixed commits {version}',
      { ...single(), 'release.config.js': "export default { tagFormat: '${version}' }" },
    ],
    [
      'semantic-release independent commits {name}@{version}',
      workspace({ scripts: { release: 'multi-semantic-release' } }),
    ],
  ])('gives %s, with no question', async (expected, files) => {
    const { tool, config, warnings } = await initWith(files, { ask: () => expect.unreachable() });
    const { mode, bump, ranges, tag } = config.versions!;
    expect([`${tool} ${mode} ${bump} ${tag}`, ranges, config.version]).toEqual([expected, 'keep', undefined]);
    expect(warnings).toEqual([expect.stringContaining('not a git repository')]);
  });

  test.each([
    ['a/1.0.0', '{component}/{version}'],
    ['@acme/b-v1.0.0-beta.1', '{name}-v{version}'],
    ['packages/a/v1.0.0', 'packages/{component}/v{version}'],
    ['v1.0.0', undefined],
    ['other@1.0.0', undefined],
  ])('is missing, and the tag %s shows the form %s', async (name, form) => {
    const cwd = tempFolder();
    commit(cwd, workspace({}, { name: '@acme/a', version: '2.0.0' }, { name: '@acme/b' }));
    git(cwd, 'tag', name);
    expect((await initIn(cwd)).config.versions?.tag).toBe(form);
  });

  test.each([
    [please({ plugins: [{ type: 'linked-versions' }] }), 'does not follow the setting linked-versions'],
    [please({ packages: { 'packages/a': {}, 'packages/b': { 'release-as': '2.0.0' } } }), 'the setting release-as'],
    [single({ release: { plugins: ['semantic-release-plugin-update-version-in-files'] } }), 'in versions.embedded'],
    [single({ release: { tagFormat: 'my tag ${version}' } }), 'cannot make tags like my tag {version}'],
  ])('has a setting with no match, and init says so', async (files, warning) => {
    expect((await initWith(files)).warnings[0]).toContain(warning);
  });

  const analyzer = (releaseRules) => ['@semantic-release/commit-analyzer', { releaseRules }];
  const script = (rules) => ({
    ...single(),
    'release.config.js': `export default { plugins: [['a', { ${rules} }]] };`,
  });
  const DOCS = { type: 'docs', release: 'patch' };
  const SECTIONS = [{ type: 'feat' }, { type: 'docs', section: 'Docs' }, { type: 'perf', hidden: true }];

  test.each([
    [
      single({
        release: {
          plugins: [analyzer([{ breaking: true, release: 'major' }, DOCS, { type: 'perf', release: false }])],
        },
      }),
      { docs: 'patch', perf: 'none' },
      [],
    ],
    [
      single({ release: { releaseRules: [{ ...DOCS, scope: 'a' }, { type: 'c*', release: 'minor' }, DOCS] } }),
      { docs: 'patch' },
      ['releaseRules {"type":"docs","release":"patch","scope":"a"}', 'releaseRules {"type":"c*","release":"minor"}'],
    ],
    [
      single({ release: { analyzeCommits: { releaseRules: [DOCS, { ...DOCS, release: 'minor' }] } } }),
      { docs: 'patch' },
      ['releaseRules {"type":"docs","release":"minor"}'],
    ],
    [single({ release: { plugins: [analyzer('./rules.cjs')] } }), undefined, ['releaseRules']],
    [script("releaseRules: [\n\t{ type: 'docs', release: false }, // why\n],"), { docs: 'none' }, []],
    [script("releaseRules: [{ type: name, release: 'patch' }]"), undefined, ['releaseRules']],
    [script('releaseRules'), undefined, ['releaseRules']],
    [please({ 'changelog-sections': SECTIONS }), { docs: 'patch', perf: 'none' }, []],
    [please({ 'changelog-sections': [{ type: 'chore', scope: 'deps' }] }), undefined, ['changelog-sections']],
    [
      please({ packages: { 'packages/a': {}, 'packages/b': { 'changelog-sections': SECTIONS } } }),
      undefined,
      ['changelog-sections'],
    ],
  ])('has its plain rules for types carried over, and the others named: %#', async (files, types, unmatched) => {
    const { config, warnings } = await initWith(files);
    expect(config.versions?.types).toEqual(types);
    expect(warnings.flatMap((text) => /the setting (.+) of /.exec(text)?.[1] ?? [])).toEqual(unmatched);
  });

  test('whose plugin writes the version into the built files has them follow the label', async () => {
    const plugins = [
      ['@semantic-release/npm', { pkgRoot: './pkg' }],
      ['semantic-release-plugin-update-version-in-files', { files: ['pkg/web/*', 'pkg/*/version.*'] }],
    ];
    const { config, warnings } = await initWith(single({ release: { plugins } }));
    expect(config.versions?.embedded).toEqual(['{web/*,*/version.*}']);
    expect(warnings.join()).not.toContain('versions.embedded');
  });

  test('whose settings are broken is bad input', async () => {
    await expect(initWith({ ...single(), '.releaserc': '{ a: [' })).rejects.toMatchObject({
      exitCode: 2,
      message: expect.stringContaining('.releaserc'),
    });
  });
});

describe('a manifest', () => {
  const manifest = (body) =>
    `<manifest><remote name="o" fetch="https://git.example.com"/><default remote="o" revision="main"/>${body}</manifest>`;
  const projects =
    '<project name="build"><annotation name="VERSION" value="2.1"/></project><project name="ee" groups="paid"/>';

  test('gives the source, the product and the version', async () => {
    const files = {
      'manifests/lite.xml': manifest('<include name="part.xml"/>'),
      'manifests/part.xml': `<manifest>${projects}</manifest>`,
    };
    const { config, text } = await initWith({ ...files, 'AndroidManifest.xml': '<manifest><application/></manifest>' });
    expect([config.product, config.source.manifest, config.version]).toEqual(['lite', 'manifests/lite.xml', undefined]);
    expect(text).toContain('groups: [default, -paid]');
  });

  test('of several, default.xml is taken, or else the one that is named', async () => {
    const files = { 'a.xml': manifest(projects), 'b.xml': Buffer.from(`\uFEFF${manifest(projects)}`, 'utf16le') };
    await expect(initWith(files)).rejects.toMatchObject({ code: 'ambiguous-manifest', exitCode: 2 });
    expect((await initWith(files, { manifest: 'b.xml' })).product).toBe('b');
    expect((await initWith({ ...files, 'default.xml': manifest(projects) })).config.source.manifest).toBe(
      'default.xml',
    );
  });

  test('that of a repo checkout is followed', async () => {
    const files = {
      '.repo/manifest.xml': '<manifest><include name="a.xml"/></manifest>',
      '.repo/manifests/a.xml': manifest(projects),
    };
    expect((await initWith(files)).found).toBe('the manifest .repo/manifest.xml, with 2 projects');
  });
});

test('it says what git still needs', async () => {
  const files = { 'package.json': PACKAGE, 'node_modules/a/index.js': '' };
  const commitAll = 'git add -A && git commit -m "First commit"';
  expect((await initWith(files)).next.slice(0, 3)).toEqual(['git init', 'echo node_modules >> .gitignore', commitAll]);
  const empty = tempFolder({ ...files, '.gitignore': 'node_modules/' });
  git(empty, 'init', '-q');
  expect((await initIn(empty)).next[0]).toBe(commitAll);
  const dirty = tempFolder();
  commit(dirty, { 'package.json': PACKAGE });
  writeFiles(dirty, { 'index.js': '' });
  expect((await initIn(dirty)).warnings).toEqual([expect.stringContaining('uncommitted')]);
});

test.each(['shiplane.yaml', 'shiplane.yml', 'pipeline/main.yaml'])(
  'it neither overwrites nor hides %s',
  async (name) => {
    const cwd = tempFolder({ 'package.json': PACKAGE, [name]: 'product: mine' });
    await expect(init({ cwd })).rejects.toMatchObject({ code: 'config-exists', exitCode: 2 });
    expect(readFileSync(join(cwd, name), 'utf8')).toBe('product: mine');
  },
);

test("the schema line names the project's own install, or else this one", async () => {
  const schemaOf = ({ text, file }) =>
    resolve(dirname(file), /^# yaml-language-server: \$schema=(\S+)\n/.exec(text)![1]);
  expect(schemaOf(await initWith({ 'package.json': PACKAGE }))).toBe(join(ROOT, 'pipeline/schema.json'));
  const top = tempFolder({ 'app/package.json': PACKAGE, 'node_modules/shiplane/pipeline/schema.json': {} });
  expect((await initIn(join(top, 'app'))).text).toContain('$schema=../node_modules/shiplane/pipeline/schema.json\n');
});

test('each commented example is valid once its marks are taken off', async () => {
  const { file, text } = await initWith({ 'package.json': PACKAGE });
  writeFiles(dirname(file), { 'shiplane.yaml': text.replace(/^# (?=( {2}|\w+:( \S+)?$))/gm, '') });
  const config = await loadConfig(file, {});
  expect([config.version, config.stages, config.feeds[3].access]).toEqual([
    '1.0.0',
    ['scrape', 'build', 'unit'],
    'public',
  ]);
});

test.each([
  ['[*]\r\nindent_size = 4\r\n[*.md]\r\nindent_size = 3\r\n', '    '],
  ['[*]\nindent_size = 4\n\n[*.{yml,yaml}]\nindent_size = 2\n', '  '],
])('the file is indented as the .editorconfig %j asks', async (settings, indent) => {
  const { text } = await initWith({ 'package.json': PACKAGE, '.editorconfig': settings });
  expect(text).toContain(`unit:\n${indent}package: smoke\n# ${indent}source:\n# ${indent}${indent}run: npm test\n`);
});

test("any folder's name gives a product's name", () => {
  expect(['My Café!', '..', '日本', '_x'.repeat(40)].map(toProductName)).toEqual([
    'My-Cafe',
    'product',
    'product',
    'x_'.repeat(32),
  ]);
});
