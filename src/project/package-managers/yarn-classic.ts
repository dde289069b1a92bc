import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { readYamlSettings } from '../settings-files.js';
import { parseResolutions } from './alterations.js';
import { NETWORK_CODES, type PackageManager, RETRYABLE_STATUSES } from './manager.js';

/** Yarn 1. Its lockfile has no entries for members, and npm packs for it. */
export const yarnClassic: PackageManager = {
  name: 'yarn',
  lockfiles: ['yarn.lock'],
  settingsFiles: ['.npmrc', '.yarnrc'],

  chooseVersion: (_project, { pin }) => ({ range: pin ?? '1' }),
  program: { package: 'yarn', file: 'bin/yarn.js' },
  // Any other Yarn would only start the one at `yarnPath`, and npm may not have its version.
  async findCommittedProgram(folder) {
    const { yarnPath } = (await readYamlSettings(folder, '.yarnrc.yml')) ?? {};
    const file = typeof yarnPath === 'string' && /\.[cm]?js$/.test(yarnPath) && resolve(folder, yarnPath);
    return file && existsSync(file) ? file : undefined;
  },

  installCommand: ({ frozen }) => [
    'yarn',
    'install',
    '--production=false',
    '--non-interactive',
    ...(frozen ? ['--frozen-lockfile'] : []),
  ],
  ignorePlatformFlags: ['--ignore-platform'],
  linkProtocol: 'link',
  installRunsPrepublish: true,
  registryDownPatterns: [
    new RegExp(
      String.raw`^(error|ResponseError:).*(\b(${NETWORK_CODES})\b|socket hang up|Request failed \W+(${RETRYABLE_STATUSES}) )`,
    ),
  ],
  readAlterations: ({ packageJson }) => parseResolutions(packageJson.resolutions, 'resolutions in package.json'),

  formatMemberRun: (member, script) => `yarn workspace ${member} run ${script}`,
  // It does not go in dependency order, and it stops at a package that lacks the script.
  formatWorkspaceRun: (script, allHaveIt) => (script === 'test' && allHaveIt ? 'yarn workspaces run test' : undefined),
  ignoreScriptsQuery: ['npm', 'config', 'get', 'ignore-scripts'],
};
