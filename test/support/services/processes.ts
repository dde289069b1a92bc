import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { listProcesses } from '../../../src/process/process-tree.js';

/** Whether a process still runs. A zombie does not. */
export function isRunning(pid) {
  try {
    process.kill(Number(pid), 0);
    if (process.platform === 'linux') return !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'utf8'));
    return !execFileSync('ps', ['-o', 'stat=', '-p', String(pid)], { encoding: 'utf8' }).startsWith('Z');
  } catch {
    return false;
  }
}

export function parentOf(pid) {
  return listProcesses().find((row) => row.pid === Number(pid))!.parent;
}

/** A bash script that leaves four sleepers, each harder to find than the last, and prints `pids: …` once all are up. */
export const LEAVES_CHILDREN = `
sleep 600 & plain=$!
bare=$(env -i sleep 600 >/dev/null 2>&1 & echo $!)
set -m
sleep 600 & grouped=$!
set +m
daemon=$(node -e "const c = require('child_process').spawn('sleep', ['600'], { detached: true, stdio: 'ignore' }); c.unref(); process.stdout.write(String(c.pid))")
echo "pids: $plain $bare $grouped $daemon."
`;

export const PIDS = /pids: ([\d ]+)\./;

export function pidsIn(text) {
  return PIDS.exec(text)![1].split(' ').map(Number);
}
