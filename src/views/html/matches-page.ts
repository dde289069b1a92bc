import { buildId } from '../../ledger/builds.js';
import { type BuildMatch, describeMatch } from '../../ledger/find-build.js';
import { buildUrl, renderMuted, renderTimeAgo } from './components.js';
import { html } from './html.js';
import { renderPage } from './layout.js';

/** The builds that one search could mean, newest first. */
export function renderMatchesPage(
  product: string,
  text: string,
  matches: readonly BuildMatch[],
  mask: (text: string) => string,
): string {
  const rows = matches
    .toSorted((a, b) => b.build.number - a.build.number)
    .map((match) => {
      const { build } = match;
      return html`<tr><th scope="row"><a href="${buildUrl(build.number)}">${buildId(build)}</a></th>
<td>${describeMatch(match) || `build ${build.number}`}</td><td>${mask(build.line)}</td>
<td>${renderMuted(renderTimeAgo(build.createdAt))}</td></tr>\n`;
    });
  const title = `Several builds match ${mask(text)}`;
  const content = html`<h1>${title}</h1><div class="card scroll"><table class="rows">
<thead><tr><th>Build</th><th>Match</th><th>Line</th><th>Made</th></tr></thead><tbody>${rows}</tbody></table></div>`;
  return renderPage({ product, title, area: 'Builds', content });
}
