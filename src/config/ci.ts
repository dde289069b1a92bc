import type { Env } from '../core/invocation.js';

/** What a CI service says that its job has checked out. A job for a tag has no branch. */
export interface CiJob {
  branch?: string;
  commit?: string;
  isPullRequest: boolean;
}

/** Each gives nothing outside its service. `head` is the commit of the checkout. */
const SERVICES: Record<string, (env: Env, head: string | undefined) => CiJob | undefined> = {
  github(env, head) {
    const { GITHUB_REF_NAME: name, GITHUB_SHA: commit } = env;
    const ref = env.GITHUB_REF || (name && `refs/${env.GITHUB_REF_TYPE === 'tag' ? 'tags' : 'heads'}/${name}`);
    if (!ref) return undefined;
    // In `pull_request_target` the variables name the base, whatever the job checks out.
    const isOffBase = env.GITHUB_EVENT_NAME?.startsWith('pull_request') === true && head !== commit;
    return {
      branch: toBranch(ref),
      commit,
      isPullRequest: isOffBase || /^refs\/(pull\/|heads\/\d+\/merge$)/.test(ref),
    };
  },
  gitlab(env) {
    const isPullRequest = Boolean(
      env.CI_MERGE_REQUEST_IID || env.CI_MERGE_REQUEST_SOURCE_BRANCH_NAME || env.CI_EXTERNAL_PULL_REQUEST_IID,
    );
    if (!isPullRequest && !env.CI_COMMIT_BRANCH) return undefined;
    return { branch: env.CI_COMMIT_BRANCH, commit: env.CI_COMMIT_SHA, isPullRequest };
  },
  circleci({ CIRCLE_BRANCH: branch, CIRCLE_SHA1: commit, CIRCLE_PR_NUMBER }) {
    if (!branch) return undefined;
    return { branch, commit, isPullRequest: Boolean(CIRCLE_PR_NUMBER) || /^pull\/\d+/.test(branch) };
  },
  buildkite({ BUILDKITE_BRANCH: branch, BUILDKITE_COMMIT: commit, BUILDKITE_TAG, BUILDKITE_PULL_REQUEST }) {
    if (!branch) return undefined;
    const isPullRequest = (BUILDKITE_PULL_REQUEST || 'false') !== 'false';
    return { branch: BUILDKITE_TAG ? undefined : branch, commit, isPullRequest };
  },
  azure({ BUILD_SOURCEBRANCH: ref, BUILD_SOURCEVERSION: commit, BUILD_REASON }) {
    if (!ref) return undefined;
    const isPullRequest = BUILD_REASON === 'PullRequest' || ref.startsWith('refs/pull/');
    return { branch: toBranch(ref), commit, isPullRequest };
  },
  jenkins(env) {
    if (!env.JENKINS_URL && !env.JENKINS_HOME) return undefined;
    // A multibranch job has the plain name. The git plugin gives `origin/main`, `refs/heads/main` or `origin/tags/v1`.
    const name = env.BRANCH_NAME || env.GIT_BRANCH?.replace(/^(refs\/heads\/|(refs\/)?(remotes\/)?origin\/)/, '') || '';
    const request = env.CHANGE_ID || env.ghprbPullId || env.gitlabMergeRequestIid || env.GERRIT_CHANGE_NUMBER;
    const isBranch = !env.TAG_NAME && !/^(refs\/|tags\/|(HEAD|detached)?$)/.test(name);
    const isPullRequest = Boolean(request) || /^(pr|pull|merge-requests)\/\d+/.test(name);
    return { branch: isBranch ? name : undefined, commit: env.GIT_COMMIT, isPullRequest };
  },
};

function toBranch(ref: string): string | undefined {
  return /^refs\/heads\/(.+)/.exec(ref)?.[1];
}

export function readCiJob(env: Env, head: string | undefined): CiJob | undefined {
  return Object.values(SERVICES)
    .map((read) => read(env, head))
    .find(Boolean);
}
