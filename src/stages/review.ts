import { orDefaults } from '../config/sections/github.js';
import { gateShut } from '../errors.js';
import { reviewOf } from '../github/review.js';
import { buildId } from '../ledger/builds.js';
import type { BuildStatus } from '../report/status.js';
import { oneLine } from '../text.js';
import { type BuildReference, findState, type Pipeline } from './pipeline.js';
import { type ApproveOptions, approve } from './verdict.js';

/** Records the review of this workflow run's `environment` as an approval, in the reviewer's name. */
export async function approveByReview(
  pipeline: Pipeline,
  build: BuildReference,
  environment: string,
  { to, note }: ApproveOptions,
): Promise<BuildStatus> {
  const review = await reviewOf(pipeline, orDefaults(pipeline.config.github), environment);
  // A run may wait days for its review, and the plan that the reviewer read shows no rejection from that time.
  const { rejection, build: found } = await findState(pipeline, build);
  if (rejection) {
    throw gateShut(
      `${buildId(found)} was rejected by ${rejection.by}: ${oneLine(rejection.note ?? '')}`,
      `A review lifts no rejection. If it is settled: shiplane approve ${found.number} --to ${to}`,
    );
  }
  // The step's token may read reviews and no more, so it is not one to tell GitHub of the approval with.
  const env = { ...pipeline.env, SHIPLANE_ACTOR: review.by, GITHUB_TOKEN: undefined };
  return approve({ ...pipeline, env }, found.number, { to, note: note ?? review.note });
}
