// Which packages of a build go to a feed, and under which versions and tags. Nothing here reads or writes.
import semver from 'semver';
import { raisesVersions } from '../../config/bump.js';
import type { Config } from '../../config/config.js';
import type { FeedConfig } from '../../config/sections/feeds.js';
import { isAutomaticFeed } from '../../config/stage.js';
import { badInput } from '../../core/errors.js';
import { didYouMean, listFirst, oneLine } from '../../core/text.js';
import { isGitea, type Packument } from '../../feeds/registry.js';
import { findPackageVersion } from '../../ledger/build-versions.js';
import { buildId } from '../../ledger/builds.js';
import type { ClaimedLabel } from '../../ledger/claims.js';
import type { Gate } from '../../ledger/gates.js';
import { getChosenVersion, getLabelBase, getVersionOnFeed } from '../../ledger/labels.js';
import {
  describeLaterPackage,
  type LaterPackage,
  NEWEST_BUILD,
  refuseTakingTag,
  undoes,
} from '../../ledger/later-releases.js';
import {
  groupByVersion,
  isTitledByPackages,
  type PackageRelease,
  type ReleasePackage,
  titleRelease,
  toPackageId,
  toVersionMap,
} from '../../ledger/release.js';
import type { BuildState } from '../../ledger/state.js';
import { isStable, parseSeq, usesSeq } from '../../packages/labels.js';
import { getBumpSource } from '../../versions/bump-sources/list.js';
import { chooseDistTag, getLineTag, getPrereleaseTag } from '../dist-tags.js';

/** A package of the build that the feed takes. */
export interface FeedPackage {
  name: string;
  /** The siblings that it cannot be installed without. */
  needs: readonly string[];
  /** The `publishConfig.tag` of its package.json. */
  ownTag?: string;
  /** Set if its package.json says that it is deprecated. */
  isRetired?: boolean;
  /** What the feed has of it. */
  packument: Packument;
}

/** All that was read from the store and the feed, and what the user asked for. */
export interface DecisionInputs {
  config: Config;
  state: BuildState;
  feed: FeedConfig;
  packages: readonly FeedPackage[];
  /** On a feed with `{seq}`: the labels that builds have claimed for these versions. */
  claimed: readonly ClaimedLabel[];
  /** What the later builds of its line have on the feed, highest first. */
  later?: readonly LaterPackage[];
  /** `--package` and `--seq`. */
  names?: readonly string[];
  seq?: number;
}

export interface Decision {
  /** The label of the build as a whole, and the tag that its packages share, or else the feed's. */
  version: string;
  tag: string;
  /** Whether the label holds the build's number. */
  isLabelledByBuild: boolean;
  /** Those that go to the feed. */
  packages: (PackageRelease & { tag: string })[];
  /** Those that are not raised, each at its last release. */
  unchanged: PackageRelease[];
  /** The raised ones that `--package` does not select. */
  leftOut: PackageRelease[];
  /** With `--package`: the names of `packages`. */
  selected?: string[];
  /** The version of every package, by name. */
  versions: Map<string, string>;
  /** What shuts the gate. */
  requirements: Gate['requirements'];
  warnings: string[];
}

/** It claims nothing. The claims come after every check, so a refused promotion uses up no number. */
export function decideRelease(inputs: DecisionInputs): Decision {
  const { config, state, feed } = inputs;
  const unchanged = listUnchanged(inputs);
  const due = inputs.packages.filter(({ name }) => !unchanged.some((pkg) => pkg.name === name));
  const outgoing = selectPackages(inputs, due);
  const seq = chooseSeq(inputs, outgoing);
  const label = (name?: string): string => getVersionOnFeed(config, state, feed.name, name, seq);
  const labelled = outgoing.map((pkg) => ({ ...pkg, version: label(pkg.name) }));
  const groups = groupByVersion(state.build, labelled).map((group) => ({ group, ...chooseTag(inputs, group) }));
  const packages = groups.flatMap(({ group, tag }) => group.map(({ name, version }) => ({ name, version, tag })));
  const leftOut = due.filter((pkg) => !outgoing.includes(pkg)).map(({ name }) => ({ name, version: label(name) }));
  const [onlyTag = feed.tag, otherTag] = new Set(packages.map(({ tag }) => tag));
  const reissued = checkReissuedVersions(inputs, labelled);
  const backwards = checkLaterBuilds(inputs, groups);
  return {
    version: label(),
    tag: otherTag ? feed.tag : onlyTag,
    isLabelledByBuild: feed.version.includes('{build'),
    packages,
    unchanged,
    leftOut,
    selected: inputs.names?.length ? packages.map(({ name }) => name) : undefined,
    versions: toVersionMap([...packages, ...unchanged, ...leftOut]),
    requirements: [...checkWithdrawnElsewhere(inputs, labelled), ...reissued.requirements, ...backwards.requirements],
    warnings: [...groups.flatMap(({ warnings }) => warnings), ...reissued.warnings, ...backwards.warnings],
  };
}

/** The packages that are not raised, and whose last release the feed has. A release that has begun keeps its list. */
function listUnchanged({ state, feed, packages }: DecisionInputs): PackageRelease[] {
  const begun = state.feeds.get(feed.name)?.release;
  if (begun || isAutomaticFeed(feed.name)) return begun?.unchanged ?? [];
  // An embedded feed stands in for the registry that has the releases which the git tags name.
  const isRehearsal = feed.url === undefined && feed.version === '{version}';
  return packages.flatMap(({ name, packument }) => {
    const { version, raised, last } = getChosenVersion(state, name);
    return !raised && (packument.versions.has(version) || (isRehearsal && last)) ? { name, version } : [];
  });
}

/** The packages that `--package` names, and those that they need, also by way of one that is unchanged. */
function selectPackages({ state, feed, packages, names = [] }: DecisionInputs, due: FeedPackage[]): FeedPackage[] {
  if (names.length === 0) return due;
  const known = packages.map(({ name }) => name);
  for (const name of names) {
    if (!known.includes(name)) {
      const message = `${buildId(state.build)} has no package "${name}" for ${feed.name}`;
      throw badInput('bad-usage', message, didYouMean(name, known));
    }
    if (!due.some((pkg) => pkg.name === name)) {
      const hint = `To release it, ${getBumpSource(state.build.versions).hints.raisePackage}, and make a new build.`;
      throw badInput('bad-usage', `${name} is not raised in ${buildId(state.build)}`, hint);
    }
  }
  const needed = new Set(names);
  for (const name of needed)
    for (const other of packages.find((pkg) => pkg.name === name)?.needs ?? []) needed.add(other);
  return due.filter(({ name }) => needed.has(name));
}

/** Refuses a `--package` or `--seq` that cannot apply, whatever the feed holds. */
export function checkRequest({ build }: BuildState, feed: FeedConfig, names: readonly string[], seq?: number): void {
  if (seq !== undefined && !usesSeq(feed.version))
    throw badInput('bad-usage', `The version of ${feed.name}, "${feed.version}", has no {seq}`, 'Leave out --seq.');
  if (names.length === 0) return;
  if (!isTitledByPackages(build)) {
    const hint = 'Leave out --package, or set `versions.mode: independent` and make a new build.';
    throw badInput('bad-usage', `The packages of ${buildId(build)} have one fixed version, and go out together`, hint);
  }
  if (isAutomaticFeed(feed.name))
    throw badInput('bad-usage', `Tests install every package from ${feed.name}`, 'Leave out --package.');
}

/** The `{seq}` in a label of the package `name`, or of the build. It is 0 if the label is not for this build's version. */
export function readSeq(state: BuildState, feed: FeedConfig, label: string, name?: string): number {
  return parseSeq(feed.version, getLabelBase(feed.version, getChosenVersion(state, name)), label) ?? 0;
}

/** One number for the whole promotion: the next after all that any of its packages has had under its version. */
function chooseSeq({ state, feed, claimed, seq: wanted }: DecisionInputs, outgoing: FeedPackage[]): number | undefined {
  if (!usesSeq(feed.version)) return undefined;
  const { build } = state;
  const begun = state.feeds.get(feed.name)?.release;
  // What an earlier promotion left out gets a number of its own, since other builds may have taken the first.
  const later = outgoing.filter(({ name }) => begun?.leftOut.some((pkg) => pkg.name === name));
  // A run that was killed just after its claim left no fact, and others may have taken higher numbers since.
  const own = begun?.version ?? claimed.find((claim) => claim.build === build.number)?.version;
  if (own === undefined || later.length > 0) {
    const numbered = later.length > 0 ? later : outgoing;
    const used = numbered.flatMap(({ name, packument: { versions, unpublished } }) => {
      const held = claimed.flatMap((claim) => ((claim.name ?? name) === name ? claim.version : []));
      return [...versions.keys(), ...unpublished, ...held].map((label) => readSeq(state, feed, label, name));
    });
    return wanted ?? used.reduce((most, seq) => Math.max(most, seq), 0) + 1;
  }
  const sent = begun?.packages.filter(({ name }) => outgoing.some((pkg) => pkg.name === name)) ?? [];
  const held = [readSeq(state, feed, own), ...sent.map(({ name, version }) => readSeq(state, feed, version, name))];
  if (wanted === undefined || held.includes(wanted)) return held[0];
  const message = `${buildId(build)} is ${own} on ${feed.name}, and that number cannot change`;
  throw badInput('seq-taken', message, 'Leave out --seq.');
}

type LabelledPackage = FeedPackage & PackageRelease;

/** The tag of packages that share a version. A finished release keeps its own, wherever the feed's tag has gone since. */
function chooseTag(inputs: DecisionInputs, group: LabelledPackage[]): { tag: string; warnings: string[] } {
  const { state, feed } = inputs;
  const [{ name, version } = { name: '', version: '' }] = group;
  const what = titleRelease(state.build, { version, packages: group });
  const packuments = group.map(({ packument }) => packument);
  const earlier = state.feeds.get(feed.name)?.release.packages.find((pkg) => pkg.name === name);
  if (earlier?.status === 'published' && packuments.every(({ versions }) => versions.has(version)))
    return { tag: earlier.tag, warnings: [] };

  const hasStableLatest = (pkg: LabelledPackage): boolean => {
    const beforeRehearsal = feed.url === undefined ? getChosenVersion(state, pkg.name).last?.version : undefined;
    return isStable(pkg.packument.tags.get('latest') ?? beforeRehearsal ?? '');
  };
  const wouldTakeLatest = feed.tag === 'latest' && !isStable(version);
  // The registry may have moved `latest` to this very version during an earlier run.
  const keepsLatest = group.some(hasStableLatest) || earlier?.tag === getPrereleaseTag(version);
  const wanted = wouldTakeLatest && !feed.hasOwnTag && keepsLatest ? getPrereleaseTag(version) : feed.tag;
  // Gitea reads a tag such as latest-2.0 as a version, and refuses it after it has stored the package.
  const joint = isGitea(feed.url) ? '_' : '-';
  const tag = chooseDistTag(wanted, version, packuments, joint);
  const holder = listUndone(inputs, group).find((later) => later.tag === tag);
  if (holder && earlier && isHalfPublished(inputs)) {
    const own = getLineTag(tag, version, joint);
    return { tag: own, warnings: [`${tag} stays on ${describeLaterPackage(holder)}, so ${what} gets the tag ${own}`] };
  }
  const warnings: string[] = [];
  if (wanted !== feed.tag)
    warnings.push(`${what} is a prerelease, so latest stays on the stable version, and it gets the tag ${tag}`);
  else if (tag !== wanted) warnings.push(`${wanted} stays on a higher version, so ${what} gets the tag ${tag}`);
  else if (wouldTakeLatest) warnings.push(`${what} is a prerelease, and gets the tag latest`);
  for (const { name, ownTag = tag } of feed.version === '{version}' ? group : []) {
    const hint = `To follow it, set feeds.${feed.name}.tag`;
    if (ownTag !== tag) warnings.push(`${name} has publishConfig.tag "${ownTag}", and gets the tag ${tag}. ${hint}`);
  }
  return { tag, warnings };
}

/** The packages of later builds whose users would upgrade to `group`, apart from what the feed shows as withdrawn. */
function listUndone({ state, feed, later = [] }: DecisionInputs, group: LabelledPackage[]): LaterPackage[] {
  const sent = state.feeds.get(feed.name)?.release.packages ?? [];
  return group.flatMap((pkg) => {
    const { versions, unpublished, tags } = pkg.packument;
    if (sent.some(({ name, status }) => name === pkg.name && status === 'published')) return [];
    return later.filter((other) => {
      if (!undoes(pkg, other) || unpublished.has(other.version) || versions.get(other.version)?.deprecated)
        return false;
      const tagged = semver.valid(tags.get(other.tag));
      // Some registries cannot deprecate, and there only the tag shows a rollback.
      const isRolledBack = other.status === 'published' && tagged && semver.lt(tagged, other.version);
      return !isRolledBack && tagged !== pkg.version;
    });
  });
}

/** Such a release must be finished, whatever has come since. One that was overridden is finished as it began. */
function isHalfPublished({ state, feed, packages }: DecisionInputs): boolean {
  if (state.overrides.some((fact) => fact.feed === feed.name && fact.unmet.includes(NEWEST_BUILD))) return false;
  const hasArrived = ({ name, version, status }: ReleasePackage): boolean =>
    status === 'started' && packages.some((pkg) => pkg.name === name && pkg.packument.versions.has(version));
  return state.feeds.get(feed.name)?.release.packages.some(hasArrived) ?? false;
}

/** Taking a tag from a later build shuts the gate. Without the tag, a range still leads users from that build to this one. */
function checkLaterBuilds(
  inputs: DecisionInputs,
  groups: { group: LabelledPackage[]; tag: string }[],
): Pick<Decision, 'requirements' | 'warnings'> {
  const undone = groups.flatMap(({ group, tag }) => listUndone(inputs, group).map((later) => ({ later, tag })));
  const holder = undone.find(({ later, tag }) => later.tag === tag)?.later;
  const lost = holder ?? undone[0]?.later;
  if (!lost) return { requirements: [], warnings: [] };
  const names = listFirst([...new Set(undone.map(({ later }) => later.name))], 5);
  const next = raisesVersions(inputs.state.build.versions)
    ? `make a new build: shiplane scrape${holder ? '' : ' --force'}`
    : 'raise the version, then: shiplane run';
  const warning = `This release goes above ${describeLaterPackage(lost)}, and lacks its changes to ${names}. To release them again afterwards, ${next}`;
  return { requirements: holder ? [refuseTakingTag(holder)] : [], warnings: [warning] };
}

/** A rollback from another store, or by hand, shows only on the feed. It shuts the gate as one of this store does. */
function checkWithdrawnElsewhere({ state, feed }: DecisionInputs, outgoing: LabelledPackage[]): Gate['requirements'] {
  const settled = state.feeds.get(feed.name)?.release.packages.filter(({ status }) => status !== 'started') ?? [];
  const [first] = outgoing.flatMap(({ name, version, packument, isRetired }) => {
    const reason = packument.versions.get(version)?.deprecated;
    const isNews = reason && !isRetired && !settled.some((pkg) => pkg.name === name);
    return isNews ? oneLine(`${name}@${version} is deprecated on ${feed.name}: ${reason}`) : [];
  });
  const next = `shiplane promote ${state.build.number} --to ${feed.name} --override REASON`;
  return first ? [{ name: 'rollback', met: false, detail: first, next }] : [];
}

/**
 * A feed that lacks a package's last release gets it from this build. That is right only if the code is still the
 * same, since the version already stands for an earlier commit.
 */
function checkReissuedVersions(
  { state }: DecisionInputs,
  outgoing: LabelledPackage[],
): Pick<Decision, 'requirements' | 'warnings'> {
  const found: Pick<Decision, 'requirements' | 'warnings'> = { requirements: [], warnings: [] };
  const fix = getBumpSource(state.build.versions).hints.raisePackage;
  for (const pkg of outgoing) {
    const { raised, last } = getChosenVersion(state, pkg.name);
    if (raised || last?.version !== pkg.version || pkg.packument.versions.has(pkg.version)) continue;
    const hasCommits = findPackageVersion(state.build, pkg.name)?.hasCommits;
    const id = toPackageId(pkg);
    if (hasCommits) {
      const detail = `${id} was released from an earlier commit, and this build has newer code under that version`;
      found.requirements.push({ name: 'bump', met: false, detail, next: `${fix}, then: shiplane run` });
    } else if (hasCommits === undefined)
      found.warnings.push(`${id} was released before, and this build's code may differ. If it does, ${fix}`);
  }
  return found;
}
