import type { Gate } from '../../../ledger/gates.js';
import { type Fragment, type Html, html } from '../../../report/html.js';
import type { FeedStatus } from '../../../report/status.js';
import { formatBytes, plural } from '../../../text.js';
import { installCommand } from '../../install-command.js';
import { feedStop } from '../lane.js';
import { archiveUrl } from '../links.js';
import { mark, moment, quiet, section, shellLine, tag } from '../parts.js';
import type { BuildView } from './view.js';

/** For each feed: how to install the build from it, or what keeps the build off it. */
export function feedsSection(view: BuildView): Fragment {
  const { feeds, unfinishedFeeds, gates } = view.status;
  const releases = new Map(Object.entries({ ...feeds, ...unfinishedFeeds }));
  const items = [...new Set([...Object.keys(gates), ...releases.keys()])].map((feed) => {
    const release = releases.get(feed);
    const content = release ? reached(view, feed, release) : notReached(feed, gates[feed]);
    return html`<div class="feed">${content}</div>`;
  });
  return section('feeds', 'Feeds', items);
}

function reached(view: BuildView, feed: string, release: FeedStatus): Html {
  const { tone, state } = feedStop(view.status, feed);
  const flags = [
    tone === 'warning' && tag(tone, state),
    view.status.overrides.some((override) => override.feed === feed) && tag('warning', 'gate overridden'),
  ];
  const about = quiet(html`tagged ${release.tag} by ${release.by}, ${moment(release.at)}`);
  return html`<h3>${mark(tone, state)} ${feed} <code>${release.version}</code>${flags}${about}</h3>
${tone === 'passed' && install(view, feed, release)}${packages(view, feed)}`;
}

function install({ embeddedFeeds }: BuildView, feed: string, { url, packages, version }: FeedStatus): Fragment {
  const registry = url ?? embeddedFeeds.get(feed);
  return registry && packages.length > 0 && shellLine(installCommand(registry, packages, version));
}

function packages({ state }: BuildView, feed: string): Html {
  const published = state.feeds.get(feed)?.release.packages ?? [];
  const items = published.map(({ name, tarball }) => {
    const label = state.pruned ? name : html`<a href="${archiveUrl(tarball.key)}">${name}</a>`;
    return html`<li>${label}${quiet(formatBytes(tarball.size))}</li>`;
  });
  return html`<details id="packages-${feed}"><summary>${plural(items.length, 'package')}</summary>
<ul class="files">${items}</ul></details>`;
}

function notReached(feed: string, gate: Gate | undefined): Html {
  const rows = (gate?.requirements ?? []).flatMap(({ name, met, detail }) =>
    met ? [] : html`<div><dt>${name === 'rejection' ? 'rejected' : `needs ${name}`}</dt><dd>${detail}</dd></div>`,
  );
  return html`<h3>${mark('pending', 'not published')} ${feed}</h3>
${rows.length > 0 ? html`<dl class="gate">${rows}</dl>` : quiet('Its gate is open.')}`;
}
