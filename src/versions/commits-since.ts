// The commits since the last release, and how far they raise a version.
import semver from 'semver';
import { hasCode } from '../core/errors.js';
import { oneLine } from '../core/text.js';
import { isWithin } from '../manifest/paths.js';
import type { HistoryCommit } from '../source/changes/project-history.js';
import { type Candidate, type Choice, describeGroup } from './choice.js';
import type { VersionContext } from './known-releases.js';
import { describeRelease, type LastRelease, listReleasedVersions, type VersionGroup } from './last-release.js';
import { findLargestBump, raiseVersion } from './raise.js';
import type { DeclaredPackage } from './source-packages.js';

/** A history that is too shallow is an error only if the version depends on it. */
export async function listCommitsSince(
  context: VersionContext,
  { settings, isTrial }: Candidate,
  group: Omit<Choice, 'commits'>,
): Promise<Choice['commits']> {
  const { last, next } = group;
  const isNeeded = settings.bump === 'commits' && !next && !isTrial;
  const shallow = [...group.histories.values()].find(({ isShallow }) => isShallow);
  // Without a registry, only the missing tags could show that there has been a release.
  const isBlind = !last && context.config.feeds.some(({ name, url }) => name === 'public' && url === undefined);
  if (shallow && isBlind && settings.bump !== 'none' && !isTrial) throw shallow.shallowError();
  const commits: Choice['commits'] = new Map();
  if (!last) return commits;

  let bases: Map<string, string | undefined> = await keepKnownCommits(group, last);
  if (bases.size === 0 && isNeeded) {
    // Counting too many commits can only raise the version too far, which breaks no user.
    const [older] = listReleasedVersions(group).filter((version) => semver.lt(version, last.version));
    const known = older ? await keepKnownCommits(group, await describeRelease(context, group, older)) : new Map();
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
  { places }: Candidate,
  { commits }: Pick<Choice, 'commits'>,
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

/** The commits without the files that the release tool ignores. One that changed only such files is left out. */
function dropIgnoredChanges({ commits, packages }: Choice): Choice['commits'] {
  const kept: Choice['commits'] = new Map();
  for (const [project, all] of commits) {
    const here = packages.filter((one) => one.project === project);
    const counts = (file: string): boolean => here.length === 0 || here.some((one) => !one.ignoresChange?.(file));
    const counted = all.filter(({ files }) => files.length === 0 || files.some(counts));
    kept.set(
      project,
      counted.map((one) => ({ ...one, files: one.files.filter(counts) })),
    );
  }
  return kept;
}

export function raiseByCommits(candidate: Candidate, choice: Choice): Choice['next'] {
  const { last } = choice;
  const [own] = choice.packages;
  if (!last) return undefined;
  const isFixed = candidate.settings.mode === 'fixed';
  const commits = dropIgnoredChanges(choice);
  const counted = own && !isFixed ? selectOwnCommits(candidate, { commits }, own) : [...commits.values()].flat();
  const largest = findLargestBump(counted ?? []);
  if (!largest && !isFixed) return undefined;
  const subject = oneLine(largest?.commit.message.split('\n', 1)[0] ?? '').slice(0, 72);
  const reason = largest ? `${largest.commit.commit.slice(0, 7)} "${subject}"` : 'a new build is at least a patch';
  return { version: raiseVersion(last.version, largest?.bump ?? 'patch'), reason };
}
