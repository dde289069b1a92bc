import { existsSync, readFileSync, statSync } from 'node:fs';
import { createRequire } from 'node:module';
import { basename, dirname, join, resolve } from 'node:path';

export interface GitHead {
  /** Absent on a detached HEAD. */
  branch?: string;
  /** May be absent on a branch, since git packs its refs. */
  commit?: string;
}

/**
 * What the clone around `folder` has checked out, if there is one. It reads git's own files, because every command needs
 * the line and starting git would slow them all.
 */
export function readGitHead(folder: string): GitHead | undefined {
  const dotGit = join(folder, '.git');
  // What `repo init` makes is on no branch of the user's.
  if (basename(folder) === '.repo') return undefined;
  if (!existsSync(dotGit)) return folder === dirname(folder) ? undefined : readGitHead(dirname(folder));
  const linked = statSync(dotGit).isFile() ? /^gitdir: (.+)/.exec(readFileSync(dotGit, 'utf8'))?.[1] : undefined;
  const read = (name: string): string | undefined => {
    const file = join(linked ? resolve(folder, linked) : dotGit, name);
    return statSync(file, { throwIfNoEntry: false })?.isFile() ? readFileSync(file, 'utf8').trim() : undefined;
  };
  const head = read('HEAD');
  const branch = /^ref: refs\/heads\/(.+)/.exec(head ?? '')?.[1];
  if (branch === '.invalid') return askGit(folder);
  return branch ? { branch, commit: read(`refs/heads/${branch}`) } : { commit: head };
}

/** A clone that keeps its refs in a reftable has only a placeholder in the file HEAD. */
function askGit(cwd: string): GitHead {
  const { spawnSync }: typeof import('node:child_process') = createRequire(import.meta.url)('node:child_process');
  const { stdout } = spawnSync('git', ['rev-parse', 'HEAD', '--symbolic-full-name', 'HEAD'], { cwd, encoding: 'utf8' });
  const [, commit, branch] = /^([0-9a-f]+)\n(?:refs\/heads\/(.+))?/.exec(stdout ?? '') ?? [];
  return { branch, commit };
}
