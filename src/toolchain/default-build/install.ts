import { existsSync } from 'node:fs';
import { readFile, writeFile } from 'node:fs/promises';
import { join, relative } from 'node:path';
import { ignoreMissing } from '../../core/errors.js';
import { listDependencies } from '../../packages/package-json.js';
import { withWithheldHint } from '../../process/environment.js';
import { fitsThisMachine, type SourcePackage, type Workspace, writePackageJson } from '../../project/package-json.js';
import { type NpmProject, packagesOf } from '../../project/workspaces.js';
import { detectOutageInOutput } from '../npm.js';
import type { ProjectTools } from './project-tools.js';
import { acceptsSibling } from './siblings.js';

/** Installs one `part` of a project. Packages elsewhere in the source are linked, so it builds against their commits. */
export async function installPart(tools: ProjectTools, part: Workspace, project: NpmProject): Promise<void> {
  const { root, members } = part;
  const { manager } = await tools.setUpManager(root.folder);
  if (!manager.workspaceFile && !existsSync(join(root.folder, 'package.json'))) return;
  const elsewhere = tools.projects.filter((other) => other !== project).flatMap(packagesOf);
  const nearby = packagesOf(project).filter((pkg) => !packagesOf(part).includes(pkg));
  // Where the manager would run the members' `prepare` side by side, those and the scripts after them are run here.
  const { unorderedPrepare } = manager;
  const isOrdered =
    unorderedPrepare !== undefined &&
    members.filter(({ packageJson }) => packageJson.scripts?.prepare).length > 1 &&
    !(await tools.ignoresScripts(root.folder));
  const lateScripts = (own: SourcePackage): string[] =>
    own === root ? ['postinstall', 'prepublish', 'prepare'] : ['prepare', 'postinstall'];

  let isLinked = false;
  const approvals: Record<string, unknown> = {};
  const edited = packagesOf(part).flatMap((own) => {
    const packageJson = structuredClone(own.packageJson);
    const links: Record<string, string> = {};
    for (const dependency of listDependencies(own.packageJson)) {
      const named = (pkg: SourcePackage): boolean => pkg.packageJson.name === dependency.name;
      const sibling = nearby.find((pkg) => named(pkg) && acceptsSibling(dependency, pkg)) ?? elsewhere.find(named);
      if (!sibling) continue;
      links[dependency.key] = `${manager.linkProtocol}:${relative(own.folder, sibling.folder).replaceAll('\\', '/')}`;
      // npm 12 knows a linked package by its path, so an approval of its name would no longer count.
      const approval = root.packageJson.allowScripts?.[dependency.name];
      if (approval !== undefined) approvals[`file:${sibling.folder}`] = approval;
      delete packageJson[dependency.field]?.[dependency.key];
    }
    const hasLinks = Object.keys(links).length > 0;
    isLinked ||= hasLinks;
    if (hasLinks) packageJson.dependencies = { ...packageJson.dependencies, ...links };
    if (isOrdered)
      for (const name of [...lateScripts(own), 'preprepare', 'postprepare']) delete packageJson.scripts?.[name];
    // The root comes last.
    const addsApprovals = own === root && Object.keys(approvals).length > 0;
    if (addsApprovals) packageJson.allowScripts = { ...packageJson.allowScripts, ...approvals };
    return hasLinks || isOrdered || addsApprovals ? { folder: own.folder, packageJson } : [];
  });
  const command = manager.installCommand({ frozen: manager.hasLockfile && !isLinked, pinned: manager.pinned });
  const hasForeignMember = !packagesOf(part).every(({ packageJson }) => fitsThisMachine(packageJson));
  const flags = hasForeignMember ? (manager.ignorePlatformFlags ?? []) : [];
  const install = (): Promise<void> =>
    withEditedPackages(root.folder, edited, () => runInstall(tools, [...command, ...flags], root.folder));
  await (manager.wrapInstall ? manager.wrapInstall(root.folder, install) : install());

  if (!isOrdered) return;
  for (const own of packagesOf(part)) {
    await tools.runScripts(own, lateScripts(own));
    if (own !== root && own.packageJson.bin && own.packageJson.scripts?.prepare)
      await runInstall(tools, unorderedPrepare.relinkCommand, root.folder);
  }
}

/** Runs a package manager's command that uses the registry, whose outage is no failure of the build. */
export async function runInstall(tools: ProjectTools, command: string[], cwd: string): Promise<void> {
  const what = command.slice(0, 2).join(' ');
  await tools.run(command, cwd, (await tools.setUpManager(cwd)).env, what).catch((error: unknown) => {
    const output = tools.session.log.tail(100).split('[shiplane] ').at(-1) ?? '';
    throw detectOutageInOutput(output, what) ?? withWithheldHint(error, tools.session.env);
  });
}

/** Runs `install` on edited package.json files, and puts them back afterwards. */
export async function withEditedPackages(
  root: string,
  edited: SourcePackage[],
  install: () => Promise<void>,
): Promise<void> {
  // A shrinkwrap is packed, so it must not keep the links either.
  const files = edited.map(({ folder }) => join(folder, 'package.json'));
  if (edited.length > 0) files.push(join(root, 'npm-shrinkwrap.json'));
  const originals = await Promise.all(
    files.map(async (file) => ({ file, bytes: await readFile(file).catch(ignoreMissing) })),
  );
  for (const { folder, packageJson } of edited) await writePackageJson(folder, packageJson);
  try {
    await install();
  } finally {
    for (const { file, bytes } of originals) if (bytes) await writeFile(file, bytes);
  }
}
