import { isAutomaticFeed } from '../config/stage.js';
import { plural } from '../core/text.js';
import { buildId } from '../ledger/builds.js';
import { findBuild } from '../ledger/find-build.js';
import { reportFolder } from '../ledger/keys.js';
import { findPartialLogs } from '../ledger/partial-log.js';
import { iterateReleases } from '../ledger/releases.js';
import { type BuildState, isPublished, loadBuildState } from '../ledger/state.js';
import { readChanges } from '../source/changes/changes.js';
import { ignoreDamaged, readBuildDetails } from '../views/build-details.js';
import type { BuildStatus } from '../views/build-status.js';
import { toFeedStatus } from '../views/build-status.js';
import { formatReleaseVersion } from '../views/build-summary.js';
import { type FeedLatest, renderBoardPage } from '../views/html/board-page.js';
import { renderLiveBuildPage } from '../views/html/build-page/page.js';
import { renderLogPage } from '../views/html/log-page.js';
import { readLogExcerpt } from '../views/log-tail.js';
import { listEmbeddedFeedUrls } from './feeds.js';
import { type HttpRequest, type HttpResponse, notFoundError, pageResponse, readNumberParameter } from './http.js';
import type { Site } from './site.js';

const PAGE_SIZE = 20;
const LOG_PAGE_BYTES = 512 * 1024;

export async function showBoard(site: Site, request: HttpRequest): Promise<HttpResponse> {
  const before = readNumberParameter(request, 'before');
  const list = site.secrets.maskAll(await site.listBuilds({ limit: PAGE_SIZE, before }));
  const [latestPerFeed, changes] = await Promise.all([
    before === undefined ? readLatestPerFeed(site, list.builds) : [],
    Promise.all(list.builds.map(async (build) => [build.number, await getChangeLine(site, build)] as const)),
  ]);
  const { runOrder } = site.config;
  return pageResponse(renderBoardPage({ ...list, before, runOrder, latestPerFeed, changes: new Map(changes) }));
}

export async function showBuild(site: Site, { origin }: HttpRequest, reference: string): Promise<HttpResponse> {
  const { publicStore, config } = site;
  const state = await loadByReference(site, reference);
  const reportKey = `${reportFolder(state.build)}/report.html`;
  const [partialLogs, report] = await Promise.all([findPartialLogs(publicStore, state), publicStore.get(reportKey)]);
  report?.body.destroy();
  const details = await readBuildDetails(site, state, publicStore, partialLogs);
  return pageResponse(renderLiveBuildPage(details, listEmbeddedFeedUrls(config, origin), report && reportKey));
}

export async function showLog(site: Site, reference: string, id: string): Promise<HttpResponse> {
  const state = await loadByReference(site, reference);
  const { build, steps, pruned } = state;
  const step = steps.find((candidate) => candidate.id === id);
  // A failure stands until another attempt ends, and the build's page links to that failure's log.
  const partial = step?.status === 'failed' ? undefined : (await findPartialLogs(site.publicStore, state)).get(id);
  const log = partial ?? step?.fact?.log;
  const tail = log && (await readLogExcerpt(site.publicStore, site.secrets, log, { bytes: LOG_PAGE_BYTES }));
  if (step && log && tail) return pageResponse(renderLogPage(build, step, log, tail));
  const hint = pruned ? 'The build was pruned.' : 'A step has a log a few seconds after it starts.';
  throw notFoundError(`${buildId(build)} has no log of "${id}"`, hint);
}

async function loadByReference(site: Site, reference: string | number): Promise<BuildState> {
  return loadBuildState(site, await findBuild(site.store, site.config, reference));
}

const MAX_CACHED_CHANGE_LINES = 1000;
/** A scraped build's commits never change. The time tells apart two stores' builds of one number. */
const changeLineCache = new Map<string, string>();

/** What a build brought, in one line. */
async function getChangeLine(site: Site, { number, origin, createdAt }: BuildStatus): Promise<string> {
  if (origin === 'import') return 'Imported';
  const key = `${site.store.locate('')} ${number} ${createdAt}`;
  const line = changeLineCache.get(key) ?? (await readChangeLine(site, number).catch(ignoreDamaged));
  if (changeLineCache.size >= MAX_CACHED_CHANGE_LINES) changeLineCache.clear();
  if (line) changeLineCache.set(key, line);
  return line ?? '';
}

async function readChangeLine(site: Site, number: number): Promise<string | undefined> {
  const { source } = await loadByReference(site, number);
  const changes = source && (await readChanges(site.store, source));
  if (!changes) return undefined;
  if (!changes.from) return 'The first build';
  const commits = changes.projects.flatMap((project) => project.commits);
  const [newest, ...others] = commits.sort((a, b) => Date.parse(b.date) - Date.parse(a.date));
  if (newest) return site.secrets.mask(`${newest.subject}${others.length > 0 ? ` (+${others.length})` : ''}`);
  return changes.projects.length > 0 ? `${plural(changes.projects.length, 'project')} changed` : 'No new commits';
}

/**
 * An automatic feed has a version of nearly every build, so `recent` answers for it without a long listing. On the
 * others the highest version counts, however old its build is.
 */
function readLatestPerFeed(site: Site, recent: readonly BuildStatus[]): Promise<FeedLatest[]> {
  return Promise.all(
    site.config.feeds.map(async ({ name: feed }): Promise<FeedLatest> => {
      for (const { number, feeds } of isAutomaticFeed(feed) ? recent : []) {
        const found = feeds[feed];
        if (found && !found.rolledBack)
          return { feed, release: { number, version: formatReleaseVersion(found, 1), at: found.at } };
      }
      return { feed, release: (await readHighestOnFeed(site, feed).catch(ignoreDamaged)) ?? 'cannot be read' };
    }),
  );
}

async function readHighestOnFeed(site: Site, feed: string): Promise<FeedLatest['release']> {
  for await (const { state, release } of iterateReleases(site, feed)) {
    const version = formatReleaseVersion(toFeedStatus(state.build, { release }), 1);
    if (isPublished(state, feed)) return { number: state.build.number, version, at: release.at };
  }
  return 'nothing yet';
}
