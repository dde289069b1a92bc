import * as z from 'zod';
import type { Config } from '../config/config.js';
import type { FeedConfig } from '../config/sections/feeds.js';
import { hasCode } from '../core/errors.js';
import { renderVersion } from '../packages/labels.js';
import { readJson, toJson } from '../store/json.js';
import { isValidKey, type Store } from '../store/store.js';
import { isIndependent } from './build-versions.js';
import { type Build, readBuild } from './builds.js';
import type { FactOf } from './facts.js';
import { claimedFeedsFolder, versionClaimsFolder } from './keys.js';
import { readFacts } from './ledger.js';
import { type FeedAddress, isFeedRegistry, normalizeRegistryUrl } from './registries.js';
import { applyReleaseFact, type PackageRelease, toPackageId } from './release.js';

const claimSchema = z.object({ build: z.int(), registry: z.string().optional() });

/** The newest claim on a feed's version, and those made while the feed was another registry, newest first. */
const claimsSchema = claimSchema.extend({ earlier: z.array(claimSchema).optional() });

type Claim = z.infer<typeof claimSchema>;
type NamedFeed = FeedAddress & Pick<FeedConfig, 'name'>;

/** What a build claims is a label for all its packages or, where their versions are independent, each `NAME@VERSION`. */
function versionClaimKey(product: string, feed: string, claimed: string): string {
  const [, name, version = claimed] = /^(.+)@(.+)$/.exec(claimed) ?? [];
  return `${versionClaimsFolder(product, feed, name)}/${version}.json`;
}

async function readClaims(store: Store, key: string): Promise<{ claims: Claim[]; tag?: string }> {
  const found = isValidKey(key) ? await readJson(store, key, claimsSchema) : undefined;
  if (!found) return { claims: [] };
  const { earlier = [], ...newest } = found.value;
  return { claims: [newest, ...earlier], tag: found.tag };
}

/** The claim that applies to the feed's registry. One with no URL applies to those its build released to, or else to all. */
async function findClaim(
  store: Store,
  product: string,
  feed: NamedFeed,
  version: string,
  claims: Claim[],
): Promise<Claim | undefined> {
  const readReleaseUrls = async (claim: Claim): Promise<(string | undefined)[]> => {
    const releases = (await readReleaseFacts(store, product, feed, claim.build)) ?? [];
    return releases.flatMap((fact) => (fact.version === version ? [fact.url] : []));
  };
  for (const claim of claims) {
    const registries = claim.registry ? [claim.registry] : await readReleaseUrls(claim);
    if (registries.length === 0 || registries.some((registry) => isFeedRegistry(feed, registry))) return claim;
  }
  return undefined;
}

/** Gives `undefined` for a damaged build, which must neither free its versions nor hide the other builds. */
async function readReleaseFacts(
  store: Store,
  product: string,
  feed: NamedFeed,
  number: number,
): Promise<FactOf<'release'>[] | undefined> {
  try {
    const build = await readBuild(store, product, number);
    const facts = build ? await readFacts(store, build) : [];
    return facts.flatMap((fact) => (fact.kind === 'release' && fact.feed === feed.name ? fact : []));
  } catch (error) {
    if (hasCode(error, 'store-damaged')) return undefined;
    throw error;
  }
}

/** The number of the build to which a version belongs on a feed's present registry. */
export async function readVersionOwner(
  store: Store,
  product: string,
  feed: NamedFeed,
  version: string,
): Promise<number | undefined> {
  const { claims } = await readClaims(store, versionClaimKey(product, feed.name, version));
  return (await findClaim(store, product, feed, version, claims))?.build;
}

interface ClaimOptions {
  /** Default: the claim names no registry. */
  address?: FeedAddress;
  /** A build from which the version is taken over, because none of its packages reached the feed. */
  from?: number;
}

/** Gives a version of a feed to a build, unless another has it on the same registry. Returns the owner's number. */
export async function claimVersion(
  store: Store,
  { product, number }: Build,
  feed: string,
  version: string,
  { address, from }: ClaimOptions = {},
): Promise<number> {
  const key = versionClaimKey(product, feed, version);
  const own = { build: number, registry: address && normalizeRegistryUrl(address.url) };
  if ((await store.create(key, toJson(own))) === 'created') return number;
  for (;;) {
    const { claims, tag } = await readClaims(store, key);
    const current = await findClaim(store, product, { ...address, name: feed }, version, claims);
    if (current && (current.build === number || current.build !== from)) return current.build;
    const content = toJson({ ...own, earlier: claims.filter((claim) => claim !== current) });
    await (tag === undefined ? store.create(key, content) : store.replace(key, content, tag));
  }
}

/**
 * By `NAME@VERSION`: the build that owns it on a feed, unless that is `except`. A package's claim counts only once its
 * build has recorded the release, which follows all its claims. So a build has all its versions or none of them.
 */
export async function readPackageOwners(
  store: Store,
  product: string,
  feed: NamedFeed,
  packages: readonly PackageRelease[],
  except?: number,
): Promise<Map<string, number>> {
  const releases = new Map<number, ReturnType<typeof readReleaseFacts>>();
  const owners = packages.map(toPackageId).map(async (id): Promise<[string, number][]> => {
    const number = await readVersionOwner(store, product, feed, id);
    if (number === undefined || number === except) return [];
    if (!releases.has(number)) releases.set(number, readReleaseFacts(store, product, feed, number));
    const hasPackage = (fact: FactOf<'release'>): boolean =>
      isFeedRegistry(feed, fact.url) && applyReleaseFact(fact).release.packages.some((pkg) => toPackageId(pkg) === id);
    return ((await releases.get(number))?.some(hasPackage) ?? true) ? [[id, number]] : [];
  });
  return new Map((await Promise.all(owners)).flat());
}

/** The builds that hold `version` on any feed, or else those that held it on a registry which a feed has left. */
export async function findVersionOwners(store: Store, { product, feeds }: Config, version: string): Promise<number[]> {
  const found = (await store.list(claimedFeedsFolder(product))).map(async ({ name }) => {
    const { claims } = await readClaims(store, versionClaimKey(product, name, version));
    const feed = feeds.find((one) => one.name === name);
    return { claims, current: feed ? await findClaim(store, product, feed, version, claims) : claims[0] };
  });
  const all = await Promise.all(found);
  const current = all.flatMap((one) => one.current ?? []);
  return [...new Set((current.length > 0 ? current : all.flatMap(({ claims }) => claims)).map(({ build }) => build))];
}

/** Every version that a build has claimed on a feed, or there for the package `name`, on any registry. */
export async function listClaimedVersions(
  store: Store,
  product: string,
  feed: string,
  name?: string,
): Promise<string[]> {
  const entries = await store.list(versionClaimsFolder(product, feed, name));
  return entries.flatMap((entry) => /^(\d.*)\.json$/.exec(entry.name)?.[1] ?? []);
}

/**
 * What a release is listed under among its feed's claims. Releases of independent versions may share the label of their
 * build, so they add its number: `2.1.0+129`.
 */
export function toReleaseId(build: Build, version: string): string {
  return isIndependent(build) ? `${version}+${build.number}` : version;
}

export function describeReleaseId(id: string): string {
  return id.replace(/^.*\+/, 'build ');
}

/** The label that every build of `version` would get on a feed, if it holds no counter. */
export function renderFixedVersion(feed: FeedConfig, version: string): string | undefined {
  return /\{(build|seq)/.test(feed.version) ? undefined : renderVersion(feed.version, { version, build: 1 });
}

/** By feed: a label such as `2.1.0` or `core@2.1.0`, the only one that a build could get there, and the other build that has it. */
export type TakenVersions = Record<string, { version: string; build: number }>;

export async function findTakenVersions(store: Store, { feeds }: Config, build: Build): Promise<TakenVersions> {
  const taken: TakenVersions = {};
  for (const feed of feeds) {
    const version = renderFixedVersion(feed, build.version);
    if (version === undefined) continue;
    const raised = (build.versions?.packages ?? []).flatMap((one) =>
      one.raised ? { name: one.name, version: renderFixedVersion(feed, one.version) ?? version } : [],
    );
    const [[wanted = version, owner] = []] = isIndependent(build)
      ? await readPackageOwners(store, build.product, feed, raised, build.number)
      : [[version, await readVersionOwner(store, build.product, feed, version)] as const];
    if (owner !== undefined && owner !== build.number) taken[feed.name] = { version: wanted, build: owner };
  }
  return taken;
}
