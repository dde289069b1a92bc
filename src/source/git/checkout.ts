import { realpath } from 'node:fs/promises';
import { relative, resolve } from 'node:path';
import { badInput } from '../../core/errors.js';
import type { Invocation } from '../../core/invocation.js';
import { isLocalPath } from '../../manifest/urls.js';
import { GitError, ignoreGitFailure, runGit } from './git.js';

/** A clone that the user works in. Shiplane only ever reads it. */
export interface Checkout {
  top: string;
  /** The pipeline file's folder, relative to `top`: `.` or `packages/core`. */
  subfolder: string;
  /** The URL of its `origin`, or else its own path. */
  url: string;
}

function runGitIn(invocation: Invocation, folder: string, args: string[]): Promise<string> {
  return runGit(invocation, ['--no-optional-locks', '-C', folder, ...args], { settings: 'user' });
}

/** The URL of the `origin` of the clone around `folder`, as it is written. */
export async function readOriginUrl(invocation: Invocation, folder: string): Promise<string | undefined> {
  return runGitIn(invocation, folder, ['config', '--local', '--get', 'remote.origin.url']).catch(ignoreGitFailure);
}

/** The clone around the pipeline file's folder. */
export async function openCheckout(invocation: Invocation, folder: string): Promise<Checkout> {
  const [top, origin] = await Promise.all([
    runGitIn(invocation, folder, ['rev-parse', '--show-toplevel']).catch((error: unknown) => {
      if (!(error instanceof GitError)) throw error;
      const message = `The pipeline file names no source, and ${folder} is in no usable git repository: ${error.message}`;
      throw badInput('no-source', message, 'Run `git init` and commit, or set source.manifest or source.repo.');
    }),
    readOriginUrl(invocation, folder),
  ]);
  const subfolder = relative(await realpath(top), await realpath(folder)).replaceAll('\\', '/') || '.';
  return { top, subfolder, url: origin && !isLocalPath(origin) ? origin : resolve(top, origin ?? '.') };
}

/** The first of `refs` that the clone has. A branch may be one that it knows only from its `origin`. */
export async function findInCheckout(
  invocation: Invocation,
  top: string,
  refs: string[],
): Promise<{ commit: string; ref: string } | undefined> {
  for (const ref of new Set(refs.flatMap((name) => [name, name.replace('refs/heads/', 'refs/remotes/origin/')]))) {
    const args = ['rev-parse', '--quiet', '--verify', `${ref}^{commit}`];
    const commit = await runGitIn(invocation, top, args).catch(ignoreGitFailure);
    if (commit) return { commit, ref };
    if (ref === 'HEAD')
      throw badInput('no-commits', `${top} has no commits yet`, 'Commit your files: a build is made from a commit.');
  }
  return undefined;
}

/** The clone's own branches, and those that it knows from its `origin`. */
export async function listCheckoutBranches(invocation: Invocation, top: string): Promise<string[]> {
  const refs = await runGitIn(invocation, top, [
    'for-each-ref',
    '--format=%(refname)',
    'refs/heads',
    'refs/remotes/origin',
  ]);
  return refs.split('\n').map((ref) => ref.replace(/^refs\/(heads|remotes\/origin)\//, ''));
}

/** The commits that a branch has pointed to: its history, without what was merged into it. */
export async function listFirstParents(invocation: Invocation, folder: string, ref: string): Promise<Set<string>> {
  const tip = await findInCheckout(invocation, folder, [ref]);
  return new Set(
    tip && (await runGitIn(invocation, folder, ['rev-list', '--first-parent', tip.commit, '--'])).split('\n'),
  );
}

export async function isShallowClone(invocation: Invocation, top: string): Promise<boolean> {
  return (await runGitIn(invocation, top, ['rev-parse', '--is-shallow-repository'])) === 'true';
}

/** Whether a tracked file differs from HEAD. */
export async function hasUncommittedChanges(invocation: Invocation, top: string): Promise<boolean> {
  const args = ['status', '--porcelain', '--untracked-files=no'];
  return Boolean(await runGitIn(invocation, top, args).catch(ignoreGitFailure));
}
