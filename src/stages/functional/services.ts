import { createHash } from 'node:crypto';
import { readFile, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { inStartOrder, type ServiceConfig } from '../../config/sections/functional.js';
import { expandVariables } from '../../config/variables.js';
import { shiplaneVariables } from '../../exec/environment.js';
import { addressOf, type Host } from '../../exec/services/host.js';
import type { ServicePlan } from '../../exec/services/service-plan.js';
import { withoutRigVariables } from '../../exec/services/variables.js';
import type { Env } from '../../invocation.js';
import { packFolder } from '../../source/pack-folder.js';
import { digestOf } from '../../store/artifacts.js';
import type { StepContext } from '../step.js';
import { commandVariables } from '../step-environment.js';
import type { Workspace } from '../workspace.js';
import type { Cell } from './cell.js';
import { rigWorkspace } from './rig-workspace.js';

/** A service, but for its log, which is opened only when it is about to run. */
export type Planned = Omit<ServicePlan, 'log'>;

/** Packs each service's folder, and gives the services in the order in which they start. */
export async function planServices(context: StepContext, cell: Cell, hosts: readonly Host[]): Promise<Planned[]> {
  const { env } = context.pipeline;
  const plans: Planned[] = [];
  for (const service of inStartOrder(cell.services)) {
    const { name, install, start, stop, logs, reset, seed, timeout, ready } = service;
    const host = await cell.findHost(service.host);
    const workspace = await rigWorkspace(context, `services/${name}`, service);
    const archive = join(context.folder, 'services', name, 'files.tar.gz');
    await packFolder(workspace.cwd, archive);
    const own = shiplaneVariables({
      ...workspace.values,
      platform: cell.platform.name,
      runtime: undefined,
      out: undefined,
    });
    plans.push({
      name,
      host,
      timeout,
      ready,
      knownAs: [name],
      address: service.address ?? addressOf(host, hosts),
      files: { archive, commits: await commitsOf(workspace), stamp: await installStamp(service, workspace.cwd, env) },
      commands: { install, start, stop, logs, reset, seed },
      firstOnPath: service.packages ? ['node_modules/.bin'] : [],
      variables: (fromRig) => commandVariables(context.pipeline, service.env, { ...own, ...fromRig }),
    });
  }
  return plans;
}

export async function commitsOf({ values }: Workspace): Promise<string> {
  return values.commits ? readFile(values.commits, 'utf8') : '[]';
}

/** Changes when `install` would do something else: `./install.sh` is another command once that file is edited. */
async function installStamp(
  { install, cwd, env: written }: ServiceConfig,
  folder: string,
  env: Env,
): Promise<string | undefined> {
  if (install === undefined) return undefined;
  const named: string[] = [];
  for (const word of new Set(install.split(/[\s;&|()<>'"`=]+/))) {
    const file = join(folder, word);
    const isFile = !word.split('/').includes('..') && (await stat(file).catch(() => undefined))?.isFile();
    if (isFile) named.push((await digestOf({ file })).sha256);
  }
  const variables = { ...written, ...expandVariables(withoutRigVariables(written, env), env) };
  return createHash('sha256')
    .update(JSON.stringify([install, cwd, variables, named]))
    .digest('hex');
}
