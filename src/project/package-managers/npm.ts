import { existsSync } from 'node:fs';
import { copyFile, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { asObject } from '../../packages/json-text.js';
import { readJsonSettings } from '../settings-files.js';
import { parseNestedOverrides } from './alterations.js';
import { NETWORK_CODES, type PackageManager, type Packer, RETRYABLE_STATUSES } from './manager.js';

const LOCKFILE = 'package-lock.json';
const SHRINKWRAP = 'npm-shrinkwrap.json';

export const NPM_PROGRAM = { package: 'npm', file: 'bin/npm-cli.js' };

/** It also packs what another manager's packer cannot. */
export const npmPacker: Packer = {
  command: (out) => ['npm', 'pack', '--pack-destination', out],
  // The variable npm_config_ignore_scripts is enough.
  ignoreScriptsFlags: () => [],
};

export const npm: PackageManager = {
  name: 'npm',
  article: 'an',
  lockfiles: [LOCKFILE, SHRINKWRAP],
  settingsFiles: ['.npmrc'],

  // npm ignores `packageManager`, and stops if it is outside the range in `devEngines`.
  chooseVersion: (_project, { required }) => ({ range: required ?? 'latest', pinned: required !== undefined }),
  program: NPM_PROGRAM,
  comesWithNode: true,

  installCommand: ({ frozen }) => ['npm', frozen ? 'ci' : 'install', '--include=dev', '--no-audit', '--no-fund'],
  ignorePlatformFlags: ['--force'],
  linkProtocol: 'file',
  async wrapInstall(folder, install) {
    // npm 12 reads no shrinkwrap, and earlier versions prefer it to this copy.
    const [shrinkwrap, lockfile] = [join(folder, SHRINKWRAP), join(folder, LOCKFILE)];
    if (!existsSync(shrinkwrap) || existsSync(lockfile)) return install();
    await copyFile(shrinkwrap, lockfile);
    await install();
    await rm(lockfile);
  },
  // npm links a member's programs only if they exist.
  unorderedPrepare: { relinkCommand: ['npm', 'rebuild', '--ignore-scripts'] },
  installRunsPrepublish: true,
  registryDownPatterns: [new RegExp(`^npm (error|ERR!) code (${NETWORK_CODES}|E(${RETRYABLE_STATUSES}))$`)],
  readAlterations: ({ packageJson }) => parseNestedOverrides(packageJson.overrides, 'overrides in package.json'),
  async readLockedPackages(folder) {
    const name = existsSync(join(folder, SHRINKWRAP)) ? SHRINKWRAP : LOCKFILE;
    return asObject((await readJsonSettings(folder, name).catch(() => undefined))?.packages);
  },

  listLockfileEdits({ path, version, ranges }) {
    const edits = ranges.map((range) => ({ ...range, path: ['packages', path, ...range.path] }));
    if (version) edits.push({ path: ['packages', path, 'version'], value: version });
    if (version && path === '') edits.push({ path: ['version'], value: version });
    return { [LOCKFILE]: edits, [SHRINKWRAP]: edits };
  },

  formatMemberRun: (member, script) => `npm run ${script} --workspace ${member}`,
  // It does not go in dependency order.
  formatWorkspaceRun: (script) => (script === 'test' ? 'npm run test --workspaces --if-present' : undefined),
  argumentSeparator: '--',
  ignoreScriptsQuery: ['npm', 'config', 'get', 'ignore-scripts'],

  packsWithoutInstall: true,
  obeysRootIgnores: true,
};
