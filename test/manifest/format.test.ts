import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { manifest } from '../../src/commands/manifest.js';
import { resolveUrl } from '../../src/manifest/urls.js';
import { normalizeVersion } from '../../src/manifest/version.js';
import { tempFolder } from '../support/files/folders.js';
import { git } from '../support/files/git.js';
import { GIT_SERVER, manifestOf } from '../support/rig.js';

function readFiles(files, options = {}, file = 'default.xml') {
  return manifest(join(tempFolder(files), file), options);
}

function read(body, options = {}, files = {}) {
  return readFiles({ 'default.xml': manifestOf(body), ...files }, options);
}

async function fields(reading, ...names) {
  return (await reading).projects.map((project) => names.map((name) => String(project[name])).join(' '));
}

function refusal(pattern) {
  return { exitCode: 2, message: expect.stringMatching(pattern) };
}

describe('remotes', () => {
  it.each([
    ['https://host/org/manifest', '..', 'https://host'],
    ['https://host/org/manifest/', '../', 'https://host'],
    ['https://host/org/manifest', '.', 'https://host/org'],
    ['https://host/a/b/manifest.git', '../other', 'https://host/a/other'],
    ['https://host/a/b/manifest', '../other/', 'https://host/a/other'],
    ['https://host/manifest', '../../..', 'https://host'],
    ['https://host/a/manifest', '/git', 'https://host/git'],
    ['https://host/a/manifest', '//Other/git', 'https://Other/git'],
    ['ssh://me@host:29418/platform/manifest', '..', 'ssh://me@host:29418'],
    ['https://me:p/w@host/org/manifest', '../..', 'https://me:p%2Fw@host'],
    ['https://host:8443/@org/team/manifest', '..', 'https://host:8443/@org'],
    ['git@host:org/manifest', '.', 'ssh://git@host/org'],
    ['alias:org/team/manifest', '..', 'alias:org'],
    ['/srv/my git/org/manifest', '..', '/srv/my git'],
    ['file:///srv/org/manifest', '.', 'file:///srv/org'],
    ['C:/git/org/manifest', '..', 'C:/git'],
    ['https://host/manifest', 'git@host:org', 'ssh://git@host/org'],
    ['https://host/manifest', 'git@host:org/', 'ssh://git@host/org'],
    ['https://host/manifest', 'git://Host/org/', 'git://Host/org'],
  ])('from %s, fetch="%s" is %s', (base, fetch, expected) => {
    expect(resolveUrl(base, fetch)).toBe(expected);
  });

  it('takes a revision from the project, else its remote, else the default, wherever those stand', async () => {
    const body = `<project name="a"/><project name="b" remote="up"/><project name="c" remote="up" revision="own"/>
      <remote name="up" alias="origin" fetch="git@host:up/" revision="stable"/>`;
    expect(await fields(read(body), 'url', 'revision')).toEqual([
      `${GIT_SERVER}/a main`,
      'ssh://git@host/up/b stable',
      'ssh://git@host/up/c own',
    ]);
  });

  it("resolves a relative fetch against the clone's origin, and says so when it has only the folder", async () => {
    const folder = tempFolder({ 'default.xml': manifestOf('<project name="a"/>', '..') });
    expect((await manifest(join(folder, 'default.xml'))).warnings).toEqual([
      expect.stringContaining('no manifest URL'),
    ]);
    git(folder, 'init', '-q');
    git(folder, 'remote', 'add', 'origin', 'https://host/platform/manifest');
    expect(await manifest(join(folder, 'default.xml'))).toMatchObject({
      projects: [{ url: 'https://host/a' }],
      warnings: [],
    });
  });

  it('shows no password and no token', async () => {
    const body = `<remote name="p" fetch="https://me:pw@host"/><remote name="t" fetch="https://${'t'.repeat(40)}@host"/>
      <remote name="u" fetch="https://me@host"/><project name="p" remote="p"/><project name="t" remote="t"/><project name="u" remote="u"/>`;
    expect(await fields(read(body), 'url')).toEqual(['https://host/p', 'https://host/t', 'https://me@host/u']);
  });
});

describe('projects', () => {
  it("prefixes a nested project's name and path, and hands down nothing else", async () => {
    const body = `<project name="p" path="top/" revision="r" groups="g"><project name="a" path="x"/><project name="b"/></project>`;
    expect(await fields(read(body), 'name', 'path', 'revision', 'groups')).toEqual([
      'p top r g',
      'p/b top/p/b main ',
      'p/a top/x main ',
    ]);
  });

  it('extends the projects of a name, or the one at a path', async () => {
    const body = `<remote name="fork" fetch="https://fork"/><project name="a" path="one"/><project name="a" path="two" groups="x"/>
      <extend-project name="a" groups="y z" revision="next" base-rev="main"/>
      <extend-project name="a" path="two" dest-path="moved" remote="fork">
        <annotation name="K" value="v"/><copyfile src="s" dest="d"/><linkfile src="." dest="l"/></extend-project>`;
    expect((await read(body)).projects).toEqual([
      {
        name: 'a',
        path: 'moved',
        url: 'https://fork/a',
        revision: 'next',
        groups: ['x', 'y', 'z'],
        annotations: { K: 'v' },
        copyfiles: [{ src: 's', dest: 'd' }],
        linkfiles: [{ src: '.', dest: 'l' }],
      },
      expect.objectContaining({
        path: 'one',
        url: `${GIT_SERVER}/a`,
        revision: 'next',
        groups: ['y', 'z'],
        annotations: {},
      }),
    ]);
  });

  it('removes by name, by path or by both, and lets the place be filled again', async () => {
    const body = `<project name="a" path="a1"/><project name="a" path="a2"/><project name="b" path="b1"/><project name="b" path="b2"/>
      <project name="c"/><remove-project name="a"/><remove-project name="b" path="b1"/><remove-project path="c"/>
      <remove-project name="absent" optional="true"/><project name="new" path="a1"/>`;
    expect(await fields(read(body), 'name', 'path')).toEqual(['new a1', 'b b2']);
  });

  it("hands an include's groups and revision down, and finds includes from the root", async () => {
    const files = {
      'sub/one.xml':
        '<manifest><project name="a"/><project name="b" revision="own" groups="b"/><include name="sub/two.xml" groups="two"/></manifest>',
      'sub/two.xml': '<manifest><project name="c"/><extend-project name="top"/></manifest>',
    };
    const body = '<project name="top"/><include name="sub/one.xml" groups="one" revision="r1"/>';
    expect(await fields(read(body, {}, files), 'name', 'revision', 'groups')).toEqual([
      'a r1 one',
      'b own b,one',
      'c r1 one,two',
      'top main one,two',
    ]);
  });

  it("applies the local manifests of a repo client's folder in order of name", async () => {
    const files = {
      '.repo/manifest.xml': '<manifest><include name="default.xml"/></manifest>',
      '.repo/manifests/default.xml': manifestOf('<project name="a"/>'),
      '.repo/local_manifests/2.xml': '<manifest><project name="fork" path="a"/></manifest>',
      '.repo/local_manifests/1.xml': '<manifest><remove-project name="a"/><project name="b"/></manifest>',
      '.repo/local_manifests/notes.txt': 'not a manifest',
    };
    expect(await fields(readFiles(files, {}, '.repo/manifest.xml'), 'name', 'groups')).toEqual(['fork ', 'b ']);
    expect(await fields(readFiles(files, { groups: ['local::1'] }, '.repo/manifest.xml'), 'name')).toEqual(['b']);
  });

  it.each([
    ['default', 'ce tool'],
    ['all', 'ce ee tool'],
    ['default,enterprise', 'ce ee tool'],
    ['all,-enterprise', 'ce tool'],
    ['-enterprise,all', 'ce ee tool'],
    ['all -tools name:tool', 'ce ee tool'],
    ['default,-path:vendor/tool', 'ce'],
    ['-tools', ''],
  ])('filters by %s, in order', async (filter, names) => {
    const body = `<project name="ce"/><project name="ee" groups="notdefault, enterprise"/><project name="tool" path="vendor/tool" groups="tools"/>`;
    expect((await fields(read(body, { groups: [filter] }), 'name')).join(' ')).toBe(names);
  });

  it('passes over what has no bearing on a scrape, without a word', async () => {
    const body = `<notice>Hello</notice><manifest-server url="x"/><superproject name="s"/><contactinfo bugurl="x"/><x-ours a="b"/>
      <repo-hooks in-project="a" enabled-list="pre-upload"/><default/><project name="a" sync-c="true" dest-branch="d" x-note="n"/>`;
    expect(await read(body)).toMatchObject({ projects: [{ name: 'a' }], warnings: [] });
  });

  it('reads a typo as repo does, with a warning that names the line', async () => {
    const { projects, warnings } = await read(
      '<project\n name="a" revsion="v1" sync-s="maybe">\n<linkfiles src="a" dest="b"/></project>',
    );
    expect(projects).toMatchObject([{ revision: 'main', linkfiles: [] }]);
    expect(warnings).toEqual([
      expect.stringMatching(/default.xml:3: .*revsion.*"revision"/),
      expect.stringMatching(/default.xml:3: sync-s="maybe"/),
      expect.stringMatching(/default.xml:5: .*<linkfiles>.*"linkfile"/),
    ]);
  });
});

describe('bad manifests', () => {
  it.each([
    ['<project name="a" remote="orign"/>', /:3: remote orign not defined/],
    ['<project path="a"/>', /<project> has no name/],
    ['<project name="a"/><project name="b" path="a/"/>', /duplicate path a/],
    ['<remote name="origin" fetch="elsewhere"/>', /remote origin already exists with different/],
    ['<default revision="other"/>', /duplicate default/],
    ['<extend-project name="a"/>', /non-existent project: a/],
    ['<remove-project name="a"/>', /non-existent project: a/],
    ['<project name="a"/><remove-project name="a" base-rev="old"/>', /base check failed/],
    ['<project name="a" clone-depth="0"/>', /clone-depth/],
    ['<project name="a"><annotation name="n" value="v" keep="maybe"/></project>', /keep/],
    ['<include name="absent.xml"/>', /absent.xml does not exist/],
    ['<project name="a">', /:4: not well-formed XML/],
    ['<project name="a" name="b"/>', /not well-formed XML/],
  ])('refuses %s', async (body, message) => {
    await expect(read(body)).rejects.toMatchObject(refusal(message));
  });

  it.each([
    '<project name="a" path="../out"/>',
    '<project name="a" path="/etc"/>',
    '<project name="a" path="x\\..\\..\\out"/>',
    '<project name="a" path="C:/out"/>',
    '<project name="a" path="x/.GIT/hooks"/>',
    '<project name="../a" path="a"/>',
    '<project name="--upload-pack=x" path="a"/>',
    '<project name="a" revision="--upload-pack=x"/>',
    '<project name="a" upstream="-x"/>',
    '<project name="a"><copyfile src="f" dest="../f"/></project>',
    '<project name="a"><copyfile src="../f" dest="f"/></project>',
    '<project name="a"><linkfile src="f" dest="/f"/></project>',
    '<project name="a"/><extend-project name="a" dest-path="../out"/>',
    '<include name="../other.xml"/>',
    '<include name="/etc/other.xml"/>',
    '<submanifest name="s" path="../out"/>',
    '<remote name="r" fetch="-oProxyCommand=x"/>',
  ])('refuses a path that leaves the tree or a value that reads as an option: %s', async (body) => {
    await expect(read(body)).rejects.toMatchObject(refusal(/default.xml:3: .* invalid /));
  });

  it('refuses what is past a limit, an include cycle, and entities', async () => {
    const many = (count, line) => Array.from({ length: count }, (_, index) => line(index));
    const chain = (count, copies) =>
      Object.fromEntries([
        ...many(count, (at) => [
          `${at}.xml`,
          `<manifest>${`<include name="${at + 1}.xml"/>`.repeat(copies)}</manifest>`,
        ]),
        [`${count}.xml`, '<manifest/>'],
      ]);
    const projects = (count) => many(count, (index) => `<project name="p${index}"/>`).join('');
    const start = '<include name="0.xml"/>';

    expect((await read(projects(20_000))).projects).toHaveLength(20_000);
    await expect(read(projects(20_001))).rejects.toMatchObject(refusal(/20,000 projects/));
    await expect(read(' '.repeat(2 ** 24))).rejects.toMatchObject(refusal(/16 MiB/));
    await expect(read('<project name="a">'.repeat(100_000))).rejects.toMatchObject(refusal(/64 levels/));
    expect((await read(start, {}, chain(63, 1))).projects).toEqual([]);
    await expect(read(start, {}, chain(64, 1))).rejects.toMatchObject(refusal(/64 levels/));
    await expect(read(start, {}, chain(40, 2))).rejects.toMatchObject(refusal(/16 MiB/));
    await expect(read('<include name="default.xml"/>')).rejects.toMatchObject(refusal(/cycle/));
    const entity = `<!DOCTYPE manifest [<!ENTITY a "aaaa">]>${manifestOf('<project name="&a;"/>')}`;
    await expect(readFiles({ 'default.xml': entity })).rejects.toMatchObject(refusal(/entity expansion/));
  });
});

describe('a manifest as editors save it', () => {
  const text = (encoding) =>
    `<?xml version="1.0" encoding="${encoding}"?>\n${manifestOf('<project name="a" path="café" oops="1"/>')}`;

  it.each([
    ['a byte-order mark', Buffer.from(`\ufeff${text('UTF-8')}`), 4],
    ['UTF-16', Buffer.from(`\ufeff${text('UTF-16')}`, 'utf16le'), 4],
    ['big-endian UTF-16 that still declares UTF-8', Buffer.from(`\ufeff${text('UTF-8')}`, 'utf16le').swap16(), 4],
    ['Latin-1', Buffer.from(text('ISO-8859-1'), 'latin1'), 4],
    ['CRLF', text('UTF-8').replaceAll('\n', '\r\n'), 4],
    ['blank lines before the declaration', `\n\n${text('UTF-8')}`, 6],
  ])('reads the same with %s', async (_how, bytes, line) => {
    expect(await readFiles({ 'default.xml': bytes })).toMatchObject({
      projects: [{ path: 'café' }],
      warnings: [expect.stringContaining(`default.xml:${line}:`)],
    });
  });

  it('names the cause when the file is empty', async () => {
    await expect(readFiles({ 'default.xml': '\n' })).rejects.toMatchObject(refusal(/default.xml: the file is empty/));
  });

  it('names the cause when Latin-1 is not declared', async () => {
    const files = { 'default.xml': Buffer.from(text('UTF-8'), 'latin1') };
    await expect(readFiles(files)).rejects.toMatchObject(refusal(/default.xml:4: .*Latin-1/));
  });
});

describe('versions', () => {
  it.each([
    ['2.1', '2.1.0'],
    ['2', '2.0.0'],
    ['v2.10.3', '2.10.3'],
    ['2.1.0-rc.1', '2.1.0-rc.1'],
  ])('reads %s as %s', (written, version) => {
    expect(normalizeVersion(written, 'here')).toBe(version);
  });

  it.each(['2.1.2.1', '2.01.0', '2.1.0+meta', '../2', '2.1.0-01', ''])('says that npm cannot take "%s"', (written) => {
    expect(() => normalizeVersion(written, 'here')).toThrow(
      expect.objectContaining({ exitCode: 2, hint: expect.stringContaining('`version`') }),
    );
  });
});
