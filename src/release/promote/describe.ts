// A decision as users see it: each package's outcome, in the order of publishing.
import { type Dependencies, orderByDependencies } from '../../core/dependency-order.js';
import type { ConflictingClaim } from '../../ledger/claims.js';
import { isPlatformPackage, listPlatformPackages } from '../../packages/platforms.js';
import type { PlannedPackage } from './promotion.js';
import type { ReleasedPackage } from './release.js';

/** The packages as users see them, in the order of publishing. A conflict in one holds back all the others. */
export function describePackages(
  packages: PlannedPackage[],
  tag: string,
  claims: readonly ConflictingClaim[],
): ReleasedPackage[] {
  const findConflict = ({ name, version, published, stagedUpload }: PlannedPackage): string | undefined => {
    const claim = claims.find((other) => (other.name ?? name) === name && ['held', 'unsent'].includes(other.state));
    if (claim) return `${version} belongs to build ${claim.build}`;
    if (stagedUpload?.found === 'other') return stagedUpload.reason;
    return published.found === 'other' ? published.reason : undefined;
  };
  const hasConflict = packages.some(findConflict);
  const predictOutcome = (pkg: PlannedPackage): Pick<ReleasedPackage, 'outcome' | 'message'> => {
    const message = findConflict(pkg);
    if (message) return { outcome: 'conflict', message };
    if (pkg.stagedUpload?.found === 'rejected') return { outcome: 'failed', message: pkg.stagedUpload.reason };
    if (pkg.stagedUpload) return { outcome: 'staged' };
    return { outcome: pkg.published.found === 'same' ? 'already-there' : hasConflict ? 'held' : 'planned' };
  };
  const described = packages.map((pkg) => {
    const { name, version, siblingRanges, embedded } = pkg;
    // A wrapper goes out after its platform packages, even if they depend on it in turn.
    const wrappers = (isPlatformPackage(pkg.packageJson) ? packages : [])
      .filter((other) => listPlatformPackages(other, [pkg]).length > 0)
      .map((other) => other.name);
    const under = (...fields: string[]): string[] =>
      siblingRanges.flatMap((range) =>
        fields.includes(range.field) && !wrappers.includes(range.name) ? range.name : [],
      );
    return {
      name,
      version,
      tag: pkg.tag === tag ? undefined : pkg.tag,
      ...predictOutcome(pkg),
      stageId: pkg.stagedUpload?.id,
      pins: Object.fromEntries(siblingRanges.map(({ key, newSpecifier }) => [key, newSpecifier])),
      embedded: embedded.length > 0 ? embedded : undefined,
      required: under('dependencies'),
      optional: under('peerDependencies', 'optionalDependencies'),
    };
  });
  return computePublishOrder(described);
}

/** The packages in the order of publishing, each with those that must be readable on the feed before it is sent. */
export function computePublishOrder<T extends Dependencies<string> & { name: string }>(
  packages: readonly T[],
): (Omit<T, keyof Dependencies<string>> & { after: string[] })[] {
  const named = (names: readonly string[] = []): T[] => packages.filter(({ name }) => names.includes(name));
  const ordered = orderByDependencies(packages, (pkg) => ({
    required: named(pkg.required),
    optional: named(pkg.optional),
  }));
  // Each is sent as soon as it can be, so those that wait for the fewest are listed first.
  return ordered
    .sort((a, b) => a.after.length - b.after.length || (a.item.name < b.item.name ? -1 : 1))
    .map(({ item: { required, optional, ...rest }, after }) => ({
      ...rest,
      after: after.map(({ name }) => name).sort(),
    }));
}
