import type { GitHubConfig } from '../config/sections/github.js';
import type { Env } from '../invocation.js';

/** The address of the server's pages, with no slash at the end. */
export function serverUrl(github: GitHubConfig | undefined, env: Env): string {
  return (github?.url ?? (env.GITHUB_SERVER_URL || 'https://github.com')).replace(/\/+$/, '');
}

export function apiUrl(github: GitHubConfig, env: Env): string {
  // The runner's address is for the runner's own server, which `url` may not be.
  const stated = github.apiUrl ?? (github.url === undefined ? env.GITHUB_API_URL : undefined);
  if (stated) return stated.replace(/\/+$/, '');
  const { hostname, origin } = new URL(serverUrl(github, env));
  return hostname === 'github.com' || hostname.endsWith('.ghe.com') ? `https://api.${hostname}` : `${origin}/api/v3`;
}

/** The page of the workflow run that this process is part of. */
export function runUrl(env: Env): string | undefined {
  const { GITHUB_REPOSITORY: repository, GITHUB_RUN_ID: run } = env;
  return repository && run ? `${serverUrl(undefined, env)}/${repository}/actions/runs/${run}` : undefined;
}
