import { existsSync } from 'node:fs';
import { rename } from 'node:fs/promises';
import { join, sep } from 'node:path';
import { retryWhileInUse } from '../../../core/folders.js';
import { listFirst } from '../../../core/text.js';
import type { StepContext } from '../../../engine/context.js';
import { listInstallScripts } from '../../../packages/install-scripts.js';
import { readPackageJson } from '../../../project/package-json.js';
import type { ScriptedPackage } from '../../../toolchain/install-packages.js';
import { describeEntry, type EntryPoint } from './list-entries.js';
import { type Load, loadEntry } from './load-entry.js';
import { type LoadProblem, type SmokeProject, shortenPaths } from './project.js';

/** A package that is installed, and what happened when each entry point was loaded. */
export interface Trial {
  project: SmokeProject;
  loads: Load[];
}

/** Warns if an entry point does worse in `bare`, the same install before any script ran, than in `full`. */
export async function findNeededScripts(
  context: StepContext,
  bare: Trial,
  full: Trial,
  scripted: ScriptedPackage[],
): Promise<LoadProblem[]> {
  const { name } = full.project;
  const [first, ...others] = bare.loads.filter((load) => {
    const usual = full.loads.find(({ entry }) => describeEntry(name, entry) === describeEntry(name, load.entry));
    // One that throws either way, as for a browser's global, needs a script only if it lacks a file without it.
    const lacksFile = ({ error }: Load): boolean => /MODULE_NOT_FOUND|ENOENT/.test(error?.code ?? '');
    const isWorse = usual?.failure === undefined ? load.failure !== undefined : lacksFile(load) && !lacksFile(usual);
    return usual && isWorse && !load.entry.isIncidental;
  });
  if (!first) return [];
  const needed = scripted.length > 1 ? await narrowDown(context, bare, full, first.entry, scripted) : scripted;
  const scripts = await Promise.all(needed.map((pkg) => describeScripts(bare.project, pkg)));
  const entries = `${describeEntry(name, first.entry)}${others.length > 0 ? ` and ${others.length} more` : ''}`;
  const cause = shortenPaths(bare.project, first.failure ?? '');
  const message = `${name} needs ${listFirst(scripts, 3)}, which npm 12 and pnpm run only if the user allows it. With scripts off, ${entries}: ${cause}`;
  return [{ fails: false, message }];
}

/** Undoes each package's scripts in turn. If none is missed, one wrote outside its own folder, and all are named. */
async function narrowDown(
  context: StepContext,
  bare: Trial,
  full: Trial,
  entry: EntryPoint,
  scripted: ScriptedPackage[],
): Promise<ScriptedPackage[]> {
  const usual = await loadEntry(context, full.project, entry);
  const needed: ScriptedPackage[] = [];
  for (const pkg of scripted) {
    const [built, untouched] = [join(full.project.folder, pkg.path), join(bare.project.folder, pkg.path)];
    const aside = join(full.project.folder, 'aside');
    // npm removes an optional dependency whose script has failed.
    if (!existsSync(built)) continue;
    await move(built, aside);
    await move(untouched, built);
    if ((await loadEntry(context, full.project, entry)).failure !== usual.failure) needed.push(pkg);
    await move(built, untouched);
    await move(aside, built);
  }
  return needed.length > 0 ? needed : scripted;
}

function move(from: string, to: string): Promise<void> {
  return retryWhileInUse(() => rename(from, to));
}

async function describeScripts(project: SmokeProject, { name, path }: ScriptedPackage): Promise<string> {
  const folder = join(project.folder, path);
  const files = { has: (file: string) => existsSync(join(folder, file)) };
  const scripts = [...listInstallScripts((await readPackageJson(folder).catch(() => undefined)) ?? {}, files).keys()];
  const script = `${scripts.join(' or ') || 'install'} script`;
  return folder === project.root ? `its ${script}` : `the ${script} of ${name}`;
}

/** The advice for a failure inside a dependency whose install script npm may not have run. */
export function hintAtApproval(
  project: SmokeProject,
  { error }: Load,
  scripted: ScriptedPackage[],
): string | undefined {
  const said = `${error?.message}\n${error?.stack}`.replaceAll(sep, '/');
  const pkg = scripted.find(({ name, path }) => name !== project.name && said.includes(`${path}/`));
  return (
    pkg &&
    `${pkg.name} may need its install script. npm 12 runs that only if "allowScripts" in your package.json approves it`
  );
}
