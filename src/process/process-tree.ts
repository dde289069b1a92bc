import { execFileSync } from 'node:child_process';
import { createHash, randomBytes } from 'node:crypto';
import { readdirSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { checkLiveness, identifyProcess, readProc, readProcStat } from '../core/process-id.js';
import { WINDOWS } from './programs.js';
import { killWindowsTree } from './windows-tree.js';

/**
 * Every process of a command inherits its tree's id in this variable, which finds those that leave the process group
 * and outlive their parents. It is a list, since a command may itself run Shiplane.
 */
export const TREE_IDS_VARIABLE = 'SHIPLANE_PROCESS_TREE';

/** How long a process has between SIGTERM and SIGKILL. */
export const GRACE_SECONDS = 3;

/** A process and all of its descendants. */
export interface ProcessTree {
  /** The id of that process and its group. Unset once the system is free to give the id to another. */
  leader?: number;
  /** When it started, in the kernel's units: no older process can belong to it. */
  started: number;
  /** Unset if its processes do not carry one in their environment. */
  id?: string;
  /** By the clock: when the first process was spawned, and when it exited. */
  spawnedAt: number;
  exitedAt?: number;
}

const thisProcess = identifyProcess();
const machineHash = createHash('sha256').update(thisProcess.machine).digest('hex').slice(0, 12);

/**
 * The id names this process, so that a later Shiplane can tell whether the tree's owner has died. A counter would not
 * do for the rest, since each worker thread has its own.
 */
export function createTreeId(): string {
  return `${machineHash}_${thisProcess.pid}_${thisProcess.started}_${randomBytes(6).toString('hex')}_`;
}

function readTreeIds(row: ProcessInfo): string[] {
  return row.variable(TREE_IDS_VARIABLE)?.split(',') ?? [];
}

export async function killTree(tree: ProcessTree): Promise<void> {
  const { leader, started, id } = tree;
  if (WINDOWS) return leader ? killWindowsTree(leader, tree) : undefined;
  const hasId = (row: ProcessInfo): boolean => !!id && row.started >= started && readTreeIds(row).includes(id);
  await killMatching((row) => row.group === leader || hasId(row));
}

let orphansKilled: Promise<void> | undefined;

/** Ends what the commands of a killed Shiplane left, in case its watchdog was killed with it. */
export function killOrphans(): Promise<void> {
  const inherited = process.env[TREE_IDS_VARIABLE]?.split(',') ?? [];
  const isAbandoned = (id: string): boolean => {
    const [machine, pid, started = ''] = id.split('_');
    if (machine !== machineHash || inherited.includes(id)) return false;
    return checkLiveness({ machine: thisProcess.machine, pid: Number(pid), started }) === 'dead';
  };
  orphansKilled ??= WINDOWS ? Promise.resolve() : killMatching((row) => readTreeIds(row).some(isAbandoned));
  return orphansKilled;
}

/** Sends SIGTERM and later SIGKILL to the matching processes and their relatives, and returns when they are gone. */
async function killMatching(matches: (row: ProcessInfo) => boolean): Promise<void> {
  const began = performance.now();
  const signalled = new Set<string>();
  const identity = (row: ProcessInfo): string => `${row.pid} ${row.started}`;
  for (let pause = 2; ; pause = Math.min(pause * 2, 100)) {
    const members = addDescendantsAndGroups(listProcesses(), (row) => signalled.has(identity(row)) || matches(row));
    const waited = (performance.now() - began) / 1000;
    // One that outlasts SIGKILL is another user's, or stuck in the kernel.
    if (members.length === 0 || waited > 3 * GRACE_SECONDS) return;
    for (const row of members) {
      if (!signalled.has(identity(row))) sendSignal(row.pid, 'SIGTERM');
      else if (waited > GRACE_SECONDS) sendSignal(row.pid, 'SIGKILL');
      signalled.add(identity(row));
    }
    await sleep(pause);
  }
}

/** A command has a session of its own, so whatever shares a group with one of its processes is its own too. */
function addDescendantsAndGroups(table: ProcessInfo[], matches: (row: ProcessInfo) => boolean): ProcessInfo[] {
  const ownGroup = table.find((row) => row.pid === process.pid)?.group;
  const others = table.filter((row) => row.group !== ownGroup && row.group > 1);
  const members = new Set(others.filter(matches));
  for (const { pid, group } of members) {
    for (const row of others) if (row.parent === pid || row.group === group) members.add(row);
  }
  return [...members];
}

/** Whether the id of a first process that has ended is still reserved, by a group that has members. */
export function isGroupInUse(leader: number): boolean {
  return sendSignal(-leader, 0);
}

function sendSignal(pid: number, signal: NodeJS.Signals | 0): boolean {
  try {
    process.kill(pid, signal);
    return true;
  } catch {
    return false;
  }
}

interface ProcessInfo {
  pid: number;
  parent: number;
  group: number;
  /** In the kernel's own units, or 0 where the system does not say. */
  started: number;
  /** The value that a variable had when the process began, where this user may read it. */
  variable(name: string): string | undefined;
}

/** The processes of this machine that have not ended. Not for Windows. */
export function listProcesses(): ProcessInfo[] {
  return process.platform === 'linux' ? listFromProc() : listFromPs();
}

function listFromProc(): ProcessInfo[] {
  const pids = readdirSync('/proc').map(Number).filter(Boolean);
  return pids.flatMap((pid) => {
    const { state, parent, group, threads, started } = readProcStat(pid);
    // A zombie's other threads may still hold its files and ports.
    if (!state || (state === 'Z' && Number(threads) <= 1)) return [];
    const variable = (name: string): string | undefined => findVariable(readProc(pid, 'environ').split('\0'), name);
    return { pid, parent: Number(parent), group: Number(group), started: Number(started), variable };
  });
}

function listFromPs(): ProcessInfo[] {
  const withEnvironment = process.platform === 'darwin' ? '-E' : '-e';
  const table = execFileSync('/bin/ps', ['-axww', withEnvironment, '-o', 'pid=,ppid=,pgid=,stat=,command='], {
    encoding: 'utf8',
    maxBuffer: 2 ** 28,
  });
  return table.split('\n').flatMap((line) => {
    const [pid, parent, group, state, ...words] = line.trim().split(/\s+/);
    if (!state || state.startsWith('Z')) return [];
    const variable = (name: string): string | undefined => findVariable(words, name);
    return { pid: Number(pid), parent: Number(parent), group: Number(group), started: 0, variable };
  });
}

function findVariable(assignments: string[], name: string): string | undefined {
  return assignments.find((assignment) => assignment.startsWith(`${name}=`))?.slice(name.length + 1);
}
