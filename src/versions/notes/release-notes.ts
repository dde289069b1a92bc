import { findNamed, namesOf } from '../../config/config.js';
import type { FeedConfig } from '../../config/sections/feeds.js';
import { ignoreDamaged } from '../../core/errors.js';
import { type BuildReference, findBuildState, type Pipeline } from '../../engine/context.js';
import { buildId } from '../../ledger/builds.js';
import { getChosenVersion } from '../../ledger/labels.js';
import { type FeedRelease, isTitledByPackages } from '../../ledger/release.js';
import { isInReleaseTitle } from '../../ledger/release-tags.js';
import type { BuildState } from '../../ledger/state.js';
import { type Audience, readStoredNotes, type StoredNotes } from '../../source/changes/notes.js';
import { type PinnedProject, readPinnedSource } from '../../source/pinned-source.js';
import { openRemotes } from '../../source/read-source.js';
import { formatReleaseNotes, type ReleaseNotes } from '../../views/release-notes.js';
import { findBaselines, findProductBaseline } from './baselines.js';
import { collectNotes, getAudience, isCurrent } from './collect-notes.js';

export interface NotesOptions {
  /** Default: `github.release.editions`, or else only what every edition has. */
  editions?: string[];
}

export interface NotesResult extends ReleaseNotes {
  markdown: string;
}

/** What a build's release brings: for each package, all since its last release. */
export async function notes(
  pipeline: Pipeline,
  reference?: BuildReference,
  options: NotesOptions = {},
): Promise<NotesResult> {
  const state = await findBuildState(pipeline, reference);
  for (const name of options.editions ?? []) findNamed(state.plan.editions, 'edition', name);
  const found = await getReleaseNotes(pipeline, state, options.editions ?? pipeline.config.github?.release.editions);
  if (state.build.origin === 'import')
    pipeline.emit({ type: 'warning', message: `${found.build} was imported, so it has no commits to list` });
  for (const project of new Set(found.sections.flatMap(({ project, unread }) => (unread ? project : []))))
    pipeline.emit({ type: 'warning', message: `The commits of ${project} could not be read, so they are not listed` });
  return pipeline.secrets.maskAll({ ...found, markdown: formatReleaseNotes(found) });
}

/**
 * The notes in a promotion's plan, without the packages that it leaves out. A damaged record of an earlier release stops
 * no promotion.
 */
export async function previewNotes(
  pipeline: Pipeline,
  state: BuildState,
  feed: FeedConfig,
  leftOut: readonly { name: string }[] = [],
): Promise<ReleaseNotes | undefined> {
  const editions = feed.editions ?? namesOf(state.plan.editions);
  const notes = await getReleaseNotes(pipeline, state, editions).catch(ignoreDamaged);
  const isShown = (name?: string): boolean => !leftOut.some((pkg) => pkg.name === name);
  return (
    notes && {
      ...notes,
      packages: notes.packages.filter(({ name }) => isShown(name)),
      sections: notes.sections.filter((section) => isShown(section.package)),
    }
  );
}

/** Whether the notes of `editions` may name a project. With none given, only what every edition has is open. */
export function isDisclosed({ editions: own, shared }: Audience, editions: string[] | undefined): boolean {
  return editions ? own.some((name) => editions.includes(name)) : shared;
}

/** The stored notes, unless another release has come between. `release` gives the label and, with no `versions`, the feed to count on. */
export async function getReleaseNotes(
  pipeline: Pipeline,
  state: BuildState,
  editions: string[] | undefined,
  release?: FeedRelease,
): Promise<ReleaseNotes> {
  const { store, config } = pipeline;
  const { build, source } = state;
  const projects = (await readPinnedSource(store, build))?.projects ?? [];
  const baselines = await findBaselines(pipeline, build, projects, build.versions ? undefined : release);
  const stored = source && (await readStoredNotes(store, source).catch(ignoreDamaged));
  let all: StoredNotes = { since: findProductBaseline(baselines)?.since, sections: [] };
  if (stored && isCurrent(stored, baselines)) all = stored;
  else if (projects.length > 0 && (build.versions || all.since))
    all = await collectNotes(await openRemotes(pipeline, config), build, projects, baselines);

  const names = listDisclosedPackages(pipeline, state, projects, editions);
  const sections = all.sections.flatMap(({ audience, formerAudience, path: _path, ...section }) => {
    if (!isDisclosed(audience, editions) || (section.package && !names.includes(section.package))) return [];
    // A project that has only now been disclosed counts as added, so its private history stays unlisted.
    const wasHidden = formerAudience && !isDisclosed(formerAudience, editions);
    return wasHidden ? { ...section, from: undefined, remark: 'Added.', entries: [] } : section;
  });
  const findLabel = (name: string): string | undefined =>
    release && (release.packages.find((pkg) => pkg.name === name) ?? release).version;
  const packages = names
    .filter((name) => isInReleaseTitle(state, name))
    .map((name) => ({ name, version: findLabel(name) ?? getChosenVersion(state, name).version }));
  return {
    build: buildId(build),
    independent: isTitledByPackages(build) ?? false,
    since: all.since,
    packages,
    sections,
  };
}

/** The packages of `editions`. With none given, those that public gets from editions with no hidden project. */
export function listDisclosedPackages(
  { config }: Pipeline,
  { build, plan, packages, stages }: BuildState,
  projects: PinnedProject[],
  editions: string[] | undefined,
): string[] {
  const audiences = new Map(projects.map((project) => [project.path, getAudience(project, { plan })]));
  const hidden = [...audiences].filter(([, audience]) => !isDisclosed(audience, editions));
  if (stages.build !== 'passed') {
    const isHidden = (project: string): boolean => hidden.some(([path]) => path === project);
    return (build.versions?.packages ?? []).flatMap(({ name, project }) => (isHidden(project) ? [] : name));
  }
  const onPublic = findNamed(config.feeds, 'feed', 'public').editions;
  const isOpen = (edition: string): boolean =>
    editions?.includes(edition) ??
    ((onPublic?.includes(edition) ?? true) && !hidden.some(([, audience]) => audience.editions.includes(edition)));
  return [...new Set(packages.flatMap(({ name, edition }) => (isOpen(edition) ? name : [])))].sort();
}
