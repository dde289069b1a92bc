import { STATUS_CODES } from 'node:http';
import { ASSETS } from './assets/assets.js';
import { type Fragment, type Html, html, renderStyle } from './html.js';

interface Page {
  product: string;
  title: string;
  /** The entry of the menu that it belongs to. */
  area?: 'Builds' | 'Archive';
  /** How closely the browser follows it: `busy` while something runs, and `slow` if it takes a search. Default: not at all. */
  refresh?: keyof typeof REFRESH_SECONDS;
  content: Fragment;
}

const MENU = { Builds: '/', Archive: '/archive/' };
const REFRESH_SECONDS = { busy: 2, idle: 5, slow: 30 };

/** A page of the dashboard. */
export function renderPage(page: Page): string {
  const { area, refresh, content } = page;
  const menu = Object.entries(MENU).map(
    ([name, href]) => html`<a href="${href}"${name === area && html` aria-current="true"`}>${name}</a>`,
  );
  const head = html`<link rel="icon" href="${ASSETS.icon.url}">
<link rel="stylesheet" href="${ASSETS.style.url}">
<script type="module" src="${ASSETS.script.url}"></script>`;
  const body = html`<body>
<header class="top"><div>
<a class="brand" href="/"><img src="${ASSETS.icon.url}" alt="" width="24" height="24">Shiplane</a>
<nav aria-label="Main">${menu}</nav>
<form action="/builds" role="search"><input type="search" name="build" required
 aria-label="Find a build by its number, a version or a commit" placeholder="Build, version or commit"></form>
</div></header>
<div class="notices" role="status">
<p id="offline" hidden>The server does not answer, so this page may be out of date.</p>
<p id="paused" hidden>Updates are paused while text is selected.</p></div>
<main data-refresh="${refresh && REFRESH_SECONDS[refresh]}">${content}</main>
</body>`;
  return renderDocument(page, head, body);
}

/** A page that loads nothing and has no script. */
export function renderStandalonePage(page: Page): string {
  const head = html`<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
${renderStyle(ASSETS.style.content)}`;
  return renderDocument(page, head, html`<body class="standalone"><main>${page.content}</main></body>`);
}

function renderDocument({ product, title }: Page, head: Html, body: Html): string {
  return String(html`<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>${title} · ${product} · Shiplane</title>
${head}
</head>
${body}
</html>
`);
}

export function renderErrorPage(product: string, status: number, message: string, hint: string): string {
  const title = STATUS_CODES[status] ?? 'Error';
  const advice = hint.split('`').map((part, index) => (index % 2 ? html`<code>${part}</code>` : part));
  const content = html`<div class="card empty">
<p class="quiet">${status} ${title}</p><h1>${message}</h1><p>${advice}</p><p><a href="/">See all builds</a></p></div>`;
  return renderPage({ product, title, content });
}
