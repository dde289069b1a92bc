import type { NoteEntry, NotesSection } from '../../../source/changes/notes.js';
import { groupByKind } from '../../release-notes.js';
import { renderChip, renderMuted, renderSection } from '../components.js';
import { type Fragment, type Html, html } from '../html.js';
import type { BuildPage } from './build-page.js';

const SECTIONS_SHOWN = 100;
const ENTRIES_SHOWN = 20;

/** What a release of this build would bring, as it stood when the build was scraped. */
export function renderNotes({ notes, number, state }: BuildPage): Fragment {
  if (!notes || notes.sections.length === 0) return undefined;
  const { versions } = state.build;
  const isCut =
    notes.sections.length > SECTIONS_SHOWN || notes.sections.some(({ entries }) => entries.length > ENTRIES_SHOWN);
  const content = [
    notes.sections
      .slice(0, SECTIONS_SHOWN)
      .map((section) =>
        renderNotesSection(
          section,
          notes.since ? undefined : versions?.packages.find(({ name }) => name === section.package)?.version,
        ),
      ),
    isCut && html`<p class="project quiet"><code>shiplane notes ${number}</code> prints the rest.</p>`,
  ];
  return renderSection('notes', 'Release notes', content, notes.since && `since ${notes.since}`);
}

function renderNotesSection(section: NotesSection, version: string | undefined): Html {
  const { since, audience, remark, entries } = section;
  const limited = !audience.shared && renderChip('warning', `only ${audience.editions.join(', ')}`);
  const groups = groupByKind(entries).flatMap(({ heading, entries }) => entries.map((entry) => ({ heading, entry })));
  const items = groups.slice(0, ENTRIES_SHOWN).map(({ heading, entry }) => renderEntry(entry, heading));
  return html`<div class="project"><h3>${section.package ?? section.project} ${limited}
${version && renderMuted(since ? `${since} → ${version}` : version)}</h3>
${remark && html`<small>${remark}</small>`}<ul class="commits">${items}</ul></div>`;
}

function renderEntry({ text, commit }: NoteEntry, heading: string | undefined): Html {
  return html`<li><code class="quiet" title="${commit}">${commit?.slice(0, 8)}</code>
<span class="lines">${text}</span>${renderMuted(heading)}</li>`;
}
