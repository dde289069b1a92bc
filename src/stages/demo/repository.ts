import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { badInput, errnoOf, failed, messageOf } from '../../errors.js';
import type { Env } from '../../invocation.js';

/** The first commits have a fixed date, so they have the same ids on every machine, and the manifest can pin one. */
const FIRST_DATE = '2018-04-02T09:00:00Z';

/** Makes a repository of the files in `folder`. */
export async function initRepository(folder: string, env: Env): Promise<void> {
  await git(folder, ['init', '--quiet', '--template=', '--initial-branch=main'], gitEnv(env));
  await commitAll(folder, 'First commit', env, FIRST_DATE);
}

export async function commitAll(folder: string, message: string, env: Env, date?: string): Promise<void> {
  const dated = { ...gitEnv(env), GIT_AUTHOR_DATE: date, GIT_COMMITTER_DATE: date };
  await git(folder, ['-c', 'core.attributesFile=/dev/null', 'add', '--all', '--force'], dated);
  await git(folder, ['-c', 'maintenance.auto=false', 'commit', '--quiet', '--message', message], dated);
}

/** None of the user's git settings: they may sign commits, run hooks, convert line endings or name no author. */
function gitEnv(env: Env): Env {
  return {
    ...Object.fromEntries(Object.entries(env).filter(([name]) => !/^GIT_(?!EXEC_PATH$)/.test(name))),
    GIT_CONFIG_GLOBAL: '/dev/null',
    GIT_CONFIG_NOSYSTEM: '1',
    GIT_DEFAULT_HASH: 'sha1',
    GIT_AUTHOR_NAME: 'Shiplane demo',
    GIT_AUTHOR_EMAIL: 'demo@example.com',
    GIT_COMMITTER_NAME: 'Shiplane demo',
    GIT_COMMITTER_EMAIL: 'demo@example.com',
  };
}

async function git(cwd: string, args: string[], env: Env): Promise<void> {
  try {
    await promisify(execFile)('git', args, { cwd, env });
  } catch (error) {
    const hint = 'The demo needs git 2.32 or later on PATH.';
    if (errnoOf(error) === 'ENOENT') throw badInput('no-git', 'git is not installed', hint);
    throw failed('git-failed', `git failed in ${cwd}: ${messageOf(error).trim()}`, hint);
  }
}
