import { EXIT, toShiplaneError, unfinished } from '../../core/errors.js';
import type { Pipeline } from '../../engine/context.js';
import type { BuildVersions } from '../../ledger/build-versions.js';
import { type Build, buildId, prunedError, readBuild } from '../../ledger/builds.js';
import type { Fact, ScrapedSource } from '../../ledger/facts.js';
import { loadRecordedState } from '../../ledger/state.js';
import { REMOTE_UNREADABLE } from '../../source/git/remotes.js';
import { openLine } from './line.js';
import { findLastScrapedBuild, pollSource, type ScrapeOptions } from './poll.js';

export type { ScrapeOptions } from './poll.js';

export interface ScrapeResult {
  /** Whether this call made the build's source. Of several calls that race for one change, only one gets true. */
  changed: boolean;
  build: string;
  /** What was chosen for each package, if the pipeline file has `versions`. */
  versions?: BuildVersions;
  source: { location: string; sha256: string };
}

/** An attempt is repeated when another process made a build, or a branch was rewritten, in the meantime. */
const MAX_ATTEMPTS = 100;

/** Makes a new build if a key project changed. Otherwise it returns the latest, after finishing its scrape if need be. */
export async function scrape(pipeline: Pipeline, options: ScrapeOptions = {}): Promise<ScrapeResult> {
  const { build, source, changed } = await scrapeBuild(pipeline, options);
  const { key, sha256 } = source.tarball;
  return {
    changed,
    build: buildId(build),
    versions: build.versions,
    source: { location: pipeline.store.locate(key), sha256 },
  };
}

/** The work of `scrape`, for a caller that goes on with the build. */
export async function scrapeBuild(
  given: Pipeline,
  options: ScrapeOptions = {},
): Promise<{ build: Build; source: ScrapedSource; changed: boolean }> {
  const quiet = deduplicateWarnings(given);
  const { store, config } = given;
  const { number } = options;
  const force = options.force || number !== undefined;

  let vanished = 0;
  for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
    const existing = number && (await readBuild(store, config.product, number));
    if (existing) {
      const state = await ensureScraped(quiet, existing);
      if (state.kind === 'scraped') return { ...state, build: existing };
      throw state.kind === 'failed' ? state.error : prunedError(existing);
    }
    // Read before the poll: what the poll sees is then at least as new as this build.
    const { pipeline, latest } = await openLine(quiet, number);
    const last = await findLastScrapedBuild(store, latest);
    const lastState = last && !number ? await ensureScraped(pipeline, last.build) : undefined;
    const pruned = lastState?.kind === 'pruned';
    const lacksGit = lastState?.kind === 'scraped' && !lastState.source.git;
    const facts = lastState?.kind === 'scraped' ? lastState.facts : undefined;
    const polled = await pollSource(pipeline, last && { ...last, pruned, lacksGit, facts }, { ...options, force });
    const onBranch = { ...pipeline, config: { ...pipeline.config, branch: polled.branch } };
    const made = polled.reason
      ? await (await import('./create-build.js')).createBuild(onBranch, polled, latest, number)
      : ({ outcome: 'same' } as const);
    if (last && made.outcome === 'same') {
      if (lastState?.kind === 'scraped') return { ...lastState, build: last.build };
      if (lastState?.kind === 'failed') throw lastState.error;
    }
    if (made.outcome === 'made') return { ...made, changed: made.changed || force };
    if (made.outcome === 'vanished' && ++vanished > 2) throw made.error;
  }
  throw unfinished('overtaken', 'Other processes keep making builds of this line', 'Run the command again.');
}

type ScrapeState =
  | { kind: 'scraped'; source: ScrapedSource; changed: boolean; facts?: Fact[] }
  | { kind: 'failed'; error: unknown }
  | { kind: 'pruned' };

/** Finishes a scrape that was cut short. One that cannot be finished must not block the next build. */
async function ensureScraped(pipeline: Pipeline, build: Build): Promise<ScrapeState> {
  const { source, pruned, facts } = await loadRecordedState(pipeline, build, ['scrape']);
  if (pruned) return { kind: 'pruned' };
  if (source) return { kind: 'scraped', source, changed: false, facts };
  try {
    return { kind: 'scraped', ...(await (await import('./create-build.js')).finishScrape(pipeline, build)) };
  } catch (error) {
    const { exitCode, code } = toShiplaneError(error);
    if (exitCode !== EXIT.failed && code !== REMOTE_UNREADABLE) throw error;
    return { kind: 'failed', error };
  }
}

/** A scrape may poll several times, and would repeat its warnings each time. */
function deduplicateWarnings(pipeline: Pipeline): Pipeline {
  const emitted = new Set<string>();
  return {
    ...pipeline,
    emit(event) {
      if (event.type !== 'warning' || !emitted.has(event.message)) pipeline.emit(event);
      if (event.type === 'warning') emitted.add(event.message);
    },
  };
}
