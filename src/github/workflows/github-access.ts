import type { GitHubConfig } from '../../config/sections/github.js';
import { serverUrl } from '../server.js';
import { expression, type Permissions, type Variables, type WorkflowStep } from './syntax.js';
import type { Template } from './template.js';
import { secret, settingOf } from './variables.js';

/** What a job does on GitHub: fetch projects, look at pull requests, show checks, or make tags and a Release. */
export type GitHubUse = 'fetch' | 'pulls' | 'checks' | 'release';

export interface GitHubAccess {
  /** For the workflow's own token. */
  permissions: Permissions;
  /** Those that get a token. */
  steps: WorkflowStep[];
  env: Variables;
  token: string;
}

/** The token for `uses`: an app's, made for the job with just those rights; a stored one; or the workflow's own. */
export function accessFor({ config: { github }, settings }: Template, uses: GitHubUse[]): GitHubAccess {
  const talks = github && (uses.includes('release') || (uses.includes('checks') && github.checks !== 'none'));
  const own = { permissions: {}, steps: [], env: {}, token: secret('GITHUB_TOKEN') };
  if (!talks && !uses.includes('fetch')) return own;

  const checks = github?.checks === 'status' ? 'statuses' : 'checks';
  const rights: Permissions = {
    contents: talks && uses.includes('release') ? 'write' : 'read',
    ...(uses.includes('pulls') && { 'pull-requests': 'read' }),
    ...(talks && github.checks !== 'none' && { [checks]: 'write' }),
  };
  const tokenEnv = github?.tokenEnv ?? 'GITHUB_TOKEN';
  const token = settings.appId ? expression('steps.app.outputs.token') : secret(tokenEnv);
  return {
    token,
    permissions: token === own.token ? rights : {},
    steps: settings.appId ? [appTokenStep(settings.appId, rights)] : [],
    env: { ...(talks && { [tokenEnv]: token }), ...(uses.includes('fetch') && gitCredentials(github, token)) },
  };
}

function appTokenStep(appId: string, rights: Permissions): WorkflowStep {
  const all = rights.contents === 'write' ? { ...rights, workflows: 'write' } : rights;
  return {
    name: "Get the app's token",
    id: 'app',
    uses: 'actions/create-github-app-token@v2',
    with: {
      'app-id': settingOf(appId),
      'private-key': secret('APP_PRIVATE_KEY'),
      owner: expression('github.repository_owner'),
      ...Object.fromEntries(Object.entries(all).map(([name, level]) => [`permission-${name}`, level])),
    },
  };
}

/** git asks a helper, which reads the variable. So the token is in no URL, file or command line. */
function gitCredentials(github: GitHubConfig | undefined, token: string): Variables {
  const tokenEnv = github?.tokenEnv ?? 'GITHUB_TOKEN';
  const server = expression('github.server_url');
  const host = new URL(serverUrl(github, {})).hostname;
  // The workflow's own token reaches no other repository, so with it SSH remotes are left to the runner's key.
  const overHttps = token === secret('GITHUB_TOKEN') ? [] : [`git@${host}:`, `ssh://git@${host}/`];
  const settings = [
    // An empty helper drops those of the runner, which would save the token in its keychain.
    [`credential.${server}.helper`, ''],
    [`credential.${server}.helper`, `!f() { echo username=x-access-token; echo "password=$${tokenEnv}"; }; f`],
    ...overHttps.map((remote) => [`url.https://${host}/.insteadOf`, remote]),
  ];
  const numbered = settings.flatMap(([key, value], index) => [
    [`GIT_CONFIG_KEY_${index}`, key],
    [`GIT_CONFIG_VALUE_${index}`, value],
  ]);
  return { [tokenEnv]: token, GIT_CONFIG_COUNT: String(settings.length), ...Object.fromEntries(numbered) };
}
