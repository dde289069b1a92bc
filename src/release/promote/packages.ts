import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import type { FeedConfig } from '../../config/sections/feeds.js';
import { isAutomaticFeed } from '../../config/stage.js';
import { badInput } from '../../core/errors.js';
import { mapParallel } from '../../core/parallel.js';
import type { Pipeline } from '../../engine/context.js';
import { buildId } from '../../ledger/builds.js';
import { createLabel, getChosenVersion, getVersionOnFeed } from '../../ledger/labels.js';
import { groupByVersion, type ReleasePackage } from '../../ledger/release.js';
import type { BuildState } from '../../ledger/state.js';
import type { UploadReceipts } from '../../ledger/upload-receipts.js';
import { createPathMatcher, findVersionedFiles } from '../../packages/embedded-versions.js';
import { toRegistryMetadata } from '../../packages/metadata.js';
import type { PackedPackageJson } from '../../packages/package-json.js';
import { checkPackageSet, rangeWarnings } from '../../packages/package-set.js';
import { type Package, readPackage } from '../../packages/read.js';
import { relabelPackage, relabelPackageJson } from '../../packages/relabel.js';
import {
  type BuildPackage,
  computeSiblingRanges,
  listSiblingDependencies,
  type SiblingRange,
} from '../../packages/sibling-ranges.js';
import { downloadArtifact } from '../../store/artifacts.js';
import { findGitHeads } from '../../versions/git-head.js';
import type { Decision } from './decide.js';
import { checkEmbedded, listOwnVersions } from './embedded-versions.js';

/** What of a build goes to one feed. */
export interface FeedPackages {
  packages: BuildPackage[];
  /** The names of all the build's packages, also of editions that the feed does not get. */
  siblings: string[];
  /** The label that the build was made under. */
  buildLabel: string;
  /** The warnings that the build has printed already. */
  warnings: string[];
  /** The warnings about relabelling. */
  labelWarnings: string[];
}

/** A package under its feed's label, in a file on this machine. */
export interface RelabelledPackage {
  name: string;
  version: string;
  file: string;
  integrity: string;
  /** As the registry is to list it. */
  packageJson: PackedPackageJson;
  entries: Package['entries'];
  siblingRanges: SiblingRange[];
  /** The files whose copy of the version was rewritten. */
  embedded: string[];
  /** Whether the feed has accepted an upload of it, which it may not show yet. */
  accepted: boolean;
}

/**
 * The tarballs that one promotion has downloaded and relabelled, so that the plan under the lease can reuse those of the
 * preview. It serves one feed only: the keys hold the packages and their versions, and not the feed.
 */
export interface PackageCache {
  folder: string;
  loaded: Map<string, FeedPackages>;
  relabelled: Map<string, { file: string; integrity: string }>;
}

const CONCURRENCY = 8;

/** The names of the packages that a feed gets. */
export function listFeedPackageNames(state: BuildState, { name, editions }: FeedConfig): string[] {
  const chosen = state.packages.filter(({ edition }) => editions?.includes(edition) ?? true);
  if (chosen.length > 0) return [...new Set(chosen.map((built) => built.name))];
  const message = `${buildId(state.build)} has no package of the editions that ${name} takes`;
  throw badInput('no-packages', message, `Check feeds.${name}.editions.`);
}

/** Fetches the build's packages from the store, and checks that they can go to the feed together. */
export async function loadFeedPackages(
  { store, config, signal }: Pipeline,
  state: BuildState,
  feed: FeedConfig,
  cache: PackageCache,
): Promise<FeedPackages> {
  const buildLabel = getVersionOnFeed(config, state);
  const key = JSON.stringify([state.packages, buildLabel]);
  const cached = cache.loaded.get(key);
  if (cached) return cached;

  const distinct = [...new Map(state.packages.map((built) => [built.tarball.sha256, built])).values()];
  const all = await mapParallel(distinct, CONCURRENCY, async ({ tarball, registryRanges }): Promise<BuildPackage> => {
    const file = join(cache.folder, `built-${randomUUID()}.tgz`);
    await downloadArtifact(store, tarball, file);
    return { ...(await readPackage(file, { origin: store.locate(tarball.key), signal })), registryRanges };
  });
  const set = checkPackageSet(all, config.feeds);
  const names = listFeedPackageNames(state, feed);
  const siblings = set.packages.map(({ name }) => name);
  const embedded = state.build.plan.embedded ?? [];
  const isListed = await createPathMatcher(embedded);
  const searched = await mapParallel(set.packages, CONCURRENCY, async (built) => {
    // Searching all the code takes another pass over it, which is only worth it where a person reads the plan.
    const alsoUnlisted = !isAutomaticFeed(feed.name) && names.includes(built.name);
    const sharingVersion = groupByVersion(state.build, siblings).find((group) => group.includes(built.name)) ?? [];
    const options = { isListed, alsoUnlisted, siblings: sharingVersion, signal };
    return { ...built, versioned: await findVersionedFiles(built, listOwnVersions(config, state, built), options) };
  });
  const packages = searched.filter(({ name }) => names.includes(name));
  refuseExcludedSiblings(packages, siblings, feed);
  const warnings = set.warnings.filter((warning) => names.some((name) => warning.startsWith(`${name} `)));
  const labelWarnings = [
    ...(await checkEmbedded(embedded, searched, config.versions?.embedded)),
    ...packages.flatMap((pkg) => rangeWarnings(pkg, searched, (name) => getChosenVersion(state, name).version)),
  ];
  const loaded = { packages, siblings, buildLabel, warnings, labelWarnings };
  cache.loaded.set(key, loaded);
  return loaded;
}

function refuseExcludedSiblings(packages: BuildPackage[], siblings: string[], feed: FeedConfig): void {
  const leftOut = siblings.filter((name) => !packages.some((pkg) => pkg.name === name));
  const problems = packages.flatMap((pkg) =>
    listSiblingDependencies(pkg.packageJson, leftOut, pkg.registryRanges).map(
      ({ name, field }) => `${pkg.name} has ${name} in ${field}`,
    ),
  );
  if (problems.length === 0) return;
  const title = `The feed ${feed.name} takes only ${feed.editions?.join(', ')}, which would pin packages that it never gets`;
  const hint = `Add their edition to feeds.${feed.name}.editions, or remove the dependency and make a new build.`;
  throw badInput('edition-left-out', [title, ...problems].join('\n  '), hint);
}

/** Gives each package its version. Tarballs that an earlier release stored under the same labels are used as they are. */
export async function relabelPackages(
  pipeline: Pipeline,
  state: BuildState,
  feed: string,
  packages: BuildPackage[],
  { version: common, versions }: Decision,
  receipts: UploadReceipts,
  cache: PackageCache,
): Promise<RelabelledPackage[]> {
  const { store, signal } = pipeline;
  const shared = createLabel(state, feed, common, versions);
  const findStored = (name: string): ReleasePackage | undefined =>
    [...state.feeds.values()]
      .filter(({ release }) => createLabel(state, release.feed, common, versions).keepRanges === shared.keepRanges)
      .flatMap(({ release }) => release.packages.find((pkg) => pkg.name === name) ?? [])
      .find(({ labels }) => [...labels].every(([sibling, label]) => (versions.get(sibling) ?? label) === label));
  const gitHeads = await findGitHeads(pipeline, state, packages);
  return mapParallel(packages, CONCURRENCY, async (built) => {
    const { name, entries, packageJson, registryRanges, versioned = [] } = built;
    const version = versions.get(name) ?? common;
    // What this feed was sent stays as it is, though a sibling that `--package` left out has got another label since.
    const sent = state.feeds.get(feed)?.release.packages.find((pkg) => pkg.name === name);
    const label = { ...shared, version, versions: sent?.labels ?? versions };
    const gitHead = gitHeads.get(name);
    const earlier = sent ?? findStored(name);
    const key = JSON.stringify([built.file, [...versions]]);
    let tarball = cache.relabelled.get(key);
    if (!tarball || (earlier && earlier.integrity !== tarball.integrity)) {
      const file = join(cache.folder, `labelled-${randomUUID()}.tgz`);
      if (earlier) await downloadArtifact(store, earlier.tarball, file);
      tarball = { file, integrity: earlier?.integrity ?? (await relabelPackage(built, label, file, signal)) };
      cache.relabelled.set(key, tarball);
    }
    return {
      name,
      version,
      ...tarball,
      packageJson: {
        ...toRegistryMetadata(built, relabelPackageJson(packageJson, label, registryRanges)),
        ...(gitHead && { gitHead }),
      },
      entries,
      siblingRanges: computeSiblingRanges(packageJson, label, registryRanges),
      embedded: versioned.filter(({ listed, versions }) => listed && versions.length > 0).map(({ path }) => path),
      accepted: earlier !== undefined && (await receipts.has({ name, version })),
    };
  });
}
