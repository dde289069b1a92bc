import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { listDependencies } from '../../packages/package-json.js';
import { listDevEngines, type Workspace } from '../package-json.js';
import { MANAGER_NAMES, PACKAGE_MANAGERS } from './list.js';
import type { PackageManager, ProjectClues, ProjectManager } from './manager.js';
import { npm } from './npm.js';

/** Goes by `packageManager` or `devEngines`, then by the project's files, then by what only one manager understands. */
export function detectPackageManager(workspace: Workspace): ProjectManager {
  const { packageJson } = workspace.root;
  const clues = readClues(workspace);
  const hasLockfile = ({ lockfiles }: PackageManager): boolean => lockfiles.some(clues.has);

  const engines = listDevEngines(packageJson, 'packageManager').filter(({ name }) => MANAGER_NAMES.includes(name));
  const engine = engines.find(({ name }) => listNamed(name).some(hasLockfile)) ?? engines[0];
  const [, stated = engine?.name, version] = /^(\w+)@(\d[^+]*)/.exec(packageJson.packageManager ?? '') ?? [];
  const { name } =
    listNamed(stated)[0] ??
    PACKAGE_MANAGERS.find(({ workspaceFile }) => workspaceFile && clues.has(workspaceFile)) ??
    PACKAGE_MANAGERS.find(hasLockfile) ??
    PACKAGE_MANAGERS.find((manager) => manager.isImplied?.(clues)) ??
    npm;

  const required = engines.find((entry) => entry.name === name && entry.isRequired)?.range;
  const pin = (name === stated ? version : undefined) ?? required;
  for (const manager of listNamed(name)) {
    const chosen = manager.chooseVersion(clues, { pin, required });
    if (chosen) return { ...manager, pinned: pin !== undefined, hasLockfile: hasLockfile(manager), ...chosen };
  }
  throw new Error(`The last package manager named ${name} must choose a version for every project`);
}

function listNamed(name: string | undefined): PackageManager[] {
  return PACKAGE_MANAGERS.filter((manager) => manager.name === name);
}

function readClues({ root, members }: Workspace): ProjectClues {
  const has = (file: string): boolean => existsSync(join(root.folder, file));
  const dependencies = [root, ...members].flatMap(({ packageJson }) => listDependencies(packageJson));
  return {
    has,
    read: (file) => (has(file) ? readFileSync(join(root.folder, file), 'utf8') : ''),
    usesWorkspaceProtocol:
      members.length > 0 && dependencies.some(({ specifier }) => /^(workspace|catalog):/.test(specifier)),
  };
}
