import { findBuild } from '../ledger/find-build.js';
import { type BuildState, loadState } from '../ledger/state.js';
import type { BuildStatus } from '../report/status.js';
import { type Changes, readChanges, readProjects, type ScrapedProject } from '../source/changes.js';
import { plural } from '../text.js';
import { ifDamaged } from './damage.js';
import type { Site } from './site.js';

/** What a build was made from. An import has nothing on record, nor has a build that is still being scraped. */
export type Commits = { changes?: Changes; projects: ScrapedProject[] } | 'unreadable';

export async function commitsOf({ store, secrets }: Site, { source }: BuildState): Promise<Commits> {
  if (!source) return { projects: [] };
  const read = await Promise.all([readChanges(store, source), readProjects(store, source)]).catch(ifDamaged);
  return read ? secrets.maskAll({ changes: read[0], projects: read[1] }) : 'unreadable';
}

const MOST_HEADLINES = 1000;
/** A scraped build's commits never change. The time tells apart two stores' builds of one number. */
const headlines = new Map<string, string>();

/** What a build brought, in one line. */
export async function headlineOf(site: Site, { number, origin, stages, createdAt }: BuildStatus): Promise<string> {
  if (origin === 'import') return 'Imported';
  if (stages.scrape !== 'passed') return '';
  const key = `${site.store.locate('')} ${number} ${createdAt}`;
  const headline = headlines.get(key) ?? (await readHeadline(site, number).catch(ifDamaged));
  if (headlines.size >= MOST_HEADLINES) headlines.clear();
  if (headline) headlines.set(key, headline);
  return headline ?? '';
}

async function readHeadline(site: Site, number: number): Promise<string | undefined> {
  const { source } = await loadState(site, await findBuild(site.store, site.config, number));
  const changes = source && (await readChanges(site.store, source));
  if (!changes) return undefined;
  if (!changes.from) return 'The first build';
  const commits = changes.projects.flatMap((project) => project.commits);
  const [newest, ...others] = commits.sort((a, b) => Date.parse(b.date) - Date.parse(a.date));
  if (newest) return site.secrets.mask(`${newest.subject}${others.length > 0 ? ` (+${others.length})` : ''}`);
  return changes.projects.length > 0 ? `${plural(changes.projects.length, 'project')} changed` : 'No new commits';
}
