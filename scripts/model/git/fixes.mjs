// Which fixes of other lines the plan of a promotion must name, and which it must not.
import semver from 'semver';
import { hasEverHad, listSince } from './commits.mjs';

/**
 * Gives `missing` and `present`: fixes that other lines have released, in commits that the build does not hold.
 * Each is a list of commits, since a fix may have been cherry-picked to several branches.
 *
 * A fix is in neither list if the plan may do as it likes: it was withdrawn, either branch has reverted it, or it came in
 * a higher major or minor version than the build's. So it may for a package that the build does not raise, if the other
 * release is ahead in any package.
 */
export function sortFixes(model, build) {
  const [missing, present] = [new Map(), new Map()];
  // A later build of the same branch is on another line if only one of the two checkouts named the branch.
  const isOtherLine = (other) =>
    other.branch !== build.branch || (other.number > build.number && !model.isOneLine(build, other));
  const releases = model.store.releases.filter(({ feed }) => feed === 'public');
  for (const release of releases.filter((release) => isOtherLine(release.build)))
    for (const commit of listSince(build.commit, release.build.commit).filter(({ isFix }) => isFix)) {
      const isReleased = (change) => isKept(change, release, releases) && isDue(release, build, change.pkg);
      const isLacked = (change) => change.isCode && !hasEverHad(build.commit, change);
      const addTo = (fixes) => fixes.set(commit.adds, new Set(fixes.get(commit.adds)).add(commit));
      if (commit.adds.every((change) => build.commit.changes.includes(change))) addTo(present);
      else if (commit.adds.some((change) => isReleased(change) && isLacked(change))) addTo(missing);
    }
  const list = (fixes) => [...fixes.values()].map((commits) => [...commits]);
  return { missing: list(missing), present: list(present) };
}

/** Whether a release and the later ones of its line have a change. Only the newest is compared, even on `HEAD`, which branches share. */
function isKept(change, release, releases) {
  const { line, branch, number } = release.build;
  return releases
    .filter(({ build }) => build.number >= number && (build.line === line || build.branch === branch))
    .every(({ build }) => build.commit.changes.includes(change));
}

/** Whether users of a release's package would expect `build` to have its fixes. */
function isDue(release, build, name) {
  const released = release.packages.find((pkg) => pkg.name === name);
  if (!released || released.withdrawnAt || release.build.rejected) return false;
  if (isAhead(released, build)) return false;
  return findPackage(build, name).raised || !release.build.packages.some((pkg) => isAhead(pkg, build));
}

const findPackage = (build, name) => build.packages.find((pkg) => pkg.name === name);

/** Whether a package has a higher major or minor version than it has in `build`. */
function isAhead({ name, version }, build) {
  const { major, minor } = semver.parse(findPackage(build, name).version);
  return semver.gte(version, `${major}.${minor + 1}.0`);
}
