import { badInput } from '../core/errors.js';
import { oneLine } from '../core/text.js';
import type { Project } from './project.js';

type Annotated = Pick<Project, 'name' | 'annotations'>;

export function annotationOf({ annotations }: Annotated, name: string): string | undefined {
  return annotations.findLast((annotation) => annotation.name === name)?.value;
}

/** The projects whose VERSION may be the product's: that of a pinned manifest, else `build`, else any that has one. */
export function findVersionProjects<T extends Annotated>(projects: readonly T[]): T[] {
  const versioned = projects.filter((project) => annotationOf(project, 'VERSION'));
  const pinned = versioned.filter((project) => annotationOf(project, 'BLD_NUM'));
  const named = versioned.filter((project) => project.name === 'build');
  return [pinned, named].find((found) => found.length > 0) ?? versioned;
}

/** The manifest's VERSION annotation, if it has one. */
export function readVersionAnnotation(projects: readonly Annotated[]): string | undefined {
  const versioned = findVersionProjects(projects);
  const source = (project: Annotated): string => `the VERSION annotation of ${project.name}`;
  const versions = new Map(
    versioned.map((project) => [normalizeVersion(annotationOf(project, 'VERSION') ?? '', source(project)), project]),
  );
  if (versions.size <= 1) return [...versions.keys()][0];
  const list = [...versions].map(([version, { name }]) => `${version} on ${name}`).join(', ');
  throw badInput('bad-version', `The VERSION annotations differ: ${list}`, 'Set `version` in the pipeline file.');
}

const NUMBER = '(0|[1-9]\\d{0,14})';
const LABEL = '(?:0|[1-9]\\d*|\\d*[A-Za-z-][\\dA-Za-z-]*)';
const VERSION = new RegExp(`^v?${NUMBER}(?:\\.${NUMBER})?(?:\\.${NUMBER})?(-${LABEL}(?:\\.${LABEL})*)?$`);

/** Turns `2.1` into `2.1.0`. `source` says where the version was written, for the message if npm cannot take it. */
export function normalizeVersion(
  version: string,
  source: string,
  hint = 'Set `version` in the pipeline file to three numbers, such as 2.1.0.',
): string {
  const [, major, minor = 0, patch = 0, label = ''] = (version.length < 128 && VERSION.exec(version.trim())) || [];
  if (major !== undefined) return `${major}.${minor}.${patch}${label}`;
  const message = `npm cannot take the version "${oneLine(version).slice(0, 128)}", from ${source}`;
  throw badInput('bad-version', message, hint);
}
