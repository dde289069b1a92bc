import { join } from 'node:path';
import { TEST_SERVER, type TestServerConfig, testServerInstances } from '../../config/sections/functional.js';
import type { PlatformConfig } from '../../config/sections/platforms.js';
import { badInput } from '../../errors.js';
import { shiplaneVariables } from '../../exec/environment.js';
import { pathOf } from '../../exec/programs.js';
import { provideRuntime, type Runtime, withRuntime } from '../../exec/runtimes.js';
import { addressOf, type Host } from '../../exec/services/host.js';
import { runtimeOnHost } from '../../exec/services/host-runtime.js';
import type { StepResult } from '../../ledger/facts.js';
import type { BuildState } from '../../ledger/state.js';
import { type Artifact, downloadArtifact } from '../../store/artifacts.js';
import type { StepContext } from '../step.js';
import { commandVariables } from '../step-environment.js';
import type { Workspace } from '../workspace.js';
import type { Cell } from './cell.js';
import { rigWorkspace } from './rig-workspace.js';
import { commitsOf, type Planned } from './services.js';

export function appOf({ steps }: BuildState, platform: string): Artifact | undefined {
  return steps.find(({ id, status }) => id === `test-server/${platform}` && status === 'passed')?.fact?.app;
}

export interface TestServers {
  plans: Planned[];
  /** What the first of them runs on. */
  runtime?: StepResult['runtime'];
}

/** Downloads the platform's app, and gives each of its hosts the platform's runtime. */
export async function planTestServers(
  context: StepContext,
  cell: Cell,
  hosts: readonly Host[],
  suite: Workspace,
): Promise<TestServers> {
  const { pipeline, state, folder } = context;
  const { testServer, platform } = cell;
  if (!testServer) return { plans: [] };
  const app = appOf(state, platform.name);
  if (!app) throw new Error(`There is no test server for ${platform.name}`);
  const archive = join(folder, 'test-server.tar.gz');
  await downloadArtifact(pipeline.store, app, archive);
  // Only what Shiplane says of the edition is wanted from this workspace.
  const sameEdition = testServer.edition === cell.suite.edition;
  const edition = sameEdition ? suite : await rigWorkspace(context, 'test-server', { ...testServer, cwd: '.' });
  const files = { archive, commits: await commitsOf(edition) };

  const planned: TestServers = { plans: [] };
  const runtimes = new Map<Host, HostedRuntime>();
  for (const [index, { name, port, host: hostName }] of testServerInstances(testServer).entries()) {
    const host = await cell.findHost(hostName);
    const { runtime, firstOnPath } = runtimes.get(host) ?? (await runtimeFor(context, host, platform, testServer));
    runtimes.set(host, { runtime, firstOnPath });
    planned.runtime ??= { name: runtime.name, version: runtime.version, os: host.machine.os, arch: host.machine.arch };
    const values = { ...edition.values, platform: platform.name, runtime: runtime.path, out: undefined };
    const own = { ...shiplaneVariables(values), SHIPLANE_INSTANCE: String(index + 1) };
    planned.plans.push({
      name,
      host,
      files,
      firstOnPath,
      knownAs: [`${TEST_SERVER}-${index + 1}`, ...(index === 0 ? [TEST_SERVER] : [])],
      address: testServer.address ?? addressOf(host, hosts),
      commands: { start: testServer.start },
      timeout: testServer.timeout,
      ready: { ...testServer.ready, port },
      variables: (fromRig) =>
        commandVariables(pipeline, { ...testServer.env, ...platform.env }, { ...own, ...fromRig }),
    });
  }
  return planned;
}

interface HostedRuntime {
  runtime: Runtime;
  firstOnPath: string[];
}

async function runtimeFor(
  { pipeline: { env, config, signal }, folder, log, progress }: StepContext,
  host: Host,
  platform: PlatformConfig,
  { timeout }: TestServerConfig,
): Promise<HostedRuntime> {
  const session = { env, pipelineFolder: config.folder, log, signal, timeout };
  if (!host.remote) {
    const runtime = await provideRuntime(platform.runtime, session, progress);
    const before = pathOf(host.shell.env);
    const after = pathOf(withRuntime(host.shell.env, runtime, join(folder, 'test-server-bin')));
    return { runtime, firstOnPath: after.slice(0, after.length - before.length) };
  }
  const { os, arch } = host.machine;
  if ((platform.os ?? os) !== os || (platform.arch ?? arch) !== arch) {
    const wanted = [platform.os, platform.arch].filter(Boolean).join(' ');
    const message = `The platform ${platform.name} is ${wanted}, but its test server's host ${host.name} is ${os} ${arch}`;
    throw badInput('wrong-host', message, 'Set testServer.host to a machine of that kind, perhaps through a variable.');
  }
  const runtime = await runtimeOnHost(host, platform.runtime, session, progress);
  log.note(`${runtime.name} ${runtime.version} on ${host.name}`);
  return { runtime, firstOnPath: runtime.folder ? [runtime.folder] : [] };
}
