// What a package's dependencies do to its version: a range that no longer holds, and a peer's major that it drops.
import { raisesVersions } from '../config/bump.js';
import { oneLine } from '../core/text.js';
import { isStable } from '../packages/labels.js';
import { type Dependency, listDependencies } from '../packages/package-json.js';
import { acceptsSibling } from '../toolchain/default-build/siblings.js';
import { getBumpSource } from './bump-sources/list.js';
import type { VersionDecision, VersionInputs } from './decision.js';
import type { VersionContext } from './known-releases.js';
import type { PastRelease } from './past-releases.js';
import { findDroppedMajor, findReleasedWith, type Peer, readPeers } from './peers.js';
import { isRangeKept, isTooLow, raiseVersion } from './raise.js';
import type { DeclaredPackage } from './source-packages.js';

/** A package of the build, with the decision that it is part of. */
interface Member {
  pkg: DeclaredPackage;
  decision: VersionDecision;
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
  for (const { pkg, decision } of members) peers.push(...(await readPeers(inputs, pkg, decision)));
  const findTooLow = (peer: Peer): ReturnType<typeof findDroppedMajor> => {
    const { last, next } = peer.decision;
    if (!last || !next || !isTooLow(next.version, last.version, 'major')) return undefined;
    return findDroppedMajor(inputs, peer, findSibling(peer.pkg, peer.dependency)?.decision);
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
      const dropped = decision.next?.isStated ? undefined : findTooLow(peer);
      if (!dropped?.isCertain || !decision.last) continue;
      decision.next = { version: raiseVersion(decision.last.version, 'major'), reason: `it ${dropped.what}` };
      hasRaised = true;
    }
  }
  for (const peer of peers) {
    const dropped = findTooLow(peer);
    const message = `${peer.pkg.name} ${peer.decision.next?.version} ${dropped?.what}, which breaks the install for whoever has a major that it drops. Give it a new major, or keep the old range.`;
    if (dropped) emit({ type: 'warning', message: oneLine(message) });
  }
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
