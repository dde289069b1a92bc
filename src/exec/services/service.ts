import { setTimeout as sleep } from 'node:timers/promises';
import { formatDuration } from '../../text.js';
import { isLoopback } from './host.js';
import { deliver, homeOf, markInstalled } from './host-folder.js';
import {
  authorityOf,
  type Endpoint,
  findListener,
  httpStatus,
  isTaken,
  listensOnHost,
  takesConnections,
} from './ports.js';
import { ServiceFailure, type ServicePlan } from './service-plan.js';
import { describeEnd, type Job, type JobEnd, type RunningJob, startJob } from './supervisor.js';
import { addressVariables } from './variables.js';

type Phase = 'starting' | 'ready';

/** One service on its host, from its files to its last process. */
export class Service {
  endpoint: Endpoint;
  /** In the order in which they stop: `start` first, so that a daemon's `stop` still finds it. */
  readonly #jobs: RunningJob[] = [];

  constructor(
    readonly plan: ServicePlan,
    port: number,
    /** All of the rig's, whose addresses it is told. */
    private readonly peers: readonly Service[],
  ) {
    this.endpoint = { address: plan.address, port };
  }

  /** Copies its files to the host, and runs `install` if the host has not had it. */
  async install(signal: AbortSignal, onInstall: () => void): Promise<void> {
    const { name, host, files } = this.plan;
    if ((await deliver(host, name, files, signal)) === 'installed' || files.stamp === undefined) return;
    onInstall();
    await this.run('install', signal);
    await markInstalled(host, name, files.stamp, signal);
  }

  /** Runs one of its commands to the end, if it has that command. */
  async run(which: 'install' | 'reset' | 'seed', signal: AbortSignal): Promise<void> {
    const { name, host, commands, timeout, log } = this.plan;
    const command = commands[which];
    if (command === undefined) return;
    signal.throwIfAborted();
    log.note(which);
    // To clear its files, a daemon's `reset` may well stop it and start it again.
    const leftovers = commands.stop !== undefined && which !== 'install' ? 'until-stopped' : undefined;
    const job = startJob({ ...this.#job(command), leftovers });
    const over = new AbortController();
    const timedOut = sleep(timeout, undefined, { signal: AbortSignal.any([signal, over.signal]) }).catch(
      () => undefined,
    );
    const end = await Promise.race([job.ended, timedOut]);
    over.abort();
    const succeeded = end?.outcome === 'exited' && end.code === 0;
    if (succeeded && leftovers) this.#jobs.push(job);
    else await job.stop();
    signal.throwIfAborted();
    if (succeeded) return;
    const how = end ? describeEnd(end, host) : `timed out after ${formatDuration(timeout)}`;
    throw new ServiceFailure(name, `could not be set up: \`${which}\` ${how}`);
  }

  /** Runs a daemon's `stop` though this run has not started it. It may well fail. */
  async stopStray(): Promise<void> {
    const { commands, log } = this.plan;
    if (commands.stop === undefined) return;
    log.note('stop, in case it is running');
    await startJob({ ...this.#job(''), stop: commands.stop, port: this.endpoint.port }).stop();
  }

  async requireFreePort(signal: AbortSignal): Promise<void> {
    if (await isTaken(this.plan.host, this.endpoint, signal)) throw this.#portTaken();
  }

  /** Starts it and waits until it is ready. If it ends by itself, then or later, `onDeath` is told. */
  async start(signal: AbortSignal, onDeath: (failure: ServiceFailure) => void): Promise<void> {
    const { commands, log } = this.plan;
    const { port } = this.endpoint;
    // The supervisor looks too, from the host's side.
    if (await takesConnections(this.endpoint)) throw this.#portTaken();
    signal.throwIfAborted();
    log.note(`start, on port ${port}`);
    const running = startJob({ ...this.#job(commands.start), port, stop: commands.stop, logs: commands.logs });
    this.#jobs.push(running);
    let phase: Phase = 'starting';
    const death = running.ended.then((end) => this.#deathOf(end, phase));
    void death.then(onDeath);
    if ((await running.launch) === 'never-began') throw await death;
    await this.untilReady(signal);
    phase = 'ready';
  }

  async untilReady(signal: AbortSignal): Promise<void> {
    const { http, timeout } = this.plan.ready;
    const deadline = performance.now() + timeout;
    for (let pause = 10; ; pause = Math.min(pause * 1.5, 250)) {
      const listener = await findListener(this.endpoint);
      const status = listener && http ? await httpStatus(listener, http, signal) : undefined;
      signal.throwIfAborted();
      if (listener && (!http || (status !== undefined && status <= 403))) {
        this.endpoint = listener;
        return;
      }
      if (performance.now() >= deadline) {
        const why = listener
          ? `${http} ${status ? `answers ${status}` : 'gives no answer'}`
          : await this.#whyShut(signal);
        throw new ServiceFailure(this.plan.name, `was not ready after ${formatDuration(timeout)}: ${why}`);
      }
      await sleep(pause);
    }
  }

  async stop(): Promise<void> {
    const job = this.#jobs.shift();
    await job?.stop().finally(() => this.stop());
  }

  #portTaken(): ServiceFailure {
    const { name, host } = this.plan;
    const cause = `port ${this.endpoint.port} on ${host.shell.label} is in use by another program`;
    return new ServiceFailure(name, `cannot start: ${cause}. Stop that one, or change ready.port`);
  }

  #deathOf(end: JobEnd, phase: Phase): ServiceFailure {
    const { name, host } = this.plan;
    const what = describeEnd(end, host);
    if (end.outcome === 'port-taken') return this.#portTaken();
    if (end.outcome === 'lost') return new ServiceFailure(name, what);
    if (phase === 'ready') return new ServiceFailure(name, `${what} while it was in use`, 'crashed');
    const returned = end.outcome === 'exited' && end.code === 0;
    const advice = returned ? '. `start` must stay in the foreground, unless the service has a `stop`' : '';
    return new ServiceFailure(name, `${what} before it was ready${advice}`);
  }

  async #whyShut(signal: AbortSignal): Promise<string> {
    const { host, ready } = this.plan;
    if (await listensOnHost(host, this.endpoint.port, signal))
      return `it listens, but not at ${authorityOf(this.endpoint)}. Have it bind to $SHIPLANE_BIND, or set its address`;
    return `nothing listens on ${authorityOf(this.endpoint)}${ready.port ? '' : ', the port that it was given in $PORT'}`;
  }

  #job(command: string): Job {
    const { name, host, address, firstOnPath, log } = this.plan;
    const home = homeOf(host, name);
    const variables = this.plan.variables({
      ...addressVariables([...this.peers, this]),
      PORT: String(this.endpoint.port),
      SHIPLANE_BIND: bindFor(address),
      SHIPLANE_DATA: `${home}/data`,
      SHIPLANE_COMMITS: `${home}/commits.json`,
    });
    return { host, home, command, variables, firstOnPath, log };
  }
}

function bindFor(address: string): string {
  if (isLoopback(address)) return address;
  return address.includes(':') ? '::' : '0.0.0.0';
}
