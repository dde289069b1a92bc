// The `gitHead` that a registry lists for a package: the commit of the project that it was built from.

import { EXIT, ShiplaneError } from '../core/errors.js';
import { withWorkFolder } from '../core/folders.js';
import type { Pipeline } from '../engine/context.js';
import { findPackageVersion } from '../ledger/build-versions.js';
import type { BuildState } from '../ledger/state.js';
import { asObject } from '../packages/json-text.js';
import type { PackedPackageJson } from '../packages/package-json.js';
import { type PinnedProject, readPinnedSource } from '../source/pinned-source.js';

/** By name, the commit of each package whose project can be told. An imported build has none. */
export async function findGitHeads(
  pipeline: Pipeline,
  state: BuildState,
  packages: readonly { name: string; packageJson: PackedPackageJson }[],
): Promise<Map<string, string>> {
  const projects = (await readPinnedSource(pipeline.store, state.build))?.projects ?? [];
  const commits = new Map<string, string>();
  if (projects.length === 0) return commits;
  let inSource: Map<string, string> | undefined;
  for (const { name, packageJson } of packages) {
    // A platform package is compiled from its wrapper's source.
    const wrapper = state.packages.find((pkg) => pkg.name === name)?.wrapper ?? name;
    const recorded = findPackageVersion(state.build, name) ?? findPackageVersion(state.build, wrapper);
    let path = recorded?.project ?? findNamedProject(projects, packageJson)?.path;
    if (path === undefined) {
      inSource ??= await locateInSource(pipeline, state, projects);
      path = inSource.get(name) ?? inSource.get(wrapper);
    }
    const commit = projects.find((project) => project.path === path)?.commit;
    if (commit) commits.set(name, commit);
  }
  return commits;
}

/** The only project, or the only one that the package's `repository` names. */
function findNamedProject(projects: PinnedProject[], { repository }: PackedPackageJson): PinnedProject | undefined {
  const slug = toRepositorySlug(String(asObject(repository).url ?? repository));
  const named = projects.length === 1 ? projects : projects.filter(({ url }) => toRepositorySlug(url) === slug);
  return named.length === 1 ? named[0] : undefined;
}

/** `owner/name`, however the URL is written. */
function toRepositorySlug(url: string): string {
  return url
    .toLowerCase()
    .replace(/(\.git)?\/*(#.*)?$/, '')
    .split(/[/:]/)
    .slice(-2)
    .join('/');
}

/** By name, the path of the project that holds each package's package.json. */
async function locateInSource(
  pipeline: Pipeline,
  { source }: BuildState,
  projects: PinnedProject[],
): Promise<Map<string, string>> {
  if (!source) return new Map();
  const { unpackSource } = await import('../source/archive/unpack.js');
  const { isReleaseSetting } = await import('../project/workspaces.js');
  const { readSourcePackages } = await import('./source-packages.js');
  return withWorkFolder(async (top) => {
    try {
      await unpackSource(pipeline.store, source, ['all'], top, { cache: pipeline, only: isReleaseSetting });
      const { packages } = await readSourcePackages(pipeline.config, top, projects);
      return new Map(packages.map(({ name, project }) => [name, project]));
    } catch (error) {
      // The packages are built and tested. A source that is gone or malformed costs them only their gitHead.
      if (!(error instanceof ShiplaneError) || error.exitCode === EXIT.unfinished) throw error;
      return new Map();
    }
  });
}
