import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import type { TestServerConfig } from '../../config/sections/functional.js';
import { describeResult } from '../../exec/command.js';
import { withoutRigVariables } from '../../exec/services/variables.js';
import { SharedWork } from '../../exec/shared-work.js';
import { withWorkFolder } from '../../folders.js';
import type { StepResult } from '../../ledger/facts.js';
import { loadState } from '../../ledger/state.js';
import { packFolder } from '../../source/pack-folder.js';
import { fanOut } from '../fan-out.js';
import { requireRelease } from '../feed-packages.js';
import { withProductFaults } from '../product-faults.js';
import { stepsToRun } from '../select-steps.js';
import type { Stage } from '../stage.js';
import type { StepContext } from '../step.js';
import { requirePassed } from '../step-report.js';
import { prepareWorkspace, runIn } from '../workspace.js';

/** Builds the test server for each platform against the packages on the qe feed, and keeps it in the store. */
export const testServerStage: Stage = async (pipeline, build, options) => {
  const { testServer } = pipeline.config;
  const state = await loadState(pipeline, build);
  const steps = stepsToRun(state, pipeline.config, 'test-server', options);
  if (!testServer || steps.length === 0) return;
  requireRelease(state, 'qe');
  const inTurn = fanOut(pipeline, build, options);
  const reports = await withWorkFolder((folder) => {
    const shared = steps.length > 1 ? new SharedWork(folder) : undefined;
    const work = withProductFaults((context) => buildApp(context, testServer, shared));
    return Promise.all(steps.map((step) => inTurn(step, work)));
  });
  requirePassed(build, reports);
};

async function buildApp(context: StepContext, config: TestServerConfig, shared?: SharedWork): Promise<StepResult> {
  const env = withoutRigVariables(config.env, context.pipeline.env);
  const workspace = await prepareWorkspace(context, { ...config, env, shared, packagesFrom: 'qe' });
  const { runtime, out } = workspace;
  const failure = (message: string): StepResult => ({ outcome: 'failed', fault: 'product', message, runtime });
  const ended = await runIn(context, workspace, config.run);
  if (ended.outcome !== 'succeeded') return failure(`the command ${describeResult(ended)}`);
  if ((await readdir(out).catch(() => [])).length === 0)
    return { ...failure('the command left nothing in $SHIPLANE_OUT, which is where the app must be'), fault: 'rig' };
  const file = join(context.folder, 'app.tar.gz');
  await packFolder(out, file);
  const app = await context.keep('test-server', `test-server-${context.step.platform}.tar.gz`, { file });
  return { outcome: 'passed', runtime, app };
}
