// The commits since the last release.

import semver from 'semver';
import { raisesVersions } from '../config/bump.js';
import { hasCode } from '../core/errors.js';
import { findPackageVersion } from '../ledger/build-versions.js';
import { findSameProject } from '../source/pinned-source.js';
import { describeGroup, type VersionDecision, type VersionInputs } from './decision.js';
import type { VersionContext } from './known-releases.js';
import { findInputChanges } from './package-inputs.js';
import { locateRelease, type PastRelease, type VersionGroup } from './past-releases.js';

/** By project, the commit to count from. With `undefined`, all of its history counts. */
type Bases = Map<string, string | undefined>;

/** Fills in `commits` and `changes`. A history that is too shallow is an error only if the version depends on it. */
export async function readCommitsSince(
  context: VersionContext,
  inputs: VersionInputs,
  decisions: VersionDecision[],
  needsCommits = false,
): Promise<void> {
  const isNeeded = ({ next }: VersionDecision): boolean => needsCommits && !next && !inputs.isTrial;
  const all = new Map<VersionDecision, Bases>();
  for (const decision of decisions) all.set(decision, await findBases(context, inputs, decision, isNeeded(decision)));
  for (const [project, history] of inputs.histories)
    await history.preload([...all.values()].flatMap((bases) => (bases.has(project) ? [bases.get(project)] : [])));

  for (const [decision, bases] of all) {
    for (const [project, base] of bases) {
      const history = inputs.histories.get(project);
      if (!history) continue;
      try {
        const commits = await history.listCommits(base);
        decision.commits.set(project, commits);
        for (const pkg of decision.packages)
          if (pkg.project === project)
            decision.changes.set(pkg.name, await findInputChanges(inputs, history, pkg, commits));
      } catch (error) {
        if (isNeeded(decision) || !hasCode(error, 'shallow-history')) throw error;
      }
    }
  }
}

async function findBases(
  context: VersionContext,
  { settings, isTrial }: VersionInputs,
  decision: VersionDecision,
  isNeeded: boolean,
): Promise<Bases> {
  const { last, histories, past } = decision;
  const shallow = [...histories.values()].find(({ isShallow }) => isShallow);
  // Without a registry, only the missing tags could show that there has been a release.
  const cannotFindLastRelease =
    !last && context.config.feeds.some(({ name, url }) => name === 'public' && url === undefined);
  if (shallow && cannotFindLastRelease && raisesVersions(settings) && !isTrial) throw shallow.shallowError();
  if (!last) return new Map();
  if (isNeeded) warnIfInOtherRepository(context, decision, last);
  const bases = await keepKnownCommits(decision, last);
  if (bases.size > 0 && isNeeded && !last.build) warnOfUnplacedProjects(context, decision, last.version, bases);
  if (bases.size > 0 || !isNeeded) return bases;
  if (shallow) throw shallow.shallowError();

  // Counting too many commits can only raise the version too far, which breaks no user.
  const older = past.find((version) => semver.lt(version, last.version));
  const known: Bases = older ? await keepKnownCommits(decision, await locateRelease(context, decision, older)) : bases;
  const since = known.size > 0 ? `since ${older}` : 'of its history';
  const message = `No tag or gitHead gives the commit of ${describeGroup(decision)} ${last.version}, so every commit ${since} counts. Tag that commit to correct this.`;
  context.emit({ type: 'warning', message });
  return known.size > 0 ? known : new Map([...histories.keys()].map((project) => [project, undefined]));
}

/** A project with no package may well have no tags of ours. */
function warnOfUnplacedProjects(
  { emit }: VersionContext,
  { packages }: VersionGroup,
  version: string,
  bases: Bases,
): void {
  for (const project of new Set(packages.map((pkg) => pkg.project))) {
    const message = `No tag or gitHead gives the commit of ${version} in ${project}, so its commits are not counted. If it was part of that release, tag it.`;
    if (!bases.has(project)) emit({ type: 'warning', message });
  }
}

function warnIfInOtherRepository(
  { emit }: VersionContext,
  { packages, histories }: VersionGroup,
  last: PastRelease,
): void {
  for (const { name, project } of last.projects ? packages : []) {
    const former = last.build && findPackageVersion(last.build, name)?.project;
    const same = findSameProject(last.projects ?? [], { path: project, url: histories.get(project)?.url });
    // When fixed, the commits of a repository count for as long as it is in the source.
    if (former === undefined || former === same?.path || (packages.length > 1 && histories.has(former))) continue;
    const message = `${name} has moved from the project ${former} to ${project} since ${last.version}, and its commits there are not counted. If they call for more, declare its version.`;
    emit({ type: 'warning', message });
  }
}

/** A release's commits, without those that a complete history no longer has. */
async function keepKnownCommits({ histories }: VersionGroup, { commits }: PastRelease): Promise<Bases> {
  const known: Bases = new Map();
  for (const [project, commit] of commits) {
    const history = histories.get(project);
    if (history?.isShallow || (await history?.has(commit))) known.set(project, commit);
  }
  return known;
}
