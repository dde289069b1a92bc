// Runs programs that load other people's code: with no network where Linux allows, no variables of ours, and a time limit.
import { spawnSync } from 'node:child_process';
import { $ } from 'zx';

const UNSHARE = ['unshare', '--map-root-user', '--net'];
export const isOffline = spawnSync(UNSHARE[0], [...UNSHARE.slice(1), 'true']).status === 0;

export function runNode(cwd, args) {
  const command = [...(isOffline ? UNSHARE : []), process.execPath, ...args];
  const env = { PATH: process.env.PATH, HOME: cwd };
  return $({ cwd, env, input: '', quiet: true, nothrow: true, timeout: '120s', timeoutSignal: 'SIGKILL' })`${command}`;
}
