import { EXIT, explain, type ShiplaneError } from '../../errors.js';
import { type Check, type Commit, showCheck } from '../../github/checks.js';
import { connect } from '../../github/client.js';
import { blocks } from '../../github/markdown.js';
import { runUrl } from '../../github/server.js';
import { matrixTable, stagesTable } from '../../github/status-markdown.js';
import type { Pipeline } from '../pipeline.js';
import type { Validation } from './verdict.js';

export type Report = (outcome?: { validation: Validation; error?: ShiplaneError }) => Promise<void>;

/**
 * Shows a validation on the changed commits: as running, or with its outcome. `share` is part of the check's name, so
 * that a pass on one platform never hides a failure on another. Trouble with GitHub is only a warning.
 */
export function reporter(pipeline: Pipeline, commits: Commit[], share: string[]): Report {
  const { config, env, emit } = pipeline;
  const { github, product } = config;
  if (!github || github.checks === 'none' || commits.length === 0) return async () => undefined;
  const { checks } = github;
  const name = `shiplane/${product} validation${share.length > 0 ? ` (${share.join(', ')})` : ''}`.slice(0, 250);
  return async (outcome) => {
    const check = { name, url: runUrl(env), ...describe(outcome) };
    // A check that was left running would stay so for good, so this also speaks after Ctrl-C.
    const invocation = { ...pipeline, signal: pipeline.signal.aborted ? AbortSignal.timeout(3000) : pipeline.signal };
    for (const commit of commits) {
      try {
        await showCheck(await connect(invocation, github), checks, commit, check);
      } catch (thrown) {
        const { code, message, hint } = explain(thrown);
        emit({
          type: 'warning',
          message: `GitHub was not updated: ${message}${code === 'github-refused' ? `. ${hint}` : ''}`,
        });
        if (code !== 'github-refused') return;
      }
    }
  };
}

function describe(outcome: Parameters<Report>[0]): Pick<Check, 'state' | 'title' | 'summary'> {
  if (!outcome) return { state: 'pending', title: 'Building and testing', summary: 'The validation is running.' };
  const { validation, error } = outcome;
  const summary = blocks(stagesTable(validation.stages), matrixTable(validation.steps));
  if (!error) return { state: 'success', title: 'The change builds and passes', summary };
  const failures = validation.steps.filter(({ status }) => status === 'failed').map(({ id }) => id);
  if (failures.length > 0) return { state: 'failure', title: `Failed: ${failures.join(', ')}`.slice(0, 250), summary };
  return { state: 'failure', title: error.exitCode === EXIT.unfinished ? 'It did not finish' : 'It failed', summary };
}
