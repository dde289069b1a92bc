import { rm } from 'node:fs/promises';
import { raisesVersions } from '../../config/bump.js';
import { isAutomaticFeed } from '../../config/stage.js';
import { failed, type ShiplaneError } from '../../core/errors.js';
import { mapParallel } from '../../core/parallel.js';
import { listFirst, oneLine } from '../../core/text.js';
import type { Feed } from '../../feeds/feed.js';
import { emptyPackument, type Packument } from '../../feeds/registry.js';
import { findPackageVersion } from '../../ledger/build-versions.js';
import { type Build, buildId } from '../../ledger/builds.js';
import type { Gate } from '../../ledger/gates.js';
import type { BuildState } from '../../ledger/state.js';
import { compareLabels, isStable } from '../../packages/labels.js';
import { listChangedCode } from '../../packages/release-diff.js';
import { getBumpSource } from '../../versions/bump-sources/list.js';
import type { RelabelledPackage } from './packages.js';

/**
 * Compares the packages that a release leaves out with what the feed has in their place. If the release depends on one
 * that has changed, its users would get a set that was never tested, and that shuts the gate. Where people raise the
 * versions, a change with nothing raised fails, as it does with no `versions`. A difference that no commit to the
 * package's inputs explains is only a warning, since a build may embed a date.
 */
export async function checkUnchangedPackages(
  { build, packages }: BuildState,
  feed: Feed,
  packuments: ReadonlyMap<string, Packument>,
  outgoing: readonly RelabelledPackage[],
  unchanged: readonly RelabelledPackage[],
): Promise<{ requirements: Gate['requirements']; warnings: string[]; unreleasable?: ShiplaneError }> {
  const { signal } = feed.connection.invocation;
  const all = [...outgoing, ...unchanged];
  const siblings = all.map(({ name }) => name);
  const neededBy = new Map(outgoing.map(({ name }) => [name, name]));
  for (const [name, dependant] of neededBy)
    for (const range of all.find((pkg) => pkg.name === name)?.siblingRanges ?? [])
      if (range.field !== 'devDependencies' && !neededBy.has(range.name)) neededBy.set(range.name, dependant);

  const hasSameInputs = (name: string): boolean => {
    // A platform package is compiled from its wrapper's source.
    const sources = [name, ...packages.flatMap((pkg) => (pkg.name === name && pkg.wrapper) || [])];
    const planned = sources.flatMap((pkg) => findPackageVersion(build, pkg) ?? []);
    return planned.length > 0 && planned.every(({ hasCommits }) => hasCommits === false);
  };
  const changes = await mapParallel(unchanged, 8, async ({ name, version, file }) => {
    const listed = packuments.get(name)?.versions.get(version);
    if (!listed) return [];
    const released = `${file}.released`;
    try {
      if (!(await feed.download(listed, released))) return ['the feed does not serve its tarball'];
      return await listChangedCode(released, file, siblings, signal);
    } finally {
      await rm(released, { force: true });
    }
  });

  const { requirements, warnings } = checkHeldBack(build, isAutomaticFeed(feed.config.name) ? new Map() : neededBy);
  const differing: string[] = [];
  const { raisePackage: fix, raiseBuild } = getBumpSource(build.versions).hints;
  for (const [index, { name, version }] of unchanged.entries()) {
    const [files = [], dependant] = [changes[index], neededBy.get(name)];
    const fact = oneLine(`${name} is not raised, and differs from its release ${version} (${listFirst(files, 10)})`);
    if (files.length > 0 && hasSameInputs(name))
      warnings.push(
        `${fact}, though no commit has changed its inputs. If that is more than a date or an order, ${fix}`,
      );
    else if (files.length > 0) {
      differing.push(fact);
      const detail = `${fact}; ${dependant} was tested with the new code`;
      if (dependant) requirements.push({ name: 'bump', met: false, detail, next: `${fix}, then: shiplane run` });
      else warnings.push(`${fact}. To release that, ${fix}`);
    }

    const { versions, tags } = packuments.get(name) ?? emptyPackument();
    const listed = versions.get(version);
    const latest = tags.get('latest') ?? version;
    // Some registries cannot deprecate, and there only the tag shows a rollback.
    const isBehind = listed && isStable(version) && isStable(latest) && compareLabels(latest, version) < 0;
    if (dependant && listed?.deprecated)
      warnings.push(`${dependant} depends on ${name}@${version}, which is deprecated. To replace that, ${fix}`);
    else if (listed?.deprecated || (isBehind && feed.config.tag === 'latest')) {
      const how = listed?.deprecated ? 'deprecated' : 'rolled back';
      warnings.push(`${name}@${version} stays ${how}, and latest is ${latest}. To release its changes again, ${fix}`);
    } else if (!listed && findPackageVersion(build, name)?.hasCommits)
      warnings.push(`${name} has commits since ${version}, and is not raised. To release them, ${fix}`);
  }
  if (outgoing.length > 0 || differing.length === 0 || raisesVersions(build.versions))
    return { requirements, warnings };
  const message = [`${buildId(build)} has changes, and no new version for ${feed.config.name}`, ...differing].join(
    '\n  ',
  );
  return { requirements, warnings: [], unreleasable: failed('conflict', message, raiseBuild) };
}

/** A member that no edition packs has no tarball to compare, so its source decides. `neededBy` is by package. */
function checkHeldBack(
  { versions }: Build,
  neededBy: ReadonlyMap<string, string>,
): { requirements: Gate['requirements']; warnings: string[] } {
  const requirements: Gate['requirements'] = [];
  const warnings: string[] = [];
  for (const { name, last, changed, neededBy: users } of versions?.heldBack ?? []) {
    const [dependant] = users.flatMap((user) => neededBy.get(user) ?? []);
    if (!dependant) continue;
    const fact = `${dependant} was tested with the source of ${name}, which no edition packs`;
    if (changed?.length) {
      const detail = oneLine(`${fact} and which has changed since ${last} (${listFirst(changed, 3)})`);
      requirements.push({
        name: 'bump',
        met: false,
        detail,
        next: "add it to an edition's `packages`, then: shiplane run",
      });
    } else if (!changed)
      warnings.push(
        `${fact}. ${last ? `Its release ${last} may differ, since that has no tag` : 'No release of it is known'}`,
      );
  }
  return { requirements, warnings };
}
