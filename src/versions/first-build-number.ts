import validVersion from 'semver/functions/valid.js';
import type { Config } from '../config/config.js';
import { isAutomaticFeed } from '../config/stage.js';
import { mapParallel } from '../core/parallel.js';
import type { Pipeline } from '../engine/context.js';
import { listBuildNumbers } from '../ledger/builds.js';
import { MAX_BUILD_NUMBER } from '../ledger/keys.js';
import { parseSeq } from '../packages/labels.js';

/** Many machines that scrape cannot reach the feeds. A promotion still refuses a label that is taken. */
const TIMEOUT_MS = 5000;

/**
 * The config with which to claim a store's first build. If an earlier store was lost, a real internal or qe feed still
 * has its builds, so the numbers start above those. A store that has a build asks no feed.
 */
export async function continueBuildNumbers(pipeline: Pipeline, listNames: () => Promise<string[]>): Promise<Config> {
  const { config, store, emit } = pipeline;
  const feeds = config.feeds.filter(
    ({ name, url, version }) => isAutomaticFeed(name) && url !== undefined && version.includes('{build'),
  );
  if (feeds.length === 0 || (await listBuildNumbers(store, config.product, 1)).length > 0) return config;

  const names = await listNames();
  const { openFeed } = await import('../feeds/feed.js');
  const quiet = { ...pipeline, signal: AbortSignal.any([pipeline.signal, AbortSignal.timeout(TIMEOUT_MS)]), emit() {} };
  let highest = { number: 0, feed: '' };
  await mapParallel(feeds, feeds.length, async ({ name: feedName, version: template }) => {
    const feed = await openFeed(quiet, feedName).catch(() => undefined);
    await mapParallel(names, 12, async (name) => {
      const packument = await feed?.fetchPackument(name).catch(() => undefined);
      for (const label of packument ? [...packument.versions.keys(), ...packument.unpublished] : []) {
        const number = parseBuildNumber(template, label) ?? 0;
        if (number > highest.number && number < MAX_BUILD_NUMBER) highest = { number, feed: feedName };
      }
    });
  });
  pipeline.signal.throwIfAborted();
  if (highest.number < config.source.startBuild) return config;
  const startBuild = highest.number + 1;
  const message = `The store has no builds, but the feed ${highest.feed} has build ${highest.number}. Numbers go on from ${startBuild}`;
  emit({ type: 'note', message });
  return { ...config, source: { ...config.source, startBuild } };
}

/** The `{build}` in `label`, if the template gives such a label for any version. */
export function parseBuildNumber(template: string, label: string): number | undefined {
  // `parseSeq` reads the one counter and skips the other, so they change places.
  const swapped = template.replace(/\{(build|seq)/g, (_, counter) => (counter === 'build' ? '{seq' : '{build'));
  const versions = [...label.matchAll(/[-.]|$/g)].map(({ index }) => label.slice(0, index));
  return versions
    .filter((version) => validVersion(version))
    .map((version) => parseSeq(swapped, version, label))
    .find((number) => number !== undefined);
}
