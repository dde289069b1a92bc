import semver from 'semver';
import { badInput } from '../../../core/errors.js';
import { oneLine } from '../../../core/text.js';
import { isStable } from '../../../packages/labels.js';
import { type Change, listStandingChanges } from '../../../source/changes/reverts.js';
import { describeGroup, type InputChanges, type VersionDecision, type VersionInputs } from '../../decision.js';
import type { VersionContext } from '../../known-releases.js';
import { findInputChanges } from '../../package-inputs.js';
import { type Bump, isTooLow, raiseVersion } from '../../raise.js';

const BUMPS: Bump[] = ['major', 'minor', 'patch'];
const MAX_WARNINGS = 10;

/** `versions.types` adds to these. Any other type gives a patch, and so does a commit with none. */
const DEFAULT_TYPES: [string, Bump | 'none'][] = [
  ['feat', 'minor'],
  ...['fix', 'perf', 'revert'].map((type): [string, Bump] => [type, 'patch']),
  ...['chore', 'docs', 'test', 'ci', 'build', 'style', 'refactor'].map((type): [string, 'none'] => [type, 'none']),
];

type Types = ReadonlyMap<string, Bump | 'none'>;

/** A change that counts for a version. `via` names the input, if that is not the package's own folder. */
interface CountedChange extends Change {
  via?: string;
}

export async function raiseByCommits(
  { emit }: VersionContext,
  inputs: VersionInputs,
  decisions: VersionDecision[],
): Promise<void> {
  const own = Object.entries(inputs.settings.types ?? {}).map(([type, bump]) => [type.toLowerCase(), bump] as const);
  const types: Types = new Map([...DEFAULT_TYPES, ...own]);
  const warnings = new Set<string>();
  const warn = (message: string): unknown => warnings.add(oneLine(message));
  for (const decision of decisions) {
    const changes = await listCountedChanges(inputs, decision);
    for (const { commit, nearMiss, type } of decision.last ? changes : []) {
      if (nearMiss && !(type && own.some(([name]) => name === type)))
        warn(
          `${commit.commit.slice(0, 7)}: ${quote(nearMiss.line)} is not counted as a type or a footer, since ${nearMiss.why}`,
        );
    }
    const request = findRequestedVersion(decision, changes, warn);
    const largest = findLargestBump(types, decision, changes);
    decision.next = request ?? decision.next ?? raise(inputs, decision, largest);
    if (largest && decision.next?.isStated) checkStatedVersion(inputs, decision, largest, Boolean(request), warn);
  }
  if (inputs.settings.mode === 'independent') warnOfUnplacedRequests(decisions, warn);
  for (const message of [...warnings].slice(0, MAX_WARNINGS)) emit({ type: 'warning', message });
  if (warnings.size > MAX_WARNINGS)
    emit({ type: 'warning', message: `There are ${warnings.size - MAX_WARNINGS} more warnings about commits` });
}

/** When fixed, every project's changes, and else those to the package's inputs. A first release needs only its footers. */
async function listCountedChanges(inputs: VersionInputs, decision: VersionDecision): Promise<CountedChange[]> {
  const { last, packages, histories } = decision;
  const changes: CountedChange[][] = [];
  for (const [project, history] of histories) {
    const all = last ? (decision.commits.get(project) ?? []) : await history.searchMessages('Release-As');
    const here = packages.filter((pkg) => pkg.project === project);
    const [alone] = inputs.settings.mode === 'independent' ? here : [];
    const own: InputChanges | undefined =
      alone && (decision.changes.get(alone.name) ?? (await findInputChanges(inputs, alone, all)));
    const counts = (path: string): boolean =>
      (own?.isInput(path) ?? true) && (here.length === 0 || here.some((pkg) => !pkg.ignoresChange?.(path)));
    const commits = (own?.commits ?? all).filter(
      ({ files }) => files.length === 0 || files.some(({ path }) => counts(path)),
    );
    const standing = listStandingChanges(history.log, commits, counts);
    changes.push(standing.map((change) => ({ ...change, via: own?.via.get(change.commit) })));
  }
  return changes.flat();
}

function getBump(types: Types, { type = '', breaking, listed, commit }: Change): Bump | 'none' {
  if (breaking) return 'major';
  // A body has other lines of that form, such as "note: …". One that git has squashed was a commit.
  const isCommit = listed ? listed.id !== undefined : !commit.isMerge || type !== '';
  return types.get(type) ?? (isCommit ? 'patch' : 'none');
}

type LargestBump = { bump: Bump; change: CountedChange };

/** The change that raises the version most, if any raises it. */
function findLargestBump(types: Types, { past }: VersionDecision, changes: CountedChange[]): LargestBump | undefined {
  for (const bump of BUMPS) {
    const change = changes.find((change) => getBump(types, change) === bump);
    // Before a first stable release, a prerelease has promised nothing.
    if (change) return { bump: past.some(isStable) ? bump : 'patch', change };
  }
  return undefined;
}

function quote(text: string): string {
  return `"${text.length > 72 ? `${text.slice(0, 71)}…` : text}"`;
}

/** Enough to see, from `git log --oneline`, why a commit gives what it does. */
function describeChange({ commit, header, breaking, listed, via }: CountedChange): string {
  const words = [
    commit.commit.slice(0, 7),
    listed && 'has',
    commit.restores && 'puts back',
    quote(header),
    listed && 'in its body',
    breaking && !/!:|^BREAKING/.test(header) && 'with a BREAKING CHANGE footer',
    via && `in ${via}`,
  ];
  return oneLine(words.filter(Boolean).join(' '));
}

function raise({ settings }: VersionInputs, { last }: VersionDecision, largest?: LargestBump): VersionDecision['next'] {
  if (!last || (!largest && settings.mode !== 'fixed')) return undefined;
  const reason = largest ? describeChange(largest.change) : 'a new build is at least a patch';
  return { version: raiseVersion(last.version, largest?.bump ?? 'patch'), reason };
}

/** What the newest `Release-As:` footer asks for, if that can be followed. */
function findRequestedVersion(
  decision: VersionDecision,
  changes: CountedChange[],
  warn: (message: string) => void,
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
 * A version that a person has stated stands, with a warning if the commits call for more. But a prerelease's version was
 * declared before its commits were made, so a breaking change stops it, unless a footer has asked for it since.
 */
function checkStatedVersion(
  { isTrial }: VersionInputs,
  decision: VersionDecision,
  { bump, change }: LargestBump,
  isRequested: boolean,
  warn: (message: string) => void,
): void {
  const { last, next } = decision;
  if (!last || !next || !isTooLow(next.version, last.version, bump)) return;
  const wanted = raiseVersion(last.version, bump).replace(/-.*/, '');
  const message = `${describeGroup(decision)}: ${next.version} is too low for ${describeChange(change)}, which calls for ${wanted}`;
  if (bump !== 'major' || isRequested || isTrial || (isStable(last.version) && isStable(next.version))) {
    warn(message);
    return;
  }
  const hint = `Declare ${wanted}, or a prerelease of it. If that change breaks no stable release, commit the footer "Release-As: ${next.version}".`;
  throw badInput('version-too-low', message, hint);
}

/** With independent versions, a footer counts for the packages that its commit touches, and so may count for none. */
function warnOfUnplacedRequests(decisions: VersionDecision[], warn: (message: string) => void): void {
  const lists = decisions.flatMap(({ commits }) => [...commits]);
  for (const project of new Set(lists.map(([path]) => path))) {
    // The shortest list is that since the newest release, so each footer is named until one follows it.
    const [newest = []] = lists
      .flatMap(([path, commits]) => (path === project ? [commits] : []))
      .sort((a, b) => a.length - b.length);
    for (const commit of newest) {
      if (
        !/^Release-As:/im.test(commit.message) ||
        decisions.some(({ changes }) => [...changes.values()].some((own) => own.commits.includes(commit)))
      )
        continue;
      warn(
        `${commit.commit.slice(0, 7)} has a Release-As footer and touches no package, so it is not followed. Commit it with a change to the package's folder.`,
      );
    }
  }
}
