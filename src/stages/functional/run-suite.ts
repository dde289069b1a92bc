import { join } from 'node:path';
import { findNamed } from '../../config/config.js';
import { listHosts, TEST_SERVER, variablePrefix } from '../../config/sections/functional.js';
import { LOCAL_HOST } from '../../config/sections/hosts.js';
import type { Pipeline, StepContext, StepRunner } from '../../engine/context.js';
import { expandCommandVariables } from '../../engine/environment.js';
import { evaluateTestRun } from '../../engine/outputs.js';
import { runInWorkspace, type Workspace } from '../../engine/workspace.js';
import { buildId } from '../../ledger/builds.js';
import type { StepResult } from '../../ledger/facts.js';
import { toFileName } from '../../ledger/keys.js';
import { toShiplaneVariables } from '../../process/environment.js';
import { LogFile } from '../../process/log-file.js';
import { getUnsupportedReason } from '../../toolchain/runtimes.js';
import { createHostFinder } from './placement.js';
import { planServices, planTestServers, prepareNamedWorkspace, type SuiteRun } from './plan-services.js';
import { withHostLeases } from './services/host-leases.js';
import { type Service, ServiceFailure, type ServicePlan } from './services/service.js';
import { ServiceGroup } from './services/service-group.js';
import { type EnvVariables, toAddressVariables, urlOf } from './services/variables.js';

const TAIL_LINES = 40;

export function createSuiteRunner(pipeline: Pipeline): StepRunner {
  const { config, env } = pipeline;
  const { testServer, functional: { services = [], suites = [], retries = 0 } = {} } = config;
  const findHost = createHostFinder(pipeline);
  const hasOnlyRemoteServers = testServer?.host.every((host) => host !== LOCAL_HOST);
  return {
    retries,
    // Every suite needs all of the hosts to itself, so a second one could only wait.
    concurrency: listHosts(config).length > 0 ? 1 : undefined,
    // A suite that only talks to its platform's test servers over the network runs on this machine's Node.
    choosePlatform: (platform) =>
      hasOnlyRemoteServers && getUnsupportedReason(platform, { env, pipelineFolder: config.folder })
        ? { ...platform, runtime: undefined, os: undefined, arch: undefined, shell: undefined }
        : platform,
    runStep(context) {
      const platform = findNamed(config.platforms, 'platform', context.step.platform ?? '');
      const suite = findNamed(suites, 'suite', context.step.suite ?? '');
      return runSuite(context, { platform, suite, services, testServer, findHost });
    },
  };
}

/** Prepares everything on this machine first, to hold the hosts' leases for as short a time as possible. */
async function runSuite(context: StepContext, run: SuiteRun): Promise<StepResult> {
  const { pipeline, state, step, folder, storeArtifact } = context;
  const hosts = await Promise.all(listHosts(pipeline.config).map(run.findHost));
  const workspace = await prepareNamedWorkspace(context, 'suite', run.suite, step.platform);
  const services = await planServices(context, run, hosts);
  const testServers = await planTestServers(context, run, hosts, workspace);
  const plans = [...services, ...testServers.plans].map((plan) => ({
    ...plan,
    log: new LogFile(join(folder, `${plan.name}.log`), pipeline.secrets),
  }));

  const waitStart = performance.now();
  const outcome = await withHostLeases(pipeline, state.build, hosts, (signal) => {
    context.excludeWaitTime(performance.now() - waitStart);
    return runWithServices({ ...context, pipeline: { ...pipeline, signal } }, run, plans, workspace);
  }).finally(() => Promise.all(plans.map(({ log }) => log.close())));

  const logs = plans.map(async ({ name, host, log }) => ({
    name,
    host: host.name,
    log: await storeArtifact('logs', `${toFileName(step.id)}~${name}.log`, { file: log.file }),
    tail: log.tail(TAIL_LINES),
  }));
  const result = outcome instanceof ServiceFailure ? classifyServiceFailure(context, run, plans, outcome) : outcome;
  return { ...result, runtime: testServers.runtime ?? workspace.runtime, services: await Promise.all(logs) };
}

async function runWithServices(
  context: StepContext,
  run: SuiteRun,
  plans: ServicePlan[],
  workspace: Workspace,
): Promise<StepResult | ServiceFailure> {
  const { pipeline, state, step, log, progress } = context;
  const warn = (message: string): void => {
    log.note(message);
    pipeline.emit({ type: 'warning', message: `${step.id} of ${buildId(state.build)}: ${message}` });
  };
  const group = new ServiceGroup(plans, { progress, warn }, pipeline.signal);
  try {
    const started = await group.start();
    const own = { ...toShiplaneVariables(workspace.values), ...buildSuiteAddressVariables(run, started) };
    const env = {
      ...workspace.env,
      ...expandCommandVariables(pipeline, { ...run.suite.env, ...run.platform.env }, own),
    };
    const watched = { ...context, pipeline: { ...pipeline, signal: group.signal } };
    const ended = await runInWorkspace(watched, { ...workspace, env }, run.suite.run);
    await group.requireAlive(ended.outcome === 'succeeded' ? 'succeeded' : 'failed');
    return await evaluateTestRun(context, ended, workspace.out);
  } catch (error) {
    if (error instanceof ServiceFailure) return error;
    throw error;
  } finally {
    if (plans.length > 0) progress('stopping the services');
    await group.stop();
  }
}

function isTestServer({ services }: SuiteRun, name: string): boolean {
  return !services.some((service) => service.name === name);
}

function buildSuiteAddressVariables(run: SuiteRun, started: readonly Service[]): EnvVariables {
  const urls = started.flatMap(({ plan, endpoint }) => (isTestServer(run, plan.name) ? urlOf(endpoint) : []));
  const list = urls.length > 0 && { [`${variablePrefix(TEST_SERVER)}_URLS`]: urls.join(' ') };
  return { ...toAddressVariables(started), ...list };
}

/** A test server is the product in a thin wrapper, so its crash under a suite counts against the product. */
function classifyServiceFailure(
  { log }: StepContext,
  run: SuiteRun,
  plans: ServicePlan[],
  failure: ServiceFailure,
): StepResult {
  const { service, kind, message } = failure;
  const tail = plans.find(({ name }) => name === service)?.log.tail(15);
  if (tail) log.note(`the end of the log of ${service}:\n${tail.replace(/^/gm, '  ')}`);
  return { outcome: 'failed', fault: kind === 'crashed' && isTestServer(run, service) ? 'product' : 'rig', message };
}
