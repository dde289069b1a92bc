import semver from 'semver';
import { badInput } from '../../errors.js';
import type { Packument } from '../../feeds/packument.js';
import { buildId } from '../../ledger/builds.js';
import { type ReleaseOnFeed, releasesOn } from '../../ledger/releases.js';
import { type BuildState, isPublished } from '../../ledger/state.js';
import type { Pipeline } from '../pipeline.js';
import { isStable, stableVersions } from '../promote/tags.js';

/**
 * The release that a rollback is about: the newest on the pipeline's line. If the last thing done on the line was a
 * rollback, that is the one to finish, so the same command twice never goes back two steps. Only a `wanted` version
 * lower than that rollback's starts another.
 */
export async function chooseWithdrawn(pipeline: Pipeline, feed: string, wanted?: string): Promise<ReleaseOnFeed> {
  let undone: ReleaseOnFeed | undefined;
  let otherLine: string | undefined;
  for await (const found of releasesOn(pipeline, feed)) {
    if (found.state.build.line !== pipeline.config.line) {
      otherLine ??= found.state.build.line;
      continue;
    }
    const last = undone?.rollback;
    if (found.rollback) {
      if (!last || found.rollback.at > last.at) undone = found;
      continue;
    }
    if (!last || found.release.at > last.at) return found;
    if (semver.gt(found.release.version, last.to)) continue;
    if (wanted !== undefined && semver.lt(wanted, last.to)) return found;
    break;
  }
  if (undone) return undone;
  const where = otherLine === undefined ? '' : ` from the line "${pipeline.config.line}"`;
  const hint =
    otherLine === undefined
      ? '`shiplane status` shows what is where.'
      : `Use the pipeline file of the line "${otherLine}".`;
  throw badInput('nothing-to-roll-back', `${feed} has no release${where}`, hint);
}

/** Where the tag goes back to. A version that was published before Shiplane was used has no build. */
export interface Target {
  version: string;
  state?: BuildState;
}

/** The target that a user named. */
export function namedTarget(state: BuildState, feed: string): Target {
  const found = state.feeds.get(feed);
  const refuse = (why: string): never => {
    const hint = `Name a build that is whole on ${feed}, or leave out --to.`;
    throw badInput('bad-rollback-target', `${feed} cannot go back to ${buildId(state.build)}: ${why}`, hint);
  };
  if (!found) return refuse('it was never published there');
  if (!isPublished(state, feed))
    return refuse(found.rollback ? 'it was rolled back itself' : 'it is only partly published');
  if (state.rejection) return refuse(`${state.rejection.by} rejected it`);
  return { version: found.release.version, state };
}

/** The highest lower release that nothing speaks against, or the one that an earlier run of this rollback chose. */
export async function defaultTarget(
  pipeline: Pipeline,
  withdrawn: ReleaseOnFeed,
  packuments: Packument[],
): Promise<Target> {
  const { feed, version } = withdrawn.release;
  const chosen = withdrawn.rollback?.to;
  const passedOver = new Set<string>();
  let own: Target | undefined;
  for await (const { state, release } of releasesOn(pipeline, feed, version)) {
    if (chosen ? release.version === chosen : isPublished(state, feed) && !state.rejection) {
      own = { version: release.version, state };
      break;
    }
    passedOver.add(release.version);
  }
  if (own) return own;
  if (chosen) return { version: chosen };

  const stable = isStable(version) ? packuments.flatMap(stableVersions) : [];
  const [earlier] = semver.rsort(stable.filter((other) => semver.lt(other, version) && !passedOver.has(other)));
  if (earlier) return { version: earlier };
  const hint = `Promote a good build over it. \`shiplane reject ${withdrawn.state.build.number} --note WHY\` keeps it from other feeds.`;
  throw badInput('nothing-to-roll-back', `${feed} has no good release before ${version} to go back to`, hint);
}
