import { execFile } from 'node:child_process';
import { createHash } from 'node:crypto';
import { hostname } from 'node:os';
import { promisify } from 'node:util';
import { LOCAL_HOST, parseSshTarget, type SshTarget } from '../../../config/sections/hosts.js';
import { badInput, messageOf } from '../../../core/errors.js';
import { cacheFolder } from '../../../core/folders.js';
import type { Env } from '../../../core/invocation.js';
import { identifyProcess } from '../../../core/process-id.js';
import { oneLine } from '../../../core/text.js';
import { findProgram } from '../../../process/programs.js';
import { requireShell } from '../../../process/shells.js';
import { detectMachine, type MachineInfo } from '../../../toolchain/runtimes.js';
import { findReply, runHostTask, type Shell } from './script.js';

/** A machine on which services and test servers run. */
export interface Host {
  /** As the pipeline file has it: `local` or `ssh://…`. */
  name: string;
  /** The same for every name that leads to it. It is the key of its lease. */
  identity: string;
  shell: Shell;
  machine: MachineInfo;
  /** Shiplane's cache on it. */
  cache: string;
  /** The folder in that cache that holds this pipeline's services. */
  root: string;
  /** Over SSH: the name that ssh connects to, and this machine's address as the host sees it. */
  remote?: { address: string; caller: string };
}

interface HostSettings {
  /** What ssh, and a service on this machine, inherit. */
  env: Env;
  sshConfig?: string;
  product: string;
  /** Tells apart pipelines that do not share their leases, so that neither takes the other's services for leftovers. */
  owner: string;
  signal: AbortSignal;
}

const BASH_ARGUMENTS = ['--norc', '-s'];
const ARCHITECTURES: Record<string, string> = { x86_64: 'x64', amd64: 'x64', aarch64: 'arm64', i686: 'ia32' };

/** Checks that a host can be reached, and detects its platform. It changes nothing there. */
export async function connectToHost(name: string, settings: HostSettings): Promise<Host> {
  const { env, signal } = settings;
  const target = parseSshTarget(name);
  if (!target) return describeLocalHost(settings);
  const ssh = await resolveSshConnection(name, target, env, settings.sshConfig);
  const replies = await runHostTask(ssh.shell, { task: 'describe_host', purpose: 'detect the platform', signal });
  const reply = (key: string): string => findReply(replies, key) ?? '';
  const identity = `ssh-${ssh.hostname.replace(/[^\w.-]/g, '_')}-${ssh.port}`;
  return {
    name,
    identity,
    shell: ssh.shell,
    machine: {
      os: /^(MINGW|MSYS|CYGWIN)/.test(reply('system')) ? 'win32' : reply('system').toLowerCase(),
      arch: ARCHITECTURES[reply('processor')] ?? reply('processor'),
      musl: !!reply('musl'),
      avx2: !!reply('avx2'),
    },
    cache: reply('cache'),
    root: getHostRoot(reply('cache'), identity, settings),
    remote: { address: ssh.hostname, caller: reply('caller') },
  };
}

function describeLocalHost(settings: HostSettings): Host {
  const { env } = settings;
  const cache = cacheFolder(env).replaceAll('\\', '/');
  return {
    name: LOCAL_HOST,
    // The runners of a CI service are often all given one name.
    identity: `local-${shortDigest(identifyProcess().machine)}`,
    shell: { label: 'this machine', program: requireShell('bash', env), args: BASH_ARGUMENTS, env },
    machine: detectMachine(),
    cache,
    root: getHostRoot(cache, hostname(), settings),
  };
}

/** Several hosts may share one home folder, so the name holds the host's too. */
function getHostRoot(cache: string, host: string, { product, owner }: HostSettings): string {
  return `${cache}/hosts/${product}-${shortDigest(`${owner} ${host}`)}`;
}

function shortDigest(text: string): string {
  return createHash('sha256').update(text).digest('hex').slice(0, 12);
}

export const LOOPBACK = '127.0.0.1';

export function isLoopbackHost(address: string): boolean {
  return /^(localhost|127(\.\d+){3}|::1)$/i.test(address);
}

/** One address for `host` that works from all of `hosts`, since a suite passes URLs from one of them to another. */
export function chooseHostAddress(host: Host, hosts: readonly Host[]): string {
  const callers = hosts.flatMap(({ remote }) => remote?.caller || []);
  const address = host.remote?.address ?? callers.find((caller) => !isLoopbackHost(caller)) ?? LOOPBACK;
  return address.toLowerCase() === 'localhost' ? LOOPBACK : address;
}

interface SshConnection {
  shell: Shell;
  /** The machine and port that ssh connects to, after the user's config is applied. */
  hostname: string;
  port: string;
}

/** The user's own ssh with their config and host-key checks, but with no prompt and no endless wait. */
async function resolveSshConnection(
  label: string,
  target: SshTarget,
  env: Env,
  configFile?: string,
): Promise<SshConnection> {
  const program = findProgram('ssh', env);
  if (!program) throw badInput('no-ssh', `${label} needs ssh, which is not on PATH`, "Install OpenSSH's client.");
  const options = [
    ...(configFile ? ['-F', configFile] : []),
    ...(target.user ? ['-l', target.user] : []),
    ...(target.port ? ['-p', String(target.port)] : []),
    ...['-T', '-oBatchMode=yes', '-oRemoteCommand=none'],
  ];
  const settings = await readSshSettings(label, program, [...options, '-G', '--', target.machine], env);
  if (settings.get('connecttimeout') === 'none') options.push('-oConnectTimeout=30');
  if (settings.get('serveraliveinterval') === '0') options.push('-oServerAliveInterval=15');
  return {
    shell: { label, program, env, args: [...options, '--', target.machine, 'bash', ...BASH_ARGUMENTS] },
    hostname: settings.get('hostname') ?? target.machine,
    port: settings.get('port') ?? '22',
  };
}

async function readSshSettings(label: string, ssh: string, args: string[], env: Env): Promise<Map<string, string>> {
  try {
    const { stdout } = await promisify(execFile)(ssh, args, { env, timeout: 60_000 });
    return new Map(stdout.split(/\r?\n/).map((line) => [line.replace(/ .*/, ''), line.replace(/^\S+ /, '')]));
  } catch (error) {
    const reason =
      error instanceof Error && 'stderr' in error && error.stderr ? String(error.stderr) : messageOf(error);
    const hint = 'Check functional.sshConfig, or else ~/.ssh/config.';
    throw badInput('bad-ssh-config', `ssh cannot read its settings for ${label}: ${oneLine(reason)}`, hint);
  }
}
