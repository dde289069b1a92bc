import { expect, it } from 'vitest';
import { listChanges, parseCommit } from '../../../src/source/changes/commit-message.js';

const ID = 'a'.repeat(40);
const show = ({ type = '?', breaking }) => `${type}${breaking ? '!' : ''}`;
const gitSquash = (...messages) =>
  `Squashed commit of the following:\n\n${messages
    .map((message) => `commit ${ID}\nAuthor: T <t@example.com>\nDate:   Mon\n\n${message.replace(/^/gm, '    ')}\n`)
    .join('\n')}`;

it.each([
  ['feat(core): add x', { type: 'feat', scope: 'core', breaking: false, subject: 'add x' }],
  ['Fix!: drop y', { type: 'fix', breaking: true }],
  ['docs: z\r\n\r\nBREAKING CHANGE: gone', { type: 'docs', breaking: true, subject: 'z' }],
  ['Tidy up\n\nThis is no BREAKING CHANGE: honest', { type: undefined, breaking: false, subject: 'Tidy up' }],
  ['chore: x\n\nCloses #1\nrelease-as: 2.0.0\nSigned-off-by: T', { releaseAs: '2.0.0' }],
  ['', { type: undefined, breaking: false }],
])('reads the commit %j', (message, parsed) => {
  expect(parseCommit(message)).toMatchObject(parsed);
});

it.each([
  ['git', gitSquash('fix: a', 'chore: b\n\nBREAKING CHANGE: c'), ['fix', 'chore!']],
  ['git, under a title', `fix: all\n\n${gitSquash('feat: a')}`, ['fix', 'feat']],
  ['GitHub', 'Slim the API (#7)\n\n* feat!: a\n\n* fix: b\n\nWhy.\n\n* wip', ['?', 'fix', 'feat!']],
  ['GitHub, with a typed title', 'fix: all (#7)\n\n* feat: a\n\nBREAKING CHANGE: b', ['fix', 'feat!']],
  ['Azure DevOps', 'Merged PR 12: feat(api)!: a', ['feat!']],
  ['GitHub, of commits from Azure DevOps', 'All (#7)\n\n* Merged PR 12: feat: a', ['?', 'feat']],
  ['hand', 'All (#7)\n\nfix: a\nfeat(b())!: c\n\n  * Feat: d\n\nNote: e', ['?', 'feat', 'feat!', 'fix']],
  ['Bitbucket', 'Merged in topic (pull request #3)\n\ndocs: a\n\nApproved-by: T', ['docs']],
  ['Bitbucket Server', 'Pull request #3: feat: a\n\nMerge in X/y from topic to main', ['feat']],
  ['Gitea', "Merge pull request 'feat: a' (#3) from topic into main", ['feat']],
])('reads the changes in a squash by %s', (_host, message, types) => {
  expect(listChanges(message).map(show)).toEqual(types);
});

it.each([
  ['Merge pull request #1 from a/b\n\nfeat!: a', ['feat!']],
  ["Merge branch 'b' into 'main'\n\nfeat: a\n\nSee merge request a/b!1", ['feat']],
  ["Merge branch 'main' into topic", []],
  ["Merge branch 'b'\n\nBREAKING CHANGE: a", ['?!']],
])('reads the merge %j', (message, types) => {
  expect(listChanges(message, true).map(show)).toEqual(types);
});

it.each([
  '> BREAKING CHANGE: theirs\n> feat!: theirs',
  '```\nfeat!: theirs\n\nBREAKING CHANGE: theirs\n```',
  '~~~text\nBREAKING CHANGE: theirs\n~~~',
  '<!--\nBREAKING CHANGE: say what, or delete this\n-->',
  '<details>\n<blockquote>\n\n* feat!: theirs\n</blockquote>\n\nBREAKING CHANGE: theirs\n</details>',
  'Breaking changes: none',
  'It is no\nbreaking change at all.',
])('does not count the quoted or plain text %j, and counts a footer after it', (body) => {
  expect(listChanges(`fix: a (#1)\n\n${body}`).map(show)).toEqual(['fix']);
  expect(listChanges(`fix: a (#1)\n\n${body}\n\nBREAKING-CHANGE: ours`).map(show)).toEqual(['fix!']);
});

it('lets no block that is never closed hide a footer', () => {
  for (const opening of ['```', '<details>', '<!--'])
    expect(parseCommit(`fix: a\n\n${opening}\n\nBREAKING CHANGE: b`).breaking).toBe(true);
});

it.each([
  'feat!(api): a',
  'feat (api): a',
  'feat(api) : a',
  'feat:a',
  'fix(api)!a: b\n\n    BREAKING CHANGE: c',
  'fix(api)! drop a',
  'feature: a',
  'fix: a\n\nBreaking changes: b is gone',
  '[AB-1] feat: a',
  '✨ feat: a',
  'docs: a\n\nfeat!: b',
])('notices that %j nearly parses', (message) => {
  const changes = listChanges(message);
  expect(changes).toMatchObject([{ breaking: false, nearMiss: expect.anything() }]);
  expect(changes[0]?.type).not.toBe('feat');
});

it.each([
  'Add a feature',
  'fix: a\n\nBreaking changes: None.',
  'Update the docs: part 2',
  'core: mend a',
  'Fix it!',
  'feat: a\n\nfeat: b',
  'fix:a',
])('has no warning for %j', (message) => {
  expect(listChanges(message).flatMap(({ nearMiss }) => nearMiss ?? [])).toEqual([]);
});

it('takes a revert for no more than a revert, and what is put back for what it was', () => {
  const body = `\n\nThis reverts commit ${ID}.`;
  expect(parseCommit(`Revert "feat!: a" (#9)${body}`)).toMatchObject({
    type: 'revert',
    breaking: false,
    reverts: { header: 'feat!: a', ids: [ID] },
  });
  expect(parseCommit('revert: a\n\nRefs: 676104e, a215868').reverts?.ids).toEqual(['676104e', 'a215868']);
  for (const header of ['Reapply "feat!: a"', 'Revert "Revert "feat!: a""'])
    expect(parseCommit(header + body)).toMatchObject({ breaking: true, reverts: { header: 'Revert "feat!: a"' } });
});

it('reads a footer after a line of several megabytes', () => {
  expect(parseCommit(`fix: a\n\n${'b'.repeat(5e6)}\n\nBREAKING CHANGE: c`).breaking).toBe(true);
});
