// The commits that a build was made from, as far as a feed may know of them.
import type { FeedConfig } from '../../config/sections/feeds.js';
import { ignoreDamaged } from '../../core/errors.js';
import type { Pipeline } from '../../engine/context.js';
import type { Build } from '../../ledger/builds.js';
import type { BuildState } from '../../ledger/state.js';
import type { CommitRequest } from '../../source/git/mirror.js';
import { type PinnedProject, readPinnedSource } from '../../source/pinned-source.js';
import { selectEditionProjects } from '../../source/read-source.js';
import type { Release } from './release.js';

export type CommittedProject = PinnedProject & { commit: string };

export interface ProjectPair {
  project: CommittedProject;
  ours: CommitRequest;
  theirs: CommitRequest;
}

/** A build's projects in the feed's editions. An imported build has none. */
export async function readFeedProjects(
  { store }: Pipeline,
  build: Build,
  { editions }: FeedConfig,
): Promise<CommittedProject[]> {
  const { projects = [] } = (await readPinnedSource(store, build)) ?? {};
  const own = build.plan.editions.filter(({ name }) => editions?.includes(name));
  return (editions ? selectEditionProjects(own, projects) : projects).flatMap(({ commit, ...project }) =>
    commit ? { ...project, commit } : [],
  );
}

/** The projects that two builds share and that differ, each with its commit in both. */
export async function pairProjects(
  pipeline: Pipeline,
  feed: FeedConfig,
  build: Build,
  other: Build,
): Promise<ProjectPair[]> {
  const [own, others] = [await readFeedProjects(pipeline, build, feed), await readFeedProjects(pipeline, other, feed)];
  const toRequest = ({ commit, ref, upstream }: CommittedProject, { branch }: Build): CommitRequest => ({
    id: commit,
    ref: ref === 'HEAD' && branch ? `refs/heads/${branch}` : (ref ?? upstream),
  });
  return own.flatMap((project) => {
    const { name, path, url } = project;
    // A clone has another name and URL on each machine, and a manifest's project may have moved to another path.
    const twin =
      others.find((candidate) => candidate.path === path && (candidate.name === name || others.length === 1)) ??
      others.find((candidate) => candidate.url === url && !own.some((taken) => taken.path === candidate.path));
    if (!twin || twin.commit === project.commit) return [];
    return { project, ours: toRequest(project, build), theirs: toRequest(twin, other) };
  });
}

/** For the plan. A record that is lost stops no release. */
export async function describeCommits(pipeline: Pipeline, build: Build, feed: FeedConfig): Promise<Release['commits']> {
  const imported = build.versions?.commit;
  if (imported) return [{ name: build.product, path: '.', commit: imported }];
  const projects = (await readFeedProjects(pipeline, build, feed).catch(ignoreDamaged)) ?? [];
  return projects.length > 0 ? projects.map(({ name, path, commit }) => ({ name, path, commit })) : undefined;
}

/** Where the packages lie that only other editions than these have. One repository may hold both kinds. */
export function listHiddenPackages(
  { build, packages }: BuildState,
  editions: readonly string[] | undefined,
): { project: string; folder: string }[] {
  return (build.versions?.packages ?? []).filter(({ name }) => {
    const built = packages.filter((pkg) => pkg.name === name);
    return built.length > 0 && !built.some(({ edition }) => editions?.includes(edition) ?? true);
  });
}
