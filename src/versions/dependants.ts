// What a package's dependencies do to its version: a range that no longer holds, and a peer's major that it drops.
import { posix } from 'node:path';
import semver from 'semver';
import { raisesVersions } from '../config/bump.js';
import { findPackageVersion } from '../ledger/build-versions.js';
import { isStable } from '../packages/labels.js';
import { type Dependency, listDependencies, stripAlias } from '../packages/package-json.js';
import { findCatalogRange, getCatalogName, parseCatalogs } from '../project/catalogs.js';
import { parseLoosely } from '../project/package-json.js';
import { acceptsSibling } from '../toolchain/default-build/siblings.js';
import { getBumpSource } from './bump-sources/list.js';
import type { VersionDecision, VersionInputs } from './decision.js';
import type { VersionContext } from './known-releases.js';
import { listCatalogFiles } from './package-inputs.js';
import type { PastRelease } from './past-releases.js';
import { isRangeKept, isTooLow, raiseVersion } from './raise.js';
import type { DeclaredPackage } from './source-packages.js';

/** A package of the build, with the decision that it is part of. */
interface Member {
  pkg: DeclaredPackage;
  decision: VersionDecision;
}

/** A peer that a package had at its last release too, with the range that its source had then and has now. */
interface Peer extends Member {
  dependency: Dependency;
  before: string;
  now: string;
}

/** Raises each package that cannot stay as it was released, and then those that need it in turn. */
export async function raiseDependants(
  { emit }: VersionContext,
  inputs: VersionInputs,
  decisions: VersionDecision[],
): Promise<void> {
  const { settings } = inputs;
  const { raisesForPeers } = getBumpSource(settings);
  const members = decisions.flatMap((decision) => decision.packages.map((pkg) => ({ pkg, decision })));
  const byName = new Map(members.map((member) => [member.pkg.name, member]));
  const findSibling = (own: DeclaredPackage, dependency: Dependency): Member | undefined => {
    const sibling = byName.get(dependency.name);
    // Within a workspace, a range that leaves out the sibling's declared version means an older release.
    return sibling && (acceptsSibling(dependency, sibling.pkg) || own.workspace !== sibling.pkg.workspace)
      ? sibling
      : undefined;
  };
  const peers: Peer[] = [];
  for (const member of members) peers.push(...(await readPeers(inputs, member)));
  const findTooLow = (peer: Peer): string | undefined => {
    const { last, next } = peer.decision;
    if (!last || !next || !isTooLow(next.version, last.version, 'major')) return undefined;
    return describeDroppedMajor(inputs, peer, findSibling(peer.pkg, peer.dependency)?.decision);
  };

  for (let hasRaised = raisesVersions(settings); hasRaised; ) {
    hasRaised = false;
    for (const { pkg, decision } of members) {
      for (const dependency of decision.next ? [] : listDependencies(pkg.packageJson)) {
        const sibling = dependency.field === 'devDependencies' ? undefined : findSibling(pkg, dependency)?.decision;
        const needed = sibling?.next?.version ?? sibling?.last?.version;
        if (!decision.last || !sibling || !needed || holds(inputs, dependency, decision.last, sibling, needed))
          continue;
        const reason = `it needs ${dependency.name} ${needed}`;
        decision.next ??= { version: raiseVersion(decision.last.version, 'patch'), reason };
        hasRaised = true;
      }
    }
    for (const peer of raisesForPeers ? peers : []) {
      const { decision } = peer;
      const dropped = !decision.next?.isStated && findTooLow(peer);
      if (!dropped || !decision.last) continue;
      decision.next = { version: raiseVersion(decision.last.version, 'major'), reason: `it ${dropped}` };
      hasRaised = true;
    }
  }
  for (const peer of peers) {
    const dropped = findTooLow(peer);
    const message = `${peer.pkg.name} ${peer.decision.next?.version} ${dropped}, which breaks the installs of its users. Give it a new major, or keep the old one in its range.`;
    if (dropped) emit({ type: 'warning', message });
  }
}

/**
 * The version of a sibling that a package was last released with. That is not always the sibling's last release: the
 * package's may be a hotfix of an older line, merged since.
 */
function findReleasedWith(own: PastRelease | undefined, name: string, sibling: VersionDecision): string | undefined {
  return (own?.build && findPackageVersion(own.build, name)?.version) ?? sibling.last?.version;
}

/** Whether the range that a package was last released with accepts the version `needed` of its sibling. */
function holds(
  { settings }: VersionInputs,
  dependency: Dependency,
  own: PastRelease,
  sibling: VersionDecision,
  needed: string,
): boolean {
  const then = findReleasedWith(own, dependency.name, sibling);
  if (!sibling.next && then === needed) return true;
  // Shiplane pins a sibling to or from a prerelease, whatever range the source has.
  const wasPinned =
    own.build && then && (own.build.versions?.ranges !== 'keep' || ![own.version, then].every(isStable));
  return isRangeKept(dependency, wasPinned ? 'exact' : settings.ranges, {
    last: then ?? sibling.declared,
    next: needed,
  });
}

async function readPeers(inputs: VersionInputs, member: Member): Promise<Peer[]> {
  const { pkg, decision } = member;
  const current = listDependencies(pkg.packageJson).filter(({ field }) => field === 'peerDependencies');
  const [history, changes] = [inputs.histories.get(pkg.project), decision.changes.get(pkg.name)];
  if (current.length === 0 || !decision.last) return [];
  const base = decision.last.commits.get(pkg.project);
  const readAt = async (commit: string | undefined, paths: string[]): Promise<(Buffer | undefined)[]> =>
    (commit && (await history?.log.readFiles(paths.map((path) => `${commit}:${path}`)))) || [];
  const resolve = async (commit: string | undefined, { key, specifier }: Dependency): Promise<string> => {
    const files = getCatalogName(specifier) ? await readAt(commit, listCatalogFiles(inputs, pkg)) : [];
    const range = files.map((bytes) => findCatalogRange(parseCatalogs(bytes), key, specifier)).find(Boolean);
    return stripAlias(range ?? specifier).replace(/^workspace:(.+@)?/, '');
  };

  const files = [pkg.folder, ...(changes?.formerFolders ?? [])].map((folder) => posix.join(folder, 'package.json'));
  const earlier = changes?.commits.length ? (await readAt(base, files)).map(parseLoosely) : [];
  const released = listDependencies(earlier.find((found) => found?.name === pkg.name) ?? pkg.packageJson);
  const peers: Peer[] = [];
  for (const dependency of current) {
    const old = released.find(({ field, key }) => field === dependency.field && key === dependency.key);
    if (!old) continue;
    const [before, now] = [await resolve(base, old), await resolve(history?.head, dependency)];
    peers.push({ ...member, dependency, before, now });
  }
  return peers;
}

/** Says so if the release would no longer accept a major of the peer that the last one did. */
function describeDroppedMajor({ settings }: VersionInputs, peer: Peer, sibling?: VersionDecision): string | undefined {
  const { decision, dependency } = peer;
  if (sibling === decision) return undefined;
  // A range on a sibling is published as it stands only while it holds. Otherwise it starts at the sibling's version.
  const toPublished = (range: string, version: string | undefined, ranges = settings.ranges): string =>
    !version || (ranges === 'keep' && semver.satisfies(version, range)) ? range : `^${version}`;
  const { versions } = decision.last?.build ?? {};
  const then = sibling && findReleasedWith(decision.last, dependency.name, sibling);
  const before = toPublished(peer.before, then, versions?.ranges ?? 'keep');
  const now = toPublished(peer.now, sibling?.next?.version ?? sibling?.last?.version);
  if (!semver.validRange(before) || !semver.validRange(now)) return undefined;
  // Each alternative of `^17 || ^18` stands for the major at which it starts. One that starts at 0.0.0 names none.
  const dropped = before
    .split('||')
    .map((range) => semver.minVersion(range)?.version ?? '0.0.0')
    .find((lowest) => lowest !== '0.0.0' && !semver.intersects(`^${lowest}`, now, { includePrerelease: true }));
  return dropped && `no longer accepts ${dependency.key} ${dropped.replace(/^(0\.\d+|\d+)\..*/, '$1')} as a peer`;
}
