// Which commits get which tags. Plain git and GitHub's API both follow this plan.
import type { Pipeline } from '../../engine/context.js';
import { findGitHubRepository, selectOwnProjects } from '../../github/repositories.js';
import type { Build } from '../../ledger/builds.js';
import { isTitledByPackages } from '../../ledger/release.js';
import { listReleaseTags, type ReleaseTag } from '../../ledger/release-tags.js';
import type { BuildState } from '../../ledger/state.js';
import { toScrapedProject } from '../../source/archive/contents.js';
import type { PinnedProject } from '../../source/pinned-source.js';

export type TaggedProject = PinnedProject & { commit: string };

export interface PlannedTag extends ReleaseTag {
  /** The projects whose commits get it. */
  projects: TaggedProject[];
}

/** The tags of what a build has live on a feed. `pinned` are the build's projects. */
export function planTags(pipeline: Pipeline, state: BuildState, feed: string, pinned: PinnedProject[]): PlannedTag[] {
  const { versions, github } = pipeline.config;
  const { build } = state;
  const release = state.feeds.get(feed)?.release;
  const template = versions?.tag ?? (isTitledByPackages(build) ? '{name}@{version}' : github?.release.tag);
  if (!release || !template) return [];
  // A release to an embedded feed is a trial. Its tag would count as a release when the next version is chosen.
  if (release.url === undefined && (versions?.tag || build.versions)) return [];

  const projects = pinned.flatMap(({ commit, ...rest }) => (commit ? { ...rest, commit } : []));
  const own = projects.filter((project) => projects.length === 1 || isOwnProject(pipeline, build, project));
  // A repository that the manifest lists twice can have a tag on only one of its commits.
  const distinct = own.filter((project) => own.find(({ url }) => url === project.url) === project);
  return listReleaseTags(template, state, release).map((tag) => ({
    ...tag,
    projects: tag.project ? projects.filter(({ path }) => path === tag.project) : distinct,
  }));
}

/** A team follows the branches of its own projects and pins those of others, unless the `github` section knows better. */
function isOwnProject({ config, env }: Pipeline, build: Build, project: TaggedProject): boolean {
  const { pinned } = toScrapedProject(project);
  const holdsPackage = build.versions?.packages.some((pkg) => pkg.project === project.path) ?? false;
  const isThirdParty = pinned && !holdsPackage;
  if (!config.github || !findGitHubRepository(project, config, env)) return !isThirdParty;
  return selectOwnProjects([{ ...project, pinned: isThirdParty }], config, env).length > 0;
}
