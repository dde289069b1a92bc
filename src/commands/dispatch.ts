import { posix } from 'node:path';
import { withGitHubDefaults } from '../config/sections/github.js';
import { badInput } from '../core/errors.js';
import { createInvocation, type Invocation } from '../core/invocation.js';
import { createOctokit, getHttpStatus, rethrowAsGitHubError, splitRepository } from '../github/client.js';
import { getPipelineRepository } from '../github/repositories.js';
import { getWorkflowPath, loadWorkflowInput, WORKFLOW_TOKEN_ENV } from '../github/workflows/input.js';
import { PIPELINE } from '../pipeline.js';
import { listSourceBranches } from '../source/branches.js';
import { type PipelineOptions, readPipelineFile } from './open.js';

export interface DispatchResult {
  /** The branches for which a run was started. */
  started: string[];
}

/** Starts the pipeline workflow for each other line of `source.branches`. GitHub runs a schedule on the default branch only. */
export function dispatch(options: PipelineOptions = {}): Promise<DispatchResult> {
  return runDispatch(createInvocation(options), options);
}

export async function runDispatch(invocation: Invocation, options: PipelineOptions): Promise<DispatchResult> {
  const { env, emit } = invocation;
  const config = await readPipelineFile(invocation, options.config, options.cwd);
  if (!config.source.branches)
    throw badInput('bad-usage', 'The pipeline has no other lines', 'Name them in source.branches.');
  const [repository, ownRef] = [getPipelineRepository(config, env), env.GITHUB_REF_NAME];
  if (!repository || !ownRef || !env[WORKFLOW_TOKEN_ENV])
    throw badInput(
      'bad-usage',
      'This works only in a job of the pipeline workflow',
      'Elsewhere, use `shiplane watch`.',
    );

  const file = posix.basename(getWorkflowPath(await loadWorkflowInput(config.file, PIPELINE), 'pipeline'));
  const octokit = await createOctokit(invocation, withGitHubDefaults(config.github), WORKFLOW_TOKEN_ENV);
  const started: string[] = [];
  for (const branch of await listSourceBranches(invocation, config)) {
    if (branch === config.branch) continue;
    // A branch of this repository runs its own workflow and pipeline file, as it does on a push.
    const run = config.source.repo
      ? { ref: ownRef, inputs: { poll: 'true', branch } }
      : { ref: `refs/heads/${branch}`, inputs: { poll: 'true' } };
    try {
      await octokit.rest.actions.createWorkflowDispatch({ ...splitRepository(repository), workflow_id: file, ...run });
      started.push(branch);
    } catch (error) {
      if (getHttpStatus(error) !== 422) rethrowAsGitHubError(`to start ${file}`, '"Actions: write"')(error);
      const message = `GitHub cannot start ${file} for ${branch}. Set source.branches on that branch too, run \`shiplane workflow\` there, and push.`;
      emit({ type: 'warning', message });
    }
  }
  return { started };
}
