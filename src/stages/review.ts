import { reviewOf } from '../github/review.js';
import type { BuildStatus } from '../report/status.js';
import type { BuildReference, Pipeline } from './pipeline.js';
import { type ApproveOptions, approve } from './verdict.js';

/** Records the review of this workflow run's `environment` as an approval, in the reviewer's name. */
export async function approveByReview(
  pipeline: Pipeline,
  build: BuildReference,
  environment: string,
  { to, note }: ApproveOptions,
): Promise<BuildStatus> {
  const review = await reviewOf(pipeline, pipeline.config.github, environment);
  // The step's token may read reviews and no more, so it is not one to tell GitHub of the approval with.
  const env = { ...pipeline.env, SHIPLANE_ACTOR: review.by, GITHUB_TOKEN: undefined };
  return approve({ ...pipeline, env }, build, { to, note: note ?? review.note });
}
