import { toShiplaneError } from '../../core/errors.js';
import type { Pipeline } from '../../engine/context.js';
import type { Build } from '../../ledger/builds.js';
import { loadRecordedState } from '../../ledger/state.js';
import type { AfterReleaseResult, Trigger } from './action.js';

/**
 * Brings the stored report, and all that follows a release, up to date with a build's ledger. A failure is a warning,
 * which the next update repairs.
 */
export async function updateReports(pipeline: Pipeline, build: Build): Promise<void> {
  await update(pipeline, build, {});
}

async function update(pipeline: Pipeline, build: Build, trigger: Trigger): Promise<AfterReleaseResult> {
  if (pipeline.signal.aborted) return {};
  const written = import('../../reports/write-report.js').then(({ writeReport }) => writeReport(pipeline, build));
  await written.catch((error: unknown) => {
    pipeline.emit({ type: 'warning', message: `The report was not updated: ${toShiplaneError(error).message}` });
  });
  return (await import('./list.js')).runAfterRelease(pipeline, build, trigger);
}

/** Runs a promotion, and then what follows a release. One that fails may have published something too. */
export async function withAfterRelease<T extends object>(
  pipeline: Pipeline,
  build: Build,
  feed: string,
  promote: () => Promise<T>,
): Promise<T & Pick<AfterReleaseResult, 'gitTags'>> {
  const release = await promote().catch(async (error: unknown) => {
    const state = await loadRecordedState(pipeline, build).catch(() => undefined);
    if (state?.feeds.has(feed) || state?.refusals.has(feed)) await updateReports(pipeline, build);
    throw error;
  });
  const { gitTags } = await update(pipeline, build, { promotedTo: feed });
  // With tags left to push, the promotion is not finished.
  if (pipeline.config.versions?.tag && !gitTags) pipeline.signal.throwIfAborted();
  return gitTags ? { ...release, gitTags } : release;
}
