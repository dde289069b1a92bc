import { relative } from 'node:path';
import { quoteShellWord } from '../../core/text.js';
import type { SourcePackage } from '../../project/package-json.js';
import type { PackageManager } from '../../project/package-managers/manager.js';
import type { NpmProject } from '../../project/workspaces.js';
import { packagesToBuild } from '../../toolchain/default-build/default-build.js';
import type { LeftOut } from './draft.js';
import { getScript, hasRealScript, listCalls, listCommands, listWithHooks, splitShell } from './scripts.js';

// Writes the lines of shell that run package.json scripts from a project's root.

export const TOOLS_ON_PATH = 'export PATH="$PWD/node_modules/.bin:$PATH"';

/** Gives a command as it should run, or `undefined` to leave it out. */
type Edit = (owner: SourcePackage, command: string) => string | undefined;

/** A package's folder from the root, as a word of shell. */
export function quoteFolder({ root }: NpmProject, { folder }: SourcePackage): string {
  return quoteShellWord(relative(root.folder, folder).replaceAll('\\', '/'));
}

export function formatRun(project: NpmProject, manager: PackageManager, owner: SourcePackage, name: string): string {
  const run = `${manager.name} run ${quoteShellWord(name)}`;
  if (owner === project.root) return run;
  if (project.standalone.includes(owner)) return `(cd ${quoteFolder(project, owner)} && ${run})`;
  return manager.formatMemberRun(quoteShellWord(owner.packageJson.name ?? ''), quoteShellWord(name));
}

/** Runs a script throughout a project. As in the default build, the root's stands for all. */
export function formatRunAll(
  project: NpmProject,
  manager: PackageManager,
  name: 'build' | 'test',
  edit: Edit,
): { lines: string[]; leftOut: LeftOut[] } {
  const { root, members, standalone } = project;
  const inRoot = name === 'build' ? packagesToBuild(project) : [root];
  const owners = (hasRealScript(root, name) ? inRoot : members).filter((pkg) => hasRealScript(pkg, name));
  // One command for all also takes in the packages that are added later, but it would run a placeholder too.
  const canRunAll =
    owners.length > 0 &&
    standalone.length === 0 &&
    owners.every((owner) => owner !== root && isUnedited(owner, name, edit)) &&
    owners.length === members.filter((member) => getScript(member, name) !== undefined).length;
  const forAll = canRunAll && manager.formatWorkspaceRun?.(name, owners.length === members.length);
  const lines = forAll ? [forAll] : owners.flatMap((owner) => formatEditedRun(project, manager, owner, name, edit));
  const dropped = owners.flatMap((owner) => listCommands(owner, name).filter((command) => !edit(owner, command)));
  return {
    lines: hoistPath(lines),
    leftOut: [...new Set(dropped)].map((command) => ({
      command,
      reason: `It is part of a ${name} script, but may publish, deploy or depend on an outside service.`,
    })),
  };
}

function hoistPath(lines: string[]): string[] {
  return lines.includes(TOOLS_ON_PATH) ? [TOOLS_ON_PATH, ...lines.filter((line) => line !== TOOLS_ON_PATH)] : lines;
}

function isUnedited(owner: SourcePackage, name: string, edit: Edit): boolean {
  return listCommands(owner, name).every((command) => edit(owner, command) === command);
}

/** Runs one package's script. Where `edit` changes a command, the script is written out in place of being called. */
export function formatEditedRun(
  project: NpmProject,
  manager: PackageManager,
  owner: SourcePackage,
  name: string,
  edit: Edit,
): string[] {
  if (isUnedited(owner, name, edit)) return [formatRun(project, manager, owner, name)];
  const seen = new Set<string>();
  const expandScript = (script: string): string[] => {
    if (isUnedited(owner, script, edit)) return [`${manager.name} run ${quoteShellWord(script)}`];
    if (seen.has(script)) return [];
    seen.add(script);
    return listWithHooks(owner, script).flatMap((hook) =>
      hook === script ? splitShell(getScript(owner, hook) ?? '', /&&|[;\n]/).flatMap(expandLine) : expandScript(hook),
    );
  };
  const listEditedCalls = (command: string): string[] =>
    listCalls(owner, command).filter((called) => !isUnedited(owner, called, edit));
  const expandLine = (line: string): string[] => {
    const parts = splitShell(line);
    if (parts.length === 1 && listEditedCalls(line).length > 0) return listCalls(owner, line).flatMap(expandScript);
    // A pipe ends before the first part that cannot stay.
    const end = parts.find((part) =>
      listCalls(owner, part).length > 0 ? listEditedCalls(part)[0] : !edit(owner, part),
    );
    const head = end ? line.slice(0, line.indexOf(end)).replace(/[\s|&]+$/, '') : line;
    const kept = head && (edit(owner, head) ?? head);
    if (!kept || kept.startsWith(`${manager.name} `)) return kept ? [kept] : [];
    return manager.hidesPrograms ? [`${manager.name} exec ${quoteShellWord(kept)}`] : [TOOLS_ON_PATH, kept];
  };
  const lines = hoistPath(expandScript(name));
  if (owner === project.root || lines.length === 0) return lines;
  // A member's tools may be installed at the root or in its own folder.
  const inRoot = lines.includes(TOOLS_ON_PATH) ? [TOOLS_ON_PATH] : [];
  return [...inRoot, '(', `  cd ${quoteFolder(project, owner)}`, ...lines.map((line) => `  ${line}`), ')'];
}
