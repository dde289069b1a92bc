import semver from 'semver';
import { mapParallel } from '../../core/parallel.js';
import { plural } from '../../core/text.js';
import type { Pipeline } from '../../engine/context.js';
import { isIndependent, type PackageVersion } from '../../ledger/build-versions.js';
import { type Build, readBuild } from '../../ledger/builds.js';
import { toReleaseId } from '../../ledger/claims.js';
import { findPreviousRelease, iterateReleases } from '../../ledger/releases.js';
import { isPublished } from '../../ledger/state.js';
import { type GroupedProject, matchesGroups } from '../../manifest/project.js';
import type { ProjectChange } from '../../source/changes/changes.js';
import { compareProjects, readAllCommits } from '../../source/changes/history.js';
import { listEntries, type ProjectWork, readProjectWork } from '../../source/changes/note-entries.js';
import type { Audience, NotesSection, StoredNotes } from '../../source/changes/notes.js';
import type { Remotes } from '../../source/git/remotes.js';
import { type PinnedProject, readPinnedSource } from '../../source/pinned-source.js';

/** A release from which notes count, and the packages whose notes do. */
export interface Baseline {
  /** Absent for a first release. */
  version?: string;
  /** Its projects, as far as their commits are known. */
  projects: PinnedProject[];
  /** The build that made it, if the store has it. */
  build?: Build;
  packages: PackageVersion[];
}

/** The release before `version` on a feed. With independent versions, that of each raised package. */
export async function findBaselines(
  pipeline: Pipeline,
  build: Build,
  projects: PinnedProject[],
  { feed, version } = { feed: 'public', version: build.version },
): Promise<Baseline[]> {
  const { store } = pipeline;
  const fromBuild = async (made: Build, released: string, packages: PackageVersion[]): Promise<Baseline> => {
    return {
      version: released,
      build: made,
      packages,
      projects: (await readPinnedSource(store, made))?.projects ?? [],
    };
  };
  const fromLast = async (packages: PackageVersion[]): Promise<Baseline> => {
    const last = packages.find((one) => one.last)?.last;
    const made = last?.build === undefined ? undefined : await readBuild(store, build.product, last.build);
    if (last && made?.pins) return fromBuild(made, last.version, packages);
    const known = projects.flatMap((project) => {
      const commit = packages.find((one) => one.project === project.path && one.last?.commit)?.last?.commit;
      return commit ? { ...project, commit } : [];
    });
    return { version: last?.version, packages, projects: known };
  };
  const packages = build.versions?.packages ?? [];

  if (!isIndependent(build)) {
    const previous = await findPreviousRelease(pipeline, feed, version);
    const released = previous?.feeds.get(feed)?.release.version;
    const last = packages.find((one) => one.last)?.last;
    const isNewer = released && (!last || (previous?.build.line === build.line && semver.gt(released, last.version)));
    return [await (previous && isNewer ? fromBuild(previous.build, released, packages) : fromLast(packages))];
  }
  // An earlier build may have been released since this one was scraped.
  const newer = new Map<string, [Build, string]>();
  for await (const { state, release } of iterateReleases(pipeline, 'public', toReleaseId(build, version))) {
    if (release.at < build.createdAt) break;
    if (state.build.line !== build.line || !isPublished(state, 'public')) continue;
    for (const one of release.packages) if (!newer.has(one.name)) newer.set(one.name, [state.build, one.version]);
  }
  return mapParallel(
    packages.filter(({ raised }) => raised),
    8,
    (one) => {
      const [made, released] = newer.get(one.name) ?? [];
      return made && released && semver.lt(released, one.version) ? fromBuild(made, released, [one]) : fromLast([one]);
    },
  );
}

/** Whether notes were read in full, and count from these releases. */
export function isCurrent({ since, sections }: StoredNotes, build: Build, baselines: Baseline[]): boolean {
  if (!isIndependent(build) && since !== baselines[0]?.version) return false;
  return sections.every((section) => {
    const baseline =
      baselines.find(({ packages }) => packages.some(({ name }) => name === section.package)) ?? baselines[0];
    const from = baseline?.projects.find(({ path }) => path === section.path)?.commit;
    return !section.unread && section.since === baseline?.version && section.from === from;
  });
}

/** Reads the notes of every edition from git. A history that cannot be read is noted, and fails nothing. */
export async function collectNotes(
  remotes: Remotes,
  build: Build,
  projects: PinnedProject[],
  baselines: Baseline[],
): Promise<StoredNotes> {
  const independent = isIndependent(build);
  // Packages that were released together share one reading of the history.
  const readings = new Map<string, Promise<ProjectReading[]>>();
  const sections: NotesSection[] = [];
  for (const baseline of baselines) {
    const isRead = ({ path }: PinnedProject): boolean => !independent || path === baseline.packages[0]?.project;
    const [before, after] = [baseline.projects.filter(isRead), projects.filter(isRead)];
    const key = JSON.stringify([baseline.version === undefined, before, after]);
    const reading = readings.get(key) ?? readProjects(remotes, build, baseline, before, after);
    readings.set(key, reading);
    for (const { project, change, work } of await reading) {
      const former = before.find(({ path }) => path === project.path);
      const unread = change?.status === 'moved' || !work || undefined;
      const common = {
        project: project.name,
        path: project.path,
        since: baseline.version,
        from: former?.commit,
        audience: getAudience(project, (change?.status === 'removed' && baseline.build) || build),
        formerAudience: former && baseline.build && getAudience(former, baseline.build),
        unread,
      };
      const remark = work ? change && describeChange(change, baseline) : 'Its commits could not be read.';
      for (const { name } of baseline.packages.filter((one) => one.project === project.path)) {
        const entries = work ? listEntries(work, name) : [];
        const idle = entries.length === 0 && baseline.version ? 'No changes of its own.' : undefined;
        if (independent) sections.push({ package: name, ...common, remark: remark ?? idle, entries });
        else if (entries.length > 0) sections.push({ package: name, ...common, entries });
      }
      const entries = work && !independent ? listEntries(work, undefined) : [];
      if (!independent && (remark || entries.length > 0)) sections.push({ ...common, remark, entries });
    }
  }
  return { since: independent ? undefined : baselines[0]?.version, sections };
}

interface ProjectReading {
  project: PinnedProject;
  change?: ProjectChange;
  work: ProjectWork | undefined;
}

async function readProjects(
  remotes: Remotes,
  build: Build,
  { version }: Baseline,
  before: PinnedProject[],
  after: PinnedProject[],
): Promise<ProjectReading[]> {
  const changes = version ? await compareProjects(remotes, before, after) : [];
  const isSame = (a: { name: string; path: string }) => (b: { name: string; path: string }) =>
    a.path === b.path && a.name === b.name;
  const removed = before.filter((project) => changes.find(isSame(project))?.status === 'removed');
  return mapParallel([...after, ...removed], 8, async (project) => {
    const change = changes.find(isSame(project));
    // A package's first release brings all of its history.
    const isFirst = !version && build.versions?.packages.some((one) => one.project === project.path);
    const commits = isFirst ? await readAllCommits(remotes, project) : (change?.commits ?? []);
    return { project, change, work: commits && (await readProjectWork(remotes, project, commits, build.versions)) };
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
