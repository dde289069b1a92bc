import type { Config } from '../config/config.js';
import type { Env } from '../invocation.js';
import { serverUrl } from './server.js';

export interface Hosted {
  name: string;
  path: string;
  url: string;
}

/** The repository that holds the pipeline file. */
export function homeRepository({ github }: Config, env: Env): string | undefined {
  return github?.repository ?? (env.GITHUB_REPOSITORY || undefined);
}

export function sameRepository(a: string | undefined, b: string | undefined): boolean {
  return a !== undefined && a.toLowerCase() === b?.toLowerCase();
}

/** The `owner/name` of a project, if it is on the pipeline's GitHub server. */
export function repositoryOf(project: Hosted, config: Config, env: Env): string | undefined {
  const stated = statedRepository(project, config);
  if (stated) return stated;
  const home = homeRepository(config, env);
  if (home && !config.source.repo && !config.source.manifest) return home;
  const [, host, repository] =
    /^(?:\w+:\/\/)?(?:[^@/]*@)?([^:/]+)(?::\d+\/|[:/])\/*([\w.-]+\/[\w.-]+?)(?:\.git)?\/*$/.exec(project.url) ?? [];
  const server = new URL(serverUrl(config.github, env)).hostname;
  return [server, `ssh.${server}`, `www.${server}`].includes(host?.toLowerCase() ?? '') ? repository : undefined;
}

function statedRepository({ name, path }: Hosted, { github }: Config): string | undefined {
  const stated = new Map(Object.entries(github?.projects ?? {}));
  return stated.get(path) ?? stated.get(name);
}

/** The team's own projects, which alone get checks and tags: those listed, or else those of the pipeline's owner. */
export function ownProjects<T extends Hosted & { pinned?: boolean }>(
  projects: readonly T[],
  config: Config,
  env: Env,
): (T & { repository: string })[] {
  const ownerOf = (repository: string | undefined): string | undefined => repository?.split('/')[0]?.toLowerCase();
  const owner = ownerOf(homeRepository(config, env));
  const isOwn = (project: T, repository: string): boolean => {
    if (config.github?.projects) return statedRepository(project, config) !== undefined;
    // With no owner to go by, a team follows the branches of its own projects and pins those of others.
    return owner === undefined ? !project.pinned : ownerOf(repository) === owner;
  };
  return projects.flatMap((project) => {
    const repository = repositoryOf(project, config, env);
    return repository && isOwn(project, repository) ? [{ ...project, repository }] : [];
  });
}
