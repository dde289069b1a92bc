import { execFileSync } from 'node:child_process';
import { mkdirSync, readdirSync, readFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { extract } from 'tar';
import { expect, test, vi } from 'vitest';
import { stringify } from 'yaml';
import { openPipeline } from '../../src/commands/open.js';
import { openFeed } from '../../src/feeds/feed.js';
import { hasManifests, MANIFESTS, tempFolder, writeFiles } from '../support/files/folders.js';
import { commit } from '../support/files/git.js';
import { shiplaneOk, start } from '../support/rig/cli.js';
import { startRegistry } from '../support/services/registry.js';

// A whole pipeline is many processes, and slow on a busy machine.
vi.setConfig({ testTimeout: 600_000 });

async function succeed(program, args, cwd) {
  const { code, stdout, output } = await start(program, args, { cwd }).done;
  expect(code, output).toBe(0);
  return stdout;
}

function filesIn(folder) {
  const entries = readdirSync(folder, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile());
  return entries.map((entry) => relative(folder, join(entry.parentPath, entry.name))).sort();
}

function manifestOf(folder, projects) {
  return `<manifest>
    <remote name="origin" fetch="${folder}/repos"/>
    <default remote="origin" revision="main"/>
    ${projects.join('\n')}
  </manifest>`;
}

test.skipIf(!hasManifests())(
  "Couchbase Lite's manifest of April 2018 scrapes to its nested layout, with no enterprise project in CE",
  async () => {
    const folder = tempFolder();
    const { projects } = JSON.parse(readFileSync(join(MANIFESTS, 'expected.json'), 'utf8'))['april-2018.xml'];
    expect(projects).toHaveLength(17);

    let manifest = readFileSync(join(MANIFESTS, 'couchbase/april-2018.xml'), 'utf8');
    const local = (url) => url.replace(/^(git|ssh):\/\/(git@)?github\.com/, join(folder, 'github'));
    manifest = manifest.replace(/(?<=fetch=")[^"]+/g, local);
    for (const { name, url, revision } of projects) {
      const first = commit(local(url), { PROJECT: name }, 'First', 'master');
      if (revision === 'master') continue;
      manifest = manifest.replace(revision, first);
      commit(local(url), { PROJECT: 'a commit after the pinned one' });
    }
    // Each edition packs the list of the files that it could see.
    const run = `list=$(find . -type f); echo "$list" > seen.txt
      echo "{ \\"name\\": \\"$SHIPLANE_EDITION\\", \\"version\\": \\"0.0.0\\", \\"files\\": [\\"seen.txt\\"] }" > package.json
      npm pack --pack-destination "$SHIPLANE_OUT"`;
    const editions = {
      ce: { groups: ['default', '-enterprise'], run },
      ee: { groups: ['default', 'enterprise'], run },
    };
    const config = { product: 'couchbase-lite-net', source: { manifest: 'manifest.xml' }, editions };
    writeFiles(folder, { 'manifest.xml': manifest, 'shiplane.yaml': stringify(config) });

    const { json } = await shiplaneOk(['scrape', '--json'], { cwd: folder });
    expect(json.build).toBe('2.1.0-1');
    const tree = tempFolder();
    execFileSync('tar', ['xzf', json.source.location], { cwd: tree });
    const markers = (chosen) => chosen.map(({ path }) => `${path}/PROJECT`).sort();
    expect(filesIn(tree).filter((file) => !file.startsWith('.shiplane/'))).toEqual(markers(projects));
    for (const { name, path } of projects) expect(readFileSync(join(tree, path, 'PROJECT'), 'utf8')).toBe(name);

    await shiplaneOk(['build'], { cwd: folder });
    const seenBy = async (edition) => {
      const { url } = await openFeed(pipeline, 'internal');
      const tarball = await (await fetch(`${url}${edition}/-/${edition}-2.1.0-b0001.tgz`)).arrayBuffer();
      const seen = execFileSync('tar', ['xzOf', '-', 'package/seen.txt'], { input: Buffer.from(tarball) });
      return seen.toString().trim().replace(/^\.\//gm, '').split('\n').sort();
    };
    const pipeline = await openPipeline({ cwd: folder });
    const community = projects.filter(({ groups }) => !groups.includes('enterprise'));
    expect(community).toHaveLength(15);
    expect(await seenBy('ce')).toEqual(markers(community));
    expect(await seenBy('ee')).toEqual(markers(projects));
  },
);

const SOURCE_MAP_PROGRAM = `
  import { addMapping, GenMapping, toEncodedMap } from '@jridgewell/gen-mapping';
  import { originalPositionFor, TraceMap } from '@jridgewell/trace-mapping';
  const map = new GenMapping({ file: 'out.js', sourceRoot: 'https://example.com/lib/' });
  addMapping(map, { generated: { line: 1, column: 8 }, source: '../src/in.js', original: { line: 3, column: 2 } });
  const encoded = toEncodedMap(map);
  console.log(JSON.stringify([encoded.mappings, originalPositionFor(new TraceMap(encoded), { line: 1, column: 8 })]));
`;

test('four published packages go from their own repositories to public as 2.1.0, and make a source map', async () => {
  const published = {
    'gen-mapping': '0.3.13',
    'trace-mapping': '0.3.31',
    'sourcemap-codec': '1.5.5',
    'resolve-uri': '3.1.2',
  };
  const names = Object.keys(published);
  const folder = tempFolder();
  await succeed('npm', ['pack', ...names.map((name) => `@jridgewell/${name}@${published[name]}`)], folder);
  for (const name of names) {
    const repo = join(folder, 'repos', name);
    mkdirSync(repo, { recursive: true });
    await extract({ file: join(folder, `jridgewell-${name}-${published[name]}.tgz`), cwd: repo, strip: 1 });
    commit(repo, {});
  }
  commit(join(folder, 'repos/build'), { 'test/map.mjs': SOURCE_MAP_PROGRAM });
  const build = '<project name="build"><annotation name="VERSION" value="2.1.0"/></project>';
  const projects = names.map((name) => `<project name="${name}" path="packages/${name}"/>`);
  const config = {
    product: 'source-maps',
    source: { manifest: 'manifest.xml' },
    editions: { all: { run: 'npm pack ./packages/* --ignore-scripts --pack-destination "$SHIPLANE_OUT"' } },
    unit: { package: { cwd: 'build/test', run: 'node map.mjs' } },
  };
  writeFiles(folder, { 'manifest.xml': manifestOf(folder, [build, ...projects]), 'shiplane.yaml': stringify(config) });

  await shiplaneOk(['run'], { cwd: folder });
  await shiplaneOk(['approve', '1', '--to', 'public'], { cwd: folder });
  const { json } = await shiplaneOk(['promote', '1', '--to', 'public', '--json'], { cwd: folder });
  expect(json.version).toBe('2.1.0');

  const app = tempFolder({ 'package.json': {}, 'map.mjs': SOURCE_MAP_PROGRAM });
  const { url } = await openFeed(await openPipeline({ cwd: folder }), 'public');
  await succeed(
    'npm',
    ['install', '@jridgewell/gen-mapping', '--registry', url, '--cache', tempFolder(), '--no-audit'],
    app,
  );
  const { packages } = JSON.parse(readFileSync(join(app, 'package-lock.json'), 'utf8'));
  const installed = Object.entries<any>(packages).flatMap(([path, { version }]) => (path ? `${path} ${version}` : []));
  expect(installed).toEqual(names.map((name) => `node_modules/@jridgewell/${name} 2.1.0`).sort());
  expect(JSON.parse(await succeed(process.execPath, ['map.mjs'], app))).toEqual([
    'QAEE',
    { source: 'https://example.com/src/in.js', line: 3, column: 2, name: null },
  ]);
});

test('an unscoped package with a third-party dependency passes its tests, and a CE feed gets no EE package', async () => {
  const folder = tempFolder();
  const manifest = (name, dependencies) => ({ name, version: '0.0.0', files: ['index.js'], dependencies });
  commit(join(folder, 'repos/ce'), {
    'package.json': manifest('shiplane-test-timer', { ms: '2.1.3' }),
    'index.js': "module.exports = (text) => require('ms')(text) / 1000;",
    'test/check.js': `
      const expected = { 'shiplane-test-timer': 120, 'shiplane-test-timer-pro': 2 };
      for (const name of process.env.SHIPLANE_PACKAGES.split(' ')) {
        require('node:assert').strictEqual(require(name)('2m'), expected[name]);
        console.log('checked', name, require(name + '/package.json').version);
      }`,
  });
  commit(join(folder, 'repos/ee'), {
    'package.json': manifest('shiplane-test-timer-pro', { 'shiplane-test-timer': '^0.0.0' }),
    'index.js': "module.exports = (text) => require('shiplane-test-timer')(text) / 60;",
  });
  const registry = await startRegistry();
  const run = 'npm pack ./*/ --pack-destination "$SHIPLANE_OUT"';
  const config = {
    product: 'timer',
    version: '2.1.0',
    source: { manifest: 'manifest.xml' },
    editions: { ce: { run }, ee: { groups: ['default', 'enterprise'], run } },
    unit: { package: { cwd: 'ce/test', run: 'node check.js' } },
    feeds: { prerelease: { url: registry.url, tokenEnv: 'DEV_TOKEN', editions: ['ce'] } },
  };
  const projects = ['<project name="ce"/>', '<project name="ee" groups="enterprise,notdefault"/>'];
  writeFiles(folder, { 'manifest.xml': manifestOf(folder, projects), 'shiplane.yaml': stringify(config) });
  const options = { cwd: folder, env: { DEV_TOKEN: registry.token } };

  const { stdout } = await shiplaneOk(['run', '--verbose'], options);
  expect(stdout).toMatch(/package\/ce .* checked shiplane-test-timer 2\.1\.0-b0001/);
  expect(stdout).toMatch(/package\/ee .* checked shiplane-test-timer-pro 2\.1\.0-b0001/);

  await shiplaneOk(['promote', '1', '--to', 'prerelease'], options);
  const { versions } = await registry.packument('shiplane-test-timer');
  expect(versions['2.1.0-db001'].dependencies).toEqual({ ms: '2.1.3' });
  expect(await registry.packument('shiplane-test-timer-pro')).toBeUndefined();
});
