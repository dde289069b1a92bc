import { posix, resolve } from 'node:path';
import type { Config } from '../config/config.js';
import { badInput } from '../core/errors.js';
import type { Invocation } from '../core/invocation.js';
import {
  describeProject,
  findUnknownGroups,
  type GroupedProject,
  matchesGroups,
  type Project,
} from '../manifest/project.js';
import type { Manifest, ManifestInput } from '../manifest/resolve.js';
import { repositoryName } from '../manifest/urls.js';
import { normalizeVersion, readVersionAnnotation } from '../manifest/version.js';
import { type Checkout, openCheckout } from './git/checkout.js';
import { type GitRemote, Remotes } from './git/remotes.js';
import { absoluteUrl, openManifest } from './open-manifest.js';

/** The projects that a pipeline's `source` names now. No URL in it holds a password. */
export interface Source extends Manifest {
  /** Set where the one project is the clone that holds the pipeline file. */
  checkout?: Checkout;
  /** Where the manifest comes from `source.repo`, the ref that it was read at. */
  ref?: string;
}

/** Reads the manifest, or makes one of a single repository. It does not contact the projects' remotes. */
export async function readSource(
  remotes: Remotes,
  { source, folder, ref }: Pick<Config, 'source' | 'folder' | 'ref'>,
  openSubmanifest?: ManifestInput['openSubmanifest'],
  revision = ref ?? source.branch ?? 'HEAD',
): Promise<Source> {
  const repo = source.repo && absoluteUrl(source.repo, folder);
  if (source.manifest) {
    const onDisk = (path: string | undefined): string | undefined => path && resolve(folder, path);
    const location = {
      file: repo ? posix.normalize(source.manifest) : resolve(folder, source.manifest),
      repository: repo ? { label: 'the manifest repository', url: repo, revision } : undefined,
      ref,
      manifestUrl: source.manifestUrl && absoluteUrl(source.manifestUrl, folder),
      includeRoot: onDisk(source.includeRoot),
      localManifests: onDisk(source.localManifests),
    };
    const manifest = await openManifest(remotes, location, openSubmanifest);
    const projects = manifest.projects.map((project) => ({ ...project, url: remotes.withoutLogin(project.url) }));
    return { ...manifest, projects };
  }
  if (repo) return createSingleProjectSource(remotes.withoutLogin(repo), revision);

  const checkout = await openCheckout(remotes.invocation, folder);
  const url = remotes.withoutLogin(checkout.url);
  remotes.checkouts.set(url, checkout.top);
  return { ...createSingleProjectSource(url, revision), checkout: { ...checkout, url } };
}

/** For work on an earlier build. Its pinned source records no logins or checkouts, so the current source gives them. */
export async function openRemotes(
  invocation: Invocation,
  config: Pick<Config, 'source' | 'folder' | 'ref'>,
): Promise<Remotes> {
  const remotes = new Remotes(invocation, config.source.timeout);
  // The manifest may be broken or unreachable now, while the earlier build's commits are still there.
  await readSource(remotes, config).catch(() => invocation.signal.throwIfAborted());
  return remotes;
}

function createSingleProjectSource(url: string, revision: string): Source {
  const rules = { groups: [], annotations: [], copyfiles: [], linkfiles: [], submodules: true };
  const project = { name: repositoryName(url), path: '.', url, remote: 'origin', revision, ...rules };
  return { projects: [project], warnings: [], digest: '' };
}

/** The projects that any of `editions` includes. */
export function selectEditionProjects<T extends GroupedProject>(
  editions: readonly { groups: string[] }[],
  projects: readonly T[],
): T[] {
  return projects.filter((project) => editions.some(({ groups }) => matchesGroups(project, groups)));
}

/** Whether `word` is the project's name or path. */
export function matchesNameOrPath({ name, path }: Pick<Project, 'name' | 'path'>, word: string): boolean {
  return word === name || posix.normalize(word).replace(/\/$/, '') === path;
}

export function withRemoteLabel<T extends Project>(project: T): T & GitRemote {
  return { ...project, label: `the project ${describeProject(project)}` };
}

/** The version that the pipeline file or the manifest gives, if either does. */
export function getDeclaredVersion({ version }: Pick<Config, 'version'>, { projects }: Source): string | undefined {
  return version === undefined ? readVersionAnnotation(projects) : normalizeVersion(version, 'the pipeline file');
}

/** Warns of project and group names that the manifest does not have. An edition with no project is an error. */
export function lintSource({ source, editions }: Pick<Config, 'source' | 'editions'>, { projects }: Source): string[] {
  for (const { name, groups } of editions) {
    if (projects.some((project) => matchesGroups(project, groups))) continue;
    const message = `The edition ${name} has no project: none of the manifest's ${projects.length} is in ${groups.join(',')}`;
    const hint = 'Correct its `groups`, or the manifest. `shiplane manifest FILE` lists them.';
    throw badInput('no-projects', message, hint);
  }
  const unknownProjects = source.ignore
    .filter((word) => !projects.some((project) => matchesNameOrPath(project, word)))
    .map((word) => `source.ignore names "${word}", which is no project's name or path`);
  // A misspelt `-enterprise` would leave nothing out.
  const unknownGroups = (source.manifest ? editions : []).flatMap(({ name, groups }) =>
    findUnknownGroups(projects, groups).map(
      (group) => `The edition ${name} names the group "${group}", which no project is in`,
    ),
  );
  return [...unknownProjects, ...unknownGroups];
}
