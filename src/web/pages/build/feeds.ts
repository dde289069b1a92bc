import type { Gate } from '../../../ledger/gates.js';
import { type Fragment, type Html, html } from '../../../report/html.js';
import type { FeedStatus } from '../../../report/status.js';
import { formatBytes, plural } from '../../../text.js';
import { installCommand } from '../../install-command.js';
import { stopOf } from '../lane.js';
import { archiveUrl } from '../links.js';
import { mark, moment, section, shellLine, tag } from '../parts.js';
import type { BuildView } from './view.js';

/** For each feed: how to install the build from it, or what keeps the build off it. */
export function feedsSection(view: BuildView): Fragment {
  const { feeds, unfinishedFeeds, gates, overrides } = view.status;
  const releases = new Map(Object.entries({ ...feeds, ...unfinishedFeeds }));
  const items = Object.keys({ ...gates, ...feeds, ...unfinishedFeeds }).map((feed) => {
    const release = releases.get(feed);
    const { tone = 'pending', state } = stopOf(view.status, feed) ?? {};
    const flags = [
      tone === 'warning' && state && tag(tone, state),
      overrides.some((override) => override.feed === feed) && tag('warning', 'gate overridden'),
    ];
    const about =
      release && html`<span class="quiet">as ${release.tag}, by ${release.by}, ${moment(release.at)}</span>`;
    const body = release
      ? [tone === 'passed' && install(view, feed, release), packages(view, feed)]
      : gate(gates[feed]);
    return html`<div class="feed"><h3>${mark(tone, state)} ${feed} <code>${release?.version}</code>${flags}${about}</h3>${body}</div>`;
  });
  return section('feeds', 'Feeds', items);
}

function install({ embeddedFeeds }: BuildView, feed: string, { url, packages, version }: FeedStatus): Fragment {
  const registry = url ?? embeddedFeeds.get(feed);
  return registry && packages.length > 0 && shellLine(installCommand(registry, packages, version));
}

function packages({ state }: BuildView, feed: string): Html {
  const published = state.feeds.get(feed)?.release.packages ?? [];
  const items = published.map(({ name, tarball }) => {
    const label = state.pruned ? name : html`<a href="${archiveUrl(tarball.key)}">${name}</a>`;
    return html`<li>${label}<span class="quiet">${formatBytes(tarball.size)}</span></li>`;
  });
  return html`<details id="packages-${feed}"><summary>${plural(items.length, 'package')}</summary><ul class="files">${items}</ul></details>`;
}

function gate(found: Gate | undefined): Html {
  const unmet = (found?.requirements ?? []).filter(({ met }) => !met);
  if (unmet.length === 0) return html`<p class="quiet">Its gate is open.</p>`;
  const rows = unmet.map(({ name, detail }) => html`<div><dt>${name}</dt><dd>${detail}</dd></div>`);
  return html`<dl class="gate" aria-label="What its gate still needs">${rows}</dl>`;
}
