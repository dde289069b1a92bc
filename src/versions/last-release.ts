// The release that a build's version goes on from: the highest whose commits the build has.
import semver from 'semver';
import { badInput, type ShiplaneError } from '../core/errors.js';
import { oneLine } from '../core/text.js';
import { isOnLine } from '../ledger/builds.js';
import { isPlaceholderVersion } from '../packages/placeholder.js';
import { describeGroup, type LastRelease } from './decision.js';
import type { VersionContext } from './known-releases.js';
import { locateRelease, type PastRelease, type VersionGroup } from './past-releases.js';

/** What the history says of a release: the build `has` its commits or `lacks` one, a `shallow` clone hides them, or none is known. */
type Position = 'has' | 'lacks' | 'shallow' | 'unknown';

const TRUNK_NAMES = ['main', 'master', 'trunk'];

interface Search {
  context: VersionContext;
  group: VersionGroup;
  /** Whether a new version would be counted from the release, so that a guess will not do. */
  dependsOn(release: PastRelease): boolean;
}

/** With `mustBeCertain`, it throws where the history cannot decide. Without, it gives the likeliest release. */
export async function findLastRelease(
  context: VersionContext,
  group: VersionGroup,
  mustBeCertain: boolean,
): Promise<LastRelease | undefined> {
  const { declared, past, range } = group;
  const dependsOn = ({ version }: PastRelease): boolean =>
    mustBeCertain && (isPlaceholderVersion(declared) || semver.lt(declared, version));
  const search = { context, group, dependsOn };
  const ceiling = range && semver.minVersion(`>${range}`);
  const lacking: PastRelease[] = [];
  for (const version of past) {
    const release = await locateRelease(context, group, version);
    const position = getPosition(search, release);
    const isAncestor = position === 'has' && !release.isEstimated;
    if (position === 'has' || version === declared) return chooseAmongLacking(search, lacking, release, isAncestor);
    if (ceiling && semver.gte(version.replace(/-.*/, ''), ceiling)) continue;
    if (position === 'lacks') lacking.push(release);
    else if (await isTakenOnTrust(search, release, position))
      return chooseAmongLacking(search, lacking, release, false);
  }
  const [highest] = lacking;
  const own = await chooseAmongLacking(search, lacking, undefined, false);
  if (own || !highest) return own;
  // Some tools tag a commit that is on no branch, so that no release ever comes before the head.
  if (range || (await isOnTrunk(search))) return highest;
  if (mustBeCertain && isPlaceholderVersion(declared))
    throw unknownLineError(search, highest, 'This build has no release among its commits');
  return undefined;
}

function getPosition({ context, group }: Search, { build, projects = [], commits }: PastRelease): Position {
  const missing = listMissingCommits(group, commits);
  if (missing.length > 0)
    return missing.every(([project]) => group.histories.get(project)?.isShallow) ? 'shallow' : 'lacks';
  // Two lines of a manifest may differ only in which projects they have, or in the pins of third parties'.
  const isOther = ({ path, commit }: (typeof projects)[number]): boolean =>
    !group.histories.has(path) && group.projects?.every((now) => now.path !== path || now.commit !== commit) === true;
  return commits.size === 0 || (build && !isOnLine(build, context.config) && projects.some(isOther))
    ? 'unknown'
    : 'has';
}

function listMissingCommits({ histories }: VersionGroup, commits: PastRelease['commits']): [string, string][] {
  return [...commits].filter(([project, commit]) => !histories.get(project)?.contains(commit));
}

/** Whether the store says that the very branch which is built now made a release. A line's name may be shared. */
function isOfThisBranch({ config }: VersionContext, { build }: PastRelease): boolean {
  if (!build || !config.branch || !isOnLine(build, config)) return false;
  return config.branch === (build.branch ?? build.line.split(':')[0]);
}

async function isOnTrunk({ context: { config }, group }: Search): Promise<boolean> {
  if (TRUNK_NAMES.includes(config.branch ?? '')) return true;
  // Every line of a manifest may follow the default branch of some project.
  if (config.source.manifest && config.branch) return false;
  const answers = await Promise.all(
    [...group.histories.values()].map((history) => history.isOnDefaultBranch(config.branch)),
  );
  return answers.every(Boolean);
}

function isSameSeries(a: string, b: string): boolean {
  return semver.major(a) === semver.major(b) && semver.minor(a) === semver.minor(b);
}

/** Whether a release that the history cannot place is this line's. */
async function isTakenOnTrust(search: Search, release: PastRelease, position: Position): Promise<boolean> {
  const { context, group } = search;
  const { build, version, commits } = release;
  if (isOfThisBranch(context, release)) return true;
  const shallow = position === 'shallow' && [...group.histories.values()].find(({ isShallow }) => isShallow);
  if (shallow && search.dependsOn(release)) throw shallow.shallowError();
  if (build && (shallow || commits.size === 0)) return isOnLine(build, context.config);
  if (group.range || !search.dependsOn(release) || (await isOnTrunk(search))) return true;
  // On a branch of the same minor, another line's patch does no harm: the next one is free either way.
  let base = group.past.at(-1) ?? version;
  for (const lower of group.past.slice(group.past.indexOf(version) + 1)) {
    if (lower !== group.declared && getPosition(search, await locateRelease(context, group, lower)) !== 'has') continue;
    base = lower;
    break;
  }
  const lowest = isPlaceholderVersion(group.declared) || base !== version ? base : group.declared;
  if (isSameSeries(version, lowest)) return true;
  throw unknownLineError(search, release, 'No tag, gitHead or build shows whether this branch has it');
}

/**
 * The higher releases, whose commits the build lacks, are other lines' as a rule, and `base` is then the last one. But a
 * release of this line leaves its history too if the branch is rewritten, and going on from `base` would then give a
 * version below the one that its users have.
 */
async function chooseAmongLacking(
  search: Search,
  lacking: PastRelease[],
  base: PastRelease | undefined,
  isAncestor: boolean,
): Promise<LastRelease | undefined> {
  const { context, group } = search;
  // The name of a branch such as `hotfix` may be used again for other work.
  const made = lacking.find((release) => isOfThisBranch(context, release));
  const certain = group.range || TRUNK_NAMES.includes(context.config.branch ?? '') ? made : undefined;
  const own = certain ?? (await findAbandonedRelease(search, lacking, isAncestor ? base : undefined));
  if (!own) {
    const { line, branch } = context.config;
    const shared = made ?? lacking.find(({ build }) => build?.line === line && !build.branch);
    if (shared && base && search.dependsOn(shared)) {
      const advice = branch ? '' : ' Check out a branch, or set `line`, so that each has its own builds.';
      const message = `${describeGroup(group)}: the line "${line}" released ${shared.version} from commits that this build lacks, so it goes on from ${base.version}.${advice}`;
      context.emit({ type: 'warning', message: oneLine(message) });
    }
    return base;
  }
  if (!isAncestor || !search.dependsOn(own)) return own;
  for (const [project, commit] of listMissingCommits(group, own.commits)) {
    // After a rebase the build has every change. Some tools put a version commit beside the branch, and name it so.
    const unpicked = await group.histories.get(project)?.listUnpicked(commit);
    if (unpicked?.every(({ message }) => message.includes(own.version))) continue;
    const error = rewrittenError(group, own, project, commit);
    if (!base || certain) throw error;
    return { ...base, doubt: { version: own.version, error } };
  }
  return own;
}

/** The highest of `lacking` that may be this branch's own, since no other branch has it. */
async function findAbandonedRelease(
  search: Search,
  lacking: PastRelease[],
  ancestor: PastRelease | undefined,
): Promise<PastRelease | undefined> {
  const { context, group } = search;
  const { config } = context;
  // A patch of the same minor is often left by a hotfix branch that was deleted, and is only skipped.
  const higher = lacking.filter(({ version }) => !ancestor || !isSameSeries(version, ancestor.version));
  const isTrunk = higher.some(({ build }) => !build) && (await isOnTrunk(search));
  const doubtful = higher.filter(({ build }) =>
    build ? isOnLine(build, config) && (!build.branch || (config.branch ?? build.branch) === build.branch) : isTrunk,
  );
  const missing = doubtful.flatMap(({ commits }) => listMissingCommits(group, commits));
  const abandoned = new Set<string>();
  for (const [project, history] of group.histories) {
    const commits = missing.flatMap(([path, commit]) => (path === project ? commit : []));
    for (const commit of await history.listAbandoned(commits)) abandoned.add(commit);
  }
  return doubtful.find(({ commits }) => [...commits.values()].some((id) => abandoned.has(id)));
}

function rewrittenError(group: VersionGroup, { version }: PastRelease, project: string, commit: string): ShiplaneError {
  const where = project === '.' ? '' : ` of ${project}`;
  const message = `${describeGroup(group)}: ${version} was released from the commit ${commit.slice(0, 7)}${where}, which this build does not have`;
  const hint = [
    'If this checkout is behind, pull. If the release is on a branch that was not fetched, fetch it.',
    'If this is an older line, give its branch a name of its own, such as release/2.0.',
    `If the branch was rewritten, move the release's tag to the commit that now stands for it: git tag -f ${suggestTag(group, version)} COMMIT`,
    `If the commit was taken out on purpose, declare a version above ${version}.`,
  ].join('\n  ');
  return badInput('rewritten-history', oneLine(message), hint);
}

function unknownLineError({ context, group }: Search, { version }: PastRelease, why: string): ShiplaneError {
  const message = `${describeGroup(group)}: ${version} may be another line's release. ${why}`;
  const hint = [
    `Tag the commit of the last release of the line "${oneLine(context.config.line)}" and of ${version}, as in: git tag ${suggestTag(group, version)} COMMIT`,
    'Or give the line a name that says which versions it is for, such as `line: release/2.0` or `line: 2.x`.',
  ].join('\n  ');
  return badInput('unknown-line', oneLine(message), hint);
}

/** A tag that Shiplane reads as that release, whatever `versions.tag` is. */
function suggestTag({ packages: [own], projects }: VersionGroup, version: string): string {
  return own && !projects ? `${own.name}@${version}` : `v${version}`;
}
