import { execFile } from 'node:child_process';
import { join } from 'node:path';

interface WindowsProcess {
  pid: number;
  parent: number;
  /** By the clock. wmic is not asked for it. */
  createdAt?: number;
}

const LIST_PROCESSES =
  'Get-CimInstance Win32_Process | ForEach-Object { $_.ParentProcessId, $_.ProcessId, $_.CreationDate.ToFileTime() -join [char]32 }';
/** Windows counts tenths of a microsecond from 1601. */
const FILE_TIME_EPOCH_MS = Date.UTC(1601, 0, 1);

/**
 * Windows has no process groups, only each process's note of its parent's id. That outlasts the parent, whose id is
 * soon given to another, so a child counts only if it was created while its parent had that id.
 */
export async function killWindowsTree(
  leader: number,
  { spawnedAt, exitedAt }: { spawnedAt: number; exitedAt?: number },
): Promise<void> {
  const isRunning = exitedAt === undefined;
  if (isRunning && (await runSystemTool('taskkill.exe', '/pid', `${leader}`, '/t', '/f')) !== undefined) return;
  const table = await listWindowsProcesses();
  const members: WindowsProcess[] = [{ pid: leader, parent: 0, createdAt: spawnedAt }];
  for (const { pid, createdAt: from = 0 } of members) {
    const until = pid === leader ? (exitedAt ?? Infinity) : Infinity;
    const isChild = ({ parent, createdAt }: WindowsProcess): boolean =>
      parent === pid && (createdAt === undefined ? isRunning : createdAt >= from && createdAt <= until);
    members.push(...table.filter((row) => isChild(row) && !members.some((member) => member.pid === row.pid)));
  }
  for (const { pid } of members.slice(isRunning ? 0 : 1)) {
    try {
      process.kill(pid);
    } catch {
      // It has ended by itself.
    }
  }
}

/** New versions of Windows have no wmic, and Wine has no PowerShell. */
async function listWindowsProcesses(): Promise<WindowsProcess[]> {
  const text =
    (await runSystemTool('WindowsPowerShell/v1.0/powershell.exe', '-NoProfile', '-Command', LIST_PROCESSES)) ||
    (await runSystemTool('wbem/wmic.exe', 'process', 'get', 'ParentProcessId,ProcessId'));
  return [...(text ?? '').matchAll(/^(\d+) +(\d+) *(\d+)?/gm)].map(([, parent, pid, fileTime]) => ({
    pid: Number(pid),
    parent: Number(parent),
    createdAt: fileTime ? Number(fileTime) / 10_000 + FILE_TIME_EPOCH_MS : undefined,
  }));
}

/** What the tool printed, or `undefined` if it failed. Dropping the NULs makes wmic's UTF-16 readable. */
function runSystemTool(tool: string, ...args: string[]): Promise<string | undefined> {
  const program = join(process.env.SystemRoot ?? 'C:/Windows', 'System32', tool);
  return new Promise((resolve) => {
    const options = { timeout: 30_000, windowsHide: true };
    execFile(program, args, options, (error, stdout) =>
      resolve(error ? undefined : stdout.replaceAll('\0', '')),
    ).stdin?.end();
  });
}
