import { isAutomaticFeed } from '../config/stage.js';
import { ignoreDamaged } from '../core/errors.js';
import { plural } from '../core/text.js';
import { buildId } from '../ledger/builds.js';
import { ambiguousError, findBuildMatch, listBuildMatches } from '../ledger/find-build.js';
import { reportFolder } from '../ledger/keys.js';
import { findPartialLogs } from '../ledger/partial-log.js';
import { listLivePackages, titleRelease } from '../ledger/release.js';
import { iterateReleases } from '../ledger/releases.js';
import { type BuildState, loadBuildState } from '../ledger/state.js';
import { readChanges } from '../source/changes/changes.js';
import { readBuildDetails } from '../views/build-details.js';
import { getCommitStatus } from '../views/commit-status.js';
import { type CardLedger, correctStillLive, createCardLedger, type FeedCard, hasTags } from '../views/feed-card.js';
import { formatReleaseVersion } from '../views/feed-releases.js';
import { renderBoardPage } from '../views/html/board-page.js';
import { renderLiveBuildPage } from '../views/html/build-page/page.js';
import type { BoardCard } from '../views/html/feed-cards.js';
import { renderLogPage } from '../views/html/log-page.js';
import { renderMatchesPage } from '../views/html/matches-page.js';
import { readLogExcerpt } from '../views/log-tail.js';
import type { BuildList, BuildStatus } from '../views/status-document.js';
import { listEmbeddedFeedUrls } from './feeds.js';
import {
  accepts,
  type HttpRequest,
  type HttpResponse,
  notFoundError,
  pageResponse,
  readNumberParameter,
} from './http.js';
import type { Page, Site } from './site.js';

const PAGE_SIZE = 20;
const LOG_PAGE_BYTES = 512 * 1024;

export function readPage(request: HttpRequest): Page {
  return { before: readNumberParameter(request, 'before'), line: request.query.get('line') || undefined };
}

export async function showBoard(site: Site, request: HttpRequest): Promise<HttpResponse> {
  const { before, line } = readPage(request);
  const list = await listBoardBuilds(site, { before, line });
  // The cards are those of the whole product, whichever line is shown.
  const recent = line === undefined || before !== undefined ? list : await listBoardBuilds(site);
  const [cards, changes] = await Promise.all([
    before === undefined ? readCards(site, recent.builds) : [],
    Promise.all(list.builds.map(async (build) => [build.number, await getChangeLine(site, build)] as const)),
  ]);
  const builds = list.builds.map((build) => correctStillLive(build, site.config, cards));
  const { runOrder } = site.config;
  return pageResponse(renderBoardPage({ ...list, builds, before, runOrder, cards, changes: new Map(changes) }));
}

async function listBoardBuilds(site: Site, page?: Page): Promise<BuildList> {
  return site.secrets.maskAll(await site.listRecordedBuilds({ limit: PAGE_SIZE, ...page }));
}

export async function showBuild(site: Site, request: HttpRequest, reference: string): Promise<HttpResponse> {
  const { publicStore, config, secrets } = site;
  const matches = await listBuildMatches(site, reference);
  if (matches.length > 1) {
    if (!accepts(request, 'text/html')) throw ambiguousError(reference, matches);
    const page = renderMatchesPage(config.product, reference, matches, (text) => secrets.mask(text));
    return { ...pageResponse(page), status: 409 };
  }
  const [{ build, commit }] = matches;
  const state = await loadBuildState(site, build);
  const reportKey = `${reportFolder(state.build)}/report.html`;
  const [partialLogs, report] = await Promise.all([findPartialLogs(publicStore, state), publicStore.get(reportKey)]);
  report?.body.destroy();
  const recorded = await readBuildDetails(site, state, { logStore: publicStore, partialLogs, env: site.env });
  const cards = recorded.rejected ? await readCards(site, (await listBoardBuilds(site)).builds) : [];
  const details = {
    ...correctStillLive(recorded, config, cards),
    commit: commit && secrets.maskAll(await getCommitStatus(site, commit)),
  };
  return pageResponse(renderLiveBuildPage(details, listEmbeddedFeedUrls(config, request.origin), report && reportKey));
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
  return loadBuildState(site, (await findBuildMatch(site, reference)).build);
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

/** The answer of `/api/feeds`. Unlike the board, it waits for each registry. */
export async function askFeeds(site: Site): Promise<{ product: string; feeds: FeedCard[] }> {
  const ledger = createCardLedger(site, (await listBoardBuilds(site)).builds);
  return {
    product: site.config.product,
    feeds: await Promise.all(site.monitors.map((monitor) => monitor.ask(ledger))),
  };
}

function readCards(site: Site, recent: readonly BuildStatus[]): Promise<BoardCard[]> {
  const ledger = createCardLedger(site, recent);
  return Promise.all(
    site.monitors.map(async (monitor): Promise<BoardCard> => {
      const card = await monitor.peek(ledger);
      if (card.packages.some(hasTags)) return card;
      return { ...card, recorded: (await findRecordedRelease(ledger, card.feed).catch(ignoreDamaged)) ?? 'damaged' };
    }),
  );
}

/**
 * An automatic feed has a version of nearly every build, so the recent ones answer for it without a long listing. On
 * the others the highest version counts, however old its build is.
 */
async function findRecordedRelease(ledger: CardLedger, feed: string): Promise<BoardCard['recorded']> {
  for (const { number, feeds } of isAutomaticFeed(feed) ? ledger.recent : []) {
    const found = feeds[feed];
    if (found && !found.rolledBack) return { number, version: formatReleaseVersion(found, 1), at: found.at };
  }
  for await (const { state, release } of iterateReleases(ledger, feed)) {
    const packages = listLivePackages(release);
    const version = titleRelease(state.build, { ...release, packages }, 1);
    if (packages.length > 0) return { number: state.build.number, version, at: release.at };
  }
  return 'none';
}
