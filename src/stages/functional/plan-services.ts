import { createHash } from 'node:crypto';
import { mkdir, readFile, stat } from 'node:fs/promises';
import { join } from 'node:path';
import {
  listTestServerInstances,
  type ServiceConfig,
  type SuiteConfig,
  sortByStartOrder,
  TEST_SERVER,
  type TestServerConfig,
} from '../../config/sections/functional.js';
import type { PlatformConfig } from '../../config/sections/platforms.js';
import { expandVariables } from '../../config/variables.js';
import { badInput } from '../../core/errors.js';
import type { Env } from '../../core/invocation.js';
import type { StepContext } from '../../engine/context.js';
import { expandCommandVariables } from '../../engine/environment.js';
import { prepareWorkspace, type Workspace, type WorkspaceRequest } from '../../engine/workspace.js';
import type { StepResult } from '../../ledger/facts.js';
import { toShiplaneVariables } from '../../process/environment.js';
import { getPathFolders } from '../../process/programs.js';
import { packFolder } from '../../source/archive/pack-folder.js';
import { computeDigest, downloadArtifact } from '../../store/artifacts.js';
import { addRuntimeToPath, ensureRuntime, type Runtime } from '../../toolchain/runtimes.js';
import type { FindHost } from './placement.js';
import { chooseHostAddress, type Host } from './services/host.js';
import { ensureRuntimeOnHost } from './services/host-runtime.js';
import type { ServicePlan } from './services/service.js';
import { withoutServiceVariables } from './services/variables.js';

/** One suite on one platform, and what it runs against. */
export interface SuiteRun {
  platform: PlatformConfig;
  suite: SuiteConfig;
  services: ServiceConfig[];
  testServer?: TestServerConfig;
  findHost: FindHost;
}

/** A service without its log, which is opened only when it is about to run. */
type PlannedService = Omit<ServicePlan, 'log'>;

/** Packs each service's folder, and gives the services in the order in which they start. */
export async function planServices(
  context: StepContext,
  run: SuiteRun,
  hosts: readonly Host[],
): Promise<PlannedService[]> {
  const { env } = context.pipeline;
  const plans: PlannedService[] = [];
  for (const service of sortByStartOrder(run.services)) {
    const { name, install, start, stop, logs, reset, seed, timeout, ready } = service;
    const host = await run.findHost(service.host);
    const workspace = await prepareNamedWorkspace(context, `services/${name}`, service);
    const archive = join(context.folder, 'services', name, 'files.tar.gz');
    await packFolder(workspace.cwd, archive);
    const values = { ...workspace.values, platform: run.platform.name, runtime: undefined, out: undefined };
    const own = toShiplaneVariables(values);
    plans.push({
      name,
      host,
      timeout,
      ready,
      aliases: [name],
      address: service.address ?? chooseHostAddress(host, hosts),
      archive,
      commits: await readCommitsFile(workspace),
      installHash: await computeInstallHash(service, workspace.cwd, env),
      commands: { install, start, stop, logs, reset, seed },
      pathPrefix: service.packages ? ['node_modules/.bin'] : [],
      variables: (fromRun) => expandCommandVariables(context.pipeline, service.env, { ...own, ...fromRun }),
    });
  }
  return plans;
}

async function readCommitsFile({ values }: Workspace): Promise<string> {
  return values.commits ? readFile(values.commits, 'utf8') : '[]';
}

/** Changes when `install` would do something else: `./install.sh` is another command once that file is edited. */
async function computeInstallHash(
  { install, cwd, env: written }: ServiceConfig,
  folder: string,
  env: Env,
): Promise<string | undefined> {
  if (install === undefined) return undefined;
  const named: string[] = [];
  for (const word of new Set(install.split(/[\s;&|()<>'"`=]+/))) {
    const file = join(folder, word);
    const isFile = !word.split('/').includes('..') && (await stat(file).catch(() => undefined))?.isFile();
    if (isFile) named.push((await computeDigest({ file })).sha256);
  }
  const variables = { ...written, ...expandVariables(withoutServiceVariables(written, env), env) };
  return createHash('sha256')
    .update(JSON.stringify([install, cwd, variables, named]))
    .digest('hex');
}

interface TestServers {
  plans: PlannedService[];
  /** What the first of them runs on. */
  runtime?: StepResult['runtime'];
}

/** Downloads the platform's app, and gives each of its hosts the platform's runtime. */
export async function planTestServers(
  context: StepContext,
  run: SuiteRun,
  hosts: readonly Host[],
  suite: Workspace,
): Promise<TestServers> {
  const { pipeline, state, folder } = context;
  const { testServer, platform } = run;
  if (!testServer) return { plans: [] };
  const app = state.steps.find(({ id, status }) => id === `test-server/${platform.name}` && status === 'passed')?.fact
    ?.app;
  if (!app) throw new Error(`There is no test server for ${platform.name}`);
  const archive = join(folder, 'test-server.tar.gz');
  await downloadArtifact(pipeline.store, app, archive);
  // This workspace is needed only for the edition's SHIPLANE_* variables.
  const sameEdition = testServer.edition === run.suite.edition;
  const edition = sameEdition
    ? suite
    : await prepareNamedWorkspace(context, 'test-server', { ...testServer, cwd: '.' });
  const commits = await readCommitsFile(edition);

  const planned: TestServers = { plans: [] };
  const runtimes = new Map<Host, TestServerRuntime>();
  for (const [index, { name, port, host: hostName }] of listTestServerInstances(testServer).entries()) {
    const host = await run.findHost(hostName);
    const { runtime, pathPrefix } =
      runtimes.get(host) ?? (await ensureTestServerRuntime(context, host, platform, testServer));
    runtimes.set(host, { runtime, pathPrefix });
    planned.runtime ??= { name: runtime.name, version: runtime.version, os: host.machine.os, arch: host.machine.arch };
    const values = { ...edition.values, platform: platform.name, runtime: runtime.path, out: undefined };
    const own = { ...toShiplaneVariables(values), SHIPLANE_INSTANCE: String(index + 1) };
    planned.plans.push({
      name,
      host,
      archive,
      commits,
      pathPrefix,
      aliases: [`${TEST_SERVER}-${index + 1}`, ...(index === 0 ? [TEST_SERVER] : [])],
      address: testServer.address ?? chooseHostAddress(host, hosts),
      commands: { start: testServer.start },
      timeout: testServer.timeout,
      ready: { ...testServer.ready, port },
      variables: (fromRun) =>
        expandCommandVariables(pipeline, { ...testServer.env, ...platform.env }, { ...own, ...fromRun }),
    });
  }
  return planned;
}

interface TestServerRuntime {
  runtime: Runtime;
  pathPrefix: string[];
}

async function ensureTestServerRuntime(
  { pipeline: { env, config, signal }, folder, log, progress }: StepContext,
  host: Host,
  platform: PlatformConfig,
  { timeout }: TestServerConfig,
): Promise<TestServerRuntime> {
  const session = { env, pipelineFolder: config.folder, log, signal, timeout };
  if (!host.remote) {
    const runtime = await ensureRuntime(platform.runtime, session, progress);
    const before = getPathFolders(host.shell.env);
    const after = getPathFolders(addRuntimeToPath(host.shell.env, runtime, join(folder, 'test-server-bin')));
    return { runtime, pathPrefix: after.slice(0, after.length - before.length) };
  }
  const { os, arch } = host.machine;
  if ((platform.os ?? os) !== os || (platform.arch ?? arch) !== arch) {
    const wanted = [platform.os, platform.arch].filter(Boolean).join(' ');
    const message = `The platform ${platform.name} is ${wanted}, but its test server's host ${host.name} is ${os} ${arch}`;
    throw badInput('wrong-host', message, 'Set testServer.host to a machine of that kind, perhaps through a variable.');
  }
  const runtime = await ensureRuntimeOnHost(host, platform.runtime, session, progress);
  log.note(`${runtime.name} ${runtime.version} on ${host.name}`);
  return { runtime, pathPrefix: runtime.folder ? [runtime.folder] : [] };
}

/** One of the several workspaces of a functional step. `platform` says whose runtime it gets, if any. */
export async function prepareNamedWorkspace(
  context: StepContext,
  name: string,
  { cwd, env, timeout, edition, packages }: WorkspaceRequest & { packages?: boolean },
  platform?: string,
): Promise<Workspace> {
  const folder = join(context.folder, name);
  await mkdir(folder, { recursive: true });
  const step = { ...context.step, platform };
  const own = { ...context, folder, step, platform: platform === undefined ? undefined : context.platform };
  const known = withoutServiceVariables(env, context.pipeline.env);
  return prepareWorkspace(own, { cwd, timeout, edition, env: known, packagesFrom: packages ? 'qe' : undefined });
}
