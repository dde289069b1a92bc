import { existsSync } from 'node:fs';
import type { Config } from '../../config/config.js';
import { hasCode } from '../../core/errors.js';
import type { Invocation } from '../../core/invocation.js';
import type { PinnedProject } from '../pinned-source.js';
import { openRemotes, withRemoteLabel } from '../read-source.js';
import { ignoreGitFailure, runGit } from './git.js';
import { Mirror } from './mirror.js';
import { Remotes } from './remotes.js';

/** Gives those of a project's pinned commit and its ancestors whose ids start with the prefix. */
export type AncestorSearch = (project: PinnedProject) => Promise<string[]>;

/** It fetches nothing, so it knows only the history in the cache and in clones on this machine. */
export async function openAncestorSearch(
  invocation: Invocation,
  config: Config,
  prefix: string,
): Promise<AncestorSearch> {
  // A source with `repo` has no checkouts, and reading it would ask its remote.
  const remotes = config.source.repo
    ? new Remotes(invocation, config.source.timeout)
    : await openRemotes(invocation, config);
  const git = (folder: string, args: string[]): Promise<string | undefined> =>
    runGit(remotes.invocation, ['-C', folder, ...args], {
      settings: 'user',
      // The first lets git open the cache's mirrors, and the second keeps a partial clone from fetching.
      config: [
        ['safe.bareRepository', 'all'],
        ['protocol.allow', 'never'],
      ],
    }).catch((error: unknown) => (hasCode(error, 'no-git') ? undefined : ignoreGitFailure(error)));
  const objects = new Map<string, Promise<string | undefined>>();

  return async (project) => {
    const { commit, path } = project;
    if (!commit) return [];
    const mirror = new Mirror(remotes, withRemoteLabel(project), commit);
    const folders = new Set([mirror.folder, ...mirror.locations, ...(path === '.' ? [config.folder] : [])]);
    const found = new Set<string>();
    for (const folder of [...folders].filter((candidate) => existsSync(candidate))) {
      if (!objects.has(folder)) objects.set(folder, git(folder, ['rev-parse', `--disambiguate=${prefix}`]));
      for (const id of (await objects.get(folder))?.match(/\w+/g) ?? [])
        if (!found.has(id) && (await git(folder, ['merge-base', '--is-ancestor', id, commit])) === '') found.add(id);
    }
    return [...found];
  };
}
