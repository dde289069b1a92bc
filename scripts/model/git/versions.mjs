// The versions that a scrape must choose, from the model's record of commits and releases. See docs/versions.md.
import semver from 'semver';
import { firstVersion, NEEDS, PACKAGES } from '../packages.mjs';
import { holds, listUncancelled } from './commits.mjs';
import { BUMP_NAMES, MAJOR, MINOR, NONE, PATCH } from './messages.mjs';

const versionIn = (packages, name) => packages.find((pkg) => pkg.name === name)?.version;

/** A package's releases on public, highest first. One that was withdrawn has still used its version. */
export function listReleases(model, name) {
  return model.store.releases
    .filter(({ feed, packages }) => feed === 'public' && versionIn(packages, name))
    .map(({ build, packages }) => ({ build, version: versionIn(packages, name) }))
    .sort((a, b) => semver.rcompare(a.version, b.version));
}

/**
 * What the package `name` may get at `commit`: `versions`, which has more than one only where the rules leave room, and
 * the release that it builds on, as `last`. `chosen` is what the scrape gave its siblings.
 */
export function predictVersion(model, commit, name, chosen) {
  const releases = listReleases(model, name);
  const last = releases.find(({ build }) => holds(commit, build.commit));
  if (!last) return { versions: [firstVersion(name, model.isIndependent)] };

  const { lowest, highest } = weighCommits(last.build.commit, commit, model.isIndependent ? [name] : PACKAGES);
  const floor = !model.isIndependent || isRangeBroken(last.build, name, chosen) ? PATCH : NONE;
  const bumps = [NONE, PATCH, MINOR, MAJOR].filter(
    (bump) => bump >= Math.max(lowest, floor) && bump <= Math.max(highest, floor),
  );
  const taken = releases.map(({ version }) => version);
  return { last: last.version, versions: [...new Set(bumps.map((bump) => raise(last.version, bump, taken)))] };
}

/**
 * A commit must count if users of `released` would see what it did. It may count if they would not: a fix that is
 * merged after its cherry-pick was released, or the commits of a merge that was reverted.
 */
function weighCommits(released, commit, names) {
  const isOurs = ({ pkg }) => names.includes(pkg);
  const isGained = (change) => commit.changes.includes(change) && !released.changes.includes(change);
  const isLost = (change) => released.changes.includes(change) && !commit.changes.includes(change);
  const commits = listUncancelled(released, commit);
  const touching = commits.filter(({ adds, removes }) => [...adds, ...removes].some(isOurs));
  const seen = touching.filter(
    ({ adds, removes }) => adds.filter(isOurs).some(isGained) || removes.filter(isOurs).some(isLost),
  );
  return {
    lowest: Math.max(NONE, ...seen.map(({ bump }) => bump)),
    highest: Math.max(NONE, ...touching.map(({ highestBump }) => highestBump)),
  };
}

/** Whether the range with which a package was last released leaves out its sibling's version in this build. */
function isRangeBroken(lastBuild, name, chosen) {
  const sibling = NEEDS[name];
  return sibling && !semver.satisfies(versionIn(chosen, sibling), `^${versionIn(lastBuild.packages, sibling)}`);
}

/** A patch skips the versions that other branches have taken. */
function raise(version, bump, taken) {
  if (bump === NONE) return version;
  const next = semver.inc(version, BUMP_NAMES[bump === MAJOR && semver.major(version) === 0 ? MINOR : bump]);
  return bump === PATCH && taken.includes(next) ? raise(next, bump, taken) : next;
}
