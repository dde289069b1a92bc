// What the registry must hold after each command. It follows docs/promotion.md and rollback.md, and uses none of src/.
//
// The registry forgets nothing. The store does, when it is lost or restored. It holds:
//   builds    { id, number, line, rejected, rolledBack, hadConflict, packages: [{ name, version, raised }] }
//   releases  { build, feed, unchanged, packages: [{ name, version, tag, at, published, withdrawnAt, target }] }
//   rollbacks { release, only, packages, at }
// Both feeds are one registry. A command gives `{ refused }` if it must fail and change nothing.
import semver from 'semver';
import { NEEDS, PACKAGES } from './packages.mjs';

export const FEED_TAGS = { prerelease: 'next', public: 'latest' };
export const feedOfTag = (tag) => (tag.startsWith('next') ? 'prerelease' : 'public');
export const feedOfVersion = (version) => (/db\d+$/.test(version) ? 'prerelease' : 'public');

const isStable = (version) => !semver.prerelease(version);
const find = (packages, name) => packages.find((pkg) => pkg.name === name);
const isWhole = (release) => release.packages.every((pkg) => pkg.published);
const isLive = (pkg) => pkg?.published && !pkg.withdrawnAt;
/** What a release has published, and the earlier versions that stand in for what it did not raise. */
const listSet = (release) => [...release.packages, ...release.unchanged];
const emptyStore = () => ({ builds: [], releases: [], rollbacks: [] });

export class Model {
  /** By package: `tags`, and `versions`, each `{ at, by, deprecated }`, where `by` is a build's id. */
  registry = Object.fromEntries(PACKAGES.map((name) => [name, { tags: {}, versions: {} }]));
  store = emptyStore();
  #saved = emptyStore();
  #clock = 0;

  /** `isOneLine` takes a build and a later one. */
  constructor(mode, isOneLine = (older, later) => older.line === later.line) {
    this.isIndependent = mode === 'independent';
    this.isOneLine = isOneLine;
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

  /** `origin` has the `branch` and the `commit` of a build from git. */
  addBuild(number, line, packages, origin) {
    this.store.builds.push({ id: ++this.#clock, number, line, packages, rejected: false, ...origin });
  }

  getBuild(number) {
    return this.store.builds.find((build) => build.number === number);
  }

  getRelease(build, feed) {
    return this.store.releases.find((release) => release.build === build && release.feed === feed);
  }

  /** The release that has a version, if the store knows one. */
  findRelease({ name, version }) {
    return this.store.releases.find((release) => find(release.packages, name)?.version === version);
  }

  isOnRegistry({ name, version }) {
    return version in this.registry[name].versions;
  }

  publish({ name, version }, tag, by) {
    const { tags, versions } = this.registry[name];
    versions[version] = { at: ++this.#clock, by, deprecated: false };
    tags[tag] = version;
    // Verdaccio, like npmjs, puts `latest` on a package's first version.
    tags.latest ??= version;
  }

  /** The packages that a build owes a feed: all but those that are not raised, and whose last release is there. */
  #listDue(build, feed) {
    const unchanged = this.getRelease(build, feed)?.unchanged;
    return build.packages.filter((pkg) =>
      unchanged ? !unchanged.includes(pkg) : pkg.raised || !this.isOnRegistry(pkg),
    );
  }

  /** Why the store alone shuts a build's gate, if it does. */
  findObstacle(build, feed, packages = build.packages.filter((pkg) => pkg.raised)) {
    if (build.rejected) return 'the build is rejected';
    if (build.rolledBack) return 'the build was rolled back, and needs a new approval';
    if (feed === 'public' && build.hadConflict) return 'the registry has the version, with other content';
    const isTaken = feed === 'public' && packages.some((pkg) => (this.findRelease(pkg)?.build ?? build) !== build);
    return isTaken ? 'another build has the version' : undefined;
  }

  /** `only` is a package, `labels` are the versions on prerelease, and the registry refuses the package `failing`. */
  promote(number, feed, { only, override, failing, labels }) {
    const build = this.getBuild(number);
    if (only && !this.isIndependent) return { refused: 'all packages share a version' };
    const due = this.#listDue(build, feed);
    const wanted = due.filter(({ name }) => !only || name === only || name === NEEDS[only]);
    if (due.length === 0 && !only) return { sent: [], isWhole: true };
    if (wanted.length === 0) return { refused: 'the build does not raise that package' };
    const unchanged = build.packages.filter((pkg) => !due.includes(pkg));
    const release = this.getRelease(build, feed) ?? { build, feed, unchanged, packages: [] };
    const toTag = wanted.filter(({ name }) => !isWhole(release) || !isLive(find(release.packages, name)));
    // A release that is finished is only read back.
    if (toTag.length === 0) return { sent: [], isWhole: true };

    const isOthers = ({ name, version }) =>
      this.isOnRegistry({ name, version }) && this.registry[name].versions[version].by !== build.id;
    if (feed === 'public' && wanted.some(isOthers)) build.hadConflict = true;
    const refused = !override && this.findObstacle(build, feed, wanted);
    if (refused) return { refused };
    const isWithdrawnElsewhere = ({ name, version }) =>
      this.registry[name].versions[labels[name] ?? version]?.deprecated && !find(release.packages, name)?.withdrawnAt;
    if (!override && toTag.some(isWithdrawnElsewhere)) return { refused: 'the registry has it as deprecated' };

    if (!override && this.findOvertaker(build, feed, toTag))
      return { refused: 'a later build of its line has the tag', naming: 'newest build', isOvertaken: true };

    if (!this.store.releases.includes(release)) this.store.releases.push(release);
    this.store.rollbacks = this.store.rollbacks.filter((rollback) => rollback.release !== release);
    for (const { name, version } of toTag)
      if (!find(release.packages, name))
        release.packages.push({ name, version: labels[name] ?? version, published: false });
    const packages = toTag.map(({ name }) => find(release.packages, name));
    for (const pkg of packages) pkg.tag = this.#chooseTag(feed, this.isIndependent ? [pkg] : packages);

    const sent = [];
    const at = ++this.#clock;
    for (const pkg of packages) {
      const { tags, versions } = this.registry[pkg.name];
      const isHeld = pkg.name === failing || find(packages, NEEDS[pkg.name])?.published === false;
      if (pkg.published) {
        tags[pkg.tag] = pkg.version;
        versions[pkg.version].deprecated = false;
      } else if (!isHeld) {
        this.publish(pkg, pkg.tag, build.id);
        sent.push(pkg);
      }
      Object.assign(pkg, { at, published: pkg.published || !isHeld, withdrawnAt: undefined, target: undefined });
    }
    return { sent, isWhole: isWhole(release) };
  }

  /**
   * The later build of its line whose stable release was given a tag that `packages` would take, or has it now. It counts
   * even if another line has taken the tag since, and not if it is rejected or withdrawn.
   */
  findOvertaker(build, feed, packages = build.packages.filter((pkg) => pkg.raised)) {
    if (feed !== 'public') return undefined;
    const wouldUndo = (release, { name, version }) => {
      const later = find(release.packages, name);
      if (!isLive(later) || !isStable(later.version) || !isStable(version)) return false;
      // A higher version keeps the tag, unless a rollback that the store has forgotten took it away.
      if (semver.gt(later.version, version)) return false;
      const tag = this.#chooseTag(feed, this.isIndependent ? [{ name, version }] : packages);
      return later.tag === tag || this.registry[name].tags[tag] === later.version;
    };
    return this.store.releases
      .filter((release) => release.feed === feed && packages.some((pkg) => wouldUndo(release, pkg)))
      .map((release) => release.build)
      .find((later) => later.number > build.number && !later.rejected && this.isOneLine(build, later));
  }

  /** The tag of packages that share a version. `latest` prefers a stable version. Apart from that, no tag moves down. */
  #chooseTag(feed, packages) {
    const [{ version }] = packages;
    const listTagged = (tag) => packages.flatMap(({ name }) => this.registry[name].tags[tag] ?? []);
    const leavesLatest = feed === 'public' && !isStable(version) && listTagged('latest').some(isStable);
    const tag = leavesLatest ? semver.prerelease(version)[0] : FEED_TAGS[feed];
    const isHigher = (tagged) => semver.gt(tagged, version) && (isStable(tagged) || !isStable(version));
    const { major, minor, patch } = semver.parse(version);
    const choices = [tag, `${tag}-${major}.${minor}`, `${tag}-${major}.${minor}.${patch}`, `${tag}-${version}`];
    return choices.find((choice) => !listTagged(choice).some(isHigher));
  }

  /** `to` is a build's number, and `only` a package. Gives the release that is withdrawn. */
  rollback(line, feed, { to, only }) {
    const named = to && this.getRelease(this.getBuild(to), feed);
    if (to && !(named && isWhole(named) && !named.build.rejected && !named.packages.every((pkg) => pkg.withdrawnAt)))
      return { refused: 'that build is no good release' };
    const release = this.#chooseRelease(line, feed, named, only);
    if (!release) return { refused: 'the line has no release' };
    const hasItsTag = ({ name, version, tag }) => this.registry[name].tags[tag] === version;
    if (release === named)
      return release.packages.every(hasItsTag) ? { release } : { refused: 'users do not have that build' };
    if (named && !this.#canGoBack(release, named)) return { refused: 'that build is not an earlier good release' };

    // What was never sent may need the package, for all that the registry can tell.
    const isSelected = (pkg) => !only || pkg.name === only || NEEDS[pkg.name] === only || !pkg.published;
    const packages = release.packages.filter(isSelected);
    const targets = packages.map(
      (pkg) => (named && find(listSet(named), pkg.name)?.version) || this.#chooseTarget(release, pkg, named),
    );
    const stranger = packages.map((pkg, index) => this.#findStranger(pkg, targets[index])).find(Boolean);
    if (stranger) return { refused: 'the tag is on a newer release', naming: stranger };
    if (!targets.some(Boolean) && !this.#hasReleaseWithout(release, packages))
      return { refused: 'there is nothing to go back to' };

    if (packages.some((pkg, index) => !pkg.withdrawnAt || pkg.target !== targets[index]))
      this.store.rollbacks.push({ release, only, packages, at: ++this.#clock });
    release.build.rolledBack = true;
    for (const [index, pkg] of packages.entries()) this.#withdraw(pkg, feed, targets[index]);
    if (named && !only) this.#restoreOthers(release, named);
    return { release };
  }

  /** The line's newest release. If a rollback came after it, the same command finishes that one. */
  #chooseRelease(line, feed, named, only) {
    const listOwn = (release) =>
      release.packages.filter((pkg) => (!only || pkg.name === only) && !this.#cameLate(release, pkg));
    const timeOf = (release) => Math.max(...listOwn(release).map((pkg) => pkg.at));
    const releases = this.store.releases
      .filter((release) => release.feed === feed && release.build.line === line && listOwn(release).length > 0)
      .sort((a, b) => timeOf(b) - timeOf(a));
    const isWithdrawn = (release) => listOwn(release).every((pkg) => pkg.withdrawnAt);
    const isSameCommand = (rollback) =>
      only ? find(rollback.packages, only) : !rollback.only || rollback.release === releases[0];
    const last = this.store.rollbacks.findLast(
      (rollback) => releases.includes(rollback.release) && isWithdrawn(rollback.release) && isSameCommand(rollback),
    );
    if (!last || last.at < timeOf(releases[0])) return releases[0];

    // Only a `--to` below its target starts another, which withdraws the release that it went back to.
    const targetOf = ({ name }) => find(last.release.packages, name)?.target;
    if (!named || !listSet(named).some((pkg) => targetOf(pkg) && semver.lt(pkg.version, targetOf(pkg))))
      return last.release;
    const isTarget = (release) =>
      release !== named && !isWithdrawn(release) && release.packages.some((pkg) => pkg.version === targetOf(pkg));
    return releases.find(isTarget) ?? last.release;
  }

  /** Whether a package went out when a later build of its line had begun a higher version, which is not withdrawn. */
  #cameLate({ build, feed }, { name, version, at }) {
    return this.store.releases.some((other) => {
      const higher = find(other.packages, name);
      const isLaterBuild = other.feed === feed && other.build.line === build.line && other.build.number > build.number;
      return isLaterBuild && higher?.at < at && !higher.withdrawnAt && semver.gt(higher.version, version);
    });
  }

  #canGoBack(release, named) {
    return listSet(named).every((pkg) => {
      const current = find(listSet(release), pkg.name)?.version;
      if (current && (semver.gt(pkg.version, current) || (isStable(current) && !isStable(pkg.version)))) return false;
      return pkg.version === current || this.#isGood(pkg);
    });
  }

  /** Where a package goes back to, if it has anywhere to go. Packages that share a version go to one. */
  #chooseTarget(release, pkg, named) {
    if (named && !this.isIndependent) return undefined;
    const group = this.isIndependent ? [pkg] : release.packages;
    const isUsable = (version) =>
      feedOfVersion(version) === release.feed &&
      (isStable(version) || !isStable(pkg.version)) &&
      group.every(({ name }) => this.#isGood({ name, version }) || this.#isNewSince(name, version));
    const versions = group.flatMap(({ name }) => Object.keys(this.registry[name].versions));
    const lower = semver.rsort(versions.filter((version) => semver.lt(version, pkg.version)));
    const version = [...group.flatMap(({ target }) => target ?? []), ...lower].find(isUsable);
    return this.isOnRegistry({ name: pkg.name, version }) ? version : undefined;
  }

  /** On the registry, whole, and not deprecated, rejected or withdrawn. */
  #isGood({ name, version }) {
    const listed = this.registry[name].versions[version];
    const release = this.findRelease({ name, version });
    if (!listed || listed.deprecated) return false;
    return !release || (isWhole(release) && !release.build.rejected && isLive(find(release.packages, name)));
  }

  /** Whether a shared version is whole without the package `name`, because that had not joined the product. */
  #isNewSince(name, version) {
    if (this.isOnRegistry({ name, version })) return false;
    const release = PACKAGES.map((other) => this.findRelease({ name: other, version })).find(Boolean);
    if (release) return !find(release.packages, name);
    return Object.keys(this.registry[name].versions).every((other) => semver.gt(other, version));
  }

  /** The version that has taken a package's tag since its release, if the store does not know that version. */
  #findStranger({ name, version, tag, at, target }, newTarget) {
    const { tags, versions } = this.registry[name];
    const tagged = tags[tag];
    if (!tagged || tagged === target || this.findRelease({ name, version: tagged })) return undefined;
    // Another clone has made this very rollback.
    if (tagged === newTarget && versions[version]?.deprecated) return undefined;
    return semver.gt(tagged, version) || versions[tagged].at > (versions[version]?.at ?? at) ? tagged : undefined;
  }

  /** New packages have nowhere to go. They can still be withdrawn, if an earlier good release did without them. */
  #hasReleaseWithout({ build, feed }, packages) {
    return this.store.releases.some(
      (other) =>
        other.feed === feed &&
        other.build.number < build.number &&
        !other.build.rejected &&
        other.packages.every(isLive) &&
        packages.every(({ name }) => !find(listSet(other), name)),
    );
  }

  #withdraw(pkg, feed, target) {
    const { tags, versions } = this.registry[pkg.name];
    for (const [tag, tagged] of Object.entries(tags)) {
      const isOnIt = tagged === pkg.version && (feedOfTag(tag) === feed || tag === 'latest');
      const isBetween = tag === pkg.tag && target && semver.gt(tagged, target) && semver.lt(tagged, pkg.version);
      // A repeated rollback leaves the tag with a release that has taken it since the first run.
      const promoted = find(this.findRelease({ name: pkg.name, version: tagged })?.packages ?? [], pkg.name);
      const isPassedOver = isBetween && !(pkg.withdrawnAt && promoted?.at > pkg.withdrawnAt);
      // A rollback that gets another target takes its tag along, even upwards.
      const isOnOldTarget = tag === pkg.tag && tagged === pkg.target;
      if (target && (isOnIt || isPassedOver || isOnOldTarget)) tags[tag] = target;
      else if (isOnIt && tag !== 'latest') delete tags[tag];
    }
    if (pkg.published) versions[pkg.version].deprecated = true;
    if (!pkg.withdrawnAt || pkg.target !== target) Object.assign(pkg, { withdrawnAt: this.#clock, target });
  }

  /** `--to` gives users that build's whole set, so under the release's tag it also takes back what the line has raised in between. */
  #restoreOthers(release, named) {
    const [only, other] = new Set(release.packages.map((pkg) => pkg.tag));
    const tag = other ? FEED_TAGS[release.feed] : only;
    for (const { name, version } of listSet(named).filter(({ name }) => !find(release.packages, name))) {
      const { tags } = this.registry[name];
      const isOurs =
        tags[tag] === find(release.unchanged, name)?.version ||
        this.findRelease({ name, version: tags[tag] })?.build.line === release.build.line;
      if (tags[tag] && isOurs && semver.gt(tags[tag], version)) tags[tag] = version;
    }
  }
}
