import { rm } from 'node:fs/promises';
import { mapParallel } from '../../core/parallel.js';
import { listFirst, oneLine } from '../../core/text.js';
import type { Feed } from '../../feeds/feed.js';
import type { Packument } from '../../feeds/registry.js';
import { findPackageVersion } from '../../ledger/build-versions.js';
import type { Gate } from '../../ledger/gates.js';
import type { BuildState } from '../../ledger/state.js';
import { listChangedCode } from '../../packages/release-diff.js';
import { getBumpSource } from '../../versions/bump-sources/list.js';
import type { RelabelledPackage } from './packages.js';

/**
 * Compares the packages that a release leaves out with what the feed has in their place. If the release depends on one
 * that has changed, its users would get a set that was never tested, and that shuts the gate.
 */
export async function checkUnchangedPackages(
  { build, packages }: BuildState,
  feed: Feed,
  packuments: ReadonlyMap<string, Packument>,
  outgoing: readonly RelabelledPackage[],
  unchanged: readonly RelabelledPackage[],
): Promise<{ requirements: Gate['requirements']; warnings: string[] }> {
  const { signal } = feed.connection.invocation;
  const all = [...outgoing, ...unchanged];
  const siblings = all.map(({ name }) => name);
  const neededBy = new Map(outgoing.map(({ name }) => [name, name]));
  for (const [name, dependant] of neededBy)
    for (const range of all.find((one) => one.name === name)?.siblingRanges ?? [])
      if (range.field !== 'devDependencies' && !neededBy.has(range.name)) neededBy.set(range.name, dependant);

  const changes = await mapParallel(unchanged, 8, async ({ name, version, file }) => {
    const listed = packuments.get(name)?.versions.get(version);
    // A platform package is compiled from its wrapper's source.
    const sources = [name, ...packages.flatMap((one) => (one.name === name && one.wrapper) || [])];
    const planned = sources.flatMap((one) => findPackageVersion(build, one) ?? []);
    if (!listed || (planned.length > 0 && planned.every(({ hasCommits }) => hasCommits === false))) return [];
    const released = `${file}.released`;
    try {
      if (!(await feed.download(listed, released))) return ['the feed does not serve its tarball'];
      return await listChangedCode(released, file, siblings, signal);
    } finally {
      await rm(released, { force: true });
    }
  });

  const requirements: Gate['requirements'] = [];
  const warnings: string[] = [];
  const fix = getBumpSource(build.versions).hints.raisePackage;
  for (const [index, { name, version }] of unchanged.entries()) {
    const [files = [], dependant] = [changes[index], neededBy.get(name)];
    const fact = oneLine(`${name} is not raised, and differs from its release ${version} (${listFirst(files, 10)})`);
    if (files.length > 0 && dependant) {
      const detail = `${fact}; ${dependant} was tested with the new code`;
      requirements.push({ name: 'bump', met: false, detail, next: `${fix}, then: shiplane run` });
    } else if (files.length > 0) warnings.push(`${fact}. To release that, ${fix}`);
    if (dependant && packuments.get(name)?.versions.get(version)?.deprecated)
      warnings.push(`${dependant} depends on ${name}@${version}, which is deprecated. To replace that, ${fix}`);
  }
  return { requirements, warnings };
}
