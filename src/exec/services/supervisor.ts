import { randomUUID } from 'node:crypto';
import type { LogFile } from '../../report/log-file.js';
import { describeResult } from '../command.js';
import { FUNCTIONS, SHUTDOWN_SECONDS } from './bash.js';
import type { Host } from './host.js';
import { assign, quote, startScript } from './script.js';
import { SILENCE_SECONDS, SUPERVISE } from './supervisor-script.js';

/** A command of the user's, to run in a service's folder on its host. */
export interface Job {
  host: Host;
  /** The service's folder there. */
  home: string;
  command: string;
  variables: Record<string, string>;
  /** Folders on the host, from the one that it runs in, that go before the host's own PATH. */
  firstOnPath: readonly string[];
  log: Pick<LogFile, 'capture'>;
  /** The port that `command` is to open, and that must be shut until then. */
  port?: number;
  /** Makes it a daemon, which is not over when `command` succeeds. */
  stop?: string;
  /** Runs when all else has ended. */
  logs?: string;
  /** When what `command` leaves running is ended. Default: as it exits. */
  leftovers?: 'until-stopped';
}

export type JobEnd =
  | { outcome: 'exited'; code: number }
  /** A daemon's processes all ended before it listened. */
  | { outcome: 'vanished' }
  | { outcome: 'port-taken' }
  | { outcome: 'lost'; reason: string };

export interface RunningJob {
  /** If it never began, `ended` says why. */
  launch: Promise<'launched' | 'never-began'>;
  /** Settles as soon as it ends by itself. After `stop` it means nothing. */
  ended: Promise<JobEnd>;
  /** Ends all of its processes, and waits for the last of its output. Call it in every case. */
  stop(): Promise<void>;
}

/** Starts a job under a supervisor on its host, which ends it if the connection or this process is lost. */
export function startJob(job: Job): RunningJob {
  const running = startScript(job.host.shell, scriptFor(job), job.log);
  const heartbeat = setInterval(() => running.input.write('\n'), (SILENCE_SECONDS * 1000) / 12).unref();
  const ended = running.replied('ended').then(async (code): Promise<JobEnd> => {
    if (code === 'vanished' || code === 'port-taken') return { outcome: code };
    if (code !== undefined) return { outcome: 'exited', code: Number(code) };
    const end = await running.ended.catch(() => undefined);
    return { outcome: 'lost', reason: end?.complaint.replace(/\.$/, '') ?? '' };
  });
  const stop = async (): Promise<void> => {
    clearInterval(heartbeat);
    running.input.end();
    const limit = setTimeout(running.kill, SHUTDOWN_SECONDS * 1000);
    await running.ended.finally(() => clearTimeout(limit));
  };
  const launch = running.replied('launched').then((said) => (said === undefined ? 'never-began' : 'launched'));
  return { launch, ended, stop };
}

function scriptFor(job: Job): string {
  const { host, home, command, variables, firstOnPath, port = '', stop = '', logs = '', leftovers = '' } = job;
  const exports = Object.entries(variables).map(([name, value]) => `export ${name}=${quote(value)}`);
  const path = firstOnPath.toReversed().map((folder) => `PATH=$(cd ${quote(folder)} 2>/dev/null && echo "$PWD:")$PATH`);
  return [
    FUNCTIONS,
    assign({ root: host.root, home, mark: randomUUID(), command, stop, port, logs, leftovers }),
    `environment() {\n:\n${[...exports, ...path].join('\n')}\n}`,
    SUPERVISE,
  ].join('\n');
}

/** How a job ended, to follow its name in a sentence. */
export function describeEnd(end: JobEnd, host: Host): string {
  switch (end.outcome) {
    case 'exited':
      return describeResult(end.code === 0 ? { outcome: 'succeeded' } : { outcome: 'failed', code: end.code });
    case 'vanished':
      return 'ended in the background';
    case 'port-taken':
      return 'found its port taken';
    case 'lost': {
      const what = host.remote ? `lost its connection to ${host.name}` : 'lost the shell that watched over it';
      return end.reason ? `${what}: ${end.reason}` : what;
    }
  }
}
