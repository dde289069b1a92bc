// A version that a person has stated, in a file or in a `Release-As:` footer, against what the commits call for.
import semver from 'semver';
import { badInput } from '../../../core/errors.js';
import { isStable } from '../../../packages/labels.js';
import type { LoggedCommit } from '../../../source/changes/commit-log.js';
import { parseCommit } from '../../../source/changes/commit-message.js';
import { readCommitsSince } from '../../commits-since.js';
import { describeGroup, type VersionDecision, type VersionInputs } from '../../decision.js';
import type { VersionContext } from '../../known-releases.js';
import { locateRelease } from '../../past-releases.js';
import { isTooLow, raiseVersion } from '../../raise.js';
import { type CountedChange, describeChange, findLargestBump, getTypes, listCountedChanges } from './changes.js';

type Warn = (message: string) => void;

/** What the newest `Release-As:` footer asks for, if that can be followed. */
export function findRequestedVersion(
  decision: VersionDecision,
  changes: CountedChange[],
  warn: Warn,
): VersionDecision['next'] {
  const { last, next } = decision;
  const change = changes.find(({ releaseAs }) => releaseAs !== undefined);
  if (!change) return undefined;
  const version = semver.clean(change.releaseAs ?? '');
  const footer = `${change.commit.commit.slice(0, 7)} "Release-As: ${change.releaseAs?.slice(0, 40)}"`;
  let obstacle: string;
  if (!version) obstacle = 'that is not a version such as 2.0.0';
  else if (last && semver.lte(version, last.version)) obstacle = `${last.version} is released already`;
  else if (next?.isStated && semver.lt(version, next.version)) obstacle = `${next.version} is declared`;
  else return { version, reason: footer, isStated: true };
  warn(`${footer} is not followed for ${describeGroup(decision)}, since ${obstacle}`);
  return undefined;
}

/**
 * A stated version stands, with a warning if the commits call for more. But a prerelease's version was declared before
 * its commits were made, so a breaking change stops it, unless a footer has asked for that version.
 */
export async function checkStatedVersion(
  context: VersionContext,
  inputs: VersionInputs,
  decision: VersionDecision,
  sinceLast: CountedChange[],
  warn: Warn,
): Promise<void> {
  const { last, next } = decision;
  if (!last || !next) return;
  const { base, changes } = (await readSinceStable(context, inputs, decision)) ?? {
    base: last.version,
    changes: sinceLast,
  };
  const largest = findLargestBump(getTypes(inputs), decision, changes);
  if (!largest || !isTooLow(next.version, base, largest.bump)) return;
  const toStable = (version = ''): string | undefined => semver.clean(version)?.replace(/-.*/, '');
  const wanted = toStable(raiseVersion(base, largest.bump));
  const message = `${describeGroup(decision)}: ${next.version} is too low. This calls for ${wanted}: ${describeChange(largest.change)}`;
  const isRequested = changes.some(({ releaseAs }) => toStable(releaseAs) === toStable(next.version));
  if (largest.bump !== 'major' || isRequested || inputs.isTrial || [last.version, next.version].every(isStable)) {
    warn(message);
    return;
  }
  const hint = `Declare ${wanted}, or a prerelease of it. If that change breaks no stable release, commit the footer "Release-As: ${next.version}".`;
  throw badInput('version-too-low', message, hint);
}

/** After a prerelease: the stable release before it, and the changes since, which its users have yet to get. */
async function readSinceStable(
  context: VersionContext,
  inputs: VersionInputs,
  decision: VersionDecision,
): Promise<{ base: string; changes: CountedChange[] } | undefined> {
  const { last, past, histories } = decision;
  for (const version of last && !isStable(last.version)
    ? past.slice(past.indexOf(last.version)).filter(isStable)
    : []) {
    const release = await locateRelease(context, decision, version);
    const commits = [...release.commits];
    if (commits.length === 0) return undefined;
    if (!commits.every(([project, commit]) => histories.get(project)?.contains(commit))) continue;
    const since: VersionDecision = { ...decision, last: release, commits: new Map(), changes: new Map() };
    await readCommitsSince(context, inputs, [since]);
    return { base: version, changes: await listCountedChanges(inputs, since) };
  }
  return undefined;
}

/** With independent versions, a footer counts for the packages whose folders its commit changes, which may be none. */
export function warnOfUnplacedRequests(decisions: VersionDecision[], warn: Warn): void {
  const isPlaced = (commit: LoggedCommit): boolean =>
    decisions
      .flatMap(({ changes }) => [...changes.values()])
      .some(
        ({ commits, via, formerFolders }) =>
          commits.includes(commit) && formerFolders.concat('').includes(via.get(commit) ?? ''),
      );
  const lists = decisions.flatMap(({ commits }) => [...commits]).sort(([, a], [, b]) => b.length - a.length);
  // Of each project the shortest list stays, which is that since its newest release. So the warning ends with the next.
  for (const commit of [...new Map(lists).values()].flat()) {
    if (!/release-as/i.test(commit.message) || !parseCommit(commit.message).releaseAs || isPlaced(commit)) continue;
    const fact = `${commit.commit.slice(0, 7)} has a Release-As footer and changes no package's folder, so it is not followed`;
    warn(`${fact}. Commit it with a change to the package.`);
  }
}
