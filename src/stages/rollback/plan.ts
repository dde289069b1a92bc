import semver from 'semver';
import { badInput, failed } from '../../errors.js';
import type { Packument } from '../../feeds/packument.js';
import { buildId } from '../../ledger/builds.js';
import type { ReleaseOnFeed } from '../../ledger/releases.js';
import type { Target } from './choose.js';

/** A rollback as plain data: the plan before it is carried out, and the result after. */
export interface Rollback {
  feed: string;
  tag: string;
  /** The build and the version that are withdrawn. */
  build: string;
  version: string;
  to: { version: string; build?: string };
  /** What users of the withdrawn version are told when they install it. */
  message: string;
  packages: RolledBackPackage[];
  /** False if the feed was like this already. */
  changed: boolean;
  dryRun?: true;
}

export interface RolledBackPackage {
  name: string;
  /** The tags that change. One is removed (`null`) where the package has no earlier version, but `latest` cannot be. */
  tags: Record<string, string | null>;
  /** Whether the withdrawn version still has to be deprecated. */
  deprecate: boolean;
  /** In a result: why the registry did not deprecate it. */
  notDeprecated?: string;
}

export function planRollback(
  withdrawn: ReleaseOnFeed,
  feedTag: string,
  target: Target,
  packuments: ReadonlyMap<string, Packument>,
  note: string | undefined,
): Rollback {
  const { state, release, rollback } = withdrawn;
  const { feed, version, tag } = release;
  if (semver.gt(target.version, version)) {
    const message = `${target.version} is not before ${version}, the release that ${feed} would withdraw`;
    throw badInput('bad-rollback-target', message, 'Name an earlier build, or leave out --to.');
  }
  const needed = target.state?.feeds.get(feed)?.release.packages ?? [];
  const gone = needed.filter(({ name }) => !packuments.get(name)?.versions.has(target.version));
  if (gone.length > 0) {
    const message = `${feed} no longer has ${target.version} of ${gone.map(({ name }) => name).join(', ')}`;
    throw failed('bad-rollback-target', message, 'Name another build with --to. Nothing was changed.');
  }

  const same = target.version === version;
  const packages = [...packuments].map(([name, packument]): RolledBackPackage => {
    const listed = same ? undefined : packument.versions.get(version);
    const tags = same ? {} : tagChanges(withdrawn, feedTag, target.version, packument);
    return { name, tags, deprecate: listed !== undefined && !listed.deprecated };
  });
  const why = note ?? rollback?.note;
  return {
    feed,
    tag,
    build: buildId(state.build),
    version,
    to: { version: target.version, build: target.state && buildId(target.state.build) },
    message: `This version was withdrawn${why ? `: ${why.replace(/\.$/, '')}` : ''}. Use ${target.version}.`,
    packages,
    changed:
      !same &&
      (rollback?.to !== target.version || packages.some((one) => one.deprecate || Object.keys(one.tags).length > 0)),
  };
}

function tagChanges(
  { release, rollback }: ReleaseOnFeed,
  feedTag: string,
  to: string,
  { tags, versions }: Packument,
): RolledBackPackage['tags'] {
  const changes: RolledBackPackage['tags'] = {};
  // It may also have got the feed's tag from the rollback of a higher release, and `latest` from the registry.
  const others = [feedTag, 'latest'].filter((tag) => tags.get(tag) === release.version);
  for (const tag of [release.tag, ...others]) {
    const holder = semver.valid(tags.get(tag));
    // A tag above the withdrawn version belongs to another line, or was put there by hand.
    if (!holder || holder === to || semver.gt(holder, release.version)) continue;
    if (!versions.has(to)) {
      if (holder === release.version && tag !== 'latest') changes[tag] = null;
    } else if (semver.gt(holder, to) || holder === rollback?.to) changes[tag] = to;
  }
  return changes;
}
