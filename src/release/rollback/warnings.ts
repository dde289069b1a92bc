// What a rollback leaves as it is, and its user should know.
import semver from 'semver';
import { type ReleasePackage, toPackageId } from '../../ledger/release.js';
import type { ReleaseOnFeed } from '../../ledger/releases.js';
import { compareLabels } from '../../packages/labels.js';
import { acceptsVersion, listRuntimeDependencies } from './choose-release.js';
import type { FeedHistory } from './choose-target.js';
import type { RolledBackPackage } from './result.js';

/** The tags through which users will still get a withdrawn version: directly, or as what a sibling needs. */
export function listRemainingTags(
  history: FeedHistory,
  withdrawn: ReleasePackage[],
  planned: RolledBackPackage[],
): string[] {
  const warnings: string[] = [];
  for (const [name, { tags, versions }] of history.packuments) {
    const moves = planned.find((pkg) => pkg.name === name)?.tags ?? {};
    for (const [tag, before] of tags) {
      const version = tag in moves ? moves[tag] : before;
      const listed = version && versions.get(version);
      if (!listed) continue;
      if (withdrawn.some((pkg) => pkg.name === name && pkg.version === version)) {
        warnings.push(`The tag ${tag} of ${name} stays on ${version}, which is withdrawn`);
        continue;
      }
      for (const needed of withdrawn.some((pkg) => pkg.tag === tag) ? listRuntimeDependencies(listed) : []) {
        const sibling = withdrawn.find((pkg) => pkg.name === needed.name && acceptsVersion(needed, pkg.version));
        if (sibling && !acceptsVersion(needed, planned.find((pkg) => pkg.name === sibling.name)?.to))
          warnings.push(
            `${name}@${version} has the tag ${tag}, and still installs the withdrawn ${toPackageId(sibling)}`,
          );
      }
    }
  }
  return warnings;
}

/** Another tool may publish only the packages that changed, so a version that is not whole may still be the one wanted. */
export function listPassedOver(history: FeedHistory, planned: RolledBackPackage[]): string[] {
  return planned.flatMap(({ name, version, to, tags }) => {
    const [tag] = Object.keys(tags);
    const better = tag && to && history.findPassedOver({ name, version }, to);
    if (!better) return [];
    return `${name} goes back to ${to}, since the rest of its release ${better} is not good or not there. To use that all the same: npm dist-tag add ${name}@${better} ${tag}`;
  });
}

/** The user may mean a package that this release left unchanged, and that somebody else has published since. */
export function listUnknownSiblings(history: FeedHistory, { release }: ReleaseOnFeed): string[] {
  return release.unchanged.flatMap(({ name, version }) => {
    const tagged = semver.valid(history.packuments.get(name)?.tags.get(release.tag));
    if (!tagged || compareLabels(tagged, version) <= 0 || history.isKnown({ name, version: tagged })) return [];
    return `${release.tag} of ${name} is on ${tagged}, a newer release that this store does not know. It is not withdrawn`;
  });
}
