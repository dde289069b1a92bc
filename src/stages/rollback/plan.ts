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
  /** The tag is `removed` from a package that has no earlier version; `latest` cannot be, and is `kept`. */
  tag: 'moved' | 'removed' | 'kept';
  /** Where the tag is afterwards. */
  tagged?: string;
  /** Whether the withdrawn version still has to be deprecated. */
  deprecate: boolean;
}

export function planRollback(
  { state, release, rollback }: ReleaseOnFeed,
  target: Target,
  packuments: ReadonlyMap<string, Packument>,
  note: string | undefined,
): Rollback {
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
  const packages = [...packuments].map(([name, { tags, versions }]): RolledBackPackage => {
    const holder = tags.get(tag);
    const deprecate = !same && versions.has(version) && !versions.get(version)?.deprecated;
    // A tag above the withdrawn version belongs to another line, or was put there by hand.
    const inTheWay =
      semver.valid(holder) !== null &&
      semver.satisfies(holder ?? '', `>${target.version} <=${version}`, { includePrerelease: true });
    if (inTheWay && versions.has(target.version)) return { name, tag: 'moved', tagged: target.version, deprecate };
    if (holder === version && !same && tag !== 'latest') return { name, tag: 'removed', deprecate };
    return { name, tag: 'kept', tagged: holder, deprecate };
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
    changed: !same && (rollback?.to !== target.version || packages.some((one) => one.deprecate || one.tag !== 'kept')),
  };
}
