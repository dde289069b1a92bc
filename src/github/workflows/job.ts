import type { FeedConfig } from '../../config/sections/feeds.js';
import { isAutomaticFeed } from '../../config/stage.js';
import { APP_TOKEN_ENV, serverUrl } from '../repositories.js';
import { isHosted } from '../runners.js';
import { installStep, saveStep } from './actions.js';
import type { WorkflowInput } from './input.js';
import { listRunners, usesArtifacts } from './store.js';
import {
  escapeExpressions,
  escapeRunner,
  expression,
  type Permissions,
  type RepositoryValue,
  type Variables,
  type WorkflowJob,
  type WorkflowStep,
} from './syntax.js';
import {
  awsRegion,
  feedCredentials,
  isGitHubPackages,
  mayUseOidc,
  mayUseS3,
  passLoadingVariables,
  secret,
  storeCredentials,
  toActionInput,
} from './variables.js';

/** What a job does. This decides its permissions, its secrets and its first steps. */
export interface JobRequirements {
  /** Feeds that it queries without their tokens. */
  opens?: FeedConfig[];
  reads?: FeedConfig[];
  publishes?: FeedConfig[];
  github?: GitHubUse[];
  /** Whether it runs the product's own commands. */
  commands?: boolean;
  /** The variables that those commands read. */
  variables?: string[];
  permissions?: Permissions;
  /** What it checks out. Default: the commit of the run. */
  ref?: string;
  /** Where artifacts carry the store: what it restores from other runs too. Default: this run's artifacts. */
  restore?: { build: string; for?: 'pipeline' | 'promote'; restage?: string };
}

/** `env` is for each step that runs Shiplane; the install, the setup and other people's actions get none of it. */
type JobStepsBuilder = (env: { store: Variables; all: Variables }) => WorkflowStep[];

/** A job that works on the store. */
export function createStoreJob(input: WorkflowInput, needs: JobRequirements, work: JobStepsBuilder): WorkflowJob {
  const { settings } = input;
  const { opens = [], reads = [], publishes = [], github = [], variables = [] } = needs;
  const access = planGitHubAccess(input, github);
  const feeds = [...reads, ...publishes];
  const mayUseAws = mayUseS3(input) || [...opens, ...feeds].some(({ tokenCommand }) => tokenCommand);
  const role = mayUseAws ? settings.awsRole : undefined;
  const artifacts = usesArtifacts(input);
  const restore = artifacts ? needs.restore : undefined;
  const store = { ...passLoadingVariables(input, github.includes('fetch'), variables), ...storeCredentials(input) };
  return {
    'runs-on': escapeRunner(settings.runsOn),
    permissions: {
      contents: 'read',
      ...access.permissions,
      ...needs.permissions,
      ...(restore && { actions: 'read' }),
      ...([...opens, ...reads].some(isGitHubPackages) && { packages: 'read' }),
      ...(publishes.some(isGitHubPackages) && { packages: 'write' }),
      ...((role || publishes.some(mayUseOidc)) && { 'id-token': 'write' }),
    },
    steps: [
      checkoutStep({ history: github.includes('fetch') && isSourceInPipelineRepository(input), ref: needs.ref }),
      installStep(input, {
        registry: [...opens, ...feeds].some((feed) => feed.url === undefined),
        cache: publishes.every(({ name }) => isAutomaticFeed(name)),
        restore: artifacts && !restore,
      }),
      ...(restore ? [restoreStep(restore, store)] : []),
      ...(needs.commands ? setupSteps(input) : []),
      ...access.steps,
      ...(role ? [assumeRoleStep(input, role)] : []),
      ...work({ store, all: { ...store, ...feedCredentials(input, feeds), ...access.env } }),
      // A failure is a result too. A job that restores for no workflow only reads.
      ...(artifacts && (!restore || restore.for) ? [saveStep(input, 'always()')] : []),
    ],
  };
}

function restoreStep(restore: NonNullable<JobRequirements['restore']>, store: Variables): WorkflowStep {
  const { build, restage } = restore;
  const env = { ...store, GITHUB_TOKEN: secret('GITHUB_TOKEN'), BUILD: build, ...(restage && { RESTAGE: restage }) };
  const flags = `${restore.for ? `--for ${restore.for} ` : ''}${restage ? '${RESTAGE:+--take-over} ' : ''}`;
  return shiplaneStep(`restore ${flags}-- "$BUILD"`, env, { id: restore.for === 'pipeline' ? 'restore' : undefined });
}

export function isSourceInPipelineRepository({ config: { source } }: WorkflowInput): boolean {
  return !source.repo && !source.manifest;
}

interface CheckoutOptions {
  /** Fetches every commit, for a repository that is itself the source. */
  history: boolean;
  repository?: RepositoryValue;
  ref?: string;
  token?: GitHubAccess['token'];
}

export function checkoutStep({ history, ...from }: CheckoutOptions): WorkflowStep {
  const depth = history ? 0 : undefined;
  return { uses: 'actions/checkout@v6', with: { ...from, 'persist-credentials': false, 'fetch-depth': depth } };
}

export function setupSteps({ settings }: WorkflowInput, secrets = settings.setupSecrets): WorkflowStep[] {
  const env = secrets.length > 0 ? Object.fromEntries(secrets.map((name) => [name, secret(name)])) : undefined;
  return settings.setup ? [{ name: 'Set up the runner', env, run: escapeExpressions(settings.setup) }] : [];
}

function assumeRoleStep(input: WorkflowInput, role: string): WorkflowStep {
  return {
    uses: 'aws-actions/configure-aws-credentials@v6',
    // As long as a job may run: nothing renews the keys.
    with: { 'role-to-assume': toActionInput(role), 'aws-region': awsRegion(input), 'role-duration-seconds': 21_600 },
  };
}

/** Values reach the command as variables. `exec` lets a cancelled job's signal reach Shiplane, which then cleans up. */
export function shiplaneStep(args: string, env?: Variables, more: WorkflowStep = {}): WorkflowStep {
  return { ...more, run: `exec shiplane ${args}`, env };
}

/** What a job does on GitHub: fetch projects, look at pull requests, show checks, or push tags and make a Release. */
type GitHubUse = 'fetch' | 'pulls' | 'checks' | 'release';

interface GitHubAccess {
  /** For the workflow's own token. */
  permissions: Permissions;
  /** The steps that fetch a token. */
  steps: WorkflowStep[];
  env: Variables;
  token: string | RepositoryValue;
}

/** The token for `uses`: an app's, made for the job with just those rights; a stored one; or the workflow's own. */
export function planGitHubAccess(input: WorkflowInput, uses: GitHubUse[]): GitHubAccess {
  const { config, settings } = input;
  const { github, feeds } = config;
  const checks = github && github.checks !== 'none' && (uses.includes('checks') || uses.includes('release'));
  if (!checks && !uses.includes('release') && !uses.includes('fetch'))
    return { permissions: {}, steps: [], env: {}, token: secret('GITHUB_TOKEN') };

  const rights: Permissions = {
    contents: uses.includes('release') ? 'write' : 'read',
    ...(uses.includes('pulls') && { 'pull-requests': 'read' }),
    ...(checks && { [github.checks === 'status' ? 'statuses' : 'checks']: 'write' }),
  };
  const usualEnv = github?.tokenEnv ?? 'GITHUB_TOKEN';
  // GitHub Packages takes the workflow's own token, and no app's.
  const tokenEnv = settings.appId && feeds.some((feed) => feed.tokenEnv === usualEnv) ? APP_TOKEN_ENV : usualEnv;
  const appSteps = settings.appId ? appTokenSteps(settings.appId, rights) : [];
  const appToken = appSteps.map(({ id }) => `steps.${id}.outputs.token`).join(' || ');
  const token = settings.appId ? expression(appToken) : secret(tokenEnv);
  const isWorkflowToken = !settings.appId && tokenEnv === 'GITHUB_TOKEN';
  return {
    token,
    permissions: isWorkflowToken ? rights : {},
    steps: appSteps,
    env: { [tokenEnv]: token, ...(uses.includes('fetch') && gitCredentials(input, tokenEnv, isWorkflowToken)) },
  };
}

/**
 * A tag on a commit whose workflow files have changed since needs the Workflows permission. GitHub refuses the whole
 * token if the app lacks that, so the job then asks again without it.
 */
function appTokenSteps(appId: string, rights: Permissions): WorkflowStep[] {
  const ask = (permissions: Permissions): WorkflowStep => ({
    uses: 'actions/create-github-app-token@v3',
    with: {
      // Every v3 has this input, and takes a client id in it too. `client-id` came later, and actionlint refuses it.
      'app-id': toActionInput(appId),
      'private-key': secret('APP_PRIVATE_KEY'),
      owner: expression('github.repository_owner'),
      ...Object.fromEntries(Object.entries(permissions).map(([name, level]) => [`permission-${name}`, level])),
    },
  });
  const usual = { name: "Get the app's token", id: 'app' };
  if (rights.contents !== 'write') return [{ ...usual, ...ask(rights) }];
  const name = "Get the app's token with the Workflows permission, if it has that";
  return [
    { name, id: 'app-workflows', 'continue-on-error': true, ...ask({ ...rights, workflows: 'write' }) },
    { ...usual, if: expression('!steps.app-workflows.outputs.token'), ...ask(rights) },
  ];
}

/** git asks a helper, which reads the variable. So the token is in no URL, file or command line. */
function gitCredentials(input: WorkflowInput, tokenEnv: string, isWorkflowToken: boolean): Variables {
  const server = expression('github.server_url');
  const host = new URL(serverUrl(input.config.github, {})).hostname;
  // The workflow's own token reaches no other repository, so with it SSH remotes are left to the runner's key.
  const overHttps = isWorkflowToken ? [] : [`git@${host}:`, `ssh://git@${host}/`];
  const settings = [
    // An empty helper drops those of a runner that outlives the job, which would save the token in its keychain.
    ...(listRunners(input).every(isHosted) ? [] : [[`credential.${server}.helper`, '']]),
    [`credential.${server}.helper`, `!f() { echo username=x-access-token; echo "password=$${tokenEnv}"; }; f`],
    ...overHttps.map((remote) => [`url.https://${host}/.insteadOf`, remote]),
  ];
  const numbered = settings.flatMap(([key, value], index) => [
    [`GIT_CONFIG_KEY_${index}`, key],
    [`GIT_CONFIG_VALUE_${index}`, value],
  ]);
  return { GIT_CONFIG_COUNT: String(settings.length), ...Object.fromEntries(numbered) };
}
