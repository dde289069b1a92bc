import { mapParallel } from '../../core/parallel.js';
import { plural } from '../../core/text.js';
import type { Build } from '../../ledger/builds.js';
import { type GroupedProject, matchesGroups } from '../../manifest/project.js';
import type { ProjectChange } from '../../source/changes/changes.js';
import { CommitLog } from '../../source/changes/commit-log.js';
import { compareProjects, readAllCommits } from '../../source/changes/history.js';
import { listEntries, ProjectLayout, type ProjectWork, readProjectWork } from '../../source/changes/note-entries.js';
import type { Audience, NotesSection, StoredNotes } from '../../source/changes/notes.js';
import { Mirror } from '../../source/git/mirror.js';
import type { Remotes } from '../../source/git/remotes.js';
import type { PinnedProject } from '../../source/pinned-source.js';
import { withRemoteLabel } from '../../source/read-source.js';
import { type Baseline, findProductBaseline } from './baselines.js';

const MAX_ENTRIES = 1000;

/** Whether notes were read in full, and count from these releases. */
export function isCurrent({ since, sections }: StoredNotes, baselines: Baseline[]): boolean {
  const product = findProductBaseline(baselines);
  if (since !== product?.since) return false;
  return sections.every((section) => {
    const baseline = product ?? baselines.find(({ name }) => name === section.package);
    const from = baseline?.projects.find(({ path }) => path === section.path)?.commit;
    return !section.unread && section.since === baseline?.since && section.from === from;
  });
}

/** Reads the notes of every edition from git. A history that cannot be read is noted, and fails nothing. */
export async function collectNotes(
  remotes: Remotes,
  build: Build,
  projects: PinnedProject[],
  baselines: Baseline[],
): Promise<StoredNotes> {
  // Packages that were released together share one reading of the history.
  const readings = new Map<string, Promise<ProjectReading[]>>();
  const layouts = new Map<string, ProjectLayout>();
  const getLayout = (path: string): ProjectLayout => {
    const layout = layouts.get(path) ?? new ProjectLayout(path, build.versions);
    layouts.set(path, layout);
    return layout;
  };
  const sections: NotesSection[] = [];
  for (const baseline of baselines) {
    const isRead = ({ path }: PinnedProject): boolean =>
      !baseline.name || baseline.packages.some(({ project }) => project === path);
    const [before, after] = [baseline.projects.filter(isRead), projects.filter(isRead)];
    const key = JSON.stringify([baseline.since === undefined, before, after]);
    const reading = readings.get(key) ?? readProjects(remotes, baseline, before, after, getLayout);
    readings.set(key, reading);
    for (const { project, change, work } of await reading) {
      const former = before.find(({ path }) => path === project.path);
      const unread = change?.status === 'moved' || !work || undefined;
      const common = {
        project: project.name,
        path: project.path,
        since: baseline.since,
        from: former?.commit,
        audience: getAudience(project, (change?.status === 'removed' && baseline.build) || build),
        formerAudience: former && baseline.build && getAudience(former, baseline.build),
        unread,
      };
      const remark = work ? change && describeChange(change, baseline) : 'Its commits could not be read.';
      // Each package has a section, and so have the commits outside any. The remark goes with the title's own.
      const names = baseline.packages.flatMap((pkg) => (pkg.project === project.path ? pkg.name : []));
      for (const name of new Set([...names, baseline.name])) {
        const all = work ? listEntries(work, name) : [];
        const entries = all.filter(({ kind }, index) => index < MAX_ENTRIES || kind === 'breaking');
        const section: NotesSection = { package: name, ...common, entries };
        if (entries.length < all.length)
          section.remark = `The newest ${MAX_ENTRIES} changes, and all that are breaking:`;
        const isIdle = name !== undefined && entries.length === 0 && baseline.since !== undefined;
        if (name === baseline.name) section.remark ??= remark ?? (isIdle ? 'No changes of its own.' : undefined);
        // A package with a title of its own has a section even if there is nothing in it.
        if (entries.length > 0 || section.remark || baseline.name) sections.push(section);
      }
    }
  }
  return { since: findProductBaseline(baselines)?.since, sections };
}

interface ProjectReading {
  project: PinnedProject;
  change?: ProjectChange;
  work: ProjectWork | undefined;
}

async function readProjects(
  remotes: Remotes,
  { since }: Baseline,
  before: PinnedProject[],
  after: PinnedProject[],
  getLayout: (path: string) => ProjectLayout,
): Promise<ProjectReading[]> {
  const openLog = (project: PinnedProject): CommitLog =>
    CommitLog.open(new Mirror(remotes, withRemoteLabel(project), project.commit ?? ''), project.commit ?? '');
  const known = new Map<string, readonly string[]>();
  for (const project of after.filter(({ path, commit }) => commit && getLayout(path).packages.length > 0)) {
    const from = before.find(({ path }) => path === project.path)?.commit;
    const ids = since && from && (await openLog(project).listSinceAncestor(from));
    if (ids) known.set(project.path, ids);
  }
  // That leaves the projects with no package, and those that were added, removed or rewritten, or must be fetched.
  const isLeft = ({ path }: PinnedProject): boolean => !known.has(path);
  const changes = since ? await compareProjects(remotes, before.filter(isLeft), after.filter(isLeft)) : [];
  const isSame = (a: { name: string; path: string }) => (b: { name: string; path: string }) =>
    a.path === b.path && a.name === b.name;
  const removed = before.filter((project) => changes.find(isSame(project))?.status === 'removed');
  return mapParallel([...after, ...removed], 8, async (project) => {
    const [change, layout] = [changes.find(isSame(project)), getLayout(project.path)];
    // A package's first release brings all of its history.
    const isFirst = !since && layout.packages.length > 0;
    const listed = isFirst ? await readAllCommits(remotes, project) : (change?.commits ?? []);
    const ids = known.get(project.path) ?? listed?.map(({ commit }) => commit);
    return { project, change, work: ids && (await readProjectWork(openLog(project), layout, ids)) };
  });
}

/** A change's own `note` may hold a URL or git's words, so it stays out. */
function describeChange(
  { status, from = '', to = '', commits, dropped, note }: ProjectChange,
  baseline: Baseline,
): string | undefined {
  return {
    added: baseline.build?.pins ? 'Added.' : 'The commit of that release is not known.',
    removed: 'Removed.',
    moved: `Moved from ${from.slice(0, 7)} to ${to.slice(0, 7)}.`,
    rewound: dropped.length > 0 ? `${plural(dropped.length, 'commit')} taken out.` : 'Its history was rewritten.',
    advanced: note && `The newest ${commits.length} commits:`,
  }[status];
}

export function getAudience(project: GroupedProject, { plan }: Pick<Build, 'plan'>): Audience {
  const editions = plan.editions.flatMap(({ name, groups }) => (matchesGroups(project, groups) ? name : []));
  return { editions, shared: editions.length === plan.editions.length && !project.groups.includes('enterprise') };
}
