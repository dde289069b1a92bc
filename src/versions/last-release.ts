import { posix } from 'node:path';
import semver from 'semver';
import { hasCode } from '../core/errors.js';
import type { Build } from '../ledger/builds.js';
import { matchLabel } from '../packages/labels.js';
import { isPlaceholderVersion } from '../packages/placeholder.js';
import type { ProjectHistory } from '../source/changes/project-history.js';
import { readPinnedSource } from '../source/pinned-source.js';
import type { ReleaseRecord, VersionContext } from './known-releases.js';
import type { DeclaredPackage } from './source-packages.js';

/** `rc.1`, `beta` or `0`. A snapshot has a date or a commit there, and an old label a padded number. */
const COUNTED_PRERELEASE = /^[\d.]+-(alpha|beta|rc|([a-z]+[.-]?)?(0|[1-9]\d{0,2}))$/i;

/** Packages that share one version: all of them when fixed, and each alone when independent. */
export interface VersionGroup {
  packages: DeclaredPackage[];
  declared: string;
  /** The histories of the projects that it is made from, by path. */
  histories: ReadonlyMap<string, ProjectHistory>;
  records: ReleaseRecord[];
  /** The tags of changesets' pre mode, such as `beta`. Their prereleases count, though no package.json declares one. */
  preTags: string[];
  /** The version template of each feed. */
  templates: string[];
  /** By project, the commit of each version that has a tag there. */
  tagged: ReadonlyMap<string, ReadonlyMap<string, string>>;
}

export interface LastRelease {
  version: string;
  build?: Build;
  /** The commit that it was made from, in each project for which that is known. */
  commits: Map<string, string>;
}

/**
 * The versions that count as releases, highest first. A feed's labels do not. A prerelease does if it is of the declared
 * series, or leads to the declared version.
 */
export function listPastVersions(group: VersionGroup): string[] {
  const { declared, histories, records, tagged, preTags, templates } = group;
  const versions = new Set(records.filter(({ missing }) => !missing).map(({ version }) => version));
  for (const [project, tags] of tagged) {
    // `npm version` and release-please tag the commit first, and that is what starts its release.
    const isBeingReleased = (version: string): boolean =>
      version === declared && tags.get(version) === histories.get(project)?.head;
    for (const version of tags.keys()) if (!isBeingReleased(version)) versions.add(version);
  }
  const toSeries = (version: string): string => version.replace(/(\.|(?<=^[\d.]+)-)\d+$/, '');
  const isNoLabel = (version: string): boolean =>
    records.some((record) => record.build && record.version === version) ||
    (COUNTED_PRERELEASE.test(version) && !templates.some((template) => matchLabel(template, declared, version)));
  const counts = (version: string): boolean =>
    !semver.prerelease(version) ||
    toSeries(version) === toSeries(declared) ||
    (version.startsWith(`${declared}-`) && isNoLabel(version)) ||
    preTags.some((tag) => toSeries(version).endsWith(`-${tag}`));
  return semver.rsort([...versions].filter((version) => counts(version) && !isPlaceholderVersion(version)));
}

/** The highest release on the pipeline's line. */
export async function findLastRelease(context: VersionContext, group: VersionGroup): Promise<LastRelease | undefined> {
  const range = getLineRange(context.config.line, group.declared);
  const fitsRange = ({ version }: LastRelease): boolean =>
    semver.satisfies(version, range, { includePrerelease: true });
  let highest: LastRelease | undefined;
  for (const version of listPastVersions(group)) {
    const release = await locateRelease(context, group, version);
    if ((await isOnLine(context, group, release)) ?? fitsRange(release)) return release;
    if (fitsRange(release)) highest ??= release;
  }
  // Some tools tag a commit that is on no branch, so that no release ever comes before the head.
  return highest;
}

/** Whether a release is on the pipeline's line, if the store or the history can tell. */
async function isOnLine(
  { config }: VersionContext,
  { declared, histories, tagged }: VersionGroup,
  { version, build, commits }: LastRelease,
): Promise<boolean | undefined> {
  if (version === declared || build?.line === config.line) return true;
  let verdict = build ? false : undefined;
  for (const [project, commit] of commits) {
    const history = histories.get(project);
    if (history?.contains(commit)) verdict = true;
    else if (!history || history.isShallow) continue;
    // A `gitHead` that the repository does not have was rebased away, or is from before a move.
    else if (build || tagged.get(project)?.has(version) || (await history.has(commit))) return false;
  }
  return verdict;
}

/** The versions that a line with a name such as `release/2.0`, `2.x` or `v2` is for. */
function getLineRange(line: string, declared: string): string {
  const range = /(?<=^|[/:_-])(v?\d+\.(\d+|x)(\.x)?|v\d+)(?=$|:|\.xml)/.exec(line)?.[0] ?? '*';
  return isPlaceholderVersion(declared) || semver.satisfies(declared, range, { includePrerelease: true }) ? range : '*';
}

/** A release's commits come from the store, else a tag, else the registry, else the commit that declared its version. */
export async function locateRelease(
  { store }: VersionContext,
  { packages, histories, records, tagged }: VersionGroup,
  version: string,
): Promise<LastRelease> {
  const own = records.filter((record) => record.version === version && record.missing !== 'left-out');
  const build = own.find((record) => record.build)?.build;
  const pinned = await (store && build && readPinnedSource(store, build))?.catch((error: unknown) => {
    if (!hasCode(error, 'artifact-missing')) throw error;
    return undefined;
  });
  const commits = new Map<string, string>();
  for (const [project, history] of histories) {
    const here = packages.filter((pkg) => pkg.project === project);
    const declaring = here.find(({ packageJson }) => packageJson.version === version);
    const commit =
      pinned?.projects.find(({ path }) => path === project)?.commit ??
      build?.versions?.commit ??
      tagged.get(project)?.get(version) ??
      own.find(({ name, gitHead }) => gitHead && here.some((pkg) => pkg.name === name))?.gitHead;
    const isUsable = commit && (!declaring || (await history.has(commit)));
    const fallback = !isUsable && declaring && posix.join(declaring.folder, 'package.json');
    const found = (fallback && (await history.findVersionCommit(fallback, version))) || commit;
    if (found) commits.set(project, found);
  }
  return { version, build, commits };
}
