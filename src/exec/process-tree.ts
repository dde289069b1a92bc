import { execFile } from 'node:child_process';
import { createHash } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { identifyProcess, livenessOf } from '../machine.js';
import { listProcesses, type ProcessRow } from './process-table.js';
import { WINDOWS } from './programs.js';

/**
 * Every process of a command inherits its mark in this variable, which finds those that leave the process group and
 * outlive their parents. It is a list, since a command may itself run Shiplane.
 */
export const MARKS = 'SHIPLANE_PROCESS_TREE';

/** How long a process has between SIGTERM and SIGKILL. */
export const GRACE_SECONDS = 3;

/** A command's first process, and all that came of it. */
export interface ProcessTree {
  /** The id of that process and its group. Unset once the system is free to give the id to another. */
  leader?: number;
  /** When it started, in the kernel's units: no older process can belong to it. */
  started: number;
  mark: string;
}

const self = identifyProcess();
const here = createHash('sha256').update(self.machine).digest('hex').slice(0, 12);
let marks = 0;

/** A mark names the process that gave it, so that a later one can tell when that has died. */
export function newMark(): string {
  return `${here}_${self.pid}_${self.started}_${++marks}_`;
}

function marksOf(row: ProcessRow): string[] {
  return row.variable(MARKS)?.split(',') ?? [];
}

export async function endTree({ leader, started, mark }: ProcessTree): Promise<void> {
  if (WINDOWS) {
    if (leader) await new Promise((resolve) => execFile('taskkill', ['/pid', String(leader), '/t', '/f'], resolve));
    return;
  }
  await endAll((row) => row.group === leader || (row.started >= started && marksOf(row).includes(mark)));
}

let swept: Promise<void> | undefined;

/** Ends what the commands of a killed Shiplane left, in case its watchdog was killed with it. */
export function endLeftovers(): Promise<void> {
  const inherited = process.env[MARKS]?.split(',') ?? [];
  const isAbandoned = (mark: string): boolean => {
    const [machine, pid, started = ''] = mark.split('_');
    if (machine !== here || inherited.includes(mark)) return false;
    return livenessOf({ machine: self.machine, pid: Number(pid), started }) === 'dead';
  };
  swept ??= WINDOWS ? Promise.resolve() : endAll((row) => marksOf(row).some(isAbandoned));
  return swept;
}

/** Asks the chosen processes and their relatives to end, then makes them, and returns when they are gone. */
async function endAll(chosen: (row: ProcessRow) => boolean): Promise<void> {
  const began = performance.now();
  const asked = new Set<string>();
  const identity = (row: ProcessRow): string => `${row.pid} ${row.started}`;
  for (let pause = 2; ; pause = Math.min(pause * 2, 100)) {
    const members = withRelatives(listProcesses(), (row) => asked.has(identity(row)) || chosen(row));
    const waited = (performance.now() - began) / 1000;
    // One that outlasts SIGKILL is another user's, or stuck in the kernel.
    if (members.length === 0 || waited > 3 * GRACE_SECONDS) return;
    for (const row of members) {
      if (!asked.has(identity(row))) send(row.pid, 'SIGTERM');
      else if (waited > GRACE_SECONDS) send(row.pid, 'SIGKILL');
      asked.add(identity(row));
    }
    await sleep(pause);
  }
}

/** A command has a session of its own, so whatever shares a group with one of its processes is its own too. */
function withRelatives(table: ProcessRow[], chosen: (row: ProcessRow) => boolean): ProcessRow[] {
  const ownGroup = table.find((row) => row.pid === process.pid)?.group;
  const others = table.filter((row) => row.group !== ownGroup && row.group > 1);
  const members = new Set(others.filter(chosen));
  for (const { pid, group } of members) {
    for (const row of others) if (row.parent === pid || row.group === group) members.add(row);
  }
  return [...members];
}

/** Whether the id of a first process that has ended is still reserved, by a group that has members. */
export function isGroupInUse(leader: number): boolean {
  return !WINDOWS && send(-leader, 0) === 'sent';
}

function send(pid: number, signal: NodeJS.Signals | 0): 'sent' | 'gone' {
  try {
    process.kill(pid, signal);
    return 'sent';
  } catch {
    return 'gone';
  }
}
