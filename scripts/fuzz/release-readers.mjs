// The readers of what a project tells its release tool: changesets, commit messages and other tools' settings.
import assert from 'node:assert/strict';
import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { basename, dirname, resolve } from 'node:path';
import semver from 'semver';
import { renderDraft } from '../../src/commands/init/draft.js';
import { proposeVersions } from '../../src/commands/init/release-tool.js';
import { parseConfig } from '../../src/config/load.js';
import { PIPELINE } from '../../src/pipeline.js';
import { publicPackages, readNpmProject } from '../../src/project/workspaces.js';
import { readChangesets } from '../../src/source/changes/changesets.js';
import { listEntries, ProjectLayout } from '../../src/source/changes/note-entries.js';
import { planChangesetVersions } from '../../src/versions/bump-sources/changesets/release-plan.js';
import { formatReleaseNotes } from '../../src/views/release-notes.js';
import { mutateBytes, mutateData } from './mutate.mjs';

const MEMBERS = [
  { name: '@s/a', version: '1.0.0' },
  { name: '@s/b', version: '2.1.0-beta.1', dependencies: { '@s/a': '^1.0.0' } },
  { name: 'c', version: '0.3.0', peerDependencies: { '@s/a': 'workspace:^' } },
  { name: 'site', version: '0.0.0', private: true, devDependencies: { c: '*' } },
];

const NO_MERGES = { listMerged: () => new Set() };

const toBytes = (content) => Buffer.from(typeof content === 'string' ? content : JSON.stringify(content, null, 2));
const mutate = (content, random) =>
  typeof content === 'string' || random.chance(0.3)
    ? mutateBytes(toBytes(content), random)
    : toBytes(mutateData(content, random) ?? null);

/** Whatever the text was, the notes have only their own headings, and nothing that a terminal would obey. */
function checkNotes(work, name) {
  const sections = [
    {
      project: 'p',
      entries: listEntries(
        { commits: [], changesets: [], layout: new ProjectLayout('.'), log: NO_MERGES, ...work },
        name,
      ),
    },
  ];
  const markdown = formatReleaseNotes({ independent: false, since: '1.0.0', packages: [], sections });
  assert.doesNotMatch(markdown, /(?![\n\t])\p{Cc}/u);
  for (const line of markdown.split('\n'))
    assert.match(
      line,
      /^($|- | {2}|## Changes since 1\.0\.0$|### p$|#### (Breaking changes|Features|Fixes|Other changes)$)/,
    );
}

export function changesets() {
  const originals = {
    'one.md': '---\n"@s/a": minor\n\'@s/b\': patch\n---\n\nAdd `x`: see <this>\n\n```js\nx();\n```\n',
    'two.md': '---\nc: major\n---\n\nDrop it\n',
    'config.json': {
      fixed: [['@s/*']],
      linked: [['c']],
      ignore: ['site'],
      privatePackages: { version: true },
      ___experimentalUnsafeOptions_WILL_CHANGE_IN_PATCH: { updateInternalDependents: 'always' },
    },
    'pre.json': { mode: 'pre', tag: 'beta', changesets: ['two'] },
  };
  const packages = MEMBERS.map((packageJson) => ({ folder: packageJson.name, packageJson }));
  return async (random) => {
    const changed = random.pick(Object.keys(originals));
    const read = (path) => (basename(path) === changed ? mutate : toBytes)(originals[basename(path)], random);
    try {
      const plan = planChangesetVersions(await readChangesets({ list: () => Object.keys(originals), read }), packages);
      for (const version of plan.versions.values()) assert.equal(semver.valid(version), version);
      checkNotes(plan, '@s/a');
    } catch (error) {
      if (error.exitCode && changed.endsWith('.md') && error.code !== 'bad-encoding')
        assert.match(error.message, /^\.changeset\/\w+\.md:\d+: /);
      throw error;
    }
  };
}

export function commits() {
  const originals = [
    'feat(io)!: add `x`\n\nBREAKING CHANGE: y is gone\n',
    'fix: close it (#12)\n',
    'Revert "feat: z"\n',
    'Slim it (#7)\n\n* feat!: a\n\n* Revert "feat!: a"\n\nThis reverts commit 1234567.\n\n```\nfix: b\n```\nRelease-As: 2.0.0\n',
    `Squashed commit of the following:\n\ncommit ${'b'.repeat(40)}\nAuthor: T\n\n    feat: c\n\n    <details>\n`,
  ];
  return (random) => {
    const message = String(mutate(random.pick(originals), random));
    checkNotes({ commits: [{ commit: 'a'.repeat(40), message, files: [] }] });
  };
}

export function tools() {
  const originals = Object.entries({
    'lerna.json': { version: 'independent', packages: ['p/*'], command: { version: { tagVersionSeparator: '@' } } },
    'release-please-config.json': {
      packages: { 'p/0': { component: 'a' }, 'p/1': { 'package-name': '@s/b' } },
      'tag-separator': '-',
      plugins: [{ type: 'node-workspace' }],
    },
    '.releaserc.json': { tagFormat: 'v${version}', plugins: [['@semantic-release/npm', { pkgRoot: 'dist' }]] },
    '.releaserc.yaml': 'tagFormat: v${version}\nplugins:\n  - "@semantic-release/npm"\n',
    'release.config.js': "export default { tagFormat: 'v${version}', /* npm */ pkgRoot: 'dist' };\n",
    '.changeset/config.json': { ignore: ['site', '!@s/*'] },
  });
  const write = (file, bytes) => {
    mkdirSync(dirname(file), { recursive: true });
    writeFileSync(file, bytes);
  };
  write('package.json', toBytes({ private: true, workspaces: ['p/*'] }));
  for (const [index, member] of MEMBERS.entries()) write(`p/${index}/package.json`, toBytes(member));
  return async (random) => {
    const [file, content] = random.pick(originals);
    write(file, mutate(content, random));
    try {
      const project = await readNpmProject(resolve());
      await project.conventions.readPackageRoots(project.root);
      const tags = [String(mutate('p/a-v1.0.0', random))];
      const { versions } = await proposeVersions(project, publicPackages(project), { tags, differ: true });
      const text = renderDraft({ product: 'p', versions, tests: [] }, undefined, 'schema.json');
      assert.doesNotThrow(() =>
        assert.equal(parseConfig(text, resolve('p.yaml'), {}, PIPELINE).versions.tag, versions.tag),
      );
    } finally {
      rmSync(file.split('/')[0], { recursive: true });
    }
  };
}
