import { mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import { withoutRigVariables } from '../../exec/services/variables.js';
import type { StepContext } from '../step.js';
import { prepareWorkspace, type Workspace } from '../workspace.js';

interface Wanted {
  cwd: string;
  env: Record<string, string>;
  timeout: number;
  edition?: string;
  packages?: boolean;
}

/** One of the several workspaces of a functional step. `platform` says whose runtime it gets, if any. */
export async function rigWorkspace(
  context: StepContext,
  name: string,
  { cwd, env, timeout, edition, packages }: Wanted,
  platform?: string,
): Promise<Workspace> {
  const folder = join(context.folder, name);
  await mkdir(folder, { recursive: true });
  return prepareWorkspace(
    { ...context, folder, step: { ...context.step, platform } },
    {
      cwd,
      timeout,
      edition,
      env: withoutRigVariables(env, context.pipeline.env),
      packagesFrom: packages ? 'qe' : undefined,
    },
  );
}
