// What is carried of earlier builds: enough to know the last release, the versions that are taken, and what changed.

import { readFile, rm } from 'node:fs/promises';
import { join } from 'node:path';
import type { Config } from '../../config/config.js';
import { isAutomaticFeed } from '../../config/stage.js';
import { mapParallel } from '../../core/parallel.js';
import { listBuildNumbers, readBuild } from '../../ledger/builds.js';
import { findArtifacts } from '../../ledger/facts.js';
import { buildFolder } from '../../ledger/keys.js';
import { listRecordKeys } from '../../ledger/ledger.js';
import { type BuildState, isReleased, loadBuildState } from '../../ledger/state.js';
import { usesSeq } from '../../packages/labels.js';
import type { Store } from '../../store/store.js';
import { listStoreFiles } from './archive.js';

type Ledger = { store: Store; config: Config };

/** Besides the releases, and the newest build of each line. */
const RECENT_BUILDS = 20;

/** Leaves all of the build `current`, and the records of the builds that later ones may ask about. */
export async function trimHistory(ledger: Ledger, root: string, current: number): Promise<void> {
  const { store, config } = ledger;
  const numbers = await listBuildNumbers(store, config.product);
  const states = (await mapParallel(numbers, 8, (number) => loadState(ledger, number))).flatMap((state) => state ?? []);
  const wanted = new Set([current, ...numbers.slice(0, RECENT_BUILDS), ...new Map(states[0]?.build.lines).values()]);
  const kept = states.filter(({ build, facts }) => wanted.has(build.number) || isReleased(facts, config));
  const byNumber = new Map(kept.map((state) => [state.build.number, state]));
  const named = new Set(kept.flatMap(({ build }) => findArtifacts(build).map(({ key }) => key)));

  const isKept = async (key: string): Promise<boolean> => {
    const [product, second, third = '', fourth = ''] = key.split('/');
    if (product !== config.product) return true;
    if (second !== 'index') {
      const state = byNumber.get(Number(third));
      return state !== undefined && (state.build.number === current || isRecord(state, key));
    }
    if (third === 'builds') return byNumber.has(Number(/-(\d+)\.json$/.exec(key)?.[1]));
    if (third === 'notifications') return byNumber.has(Number(fourth));
    if (third === 'pins') return named.has(key);
    // Each build claims a version on these, which no later one could want.
    if (isAutomaticFeed(findClaimFeed(key) ?? '')) return byNumber.has(await readClaimOwner(root, key));
    return true;
  };
  for (const key of Object.keys(await listStoreFiles(root))) if (!(await isKept(key))) await rm(join(root, key));
}

/**
 * Frees the versions, such as 2.1.0, of other builds' releases of which the feed accepted nothing, or with `all` of
 * every unfinished one. This saves a run of the workflow with `reject` for each. Promotions take
 * turns, and the plan still compares with the feed, so nothing that was published can be replaced.
 */
export async function freeUnsentVersions(ledger: Ledger, root: string, current: number, all: boolean): Promise<void> {
  const { store, config } = ledger;
  const isFree = async (feed: string, number: number): Promise<boolean> => {
    const release = number === current ? undefined : (await loadState(ledger, number))?.feeds.get(feed)?.release;
    if (release?.status !== 'started') return false;
    const folders = release.packages.map(
      ({ version = release.version }) => `${config.product}/index/receipts/${feed}/${version}`,
    );
    return all || (await Promise.all(folders.map((folder) => store.list(folder)))).flat().length === 0;
  };
  const fixed = config.feeds.filter(({ name, version }) => !isAutomaticFeed(name) && !usesSeq(version));
  for (const key of Object.keys(await listStoreFiles(root))) {
    const feed = fixed.find(({ name }) => name === findClaimFeed(key));
    if (feed && (await isFree(feed.name, await readClaimOwner(root, key)))) await rm(join(root, key));
  }
}

/** The feed, if `key` is a claim on one of its versions. */
function findClaimFeed(key: string): string | undefined {
  return /^[^/]+\/index\/(?:versions|packages)\/([^/]+)\//.exec(key)?.[1];
}

async function readClaimOwner(root: string, key: string): Promise<number> {
  return JSON.parse(await readFile(join(root, key), 'utf8')).build;
}

/** The files of a build that are not among its records, as `listStoreFiles` gives them. */
export async function listBulkyFiles(ledger: Ledger, root: string, number: number): Promise<Record<string, string>> {
  const state = await loadState(ledger, number);
  const isBulky = (key: string): boolean =>
    key.startsWith('.feeds/') || (!!state && key.startsWith(`${buildFolder(state.build)}/`) && !isRecord(state, key));
  return Object.fromEntries(Object.entries(await listStoreFiles(root)).filter(([key]) => isBulky(key)));
}

function isRecord(state: BuildState, key: string): boolean {
  return key.startsWith(`${buildFolder(state.build)}/ledger/`) || listRecordKeys(state.source).includes(key);
}

async function loadState(ledger: Ledger, number: number): Promise<BuildState | undefined> {
  const build = await readBuild(ledger.store, ledger.config.product, number);
  return build && loadBuildState(ledger, build);
}
