import { sep } from 'node:path';
import { Readable } from 'node:stream';
import { raisesVersions } from '../config/bump.js';
import type { Config } from '../config/config.js';
import type { VersionSettings } from '../config/sections/versions.js';
import { amendError, badInput, EXIT, ShiplaneError } from '../core/errors.js';
import { withWorkFolder } from '../core/folders.js';
import { mapParallel } from '../core/parallel.js';
import { normalizeVersion } from '../manifest/version.js';
import { isReleaseSetting } from '../project/workspaces.js';
import { toScrapedProject } from '../source/archive/contents.js';
import type { FetchedSource } from '../source/archive/fetch-projects.js';
import { joinTarball } from '../source/archive/tarball.js';
import { extractArchive } from '../source/archive/unpack.js';
import { openHistory, type ProjectHistory } from '../source/changes/project-history.js';
import { SSH_CONCURRENCY } from '../source/git/poll.js';
import type { Remotes } from '../source/git/remotes.js';
import type { PinnedProject } from '../source/pinned-source.js';
import { findSourceVersion } from '../source/product-version.js';
import { getDeclaredVersion, type Source } from '../source/read-source.js';
import { type ChosenVersions, chooseVersions } from './choose.js';
import type { VersionContext } from './known-releases.js';
import { pickHighestDeclared } from './raise.js';
import { readSourcePackages, type SourcePackages } from './source-packages.js';

interface SourceInput {
  remotes: Remotes;
  source: Source;
  fetched: FetchedSource;
  settings: VersionSettings;
  isTrial?: boolean;
}

/** Chooses the versions of a source that is fetched, and not yet a build. */
export function chooseSourceVersions(context: VersionContext, input: SourceInput): Promise<ChosenVersions> {
  const { config } = context;
  const { remotes, source, fetched, settings, isTrial } = input;
  return withSourcePackages(config, fetched, async (found) => {
    let productVersion = getDeclaredVersion(config, source);
    if (settings.mode === 'fixed')
      productVersion ??= pickDeclaredVersion(settings, found, await findSourceVersion(config, source, fetched.layers));
    else if (found.packages.length === 0) {
      const hint = "Name their folders in the edition's `packages`, or set its `cwd` to the folder of package.json.";
      throw badInput('no-packages', 'versions.mode is independent, and the source has no public package', hint);
    }
    const histories = await openHistories(remotes, settings, found, fetched.projects);
    return chooseVersions(context, {
      ...found,
      settings,
      productVersion,
      projects: fetched.projects,
      histories,
      isTrial,
    });
  });
}

/** The names of the public packages, as far as the files tell. A malformed one is left for the build to report. */
export function listSourcePackageNames(config: Config, fetched: FetchedSource): Promise<string[]> {
  return withSourcePackages(config, fetched, async ({ packages }) => packages.map(({ name }) => name)).catch(
    (error: unknown) => {
      if (error instanceof ShiplaneError && error.exitCode === EXIT.badInput) return [];
      throw error;
    },
  );
}

function withSourcePackages<T>(
  config: Config,
  fetched: FetchedSource,
  work: (found: SourcePackages) => Promise<T>,
): Promise<T> {
  return withWorkFolder(async (top) => {
    await extractArchive(Readable.from(joinTarball(Buffer.alloc(0), fetched.layers)), top, isReleaseSetting);
    const found = await readSourcePackages(config, top, fetched.projects).catch((error: unknown) => {
      if (!(error instanceof ShiplaneError)) throw error;
      throw amendError(error, { exitCode: EXIT.badInput, message: error.message.replaceAll(top + sep, '') });
    });
    return work(found);
  });
}

/** The one version that the source's files declare. `root` is that of its top package.json. */
function pickDeclaredVersion(
  settings: VersionSettings,
  { packages, workspaces }: SourcePackages,
  root?: string,
): string {
  if (root && !raisesVersions(settings)) return root;
  const own = packages.flatMap(({ name, packageJson: { version } }) =>
    version ? normalizeVersion(version, `the package.json of ${name}`) : [],
  );
  const isStale = own.length > 0 && workspaces.some((workspace) => workspace.conventions.skipsRoot);
  const all = [...own, ...(root && !isStale ? [root] : [])];
  return pickHighestDeclared(all);
}

/** The histories that bear on a version. A project that is pinned and has no package is taken to be a third party's. */
async function openHistories(
  remotes: Remotes,
  { mode }: VersionSettings,
  { packages }: Pick<SourcePackages, 'packages'>,
  projects: PinnedProject[],
): Promise<Map<string, ProjectHistory>> {
  const counts = (project: PinnedProject): boolean =>
    packages.some((pkg) => pkg.project === project.path) || (mode === 'fixed' && !toScrapedProject(project).pinned);
  const wanted = projects.filter((project) => project.commit && counts(project));
  const open = async (project: PinnedProject) => [project.path, await openHistory(remotes, project)] as const;
  return new Map(await mapParallel(wanted, SSH_CONCURRENCY, open));
}
