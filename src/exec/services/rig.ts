import { setTimeout as sleep } from 'node:timers/promises';
import { explain, ShiplaneError } from '../../errors.js';
import type { Host } from './host.js';
import { sweep } from './host-folder.js';
import { freePort, takesConnections } from './ports.js';
import { Service } from './service.js';
import { ServiceFailure, type ServicePlan } from './service-plan.js';

export interface RigObserver {
  progress(message: string): void;
  warn(message: string): void;
}

const DYING_MS = 1000;

/** The services and test servers of one run of one suite. Its user holds the leases of their hosts. */
export class Rig {
  /** Aborts with a `ServiceFailure` as soon as anything that was started dies. */
  readonly signal: AbortSignal;
  readonly #broken = new AbortController();
  readonly #services: Service[] = [];
  #stopping = false;

  /** `plans` are in the order in which they start. */
  constructor(
    private readonly plans: readonly ServicePlan[],
    private readonly observer: RigObserver,
    private readonly leased: AbortSignal,
  ) {
    this.signal = AbortSignal.any([leased, this.#broken.signal]);
  }

  /** Brings everything up, and gives it in the order of the plans. Call `stop` whatever comes of it. */
  async start(): Promise<readonly Service[]> {
    const { signal, observer } = this;
    for (const host of this.#hosts()) {
      if ((await this.#clear(host, signal)) > 0)
        observer.progress(`ended what an earlier run left on ${host.shell.label}`);
    }
    for (const plan of this.plans) this.#services.push(await this.#place(plan));
    for (const service of this.#services)
      await service.install(signal, () => observer.progress(`installing ${service.plan.name}`));
    for (const service of this.#services.toReversed()) await service.stopStray();
    // Each is looked at again as it starts, but by then minutes may have gone into the others.
    for (const service of this.#services.slice(1)) if (service.plan.ready.port) await service.requireFreePort(signal);
    for (const service of this.#services) await this.#bringUp(service);
    return this.#services;
  }

  /** Throws if anything has died. A suite may notice that, and end, before the news arrives here. */
  async requireAlive(suite: 'succeeded' | 'failed'): Promise<void> {
    // A process that is dying still takes connections, so a failure is blamed on nobody until it has had time to go.
    if (suite === 'failed' && this.#services.length > 0)
      await sleep(DYING_MS, undefined, { signal: this.signal }).catch(() => undefined);
    for (const service of this.#services) {
      if (await this.#hasClosed(service)) this.#broken.abort(stoppedListening(service));
    }
    this.signal.throwIfAborted();
  }

  async stop(): Promise<void> {
    this.#stopping = true;
    const warn = (error: unknown): void => this.observer.warn(`Not all was stopped: ${explain(error).message}`);
    for (const service of this.#services.toReversed()) await service.stop().catch(warn);
    // What is on the hosts now belongs to whoever took the lease over.
    if (this.leased.reason instanceof ShiplaneError && this.leased.reason.code === 'lease-lost') return;
    for (const host of this.#hosts()) await this.#clear(host).catch(warn);
  }

  #hosts(): Host[] {
    return [...new Map(this.plans.map(({ host }) => [host.root, host])).values()];
  }

  async #place(plan: ServicePlan, fixedPort = plan.ready.port): Promise<Service> {
    const chosen = [
      ...this.#services.map(({ endpoint }) => endpoint.port),
      ...this.plans.flatMap((one) => one.ready.port ?? []),
    ];
    const port = fixedPort ?? (await freePort(plan.host, plan.address, chosen, this.signal));
    return new Service(plan, port, this.#services);
  }

  /** Ends all that this pipeline has on a host, and says how much that was. */
  async #clear(host: Host, signal?: AbortSignal): Promise<number> {
    const { ended, daemons } = await sweep(host, 'keep', signal);
    if (daemons.length === 0) return ended;
    for (const { service, port } of daemons) {
      const plan = this.plans.find((one) => one.name === service && one.host.root === host.root);
      if (plan) await (await this.#place(plan, port)).stopStray();
    }
    for (const { service, port } of (await sweep(host, 'give-up', signal)).daemons)
      this.observer.warn(
        `${service} still listens on port ${port} of ${host.shell.label}. Check its \`stop\` command.`,
      );
    return ended + daemons.length;
  }

  async #bringUp(service: Service): Promise<void> {
    const { name, commands } = service.plan;
    const { signal, observer } = this;
    observer.progress(`starting ${name}`);
    await service.start(signal, (failure) => this.#stopping || this.#broken.abort(failure));
    if (commands.reset || commands.seed) observer.progress(`preparing the data of ${name}`);
    await service.run('reset', signal);
    if (commands.reset && commands.stop !== undefined) await service.untilReady(signal);
    await service.run('seed', signal);
    if (commands.stop !== undefined) void this.#watchDaemon(service);
  }

  /** A daemon is no child of ours, so only its port can tell that it has died. */
  async #watchDaemon(service: Service): Promise<void> {
    while (!this.#stopping && !this.signal.aborted) {
      await sleep(1000, undefined, { ref: false });
      if (await this.#hasClosed(service)) this.#broken.abort(stoppedListening(service));
    }
  }

  /** One refusal may be a full queue, and a supervisor's account of the end is worth a moment's wait. */
  async #hasClosed(service: Service): Promise<boolean> {
    for (let refusals = 0; refusals < 4; refusals++) {
      if (this.#stopping || this.signal.aborted || (await takesConnections(service.endpoint))) return false;
      await sleep(500);
    }
    return !this.#stopping;
  }
}

function stoppedListening({ plan, endpoint }: Service): ServiceFailure {
  return new ServiceFailure(plan.name, `stopped listening on port ${endpoint.port}`, 'crashed');
}
