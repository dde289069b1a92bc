import { basename } from 'node:path';
import semver from 'semver';
import { badInput, ShiplaneError } from '../../errors.js';
import { detectPackageManager } from '../../exec/recipe/package-manager.js';
import { type Project, publicPackages, readProject } from '../../exec/recipe/workspaces.js';
import type { Invocation } from '../../invocation.js';
import { oneLine, plural } from '../../text.js';
import { type Draft, productName } from './draft.js';
import { inspectRepository } from './repository.js';
import { testCommands } from './test-command.js';

/** The pipeline of the package or the workspace in a folder, read as the default build will read it. */
export async function draftFromPackages(invocation: Invocation, folder: string): Promise<Draft> {
  const project = await readProject(folder).catch((error: unknown) => {
    // What fails a build is only bad input here.
    throw error instanceof ShiplaneError
      ? badInput(error.code, error.message, 'Correct it, and run init again.')
      : error;
  });
  if (!project) {
    const hint = 'Run init in the folder of a package or a workspace, or name a manifest with --manifest.';
    throw badInput('nothing-to-build', `${folder} has no package.json and no repo manifest`, hint);
  }
  const packages = publicPackages(project);
  if (packages.length === 0) {
    const hint = 'Give a package.json a "name", and take "private": true out of it.';
    throw badInput('nothing-to-build', `${folder} has no package that can be published`, hint);
  }
  const manager = detectPackageManager(project);
  const { prefix, warnings, commands } = await inspectRepository(invocation, folder);
  const { name } = project.root.manifest;
  const isWorkspace = project.members.length > 0;
  const workspace = `${manager.name === 'npm' ? 'an' : 'a'} ${manager.name} workspace`;
  return {
    kind: isWorkspace ? 'workspace' : 'package',
    found: isWorkspace
      ? `${workspace} with ${plural(packages.length, 'package')} to publish`
      : `the package ${oneLine(name ?? '')}`,
    product: productName(name && name !== 'root' ? name : basename(folder)),
    versions: versionsIn(project),
    cwd: prefix || undefined,
    tests: testCommands(project, manager),
    warnings,
    commands,
  };
}

/** A build takes the root's version, which in a workspace is often missing or stale. */
function versionsIn(project: Project): Draft['versions'] {
  const versions = new Map<string, string[]>();
  for (const { manifest } of publicPackages(project)) {
    const { version, name = '' } = manifest;
    if (version) versions.set(version, [...(versions.get(version) ?? []), name]);
  }
  const { version } = project.root.manifest;
  const rootServes = semver.valid(version) && [...versions.keys()].every((other) => other === version);
  return rootServes ? { from: 'package.json' } : versions;
}
