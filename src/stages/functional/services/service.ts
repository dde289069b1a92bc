import { createReadStream } from 'node:fs';
import { pipeline } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { createGunzip } from 'node:zlib';
import type { ReadyConfig } from '../../../config/sections/functional.js';
import { formatDuration } from '../../../core/text.js';
import type { LogFile } from '../../../process/log-file.js';
import { settlesWithin } from '../../../process/supervisor.js';
import { type Host, isLoopbackHost } from './host.js';
import {
  describeHostCommandResult,
  type HostCommand,
  type HostCommandResult,
  type RunningHostCommand,
  startHostCommand,
} from './host-command.js';
import {
  acceptsConnections,
  type Endpoint,
  fetchHttpStatus,
  findListener,
  formatHostPort,
  isPortInUse,
  listensOnHost,
} from './ports.js';
import { findReply, runHostTask } from './script.js';
import { type EnvVariables, toAddressVariables } from './variables.js';

/** Everything needed to run one service or test server. */
export interface ServicePlan {
  name: string;
  /** The names under which its address goes into variables. */
  aliases: readonly string[];
  host: Host;
  address: string;
  /** Its files, as a tar.gz on this machine with no wrapper folder. */
  archive: string;
  /** The content of `$SHIPLANE_COMMITS`. */
  commits: string;
  /** A hash of all that `install` depends on. Without it nothing is kept from an earlier run. */
  installHash?: string;
  commands: { start: string } & Partial<Record<'install' | 'stop' | 'logs' | 'reset' | 'seed', string>>;
  /** For each of `install`, `reset` and `seed`. */
  timeout: number;
  ready: ReadyConfig;
  pathPrefix: readonly string[];
  /** Its variables, given those that Shiplane sets for the run. */
  variables(fromRun: EnvVariables): EnvVariables;
  log: LogFile;
}

/** A service failed. One that `crashed` had been ready, and then ended by itself. */
export class ServiceFailure extends Error {
  constructor(
    readonly service: string,
    what: string,
    readonly kind: 'crashed' | 'other' = 'other',
  ) {
    super(`${service} ${what}`);
  }
}

type Phase = 'starting' | 'ready';

/** One service on its host, from its files to its last process. */
export class Service {
  endpoint: Endpoint;
  /** Its folder on its host. Its commands run in `work`, beside `data` and `commits.json`. */
  readonly #home: string;
  /** In the order in which they stop: `start` first, so that a daemon's `stop` still finds it. */
  readonly #jobs: RunningHostCommand[] = [];

  constructor(
    readonly plan: ServicePlan,
    port: number,
    /** Every service of the run. It gets their addresses as variables. */
    private readonly peers: readonly Service[],
  ) {
    this.endpoint = { address: plan.address, port };
    this.#home = `${plan.host.root}/${plan.name}`;
  }

  /** Copies its files to the host, and runs `install` unless its result is still there. */
  async install(signal: AbortSignal, onInstall: () => void): Promise<void> {
    const { name, host, archive, commits, installHash = '' } = this.plan;
    const variables = { root: host.root, home: this.#home, commits, install_hash: installHash };
    // Unzipped here, so that the host needs no gzip. An error of either stream comes out of the last one.
    const input = pipeline(createReadStream(archive), createGunzip(), () => undefined);
    const unpack = { task: 'unpack', purpose: `unpack ${name}`, variables, input, signal } as const;
    if (findReply(await runHostTask(host.shell, unpack), 'installed') !== undefined || !installHash) return;
    onInstall();
    await this.run('install', signal);
    const purpose = `record the install of ${name}`;
    await runHostTask(host.shell, { task: 'mark_installed', purpose, variables, signal });
  }

  /** Runs one of its commands to the end, if it has that command. */
  async run(which: 'install' | 'reset' | 'seed', signal: AbortSignal): Promise<void> {
    const { name, host, commands, timeout, log } = this.plan;
    const command = commands[which];
    if (command === undefined) return;
    signal.throwIfAborted();
    log.note(which);
    // To clear its files, a daemon's `reset` may stop it and start it again.
    const leftovers = commands.stop !== undefined && which !== 'install' ? 'until-stopped' : undefined;
    const job = startHostCommand({ ...this.#describeCommand(command), leftovers });
    const end = (await settlesWithin(job.ended, timeout, signal)) ? await job.ended : undefined;
    const succeeded = end?.outcome === 'exited' && end.code === 0;
    if (succeeded && leftovers) this.#jobs.push(job);
    else await job.stop();
    signal.throwIfAborted();
    if (succeeded) return;
    const how = end ? describeHostCommandResult(end, host) : `timed out after ${formatDuration(timeout)}`;
    throw new ServiceFailure(name, `could not be set up: \`${which}\` ${how}`);
  }

  /** Runs a daemon's `stop` in case an earlier run left it running. A failure is ignored. */
  async stopOrphanedDaemon(): Promise<void> {
    const { commands, log } = this.plan;
    if (commands.stop === undefined) return;
    log.note('stop, in case it is running');
    await startHostCommand({ ...this.#describeCommand(''), stop: commands.stop, port: this.endpoint.port }).stop();
  }

  async requireFreePort(signal: AbortSignal): Promise<void> {
    if (await isPortInUse(this.plan.host, this.endpoint, signal)) throw this.#portInUseError();
  }

  /** Starts it and waits until it is ready. If it ends by itself, then or later, `onDeath` is called. */
  async start(signal: AbortSignal, onDeath: (failure: ServiceFailure) => void): Promise<void> {
    const { commands, log } = this.plan;
    const { port } = this.endpoint;
    // host-command.sh checks this too, from the host's side.
    if (await acceptsConnections(this.endpoint)) throw this.#portInUseError();
    signal.throwIfAborted();
    log.note(`start, on port ${port}`);
    const running = startHostCommand({
      ...this.#describeCommand(commands.start),
      port,
      stop: commands.stop,
      logs: commands.logs,
    });
    this.#jobs.push(running);
    let phase: Phase = 'starting';
    const death = running.ended.then((end) => this.#toFailure(end, phase));
    void death.then(onDeath);
    if (!(await running.launched)) throw await death;
    await this.waitUntilReady(signal);
    phase = 'ready';
  }

  async waitUntilReady(signal: AbortSignal): Promise<void> {
    const { http, timeout } = this.plan.ready;
    const deadline = performance.now() + timeout;
    for (let pause = 10; ; pause = Math.min(pause * 1.5, 250)) {
      const listener = await findListener(this.endpoint);
      const status = listener && http ? await fetchHttpStatus(listener, http, signal) : undefined;
      signal.throwIfAborted();
      if (listener && (!http || (status !== undefined && status <= 403))) {
        this.endpoint = listener;
        return;
      }
      if (performance.now() >= deadline) {
        const why = listener
          ? `${http} ${status ? `answers ${status}` : 'gives no answer'}`
          : await this.#explainClosedPort(signal);
        throw new ServiceFailure(this.plan.name, `was not ready after ${formatDuration(timeout)}: ${why}`);
      }
      await sleep(pause);
    }
  }

  async stop(): Promise<void> {
    const job = this.#jobs.shift();
    await job?.stop().finally(() => this.stop());
  }

  #portInUseError(): ServiceFailure {
    const { name, host } = this.plan;
    const cause = `port ${this.endpoint.port} on ${host.shell.label} is in use by another program`;
    return new ServiceFailure(name, `cannot start: ${cause}. Stop that one, or change ready.port`);
  }

  #toFailure(end: HostCommandResult, phase: Phase): ServiceFailure {
    const { name, host } = this.plan;
    const what = describeHostCommandResult(end, host);
    if (end.outcome === 'port-taken') return this.#portInUseError();
    if (end.outcome === 'lost') return new ServiceFailure(name, what);
    if (phase === 'ready') return new ServiceFailure(name, `${what} while it was in use`, 'crashed');
    const returned = end.outcome === 'exited' && end.code === 0;
    const advice = returned ? '. `start` must stay in the foreground, unless the service has a `stop`' : '';
    return new ServiceFailure(name, `${what} before it was ready${advice}`);
  }

  async #explainClosedPort(signal: AbortSignal): Promise<string> {
    const { host, ready } = this.plan;
    if (await listensOnHost(host, this.endpoint.port, signal))
      return `it listens, but not at ${formatHostPort(this.endpoint)}. Have it bind to $SHIPLANE_BIND, or set its address`;
    return `nothing listens on ${formatHostPort(this.endpoint)}${ready.port ? '' : ', the port that it was given in $PORT'}`;
  }

  #describeCommand(command: string): HostCommand {
    const { host, address, pathPrefix, log } = this.plan;
    const home = this.#home;
    const variables = this.plan.variables({
      ...toAddressVariables([...this.peers, this]),
      PORT: String(this.endpoint.port),
      SHIPLANE_BIND: chooseBindAddress(address),
      SHIPLANE_DATA: `${home}/data`,
      SHIPLANE_COMMITS: `${home}/commits.json`,
    });
    return { host, home, command, variables, pathPrefix, log };
  }
}

function chooseBindAddress(address: string): string {
  if (isLoopbackHost(address)) return address;
  return address.includes(':') ? '::' : '0.0.0.0';
}
