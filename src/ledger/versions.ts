import * as z from 'zod';
import type { Config } from '../config/config.js';
import { readJson, toJson } from '../store/json.js';
import { isValidKey, type Store } from '../store/store.js';
import type { Build } from './builds.js';

const claimSchema = z.object({ build: z.int() });

function claimKey(product: string, feed: string, version: string): string {
  return `${product}/index/versions/${feed}/${version}.json`;
}

/** The number of the build to which a version of a feed belongs. */
export async function ownerOfVersion(
  store: Store,
  product: string,
  feed: string,
  version: string,
): Promise<number | undefined> {
  const key = claimKey(product, feed, version);
  return isValidKey(key) ? (await readJson(store, key, claimSchema))?.value.build : undefined;
}

/** Gives a version of a feed to a build, unless another has it. Returns the owner's number. */
export async function claimVersion(
  store: Store,
  build: Build,
  feed: string,
  version: string,
): Promise<number | undefined> {
  const outcome = await store.create(claimKey(build.product, feed, version), toJson({ build: build.number }));
  return outcome === 'created' ? build.number : ownerOfVersion(store, build.product, feed, version);
}

/** Passes a version on from the build `from`, none of whose packages reached the feed. Returns the owner's number. */
export async function takeOverVersion(
  store: Store,
  build: Build,
  feed: string,
  version: string,
  from: number,
): Promise<number | undefined> {
  const key = claimKey(build.product, feed, version);
  const claim = await readJson(store, key, claimSchema);
  if (claim?.value.build === from) await store.replace(key, toJson({ build: build.number }), claim.tag);
  return ownerOfVersion(store, build.product, feed, version);
}

/** The builds that hold `version` on any feed. */
export async function ownersOfVersion(store: Store, product: string, version: string): Promise<number[]> {
  const feeds = await store.list(`${product}/index/versions`);
  const owners = await Promise.all(feeds.map((feed) => ownerOfVersion(store, product, feed.name, version)));
  return [...new Set(owners.filter((owner) => owner !== undefined))];
}

/** Every version of a feed that belongs to a build. */
export async function claimedVersions(store: Store, product: string, feed: string): Promise<string[]> {
  const entries = await store.list(`${product}/index/versions/${feed}`);
  return entries.flatMap(({ name }) => /^(\d.*)\.json$/.exec(name)?.[1] ?? []);
}

/** By feed: a label such as `2.1.0`, the only one that a build could get there, and the other build that has it. */
export type TakenLabels = Record<string, { version: string; build: number }>;

export async function takenLabels(store: Store, { feeds }: Config, build: Build): Promise<TakenLabels> {
  const taken: TakenLabels = {};
  for (const feed of feeds) {
    const version = feed.version.replaceAll('{version}', build.version);
    const owner = version.includes('{') ? undefined : await ownerOfVersion(store, build.product, feed.name, version);
    if (owner !== undefined && owner !== build.number) taken[feed.name] = { version, build: owner };
  }
  return taken;
}
