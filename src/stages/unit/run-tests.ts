import { join } from 'node:path';
import type { Pipeline, StepContext, StepRunner } from '../../engine/context.js';
import { evaluateTestRun } from '../../engine/outputs.js';
import { withProductFailures } from '../../engine/step.js';
import { createDefaultBuild, prepareWorkspace, runInWorkspace, type Workspace } from '../../engine/workspace.js';
import type { StepResult } from '../../ledger/facts.js';

export function createUnitRunner({ config }: Pipeline): StepRunner {
  return { runStep: withProductFailures(runUnitTests), retries: config.unit?.retries ?? 0 };
}

/** One phase of the unit tests, on one platform and for one edition. */
async function runUnitTests(context: StepContext): Promise<StepResult> {
  const { pipeline, step, platform, shared } = context;
  const { unit } = pipeline.config;
  const { id, phase, edition } = step;
  const command = phase && unit?.[phase];
  if (!command) throw new Error(`The pipeline file has no command for ${id}`);
  const ownRun = platform?.run[phase];
  if (phase === 'package' && unit?.package?.smoke && ownRun === undefined) {
    const { runSmokeTest } = await import('./smoke/run.js');
    return runSmokeTest(context, command.timeout);
  }

  const prepared = await prepareWorkspace(context, {
    ...command,
    edition,
    ...(phase === 'package' && { packagesFrom: 'internal', shared }),
  });
  const workspace = phase === 'package' ? prepared : await installDependencies(context, prepared, unit[phase]?.install);
  const ended = await runInWorkspace(context, workspace, ownRun ?? command.run);
  return { ...(await evaluateTestRun(context, ended, workspace.out)), runtime: workspace.runtime };
}

/** An edition that leaves its build to Shiplane has its dependencies installed for it here too. */
async function installDependencies(context: StepContext, workspace: Workspace, install?: boolean): Promise<Workspace> {
  const edition = context.pipeline.config.editions.find(({ name }) => name === context.step.edition);
  const hasOwnBuild = !edition || edition.run !== undefined;
  if (!(install ?? !hasOwnBuild)) return workspace;
  const top = hasOwnBuild ? workspace.cwd : join(workspace.source, edition.cwd);
  const recipe = await createDefaultBuild(context, workspace, top);
  return { ...workspace, env: await recipe.install(workspace.cwd) };
}
