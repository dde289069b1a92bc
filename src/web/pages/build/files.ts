import { posix } from 'node:path';
import { type Fragment, type Html, html } from '../../../report/html.js';
import type { Artifact } from '../../../store/artifacts.js';
import { formatBytes } from '../../../text.js';
import { archiveUrl, logUrl } from '../links.js';
import { mark, section } from '../parts.js';
import type { BuildView } from './view.js';

/** The source, and the packages and test servers as they were built. */
export function filesSection({ state: { source, packages, steps, pruned } }: BuildView): Fragment {
  if (pruned) return undefined;
  const ofSource = [source?.tarball, source?.manifest, source?.changelog].flatMap((file) => file ?? []);
  const items = [
    ...ofSource.map((file) => fileItem(posix.basename(file.key), file)),
    ...packages.map(({ name, edition, tarball }) => fileItem(`${name} (${edition})`, tarball)),
    ...steps.flatMap(({ platform, fact }) => (fact?.app ? fileItem(`test server (${platform})`, fact.app) : [])),
  ];
  return items.length > 0 && section('files', 'Downloads', html`<ul class="files">${items}</ul>`);
}

function fileItem(label: string, { key, size, sha256 }: Artifact): Html {
  return html`<li><a href="${archiveUrl(key)}" title="SHA-256 ${sha256}">${label}</a><span class="quiet">${formatBytes(size)}</span></li>`;
}

export function logsSection({ state: { build, steps, pruned } }: BuildView): Fragment {
  const items = steps.flatMap(({ id, status, fact }) =>
    fact?.log
      ? html`<li><a href="${logUrl(build.number, id)}">${mark(status)} ${id}</a><span class="quiet">${formatBytes(fact.log.size)}</span></li>`
      : [],
  );
  return !pruned && items.length > 0 && section('logs', 'Logs', html`<ul class="files">${items}</ul>`);
}
