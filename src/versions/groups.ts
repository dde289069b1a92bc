// The packages that share a version, each group with all that is known of its earlier releases.
import semver from 'semver';
import { findRangeInName } from '../config/branches.js';
import { groupBy } from '../core/collections.js';
import { createTagFormLookup } from '../ledger/release-tags.js';
import { normalizeVersion } from '../manifest/version.js';
import { isPlaceholderVersion } from '../packages/placeholder.js';
import { getBumpSource } from './bump-sources/list.js';
import type { VersionInputs } from './decision.js';
import { type ReleaseRecord, readReleaseRecords, readTaggedVersions, type VersionContext } from './known-releases.js';
import { listPastVersions, type VersionGroup } from './past-releases.js';
import type { DeclaredPackage } from './source-packages.js';

export async function readGroups(
  context: VersionContext,
  inputs: VersionInputs,
  packages = inputs.packages,
): Promise<VersionGroup[]> {
  const { config } = context;
  const { settings, histories, projects = [], productVersion = '0.0.0' } = inputs;
  const records = await readReleaseRecords(context, packages);
  const preTags = (await getBumpSource(settings).readPreTags?.(inputs)) ?? [];
  const all = [...new Set([...inputs.packages, ...packages])];
  const listTagForms = createTagFormLookup(config, settings.mode, all);
  const templates = config.feeds.map(({ version }) => version);
  const complete = (group: Omit<VersionGroup, 'past'>): VersionGroup => ({
    ...group,
    past: listPastVersions(group, preTags, templates),
    range: getLineRange(config.line, group.declared, group.packages.length === all.length),
  });
  if (settings.mode === 'fixed') {
    const tagged = new Map<string, Map<string, string>>();
    for (const [project, { tags }] of histories) {
      const here = packages.filter((pkg) => pkg.project === project);
      const forms = [undefined, ...here].flatMap(listTagForms);
      tagged.set(project, readTaggedVersions(tags, forms));
    }
    dropForeignTags(tagged, packages, records);
    return [complete({ packages, declared: productVersion, histories, projects, records, tagged })];
  }
  const recordsByName = groupBy(records, ({ name }) => name);
  return packages.map((own) => {
    const { name, project, packageJson } = own;
    const history = [...histories].filter(([path]) => path === project);
    const forms = listTagForms(own);
    return complete({
      packages: [own],
      declared: normalizeVersion(
        packageJson.version ?? '0.0.0',
        `the package.json of ${name}`,
        'Correct it, and commit.',
      ),
      histories: new Map(history),
      records: recordsByName.get(name) ?? [],
      tagged: new Map(history.map(([path, { tags }]) => [path, readTaggedVersions(tags, forms)])),
    });
  });
}

/**
 * The versions that a line with a name such as `release/2.0`, `2.x` or `v2` is for. The product's declared version may
 * be lower, since no release writes to it. One of several independent packages may have numbers of its own.
 */
function getLineRange(line: string, declared: string, isProduct: boolean): string | undefined {
  const range = findRangeInName(line);
  if (!range) return undefined;
  const options = { includePrerelease: true };
  if (isProduct) return isPlaceholderVersion(declared) || !semver.gtr(declared, range, options) ? range : undefined;
  return semver.satisfies(declared, range, options) ? range : undefined;
}

/** A project with no package may be a third party's. Its tags give the commits of our releases, and add no release. */
function dropForeignTags(
  tagged: Map<string, Map<string, string>>,
  packages: DeclaredPackage[],
  records: ReleaseRecord[],
): void {
  const own = packages.flatMap(({ project }) => [...(tagged.get(project)?.keys() ?? [])]);
  const released = new Set([...own, ...records.map(({ version }) => version)]);
  for (const tags of packages.length > 0 ? tagged.values() : [])
    for (const version of tags.keys()) if (!released.has(version)) tags.delete(version);
}
