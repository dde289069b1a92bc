import { toShiplaneError } from '../../core/errors.js';
import type { Pipeline } from '../../engine/context.js';
import type { Build } from '../../ledger/builds.js';
import { withLease } from '../../ledger/leases.js';
import type { AfterReleaseAction, AfterReleaseResult, Trigger } from './action.js';
import { gitTagsAction } from './git-tags.js';
import { githubReleaseAction } from './github-release.js';
import { notificationsAction } from './notifications.js';

/** What follows a release, in order. GitHub is last, since it is retried for a while when it is down. */
const AFTER_RELEASE: readonly AfterReleaseAction[] = [gitTagsAction, notificationsAction, githubReleaseAction];

/** Does what is still to do for a build. The release is out by now, so a failure stops no other action. */
export async function runAfterRelease(pipeline: Pipeline, build: Build, trigger: Trigger): Promise<AfterReleaseResult> {
  const result: AfterReleaseResult = {};
  for (const action of AFTER_RELEASE.filter((action) => action.isEnabled(pipeline, trigger))) {
    const run = async (signal: AbortSignal): Promise<AfterReleaseResult> => {
      signal.throwIfAborted();
      const leased = { ...pipeline, signal };
      return action.perform(leased, build, await action.listTasks(leased, build));
    };
    try {
      Object.assign(
        result,
        await (action.lease ? withLease(pipeline, action.lease(build), run) : run(pipeline.signal)),
      );
    } catch (error) {
      if (trigger.isAnnounce) throw error;
      const { message, hint } = toShiplaneError(error);
      pipeline.emit({ type: 'warning', message: `${action.failure}: ${message}. ${hint}` });
    }
  }
  return result;
}
