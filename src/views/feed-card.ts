// What a feed's tags give, as its registry answers. The store only adds which build made each version.

import type { Config } from '../config/config.js';
import type { FeedConfig } from '../config/sections/feeds.js';
import { isAutomaticFeed } from '../config/stage.js';
import { ignoreDamaged, toShiplaneError } from '../core/errors.js';
import { mapParallel } from '../core/parallel.js';
import type { Packument } from '../feeds/registry.js';
import { readBuild } from '../ledger/builds.js';
import { readVersionOwner } from '../ledger/claims.js';
import { isFeedRegistry } from '../ledger/registries.js';
import { toPackageId } from '../ledger/release.js';
import { iterateReleases } from '../ledger/releases.js';
import { type BuildState, loadRecordedState } from '../ledger/state.js';
import type { Store } from '../store/store.js';
import { summarizeBuild } from './build-summary.js';
import { getReleases } from './feed-releases.js';
import type { BuildStatus, FeedStatus } from './status-document.js';
import { findStillLive, type StillLive } from './still-live.js';

/** The version that a dist-tag gives. */
export interface TaggedVersion {
  version: string;
  deprecated?: string;
  /** The build that published it, and when. A version that was published by hand or from another store has none. */
  build?: number;
  at?: string;
  rejected?: true;
}

/** An entry of `/api/feeds`, and a card on the board. */
export interface FeedCard {
  feed: string;
  /** The feed's own dist-tag. */
  tag: string;
  /** When the registry was asked. It is absent until the first answer comes. */
  askedAt?: string;
  /** Why the registry could not be asked. `packages` then lacks those for which it gave no answer. */
  error?: string;
  /** `tags` is empty for a package that the feed does not have. */
  packages: { name: string; tags: Record<string, TaggedVersion> }[];
  /** The rejected builds that a tag still gives. */
  rejected: (StillLive & { build: number })[];
}

/** The store as the cards of one page read it: each build once. A damaged build reads as missing. */
export interface CardLedger {
  store: Store;
  config: Config;
  /** The builds on the board. */
  recent: readonly BuildStatus[];
  loadState(number: number): Promise<BuildState | undefined>;
}

export function createCardLedger(
  { store, config }: Pick<CardLedger, 'store' | 'config'>,
  recent: readonly BuildStatus[],
): CardLedger {
  const states = new Map<number, Promise<BuildState | undefined>>();
  const load = async (number: number): Promise<BuildState | undefined> => {
    const build = await readBuild(store, config.product, number);
    return build && loadRecordedState({ store, config }, build, ['scrape', 'build']);
  };
  const loadState = (number: number): Promise<BuildState | undefined> => {
    const state = states.get(number) ?? load(number).catch(ignoreDamaged);
    states.set(number, state);
    return state;
  };
  return { store, config, recent, loadState };
}

const CONCURRENCY = 12;

export async function readFeedCard(
  ledger: CardLedger,
  feed: FeedConfig,
  readPackument: (name: string) => Promise<Packument>,
): Promise<FeedCard> {
  const card: FeedCard = {
    feed: feed.name,
    tag: feed.tag,
    askedAt: new Date().toISOString(),
    packages: [],
    rejected: [],
  };
  const answers = await mapParallel(await listPackageNames(ledger, feed), CONCURRENCY, async (name) => {
    const packument = await readPackument(name).catch((error: unknown) => {
      card.error ??= toShiplaneError(error).message;
    });
    return packument ? [{ name, tags: await describeTags(ledger, feed, name, packument) }] : [];
  });
  card.packages = answers.flat();
  card.rejected = isAutomaticFeed(feed.name) ? [] : await listRejectedBuilds(ledger, card);
  return card;
}

/** How many lines, and how many builds of each, are searched for the product's packages. */
const SEARCH_LIMIT = 20;

/** The packages that each line would send to the feed now, and those of the feed's recent releases. */
async function listPackageNames(ledger: CardLedger, { name: feed, editions }: FeedConfig): Promise<string[]> {
  const { recent } = ledger;
  const lines = (recent[0] && (await ledger.loadState(recent[0].number))?.build.lines) ?? [];
  const tips = lines.map(([, number]) => number).sort((a, b) => b - a);
  const built = await Promise.all(tips.slice(0, SEARCH_LIMIT).map((number) => findBuiltPackages(ledger, number)));
  const names = [
    // The names of another edition's packages are not this feed's to know.
    ...built.flat().flatMap(({ name, edition }) => ((editions?.includes(edition) ?? true) ? name : [])),
    ...recent.flatMap((build) => getReleases(build)[feed]?.packages ?? []),
    ...(isAutomaticFeed(feed) ? [] : ((await listLastReleasedNames(ledger, feed).catch(ignoreDamaged)) ?? [])),
  ];
  return [...new Set(names)].sort();
}

/** The packages of a build or, if it has none yet, of the last one before it on its line that has. */
async function findBuiltPackages({ loadState }: CardLedger, from: number): Promise<BuildState['packages']> {
  let state = await loadState(from);
  for (let left = SEARCH_LIMIT; left > 0 && state?.stages.build !== 'passed' && state?.build.previous; left--)
    state = await loadState(state.build.previous);
  return state?.packages ?? [];
}

async function listLastReleasedNames(ledger: CardLedger, feed: string): Promise<string[]> {
  for await (const { release, rollback } of iterateReleases(ledger, feed))
    if (!rollback) return [...release.packages, ...release.unchanged].map(({ name }) => name);
  return [];
}

async function describeTags(
  ledger: CardLedger,
  feed: FeedConfig,
  name: string,
  { tags, versions }: Packument,
): Promise<Record<string, TaggedVersion>> {
  const own = [...tags].filter(([tag, version]) => versions.has(version) && isTagOfFeed(ledger.config, feed, tag));
  const described = own.map(async ([tag, version]): Promise<[string, TaggedVersion]> => {
    const { deprecated, dist } = versions.get(version) ?? {};
    const origin = await findOrigin(ledger, feed, name, version, dist?.integrity).catch(ignoreDamaged);
    return [tag, { version, deprecated: deprecated || undefined, ...origin }];
  });
  return Object.fromEntries(await Promise.all(described));
}

/**
 * A feed has its own tag, and those of its older lines, such as `latest-2.0`. The feed of `latest` also has each tag
 * that no other feed on its registry has, since a prerelease or a publish by hand may take any, such as `beta`.
 */
function isTagOfFeed({ feeds }: Config, feed: FeedConfig, tag: string): boolean {
  const isOwnedBy = (owner: FeedConfig): boolean => tag === owner.tag || tag.replace(/[-_]\d.*/, '') === owner.tag;
  if (isOwnedBy(feed)) return true;
  return (
    feed.tag === 'latest' && !feeds.some((other) => other.url && isFeedRegistry(feed, other.url) && isOwnedBy(other))
  );
}

/** The build that claimed a version, provided that it sent the package, and that the registry lists the same bytes. */
async function findOrigin(
  { store, config, loadState }: CardLedger,
  feed: FeedConfig,
  name: string,
  version: string,
  integrity: string | undefined,
): Promise<Pick<TaggedVersion, 'build' | 'at' | 'rejected'> | undefined> {
  for (const claimed of [toPackageId({ name, version }), version]) {
    const build = await readVersionOwner(store, config.product, feed, claimed);
    const state = build === undefined ? undefined : await loadState(build);
    const sent = state?.feeds.get(feed.name)?.release.packages.find((pkg) => pkg.name === name);
    if (sent?.version !== version || (integrity?.startsWith('sha512-') && !integrity.includes(sent.integrity)))
      continue;
    return { build, at: sent.at, rejected: state?.rejection && true };
  }
  return undefined;
}

async function listRejectedBuilds(ledger: CardLedger, { feed, packages }: FeedCard): Promise<FeedCard['rejected']> {
  const tagged = new Map<number, string[]>();
  for (const { name, tags } of packages)
    for (const { build, rejected } of Object.values(tags))
      if (build && rejected) tagged.set(build, [...(tagged.get(build) ?? []), name]);
  const found = [...tagged].map(async ([build, names]) => {
    const state = await ledger.loadState(build);
    const release = state?.feeds.get(feed)?.release;
    const live = state && release && (await findStillLive(ledger, state, release, names));
    return live ? [{ build, ...live }] : [];
  });
  return (await Promise.all(found)).flat();
}

/** The ledger cannot know that somebody moved a tag by hand. Where a card answers for a rejected build, it decides. */
export function correctStillLive<Status extends BuildStatus>(
  status: Status,
  config: Config,
  cards: readonly FeedCard[],
): Status {
  if (!status.rejected) return status;
  const rejectedAt = status.verdicts.at(-1)?.at ?? '';
  const correct = ([feed, release]: [string, FeedStatus]): [string, FeedStatus] => {
    const { askedAt = '', packages = [], rejected = [] } = cards.find((card) => card.feed === feed) ?? {};
    const isAnswered = release.packages.every((name) => packages.some((pkg) => pkg.name === name && hasTags(pkg)));
    if (!isAnswered || askedAt < rejectedAt) return [feed, release];
    const live = rejected.find(({ build }) => build === status.number);
    return [
      feed,
      { ...release, stillLive: live && { packages: live.packages, command: live.command, note: live.note } },
    ];
  };
  const corrected = {
    ...status,
    feeds: Object.fromEntries(Object.entries(status.feeds).map(correct)),
    unfinishedFeeds: Object.fromEntries(Object.entries(status.unfinishedFeeds).map(correct)),
  };
  return { ...corrected, ...summarizeBuild(corrected, config) };
}

/** A package with none is not on the feed, or is hidden from these credentials. */
export function hasTags({ tags }: FeedCard['packages'][number]): boolean {
  return Object.keys(tags).length > 0;
}
