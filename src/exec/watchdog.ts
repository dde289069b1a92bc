import { spawn } from 'node:child_process';
import type { Writable } from 'node:stream';
import { endTree, GRACE_SECONDS, isGroupInUse, MARKS, type ProcessTree } from './process-tree.js';
import { WINDOWS } from './programs.js';

// Each line of its input lists the trees that are alive. The input ends when Shiplane does, however that happens.
const SCRIPT = `
while read -r line; do trees=$line; done
signal() {
  found=1
  for tree in $trees; do
    [ -n "\${tree%:*}" ] && kill -s "$1" -- "-\${tree%:*}" && found=0
    for file in $(grep -lsz "^${MARKS}=.*\${tree#*:}" /proc/[0-9]*/environ); do
      kill -s "$1" "\${file//[^0-9]/}" && found=0
    done
  done
  return $found
}
signal TERM || exit 0
for ((tenths = 0; tenths < ${GRACE_SECONDS * 10}; tenths++)); do sleep 0.1; signal 0 || exit 0; done
signal KILL
signal KILL
`;

const trees = new Set<ProcessTree>();
let watchdog: Writable | undefined;

/** Has a tree ended even if this process is killed outright, and gives the function that ends it in the usual way. */
export function superviseTree(tree: ProcessTree, exited: Promise<unknown>, bash: string): () => Promise<void> {
  let ended: Promise<void> | undefined;
  // A daemon may be stopped hours after its command has ended, when that command's id is a stranger's.
  const watchGroup = (): void => {
    if (ended || tree.leader === undefined) return;
    if (isGroupInUse(tree.leader)) {
      setTimeout(watchGroup, 250).unref();
    } else {
      tree.leader = undefined;
      report();
    }
  };
  const end = async (): Promise<void> => {
    await endTree(tree);
    trees.delete(tree);
    report();
  };
  if (!WINDOWS) watchdog ??= startWatchdog(bash);
  trees.add(tree);
  report();
  exited.then(watchGroup, watchGroup);
  return () => (ended ??= end());
}

function report(): void {
  watchdog?.write(`${[...trees].map(({ leader = '', mark }) => `${leader}:${mark}`).join(' ')}\n`);
}

function startWatchdog(bash: string): Writable {
  const child = spawn(bash, ['--norc', '-c', SCRIPT, 'shiplane-watchdog'], {
    cwd: '/',
    env: { PATH: process.env.PATH },
    // In a session of its own, so that a signal to Shiplane's process group does not reach it.
    detached: true,
    stdio: ['pipe', 'ignore', 'ignore'],
  });
  const forget = (): void => {
    if (watchdog === child.stdin) watchdog = undefined;
  };
  child.on('error', forget).on('exit', forget).unref();
  return child.stdin.on('error', forget);
}
