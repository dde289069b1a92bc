import { formatBytes, plural, quoteShellWord } from '../../../core/text.js';
import { toPackageId } from '../../../ledger/release.js';
import { formatReleaseVersion, getReleases, listReleaseRemarks } from '../../feed-releases.js';
import { isObstacle } from '../../obstacles.js';
import { listFeedNodes, type PipelineNode } from '../../pipeline-nodes.js';
import type { FeedStatus } from '../../status-document.js';
import {
  renderChip,
  renderCommand,
  renderFolded,
  renderIcon,
  renderMuted,
  renderSection,
  renderStillLive,
  renderTime,
} from '../components.js';
import { type Fragment, type Html, html } from '../html.js';
import type { BuildPage } from './build-page.js';

/** Each package's last release, and the version that this build would give it. */
export function renderVersions({ versions }: BuildPage): Html | undefined {
  const items = versions?.packages.map(({ name, version, last, raised }) => {
    const change = raised ? `${last?.version ?? 'new'} → ${version}` : `${version}, not raised`;
    return html`<li>${name}${renderMuted(change)}</li>`;
  });
  return items && renderSection('versions', 'Versions', html`<ul class="files">${items}</ul>`);
}

/** For each feed: how to install the build from it, or what keeps the build off it. */
export function renderFeeds(page: BuildPage): Html {
  const items = listFeedNodes(page).map((node) => html`<div class="feed">${renderFeed(page, node)}</div>`);
  return renderSection('feeds', 'Feeds', items);
}

function renderFeed(page: BuildPage, { name: feed, tone, state }: PipelineNode): Html {
  const release = getReleases(page)[feed];
  const refusal = page.refusals[feed];
  const heading = html`${renderIcon(tone, state)} ${feed}`;
  const flags = [
    tone !== 'passed' && tone !== 'pending' && renderChip(tone, state),
    release && page.overrides.some((override) => override.feed === feed) && renderChip('warning', 'gate overridden'),
  ];
  const reason = refusal && html`<p class="reason">${refusal.message}</p>`;
  const isAhead = !page.feeds[feed] || release?.leftOut;
  const gate = isAhead && !release?.rolledBack && renderGate(page, feed, !refusal && state !== 'unfinished');
  if (!release) return html`<h3>${heading}${flags}</h3>${reason}${gate}`;

  const { version, versions, tag, by, at, packages, url = page.embeddedFeeds?.get(feed) } = release;
  const about = renderMuted(html`tagged ${tag} by ${by}, ${renderTime(at)}`);
  const remarks = listReleaseRemarks(release).map((remark) => html`<p class="quiet">${remark}</p>`);
  const install =
    tone === 'passed' && url && packages.length > 0 && formatInstallCommand(url, packages, version, versions);
  return html`<h3>${heading} <code>${formatReleaseVersion(release)}</code>${flags}${about}</h3>
${reason}${renderRollbackAdvice(page, release)}${remarks}${install && renderCommand(install)}${gate}
${renderPackageList(page, feed)}`;
}

function renderRollbackAdvice({ isStored, number }: BuildPage, { stillLive }: FeedStatus): Fragment {
  if (!stillLive) return undefined;
  const caution = isStored && `A later release may have replaced it, so run "shiplane status ${number}" first.`;
  const note = [stillLive.note, caution].filter(Boolean).join(' ');
  return renderStillLive('Users still get this rejected build', { ...stillLive, note });
}

function renderPackageList({ state, pruned, fileUrl }: BuildPage, feed: string): Html {
  const { packages = [], unchanged = [], leftOut = [] } = state.feeds.get(feed)?.release ?? {};
  const items = packages.map((pkg) => {
    const name = pruned ? toPackageId(pkg) : html`<a href="${fileUrl(pkg.tarball.key)}">${toPackageId(pkg)}</a>`;
    return html`<li>${name}${renderMuted(pkg.status === 'withdrawn' ? pkg.status : formatBytes(pkg.tarball.size))}</li>`;
  });
  const others = Object.entries({ unchanged, 'not released yet': leftOut }).filter(([, list]) => list.length > 0);
  const rest = others.map(([why, list]) => list.map((pkg) => html`<li>${toPackageId(pkg)}${renderMuted(why)}</li>`));
  const title = [plural(items.length, 'package'), ...others.map(([why, list]) => `${list.length} ${why}`)].join(', ');
  return renderFolded(`packages-${feed}`, title, html`<ul class="files">${items}${rest}</ul>`);
}

function renderGate({ gates }: BuildPage, feed: string, saysOpen: boolean): Fragment {
  const rows = (gates[feed]?.requirements ?? []).flatMap((requirement) => {
    const { name, met, detail } = requirement;
    const term = name === 'rejection' ? 'rejected' : isObstacle(requirement) ? 'blocked' : `needs ${name}`;
    return met ? [] : html`<div><dt>${term}</dt><dd>${detail}</dd></div>`;
  });
  if (rows.length > 0) return html`<dl class="gate">${rows}</dl>`;
  return saysOpen && renderMuted('Its gate is open.');
}

const NPMJS = /^https:\/\/registry\.npmjs\.org\/?$/;

/**
 * The npm command that installs a release from its feed. A scope is pointed at the feed by name: that wins over the
 * user's own setting for the scope, and leaves all other packages to the usual registry.
 */
export function formatInstallCommand(
  registry: string,
  names: readonly string[],
  version: string,
  ownVersions: Record<string, string> = {},
): string {
  const settings = new Set(names.map((name) => (name.startsWith('@') ? `${name.split('/')[0]}:registry` : 'registry')));
  const flags = NPMJS.test(registry) ? [] : [...settings].map((setting) => `--${setting}=${registry}`);
  return ['npm', 'install', ...names.map((name) => `${name}@${ownVersions[name] ?? version}`), ...flags]
    .map(quoteShellWord)
    .join(' ');
}
