import semver from 'semver';
import { promisesCompatibility } from '../finding.js';

/**
 * Whether `before` takes a stable version, from `lowest` up, that `after` does not. It tries the versions at each bound,
 * since `semver.subset` cannot tell that `16 || >=17` covers `>=16`.
 */
export function isNarrower(before: string, after: string, lowest = '0.0.0'): boolean {
  const bounds = [before, after]
    .flatMap((range) => (isRange(range) ? new semver.Range(range, { loose: true }).set.flat() : []))
    .flatMap(({ value, semver: { major, minor, patch } }) =>
      value === '' ? [] : [`${major}.${minor}.${patch}`, `${major}.${minor}.${patch + 1}`],
    );
  const takes = (range: string, version: string): boolean => semver.satisfies(version, range, { loose: true });
  return [lowest, ...bounds].some(
    (version) => takes(`>=${lowest}`, version) && takes(before, version) && !takes(after, version),
  );
}

export function isRange(range: unknown): range is string {
  return typeof range === 'string' && semver.validRange(range, { loose: true }) !== null;
}

export function findLowestVersion(range: string): string | undefined {
  return isRange(range) ? semver.minVersion(range, { loose: true })?.version : undefined;
}

/** Whether `version` is past the caret range of the lowest version that `range` takes, and `range` does not take it. */
export function isLaterMajor(version: string, range: string): boolean {
  const lowest = findLowestVersion(range);
  return (
    lowest !== undefined &&
    !promisesCompatibility(lowest, version) &&
    !semver.satisfies(semver.coerce(version) ?? version, range, { loose: true })
  );
}
