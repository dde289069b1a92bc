// A real git repository. Git writes the messages of reverts, cherry-picks, squashes and merges itself.
import { spawnSync } from 'node:child_process';
import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

const FIRST_SECOND = 1_700_000_000;

export class Repository {
  #calls = 0;

  constructor(folder) {
    this.folder = folder;
    mkdirSync(folder, { recursive: true });
    this.git('init', '--initial-branch', 'main', '--template=');
  }

  git(...args) {
    const { status, stdout, stderr } = this.#run(args);
    if (status !== 0) throw new Error(`git ${args.join(' ')} failed: ${stderr}${stdout}`);
    return stdout.trim();
  }

  /** Runs a command that may stop at a conflict, as one across a moved folder does. Gives whether it went through. */
  attempt(...args) {
    const { status, stdout, stderr } = this.#run(args);
    if (status !== 0 && !stdout.includes('CONFLICT')) throw new Error(`git ${args.join(' ')} failed: ${stderr}`);
    return status === 0;
  }

  /** Commits exactly `files`. With no `message`, it takes the one that git has prepared. */
  commit(files, message) {
    for (const top of ['packages', 'libs']) rmSync(join(this.folder, top), { recursive: true, force: true });
    for (const [path, text] of Object.entries(files)) {
      mkdirSync(dirname(join(this.folder, path)), { recursive: true });
      writeFileSync(join(this.folder, path), text);
    }
    this.git('add', '--all');
    this.git('commit', '--cleanup=strip', ...(message ? ['--message', message] : ['--no-edit']));
  }

  #run(args) {
    const date = `${FIRST_SECOND + 60 * ++this.#calls} +0000`;
    const env = { PATH: process.env.PATH, HOME: this.folder, GIT_CONFIG_NOSYSTEM: '1', LC_ALL: 'C' };
    for (const role of ['AUTHOR', 'COMMITTER'])
      Object.assign(env, {
        [`GIT_${role}_NAME`]: 'Model',
        [`GIT_${role}_EMAIL`]: 'model@example.com',
        [`GIT_${role}_DATE`]: date,
      });
    const settings = ['-c', 'merge.directoryRenames=true', '-c', 'maintenance.auto=false'];
    return spawnSync('git', [...settings, ...args], { cwd: this.folder, env, encoding: 'utf8' });
  }
}
