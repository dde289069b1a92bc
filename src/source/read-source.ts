import { posix, resolve } from 'node:path';
import type { Config } from '../config/config.js';
import { badInput } from '../errors.js';
import type { Invocation } from '../invocation.js';
import { describeProject, type Grouped, matchesGroups, type Project, unknownGroups } from '../manifest/project.js';
import type { Manifest, ManifestInput } from '../manifest/resolve.js';
import { repositoryName } from '../manifest/urls.js';
import { annotatedVersion, npmVersion } from '../manifest/version.js';
import { type Checkout, openCheckout } from './checkout.js';
import { absoluteUrl, openManifest } from './open-manifest.js';
import { type Origin, Remotes } from './remotes.js';

/** What a pipeline's `source` stands for now. No URL in it holds a password. */
export interface Source extends Manifest {
  /** Set where the one project is the clone that holds the pipeline file. */
  checkout?: Checkout;
}

/** Reads the manifest, or makes one of a single repository. It asks nothing of the projects' remotes. */
export async function readSource(
  remotes: Remotes,
  { source, folder }: Pick<Config, 'source' | 'folder'>,
  openSubmanifest?: ManifestInput['openSubmanifest'],
): Promise<Source> {
  const revision = source.branch ?? 'HEAD';
  const repo = source.repo && absoluteUrl(source.repo, folder);
  if (source.manifest) {
    const onDisk = (path: string | undefined): string | undefined => path && resolve(folder, path);
    const location = {
      file: repo ? posix.normalize(source.manifest) : resolve(folder, source.manifest),
      repository: repo ? { label: 'the manifest repository', url: repo, revision } : undefined,
      manifestUrl: source.manifestUrl && absoluteUrl(source.manifestUrl, folder),
      includeRoot: onDisk(source.includeRoot),
      localManifests: onDisk(source.localManifests),
    };
    const manifest = await openManifest(remotes, location, openSubmanifest);
    const projects = manifest.projects.map((project) => ({ ...project, url: remotes.withoutLogin(project.url) }));
    return { ...manifest, projects };
  }
  if (repo) return soleProject(remotes.withoutLogin(repo), revision);

  const checkout = await openCheckout(remotes.invocation, folder);
  const url = remotes.withoutLogin(checkout.url);
  remotes.checkouts.set(url, checkout.top);
  return { ...soleProject(url, revision), checkout: { ...checkout, url } };
}

/** For work on an earlier build, whose pins hold no password and no checkout. Today's source tells of those. */
export async function remotesFor(invocation: Invocation, config: Pick<Config, 'source' | 'folder'>): Promise<Remotes> {
  const remotes = new Remotes(invocation, config.source.timeout);
  // The manifest may be broken or out of reach today, and the earlier build's commits still be there.
  await readSource(remotes, config).catch(() => invocation.signal.throwIfAborted());
  return remotes;
}

function soleProject(url: string, revision: string): Source {
  const rules = { groups: [], annotations: [], copyfiles: [], linkfiles: [], submodules: true };
  const project = { name: repositoryName(url), path: '.', url, remote: 'origin', revision, ...rules };
  return { projects: [project], warnings: [], digest: '' };
}

/** The projects that any of `editions` sees. */
export function neededBy<T extends Grouped>(editions: readonly { groups: string[] }[], projects: readonly T[]): T[] {
  return projects.filter((project) => editions.some(({ groups }) => matchesGroups(project, groups)));
}

/** Whether `word` is the project's name or path. */
export function isCalled({ name, path }: Pick<Project, 'name' | 'path'>, word: string): boolean {
  return word === name || posix.normalize(word).replace(/\/$/, '') === path;
}

export function asOrigin<T extends Project>(project: T): T & Origin {
  return { ...project, label: `the project ${describeProject(project)}` };
}

/** The version that the pipeline file or the manifest gives, if either does. */
export function statedVersion({ version }: Pick<Config, 'version'>, { projects }: Source): string | undefined {
  return version === undefined ? annotatedVersion(projects) : npmVersion(version, 'the pipeline file');
}

/** What is most likely a slip in how the pipeline file speaks of the manifest. An edition with no project is an error. */
export function reviewSource(
  { source, editions }: Pick<Config, 'source' | 'editions'>,
  { projects }: Source,
): string[] {
  for (const { name, groups } of editions) {
    if (projects.some((project) => matchesGroups(project, groups))) continue;
    const message = `The edition ${name} has no project: none of the manifest's ${projects.length} is in ${groups.join(',')}`;
    throw badInput(
      'no-projects',
      message,
      'Correct its `groups`, or the manifest. `shiplane manifest FILE` lists them.',
    );
  }
  const strays = source.ignore
    .filter((word) => !projects.some((project) => isCalled(project, word)))
    .map((word) => `source.ignore names "${word}", which is no project's name or path`);
  // A misspelt `-enterprise` would leave nothing out.
  const slips = (source.manifest ? editions : []).flatMap(({ name, groups }) =>
    unknownGroups(projects, groups).map(
      (group) => `The edition ${name} names the group "${group}", which no project is in`,
    ),
  );
  return [...strays, ...slips];
}
