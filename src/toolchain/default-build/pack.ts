import { createWriteStream } from 'node:fs';
import { copyFile, cp, mkdir, mkdtemp, readdir, realpath, rename, rm, stat } from 'node:fs/promises';
import { basename, dirname, join, relative, sep } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { failed, ignoreMissing } from '../../core/errors.js';
import { isInside } from '../../core/folders.js';
import type { Env } from '../../core/invocation.js';
import { mapParallel } from '../../core/parallel.js';
import { listBundledNames, listDependencies } from '../../packages/package-json.js';
import { readPackageJson, type SourcePackage } from '../../project/package-json.js';
import type { Packer } from '../../project/package-managers/manager.js';
import { npmPacker } from '../../project/package-managers/npm.js';
import { readConventions } from '../../project/release-tools/list.js';
import { type NpmProject, packagesOf } from '../../project/workspaces.js';
import { NAPI_PUBLISH } from '../napi.js';
import { obeysRootIgnores, packTogether } from './pack-together.js';
import type { ProjectTools } from './project-tools.js';
import { hasEntryPoints, type SelectedPackage } from './select-packages.js';
import { findInstalled } from './siblings.js';
import { writeVersion } from './write-version.js';

export const PACK_SCRIPTS = ['prepack', 'prepare'];
const LICENCE = /^licen[cs]e(\.[^~]*)?$/i;
const DOCUMENT = /^(readme|licen[cs]e|copying|notice|changelog)\b/i;

type VersionedPackage = SelectedPackage & { version: string };

/** A package that is ready for its packer. */
interface PreparedPackage extends SelectedPackage {
  usesNpm: boolean;
  /** Packs it alone, into a new folder under `out`. */
  pack(out: string): Promise<void>;
}

/** Packs each package into a new folder under `out`. Those that run scripts or bundle others go in dependency order. */
export async function packPackages(
  tools: ProjectTools,
  selected: VersionedPackage[],
  { out, concurrency }: { out: string; concurrency?: number },
): Promise<void> {
  const projects = new Map(tools.projects.flatMap((project) => packagesOf(project).map((pkg) => [pkg, project])));
  const prepare = (pkg: VersionedPackage): Promise<PreparedPackage> =>
    preparePackage(tools, pkg, projects.get(pkg.owner));
  const isPlain = ({ packageJson, owner }: SelectedPackage): boolean =>
    listBundledNames(packageJson).length === 0 &&
    ![...PACK_SCRIPTS, 'postpack'].some((name) => packageJson.scripts?.[name] || owner.packageJson.scripts?.[name]);

  const ordered = selected.filter((pkg) => !isPlain(pkg));
  await tools.runJobs(
    ordered.map((pkg) => ({ owner: pkg.owner, work: async () => (await prepare(pkg)).pack(out) })),
    concurrency,
  );

  const plain = await mapParallel(selected.filter(isPlain), 8, prepare);
  const alone = new Set(plain);
  for (const project of tools.projects) {
    const together = plain.filter(({ usesNpm, owner }) => usesNpm && projects.get(owner) === project);
    if (together.length > 1) for (const pkg of await packTogether(tools, project, together, out)) alone.delete(pkg);
  }
  await tools.runJobs(
    [...alone].map((pkg) => ({ work: () => pkg.pack(out) })),
    concurrency,
  );
}

/** Adds to a package what a packer would silently omit. It has no `project` if only the edition's `packages` names it. */
async function preparePackage(
  tools: ProjectTools,
  pkg: VersionedPackage,
  project?: NpmProject,
): Promise<PreparedPackage> {
  const { folder, packageJson, owner, version } = pkg;
  const { source } = tools.session;
  const root = (project?.root ?? owner).folder;
  const conventions = project?.conventions ?? (await readConventions(root));
  const { manager, env: managerEnv } = await tools.setUpManager(owner.folder);
  const { packer: ownPacker = npmPacker } = manager;
  const isBuilt = folder !== owner.folder;
  const isRedirected =
    ownPacker.followsPublishDirectory &&
    Object(owner.packageJson.publishConfig).directory !== undefined &&
    conventions.findPublishDirectory(owner) === folder;
  // Some packers take only the members of their workspace, so npm packs a folder that the build wrote.
  const usesCatalog = listDependencies(packageJson).some(({ specifier }) => specifier.startsWith('catalog:'));
  const prefersOwnPacker = !isBuilt || isRedirected || (usesCatalog && ownPacker.resolvesCatalogsAnywhere);

  const runsInOwner = isBuilt && conventions.runsPackScriptsInSource && !isRedirected;
  if (runsInOwner) await tools.runScripts(owner, PACK_SCRIPTS);
  const ignore = runsInOwner || (await chooseIgnoreScripts(tools, pkg, root));
  const packer = prefersOwnPacker && (!ignore || ownPacker.ignoreScriptsFlags) ? ownPacker : npmPacker;
  const usesNpm = packer === npmPacker;
  const env =
    ignore === undefined
      ? managerEnv
      : { ...managerEnv, npm_config_ignore_scripts: `${ignore}`, NPM_CONFIG_IGNORE_SCRIPTS: `${ignore}` };
  await writeVersion(folder, version);
  await copyLinkedDocuments(folder, source);
  if (conventions.copiesRootLicence) await copyRootLicence(folder, root, source);
  // npm takes a folder that is given by its path for no member of a workspace.
  const args = usesNpm && folder !== root && !obeysRootIgnores(manager, conventions) ? ['./'] : [];
  if (usesNpm) await copyBundled(tools, pkg, managerEnv, args);
  if (ignore !== undefined) args.push(...(packer.ignoreScriptsFlags?.(ignore) ?? []));
  const pack = async (out: string): Promise<void> => {
    const tarball = await runPacker(tools, packer, isRedirected ? owner.folder : folder, out, env, args);
    if (!usesNpm) await restoreExecBits(tarball, folder);
  };
  return { ...pkg, usesNpm, pack };
}

/** The project's `ignore-scripts` holds for packing too, unless the package would then have no code. */
async function chooseIgnoreScripts(
  tools: ProjectTools,
  pkg: SelectedPackage,
  root: string,
): Promise<boolean | undefined> {
  if (['prepack', 'postpack'].some((name) => NAPI_PUBLISH.test(String(pkg.packageJson.scripts?.[name])))) {
    tools.session.warn(`${pkg.packageJson.name} is packed without its scripts, since \`napi prepublish\` publishes.`);
    return true;
  }
  const scripts = PACK_SCRIPTS.filter((name) => pkg.packageJson.scripts?.[name]).join(' and ');
  if (!scripts || !(await tools.ignoresScripts(root))) return undefined;
  const isComplete = hasEntryPoints(pkg);
  const outcome = isComplete
    ? `is packed without its ${scripts}`
    : `needs its ${scripts} for its entry points, so that is run`;
  tools.session.warn(`ignore-scripts is set, and ${pkg.packageJson.name} ${outcome}.`);
  return isComplete;
}

/** Gives the path of the tarball, which is in a new folder under `parent`. */
async function runPacker(
  tools: ProjectTools,
  packer: Packer,
  cwd: string,
  parent: string,
  env: Env,
  args: string[] = [],
): Promise<string> {
  const folder = await mkdtemp(join(parent, 'p'));
  const command = [...packer.command(folder), ...args];
  const what = command.slice(0, 2).join(' ');
  await tools.run(command, cwd, env, what);
  const [tarball] = await readdir(folder);
  if (tarball) return join(folder, tarball);
  throw failed('recipe-failed', `${what} wrote no tarball`, 'Is dry-run set in an .npmrc?');
}

/** npm packs no links, so a README or licence that is a link into the source becomes a copy. */
async function copyLinkedDocuments(folder: string, source: string): Promise<void> {
  for (const entry of await readdir(folder, { withFileTypes: true })) {
    if (!entry.isSymbolicLink() || !DOCUMENT.test(entry.name)) continue;
    const link = join(folder, entry.name);
    const target = await findSourceFile(link, source);
    if (!target) continue;
    await rm(link);
    await copyFile(target, link);
  }
}

/** Gives the root's licence to a package that has none. */
async function copyRootLicence(folder: string, root: string, source: string): Promise<void> {
  const findLicence = async (place: string): Promise<string | undefined> =>
    (await readdir(place)).sort().find((name) => LICENCE.test(name));
  const name = (await findLicence(folder)) ? undefined : await findLicence(root);
  const file = name && (await findSourceFile(join(root, name), source));
  if (name && file) await copyFile(file, join(folder, name));
}

async function findSourceFile(path: string, source: string): Promise<string | undefined> {
  const file = await realpath(path).catch(() => undefined);
  return file && isInside(await realpath(source), file) && (await stat(file)).isFile() ? file : undefined;
}

/**
 * npm bundles only what is in the package's own node_modules, and a workspace installs elsewhere. This copies each
 * bundled dependency there, with all that it needs. Of a member, it copies the files that would be published.
 */
async function copyBundled(
  tools: ProjectTools,
  { folder, packageJson }: SourcePackage,
  env: Env,
  args: string[],
): Promise<void> {
  const [top, home] = await Promise.all([realpath(tools.session.source), realpath(folder)]);
  const isMember = (real: string): boolean => !relative(top, real).split(sep).includes('node_modules');
  const direct = listBundledNames(packageJson).flatMap((key) => {
    const real = findInstalled(key, home, top);
    return real ? { real, copy: join(home, 'node_modules', key) } : [];
  });
  /** The real folder behind each copy. The loop below also visits what it adds. */
  const copies = new Map(direct.map(({ copy, real }) => [copy, real]));
  for (const [copy, real] of copies) {
    const { dependencies, optionalDependencies } = (await readPackageJson(real)) ?? {};
    for (const key of Object.keys({ ...dependencies, ...optionalDependencies })) {
      const needed = findInstalled(key, real, top);
      if (!needed) continue;
      let visible: string | undefined;
      for (let place = copy; !visible && isInside(home, place); place = dirname(place))
        visible = copies.get(join(place, 'node_modules', key));
      if (visible === needed) continue;
      // The top level is shared with the package's own dependencies, which may be other versions.
      const shared = join(home, 'node_modules', key);
      const isFree = !visible && (findInstalled(key, home, top) ?? needed) === needed;
      const isInPlace = copy === real && isInside(join(home, 'node_modules'), needed);
      const place = isInPlace ? needed : isFree ? shared : join(copy, 'node_modules', key);
      // Two versions that need each other would nest without end.
      if (![...copies].some(([outer, same]) => same === needed && isInside(outer, place))) copies.set(place, needed);
    }
  }
  for (const [copy, real] of copies) {
    if (copy === real) continue;
    await rm(copy, { recursive: true, force: true });
    await mkdir(copy, { recursive: true });
    const tarball = isMember(real) && (await runPacker(tools, npmPacker, real, tools.session.folder, env, args));
    if (tarball) await (await import('tar')).extract({ file: tarball, cwd: copy, strip: 1 });
    else await cp(real, copy, { recursive: true, filter: (path) => basename(path) !== 'node_modules' });
  }
}

/** pnpm and Yarn pack only `bin` files as executable. This gives the bit back to each file that has it in `folder`. */
async function restoreExecBits(tarball: string, folder: string): Promise<void> {
  const { rewriteTarball } = await import('../../packages/tar-writer.js');
  let hasChanged = false;
  const rewritten = rewriteTarball(tarball, async ({ header, path }) => {
    const file = await stat(join(folder, path)).catch(ignoreMissing);
    const isLost = file?.isFile() === true && (file.mode & 0o100) !== 0 && (header.mode & 0o100) === 0;
    hasChanged ||= isLost;
    return isLost ? { mode: 0o755 } : {};
  });
  const restored = `${tarball}.new`;
  await pipeline(rewritten, createWriteStream(restored));
  await (hasChanged ? rename(restored, tarball) : rm(restored));
}
