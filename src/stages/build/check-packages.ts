import { basename, join } from 'node:path';
import { EXIT, failed, ShiplaneError } from '../../core/errors.js';
import type { StepContext } from '../../engine/context.js';
import type { Workspace } from '../../engine/workspace.js';
import { refuseBrokenPackages } from '../../packages/checks/refuse.js';
import { asObject } from '../../packages/json-text.js';
import { type Package, readPackage } from '../../packages/read.js';
import { findPrivateMembers } from '../../project/workspaces.js';

export interface Tarball {
  file: string;
  /** The edition or the target that messages name. */
  maker: string;
}

export function isTarball(path: string): boolean {
  return /\.tgz$/i.test(path);
}

export async function readOwnPackages(
  { pipeline, state }: StepContext,
  { values }: Workspace,
  tarballs: Tarball[],
): Promise<Package[]> {
  // With `buildLabel`, code that has the label in it gets a warning. That is needless if the label is the plain version,
  // or with `versions.embedded`, where a promotion rewrites the listed files and warns of the others.
  const isHarmless = values.packageVersion === values.version || state.build.plan.embedded?.length;
  const buildLabel = isHarmless ? undefined : values.packageVersion;
  const packages: Package[] = [];
  for (const { file, maker } of tarballs) {
    const options = { origin: `${basename(file)} of ${maker}`, buildLabel, signal: pipeline.signal };
    packages.push(await readPackage(file, options).catch(rethrowAsBuildFailure));
  }
  return packages;
}

/** Fails the step for what is wrong with a package by itself. */
export async function checkOwnPackages(
  { pipeline, state, step }: StepContext,
  { source, projects, cwd, env }: Workspace,
  own: Package[],
): Promise<void> {
  const edition = pipeline.config.editions.find(({ name }) => name === step.edition);
  if (edition?.targets) requirePrebuilds(own);
  // The default recipe has looked for private members itself.
  const folders = edition?.run !== undefined ? [cwd, ...projects.map((path) => join(source, path))] : [];
  const privateMembers = await findPrivateMembers(folders, [...own, ...state.packages]);
  const options = { ...pipeline, env: { ...pipeline.env, ...env }, privateMembers };
  await refuseBrokenPackages(own, options).catch(rethrowAsBuildFailure);
}

/** npm leaves out what git ignores, and prebuildify's folder usually is. */
function requirePrebuilds(own: Package[]): void {
  const user = own.find(({ packageJson }) => asObject(packageJson.devDependencies).prebuildify);
  if (!user || own.some(({ entries }) => entries.some(({ path }) => path.endsWith('.node')))) return;
  const message = `${user.name} uses prebuildify, and no addon from the targets was packed`;
  throw failed('build-failed', message, 'Add "prebuilds" to "files" in its package.json.');
}

/** A package that would be bad input to `import` is, when a build made it, a failed build. */
export function rethrowAsBuildFailure(error: unknown): never {
  if (!(error instanceof ShiplaneError) || error.exitCode !== EXIT.badInput) throw error;
  throw failed('build-failed', error.message.replace(/\s*\n\s*/g, '; '), error.hint);
}
