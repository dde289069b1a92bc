// The cards at the top of the board.
import { isAutomaticFeed } from '../../config/stage.js';
import { listFirst } from '../../core/text.js';
import type { FeedCard, TaggedVersion } from '../feed-card.js';
import { buildUrl, renderChip, renderFolded, renderMuted, renderStillLive, renderTimeAgo } from './components.js';
import { type Fragment, type Html, html } from './html.js';

export interface BoardCard extends FeedCard {
  /** The store's last release on the feed. It is set only if the registry has shown no version. */
  recorded?: { number: number; version: string; at: string } | 'none' | 'damaged';
}

const ROWS_SHOWN = 5;
/** An answer that is older says its age. */
const STALE_MS = 60_000;

export function renderFeedCards(cards: readonly BoardCard[]): Fragment {
  const items = cards.map((card) => {
    const content = [card.recorded ? renderRecorded(card) : renderTags(card), renderAnswerState(card)];
    return html`<li class="card" id="feed-${card.feed}"><h2>${card.feed}</h2>${content}</li>`;
  });
  const alerts = cards.flatMap(({ feed, rejected }) =>
    rejected.map((live) => {
      const what = html`<a href="${buildUrl(live.build)}">Build ${live.build}</a> is rejected, and still live on ${feed}`;
      return html`<div class="card urgent" id="live-${feed}-${live.build}">${renderStillLive(what, live)}</div>`;
    }),
  );
  return items.length > 0 && html`<ul class="latest" aria-label="What each feed offers now">${items}</ul>${alerts}`;
}

/** One large version if the feed's tag gives it for every package. Then a row for all that differs, and for other tags. */
function renderTags({ feed, tag, packages }: FeedCard): Fragment {
  const common = findCommonVersion(packages, tag);
  const names = listFirst(
    packages.map(({ name }) => name),
    3,
  );
  const heading = common
    ? html`<b>${linkToBuild(common, common.version)}</b> <small>${renderOrigin(common)}</small>
<small><code>${tag}</code> of ${names}</small>`
    : html`<small>The tag <code>${tag}</code> gives</small>`;
  const otherTags = new Set(packages.flatMap(({ tags }) => Object.keys(tags)).filter((other) => other !== tag));
  const own = (common ? [] : packages).map((pkg) => {
    const tagged = getTagged(pkg, tag);
    return tagged ? renderRow(tagged, pkg.name) : html`<li>${pkg.name} ${renderMuted('nothing')}</li>`;
  });
  const rows = [...own, ...[...otherTags].sort(byNewestLine).flatMap((other) => renderOtherTag(packages, other))];
  // An automatic feed gains a tag whenever a build has a lower version than the one before.
  const shown = isAutomaticFeed(feed) ? Math.min(own.length, ROWS_SHOWN) : ROWS_SHOWN;
  const [first, rest] = [rows.slice(0, shown), rows.slice(shown)];
  return html`${heading}${first.length > 0 && html`<ul>${first}</ul>`}
${rest.length > 0 && renderFolded(`more-${feed}`, `${rest.length} more`, html`<ul>${rest}</ul>`)}`;
}

function byNewestLine(a: string, b: string): number {
  return b.localeCompare(a, 'en', { numeric: true });
}

function renderOtherTag(packages: FeedCard['packages'], tag: string): Html[] {
  const common = findCommonVersion(packages, tag);
  if (common) return [renderRow(common, undefined, tag)];
  return packages.flatMap((pkg) => {
    const tagged = getTagged(pkg, tag);
    return tagged ? renderRow(tagged, pkg.name, tag) : [];
  });
}

/** A registry's tag may have any name, such as `constructor`. */
function getTagged({ tags }: FeedCard['packages'][number], tag: string): TaggedVersion | undefined {
  return Object.hasOwn(tags, tag) ? tags[tag] : undefined;
}

/** What a tag gives, if that is the same for every package. */
function findCommonVersion(packages: FeedCard['packages'], tag: string): TaggedVersion | undefined {
  const all = packages.map((pkg) => getTagged(pkg, tag));
  const forms = new Set(all.map((tagged) => [tagged?.version, tagged?.build, !tagged?.deprecated].join()));
  return forms.size === 1 ? all[0] : undefined;
}

function renderRow(tagged: TaggedVersion, name: string | undefined, tag?: string): Html {
  const link = linkToBuild(tagged, name ? `${name}@${tagged.version}` : tagged.version);
  const origin = renderMuted(renderOrigin({ ...tagged, at: undefined }));
  return html`<li>${tag && html`<code>${tag}</code> `}${link} ${origin}</li>`;
}

function linkToBuild({ build }: Pick<TaggedVersion, 'build'>, text: string): Fragment {
  return build ? html`<a href="${buildUrl(build)}#feeds">${text}</a>` : text;
}

function renderOrigin({ build, at, rejected, deprecated }: TaggedVersion): Html {
  return html`${build ? `build ${build}` : 'not from this store'}${at && html`, ${renderTimeAgo(at)}`}
${rejected && renderChip('failed', 'rejected')}${deprecated && renderChip('warning', 'deprecated')}`;
}

/** The registry has not confirmed it, and the card says so. */
function renderRecorded({ recorded, askedAt, error }: BoardCard): Html {
  const isAnswered = askedAt && !error;
  if (recorded === 'damaged') return html`<b class="quiet">cannot be read</b>`;
  if (typeof recorded !== 'object') return html`<b class="quiet">${isAnswered ? 'nothing yet' : 'not known'}</b>`;
  const { number, version, at } = recorded;
  const link = linkToBuild({ build: number }, version);
  return html`<b class="quiet">${isAnswered ? html`<s>${link}</s>` : link}</b>
<small>build ${number}, ${renderTimeAgo(at)}, by the store's record</small>
${isAnswered && html`<small class="warning">The registry does not show it.</small>`}`;
}

function renderAnswerState({ askedAt, error }: FeedCard): Fragment {
  if (!askedAt) return html`<small>Asking the registry…</small>`;
  return [
    error && html`<small class="warning">Could not ask the registry. ${error}</small>`,
    Date.now() - Date.parse(askedAt) > STALE_MS &&
      html`<small class="warning">As of ${renderTimeAgo(askedAt)}. Asking again…</small>`,
  ];
}
