// What the package checks found in a build, and what that means for its gates.

import { hostname } from 'node:os';
import semver from 'semver';
import type { Config } from '../config/config.js';
import { CHECK_NAMES, type CheckName, type CheckSettings } from '../config/sections/checks.js';
import type { FeedConfig } from '../config/sections/feeds.js';
import { isAutomaticFeed } from '../config/stage.js';
import { type ShiplaneError, unfinished } from '../core/errors.js';
import { plural, truncate } from '../core/text.js';
import { type Finding, gradeFindings, type PackageFindings, TOOL_MISSING } from '../packages/checks/finding.js';
import type { Store } from '../store/store.js';
import type { Build } from './builds.js';
import { CHECKS_STEP_ID, type CheckResult } from './facts.js';
import type { Requirement } from './gates.js';
import { getChosenVersion } from './labels.js';
import { appendFact } from './ledger.js';
import { type BuildState, packageDigests } from './state.js';

/** The name of the requirement. No stage or feed has a space in its name. */
export const PACKAGE_CHECKS = 'package checks';

export const ERROR_ADVICE = 'mend it, give a break a major version, or promote with --override REASON';

/** The pipeline file's `checks`. One that was `error` when the build was made stays so for that build. */
export function getCheckSettings({ checks }: Config, { plan }: Build): CheckSettings {
  const settings = { ...checks };
  for (const name of CHECK_NAMES) if (plan.errorChecks?.includes(name)) settings[name] = 'error';
  return settings;
}

export function listEnabledChecks(settings: CheckSettings): CheckName[] {
  return CHECK_NAMES.filter((name) => settings[name] !== 'off');
}

/** Whether a feed beside public has stable releases, so that its users may have another last one. */
export function hasOwnLastReleases({ name, version }: FeedConfig): boolean {
  return name !== 'public' && version === '{version}';
}

/** The state with `results` in place of those that it has for the same packages. */
export function withCheckResults(state: BuildState, results: readonly CheckResult[]): BuildState {
  return { ...state, checks: new Map([...state.checks, ...results.map((result) => [result.name, result] as const)]) };
}

/** The state with the results that hold for a feed. */
export function narrowChecks(state: BuildState, feed: string): BuildState {
  return withCheckResults(
    state,
    state.feedChecks.filter((result) => result.feed === feed),
  );
}

/** Each of the build's packages with its findings. One that has not been checked has none. */
export function listPackageFindings(config: Config, state: BuildState): PackageFindings[] {
  const settings = getCheckSettings(config, state.build);
  return [...new Set(state.packages.map(({ name }) => name))].map((name) => {
    const { version } = getChosenVersion(state, name);
    const { since, findings = [] } = state.checks.get(name) ?? {};
    const versions = { since: since?.version, version };
    const own = { ...settings, breaking: limitBreaking(settings.breaking, versions) };
    return { name, version, since: since?.version, findings: gradeFindings(findings, own, versions) };
  });
}

/** A prerelease promises nothing, and no range takes one. A version below the last is one that a validation could not choose. */
function limitBreaking(
  setting: CheckSettings['breaking'],
  { since, version }: Pick<PackageFindings, 'since' | 'version'>,
): CheckSettings['breaking'] {
  if (setting === 'off' || (since && semver.prerelease(since))) return 'off';
  return semver.prerelease(version) || (since && semver.lt(version, since)) ? 'warn' : setting;
}

/** Whether a check that is set to `error` has not been made, or lacked a tool. */
export function lacksErrorCheck(config: Config, state: BuildState): boolean {
  const settings = getCheckSettings(config, state.build);
  const isMissing = (check: CheckName): boolean =>
    settings[check] === 'error' && state.packages.some(({ name }) => !state.checks.get(name)?.checks.includes(check));
  return CHECK_NAMES.some(isMissing) || findUnfinishedCheck(config, state, [TOOL_MISSING]) !== undefined;
}

/** The error for a check that is set to `error`, and was stopped by one of `causes`. */
export function findUnfinishedCheck(
  config: Config,
  state: BuildState,
  causes: readonly string[],
): ShiplaneError | undefined {
  const settings = getCheckSettings(config, state.build);
  for (const { name, since, findings } of state.checks.values()) {
    const { version } = getChosenVersion(state, name);
    const stopped = findings.filter(({ check, rule }) => causes.includes(rule) && settings[check] === 'error');
    // Grading drops `breaking` where the version may break its users.
    const [first] = gradeFindings(stopped, settings, { since: since?.version, version });
    if (!first) continue;
    const hint =
      first.rule === TOOL_MISSING
        ? 'Install Shiplane again with all of its dependencies, and run the same command.'
        : 'Run the same command when that registry answers, and with its login if it needs one.';
    return unfinished('checks-unfinished', `The check ${first.check} is unfinished: ${name} ${first.message}`, hint);
  }
  return undefined;
}

/** Adds results to those that the build has. */
export async function recordCheckResults(store: Store, state: BuildState, results: CheckResult[]): Promise<void> {
  if (results.length === 0) return;
  const at = new Date().toISOString();
  await appendFact(store, state.build, {
    kind: 'step',
    step: CHECKS_STEP_ID,
    outcome: 'passed',
    checks: results,
    about: packageDigests(state),
    startedAt: at,
    at,
    machine: hostname(),
  });
}

export interface PackageError extends Finding {
  name: string;
  /** What an override records of it. These are kept in the ledger, so their form must not change. */
  id: string;
}

/** The findings that shut a gate. */
export function listErrors(packages: readonly Pick<PackageFindings, 'name' | 'findings'>[]): PackageError[] {
  return packages.flatMap(({ name, findings }) =>
    findings
      .filter(({ level }) => level === 'error')
      .map((finding) => ({ ...finding, name, id: `${name} ${finding.check}/${finding.rule}: ${finding.message}` })),
  );
}

/** Whether `--package` has released it already, so that its errors no longer concern the rest of the build. */
export function isReleasedOn({ feeds }: BuildState, feed: string, name: string): boolean {
  return feeds.get(feed)?.release.packages.some((pkg) => pkg.name === name && pkg.status === 'published') ?? false;
}

/** A build's errors for a feed, by the ledger alone. A promotion checks again if a last release has changed since. */
export function listRecordedErrors(config: Config, state: BuildState, feed: FeedConfig): PackageError[] {
  if (isAutomaticFeed(feed.name)) return [];
  const goesOut = ({ name }: PackageError): boolean =>
    !isReleasedOn(state, feed.name, name) &&
    state.packages.some((built) => built.name === name && (feed.editions?.includes(built.edition) ?? true)) &&
    (feed.version !== '{version}' || getChosenVersion(state, name).raised);
  return listErrors(listPackageFindings(config, narrowChecks(state, feed.name))).filter(goesOut);
}

/** The requirement that errors add to a gate, if there are any. */
export function toChecksRequirements([first, ...others]: readonly PackageError[]): Requirement[] {
  if (!first) return [];
  const more = others.length > 0 ? ` (and ${plural(others.length, 'more error')})` : '';
  const detail = `${first.name} ${truncate(first.message, 200)}${more}`;
  return [{ name: PACKAGE_CHECKS, met: false, detail, next: ERROR_ADVICE }];
}
