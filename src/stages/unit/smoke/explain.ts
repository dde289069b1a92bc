import { basename } from 'node:path';
import { isInside } from '../../../core/folders.js';
import type { StepContext } from '../../../engine/context.js';
import { explainBundlerImport } from './bundler.js';
import type { Load } from './load-entry.js';
import { isMissingModule } from './missing-module.js';
import { explainLackOfBinary, isOwnAddonForThisMachine } from './own-binary.js';
import { lacksPlatformPackage } from './platform-packages.js';
import type { LoadProblem, SmokeProject } from './project.js';

const ADDON_HINT = 'Check how it was compiled, and that each library that it needs is packed or is on this machine';

/** What is wrong with an entry point, if anything. It fails only if it would for every user on this platform. */
export async function explainLoad(
  context: StepContext,
  project: SmokeProject,
  load: Load,
): Promise<LoadProblem | undefined> {
  const { entry, failure: message, error, addons, missing, unstartable } = load;
  if (message !== undefined && (unstartable || !project.files.has(entry.file))) return { fails: true, message };
  const addon = addons.findLast(({ file }) => isOwnAddonForThisMachine(project, file));
  if (addon?.problem) {
    const problem = `cannot load ${basename(addon.file)}: ${addon.problem}`;
    return { fails: message !== undefined, message: problem, hint: ADDON_HINT };
  }
  if (message === undefined) return undefined;
  // Most wrappers catch a failed `require` and throw an error of their own, so the error itself tells nothing.
  if (lacksPlatformPackage(project))
    return { fails: true, message: `npm left out ${project.parts.join(', ')} for its os, cpu or libc: ${message}` };
  if (missing && !addon) return { fails: true, message: `it did not find ${missing}` };
  const explained =
    (addon ? undefined : await explainLackOfBinary(context, project, load)) ??
    (error && (await explainBundlerImport(project, entry, error)));
  if (explained || !error) return explained ?? { fails: false, message };
  const fails = error.code === 'ENOENT' ? isInside(project.root, error.path) : await isMissingModule(error, project);
  return { fails, message };
}
