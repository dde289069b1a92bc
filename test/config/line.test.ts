import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { parseConfig as parseWithOptions } from '../../src/config/load.js';
import { PIPELINE } from '../../src/pipeline.js';
import { tempFolder } from '../support/files/folders.js';
import { commit, git } from '../support/files/git.js';
import { parseConfig } from '../support/rig.js';

const [attached, detached, plain] = [tempFolder(), tempFolder(), tempFolder()];
const tip = commit(attached, {});
const head = commit(detached, {});
git(detached, 'checkout', '-q', '--detach');
const OTHER = 'f'.repeat(40);
const JENKINS = { JENKINS_URL: 'https://ci.example.com/' };

function lineOf(folder, env = {}, text = '') {
  const { line, branch } = parseConfig(`product: lite\n${text}`, join(folder, 'shiplane.yaml'), env);
  return [line, branch];
}

describe('on a detached HEAD', () => {
  test.each([
    { GITHUB_REF: 'refs/heads/release/2.0', GITHUB_REF_NAME: 'release/2.0', GITHUB_SHA: head },
    { GITHUB_REF_NAME: 'release/2.0' },
    { CI_COMMIT_BRANCH: 'release/2.0', CI_COMMIT_SHA: head },
    { ...JENKINS, BRANCH_NAME: 'release/2.0' },
    { ...JENKINS, GIT_BRANCH: 'origin/release/2.0' },
    { ...JENKINS, GIT_BRANCH: 'refs/remotes/origin/release/2.0' },
    { ...JENKINS, GIT_BRANCH: 'refs/heads/release/2.0' },
    { CIRCLE_BRANCH: 'release/2.0' },
    { BUILDKITE_BRANCH: 'release/2.0', BUILDKITE_PULL_REQUEST: 'false', BUILDKITE_COMMIT: 'HEAD' },
    { BUILD_SOURCEBRANCH: 'refs/heads/release/2.0', BUILD_SOURCEBRANCHNAME: '2.0' },
  ])('%j names the branch', (env) => {
    expect(lineOf(detached, env)).toEqual(['release/2.0', 'release/2.0']);
  });

  test.each([
    {},
    { BRANCH_NAME: 'main' },
    { CI_COMMIT_TAG: 'v2', CI_COMMIT_REF_NAME: 'v2' },
    { ...JENKINS, BRANCH_NAME: 'v2', TAG_NAME: 'v2' },
    { ...JENKINS, GIT_BRANCH: 'origin/tags/v2' },
    { BUILDKITE_BRANCH: 'v2', BUILDKITE_TAG: 'v2' },
    { BUILD_SOURCEBRANCH: 'refs/tags/v2' },
    { CI_COMMIT_BRANCH: 'main', CI_COMMIT_SHA: OTHER },
    { GITHUB_REF_NAME: 'main', GITHUB_EVENT_NAME: 'workflow_run', GITHUB_SHA: OTHER },
  ])('%j names none', (env) => {
    expect(lineOf(detached, env)).toEqual(['HEAD', undefined]);
  });

  test('a tag on GitHub is a line, and no branch', () => {
    expect(lineOf(detached, { GITHUB_REF: 'refs/tags/v2', GITHUB_REF_NAME: 'v2' })).toEqual(['v2', undefined]);
  });
});

test.each([
  { GITHUB_REF: 'refs/pull/7/merge', GITHUB_REF_NAME: '7/merge', GITHUB_HEAD_REF: 'main' },
  { GITHUB_REF_NAME: 'main', GITHUB_EVENT_NAME: 'pull_request_target', GITHUB_SHA: OTHER },
  { CI_MERGE_REQUEST_IID: '7', CI_COMMIT_REF_NAME: 'main' },
  { CI_EXTERNAL_PULL_REQUEST_IID: '7', CI_COMMIT_BRANCH: 'main' },
  { ...JENKINS, BRANCH_NAME: 'PR-7', CHANGE_ID: '7', CHANGE_BRANCH: 'main' },
  { ...JENKINS, GIT_BRANCH: 'main', ghprbPullId: '7' },
  { CIRCLE_BRANCH: 'pull/7' },
  { BUILDKITE_BRANCH: 'main', BUILDKITE_PULL_REQUEST: '7' },
  { BUILD_SOURCEBRANCH: 'refs/pull/7/merge', BUILD_REASON: 'PullRequest' },
])('the pull request in %j is not main, even if it is checked out as main', (env) => {
  for (const folder of [attached, detached])
    expect(lineOf(folder, env)).toEqual([expect.stringMatching(/^(pull-requests|7\/merge)$/), undefined]);
});

test('git goes before the variables, and the base of a pull request is its branch', () => {
  expect(lineOf(attached, { CI_COMMIT_BRANCH: 'other' })).toEqual(['main', 'main']);
  const env = { GITHUB_REF_NAME: 'main', GITHUB_EVENT_NAME: 'pull_request_target', GITHUB_SHA: tip };
  expect(lineOf(attached, env)).toEqual(['main', 'main']);
});

test.each([
  [attached, 'source: { manifest: default.xml }', 'main:default.xml', 'main'],
  [detached, 'source: { manifest: default.xml }', 'ci:default.xml', 'ci'],
  [plain, 'source: { manifest: default.xml }', 'default.xml', undefined],
  [attached, 'source: { manifest: .repo/manifest.xml }', '.repo/manifest.xml', undefined],
  [attached, 'source: { repo: ../other }', 'HEAD', undefined],
  [attached, 'source: { repo: ../other, branch: stable, manifest: a.xml }', 'stable:a.xml', 'stable'],
  [attached, 'source: { repo: ../other, branch: refs/tags/v2 }', 'refs/tags/v2', undefined],
  [attached, 'source: { repo: ../other, branches: ["release/*", trunk] }', 'trunk', 'trunk'],
  [attached, 'line: stable', 'stable', 'main'],
])('%#: the source decides whose branch counts', (folder, text, line, branch) => {
  expect(lineOf(folder, { CI_COMMIT_BRANCH: 'ci' }, text)).toEqual([line, branch]);
});

test("a chosen branch must be one of the file's lines", () => {
  const choose = (branch, text = 'source: { branches: [main, "release/*"] }') =>
    parseWithOptions(`product: lite\n${text}`, join(attached, 'shiplane.yaml'), {}, PIPELINE, { branch });
  expect(choose('release/2.0')).toMatchObject({ line: 'release/2.0', branch: 'release/2.0' });
  expect(() => choose('feature')).toThrow('is not a line of this pipeline');
  expect(() => choose('--upload-pack=x', '')).toThrow('is not the name of a branch');
  expect(() => choose('main', 'line: stable')).toThrow('cannot be set with --branch');
  expect(() => choose('', 'source: { branches: ["!old"] }')).toThrow('the only wildcards');
});
