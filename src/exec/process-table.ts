import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';

export interface ProcessRow {
  pid: number;
  parent: number;
  group: number;
  /** In the kernel's own units, or 0 where the system does not say. */
  started: number;
  /** The value that a variable had when the process began, where this user may read it. */
  variable(name: string): string | undefined;
}

/** The processes of this machine that have not ended. Not for Windows. */
export function listProcesses(): ProcessRow[] {
  return process.platform === 'linux' ? fromProc() : fromPs();
}

function readProc(pid: string, file: string): string {
  try {
    return readFileSync(`/proc/${pid}/${file}`, 'utf8');
  } catch {
    return '';
  }
}

function fromProc(): ProcessRow[] {
  return readdirSync('/proc').flatMap((pid) => {
    const stat = /^\d+$/.test(pid) ? readProc(pid, 'stat') : '';
    const [state, parent, group, ...rest] = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
    // A zombie's other threads may still hold its files and ports.
    if (!state || (state === 'Z' && Number(rest[14]) <= 1)) return [];
    const variable = (name: string): string | undefined => valueIn(readProc(pid, 'environ').split('\0'), name);
    return { pid: Number(pid), parent: Number(parent), group: Number(group), started: Number(rest[16]), variable };
  });
}

function fromPs(): ProcessRow[] {
  const withEnvironment = process.platform === 'darwin' ? '-E' : '-e';
  const table = execFileSync('/bin/ps', ['-axww', withEnvironment, '-o', 'pid=,ppid=,pgid=,stat=,command='], {
    encoding: 'utf8',
    maxBuffer: 2 ** 28,
  });
  return table.split('\n').flatMap((line) => {
    const [pid, parent, group, state, ...words] = line.trim().split(/\s+/);
    if (!state || state.startsWith('Z')) return [];
    const variable = (name: string): string | undefined => valueIn(words, name);
    return { pid: Number(pid), parent: Number(parent), group: Number(group), started: 0, variable };
  });
}

function valueIn(assignments: string[], name: string): string | undefined {
  return assignments.find((assignment) => assignment.startsWith(`${name}=`))?.slice(name.length + 1);
}
