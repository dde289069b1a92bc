import { badInput } from '../../core/errors.js';
import type { BuildReference, Pipeline } from '../../engine/context.js';
import { buildId } from '../../ledger/builds.js';
import { findBuild } from '../../ledger/find-build.js';
import type { Announcement } from '../../reports/github.js';
import type { SentNotification } from '../../reports/notify.js';
import { runAfterRelease } from './list.js';

export interface AnnounceResult {
  build: string;
  announced: Announcement[];
  /** With `notify`: what this call sent. */
  notified?: SentNotification[];
}

/** Brings GitHub and the webhooks up to date with a build's ledger. It sends only what they have not been told. */
export async function announce(pipeline: Pipeline, reference?: BuildReference): Promise<AnnounceResult> {
  const { store, config } = pipeline;
  if (!config.github && !config.notify) {
    const message = 'The pipeline file has no github section, and no notify';
    throw badInput('no-github', message, 'Add one: `github: {}` is enough.');
  }
  const build = await findBuild(store, config, reference);
  const { announced = [], notified } = await runAfterRelease(pipeline, build, { isAnnounce: true });
  return { build: buildId(build), announced, notified };
}
