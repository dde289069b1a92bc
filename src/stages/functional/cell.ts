import { join } from 'node:path';
import {
  hostsOf,
  type ServiceConfig,
  type SuiteConfig,
  TEST_SERVER,
  type TestServerConfig,
  variablePrefix,
} from '../../config/sections/functional.js';
import type { PlatformConfig } from '../../config/sections/platforms.js';
import { shiplaneVariables } from '../../exec/environment.js';
import { withHosts } from '../../exec/services/host-leases.js';
import { Rig } from '../../exec/services/rig.js';
import type { Service } from '../../exec/services/service.js';
import { ServiceFailure, type ServicePlan } from '../../exec/services/service-plan.js';
import { addressVariables, urlOf, type Variables } from '../../exec/services/variables.js';
import { buildId } from '../../ledger/builds.js';
import type { StepResult } from '../../ledger/facts.js';
import { flatName } from '../../ledger/ledger.js';
import { LogFile } from '../../report/log-file.js';
import { judgeTests } from '../results.js';
import type { StepContext } from '../step.js';
import { commandVariables } from '../step-environment.js';
import { runIn, type Workspace } from '../workspace.js';
import type { FindHost } from './placement.js';
import { rigWorkspace } from './rig-workspace.js';
import { planServices } from './services.js';
import { planTestServers } from './test-servers.js';

/** One suite on one platform, and what it runs against. */
export interface Cell {
  platform: PlatformConfig;
  suite: SuiteConfig;
  services: ServiceConfig[];
  testServer?: TestServerConfig;
  findHost: FindHost;
}

const TAIL_LINES = 40;

/** Prepares all that can be prepared here, and only then takes the hosts. */
export async function runCell(context: StepContext, cell: Cell): Promise<StepResult> {
  const { pipeline, state, step, folder, keep } = context;
  const hosts = await Promise.all(hostsOf(pipeline.config).map(cell.findHost));
  const workspace = await rigWorkspace(context, 'suite', cell.suite, step.platform);
  const services = await planServices(context, cell, hosts);
  const testServers = await planTestServers(context, cell, hosts, workspace);
  const plans = [...services, ...testServers.plans].map((plan) => ({
    ...plan,
    log: new LogFile(join(folder, `${plan.name}.log`), pipeline.secrets),
  }));

  const asked = performance.now();
  const outcome = await withHosts(pipeline, state.build, hosts, (signal) => {
    context.waited(performance.now() - asked);
    return runOnRig({ ...context, pipeline: { ...pipeline, signal } }, cell, plans, workspace);
  }).finally(() => Promise.all(plans.map(({ log }) => log.close())));

  const logs = plans.map(async ({ name, host, log }) => ({
    name,
    host: host.name,
    log: await keep('logs', `${flatName(step.id)}~${name}.log`, { file: log.file }),
    tail: log.tail(TAIL_LINES),
  }));
  const result = outcome instanceof ServiceFailure ? blame(context, cell, plans, outcome) : outcome;
  return { ...result, runtime: testServers.runtime ?? workspace.runtime, services: await Promise.all(logs) };
}

async function runOnRig(
  context: StepContext,
  cell: Cell,
  plans: ServicePlan[],
  workspace: Workspace,
): Promise<StepResult | ServiceFailure> {
  const { pipeline, state, step, log, progress } = context;
  const warn = (message: string): void => {
    log.note(message);
    pipeline.emit({ type: 'warning', message: `${step.id} of ${buildId(state.build)}: ${message}` });
  };
  const rig = new Rig(plans, { progress, warn }, pipeline.signal);
  try {
    const started = await rig.start();
    const own = { ...shiplaneVariables(workspace.values), ...addresses(cell, started) };
    const env = { ...workspace.env, ...commandVariables(pipeline, { ...cell.suite.env, ...cell.platform.env }, own) };
    const watched = { ...context, pipeline: { ...pipeline, signal: rig.signal } };
    const ended = await runIn(watched, { ...workspace, env }, cell.suite.run);
    await rig.requireAlive(ended.outcome === 'succeeded' ? 'succeeded' : 'failed');
    return await judgeTests(context, ended, workspace.out);
  } catch (error) {
    if (error instanceof ServiceFailure) return error;
    throw error;
  } finally {
    if (plans.length > 0) progress('stopping the services');
    await rig.stop();
  }
}

function isTestServer({ services }: Cell, name: string): boolean {
  return !services.some((service) => service.name === name);
}

function addresses(cell: Cell, started: readonly Service[]): Variables {
  const urls = started.flatMap(({ plan, endpoint }) => (isTestServer(cell, plan.name) ? urlOf(endpoint) : []));
  const list = urls.length > 0 && { [`${variablePrefix(TEST_SERVER)}_URLS`]: urls.join(' ') };
  return { ...addressVariables(started), ...list };
}

/** A test server is the product in a thin wrapper, so its crash under a suite counts against the product. */
function blame({ log }: StepContext, cell: Cell, plans: ServicePlan[], failure: ServiceFailure): StepResult {
  const { service, kind, message } = failure;
  const tail = plans.find(({ name }) => name === service)?.log.tail(15);
  if (tail) log.note(`the end of the log of ${service}:\n${tail.replace(/^/gm, '  ')}`);
  return { outcome: 'failed', fault: kind === 'crashed' && isTestServer(cell, service) ? 'product' : 'rig', message };
}
