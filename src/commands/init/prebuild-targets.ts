import { oneLine } from '../../core/text.js';
import { allows, listNamedIn } from '../../packages/platforms.js';
import type { SourcePackage } from '../../project/package-json.js';
import type { PackageManager } from '../../project/package-managers/manager.js';
import { type NpmProject, publicPackages } from '../../project/workspaces.js';
import type { LeftOut, TargetsProposal } from './draft.js';
import { formatRun, quoteFolder } from './run-lines.js';
import { classifyCommand, getProgram, getScript, listCommands, splitShell, splitWords } from './scripts.js';

const SYSTEMS = [
  { name: 'linux', os: 'linux' },
  { name: 'macos', os: 'darwin' },
  { name: 'windows', os: 'win32' },
];
const DOWNLOADERS = /^(prebuild-install|node-pre-gyp)$/;

/** A target for each system, if a package ships the binaries that prebuildify leaves in `prebuilds/`. */
export function proposePrebuildTargets(project: NpmProject, manager: PackageManager): TargetsProposal | undefined {
  const addons = publicPackages(project).flatMap((own) => {
    const folder = quoteFolder(project, own);
    const found = findPrebuildCommand(project, manager, own, folder);
    return found ? { own, folder, ...found } : [];
  });
  const platforms = SYSTEMS.filter(({ os }) => addons.some(({ own }) => allows(own.packageJson.os, os)));
  if (platforms.length === 0) return undefined;
  const names = platforms.map(({ name }) => name);
  return {
    tool: 'prebuildify',
    platforms,
    tested: names,
    run: addons.flatMap(({ own, folder, command }) =>
      own === project.root
        ? [command, 'cp -R prebuilds "$SHIPLANE_OUT"']
        : [command, `mkdir -p "$SHIPLANE_OUT"/${folder}`, `cp -R ${folder}/prebuilds "$SHIPLANE_OUT"/${folder}`],
    ),
    leftOut: addons.flatMap(({ leftOut }) => leftOut),
    collect: 'cp -R "$SHIPLANE_TARGETS"/*/* .',
    warnings: [
      `A build needs a machine for each of ${names.join(', ')}, and gets a binary for that machine's processor. Add or remove platforms to match what you ship.`,
    ],
  };
}

function findPrebuildCommand(
  project: NpmProject,
  manager: PackageManager,
  own: SourcePackage,
  folder: string,
): { command: string; leftOut: LeftOut[] } | undefined {
  const { scripts = {}, dependencies, devDependencies } = own.packageJson;
  const calls = (name: string): string[][] =>
    splitShell(getScript(own, name) ?? '')
      .map(splitWords)
      .filter(([program]) => program === 'prebuildify');
  const isForOneMachine = (name: string): boolean =>
    [...listNamedIn(name, 'os'), ...listNamedIn(name, 'cpu')].length > 0 ||
    calls(name).some((words) => words.some((word) => /^--(arch|platform)(=|$)/.test(word)));
  const callers = Object.keys(scripts).filter((name) => calls(name).length > 0);
  const isKnown = (command: string): boolean =>
    getProgram(own, command) === 'prebuildify' || !['unknown', 'deploy'].includes(classifyCommand(own, command));
  const general = callers.filter((name) => !isForOneMachine(name)).sort((a, b) => a.length - b.length);
  const script = general.find((name) => listCommands(own, name).every(isKnown));
  if (script) return { command: formatRun(project, manager, own, script), leftOut: [] };
  // Some projects run it only from their CI, or from a script that does more.
  const all = { ...dependencies, ...devDependencies };
  const usesNodeApi = all['node-addon-api'] || callers.flatMap(calls).some((words) => words.includes('--napi'));
  const words = all.prebuildify && usesNodeApi ? ['prebuildify', '--napi', '--strip'] : general.flatMap(calls)[0];
  if (!words) return undefined;
  const command = [...(manager.hidesPrograms ? [manager.name] : []), ...words].join(' ');
  const reason = 'It runs more than prebuildify, and may publish or deploy. If it only builds, run it in the targets.';
  return {
    command: own === project.root ? command : `(cd ${folder} && PATH="$PWD/node_modules/.bin:$PATH" ${command})`,
    leftOut: general.map((name) => ({ command: formatRun(project, manager, own, name), reason })),
  };
}

/** Warns of each package whose install script fetches a binary that the project hosts elsewhere. */
export function listDownloadWarnings(project: NpmProject): string[] {
  return publicPackages(project).flatMap((own) => {
    const tool = listCommands(own, 'install')
      .map((command) => getProgram(own, command))
      .find((program) => DOWNLOADERS.test(program));
    return tool
      ? `${oneLine(own.packageJson.name ?? '')} downloads its binary with ${tool}. Shiplane neither builds nor uploads that file, so upload it for each version that you release.`
      : [];
  });
}
