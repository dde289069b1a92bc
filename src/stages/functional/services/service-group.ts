import { setTimeout as sleep } from 'node:timers/promises';
import { hasCode, toShiplaneError } from '../../../core/errors.js';
import type { Host } from './host.js';
import { acceptsConnections, findFreePort } from './ports.js';
import { runHostTask } from './script.js';
import { Service, ServiceFailure, type ServicePlan } from './service.js';

interface ServiceGroupLogger {
  progress(message: string): void;
  warn(message: string): void;
}

const CRASH_DETECTION_MS = 1000;

/** The services and test servers of one run of one suite. The caller holds the leases of their hosts. */
export class ServiceGroup {
  /** Aborts with a `ServiceFailure` as soon as anything that was started dies. */
  readonly signal: AbortSignal;
  readonly #crashed = new AbortController();
  readonly #services: Service[] = [];
  #stopping = false;

  /** `plans` are in the order in which they start. */
  constructor(
    private readonly plans: readonly ServicePlan[],
    private readonly logger: ServiceGroupLogger,
    private readonly leaseSignal: AbortSignal,
  ) {
    this.signal = AbortSignal.any([leaseSignal, this.#crashed.signal]);
  }

  /** Starts everything, and returns it in the order of the plans. Call `stop` even if this throws. */
  async start(): Promise<readonly Service[]> {
    const { signal, logger } = this;
    for (const host of this.#hosts()) {
      if ((await this.#cleanUp(host, signal)) > 0)
        logger.progress(`ended what an earlier run left on ${host.shell.label}`);
    }
    for (const plan of this.plans) this.#services.push(await this.#createService(plan));
    for (const service of this.#services)
      await service.install(signal, () => logger.progress(`installing ${service.plan.name}`));
    for (const service of this.#services.toReversed()) await service.stopOrphanedDaemon();
    // Fail early: each port is checked again as its service starts, but that may be minutes later.
    for (const service of this.#services.slice(1)) if (service.plan.ready.port) await service.requireFreePort(signal);
    for (const service of this.#services) await this.#startAndSeed(service);
    return this.#services;
  }

  /** Throws if anything has died. A suite may notice that, and end, before it is reported here. */
  async requireAlive(suite: 'succeeded' | 'failed'): Promise<void> {
    // A dying process still accepts connections, so give it time to exit before the suite is blamed.
    if (suite === 'failed' && this.#services.length > 0)
      await sleep(CRASH_DETECTION_MS, undefined, { signal: this.signal }).catch(() => undefined);
    for (const service of this.#services) {
      if (await this.#hasStoppedListening(service)) this.#crashed.abort(stoppedListeningError(service));
    }
    this.signal.throwIfAborted();
  }

  async stop(): Promise<void> {
    this.#stopping = true;
    const warn = (error: unknown): void =>
      this.logger.warn(`Could not stop every service: ${toShiplaneError(error).message}`);
    for (const service of this.#services.toReversed()) await service.stop().catch(warn);
    // What is on the hosts now belongs to whoever took the lease over.
    if (hasCode(this.leaseSignal.reason, 'lease-lost')) return;
    for (const host of this.#hosts()) await this.#cleanUp(host).catch(warn);
  }

  #hosts(): Host[] {
    return [...new Map(this.plans.map(({ host }) => [host.root, host])).values()];
  }

  async #createService(plan: ServicePlan, fixedPort = plan.ready.port): Promise<Service> {
    const chosen = [
      ...this.#services.map(({ endpoint }) => endpoint.port),
      ...this.plans.flatMap((plan) => plan.ready.port ?? []),
    ];
    const port = fixedPort ?? (await findFreePort(plan.host, plan.address, chosen, this.signal));
    return new Service(plan, port, this.#services);
  }

  /** Ends all that this pipeline has on a host, and returns the number of commands. */
  async #cleanUp(host: Host, signal?: AbortSignal): Promise<number> {
    const { ended, daemons } = await cleanUpHost(host, 'keep', signal);
    if (daemons.length === 0) return ended;
    for (const { service, port } of daemons) {
      const plan = this.plans.find((candidate) => candidate.name === service && candidate.host.root === host.root);
      if (plan) await (await this.#createService(plan, port)).stopOrphanedDaemon();
    }
    for (const { service, port } of (await cleanUpHost(host, 'give-up', signal)).daemons)
      this.logger.warn(`${service} still listens on port ${port} of ${host.shell.label}. Check its \`stop\` command.`);
    return ended + daemons.length;
  }

  async #startAndSeed(service: Service): Promise<void> {
    const { name, commands } = service.plan;
    const { signal, logger } = this;
    logger.progress(`starting ${name}`);
    await service.start(signal, (failure) => this.#stopping || this.#crashed.abort(failure));
    if (commands.reset || commands.seed) logger.progress(`preparing the data of ${name}`);
    await service.run('reset', signal);
    if (commands.reset && commands.stop !== undefined) await service.waitUntilReady(signal);
    await service.run('seed', signal);
    if (commands.stop !== undefined) void this.#watchDaemon(service);
  }

  /** A daemon is not our child process, so only its port can tell that it has died. */
  async #watchDaemon(service: Service): Promise<void> {
    while (!this.#stopping && !this.signal.aborted) {
      await sleep(1000, undefined, { ref: false });
      if (await this.#hasStoppedListening(service)) this.#crashed.abort(stoppedListeningError(service));
    }
  }

  /** Retries, because a refusal may be a full backlog, and the host may yet report an exit code, which says more. */
  async #hasStoppedListening(service: Service): Promise<boolean> {
    for (let refusals = 0; refusals < 4; refusals++) {
      if (this.#stopping || this.signal.aborted || (await acceptsConnections(service.endpoint))) return false;
      await sleep(500);
    }
    return !this.#stopping;
  }
}

/**
 * Ends every process that this pipeline has on a host, and removes their folders. It gives the number of commands that
 * it ended, and the daemons that only their own `stop` can end. The folders stay for that, unless the caller gives up.
 */
async function cleanUpHost(
  host: Host,
  daemons: 'keep' | 'give-up',
  signal?: AbortSignal,
): Promise<{ ended: number; daemons: { service: string; port: number }[] }> {
  const variables = { root: host.root, give_up: daemons === 'give-up' ? 'yes' : '' };
  const replies = await runHostTask(host.shell, { task: 'clean_up', purpose: 'clean up', variables, signal });
  return {
    ended: replies.filter(({ name }) => name === 'ended').length,
    daemons: replies.flatMap(({ name, value }) => {
      const [port, service = ''] = value.split(' ');
      return name === 'daemon' ? { service, port: Number(port) } : [];
    }),
  };
}

function stoppedListeningError({ plan, endpoint }: Service): ServiceFailure {
  return new ServiceFailure(plan.name, `stopped listening on port ${endpoint.port}`, 'crashed');
}
