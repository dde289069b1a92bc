import { basename } from 'node:path';
import { bun } from './bun.js';
import type { PackageManager } from './manager.js';
import { npm } from './npm.js';
import { pnpm } from './pnpm.js';
import { yarnBerry } from './yarn-berry.js';
import { yarnClassic } from './yarn-classic.js';

/** If a project has the lockfiles of several, the first wins. */
export const PACKAGE_MANAGERS: readonly PackageManager[] = [pnpm, npm, yarnBerry, yarnClassic, bun];

function collect(pick: (manager: PackageManager) => string | string[] | undefined): string[] {
  return [...new Set(PACKAGE_MANAGERS.flatMap((manager) => pick(manager) ?? []))];
}

export const MANAGER_NAMES = collect(({ name }) => name);
export const LOCKFILES = collect(({ lockfiles }) => lockfiles);
export const SETTINGS_FILES = collect(({ settingsFiles }) => settingsFiles);
export const WORKSPACE_FILES = collect(({ workspaceFile }) => workspaceFile);
export const CATALOG_FILES = collect(({ catalogFile }) => catalogFile);

/** Whether a package manager may keep a login in this file. */
export function isSettingsFile(path: string): boolean {
  return SETTINGS_FILES.includes(basename(path));
}
