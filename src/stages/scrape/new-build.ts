import { createHash } from 'node:crypto';
import { explain, ShiplaneError } from '../../errors.js';
import { type Build, buildId, claimBuild } from '../../ledger/builds.js';
import { planFor } from '../../ledger/plan.js';
import { byPath } from '../../manifest/project.js';
import { trimCache } from '../../source/cache.js';
import { type Gathered, gather } from '../../source/gather.js';
import { type Pins, storePins } from '../../source/pins.js';
import { packageVersion } from '../../source/product-version.js';
import { isCalled, statedVersion } from '../../source/read-source.js';
import type { Pipeline } from '../pipeline.js';
import { type Finished, finishScrape } from './finish.js';
import type { Sight } from './look.js';

export type Attempt =
  | ({ outcome: 'made'; build: Build } & Finished)
  /** Another process made a build since `latest` was read. */
  | { outcome: 'overtaken' }
  /** A commit could not be had, which is so when a force push falls between the poll and the fetch. */
  | { outcome: 'vanished'; error: ShiplaneError };

/** Fetches and checks everything before it takes a number, so that bad input takes none. */
export async function newBuild(pipeline: Pipeline, sight: Sight, latest: Build | undefined): Promise<Attempt> {
  const { store, config, emit } = pipeline;
  const { remotes, source } = sight;
  const stated = statedVersion(config, source);
  const polled = (await sight.pin()).sort(byPath);
  const scraped = new Set(polled.map(({ path }) => path));
  const leftOut = source.projects.map(({ path }) => path).filter((path) => !scraped.has(path));

  let gathered: Gathered;
  try {
    gathered = await gather(remotes, polled, leftOut);
  } catch (error) {
    if (error instanceof ShiplaneError && error.code === 'commit-vanished') return { outcome: 'vanished', error };
    throw error;
  }
  for (const message of gathered.warnings) emit({ type: 'warning', message });
  const version = stated ?? (await packageVersion(config, source, gathered.layers));

  const pins: Pins = { manifest: source.digest, version: config.version, projects: gathered.projects, leftOut };
  const draft = {
    version,
    origin: 'scrape' as const,
    fingerprint: fingerprintOf(pins, config.source.ignore),
    pins: await storePins(store, config.product, pins),
    plan: planFor(config),
  };
  const { outcome, build } = await claimBuild(store, config, draft, latest);
  if (outcome === 'overtaken') return { outcome };

  emit({ type: 'build-started', build: buildId(build), reason: sight.reason ?? '' });
  const finished = await finishScrape(pipeline, build, { remotes, gathered });
  // The commits show as pending from now on. With nobody to tell, the report can wait for the first result.
  if (config.github) await (await import('../tell-others.js')).tellOthers(pipeline, build);
  await trimCache(pipeline.env, config.source.cacheSize).catch((error: unknown) =>
    emit({ type: 'warning', message: `The cache was not trimmed: ${explain(error).message}` }),
  );
  return { outcome: 'made', build, ...finished };
}

function fingerprintOf({ manifest, projects }: Pins, ignore: string[]): string {
  const keys = projects.filter((project) => !ignore.some((word) => isCalled(project, word)));
  const identity = [manifest, keys.map(({ path, commit }) => [path, commit])];
  return createHash('sha256').update(JSON.stringify(identity)).digest('hex');
}
