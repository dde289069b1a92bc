// The releases from which a build's notes count.
import { mapParallel } from '../../core/parallel.js';
import type { Pipeline } from '../../engine/context.js';
import type { PackageVersion } from '../../ledger/build-versions.js';
import { type Build, isOnLine, readBuild } from '../../ledger/builds.js';
import { toReleaseId } from '../../ledger/claims.js';
import { type FeedRelease, isTitledByPackages, listLivePackages } from '../../ledger/release.js';
import { iterateReleases } from '../../ledger/releases.js';
import { type BuildState, isPublished } from '../../ledger/state.js';
import { compareLabels } from '../../packages/labels.js';
import { findSameProject, type PinnedProject, readPinnedSource } from '../../source/pinned-source.js';

/** What one title of the notes covers: the whole product, or one package. */
interface Subject {
  /** The package in the title. Absent if that is the product. */
  name?: string;
  version: string;
  packages: PackageVersion[];
}

export interface Baseline extends Subject {
  /** The release before. Absent for a first release. */
  since?: string;
  /** Its projects, as far as their commits are known. */
  projects: PinnedProject[];
  /** The build that made it, if the store has it. */
  build?: Build;
}

type EarlierRelease = { build: Build; version: string };

/** The release before `version` on a feed, for each title of the notes. `projects` are the build's own. */
export async function findBaselines(
  pipeline: Pipeline,
  build: Build,
  projects: PinnedProject[],
  { feed, version } = { feed: 'public', version: build.version },
): Promise<Baseline[]> {
  const packages = build.versions?.packages ?? [];
  const subjects: Subject[] = isTitledByPackages(build)
    ? packages.filter(({ raised }) => raised).map((pkg) => ({ name: pkg.name, version: pkg.version, packages: [pkg] }))
    : [{ version, packages }];
  const newer = await findNewerReleases(pipeline, build, subjects, { feed, version });
  return mapParallel(subjects, 8, (subject) => toBaseline(pipeline, build, projects, subject, newer.get(subject)));
}

/** The release before, if the notes are those of the whole product. */
export function findProductBaseline(baselines: Baseline[]): Baseline | undefined {
  return baselines.find(({ name }) => name === undefined);
}

/** The last release as it was when the versions were chosen. A build with no `versions` has none on record. */
function getRecordedRelease({ packages }: Subject): PackageVersion['last'] {
  return packages.find(({ last }) => last)?.last;
}

/** The store's releases that are above the recorded ones: an earlier build may be released after this one is scraped. */
async function findNewerReleases(
  pipeline: Pipeline,
  build: Build,
  subjects: Subject[],
  { feed, version }: Pick<FeedRelease, 'feed' | 'version'>,
): Promise<Map<Subject, EarlierRelease>> {
  const found = new Map<Subject, EarlierRelease>();
  for await (const { state, release } of iterateReleases(pipeline, feed, toReleaseId(build, version))) {
    for (const subject of subjects.filter((subject) => !found.has(subject))) {
      const [live, last] = [getLiveVersion(state, release, subject), getRecordedRelease(subject)];
      if (!live || compareLabels(live, subject.version) >= 0) continue;
      if (!last || (isOnLine(state.build, build) && compareLabels(live, last.version) > 0))
        found.set(subject, { build: state.build, version: live });
    }
    // The scrape knew of this release, and of all below it.
    const wasKnown = isPublished(state, feed) && release.at < build.createdAt;
    if (wasKnown || found.size === subjects.length) break;
  }
  return found;
}

function getLiveVersion(state: BuildState, release: FeedRelease, { name }: Subject): string | undefined {
  if (name === undefined) return isPublished(state, release.feed) ? release.version : undefined;
  return listLivePackages(release).find((pkg) => pkg.name === name)?.version;
}

async function toBaseline(
  { store }: Pipeline,
  { product }: Build,
  projects: PinnedProject[],
  subject: Subject,
  newer: EarlierRelease | undefined,
): Promise<Baseline> {
  const last = getRecordedRelease(subject);
  const since = (newer ?? last)?.version;
  const build = newer?.build ?? (last?.build === undefined ? undefined : await readBuild(store, product, last.build));
  if (build && (newer || build.pins)) {
    const earlier = (await readPinnedSource(store, build))?.projects ?? [];
    // A project that has only moved is compared with itself.
    const moveAlong = (project: PinnedProject): PinnedProject => {
      const isGone = !projects.some(({ path }) => path === project.path);
      const now = isGone ? findSameProject(projects, project) : undefined;
      return now && !earlier.some(({ path }) => path === now.path) ? { ...project, path: now.path } : project;
    };
    return { ...subject, since, build, projects: earlier.map(moveAlong) };
  }
  const known = projects.flatMap((project) => {
    const commit = subject.packages.find((pkg) => pkg.project === project.path && pkg.last?.commit)?.last?.commit;
    return commit ? { ...project, commit } : [];
  });
  return { ...subject, since, projects: known };
}
