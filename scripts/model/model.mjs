// What the registry must hold after each command. It follows the rules in docs/promotion.md, and uses none of src/.
//
// The registry is never forgotten. The store is, when it is lost or restored. It holds:
//   builds    { id, number, line, rejected, packages: [{ name, version, raised }] }
//   releases  { build, feed, at, unchanged, packages: [{ name, version, tag, published, withdrawn }] }
//   rollbacks { release, names, targets, at }
// Both feeds are one registry. A command returns `{ refused }` if it must fail and change nothing.
import semver from 'semver';
import { NEEDS, PACKAGES } from './source.mjs';

export const FEED_TAGS = { prerelease: 'next', public: 'latest' };

const isStable = (version) => !semver.prerelease(version);
const feedOf = (version) => (/db\d+$/.test(version) ? 'prerelease' : 'public');
const isWhole = (release) => release.packages.every((pkg) => pkg.published);
const findPackage = (owner, name) => owner?.packages.find((pkg) => pkg.name === name);
const newest = (list) => list.toSorted((a, b) => a.at - b.at).at(-1);
const emptyStore = () => ({ builds: [], releases: [], rollbacks: [] });

export class Model {
  /** By package: `tags`, and `versions`, each `{ at, by, deprecated }`, where `by` is a build's id. */
  registry = Object.fromEntries(PACKAGES.map((name) => [name, { tags: {}, versions: {} }]));
  store = emptyStore();
  #saved = emptyStore();
  #clock = 0;

  constructor(mode) {
    this.isIndependent = mode === 'independent';
  }

  save() {
    this.#saved = structuredClone(this.store);
  }

  restore() {
    this.store = structuredClone(this.#saved);
  }

  loseStore() {
    this.store = emptyStore();
    this.save();
  }

  addBuild(number, line, packages) {
    this.store.builds.push({ id: ++this.#clock, number, line, packages, rejected: false });
  }

  getBuild(number) {
    return this.store.builds.find((build) => build.number === number);
  }

  getRelease(build, feed) {
    return this.store.releases.find((release) => release.build === build && release.feed === feed);
  }

  isOnRegistry({ name, version }) {
    return version in this.registry[name].versions;
  }

  publish(name, version, tag, by) {
    const { tags, versions } = this.registry[name];
    versions[version] = { at: ++this.#clock, by, deprecated: false };
    tags[tag] = version;
    // Verdaccio, like npmjs, puts `latest` on a package's first version.
    tags.latest ??= version;
  }

  /** Why a build cannot go to a feed, if it cannot. */
  findObstacle(build, feed, packages = build.packages.filter((pkg) => pkg.raised)) {
    if (build.rejected) return 'the build is rejected';
    if (this.store.rollbacks.some(({ release }) => release.build === build)) return 'the build was rolled back';
    const isTaken = ({ name, version }) => {
      const listed = this.registry[name].versions[version];
      return (listed && listed.by !== build.id) || this.#findReleases(name, version).some((r) => r.build !== build);
    };
    return feed === 'public' && packages.some(isTaken) ? 'the version is taken' : undefined;
  }

  /** `labels` are the versions on prerelease, by package. The registry refuses the package `failing`. */
  promote(number, feed, { only, override, failing, labels }) {
    const build = this.getBuild(number);
    if (override) this.#reinstate(this.getRelease(build, feed));
    if (only && !this.isIndependent) return { refused: 'all packages share a version' };
    const raised = build.packages.filter((pkg) => pkg.raised);
    const wanted = raised.filter(({ name }) => !only || name === only || name === NEEDS[only]);
    let release = this.getRelease(build, feed);
    const isLive = (pkg) => pkg?.published && !pkg.withdrawn;
    // A release that is finished already is only read back.
    if (
      release &&
      !override &&
      [...wanted, ...release.packages].every(({ name }) => isLive(findPackage(release, name)))
    )
      return { sent: [], isWhole: true };
    const refused = this.findObstacle(build, feed, wanted);
    if (refused) return { refused };

    if (!release) {
      release = { build, feed, packages: [] };
      this.store.releases.push(release);
    }
    const added = wanted.map(({ name, version }) => ({ name, version: labels[name] ?? version, published: false }));
    release.packages = PACKAGES.flatMap(
      (name) => findPackage(release, name) ?? findPackage({ packages: added }, name) ?? [],
    );

    const unsent = release.packages.filter((pkg) => !pkg.published);
    release.at = ++this.#clock;
    for (const pkg of release.packages) {
      pkg.tag = this.#chooseTag(feed, pkg);
      const isHeld = pkg.name === failing || findPackage(release, NEEDS[pkg.name])?.published === false;
      if (pkg.published) this.registry[pkg.name].tags[pkg.tag] = pkg.version;
      else if (!isHeld) this.publish(pkg.name, pkg.version, pkg.tag, build.id);
      pkg.published ||= !isHeld;
    }
    return { sent: unsent.filter((pkg) => pkg.published), isWhole: isWhole(release) };
  }

  /** `--override` undoes a rollback. */
  #reinstate(release) {
    this.store.rollbacks = this.store.rollbacks.filter((rollback) => rollback.release !== release);
    for (const pkg of release.packages) {
      if (pkg.published && pkg.withdrawn) this.registry[pkg.name].versions[pkg.version].deprecated = false;
      pkg.withdrawn = false;
    }
  }

  /** `latest` prefers a stable version to any prerelease. Apart from that, no tag moves down. */
  #chooseTag(feed, { name, version }) {
    const { tags } = this.registry[name];
    const keepsLatest = feed === 'public' && !isStable(version) && tags.latest && isStable(tags.latest);
    const tag = keepsLatest ? semver.prerelease(version)[0] : FEED_TAGS[feed];
    const isFirstStable = tag === 'latest' && isStable(version) && tags.latest && !isStable(tags.latest);
    if (!tags[tag] || semver.lte(tags[tag], version) || isFirstStable) return tag;
    return `${tag}-${semver.major(version)}.${semver.minor(version)}`;
  }

  /** `to` is a build's number, and `only` a package. */
  rollback(line, feed, { to, only }) {
    const named = to && this.getRelease(this.getBuild(to), feed);
    if (to && !named?.packages.every(({ name, version }) => this.#isGood(name, version)))
      return { refused: 'that build is no good release' };
    const rollback = this.#chooseRollback(line, feed, named, only);
    if (!rollback) return { refused: 'the line has no release' };
    const { release, names } = rollback;
    if (release === named) return { release, packages: [] };
    const packages = release.packages.filter(({ name }) => names.includes(name));

    const stranger = packages.map((pkg) => this.#findStranger(pkg, rollback)).find(Boolean);
    if (stranger) return { refused: 'the tag is on a newer release', naming: stranger };
    const targets = this.#chooseTargets(rollback, packages, named);
    if (Object.keys(targets).length === 0) return { refused: 'there is nothing to go back to' };
    if (packages.some(({ name, version }) => targets[name] && semver.gte(targets[name], version)))
      return { refused: 'that build is not earlier' };

    for (const pkg of packages) this.#withdraw(pkg, feed, targets[pkg.name]);
    if (!this.store.rollbacks.includes(rollback)) this.store.rollbacks.push(rollback);
    Object.assign(rollback, { targets, at: rollback.at ?? ++this.#clock });
    return { release, packages };
  }

  /** The rollback to finish, if that was the last thing done on the line, or else a new one. */
  #chooseRollback(line, feed, named, only) {
    const isOurs = (release) => release.feed === feed && release.build.line === line;
    const releases = this.store.releases.filter((release) => isOurs(release) && (!only || findPackage(release, only)));
    const last = newest(
      this.store.rollbacks.filter(({ release, names }) => isOurs(release) && (!only || names.includes(only))),
    );
    let release = newest(releases);
    if (last && last.at > release.at) {
      const isBelowTarget = ({ name, version }) => last.targets[name] && semver.lt(version, last.targets[name]);
      if (!named || !this.#listVersions(named).some(isBelowTarget)) return last;
      const isAboveTarget = ({ name, version }) => last.targets[name] && semver.gt(version, last.targets[name]);
      release = newest(
        releases.filter(({ packages }) => packages.some((pkg) => !pkg.withdrawn && !isAboveTarget(pkg))),
      );
      if (!release || release === named) return last;
    }
    if (!release) return undefined;
    const isWithdrawn = ({ name }) => !only || name === only || NEEDS[name] === only;
    return { release, names: release.packages.filter(isWithdrawn).map(({ name }) => name), targets: {} };
  }

  /** The version that has taken a package's tag since its release, if the store does not know that version. */
  #findStranger({ name, version, tag }, { release, targets }) {
    const { tags, versions } = this.registry[name];
    const tagged = tags[tag];
    if (!tagged || tagged === targets[name] || this.#findReleases(name, tagged).length > 0) return undefined;
    return semver.gt(tagged, version) || versions[tagged].at > (versions[version] ?? release).at ? tagged : undefined;
  }

  /** By package. One that has nowhere to go is absent. */
  #chooseTargets({ release, targets }, packages, named) {
    const choose = ({ name, version }, isUsable) => {
      if (named) return this.#listVersions(named).find((pkg) => pkg.name === name)?.version;
      if (targets[name] && isUsable(targets[name])) return targets[name];
      const isOfItsKind = (other) => feedOf(other) === release.feed && (isStable(other) || !isStable(version));
      const lower = Object.keys(this.registry[name].versions).filter((other) => semver.lt(other, version));
      return semver.rsort(lower.filter((other) => isOfItsKind(other) && isUsable(other)))[0];
    };
    // With one version for all, it must be good in every package, but for those that began later.
    const isGoodInAll = (version) =>
      packages.every(({ name }) => this.#isGood(name, version) || this.#beganAfter(name, version, release.feed));
    const chosen = packages.map((pkg) => [
      pkg.name,
      choose(pkg, this.isIndependent ? (version) => this.#isGood(pkg.name, version) : isGoodInAll),
    ]);
    const [highest] = semver.rsort(chosen.flatMap(([, version]) => version ?? []));
    return Object.fromEntries(chosen.filter(([, version]) => version && (this.isIndependent || version === highest)));
  }

  #withdraw(pkg, feed, target) {
    const { tags, versions } = this.registry[pkg.name];
    // It may also have the feed's tag from another rollback, and `latest` from the registry.
    const alsoHeld = [FEED_TAGS[feed], 'latest'].filter((tag) => tags[tag] === pkg.version);
    for (const tag of new Set([pkg.tag, ...alsoHeld])) {
      if (!tags[tag] || semver.gt(tags[tag], pkg.version)) continue;
      if (target && semver.gt(tags[tag], target)) tags[tag] = target;
      else if (!target && tags[tag] === pkg.version && tag !== 'latest') delete tags[tag];
    }
    if (versions[pkg.version]) versions[pkg.version].deprecated = true;
    pkg.withdrawn = true;
  }

  /** On the registry, whole, and not deprecated, rejected or withdrawn. */
  #isGood(name, version) {
    const isSound = (release) => isWhole(release) && !release.build.rejected && !findPackage(release, name).withdrawn;
    const listed = this.registry[name].versions[version];
    return listed !== undefined && !listed.deprecated && this.#findReleases(name, version).every(isSound);
  }

  #beganAfter(name, version, feed) {
    const known = this.store.releases.find((release) => release.packages[0].version === version);
    if (known) return !findPackage(known, name);
    return Object.keys(this.registry[name].versions).every(
      (other) => feedOf(other) !== feed || semver.gt(other, version),
    );
  }

  /** What a release has published, and the earlier versions that stand in for what it did not raise. */
  #listVersions({ build, packages }) {
    return [...packages, ...build.packages.filter((pkg) => !pkg.raised)];
  }

  #findReleases(name, version) {
    return this.store.releases.filter((release) => findPackage(release, name)?.version === version);
  }
}
