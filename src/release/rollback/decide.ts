// What a rollback changes on the feed. Nothing here reads or writes.

import semver from 'semver';
import type { Config } from '../../config/config.js';
import { badInput, failed, type ShiplaneError } from '../../core/errors.js';
import { listFirst } from '../../core/text.js';
import { emptyPackument } from '../../feeds/registry.js';
import { buildId, isOnLine } from '../../ledger/builds.js';
import { describeReleaseId } from '../../ledger/claims.js';
import {
  getRecordedTarget,
  groupByVersion,
  isTitledByPackages,
  listReleasedVersions,
  type PackageRelease,
  type ReleasePackage,
  titleRelease,
  toPackageId,
  toVersionMap,
} from '../../ledger/release.js';
import { compareReleases, type ReleaseOnFeed } from '../../ledger/releases.js';
import { compareLabels, isStable } from '../../packages/labels.js';
import { addDependants } from './choose-release.js';
import type { FeedHistory } from './choose-target.js';
import type { Rollback, RolledBackPackage } from './result.js';
import { listPassedOver, listRemainingTags, listUnknownSiblings } from './warnings.js';

export interface RollbackRequest {
  withdrawn: ReleaseOnFeed;
  /** The release that `--to` names. */
  named?: ReleaseOnFeed;
  /** `--package`. Empty for the whole release. */
  names: readonly string[];
  note?: string;
}

export interface RollbackDecision {
  plan: Rollback;
  /** The id of the release that the feed goes back to, or its version if the store does not know it. */
  targetId: string;
  /** The packages that are withdrawn. The plan may also move the tags of others. */
  packages: ReleasePackage[];
  /** Whether the ledger has this very rollback already. */
  isRecorded: boolean;
}

export function decideRollback(config: Config, history: FeedHistory, request: RollbackRequest): RollbackDecision {
  const { withdrawn, named, names } = request;
  const { release } = withdrawn;
  const { build } = withdrawn.state;
  // A version that never reached the feed may have gone to another build since.
  const own = release.packages.filter((pkg) => history.findRecorded(pkg)?.found === withdrawn);
  const isNamedItself = named?.id === withdrawn.id;
  if (named && !isNamedItself) checkNamedTarget(config, history, withdrawn, named);
  const namedVersions = named ? listReleasedVersions(named.release) : new Map<string, string>();
  const targets = toVersionMap(
    groupByVersion(build, own).flatMap((group) =>
      group.some(({ name }) => namedVersions.has(name)) ? [] : history.chooseTargets(group),
    ),
  );
  for (const [name, version] of namedVersions) if (history.findListed({ name, version })) targets.set(name, version);

  const selected = names.length > 0 ? addDependants(own, names, (pkg) => history.findListed(pkg), targets) : own;
  for (const pkg of selected) refuseUnknownRelease(history, pkg, targets.get(pkg.name));
  const packages = isNamedItself ? [] : selected;
  for (const pkg of packages) refuseLatestOfOtherFeed(history, pkg);
  const target = named ?? findTargetRelease(config, history, withdrawn, packages, targets);
  const targetId = target?.id ?? semver.rsort(packages.flatMap(({ name }) => targets.get(name) ?? []))[0];
  if (targetId === undefined) throw noTargetError(withdrawn, packages);
  if (isNamedItself) requireTagged(history, withdrawn, selected);

  const independent = isTitledByPackages(build);
  const [toVersion = ''] = targetId.split('+');
  const earlierNote = packages.find(({ rollback }) => rollback)?.rollback?.note;
  const message = formatDeprecation(request.note ?? earlierNote, independent ? undefined : toVersion);
  const planned = [
    ...packages.map((pkg): RolledBackPackage => {
      const to = targets.get(pkg.name);
      const told = formatDeprecation(request.note ?? pkg.rollback?.note, to);
      return { ...planWithdrawal(history, pkg, to), message: told === message ? undefined : told };
    }),
    ...(names.length > 0 || isNamedItself ? [] : planOtherPackages(history, request)),
  ];
  const isRecorded = packages.every((pkg) => {
    const to = targets.get(pkg.name);
    return (
      pkg.rollback &&
      (to === undefined || getRecordedTarget(pkg) === to) &&
      (!named || names.length > 0 || pkg.rollback.to === named.id)
    );
  });
  const kept = own.flatMap((pkg) => (selected.includes(pkg) || pkg.rollback ? [] : pkg.name));
  const warnings = [
    ...listRemainingTags(history, packages, planned),
    ...(named ? [] : listPassedOver(history, planned)),
    ...(names.length > 0 ? [] : listUnknownSiblings(history, withdrawn)),
  ];
  const plan: Rollback = {
    feed: release.feed,
    tag: release.tag,
    build: buildId(build),
    version: release.version,
    to: { version: toVersion, build: target && buildId(target.state.build) },
    independent,
    message,
    packages: planned,
    kept: kept.length > 0 ? kept : undefined,
    warnings: warnings.length > 0 ? warnings : undefined,
    changed: !isRecorded || planned.some(({ deprecate, tags }) => deprecate || Object.keys(tags).length > 0),
  };
  return { plan, targetId, packages, isRecorded };
}

function checkNamedTarget(config: Config, history: FeedHistory, withdrawn: ReleaseOnFeed, named: ReleaseOnFeed): void {
  const { feed } = withdrawn.release;
  const current = listReleasedVersions(withdrawn.release);
  const wanted = [...named.release.packages, ...named.release.unchanged];
  const isHigher = ({ name, version }: PackageRelease): boolean =>
    compareLabels(version, current.get(name) ?? version) > 0;
  if (compareReleases(config, named.id, withdrawn.id) > 0 || wanted.some(isHigher)) {
    const message = `${describeReleaseId(named.id)} is not before ${describeReleaseId(withdrawn.id)}, the release that ${feed} would withdraw`;
    throw badInput('bad-rollback-target', message, 'Name an earlier build, or leave out --to.');
  }
  // An embedded feed lacks the releases from before it, so a package may have nothing to go back to.
  const needed = history.feed.url === undefined ? named.release.packages : wanted;
  const gone = needed.filter((pkg) => !history.findListed(pkg));
  if (gone.length > 0) {
    const message = `${feed} no longer has ${listFirst(gone.map(toPackageId), 5)}`;
    throw failed('bad-rollback-target', message, 'Name another build with --to. Nothing was changed.');
  }
  for (const pkg of wanted.filter(({ name, version }) => current.get(name) !== version)) {
    const isPrerelease = !isStable(pkg.version) && isStable(current.get(pkg.name) ?? '');
    const fault = isPrerelease ? 'is a prerelease, and users have a stable version' : history.findFault(pkg);
    if (fault) throw badTargetError(feed, buildId(named.state.build), `${toPackageId(pkg)} ${fault}`);
  }
}

/** `--to` names the line's newest release, so there is nothing to withdraw. That is a success only if users have it. */
function requireTagged(
  { packuments }: FeedHistory,
  { state, release }: ReleaseOnFeed,
  packages: ReleasePackage[],
): void {
  for (const { name, version, tag } of packages) {
    const tagged = packuments.get(name)?.tags.get(tag);
    if (tagged === version) continue;
    const message = `${buildId(state.build)} is this line's newest release on ${release.feed}, and ${tag} of ${name} is ${tagged ? `on ${tagged}` : 'gone'}`;
    const hint = `To withdraw another line's release, use its pipeline file. To move only the tag: npm dist-tag add ${name}@${version} ${tag}`;
    throw badInput('bad-rollback-target', message, hint);
  }
}

export function badTargetError(feed: string, build: string, why: string): ShiplaneError {
  const hint = `Name a good build that is fully published on ${feed}, or leave out --to.`;
  return badInput('bad-rollback-target', `${feed} cannot go back to ${build}: ${why}`, hint);
}

/** The highest good release below the withdrawn one that has each of `packages` as it will be. */
function findTargetRelease(
  config: Config,
  { releases }: FeedHistory,
  withdrawn: ReleaseOnFeed,
  packages: readonly ReleasePackage[],
  targets: ReadonlyMap<string, string>,
): ReleaseOnFeed | undefined {
  // Packages that are new have nothing to go back to, and are still withdrawn if the feed had a release without them.
  const areAllNew = packages.every(({ name }) => !targets.has(name));
  return releases.find(({ id, state, release, rollback }) => {
    if (release.feed !== withdrawn.release.feed || compareReleases(config, id, withdrawn.id) >= 0) return false;
    if (release.status !== 'published' || rollback || state.rejection) return false;
    const versions = listReleasedVersions(release);
    const keepsOthers = withdrawn.release.unchanged.every(
      ({ name, version }) => (versions.get(name) ?? version) === version,
    );
    return (keepsOthers || areAllNew) && packages.every(({ name }) => versions.get(name) === targets.get(name));
  });
}

function noTargetError({ state: { build }, release }: ReleaseOnFeed, packages: ReleasePackage[]): ShiplaneError {
  const what = titleRelease(build, { ...release, packages });
  const hint = `Promote a good build over it. \`shiplane reject ${build.number} --note WHY\` keeps it from other feeds.`;
  return badInput('nothing-to-roll-back', `${release.feed} has no good release before ${what} to go back to`, hint);
}

/** Whoever runs `rollback` means what users get now. If the store does not know that, it would withdraw the wrong release. */
function refuseUnknownRelease(history: FeedHistory, pkg: ReleasePackage, to: string | undefined): void {
  const { name, version, tag, at } = pkg;
  const { tags, times } = history.packuments.get(name) ?? emptyPackument();
  const tagged = tags.get(tag);
  if (!tagged || !semver.valid(tagged) || history.isKnown({ name, version: tagged })) return;
  if (tagged === getRecordedTarget(pkg) || (tagged === to && history.findListed(pkg)?.deprecated)) return;
  // Where the registry keeps no times, a tag above the target of an earlier run shows that somebody has moved it since.
  const isLater = times.has(tagged)
    ? Number(times.get(tagged)) > (times.get(version) ?? Date.parse(at))
    : compareLabels(tagged, getRecordedTarget(pkg) ?? tagged) > 0;
  if (!isLater && compareLabels(tagged, version) < 0) return;
  const { name: feed, url } = history.feed;
  const registry = url ? ` --registry ${url}` : '';
  throw failed(
    'unknown-release',
    `${tag} of ${name} on ${feed} is on ${tagged}, a newer release that this store does not know. Its own newest is ${version}`,
    [
      `Nothing was changed. To withdraw ${tagged}, run this with the store that released it, or for each package:`,
      `npm dist-tag add ${name}@GOOD_VERSION ${tag}${registry}`,
      `npm deprecate ${name}@${tagged} WHY${registry}`,
    ].join('\n  '),
  );
}

/** Two feeds may share a registry. Only the one that `latest` belongs to knows which versions have passed its gate. */
function refuseLatestOfOtherFeed({ feed, releases, packuments }: FeedHistory, { name, version }: PackageRelease): void {
  if (packuments.get(name)?.tags.get('latest') !== version) return;
  const hasLatest = (pkg: ReleasePackage): boolean =>
    pkg.name === name && pkg.version === version && pkg.tag === 'latest' && pkg.status !== 'withdrawn';
  const owner = releases.find(({ release }) => release.feed !== feed.name && release.packages.some(hasLatest));
  if (!owner || feed.tag === 'latest') return;
  const message = `${name}@${version} is also the latest of ${owner.release.feed}, which has the same registry`;
  throw badInput('bad-usage', message, `Withdraw it there first: shiplane rollback --feed ${owner.release.feed}`);
}

function formatDeprecation(note: string | undefined, to: string | undefined): string {
  return `This version was withdrawn${note ? `: ${note.replace(/\.$/, '')}` : ''}.${to ? ` Use ${to}.` : ''}`;
}

function planWithdrawal(history: FeedHistory, pkg: ReleasePackage, to: string | undefined): RolledBackPackage {
  const { name, version, tag, rollback } = pkg;
  const earlierTarget = getRecordedTarget(pkg);
  const current = history.packuments.get(name)?.tags ?? new Map<string, string>();
  const tags: RolledBackPackage['tags'] = {};
  // It may also have got a tag from the rollback of a higher release, and `latest` from the registry.
  const used = history.releases.flatMap(({ release }) => (release.feed === history.feed.name ? release.packages : []));
  for (const other of new Set([tag, history.feed.tag, 'latest', ...used.map((sent) => sent.tag)])) {
    if (current.get(other) === version && (to !== undefined || other !== 'latest')) tags[other] = to ?? null;
  }
  const tagged = current.get(tag);
  if (to !== undefined && tagged !== undefined && tagged !== to && semver.valid(tagged)) {
    const promotedAt = history.findRecorded({ name, version: tagged })?.pkg.at ?? '';
    const isPassedOver = compareLabels(tagged, to) > 0 && compareLabels(tagged, version) < 0;
    // A tag on a higher version belongs to another line, and so does one that a release has taken since the rollback.
    if (tagged === earlierTarget || (isPassedOver && !(rollback && promotedAt > rollback.at))) tags[tag] = to;
  }

  const listed = history.findListed(pkg);
  const namesOldTarget =
    to !== earlierTarget && listed?.deprecated === formatDeprecation(rollback?.note, earlierTarget);
  const deprecate = listed !== undefined && (!listed.deprecated || namesOldTarget);
  const stays = tagged !== undefined && tagged !== to && !(tag in tags) ? { tag, version: tagged } : undefined;
  return { name, version, to, tags, stays, deprecate };
}

/** `--to` restores a whole set, so it also takes back the packages that a release in between had raised. */
function planOtherPackages(history: FeedHistory, { withdrawn, named }: RollbackRequest): RolledBackPackage[] {
  const { release, rollback, state } = withdrawn;
  const wanted = named ? listReleasedVersions(named.release) : toVersionMap(rollback?.packages ?? []);
  return [...wanted].flatMap(([name, to]) => {
    const tagged = history.packuments.get(name)?.tags.get(release.tag);
    if (!tagged || release.packages.some((pkg) => pkg.name === name) || !history.findListed({ name, version: to }))
      return [];
    const recorded = history.findRecorded({ name, version: tagged });
    const isInBetween =
      tagged === listReleasedVersions(release).get(name) ||
      (recorded !== undefined && isOnLine(recorded.found.state.build, state.build) && recorded.pkg.at < release.at);
    if (!isInBetween || compareLabels(tagged, to) <= 0) return [];
    return [{ name, version: tagged, to, tags: { [release.tag]: to }, deprecate: false }];
  });
}
