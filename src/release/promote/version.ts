import type { FeedConfig } from '../../config/sections/feeds.js';
import { isAutomaticFeed } from '../../config/stage.js';
import { badInput, unfinished } from '../../core/errors.js';
import { mapParallel } from '../../core/parallel.js';
import type { Pipeline } from '../../engine/context.js';
import type { Feed } from '../../feeds/feed.js';
import type { Packument } from '../../feeds/registry.js';
import { isIndependent } from '../../ledger/build-versions.js';
import { buildId, readBuild } from '../../ledger/builds.js';
import {
  claimVersion,
  listClaimedVersions,
  readPackageOwners,
  readVersionOwner,
  toReleaseId,
} from '../../ledger/claims.js';
import type { Gate } from '../../ledger/gates.js';
import { getChosenVersion, getLabelBase, getVersionOnFeed } from '../../ledger/labels.js';
import { isFeedRegistry } from '../../ledger/registries.js';
import { type PackageRelease, toPackageId } from '../../ledger/release.js';
import { type BuildState, loadBuildState } from '../../ledger/state.js';
import type { UploadReceipts } from '../../ledger/upload-receipts.js';
import { parseSeq, usesSeq } from '../../packages/labels.js';
import type { Plan } from './plan.js';

/** The versions that a build has on a feed, or would get now. */
export interface Labels {
  /** That of the build as a whole. */
  version: string;
  /** By package, also for those that are unchanged. */
  versions: Map<string, string>;
  /** The packages that are left out, because they are not raised and the feed has their released version. */
  unchanged: PackageRelease[];
}

/** Claims nothing: the claims come after every check, so a refused promotion uses up no number. */
export async function chooseLabels(
  pipeline: Pipeline,
  state: BuildState,
  feed: FeedConfig,
  packuments: ReadonlyMap<string, Packument>,
  wantedSeq: number | undefined,
): Promise<Labels> {
  if (wantedSeq !== undefined && !usesSeq(feed.version))
    throw badInput('bad-usage', `The version of ${feed.name}, "${feed.version}", has no {seq}`, 'Leave out --seq.');
  const begun = state.feeds.get(feed.name)?.release;
  const released = [...packuments].flatMap(([name, packument]) => {
    const { version, raised } = getChosenVersion(state, name);
    return !raised && packument.versions.has(version) ? { name, version } : [];
  });
  const unchanged = begun || isAutomaticFeed(feed.name) ? (begun?.unchanged ?? []) : released;
  const outgoing = [...packuments].filter(([name]) => !unchanged.some((one) => one.name === name));
  const seq = usesSeq(feed.version) ? await chooseSeq(pipeline, state, feed, outgoing, wantedSeq) : undefined;
  const label = (name?: string): string => getVersionOnFeed(pipeline.config, state, feed.name, name, seq);
  const all = [...outgoing.map(([name]) => ({ name, version: label(name) })), ...unchanged];
  return { version: label(), versions: new Map(all.map(({ name, version }) => [name, version])), unchanged };
}

/** One number for the whole release: the next after all that any of its packages has had under its version. */
async function chooseSeq(
  { store }: Pipeline,
  state: BuildState,
  feed: FeedConfig,
  packuments: [string, Packument][],
  wanted: number | undefined,
): Promise<number> {
  const { build } = state;
  const seqIn = (version: string, name?: string): number =>
    parseSeq(feed.version, getLabelBase(feed.version, getChosenVersion(state, name)), version) ?? 0;
  const listClaimed = async (name?: string): Promise<string[]> =>
    (await listClaimedVersions(store, build.product, feed.name, name)).filter((version) => seqIn(version, name));

  let own = state.feeds.get(feed.name)?.release.version;
  const used = packuments.flatMap(([name, { versions, unpublished }]) =>
    [...versions.keys(), ...unpublished].map((version) => seqIn(version, name)),
  );
  const highestOnFeed = used.reduce((most, seq) => Math.max(most, seq), 0);
  const taken = [highestOnFeed];
  if (!own && isIndependent(build)) {
    const lists = packuments.map(async ([name]) => (await listClaimed(name)).map((version) => ({ name, version })));
    const claimed = (await Promise.all(lists))
      .flat()
      .filter(({ name, version }) => seqIn(version, name) > highestOnFeed);
    const owners = await readPackageOwners(store, build.product, feed, claimed);
    taken.push(...claimed.map((one) => (owners.has(toPackageId(one)) ? seqIn(one.version, one.name) : 0)));
  } else if (!own) {
    const claimed = await listClaimed();
    const owners = await Promise.all(claimed.map((version) => readVersionOwner(store, build.product, feed, version)));
    // A run that was killed just after its claim left no fact, and others may have taken higher numbers since.
    own = claimed[owners.indexOf(build.number)];
    taken.push(...claimed.map((version, index) => (owners[index] === undefined ? 0 : seqIn(version))));
  }
  if (!own) return wanted ?? Math.max(...taken) + 1;
  if (wanted === undefined || wanted === seqIn(own)) return seqIn(own);
  const message = `${buildId(build)} is ${own} on ${feed.name}, and that number cannot change`;
  throw badInput('seq-taken', message, 'Leave out --seq.');
}

/** Another build that has claimed a version which this one wants. */
export interface VersionOwner {
  number: number;
  /** The package, if the claim is not for all of them. */
  name?: string;
  /**
   * `holds`: the version is that build's for good. `unsent`: nothing reached the feed under it.
   * `abandoned`: it is unsent and the build was rejected, so it can be taken over.
   */
  state: 'holds' | 'unsent' | 'abandoned';
}

/**
 * Finds the other builds that have claimed these versions, and whether they used them. A release whose upload is
 * refused, say for its size, must not use up a version such as 2.1.0 for good.
 */
export async function findVersionOwners(
  pipeline: Pipeline,
  { build }: BuildState,
  feed: Feed,
  packages: readonly PackageRelease[],
  receipts: UploadReceipts,
): Promise<VersionOwner[]> {
  const { store } = pipeline;
  const { config } = feed;
  const describe = async (number: number | undefined, version: string, name?: string): Promise<VersionOwner[]> => {
    if (number === undefined || number === build.number) return [];
    const owner = usesSeq(config.version) ? undefined : await readBuild(store, build.product, number);
    const state = owner && (await loadBuildState(pipeline, owner));
    const releases = (state?.facts ?? []).flatMap((fact) =>
      fact.kind === 'release' && fact.feed === config.name && isFeedRegistry(config, fact.url) ? fact : [],
    );
    const holds: VersionOwner[] = [{ number, name, state: 'holds' }];
    if (!state || releases.some(({ status }) => status === 'published')) return holds;
    for (const one of name ? [name] : new Set(releases.flatMap((fact) => fact.packages.map((sent) => sent.name)))) {
      const { versions, unpublished } = await feed.fetchPackument(one);
      if (versions.has(version) || unpublished.has(version) || (await receipts.has({ name: one, version })))
        return holds;
    }
    return [{ number, name, state: state.rejection ? 'abandoned' : 'unsent' }];
  };
  const [first] = packages;
  if (first && !isIndependent(build))
    return describe(await readVersionOwner(store, build.product, config, first.version), first.version);
  const owners = await readPackageOwners(store, build.product, config, packages, build.number);
  return (
    await mapParallel(packages, 8, (one) => describe(owners.get(toPackageId(one)), one.version, one.name))
  ).flat();
}

/** Claims the plan's versions, and then calls `record`. Only one build gets each, even if the feed's lease was lost. */
export async function claimVersions(
  { store }: Pipeline,
  { state: { build }, release, packages, versionOwners }: Plan,
  feed: FeedConfig,
  record: () => Promise<void>,
): Promise<void> {
  const requireOwn = (id: string, owner: number | undefined): void => {
    if (owner !== build.number)
      throw unfinished(
        'version-taken',
        `Build ${owner} has just taken ${id} on ${feed.name}`,
        'Run the command again.',
      );
  };
  const claim = (id: string, from?: number): Promise<number> =>
    claimVersion(store, build, feed.name, id, { address: feed, from });
  const ownClaims = isIndependent(build) ? packages : [];
  await mapParallel(ownClaims, 16, async (one) => {
    const id = toPackageId(one);
    const holder = await claim(id, versionOwners.find(({ name }) => name === one.name)?.number);
    // A claim that no release followed was left by a run that was killed, or that lost another of its versions.
    const isVoid = holder !== build.number && (await readPackageOwners(store, build.product, feed, [one])).size === 0;
    requireOwn(id, isVoid ? await claim(id, holder) : holder);
  });
  const id = toReleaseId(build, release.version);
  requireOwn(id, await claim(id, versionOwners[0]?.number));
  await record();
  // Until the release was recorded, another build could take these claims for void.
  await mapParallel(ownClaims.map(toPackageId), 16, async (one) =>
    requireOwn(one, await readVersionOwner(store, build.product, feed, one)),
  );
}

/** Taking over a version needs `--override`, as a shut gate does, so that who did it and why stay in the ledger. */
export function listTakeoverRequirements(
  { build }: BuildState,
  feed: string,
  owners: VersionOwner[],
): Gate['requirements'] {
  const rejected = new Set(owners.flatMap(({ number, state }) => (state === 'abandoned' ? number : [])));
  return [...rejected].map((number) => ({
    name: 'version',
    met: false,
    detail: `claimed by the rejected build ${number}`,
    next: `shiplane promote ${build.number} --to ${feed} --override REASON`,
  }));
}
