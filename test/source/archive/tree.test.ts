import { chmodSync, existsSync, mkdirSync, readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { gunzipSync, gzipSync, inflateRawSync } from 'node:zlib';
import { extract } from 'tar';
import { describe, expect, it } from 'vitest';
import { openPipeline } from '../../../src/commands/open.js';
import { findBuildState } from '../../../src/engine/context.js';
import { NON_SOURCE_NAMES, packFolder } from '../../../src/source/archive/pack-folder.js';
import { encodeHeader } from '../../../src/source/archive/tar.js';
import { extractArchive, unpackSource } from '../../../src/source/archive/unpack.js';
import { scrape } from '../../../src/stages/scrape/scrape.js';
import { putArtifact } from '../../../src/store/artifacts.js';
import { tempFolder, writeFiles } from '../../support/files/folders.js';
import { commit, git } from '../../support/files/git.js';
import {
  editionTree,
  gitServer,
  gitTrace,
  manifestOf,
  pinnedManifest,
  testPipeline,
  treeOf,
  untarred,
  warningsOf,
} from '../../support/rig.js';

const EDITIONS = {
  editions: { ce: { groups: ['default', '-enterprise'] }, ee: { groups: ['default', 'enterprise'] } },
};
const EE = 'groups="enterprise,notdefault"';

function addSubmodule(server, parent, path, url, commit) {
  server.git(parent, 'config', '-f', '.gitmodules', `submodule.${path}.path`, path);
  server.git(parent, 'config', '-f', '.gitmodules', `submodule.${path}.url`, url);
  mkdirSync(join(server.at(parent), path), { recursive: true });
  server.git(parent, 'update-index', '--add', '--cacheinfo', `160000,${commit},${path}`);
  return server.push(parent);
}

function withoutGitmodules(tree) {
  return Object.fromEntries(Object.entries(tree).filter(([path]) => !path.endsWith('.gitmodules')));
}

describe('the tree of an awkward repository', () => {
  it("equals a default checkout for GNU tar, node-tar and a build, whatever the user's own settings", async () => {
    const long = `${'deep-folder/'.repeat(25)}${'n'.repeat(120)}.txt`;
    const server = gitServer({
      app: {
        '.gitattributes':
          'hidden* export-ignore\nsubst export-subst\n*.bat eol=crlf\n*.md text\nid ident\n*.dat filter=mine\n',
        'hidden.txt': 'kept',
        'hidden-folder/a': 'kept too',
        subst: '$Format:%H$',
        id: '$Id$',
        'run.bat': 'a\nb\n',
        'notes.md': 'a\nb\n',
        'mixed.txt': 'a\r\nb\n',
        'a.dat': 'quiet',
        [long]: 'long',
        'größe/日本語 😀.txt': 'wide',
        [`${'ü'.repeat(90)}/${'é'.repeat(70)}`]: 'wide and long',
        '-rf "quoted" $x\\y': 'odd',
        empty: '',
        'large.bin': Buffer.from(Array.from({ length: 2_500_000 }, (_, index) => (index * index) % 251)),
        'run.sh': '#!/bin/sh\n',
      },
    });
    chmodSync(join(server.at('app'), 'run.sh'), 0o755);
    symlinkSync('run.sh', join(server.at('app'), 'near'));
    symlinkSync(long, join(server.at('app'), 'far'));
    server.push('app');
    const home = tempFolder({
      '.gitconfig': '[core]\nautocrlf=true\neol=crlf\n[tar]\numask=0777\n[filter "mine"]\nsmudge=tr a-z A-Z\n',
      '.config/git/attributes': '* text eol=crlf\n',
    });
    const pipeline = await server.pipeline('<project name="app" path="."/>', { env: { HOME: home } });
    const result = await scrape(pipeline);

    const clone = tempFolder();
    git(clone, 'clone', '-q', server.at('app'), '.');
    const expected = treeOf(clone);
    expect(expected).toMatchObject({ 'run.bat': 'a\r\nb\r\n', subst: '$Format:%H$', 'run.sh': '*#!/bin/sh\n' });
    expect(untarred(result)).toEqual(expected);
    expect(await editionTree(pipeline)).toEqual(expected);
    const byNode = tempFolder();
    await extract({ file: result.source.location, cwd: byNode, strict: true });
    expect(treeOf(byNode)).toEqual({ ...expected, '.shiplane/manifest.xml': pinnedManifest(result) });

    const gzip = readFileSync(result.source.location);
    expect(inflateRawSync(gzip.subarray(10)).equals(gunzipSync(gzip)), 'one gzip member').toBe(true);
  });

  it('gives a build the names that only Windows would take for paths, and warns of one that it cannot', async () => {
    const files = { 'c:x': '1', 'C:/in': '2', '\\lead': '3', '..\\up': '4', 'new\nline': '5' };
    const pipeline = await gitServer({ app: { ...files, [`${'n'.repeat(110)}\nx`]: '6' } }).pipeline(
      '<project name="app" path="."/>',
    );
    await scrape(pipeline);
    expect(await editionTree(pipeline)).toMatchObject(files);
    expect(warningsOf(pipeline)).toEqual([expect.stringContaining('has a line break')]);
  });

  it.each(['../up', 'a/../../up', 'OUTER/up'])('does not unpack the entry %s', async (written) => {
    const outer = tempFolder();
    const path = written.replace('OUTER', outer);
    const header = encodeHeader({ path, kind: 'file', executable: false, size: 0 });
    const archive = Readable.from([gzipSync(Buffer.concat([header, Buffer.alloc(1024)]))]);
    await expect(extractArchive(archive, join(outer, 'work'))).rejects.toMatchObject({ code: 'bad-archive' });
    expect(treeOf(outer)).toEqual({ work: '/' });
  });

  it('keeps links that lead out of the tree, an empty commit and a repository with no commits', async () => {
    const server = gitServer({ links: {}, blank: {} });
    symlinkSync('/nowhere/absolute', join(server.at('links'), 'absolute'));
    symlinkSync('../../../up', join(server.at('links'), 'up'));
    server.push('links');
    git(server.root, 'init', '-q', '--bare', 'unborn');
    const pipeline = await server.pipeline('<project name="links"/><project name="blank"/><project name="unborn"/>');
    const expected = {
      'links/absolute': '-> /nowhere/absolute',
      'links/up': '-> ../../../up',
      blank: '/',
      unborn: '/',
    };
    const result = await scrape(pipeline);
    expect(untarred(result)).toEqual(expected);
    expect(await editionTree(pipeline)).toEqual(expected);
    // node-tar makes no link that leads out of its folder, so it gets only the empty projects.
    const byNode = tempFolder();
    await extract({ file: result.source.location, cwd: byNode, strict: true }, ['blank', 'unborn']);
    expect(treeOf(byNode)).toEqual({ blank: '/', unborn: '/' });
    expect(warningsOf(pipeline)).toEqual([expect.stringMatching(/unborn has no commits/)]);
    expect((await scrape(pipeline)).changed).toBe(false);
  });

  it('reads a repository on this machine in place, with no fetch', async () => {
    const server = gitServer({ app: { f: 'one' } });
    const trace = gitTrace();
    const pipeline = await server.pipeline('<project name="app"/>', { fetch: server.root, env: trace.env });
    expect(untarred(await scrape(pipeline))).toEqual({ 'app/f': 'one' });
    expect(trace.commands().map((line) => line.split(' ')[0])).toEqual(['ls-remote', 'upload-pack', 'archive']);
  });

  it.each(['blob:none', 'tree:0'])(
    'reads a sparse clone made with --filter=%s, and its unpushed commit',
    async (filter) => {
      const server = gitServer({ app: { 'docs/deep/a': 'far', 'shiplane.yaml': 'product: lite\nversion: 1.0.0\n' } });
      for (const key of ['allowFilter', 'allowAnySHA1InWant'])
        git(join(server.root, 'app'), 'config', `uploadpack.${key}`, 'true');
      const clone = tempFolder();
      git(clone, 'clone', '-q', `--filter=${filter}`, '--sparse', `file://${server.root}/app`, '.');
      commit(clone, { f: 'unpushed' });
      const objects = git(clone, 'count-objects', '-v');
      expect(untarred(await scrape(await openPipeline({ cwd: clone })))).toMatchObject({
        'docs/deep/a': 'far',
        f: 'unpushed',
      });
      expect(git(clone, 'count-objects', '-v')).toBe(objects);
      const named = await testPipeline({ product: 'lite', version: '1.0.0', source: { repo: clone } });
      await expect(scrape(named)).rejects.toMatchObject({ exitCode: 2, code: 'partial-clone' });
    },
  );

  it('reads a repository with SHA-256 ids', async () => {
    const server = gitServer();
    git(server.root, 'init', '-q', '-b', 'main', '--object-format=sha256', 'new');
    server.push('new', { f: 'one' });
    expect(untarred(await scrape(await server.pipeline('<project name="new"/>')))).toEqual({ 'new/f': 'one' });
  });

  it('leaves out a store that was committed by mistake', async () => {
    const server = gitServer({ app: { '.shiplane/manifest.xml': 'forged', f: 'one' } });
    const pipeline = await server.pipeline('<project name="app" path="."/>');
    expect(untarred(await scrape(pipeline))).toEqual({ f: 'one' });
    expect(warningsOf(pipeline)).toEqual([expect.stringContaining('.gitignore')]);
  });
});

describe('submodules', () => {
  function withSubmodules() {
    const server = gitServer({ app: { f: 'app' }, lib: { f: 'lib' }, inner: { f: 'inner' } });
    const lib = addSubmodule(server, 'lib', 'deep/inner', '../inner', server.heads.inner);
    addSubmodule(server, 'app', 'vendor/lib', '../lib', lib);
    server.push('lib', { f: 'later' });
    return server;
  }

  it('holds their content at the recorded commits with sync-s, and so does a scrape of the pinned manifest', async () => {
    const pipeline = await withSubmodules().pipeline('<project name="app" sync-s="true"/>');
    const first = await scrape(pipeline);
    expect(withoutGitmodules(untarred(first))).toEqual({
      'app/f': 'app',
      'app/vendor/lib/f': 'lib',
      'app/vendor/lib/deep/inner/f': 'inner',
    });
    writeFiles(pipeline.folder, { 'default.xml': pinnedManifest(first) });
    expect(untarred(await scrape(pipeline))).toEqual(untarred(first));
  });

  it('warns of the empty folder without sync-s, unless a project of the manifest goes there', async () => {
    const pipeline = await withSubmodules().pipeline('<project name="app"/>');
    expect(untarred(await scrape(pipeline))['app/vendor/lib']).toBe('/');
    expect(warningsOf(pipeline)).toEqual([expect.stringMatching(/app\/vendor\/lib .*sync-s/)]);

    pipeline.rewrite('<project name="app" sync-s="true"/><project name="inner" path="app/vendor/lib"/>');
    expect(withoutGitmodules(untarred(await scrape(pipeline)))).toEqual({
      'app/f': 'app',
      'app/vendor/lib/f': 'inner',
    });
    expect(warningsOf(pipeline)).toHaveLength(1);
  });

  it("refuses a server's submodule that names a repository of this machine", async () => {
    const server = gitServer({ app: {}, secret: { f: 'private' } });
    addSubmodule(server, 'app', 'x', server.at('secret'), server.heads.secret);
    await expect(scrape(await server.pipeline('<project name="app" sync-s="true"/>'))).rejects.toMatchObject({
      code: 'bad-submodule',
    });
  });
});

describe('editions', () => {
  it('gives a CE project inside an EE one no EE file, copy, link or submodule', async () => {
    const server = gitServer({
      ee: { secret: 'ee', 'ce/planted': 'ee', 'ce/both': 'ee', make: 'ee' },
      ce: { both: 'ce', make: 'ce' },
      crypto: { key: 'ee' },
    });
    addSubmodule(server, 'ee', 'ce/crypto', '../crypto', server.heads.crypto);
    const pipeline = await server.pipeline(
      `<project name="ee" ${EE} sync-s="true"><copyfile src="secret" dest="ee/ce/copied"/><linkfile src="secret" dest="linked"/></project>
       <project name="ce" path="ee/ce"><copyfile src="make" dest="Makefile"/></project>`,
      { config: EDITIONS },
    );
    const whole = untarred(await scrape(pipeline));
    const ce = { 'ee/ce/both': 'ce', 'ee/ce/make': 'ce', Makefile: 'ce' };
    expect(await editionTree(pipeline, ['default', '-enterprise'])).toEqual(ce);
    expect(await editionTree(pipeline, ['default', 'enterprise'])).toEqual(whole);
    expect(withoutGitmodules(whole)).toEqual({
      ...ce,
      'ee/secret': 'ee',
      'ee/make': 'ee',
      'ee/ce/planted': 'ee',
      'ee/ce/copied': 'ee',
      'ee/ce/crypto/key': 'ee',
      linked: '-> ee/secret',
    });
  });

  it("keeps CE's own file where an EE project or copyfile replaces it", async () => {
    const server = gitServer({
      ce: { 'plugin/index.js': 'stub', edition: 'ce' },
      ee: { 'index.js': 'real', edition: 'ee' },
    });
    const pipeline = await server.pipeline(
      `<project name="ce"/><project name="ee" path="ce/plugin" ${EE}><copyfile src="edition" dest="ce/edition"/></project>`,
      { config: EDITIONS },
    );
    const whole = untarred(await scrape(pipeline));
    expect(whole).toEqual({ 'ce/plugin/index.js': 'real', 'ce/plugin/edition': 'ee', 'ce/edition': 'ee' });
    expect(await editionTree(pipeline, ['all'])).toEqual(whole);

    const folder = tempFolder();
    const commits = await unpackSource(pipeline.store, (await findBuildState(pipeline)).source!, ['default'], folder);
    expect(treeOf(folder)).toEqual({ 'ce/plugin/index.js': 'stub', 'ce/edition': 'ce' });
    expect(commits).toEqual([{ path: 'ce', name: 'ce', commit: server.heads.ce }]);
  });

  it('warns of a group that no project is in, and refuses an edition with no project', async () => {
    const server = gitServer({ app: {} });
    const withGroups = (groups) =>
      server.pipeline('<project name="app" groups="enterprise"/>', { config: { editions: { ce: { groups } } } });
    const misspelt = await withGroups(['default', '-enterprize']);
    await scrape(misspelt);
    expect(warningsOf(misspelt)).toEqual([expect.stringContaining('"enterprize"')]);
    await expect(scrape(await withGroups(['default', '-enterprise']))).rejects.toMatchObject({ code: 'no-projects' });
  });

  it('asks nothing of a project that no edition needs', async () => {
    const server = gitServer({ ce: { f: 'ce' } });
    const pipeline = await server.pipeline(`<project name="ce"/><project name="unreadable" ${EE}/>`, {
      config: { editions: { ce: EDITIONS.editions.ce } },
    });
    expect(untarred(await scrape(pipeline))).toEqual({ 'ce/f': 'ce' });
  });
});

describe('copyfile and linkfile', () => {
  it('copies with the mode, links relatively, and expands globs as repo does', async () => {
    const server = gitServer({
      tools: { 'bin/a.sh': 'a', 'bin/b.sh': 'b', 'bin/c.txt': 'c', 'bin/.hidden.sh': 'h', 'bin/sub/d.sh': 'd' },
    });
    chmodSync(join(server.at('tools'), 'bin/a.sh'), 0o755);
    server.push('tools');
    const far = `${'far/'.repeat(70)}away`;
    const pipeline = await server.pipeline(`<project name="tools" path="x/tools">
      <copyfile src="bin/a.sh" dest="${far}"/><linkfile src="." dest="x/self"/><linkfile src="bin/" dest="y/bin"/>
      <linkfile src="b?n/*.sh" dest="sh"/><linkfile src="bin/[!a-b]*" dest="rest"/></project>`);
    const made = Object.entries(untarred(await scrape(pipeline))).filter(([path]) => !path.startsWith('x/tools'));
    expect(Object.fromEntries(made)).toEqual({
      [far]: '*a',
      'x/self': '-> tools',
      'y/bin': '-> ../x/tools/bin',
      'sh/a.sh': '-> ../x/tools/bin/a.sh',
      'sh/b.sh': '-> ../x/tools/bin/b.sh',
      'rest/c.txt': '-> ../x/tools/bin/c.txt',
      'rest/sub': '-> ../x/tools/bin/sub',
    });
  });

  it('copies a large file, an empty one and one with a long name, from behind entries that are left out', async () => {
    const large = Array.from({ length: 350_000 }, (_, index) => index).join(' ');
    const long = `${'n'.repeat(120)}.txt`;
    const server = gitServer({ app: { '.a': 'first', '.shiplane/x': 'out', empty: '', large, [long]: 'long' } });
    const copies = ['empty', 'large', long].map((name) => `<copyfile src="${name}" dest="copy/${name}"/>`);
    const tree = untarred(
      await scrape(await server.pipeline(`<project name="app" path=".">${copies.join('')}</project>`)),
    );
    expect(tree).toMatchObject({ '.a': 'first', 'copy/empty': '', [`copy/${long}`]: 'long' });
    expect([tree.large === large, tree['copy/large'] === large]).toEqual([true, true]);
  });

  it('refuses a write through a link, a clash of file and folder, and a bad src, and takes no number', async () => {
    const outside = tempFolder({ victim: 'safe' });
    const server = gitServer({ app: { f: 'f', 'dir/g': 'g' }, other: { h: 'h' } });
    symlinkSync(outside, join(server.at('app'), 'out'));
    server.push('app');
    const pipeline = await server.pipeline('');
    const app = (rules) => `<project name="app">${rules}</project>`;
    for (const [projects, message] of [
      [app('<copyfile src="f" dest="app/out/victim"/>'), /app\/out is a symbolic link/],
      [app('<copyfile src="f" dest="app/out"/>'), /app\/out is a symbolic link/],
      [app('<linkfile src="out" dest="l"/><copyfile src="f" dest="l/victim"/>'), /l is a symbolic link/],
      [`${app('')}<project name="other" path="app/out/other"/>`, /app\/out is a symbolic link/],
      [`${app('')}<project name="other" path="app/f"/>`, /app\/f is a file/],
      [app('<linkfile src="f" dest="app/dir"/>'), /app\/dir is a folder/],
      [app('<copyfile src="out/victim" dest="x"/>'), /is not a file of that project/],
      [app('<copyfile src="dir" dest="x"/>'), /is a folder/],
      [app('<copyfile src="f" dest=".shiplane/manifest.xml"/>'), /Shiplane's own/],
    ] as const) {
      pipeline.rewrite(projects);
      await expect(scrape(pipeline), projects).rejects.toMatchObject({
        exitCode: 2,
        message: expect.stringMatching(message),
      });
    }
    expect(treeOf(outside)).toEqual({ victim: 'safe' });
    expect(existsSync(join(pipeline.folder, '.shiplane'))).toBe(false);
  });
});

describe('submanifests', () => {
  it('puts their projects under their path, with their groups and their own idea of default', async () => {
    const server = gitServer({
      app: { f: 'app' },
      lib: { f: 'lib' },
      sub: {
        'sub.xml': manifestOf(
          '<project name="lib" groups="core"><copyfile src="f" dest="copy"/></project><project name="absent"/>',
          '.',
        ),
      },
    });
    const submanifest = (more) =>
      `<project name="app"/><submanifest name="s" project="sub" revision="main" manifest-name="sub.xml" ${more}/>`;
    const pipeline = await server.pipeline(submanifest('path="third" groups="theirs" default-groups="core"'));
    const first = await scrape(pipeline);
    expect(untarred(first)).toEqual({ 'app/f': 'app', 'third/lib/f': 'lib', 'third/copy': 'lib' });
    expect(await editionTree(pipeline, ['default', '-theirs'])).toEqual({ 'app/f': 'app' });

    server.push('sub', { 'sub.xml': manifestOf('<submanifest name="main" manifest-name="sub.xml"/>') });
    await expect(scrape(pipeline)).rejects.toThrow(/cycle/);
  });
});

describe('a packed folder', () => {
  it('gives the same bytes for the same content, and unpacks whole', async () => {
    const files = {
      '@scope/a': 'a',
      [`${'long/'.repeat(60)}b`]: 'b',
      'x/node_modules/c': 'c',
      'skip.tgz': 'd',
      '.git/HEAD': 'e',
    };
    const packed = [];
    for (const folder of [tempFolder(files), tempFolder(files)]) {
      symlinkSync('../../up', join(folder, 'link'));
      const file = join(tempFolder(), 'source.tar.gz');
      await packFolder(folder, file, { exclude: [join(folder, 'skip.tgz')], excludeNames: NON_SOURCE_NAMES });
      packed.push(readFileSync(file));
    }
    expect(packed[0].equals(packed[1])).toBe(true);

    const { store } = await testPipeline({ product: 'lite' });
    const tarball = await putArtifact(store, 'lite', 'source.tar.gz', packed[0]);
    const folder = tempFolder();
    expect(await unpackSource(store, { tarball }, ['default'], folder)).toEqual([]);
    expect(treeOf(folder)).toEqual({ '@scope/a': 'a', [`${'long/'.repeat(60)}b`]: 'b', x: '/', link: '-> ../../up' });
    expect(readdirSync(folder)).not.toContain('.git');

    writeFiles(store.locate(''), { [tarball.key]: Buffer.concat([packed[0].subarray(0, 40), Buffer.alloc(99, 7)]) });
    await expect(unpackSource(store, { tarball }, [], tempFolder())).rejects.toMatchObject({ code: 'store-damaged' });
  });
});
