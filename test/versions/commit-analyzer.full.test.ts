import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import fc from 'fast-check';
import semver from 'semver';
import { expect, test } from 'vitest';
import { createInvocation } from '../../src/core/invocation.js';
import { mapParallel } from '../../src/core/parallel.js';
import { openHistory } from '../../src/source/changes/project-history.js';
import { Remotes } from '../../src/source/git/remotes.js';
import { chooseVersions } from '../../src/versions/choose.js';
import { readSourcePackages } from '../../src/versions/source-packages.js';
import { tempFolder, writeFiles } from '../support/files/folders.js';
import { git } from '../support/files/git.js';
import { parseConfig } from '../support/rig.js';
import { installTool } from '../support/services/tools.js';

const SEED = Number(process.env.SEED ?? 2024);

/**
 * In a message, `<previous>` stands for the id of the story's previous commit, `<merged>` for that of the commit which it
 * merged, and `<n>` for a number of the story's own.
 */
interface Commit {
  message: string;
  /** Makes it the merge of a branch with these commits. */
  branch?: string[];
  /** Whether it undoes the story's previous commit. */
  undoes?: boolean;
}

/** Commits that belong together, oldest first. A history interleaves a few stories. */
interface Story {
  commits: Commit[];
  /** How many of them the last release has. */
  released?: number;
  /** A deliberate difference, and the plain messages that give with commit-analyzer what the story must give with Shiplane. */
  difference?: { name: string; readAs: string[] };
}

const oneOf = fc.constantFrom;
const headerOf = (...types: string[]) =>
  fc
    .tuple(
      oneOf(...types),
      oneOf('', '', '(api)', '(deps-dev)', '(a, b/c)'),
      oneOf('', ' "it" now', ': (now)', ' for #7'),
    )
    .map(([type, scope, end]) => `${type.replace(/!?$/, `${scope}$&`)}: change <n>${end}`);
const SILENT = ['chore', 'docs', 'test', 'ci', 'build', 'style', 'refactor'];
const silent = headerOf(...SILENT);
const raising = headerOf('feat', 'feat', 'feat', 'fix', 'perf', 'feat!', 'chore!');
const header = fc.oneof(silent, raising);
const body = oneOf(
  '',
  '',
  '\n\nThis is not a BREAKING CHANGE: nothing moves.',
  '\n\nWhy:\n- one\n- two\n\nCloses #12\nSigned-off-by: A <a@example.com>',
  '\n\n> BREAKING CHANGE: in a dependency',
  '\n\n```js\nrun();\n```',
  '\n\nnote: feat: is only a word here',
);
const footer = oneOf(
  '\n\nBREAKING CHANGE: it is gone',
  '\n\nBREAKING-CHANGE: it is gone\nRefs: #3',
  '\nBREAKING CHANGE:\nit is gone',
  '\n\nBREAKING CHANGE it is gone',
  '\n\n* BREAKING CHANGE: it is gone',
  '\n\nBreaking change: it is gone',
);
const message = fc
  .tuple(header, body, fc.oneof({ arbitrary: fc.constant(''), weight: 5 }, footer), oneOf('\n', '\n', '\r\n'))
  .map(([first, text, last, lineEnd]) => (first + text + last).replaceAll('\n', lineEnd));

const firstLine = (text: string) => text.split(/\r?\n/)[0];
const undo = (title: string): Commit => ({ message: `${title}\n\nThis reverts commit <previous>.`, undoes: true });
const revert = (text: string) => undo(`Revert "${firstLine(text)}"`);
const PULL_REQUEST = 'Merge pull request #<n> from a/topic';

/** What both tools must read alike. */
const sharedStories: fc.Arbitrary<Story> = fc.oneof(
  message.map((text) => ({ commits: [{ message: text }] })),
  fc.tuple(message, fc.nat(1)).map(([text, released]) => ({ commits: [{ message: text }], released })),
  fc.tuple(message, message, fc.boolean()).map(([first, second, isHosted]) => ({
    commits: [
      {
        message: isHosted ? `${PULL_REQUEST}\n\n${firstLine(first)}` : "Merge branch 'topic'",
        branch: [first, second],
      },
    ],
  })),
  raising.map((title) => ({
    commits: [
      { message: `${PULL_REQUEST}\n\n${title}`, branch: [title] },
      { message: revert(title).message.replace('<previous>', '<merged>'), undoes: true },
    ],
  })),
  fc.tuple(message, oneOf(0, 0, 1), fc.boolean()).map(([text, released, isTyped]) => ({
    commits: [{ message: text }, isTyped ? undo(`revert: ${firstLine(text)}`) : revert(text)],
    released,
  })),
  fc.tuple(message, fc.nat(1)).map(([text, released]) => ({
    commits: [{ message: text }, revert(text), revert(revert(text).message)],
    released,
  })),
);

type Drawn = Omit<Story, 'difference'> & { readAs: string[] };
const single = (text: string, ...readAs: string[]): Drawn => ({ commits: [{ message: text }], readAs });

/** The deliberate differences in how commits are read, as docs/migrating.md lists them. */
const DIFFERENCES: Record<string, fc.Arbitrary<Drawn>> = {
  'no type, or an unknown one': fc
    .oneof(headerOf('deps', 'revert'), oneOf('Update the parser', 'feat!(api): nearly', 'feat:nearly'))
    .map((text) => single(text, 'fix: it')),
  'a type with a capital': headerOf('Feat', 'Fix', 'Perf').map((text) => single(text, text.toLowerCase())),
  'a footer in another form': fc
    .tuple(
      silent,
      oneOf('BREAKING CHANGES: a', '- BREAKING CHANGE: a', '**BREAKING CHANGE**: a', 'BREAKING CHANGE\n\na'),
    )
    .map(([first, last]) => single(`${first}\n\n${last}`, 'feat!: it')),
  'a footer that is quoted, or is a sentence': fc
    .tuple(
      header,
      oneOf(
        '```\nBREAKING CHANGE: theirs\n```',
        '<details>\n<summary>Notes</summary>\n\nBREAKING CHANGE: theirs\n</details>',
        '<!--\nBREAKING CHANGE: describe it here\n-->',
        'The log says:\n\n    BREAKING CHANGE: theirs',
        'This avoids a\nbreaking change for users.',
      ),
    )
    .map(([first, text]) => single(`${first}\n\n${text}`, first)),
  'types in the body of a squash': fc
    .tuple(silent, raising, header, fc.boolean())
    .map(([title, first, second, isHosted]) => {
      const log = (text, digit) =>
        `\n\ncommit ${digit.repeat(40)}\nAuthor: A <a@example.com>\nDate:   today\n\n    ${text}`;
      const text = isHosted
        ? `${title} (#<n>)\n\n* ${first}\n\n* ${second}`
        : `Squashed commit of the following:${log(first, 'a')}${log(second, 'b')}`;
      return single(text, first, second);
    }),
  'a type in the body of a merge': fc.tuple(raising, silent).map(([title, own]) => ({
    commits: [{ message: `${PULL_REQUEST}\n\n${title}`, branch: [own] }],
    readAs: [title],
  })),
  "a type after a host's prefix": fc
    .tuple(oneOf('Merged PR <n>: ', 'Pull request #<n>: '), raising)
    .map(([prefix, title]) => single(prefix + title, title)),
  'a revert in another form': raising
    .chain((title) =>
      oneOf<Commit[][]>(
        [{ message: `${title} (#1)` }, undo(`Revert "${title} (#1)" (#2)`)],
        [{ message: `${title} "x"` }, undo(`revert: ${title} "x"`)],
        [{ message: title }, { message: `Revert "${title}" (#2)\n\nReverts a/b#1`, undoes: true }],
        [
          { message: PULL_REQUEST, branch: [title] },
          { message: revert(PULL_REQUEST).message.replace(/\.$/, ', reversing\nchanges made to main.'), undoes: true },
        ],
      ),
    )
    .map((commits) => ({ commits, readAs: [] })),
  'a change that is put back': fc
    .tuple(raising, oneOf<[string, number][]>(['Reapply "T"', 0], ['Reapply "T"', 2], ['Revert "Revert "T""', 2]))
    .map(([title, [form, released]]) => ({
      commits: [{ message: title }, revert(title), undo(form.replace('T', title))],
      released,
      readAs: [title],
    })),
};
const differentStories: fc.Arbitrary<Story> = oneOf(...Object.keys(DIFFERENCES)).chain((name) =>
  DIFFERENCES[name].map(({ readAs, ...story }) => ({ ...story, difference: { name, readAs } })),
);

const histories = fc.record({
  stories: fc.array(fc.oneof({ arbitrary: sharedStories, weight: 5 }, { arbitrary: differentStories, weight: 2 }), {
    minLength: 1,
    maxLength: 3,
  }),
  last: oneOf('1.2.3', '1.2.3', '1.2.3', '4.0.0', '4.0.0', '2.9.1', '2.9.1', '0.4.1'),
  mode: oneOf<('fixed' | 'independent')[]>('independent', 'independent', 'independent', 'independent', 'fixed'),
  releaseAs: fc.nat(24).map((drawn) => drawn === 7),
});

/** Writes commits through one `git fast-import`, since a process for each would take a minute. */
function startImport(repo: string) {
  git(repo, 'init', '-q', '--bare');
  const child = spawn('git', ['fast-import', '--quiet'], { cwd: repo, stdio: ['pipe', 'pipe', 'inherit'] });
  const answers = createInterface(child.stdout)[Symbol.asyncIterator]();
  const data = (text: string) => `data ${Buffer.byteLength(text)}\n${text}\n`;
  let mark = 0;
  const marks = new Map<string, number>();
  return {
    /** A file with no text is removed. */
    async commit(ref: string, text: string, files: Record<string, string | undefined>, parents: string[]) {
      const lines = [
        `commit ${ref}\nmark :${++mark}\ncommitter A <a@example.com> ${1_700_000_000 + mark} +0000\n${data(text)}`,
        ...parents.map((id, at) => `${at ? 'merge' : 'from'} :${marks.get(id)}\n`),
        ...Object.entries(files).map(([path, own]) => (own ? `M 644 inline ${path}\n${data(own)}` : `D ${path}\n`)),
      ];
      child.stdin.write(`${lines.join('')}\nget-mark :${mark}\n`);
      const id: string = (await answers.next()).value;
      marks.set(id, mark);
      return id;
    },
    tag: (name: string, id: string) => child.stdin.write(`reset refs/tags/${name}\nfrom :${marks.get(id)}\n\n`),
    end: () => Promise.all([once(child, 'close'), child.stdin.end()]),
  };
}

/** Returns the head, and the commits since the release, newest first. */
async function writeHistory(writer: ReturnType<typeof startImport>, packageJson, last: string, stories: Story[]) {
  const ref = `refs/heads/${packageJson.name}`;
  let head = await writer.commit(ref, 'Begin', { 'package.json': JSON.stringify(packageJson) }, []);
  let log: { hash: string; message: string; story: Story }[] = [];
  const previous = new Map<Story, { id: string; tip: string; files: Record<string, string | undefined> }>();
  const write = async (story: Story, { message: template, branch = [], undoes }: Commit) => {
    const before = previous.get(story);
    const number = String(stories.indexOf(story) + 1);
    const add = async (text: string, files, parents: string[]) => {
      const filled = text.replaceAll('<n>', number).replace('<previous>', before?.id).replace('<merged>', before?.tip);
      log.unshift({ hash: await writer.commit(ref, filled, files, parents), message: filled, story });
      return log[0].hash;
    };
    const paths = undoes
      ? Object.keys(before!.files)
      : (branch.length ? branch : ['']).map((_, at) => `${number}-${at}.js`);
    const files = Object.fromEntries(paths.map((path) => [path, before?.files[path] ? undefined : path]));
    let tip = head;
    for (const [at, text] of branch.entries()) tip = await add(text, { [paths[at]]: paths[at] }, [tip]);
    head = await add(template, files, [...new Set([head, tip])]);
    previous.set(story, { id: head, tip, files });
  };
  for (const story of stories) for (const one of story.commits.slice(0, story.released ?? 0)) await write(story, one);
  writer.tag(`${packageJson.name}@${last}`, head);
  log = [];
  for (const turn of [0, 1, 2]) {
    for (const story of stories) {
      const one = story.commits[turn + (story.released ?? 0)];
      if (one) await write(story, one);
    }
  }
  return { head, log };
}

async function loadCommitAnalyzer() {
  const [main, config] = await Promise.all([
    installTool('@semantic-release/commit-analyzer', '13.0.1', 'index.js', { npm_config_legacy_peer_deps: 'true' }),
    installTool('conventional-changelog-conventionalcommits', '8.0.0', 'src/index.js'),
  ]);
  const { analyzeCommits } = await import(main);
  const cwd = tempFolder();
  return (commits: { message: string }[]): Promise<semver.ReleaseType | null> =>
    analyzeCommits({ config }, { commits, cwd, logger: { log: () => undefined } });
}

test('200 random histories get the bump of commit-analyzer, apart from the deliberate differences', async () => {
  const analyze = await loadCommitAnalyzer();
  const repo = tempFolder();
  const writer = startImport(repo);
  const all = [];
  for (const [at, drawn] of fc.sample(histories, { seed: SEED, numRuns: 200, unbiased: true }).entries()) {
    const packageJson = { name: `p${at}`, version: '0.0.0-development' };
    const request = drawn.releaseAs ? [{ commits: [{ message: 'chore: ask\n\nRelease-As: 7.0.0' }] }] : [];
    const written = await writeHistory(writer, packageJson, drawn.last, [...drawn.stories, ...request]);
    all.push({ ...drawn, ...written, packageJson });
  }
  await writer.end();

  const invocation = createInvocation();
  const remotes = new Remotes(invocation, 60_000);
  const faults: string[] = [];
  const seen = new Set<string>();
  const sameBumps: (string | null)[] = [];
  await mapParallel(all, 4, async ({ stories, last, mode, releaseAs, head, log, packageJson }) => {
    const folder = tempFolder();
    writeFiles(folder, { 'package.json': packageJson });
    const config = parseConfig(JSON.stringify({ product: packageJson.name }), join(folder, 'shiplane.yaml'), {});
    const project: any = { name: 'all', path: '.', url: repo, groups: [], commit: head };
    const { version } = await chooseVersions(
      { ...invocation, config },
      {
        ...(await readSourcePackages(config, folder, [project])),
        settings: { mode, bump: 'commits', ranges: 'keep' },
        histories: new Map([['.', await openHistory(remotes, project)]]),
      },
    );

    const toVersion = (bump) => (bump ? semver.inc(last, bump) : last);
    const theirs = await analyze(log);
    // Each difference is applied in turn, and is seen only where it changes the version.
    let [bump, commits] = [theirs, log as { message: string; story?: Story }[]];
    const differ = (name: string, next: typeof bump) => {
      if (next !== bump && !releaseAs) seen.add(name);
      bump = next;
    };
    for (const story of stories.filter(({ difference }) => difference)) {
      const { name, readAs } = story.difference!;
      commits = [...commits.filter((one) => one.story !== story), ...readAs.map((text) => ({ message: text }))];
      differ(name, await analyze(commits));
    }
    if (last.startsWith('0.') && bump === 'major') differ('a breaking change below 1.0.0', 'minor');
    if (mode === 'fixed' && !bump) differ('fixed, and no commit raises it', 'patch');
    if (releaseAs) seen.add('Release-As');
    const wanted = releaseAs ? '7.0.0' : toVersion(bump);

    if (version === toVersion(theirs)) sameBumps.push(theirs);
    if (version !== wanted)
      faults.push(
        `${mode}, after ${last}: ${version}, not ${wanted}, for ${JSON.stringify(log.map((one) => one.message))}`,
      );
  });

  expect(faults, `seed ${SEED}`).toEqual([]);
  const others = ['a breaking change below 1.0.0', 'fixed, and no commit raises it', 'Release-As'];
  expect([...seen].sort()).toEqual([...Object.keys(DIFFERENCES), ...others].sort());
  expect(new Set(sameBumps)).toEqual(new Set(['major', 'minor', 'patch', null]));
  expect(sameBumps.length).toBeGreaterThan(100);
}, 300_000);
