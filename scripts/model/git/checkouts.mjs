// The ways in which a branch is checked out for Shiplane.

/** What each CI sets for a push to a branch. */
export const CI_VARIABLES = {
  GitHub: (branch) => ({
    GITHUB_ACTIONS: 'true',
    GITHUB_REF: `refs/heads/${branch}`,
    GITHUB_REF_NAME: branch,
    GITHUB_REF_TYPE: 'branch',
  }),
  GitLab: (branch) => ({ GITLAB_CI: 'true', CI_COMMIT_BRANCH: branch, CI_COMMIT_REF_NAME: branch }),
  Jenkins: (branch) => ({ JENKINS_URL: 'http://127.0.0.1/', BUILD_ID: '1', GIT_BRANCH: `origin/${branch}` }),
  CircleCI: (branch) => ({ CIRCLECI: 'true', CIRCLE_BRANCH: branch }),
  Buildkite: (branch) => ({ BUILDKITE: 'true', BUILDKITE_BRANCH: branch, BUILDKITE_PULL_REQUEST: 'false' }),
  Azure: (branch) => ({
    TF_BUILD: 'True',
    BUILD_SOURCEBRANCH: `refs/heads/${branch}`,
    BUILD_SOURCEBRANCHNAME: branch.split('/').at(-1),
  }),
};

/** A detached HEAD is in a new clone. With `isAlone`, that has no commit of another branch. */
export const CHECKOUTS = [
  { kind: 'on a branch', weight: 4, namesBranch: true },
  { kind: "detached, with a CI's variables", weight: 2, isDetached: true, namesBranch: true },
  {
    kind: "detached, with a CI's variables and one branch fetched",
    weight: 2,
    isDetached: true,
    isAlone: true,
    namesBranch: true,
  },
  { kind: 'detached, with no variables', weight: 2, isDetached: true },
];
