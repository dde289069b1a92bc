import { buildId } from '../../ledger/builds.js';
import { lastReleaseBefore } from '../../ledger/releases.js';
import type { BuildState } from '../../ledger/state.js';
import type { Pipeline } from '../pipeline.js';
import type { Release, ReleaseChanges } from './release.js';

export async function changesOf(pipeline: Pipeline, _state: BuildState, release: Release): Promise<ReleaseChanges> {
  const last = await lastReleaseBefore(pipeline, release.feed, release.version);
  const version = last?.feeds.get(release.feed)?.release.version;
  return { since: last && version ? { build: buildId(last.build), version } : undefined, commits: [] };
}
