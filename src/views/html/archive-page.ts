import { formatBytes } from '../../core/text.js';
import type { StoreEntry } from '../../store/store.js';
import { archiveUrl, renderTime } from './components.js';
import { type Html, html } from './html.js';
import { renderPage } from './layout.js';

export interface FolderListing {
  /** Its key; the root's is empty. */
  folder: string;
  /** `sha256` is the ledger's. */
  entries: (StoreEntry & { sha256?: string })[];
}

export function renderListingPage(product: string, { folder, entries }: FolderListing): string {
  const parts = folder.split('/').filter(Boolean);
  const folderKey = (depth: number): string => [...parts.slice(0, depth), ''].join('/');
  const trail = ['archive', ...parts].map((name, depth) =>
    depth === parts.length ? name : html`<a href="${archiveUrl(folderKey(depth))}">${name}</a><span> / </span>`,
  );
  const table = html`<table class="rows listing">
<thead><tr><th>Name</th><th class="number">Size</th>
<th class="wide">Stored</th><th class="wide">SHA-256</th></tr></thead>
<tbody>${entries.map((entry) => renderEntryRow(folderKey(parts.length) + entry.name, entry))}</tbody></table>`;
  const empty = html`<div class="empty"><h2>The store is empty</h2>
<p>Each build leaves its source, packages and logs here.</p></div>`;
  const content = html`<h1 class="trail">${trail}</h1><div class="card">${entries.length > 0 ? table : empty}</div>`;
  return renderPage({ product, title: folder || 'Archive', area: 'Archive', content });
}

function renderEntryRow(key: string, entry: FolderListing['entries'][number]): Html {
  if (entry.kind === 'folder')
    return html`<tr><td colspan="4"><a class="folder" href="${archiveUrl(`${key}/`)}">${entry.name}/</a></td></tr>\n`;
  const { name, size, modified, sha256 } = entry;
  const url = archiveUrl(key);
  const checksum = sha256 && html`<a href="${url}.sha256" title="${sha256}"><code>${sha256}</code></a>`;
  return html`<tr><td><a href="${url}">${name}</a></td><td class="number quiet">${formatBytes(size)}</td>
<td class="wide quiet">${renderTime(modified.toISOString())}</td><td class="checksum">${checksum}</td></tr>\n`;
}
