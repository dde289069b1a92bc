import { createHash } from 'node:crypto';
import { hostname } from 'node:os';
import { LOCAL_HOST, sshTargetOf } from '../../config/sections/hosts.js';
import { cacheFolder } from '../../folders.js';
import type { Env } from '../../invocation.js';
import { identifyProcess } from '../../machine.js';
import { findBash } from '../programs.js';
import { type Machine, thisMachine } from '../runtime-packages.js';
import { BASH_ARGUMENTS, runScript, type Shell } from './script.js';
import { routeTo } from './ssh.js';

/** A machine on which services and test servers run. */
export interface Host {
  /** As the pipeline file has it: `local` or `ssh://…`. */
  name: string;
  /** The same for every name that leads to it. Its lease goes by this. */
  identity: string;
  shell: Shell;
  machine: Machine;
  /** Shiplane's cache on it. */
  cache: string;
  /** The folder in that cache that holds this pipeline's services. */
  root: string;
  /** Over SSH: the name that ssh connects to, and this machine's address as the host sees it. */
  remote?: { address: string; caller: string };
}

export interface HostSettings {
  /** What ssh, and a service on this machine, inherit. */
  env: Env;
  sshConfig?: string;
  product: string;
  /** Tells apart pipelines that do not share their leases, so that neither takes the other's services for leftovers. */
  owner: string;
  signal: AbortSignal;
}

const DESCRIBE = `
command -v tar > /dev/null || { echo 'tar is not on PATH' >&2; exit 1; }
reply cache "\${XDG_CACHE_HOME:-$HOME/.cache}/shiplane"
reply system "$(uname -s)"
reply processor "$(uname -m)"
reply caller "\${SSH_CONNECTION%% *}"
grep -qs ld-musl /proc/self/maps && reply musl yes
[ -r /proc/cpuinfo ] && ! grep -qw avx2 /proc/cpuinfo || reply avx2 yes
`;

/** Finds out that a host can be reached, and what it is. It changes nothing there. */
export async function reachHost(name: string, settings: HostSettings): Promise<Host> {
  const { env, signal } = settings;
  const target = sshTargetOf(name);
  if (!target) return localHost(settings);
  const route = await routeTo(name, target, env, settings.sshConfig);
  const replies = await runScript(route.shell, { purpose: 'look around', script: DESCRIBE, signal });
  const said = (wanted: string): string => replies.find((reply) => reply.name === wanted)?.value ?? '';
  const identity = `ssh-${route.hostname.replace(/[^\w.-]/g, '_')}-${route.port}`;
  return {
    name,
    identity,
    shell: route.shell,
    machine: { os: osOf(said('system')), arch: archOf(said('processor')), musl: !!said('musl'), avx2: !!said('avx2') },
    cache: said('cache'),
    root: rootIn(said('cache'), identity, settings),
    remote: { address: route.hostname, caller: said('caller') },
  };
}

function localHost(settings: HostSettings): Host {
  const { env } = settings;
  const cache = cacheFolder(env).replaceAll('\\', '/');
  return {
    name: LOCAL_HOST,
    // The runners of a CI service are often all given one name.
    identity: `local-${shortDigest(identifyProcess().machine)}`,
    shell: { label: 'this machine', program: findBash(env), args: BASH_ARGUMENTS, env },
    machine: thisMachine(),
    cache,
    root: rootIn(cache, hostname(), settings),
  };
}

/** Several hosts may share one home folder, so the name holds the host's too. */
function rootIn(cache: string, host: string, { product, owner }: HostSettings): string {
  return `${cache}/hosts/${product}-${shortDigest(`${owner} ${host}`)}`;
}

function shortDigest(text: string): string {
  return createHash('sha256').update(text).digest('hex').slice(0, 12);
}

function osOf(system: string): string {
  return /^(MINGW|MSYS|CYGWIN)/.test(system) ? 'win32' : system.toLowerCase();
}

const ARCHITECTURES: Record<string, string> = { x86_64: 'x64', amd64: 'x64', aarch64: 'arm64', i686: 'ia32' };

function archOf(processor: string): string {
  return ARCHITECTURES[processor] ?? processor;
}

export const LOOPBACK = '127.0.0.1';

export function isLoopback(address: string): boolean {
  return /^(localhost|127(\.\d+){3}|::1)$/i.test(address);
}

/** One address for `host` that holds on all of `hosts`, since a suite passes URLs from one of them to another. */
export function addressOf(host: Host, hosts: readonly Host[]): string {
  const callers = hosts.flatMap(({ remote }) => remote?.caller || []);
  const address = host.remote?.address ?? callers.find((caller) => !isLoopback(caller)) ?? LOOPBACK;
  return address.toLowerCase() === 'localhost' ? LOOPBACK : address;
}
