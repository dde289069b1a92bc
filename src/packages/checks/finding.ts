// What the rules found, and how serious that is under a pipeline file's `checks`.
import semver from 'semver';
import { CHECK_NAMES, type CheckName, type CheckSettings } from '../../config/sections/checks.js';
import type { Problem } from './rule.js';

/** What a rule found. It depends on the tarballs alone, so it can be stored, and graded later. */
export interface UngradedFinding extends Pick<Problem, 'atMost'> {
  check: CheckName;
  rule: string;
  /** Follows the package's name in a sentence. */
  message: string;
}

export interface Finding extends Omit<UngradedFinding, 'atMost'> {
  /** Only `error` shuts a gate. `info` is for a changed signature, and for what cannot be known. */
  level: 'error' | 'warn' | 'info';
}

export interface PackageFindings {
  name: string;
  /** Without a feed's label. */
  version: string;
  /** The release that it was compared with. */
  since?: string;
  /** Most serious first. */
  findings: Finding[];
}

/** In place of a rule's name: the check could not be made, and may be at another try. */
export const TOOL_MISSING = 'tool-missing';
export const REGISTRY_UNREADABLE = 'registry-unreadable';
/** In place of a rule's name: the check could not be made, and may never be, so an override passes it. */
export const OVER_LIMIT = 'over-limit';
export const RELEASE_UNREADABLE = 'release-unreadable';

const LEVELS: readonly Finding['level'][] = ['error', 'warn', 'info'];

export function isUnfinished({ rule }: Pick<Finding, 'rule'>): boolean {
  return rule === TOOL_MISSING || rule === REGISTRY_UNREADABLE;
}

/** Whether users of `^since` would get `version`, or the release that it leads to. */
export function promisesCompatibility(since: string, version: string): boolean {
  const release = semver.coerce(version);
  return !release || !semver.valid(since) || !semver.gtr(release, `^${since}`);
}

/** Gives each finding its level, most serious first. `since` is the release that `version` was compared with. */
export function gradeFindings(
  findings: readonly UngradedFinding[],
  settings: CheckSettings,
  { since, version }: { since?: string; version: string },
): Finding[] {
  const mayBreak = since !== undefined && !promisesCompatibility(since, version);
  const graded = findings.flatMap(({ check, rule, message, atMost }): Finding | [] => {
    const setting = settings[check];
    if (setting === 'off' || (check === 'breaking' && mayBreak)) return [];
    return { check, rule, level: atMost ?? (since === undefined ? 'warn' : setting), message };
  });
  // What stopped one check has often stopped the others.
  const isFirst = ({ message }: Finding, index: number): boolean =>
    graded.findIndex((other) => other.message === message) === index;
  return graded.sort(compareSeriousness).filter(isFirst);
}

export function compareSeriousness(a: Finding, b: Finding): number {
  return (
    LEVELS.indexOf(a.level) - LEVELS.indexOf(b.level) || CHECK_NAMES.indexOf(a.check) - CHECK_NAMES.indexOf(b.check)
  );
}
