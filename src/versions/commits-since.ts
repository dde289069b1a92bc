// The commits since the last release.

import semver from 'semver';
import { raisesVersions } from '../config/bump.js';
import { hasCode } from '../core/errors.js';
import { isWithin } from '../manifest/paths.js';
import type { HistoryCommit } from '../source/changes/project-history.js';
import { describeGroup, type VersionDecision, type VersionInputs } from './decision.js';
import type { VersionContext } from './known-releases.js';
import { type LastRelease, listPastVersions, locateRelease, type VersionGroup } from './last-release.js';
import type { DeclaredPackage } from './source-packages.js';

/** A history that is too shallow is an error only if the version depends on it. */
export async function listCommitsSince(
  context: VersionContext,
  { settings, isTrial }: VersionInputs,
  group: Omit<VersionDecision, 'commits'>,
  needsCommits = false,
): Promise<VersionDecision['commits']> {
  const { last, next } = group;
  const isNeeded = needsCommits && !next && !isTrial;
  const shallow = [...group.histories.values()].find(({ isShallow }) => isShallow);
  // Without a registry, only the missing tags could show that there has been a release.
  const cannotFindLastRelease =
    !last && context.config.feeds.some(({ name, url }) => name === 'public' && url === undefined);
  if (shallow && cannotFindLastRelease && raisesVersions(settings) && !isTrial) throw shallow.shallowError();
  const commits: VersionDecision['commits'] = new Map();
  if (!last) return commits;

  let bases: Map<string, string | undefined> = await keepKnownCommits(group, last);
  if (bases.size === 0 && isNeeded) {
    // Counting too many commits can only raise the version too far, which breaks no user.
    const [older] = listPastVersions(group).filter((version) => semver.lt(version, last.version));
    const known = older ? await keepKnownCommits(group, await locateRelease(context, group, older)) : new Map();
    bases = known.size > 0 ? known : new Map([...group.histories.keys()].map((project) => [project, undefined]));
    if (shallow) throw shallow.shallowError();
    const since = known.size > 0 ? `since ${older}` : 'of its history';
    const message = `No tag or gitHead gives the commit of ${describeGroup(group)} ${last.version}, so every commit ${since} counts. Tag that commit to correct this.`;
    context.emit({ type: 'warning', message });
  }
  for (const [project, base] of bases) {
    try {
      commits.set(project, (await group.histories.get(project)?.listCommits(base)) ?? []);
    } catch (error) {
      if (isNeeded || !hasCode(error, 'shallow-history')) throw error;
    }
  }
  return commits;
}

/** A release's commits, without those that a complete history no longer has. */
async function keepKnownCommits({ histories }: VersionGroup, { commits }: LastRelease): Promise<Map<string, string>> {
  const known = new Map<string, string>();
  for (const [project, commit] of commits) {
    const history = histories.get(project);
    if (history?.isShallow || (await history?.has(commit))) known.set(project, commit);
  }
  return known;
}

/** The commits that touch a package's folder, apart from the folders of other packages inside it. */
export function selectOwnCommits(
  { places }: VersionInputs,
  { commits }: Pick<VersionDecision, 'commits'>,
  { project, folder }: DeclaredPackage,
): HistoryCommit[] | undefined {
  const inner = places.filter(
    (place) => place.project === project && place.folder !== folder && isWithin(place.folder, folder),
  );
  // A submodule shows as one file, whatever changed in it.
  const isOwn = (file: string): boolean =>
    isWithin(folder, file) || (isWithin(file, folder) && !inner.some((place) => isWithin(file, place.folder)));
  return commits.get(project)?.filter(({ files }) => files.some(isOwn));
}
