import { type Fragment, type Html, html } from '../../../report/html.js';
import type { Commit, ProjectChange, ScrapedProject } from '../../../source/changes.js';
import { plural } from '../../../text.js';
import { ago, quiet, section, tag } from '../parts.js';
import type { BuildView } from './view.js';

const COMMITS_SHOWN = 20;
const PROJECTS_SHOWN = 100;

/** What changed since the build before, and the commit of every project. */
export function commitsSection({ commits }: BuildView): Fragment {
  if (commits === 'unreadable') return section('commits', 'Commits', remark('Their record in the store is damaged.'));
  const { changes, projects } = commits;
  if (!changes && projects.length === 0) return undefined;
  const changed = changes?.from ? changes.projects : [];
  const content = [
    changed.slice(0, PROJECTS_SHOWN).map(change),
    changed.length > PROJECTS_SHOWN && remark(`The changelog has ${changed.length - PROJECTS_SHOWN} more projects.`),
    changes?.from && changed.length === 0 && remark('No project changed.'),
    pins(projects),
  ];
  const since = changes?.from ? `since ${changes.from}` : 'the first build of its line';
  return section('commits', 'Commits', content, since);
}

function remark(text: string): Html {
  return html`<p class="project quiet">${text}</p>`;
}

function change({ name, path, status, commits, dropped, note }: ProjectChange): Html {
  const flag = status !== 'advanced' && tag(status === 'added' ? 'passed' : 'warning', status);
  const lists = [list(commits), dropped.length > 0 && html`<small>No longer in the build:</small>${list(dropped)}`];
  const place = path !== name && path !== '.' && quiet(path);
  return html`<div class="project"><h3>${name} ${flag}${place}</h3>
${lists}${note && html`<small>${note}</small>`}</div>`;
}

function list(commits: Commit[]): Html {
  const shown = commits.slice(0, COMMITS_SHOWN);
  const items = shown.map(({ commit, subject, author, date }) => line(commit, subject, html`${author}, ${ago(date)}`));
  return html`<ul class="commits">${items}</ul>${more(commits.length - shown.length, 'the changelog')}`;
}

function pins(projects: ScrapedProject[]): Html {
  const shown = projects.slice(0, PROJECTS_SHOWN);
  const items = shown.map(({ name, commit, revision }) =>
    line(commit, name, revision === commit ? 'pinned' : revision),
  );
  return html`<details class="project" id="projects"><summary>Made from ${plural(projects.length, 'project')}</summary>
<ul class="commits">${items}</ul>${more(projects.length - shown.length, 'the pinned manifest')}</details>`;
}

function line(commit: string, text: string, aside: Fragment): Html {
  return html`<li><code class="quiet" title="${commit}">${commit.slice(0, 8)}</code>
<span>${text}</span>${quiet(aside)}</li>`;
}

function more(count: number, where: string): Fragment {
  return count > 0 && html`<small>and ${count} more, in ${where}</small>`;
}
