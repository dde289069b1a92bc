// Where each package of a withdrawn release goes back to. Nothing here reads or writes.

import semver from 'semver';
import type { FeedConfig } from '../../config/sections/feeds.js';
import type { ListedVersion, Packument } from '../../feeds/registry.js';
import {
  getRecordedTarget,
  groupByVersion,
  type PackageRelease,
  type ReleasePackage,
  toPackageId,
} from '../../ledger/release.js';
import type { ReleaseOnFeed } from '../../ledger/releases.js';
import { compareLabels, isLabelOf, isStable } from '../../packages/labels.js';
import { stripAlias } from '../../packages/package-json.js';
import { acceptsVersion, listRuntimeDependencies } from './choose-release.js';

/** A version as the store has it. */
interface Recorded {
  pkg: ReleasePackage;
  found: ReleaseOnFeed;
}

/** What the registry and the store together know of the versions on a feed. */
export class FeedHistory {
  readonly #recorded = new Map<string, Recorded[]>();

  /** `releases` also has those of the feeds that give the same labels on the same registry. */
  constructor(
    readonly feed: FeedConfig,
    private readonly allFeeds: readonly FeedConfig[],
    readonly releases: readonly ReleaseOnFeed[],
    readonly packuments: ReadonlyMap<string, Packument>,
  ) {
    const all = releases.flatMap((found) => found.release.packages.map((pkg) => ({ pkg, found })));
    for (const entry of all.sort((a, b) => b.pkg.at.localeCompare(a.pkg.at)))
      this.#recorded.set(toPackageId(entry.pkg), [...this.#findAll(entry.pkg), entry]);
  }

  findListed({ name, version }: PackageRelease): ListedVersion | undefined {
    return this.packuments.get(name)?.versions.get(version);
  }

  /** The release that made a version on this feed. If one build took it over from another, that is the later one. */
  findRecorded(version: PackageRelease): Recorded | undefined {
    return this.#findAll(version).find(({ found }) => found.release.feed === this.feed.name);
  }

  isKnown(version: PackageRelease): boolean {
    return this.#findAll(version).length > 0;
  }

  /** Why users should not be sent to a version that the feed lists. */
  findFault(version: PackageRelease): string | undefined {
    const all = this.#findAll(version);
    const own = this.findRecorded(version);
    const sameBuild = all.filter(({ found }) => found.state.build.number === own?.found.state.build.number);
    if (sameBuild.some(({ pkg }) => pkg.status === 'withdrawn')) return 'was rolled back itself';
    if (own?.found.state.rejection) return `was rejected by ${own.found.state.rejection.by}`;
    if (own?.pkg.status === 'started') return 'is only partly published';
    if (!own && all[0]) return `was released only to ${all[0].found.release.feed}`;
    return this.findListed(version)?.deprecated ? 'is deprecated' : undefined;
  }

  /**
   * The version that packages which share one go back to: the one that an earlier run of this rollback chose, while it
   * is still good, or else the highest lower one that is. A package that is newer than that version gets none.
   */
  chooseTargets(group: readonly ReleasePackage[]): PackageRelease[] {
    const [first] = group;
    if (!first) return [];
    const names = group.map(({ name }) => name);
    const lower = [...new Set(names.flatMap((name) => this.#listVersions(name)))]
      .filter((version) => compareLabels(version, first.version) < 0)
      .sort((a, b) => compareLabels(b, a));
    const listHolders = (version: string): PackageRelease[] =>
      names.map((name) => ({ name, version })).filter((pkg) => this.findListed(pkg));
    const isGood = (version: string): boolean => {
      const holders = listHolders(version);
      return (
        holders.length > 0 &&
        holders.every((pkg) => this.#isSameKind(pkg, first.version) && !this.findFault(pkg)) &&
        this.#isWhole(holders, names)
      );
    };
    const chosen = [...group.flatMap((pkg) => getRecordedTarget(pkg) ?? []), ...lower].find(isGood);
    const holders = chosen === undefined ? [] : listHolders(chosen);
    // The pipeline may have changed its mode, so that these packages did not share a version then.
    const [recorded] = holders.flatMap((pkg) => this.findRecorded(pkg) ?? []);
    const earlierGroups = recorded ? groupByVersion(recorded.found.state.build, group) : [];
    return earlierGroups.length > 1 ? earlierGroups.flatMap((part) => this.chooseTargets(part)) : holders;
  }

  /** The highest version of a package that would be a better target than `to`, if its siblings had it too. */
  findPassedOver({ name, version }: PackageRelease, to: string): string | undefined {
    const between = this.#listVersions(name)
      .filter((other) => compareLabels(other, to) > 0 && compareLabels(other, version) < 0)
      .map((other) => ({ name, version: other }))
      .filter((other) => !this.isKnown(other) && !this.findFault(other) && this.#isSameKind(other, version));
    return between
      .map((other) => other.version)
      .sort(compareLabels)
      .at(-1);
  }

  /** Feeds may share a registry, so a version that the store does not know is judged by its form. */
  #isSameKind(candidate: PackageRelease, withdrawn: string): boolean {
    if (isStable(withdrawn) && !isStable(candidate.version)) return false;
    if (this.findRecorded(candidate)) return true;
    if (this.feed.version !== '{version}') return isLabelOf(this.feed.version, candidate.version);
    return !this.allFeeds.some(({ version }) => version !== '{version}' && isLabelOf(version, candidate.version));
  }

  /** Whether the feed has every package that belongs to the release of `holders`, and every sibling that they need. */
  #isWhole(holders: PackageRelease[], names: string[]): boolean {
    const recorded = holders.flatMap((pkg) => this.findRecorded(pkg) ?? [])[0]?.found.release;
    // An earlier version that another tool gave this package alone, say to reserve its name, shows nothing.
    const wasInStep = (name: string): boolean =>
      this.#listVersions(name).some((version) =>
        holders.some(
          (pkg) =>
            compareLabels(version, pkg.version) < 0 &&
            (this.findListed({ ...pkg, version }) || this.isKnown({ name, version })),
        ),
      );
    const belongs = (name: string): boolean => recorded?.packages.some((pkg) => pkg.name === name) ?? wasInStep(name);
    if (names.some((name) => !holders.some((pkg) => pkg.name === name) && belongs(name))) return false;
    if (recorded) return true;
    return holders
      .flatMap((pkg) => listRuntimeDependencies(this.findListed(pkg) ?? { dist: {} }))
      .filter(({ name, specifier }) => this.packuments.has(name) && semver.validRange(stripAlias(specifier)))
      .every((needed) => this.#listVersions(needed.name).some((version) => acceptsVersion(needed, version)));
  }

  #listVersions(name: string): string[] {
    return [...(this.packuments.get(name)?.versions.keys() ?? [])].filter((version) => semver.valid(version));
  }

  #findAll(version: PackageRelease): Recorded[] {
    return this.#recorded.get(toPackageId(version)) ?? [];
  }
}
