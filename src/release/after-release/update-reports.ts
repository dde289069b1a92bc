import { toShiplaneError } from '../../core/errors.js';
import type { Pipeline } from '../../engine/context.js';
import type { Build } from '../../ledger/builds.js';

/** Updates the stored report, the webhooks and GitHub from the ledger. A failure is a warning, which the next update repairs. */
export async function updateReports(pipeline: Pipeline, build: Build): Promise<void> {
  const { config, env, emit, signal, skipGitHub } = pipeline;
  if (signal.aborted) return;
  await (await import('../../reports/write-report.js')).writeReport(pipeline, build).catch((error: unknown) => {
    emit({ type: 'warning', message: `The report was not updated: ${toShiplaneError(error).message}` });
  });
  if (config.notify) await (await import('../../reports/notify.js')).sendNotifications(pipeline, build);
  // A job that runs the product's code is given no token, and a later one reports for it.
  if (!config.github || skipGitHub || (env.GITHUB_ACTIONS && env[config.github.tokenEnv] === undefined)) return;
  await (await import('./announce.js')).applyGitHubUpdates(pipeline, config.github, build).catch((error: unknown) => {
    const { message, hint } = toShiplaneError(error);
    emit({ type: 'warning', message: `GitHub was not updated: ${message}. ${hint}` });
  });
}
