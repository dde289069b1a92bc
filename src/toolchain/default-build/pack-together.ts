import { statSync } from 'node:fs';
import { mkdtemp, readdir, rename, rm } from 'node:fs/promises';
import { join, relative, sep } from 'node:path';
import { mapParallel } from '../../core/parallel.js';
import { plural } from '../../core/text.js';
import { asObject } from '../../packages/json-text.js';
import { runAndCapture } from '../../process/command.js';
import { type PackageJson, readPackageJson, type SourcePackage } from '../../project/package-json.js';
import type { PackageManager } from '../../project/package-managers/manager.js';
import type { ReleaseConventions } from '../../project/release-tools/tool.js';
import type { NpmProject } from '../../project/workspaces.js';
import { withEditedPackages } from './install.js';
import type { ProjectTools } from './project-tools.js';

// npm takes far longer to start than to pack a small package, so this file packs many without starting it for each.

/** cmd, through which Windows runs npm, takes a line of 8,191 characters. */
const MAX_ARGUMENT_LENGTH = 7000;

/** Compressing more than this would keep the process from renewing its leases. */
const MAX_SYNC_BYTES = 2 ** 20;
/** As npm writes a tarball. */
const TAR_OPTIONS = { prefix: 'package/', portable: true, gzip: { level: 9 }, mtime: new Date('1985-10-26T08:15:00Z') };

/** Whether the project's own release would apply the ignore files above a member. */
export function obeysRootIgnores(manager: PackageManager, conventions: ReleaseConventions): boolean {
  return Boolean(manager.obeysRootIgnores && !conventions.packsMembersAlone);
}

/** Packs packages that have no pack scripts, each into a new folder under `out`. Gives those that it packed. */
export async function packTogether<T extends SourcePackage>(
  tools: ProjectTools,
  project: NpmProject,
  packages: T[],
  out: string,
): Promise<T[]> {
  const { session } = tools;
  const { manager, env } = await tools.setUpManager(project.root.folder);
  const { text } = await runAndCapture(['npm', '--version'], project.root.folder, { env, signal: session.signal });
  // npm 12 chooses files by other rules than our npm-packlist. npm also treats a package's commands in its own way.
  const hasSameRules = /^1[01]\.\d+\.\d+$/m.test(text);
  const needsNpm = ({ packageJson: { bin, directories } }: T): boolean =>
    !hasSameRules || Boolean(bin || asObject(directories).bin);
  const simple = packages.filter((pkg) => !needsNpm(pkg));
  if (simple.length > 0) session.progress(`packing ${plural(simple.length, 'package')}`);
  const { root, standalone } = project;
  const asMembers = Boolean(root.packageJson.workspaces) && obeysRootIgnores(manager, project.conventions);
  const members = project.members.filter((pkg) => asMembers && !standalone.includes(pkg));
  const memberFolders = new Set(members.map(({ folder }) => folder));
  await mapParallel(simple, 8, async ({ folder }) => {
    session.signal.throwIfAborted();
    await packInProcess(folder, memberFolders.has(folder) ? root.folder : undefined, out);
  });
  const others = packages.filter(needsNpm);
  return [...simple, ...(others.length > 1 ? await packWithOneNpm(tools, root, members, others, out) : [])];
}

/** A member of the `workspace` also obeys the ignore files above it. */
async function packInProcess(folder: string, workspace: string | undefined, out: string): Promise<void> {
  const [{ default: packlist }, { create }] = await Promise.all([import('npm-packlist'), import('tar/create')]);
  const packageJson = { ...(await readPackageJson(folder)), bundleDependencies: [] };
  const tree = { path: folder, package: packageJson, isProjectRoot: true } as const;
  const files = await packlist(tree, { prefix: workspace, workspaces: [folder] });
  const options = {
    ...TAR_OPTIONS,
    cwd: folder,
    file: join(await mkdtemp(join(out, 'p')), toTarballName(packageJson)),
  };
  const size = files.reduce((sum, file) => sum + statSync(join(folder, file)).size, 0);
  if (size <= MAX_SYNC_BYTES) create({ ...options, sync: true }, files);
  else await create(options, files);
}

function toTarballName({ name, version }: PackageJson = {}): string {
  return `${name}-${version}.tgz`.replace(/^@/, '').replace(/[/\\]/g, '-');
}

/** Those of the `packages` that are among `members` are packed as members of the workspace at `root`. */
async function packWithOneNpm<T extends SourcePackage>(
  tools: ProjectTools,
  root: SourcePackage,
  members: SourcePackage[],
  packages: T[],
  out: string,
): Promise<T[]> {
  const { env } = await tools.setUpManager(root.folder);
  const staging = await mkdtemp(join(tools.session.folder, 'packed-'));
  const pack = (args: string[]): Promise<void> => {
    const command = ['npm', 'pack', '--ignore-scripts', '--loglevel=error', '--pack-destination', staging, ...args];
    return tools.run(command, root.folder, env, 'npm pack');
  };
  const toPath = ({ folder }: SourcePackage): string => relative(root.folder, folder).replaceAll(sep, '/');

  // `@a/b-c` and `@a-b/c` would overwrite each other.
  const byFileName = new Map<string, T | undefined>();
  for (const pkg of packages) {
    const file = toTarballName(await readPackageJson(pkg.folder));
    byFileName.set(file, byFileName.has(file) ? undefined : pkg);
  }
  const distinct = [...byFileName.values()].filter((pkg) => pkg !== undefined);
  const folders = new Set(distinct.map(({ folder }) => folder));

  // A member also obeys the ignore files above it, but only if it is packed as a member. npm matches each `--workspace`
  // against every member, which takes a minute for a thousand, so the others are taken out of the workspace instead.
  const packageJson = (await readPackageJson(root.folder)) ?? {};
  const patterns = asObject(packageJson.workspaces).packages ?? packageJson.workspaces;
  const unwanted = members.filter(({ folder }) => !folders.has(folder));
  if (Array.isArray(patterns) && unwanted.length < members.length) {
    const workspaces = [...patterns, ...unwanted.map((pkg) => `!${toPath(pkg).replace(/[*?()[\]{}]/g, '[$&]')}`)];
    const edited = unwanted.length > 0 ? [{ folder: root.folder, packageJson: { ...packageJson, workspaces } }] : [];
    await withEditedPackages(root.folder, edited, () => pack(['--workspaces', '--include-workspace-root=false']));
  }

  for (const { folder } of members) folders.delete(folder);
  // npm would read what follows a `#` or `%` as a part of a URL.
  const paths = distinct
    .filter(({ folder }) => folders.has(folder) && !/[#%?]/.test(folder))
    .map((pkg) => `./${toPath(pkg)}`);
  while (paths.length > 0) {
    let length = 0;
    const end = paths.findIndex((path) => {
      length += path.length + 3;
      return length > MAX_ARGUMENT_LENGTH;
    });
    await pack(['--workspaces=false', ...paths.splice(0, end > 0 ? end : paths.length)]);
  }

  const packed: T[] = [];
  for (const file of await readdir(staging)) {
    const pkg = byFileName.get(file);
    if (!pkg) continue;
    await rename(join(staging, file), join(await mkdtemp(join(out, 'p')), file));
    packed.push(pkg);
  }
  await rm(staging, { recursive: true, force: true });
  return packed;
}
