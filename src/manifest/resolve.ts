import { basename } from 'node:path';
import type { ManifestFile, ManifestFiles } from './files.js';
import { type Directive, ManifestReader } from './includes.js';
import { LIMITS, pastLimit } from './limits.js';
import { isWithin } from './paths.js';
import { byPath, type Project } from './project.js';
import { ProjectTable } from './project-table.js';
import { readDefaults } from './remotes.js';
import { mount, readSubmanifests, type Submanifest } from './submanifests.js';
import { isRelativeUrl } from './urls.js';
import { manifestFault } from './xml.js';

export interface ManifestInput extends ManifestFile {
  /** The URL of the manifest's repository, or a way to find it out if something in the manifest counts from it. */
  url: string | (() => Promise<string>);
  localManifests?: ManifestFile[];
  /** Fetches the repository of a submanifest. With no answer, its projects are left out. */
  openSubmanifest(submanifest: Submanifest): Promise<ManifestFiles | undefined>;
}

export interface Manifest {
  /** Sorted by path. */
  projects: Project[];
  warnings: string[];
  /** Of the text of all its files. */
  digest: string;
}

/** Reads a manifest as Google's `repo` does. */
export async function resolveManifest(input: ManifestInput): Promise<Manifest> {
  const reader = new ManifestReader();
  const projects = await resolveProjects(reader, input, []);
  return { projects: projects.sort(byPath), warnings: reader.warnings, digest: reader.digest() };
}

async function resolveProjects(reader: ManifestReader, input: ManifestInput, trail: string[]): Promise<Project[]> {
  let directives = await reader.read(input, []);
  for (const local of input.localManifests ?? [])
    directives = directives.concat(await reader.read(local, [`local::${basename(local.name, '.xml')}`]));

  const url = await baseUrl(input, directives);
  const defaults = readDefaults(directives, url);
  const table = new ProjectTable(defaults);
  for (const directive of directives) table.apply(directive);

  const { projects } = table;
  for (const submanifest of readSubmanifests(directives, defaults, url)) {
    const inside = projects.find((project) => isWithin(project.path, submanifest.path));
    if (inside) {
      const message = `project ${inside.path} conflicts with submanifest path ${submanifest.path}`;
      throw manifestFault(submanifest, message, 'Give one of them another path.');
    }
    for (const project of await resolveSubmanifest(reader, input, submanifest, trail))
      projects.push(mount(project, submanifest));
    if (projects.length > LIMITS.projects) throw pastLimit(submanifest.where, 'there are more than 20,000 projects');
  }
  return projects;
}

async function baseUrl({ url }: ManifestInput, directives: Directive[]): Promise<string> {
  if (typeof url === 'string') return url;
  return directives.some(needsManifestUrl) ? url() : '';
}

function needsManifestUrl({ tag, attributes }: Directive): boolean {
  return tag === 'submanifest' ? !attributes.project : tag === 'remote' && isRelativeUrl(attributes.fetch ?? '/');
}

async function resolveSubmanifest(
  reader: ManifestReader,
  { openSubmanifest }: ManifestInput,
  submanifest: Submanifest,
  trail: string[],
): Promise<Project[]> {
  const { url, revision, file, name, where } = submanifest;
  const identity = [url, revision, file].join('\0');
  if (trail.includes(identity))
    throw manifestFault(submanifest, `the submanifest ${name} holds itself, in a cycle`, 'Remove that <submanifest>.');
  if (trail.length >= LIMITS.levels) throw pastLimit(where, `submanifests nest deeper than ${LIMITS.levels} levels`);
  const files = await openSubmanifest(submanifest);
  if (!files) return [];
  return resolveProjects(reader, { files, name: file, url, openSubmanifest }, [...trail, identity]);
}
