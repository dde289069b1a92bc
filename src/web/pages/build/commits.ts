import { type Fragment, type Html, html } from '../../../report/html.js';
import type { Commit, ProjectChange, ScrapedProject } from '../../../source/changes.js';
import { plural } from '../../../text.js';
import { ago, section, tag } from '../parts.js';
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
    pins(projects, !changes?.from),
  ];
  return section(
    'commits',
    'Commits',
    content,
    changes?.from ? `since ${changes.from}` : 'the first build of its line',
  );
}

function remark(text: string): Html {
  return html`<p class="project quiet">${text}</p>`;
}

function change({ name, path, status, commits, dropped, note }: ProjectChange): Html {
  const flag = status !== 'advanced' && tag(status === 'added' ? 'passed' : 'warning', status);
  const lists = [list(commits), dropped.length > 0 && html`<small>No longer in the build:</small>${list(dropped)}`];
  const place = path !== name && path !== '.' && html`<span class="quiet">${path}</span>`;
  return html`<div class="project"><h3>${name} ${flag}${place}</h3>${lists}${note && html`<small>${note}</small>`}</div>`;
}

function list(commits: Commit[]): Html {
  const items = commits
    .slice(0, COMMITS_SHOWN)
    .map(
      ({ commit, subject, author, date }) =>
        html`<li>${commitId(commit)}<span>${subject}</span><span class="quiet">${author}, ${ago(date)}</span></li>`,
    );
  const rest = commits.length - items.length;
  return html`<ul class="commits">${items}</ul>${rest > 0 && html`<small>and ${rest} more, in the changelog</small>`}`;
}

function pins(projects: ScrapedProject[], open: boolean): Fragment {
  const items = projects
    .slice(0, PROJECTS_SHOWN)
    .map(
      ({ name, commit, revision }) =>
        html`<li>${commitId(commit)}<span>${name}</span><span class="quiet">${revision !== commit && revision}</span></li>`,
    );
  const rest = projects.length - items.length;
  return html`<details class="project" id="projects"${open && html` open`}><summary>Made from ${plural(projects.length, 'project')}</summary>
<ul class="commits">${items}</ul>${rest > 0 && html`<small>and ${rest} more, in the pinned manifest</small>`}</details>`;
}

function commitId(commit: string): Html {
  return html`<code class="quiet" title="${commit}">${commit.slice(0, 8)}</code>`;
}
