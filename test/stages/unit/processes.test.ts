import { spawn } from 'node:child_process';
import { expect, test } from 'vitest';
import { listProcesses, TREE_IDS_VARIABLE } from '../../../src/process/process-tree.js';
import { scrapedProduct, shiplane, startShiplane } from '../../support/rig.js';
import { isRunning, LEAVES_CHILDREN, PIDS, pidsIn } from '../../support/services/processes.js';

/** A `shiplane test` whose command hangs, with children, the first time only. */
async function hangingRun() {
  const run = `[ ! -e "$NOTES/again" ] || exit 0; touch "$NOTES/again"; ${LEAVES_CHILDREN} wait`;
  const product = await scrapedProduct({ unit: { source: { run } } }, { files: {} });
  const running = startShiplane(['test', '--verbose'], product.cli);
  const pids = pidsIn((await running.printed(PIDS))[0]);
  return { ...product, ...running, pids };
}

const gone = (pids) => expect.poll(() => pids.filter(isRunning), { timeout: 60_000 }).toEqual([]);

test('Ctrl-C ends the whole process tree, and records no verdict', async () => {
  const { child, done, pids, statuses } = await hangingRun();
  child.kill('SIGINT');
  expect((await done).code).toBe(4);
  expect(pids.filter(isRunning)).toEqual([]);
  expect(await statuses('unit')).toEqual({ 'unit/node/source': 'pending' });
});

test('the tree does not outlive a Shiplane that gets SIGKILL', async () => {
  const { child, pids } = await hangingRun();
  child.kill('SIGKILL');
  await gone(pids);
});

test('if the watchdog is killed too, the next run clears the leftovers and touches no other process', async () => {
  const { child, done, pids, cli } = await hangingRun();
  const bystander = spawn('sleep', ['600']);
  const other = await hangingRun();
  try {
    process.kill(watchdogOf(child.pid), 'SIGKILL');
    child.kill('SIGKILL');
    await done;
    expect((await shiplane(['test'], cli)).code).toBe(0);
    await gone(pids);
    expect([bystander.pid, ...other.pids].filter(isRunning)).toHaveLength(5);
  } finally {
    bystander.kill();
    other.child.kill();
    await other.done;
  }
});

/** Of the children of a Shiplane, the one that is no part of a command. */
function watchdogOf(pid) {
  return listProcesses().find((row) => row.parent === pid && row.variable(TREE_IDS_VARIABLE) === undefined)!.pid;
}
