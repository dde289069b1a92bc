// The fixes that other lines have released and a build lacks. They are a warning, and nothing here stops a release.
import { findNamed } from '../../config/config.js';
import type { FeedConfig } from '../../config/sections/feeds.js';
import { toShiplaneError } from '../../core/errors.js';
import { mapParallel } from '../../core/parallel.js';
import { formatDuration, oneLine, truncate } from '../../core/text.js';
import type { Pipeline } from '../../engine/context.js';
import { buildId, isOnLine } from '../../ledger/builds.js';
import { renderFixedVersion } from '../../ledger/claims.js';
import { listComparedPackages, listLowerLineReleases } from '../../ledger/other-lines.js';
import { titleRelease } from '../../ledger/release.js';
import type { BuildState } from '../../ledger/state.js';
import { isWithin } from '../../manifest/paths.js';
import { listMissingFixes } from '../../source/changes/missing-fixes.js';
import { SSH_CONCURRENCY } from '../../source/git/poll.js';
import type { Remotes } from '../../source/git/remotes.js';
import { openRemotes, withRemoteLabel } from '../../source/read-source.js';
import { listHiddenPackages, type ProjectPair, pairProjects } from './build-commits.js';
import type { MissingFix } from './release.js';

const MAX_WARNINGS = 20;

export interface MissingFixes {
  fixes: MissingFix[];
  warnings: string[];
}

/** All the reading of git together may take `source.timeout`. */
export async function findMissingFixes(pipeline: Pipeline, state: BuildState, feed: FeedConfig): Promise<MissingFixes> {
  const { config } = pipeline;
  // A feed of labels shows what public is about to get.
  const released = renderFixedVersion(feed, state.build.version) ? feed : findNamed(config.feeds, 'feed', 'public');
  const others = state.build.pins ? await listLowerLineReleases(pipeline, state.build, released) : [];
  const deadline = AbortSignal.timeout(config.source.timeout);
  const signal = AbortSignal.any([pipeline.signal, deadline]);
  let remotes: Promise<Remotes> | undefined;
  const open = (): Promise<Remotes> => (remotes ??= openRemotes({ ...pipeline, signal }, config));

  const fixes = new Map<string, MissingFix>();
  const notes = new Set<string>();
  for (const other of others) {
    const line = other.build.branch ?? other.build.line;
    const release = other.feeds.get(released.name)?.release;
    const version = release ? titleRelease(other.build, release, 1) : other.build.version;
    const hidden = [state, other].flatMap((side) => listHiddenPackages(side, feed.editions));
    const compared = listComparedPackages(other.build, state.build)?.flatMap(({ project, folder, inputs }) =>
      [folder, ...(inputs?.folders ?? [])].map((input) => ({ project, folder: input })),
    );
    const noteFailure = (error: unknown): [] => {
      pipeline.signal.throwIfAborted();
      const reason = deadline.aborted
        ? `git took more than source.timeout, ${formatDuration(config.source.timeout)}`
        : toShiplaneError(error).message;
      notes.add(`It is not known whether this build has the fixes of ${line} (${version}): ${reason}`);
      return [];
    };
    const differing = await pairProjects(pipeline, feed, state.build, other.build).catch(noteFailure);
    const pairs = isOnLine(other.build, state.build) ? differing.filter(mayFollowTwoBranches) : differing;
    const compare = async ({ project, ...sides }: ProjectPair): Promise<MissingFix[]> => {
      const found = await listMissingFixes(await open(), withRemoteLabel(project), sides, config.versions?.types);
      if (found.isTruncated) notes.add(`Only the newest commits of ${line} in ${project.name} were searched for fixes`);
      const touches = (files: string[], packages: typeof hidden): boolean =>
        packages.some((pkg) => pkg.project === project.path && files.some((file) => isWithin(file, pkg.folder)));
      return found.fixes.flatMap(({ commit, subject, files }) =>
        touches(files, hidden) || (compared && !touches(files, compared))
          ? []
          : { line, build: buildId(other.build), version, project: project.name, commit, subject },
      );
    };
    for (const fix of (await mapParallel(pairs, SSH_CONCURRENCY, (pair) => compare(pair).catch(noteFailure))).flat())
      if (!fixes.has(fix.commit)) fixes.set(fix.commit, fix);
  }
  const warnings = [...describeFixes([...fixes.values()], Boolean(config.source.manifest)), ...notes];
  return { fixes: [...fixes.values()], warnings: warnings.map((text) => oneLine(pipeline.secrets.mask(text))) };
}

/** On a line with no name, a manifest's revisions still show most projects to have stayed on one branch. */
function mayFollowTwoBranches({ ours, theirs }: ProjectPair): boolean {
  const refs = [ours.ref, theirs.ref];
  return refs.includes('HEAD') || (ours.ref !== theirs.ref && refs.every((ref) => ref?.startsWith('refs/heads/')));
}

function describeFixes(fixes: MissingFix[], nameProjects: boolean): string[] {
  const shown = fixes.slice(0, MAX_WARNINGS).map(({ line, version, project, commit, subject }) => {
    const where = `${nameProjects ? `${project} ` : ''}${commit.slice(0, 7)}`;
    return `This build lacks a fix of ${line} (${version}): ${where} ${truncate(subject, 100)}`;
  });
  const more = fixes.length - shown.length;
  return more > 0 ? [...shown, `It lacks ${more} more; --json has them all`] : shown;
}
