import { plural } from '../../../core/text.js';
import type { Commit, ProjectChange, ScrapedProject } from '../../../source/changes/changes.js';
import { renderChip, renderFolded, renderMuted, renderSection } from '../components.js';
import { type Fragment, type Html, html } from '../html.js';
import type { BuildPage } from './build-page.js';

const COMMITS_SHOWN = 20;
const PROJECTS_SHOWN = 100;

/** What changed since the build before, and the commit of every project. */
export function renderCommits({ commits }: BuildPage): Fragment {
  if (commits === 'unreadable')
    return renderSection('commits', 'Commits', renderRemark('Their record in the store is damaged.'));
  const { changes, projects } = commits;
  if (!changes && projects.length === 0) return undefined;
  const changed = changes?.from ? changes.projects : [];
  const content = [
    changed.slice(0, PROJECTS_SHOWN).map(renderProjectChange),
    changed.length > PROJECTS_SHOWN &&
      renderRemark(`The changelog has ${changed.length - PROJECTS_SHOWN} more projects.`),
    changes?.from && changed.length === 0 && renderRemark('No project changed.'),
    renderProjectCommits(projects),
  ];
  const since = changes?.from ? `since ${changes.from}` : 'the first build of its line';
  return renderSection('commits', 'Commits', content, since);
}

function renderRemark(text: string): Html {
  return html`<p class="project quiet">${text}</p>`;
}

function renderProjectChange({ name, path, status, commits, dropped, note }: ProjectChange): Html {
  const flag = status !== 'advanced' && renderChip(status === 'added' ? 'passed' : 'warning', status);
  const lists = [
    renderCommitList(commits),
    dropped.length > 0 && html`<small>No longer in the build:</small>${renderCommitList(dropped)}`,
  ];
  const place = path !== name && path !== '.' && renderMuted(path);
  return html`<div class="project"><h3>${name} ${flag}${place}</h3>
${lists}${note && html`<small>${note}</small>`}</div>`;
}

function renderCommitList(commits: Commit[]): Html {
  const shown = commits.slice(0, COMMITS_SHOWN);
  const items = shown.map(({ commit, subject, author, date }) =>
    renderCommitLine(commit, subject, `${author}, ${date.slice(0, 10)}`),
  );
  return html`<ul class="commits">${items}</ul>${renderMoreCount(commits.length - shown.length, 'the changelog')}`;
}

function renderProjectCommits(projects: ScrapedProject[]): Html {
  const shown = projects.slice(0, PROJECTS_SHOWN);
  const items = shown.map(({ name, commit, revision }) =>
    renderCommitLine(commit, name, revision === commit ? 'pinned' : revision),
  );
  const list = html`<ul class="commits">${items}</ul>${renderMoreCount(projects.length - shown.length, 'the pinned manifest')}`;
  return html`<div class="project">${renderFolded('projects', `Made from ${plural(projects.length, 'project')}`, list)}</div>`;
}

function renderCommitLine(commit: string, text: string, aside: Fragment): Html {
  return html`<li><code class="quiet" title="${commit}">${commit.slice(0, 8)}</code>
<span>${text}</span>${renderMuted(aside)}</li>`;
}

function renderMoreCount(count: number, where: string): Fragment {
  return count > 0 && html`<small>and ${count} more, in ${where}</small>`;
}
