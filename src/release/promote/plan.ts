import type { FeedConfig } from '../../config/sections/feeds.js';
import { isAutomaticFeed } from '../../config/stage.js';
import { type Dependencies, orderByDependencies } from '../../core/dependency-order.js';
import { toShiplaneError } from '../../core/errors.js';
import type { Pipeline } from '../../engine/context.js';
import { missingCredentialsError } from '../../feeds/auth.js';
import { type ProvenancePlan, planProvenance } from '../../feeds/provenance.js';
import type { Publisher } from '../../feeds/publisher.js';
import { emptyPackument, type Packument } from '../../feeds/registry.js';
import { isIndependent } from '../../ledger/build-versions.js';
import { buildId } from '../../ledger/builds.js';
import { findTakenVersions } from '../../ledger/claims.js';
import { addRequirements, evaluateGate, type Gate } from '../../ledger/gates.js';
import { type BuildState, isPublished } from '../../ledger/state.js';
import { UploadReceipts } from '../../ledger/upload-receipts.js';
import { isStable } from '../../packages/labels.js';
import {
  isPlatformPackage,
  listMissingPlatformPackages,
  listPlatformPackages,
  type MissingPlatformPackage,
} from '../../packages/platforms.js';
import { chooseDistTag } from '../dist-tags.js';
import { describeEarlierPin, findUnservedPins, listUntestedPlatformPackages } from '../platform-packages.js';
import { listPublishWarnings, requireBuiltPackages } from './check.js';
import { staleVersionWarnings } from './embedded-versions.js';
import { checkUnchangedPackages } from './forgotten-bumps.js';
import {
  type FeedPackages,
  listFeedPackageNames,
  loadFeedPackages,
  type PackageCache,
  type RelabelledPackage,
  relabelPackages,
} from './packages.js';
import type { PromoteOptions } from './promote.js';
import { type PublishedState, readPublishedState } from './read-back.js';
import { isOnFeed, type Release, type ReleasedPackage } from './release.js';
import { readStagedPackage, type StagingState } from './staged.js';
import { needsUpload, resolveAccess } from './upload.js';
import {
  chooseLabels,
  findVersionOwners,
  type Labels,
  listTakeoverRequirements,
  type VersionOwner,
} from './version.js';

export interface PlanRequest extends PromoteOptions {
  cache: PackageCache;
  /** Whether the plan is for a person to read. */
  preview?: boolean;
  /** The preview that a person has confirmed. */
  confirmed?: Release;
}

/** All that a promotion will do, as data. Nothing changes it once it is made. */
export interface Plan {
  /** The part that users see. */
  readonly release: Readonly<Release>;
  /** Those that go to the feed. */
  readonly packages: readonly PlannedPackage[];
  /** The build, as it was when the plan was made. */
  readonly state: BuildState;
  readonly versionOwners: readonly VersionOwner[];
  /** What shuts the gate beyond the feed's `requires`: a rejected build's claim, or a changed package that is not raised. */
  readonly extraRequirements: Gate['requirements'];
  /** The platform packages that a wrapper pins, and neither the build nor the feed has. */
  readonly unservedPins: readonly MissingPlatformPackage[];
  readonly provenance: ProvenancePlan;
  /** Whether what is staged is approved too. */
  readonly approveStaged: boolean;
  /** When the feed was read, by `performance.now()`. */
  readonly feedReadAt: number;
  /** Whether there is nothing to do: an earlier run finished this release and the feed still has it, or nothing is raised. */
  readonly finished: boolean;
}

export interface PlannedPackage extends RelabelledPackage {
  tag: string;
  /** What the feed had under its name and version. */
  published: PublishedState;
  /** Set if it was staged on the registry (`npm stage`), and is not live. This is not a stage of the pipeline. */
  stage?: StagingState;
}

/** Reads the store and the feed, and writes to neither, so a dry run is the same code. */
export async function planRelease(
  pipeline: Pipeline,
  state: BuildState,
  publisher: Publisher,
  { seq, override, dryRun, preview, confirmed, cache, approveStaged = false, restage }: PlanRequest,
): Promise<Plan> {
  const { store, config } = pipeline;
  const { feed } = publisher;
  const { name: to, url, dropped } = feed.config;
  const ownGate = evaluateGate(state, config, to);
  requireBuiltPackages(state, ownGate);

  const feedReadAt = performance.now();
  const listing = fetchPackuments(publisher, listFeedPackageNames(state, feed.config), dryRun);
  const loading = loadFeedPackages(pipeline, state, feed.config, cache);
  // Both end before either's error is thrown, and the store's error comes first.
  await Promise.allSettled([loading, listing]);
  const [contents, { byName: packuments, warnings: feedWarnings }] = [await loading, await listing];

  const labels = await chooseLabels(pipeline, state, feed.config, packuments, seq);
  const { version } = labels;
  const receipts = new UploadReceipts(store, state.build.product, feed.config);
  const relabelled = await relabelPackages(pipeline, state, to, contents.packages, labels, receipts, cache);
  const unchanged = relabelled.filter(({ name }) => labels.unchanged.some((one) => one.name === name));
  const outgoing = relabelled.filter((one) => !unchanged.includes(one));
  const sharedTag = isIndependent(state.build) ? undefined : choosePackageTag(state, feed.config, outgoing, packuments);
  const packages = await Promise.all(
    outgoing.map(async (untagged): Promise<PlannedPackage> => {
      const one = { ...untagged, tag: sharedTag ?? choosePackageTag(state, feed.config, [untagged], packuments) };
      if (feed.config.staged) return readStagedPackage(publisher, receipts, one, packuments.get(one.name), restage);
      return { ...one, published: await readPublishedState(feed, one, packuments.get(one.name)) };
    }),
  );
  const [onlyTag = feed.config.tag, otherTag] = new Set(packages.map((one) => one.tag));
  const tag = otherTag ? feed.config.tag : onlyTag;

  const versionOwners = await findVersionOwners(pipeline, state, feed, outgoing, receipts);
  const outcomes = describePackages(packages, tag, versionOwners);
  const finished = (isPublished(state, to) || packages.length === 0) && outcomes.every(isOnFeed);
  const forgottenBumps = await checkUnchangedPackages(
    state,
    feed,
    packuments,
    outgoing,
    isPublished(state, to) ? [] : unchanged,
  );
  const extraRequirements = [...listTakeoverRequirements(state, to, versionOwners), ...forgottenBumps.requirements];
  const gate = addRequirements(ownGate, extraRequirements);
  const willPublish =
    !finished && (gate.open || override !== undefined) && !outcomes.some(({ outcome }) => outcome === 'conflict');

  const missingPins = willPublish ? listMissingPlatformPackages(contents.packages) : [];
  const unservedPins = feedWarnings.length > 0 ? [] : await findUnservedPins(pipeline, feed, missingPins);
  const untested = isAutomaticFeed(to) ? [] : listUntestedPlatformPackages(pipeline, state, contents.packages);

  const candidates = (willPublish ? packages.filter(needsUpload) : []).map((one) => ({
    ...one,
    access: resolveAccess(feed, one),
    packument: one.published.packument,
  }));
  const provenance = await planProvenance(publisher, candidates, dryRun);

  // Comparing downloads each package's last release, and nobody would read the result on the way to internal or qe.
  const compared =
    preview || (willPublish && !confirmed && !isAutomaticFeed(to))
      ? await (await import('../diff.js')).compareWithFeed(feed, packages)
      : new Map(finished ? [] : confirmed?.packages.map(({ name, changes }) => [name, changes]));
  const release: Release = {
    build: buildId(state.build),
    feed: to,
    version,
    tag,
    url,
    independent: isIndependent(state.build) || undefined,
    packages: [
      ...outcomes.map((one) => ({
        ...one,
        changes: compared.get(one.name),
        provenance: provenance.signed.includes(one.name) || undefined,
        untested: untested.includes(one.name) || undefined,
      })),
      ...labels.unchanged.map((one) => ({ ...one, outcome: 'unchanged' as const, pins: {}, after: [] })),
    ],
    gate,
    override: gate.open ? undefined : override,
    dropped,
    warnings: [
      ...listTagWarnings(feed.config, packages, isIndependent(state.build)),
      ...forgottenBumps.warnings,
      ...(await listBuildWarnings(pipeline, state, feed.config)),
      ...listPackageWarnings(contents, to, labels),
      ...missingPins.filter((pin) => !unservedPins.includes(pin)).map(describeEarlierPin),
      ...(untested.length > 0 ? [`No test installed ${untested.join(', ')}`] : []),
      ...feedWarnings,
      ...(willPublish ? listPublishWarnings(publisher, packages, dryRun) : []),
      ...provenance.warnings,
    ],
    changes: preview ? await (await import('../diff.js')).getReleaseChanges(pipeline, state, to, version) : undefined,
    notes: preview
      ? await (await import('../../versions/notes/release-notes.js')).previewNotes(pipeline, state, feed.config)
      : undefined,
    dryRun: dryRun || undefined,
  };
  return {
    release,
    packages,
    provenance,
    approveStaged,
    state,
    versionOwners,
    extraRequirements,
    unservedPins,
    feedReadAt,
    finished,
  };
}

/** The tag that `group` shares. A finished release keeps its own, wherever the feed's tag has gone since. */
function choosePackageTag(
  state: BuildState,
  feed: FeedConfig,
  group: RelabelledPackage[],
  packuments: Map<string, Packument>,
): string {
  const [{ name = '', version = '' } = {}] = group;
  const listed = group.map((one) => packuments.get(one.name) ?? emptyPackument());
  const earlier = isPublished(state, feed.name) ? state.feeds.get(feed.name)?.release : undefined;
  if (!earlier || !listed.every(({ versions }) => versions.has(version)))
    return chooseDistTag(feed.tag, version, listed);
  return earlier.packages.find((one) => one.name === name)?.tag ?? earlier.tag;
}

/** A dry run often has no credentials on purpose, and still shows its plan for a feed that needs them for reading. */
async function fetchPackuments(
  { feed, auth }: Publisher,
  names: string[],
  dryRun?: boolean,
): Promise<{ byName: Map<string, Packument>; warnings: string[] }> {
  try {
    return {
      byName: new Map(await Promise.all(names.map(async (name) => [name, await feed.fetchPackument(name)] as const))),
      warnings: [],
    };
  } catch (error) {
    if (feed.readCredentials.authorization || toShiplaneError(error).code !== 'feed-unauthorized') throw error;
    if (!dryRun) throw auth.hasCredentials ? error : missingCredentialsError(feed);
    const warning = `${feed.config.name} cannot be read without credentials, so this plan does not know what it holds`;
    return { byName: new Map(names.map((name) => [name, emptyPackument()])), warnings: [warning] };
  }
}

/** The packages as users see them, in the order of publishing. A conflict in one holds back all the others. */
function describePackages(packages: PlannedPackage[], tag: string, owners: VersionOwner[]): ReleasedPackage[] {
  const findConflict = ({ name, version, published, stage }: PlannedPackage): string | undefined => {
    const owner = owners.find((one) => (one.name ?? name) === name && one.state !== 'abandoned');
    if (owner) return `${version} belongs to build ${owner.number}`;
    if (stage?.found === 'other') return stage.reason;
    return published.found === 'other' ? published.reason : undefined;
  };
  const hasConflict = packages.some(findConflict);
  const predictOutcome = (one: PlannedPackage): Pick<ReleasedPackage, 'outcome' | 'message'> => {
    const message = findConflict(one);
    if (message) return { outcome: 'conflict', message };
    if (one.stage?.found === 'rejected') return { outcome: 'failed', message: one.stage.reason };
    if (one.stage) return { outcome: 'staged' };
    return { outcome: one.published.found === 'same' ? 'already-there' : hasConflict ? 'held' : 'planned' };
  };
  const described = packages.map((one) => {
    const { name, version, siblingRanges, embedded } = one;
    // A wrapper goes out after its platform packages, even if they depend on it in turn.
    const wrappers = (isPlatformPackage(one.packageJson) ? packages : [])
      .filter((other) => listPlatformPackages(other, [one]).length > 0)
      .map((other) => other.name);
    const under = (...fields: string[]): string[] =>
      siblingRanges.flatMap((range) =>
        fields.includes(range.field) && !wrappers.includes(range.name) ? range.name : [],
      );
    return {
      name,
      version,
      tag: one.tag === tag ? undefined : one.tag,
      ...predictOutcome(one),
      stageId: one.stage?.id,
      pins: Object.fromEntries(siblingRanges.map(({ key, newSpecifier }) => [key, newSpecifier])),
      embedded: embedded.length > 0 ? embedded : undefined,
      required: under('dependencies'),
      optional: under('peerDependencies', 'optionalDependencies'),
    };
  });
  return computePublishOrder(described);
}

/** The packages in the order of publishing, each with those that must be readable on the feed before it is sent. */
export function computePublishOrder<T extends Dependencies<string> & { name: string }>(
  packages: readonly T[],
): (Omit<T, keyof Dependencies<string>> & { after: string[] })[] {
  const named = (names: readonly string[] = []): T[] => packages.filter(({ name }) => names.includes(name));
  const ordered = orderByDependencies(packages, (one) => ({
    required: named(one.required),
    optional: named(one.optional),
  }));
  // Each is sent as soon as it can be, so those that wait for the fewest are listed first.
  return ordered
    .sort((a, b) => a.after.length - b.after.length || (a.item.name < b.item.name ? -1 : 1))
    .map(({ item: { required, optional, ...rest }, after }) => ({
      ...rest,
      after: after.map(({ name }) => name).sort(),
    }));
}

function listTagWarnings(feed: FeedConfig, packages: PlannedPackage[], independent: boolean): string[] {
  return packages.slice(0, independent ? undefined : 1).flatMap(({ name, version, tag }) => {
    const what = independent ? `${name}@${version}` : version;
    if (tag !== feed.tag) return `${feed.tag} stays on a higher version, so ${what} gets the tag ${tag}`;
    return tag === 'latest' && !isStable(version) ? `${what} is a prerelease, and gets the tag latest` : [];
  });
}

function listPackageWarnings(contents: FeedPackages, feed: string, { version, versions, unchanged }: Labels): string[] {
  const outgoing = contents.packages.filter(({ name }) => !unchanged.some((one) => one.name === name));
  return [
    // The build has printed these already. They are repeated where the packages get another label.
    ...(version !== contents.buildLabel && feed !== 'internal' ? contents.warnings : []),
    // The promotion to internal has just printed these, in the same run.
    ...(feed === 'qe' ? [] : contents.labelWarnings),
    ...outgoing.flatMap((one) => staleVersionWarnings(one, versions.get(one.name) ?? version, contents.buildLabel)),
  ];
}

async function listBuildWarnings({ store, config }: Pipeline, state: BuildState, feed: FeedConfig): Promise<string[]> {
  const { packages, steps, build } = state;
  const { name } = feed;
  const warnings: string[] = [];
  const owner = name !== 'public' && !isAutomaticFeed(name) && (await findTakenVersions(store, config, build)).public;
  if (owner)
    warnings.push(`Build ${owner.build} has ${owner.version} on public already, so this one cannot follow it there`);
  const editions = [...new Set(packages.map(({ edition }) => edition))];
  const alike = packages.length === editions.length * new Set(packages.map((one) => one.name)).size;
  if ((name === 'public' || feed.access === 'public') && !feed.editions && !alike)
    warnings.push(
      `${name} gets the packages of every edition (${editions.join(', ')}); feeds.${name}.editions chooses`,
    );
  for (const { id, commandChanged } of steps)
    if (commandChanged) warnings.push(`${id} passed under another command than the build began with`);
  return warnings;
}
