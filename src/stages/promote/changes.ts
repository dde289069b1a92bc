import { explain } from '../../errors.js';
import { buildId } from '../../ledger/builds.js';
import { lastReleaseBefore } from '../../ledger/releases.js';
import type { BuildState } from '../../ledger/state.js';
import { diff } from '../diff.js';
import type { Pipeline } from '../pipeline.js';
import type { Release, ReleaseChanges } from './release.js';

/** What the feed's users would get that they do not have. A history that cannot be read stops no release. */
export async function changesOf(
  pipeline: Pipeline,
  { build }: BuildState,
  release: Release,
): Promise<ReleaseChanges | undefined> {
  const last = await lastReleaseBefore(pipeline, release.feed, release.version);
  const version = last?.feeds.get(release.feed)?.release.version;
  if (!last || !version) return undefined;
  const since = { build: buildId(last.build), version };
  try {
    return { since, projects: (await diff(pipeline, last.build.number, build.number)).projects };
  } catch (error) {
    pipeline.signal.throwIfAborted();
    return { since, projects: [], note: explain(error).message };
  }
}
