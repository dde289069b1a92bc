import subset from 'semver/ranges/subset.js';
import { asObject } from '../../packages/json-text.js';
import { readYamlSettings } from '../settings-files.js';
import { parseArrowOverrides, parsePatches } from './alterations.js';
import { NETWORK_CODES, type PackageManager, RETRYABLE_STATUSES } from './manager.js';

const LOCKFILE = 'pnpm-lock.yaml';
const WORKSPACE_FILE = 'pnpm-workspace.yaml';
const MAJOR_FOR_LOCKFILE: Record<string, string> = { '5': '7', '6': '8' };

export const pnpm: PackageManager = {
  name: 'pnpm',
  lockfiles: [LOCKFILE],
  settingsFiles: ['.npmrc'],
  workspaceFile: WORKSPACE_FILE,
  catalogFile: WORKSPACE_FILE,

  chooseVersion({ read }, { pin }) {
    const format = /^lockfileVersion: ['"]?(\d+)/m.exec(read(LOCKFILE))?.[1] ?? '';
    const usual = MAJOR_FOR_LOCKFILE[format] ?? '10';
    // An open range such as >=8 would otherwise get a pnpm that cannot read the lockfile.
    return { range: pin && !subset(usual, pin) ? pin : usual };
  },
  program: { package: 'pnpm', file: 'bin/pnpm.cjs', laterFile: 'bin/pnpm.mjs' },
  getOldestNode: (range) => (Number.parseInt(range, 10) === 11 ? '22' : undefined),

  installCommand: ({ frozen }) => [
    'pnpm',
    'install',
    '--prod=false',
    frozen ? '--frozen-lockfile' : '--no-frozen-lockfile',
  ],
  linkProtocol: 'link',
  registryDownPatterns: [
    String.raw`^\W*(ERR_PNPM_META_FETCH_FAIL|ERR_PNPM_FETCH_(${RETRYABLE_STATUSES})|(${NETWORK_CODES})\W+request to)\b`,
    // pnpm 11 and 12. Version 12 gives ERR_PNPM_META_FETCH_FAIL for a refused login too, so the cause below it decides.
    String.raw`^\[ERROR\] fetch failed$|^Error: ERR_PNPM_FETCH_(${RETRYABLE_STATUSES})$`,
    String.raw`─▶ .*(error sending request|\bHTTP (status \w+ error \()?(${RETRYABLE_STATUSES})\b)`,
  ].map((pattern) => new RegExp(pattern)),
  async readAlterations({ folder, packageJson }) {
    const [own, workspace] = [asObject(packageJson.pnpm), await readYamlSettings(folder, WORKSPACE_FILE)];
    return [
      ...parsePatches(workspace?.patchedDependencies, `patchedDependencies in ${WORKSPACE_FILE}`),
      ...parsePatches(own.patchedDependencies, 'pnpm.patchedDependencies in package.json'),
      ...parseArrowOverrides(workspace?.overrides, `overrides in ${WORKSPACE_FILE}`),
      ...parseArrowOverrides(own.overrides, 'pnpm.overrides in package.json'),
      ...parseArrowOverrides(packageJson.resolutions, 'resolutions in package.json'),
    ];
  },
  updateLockfileCommand: ['pnpm', 'install', '--prod=false', '--no-frozen-lockfile', '--ignore-scripts'],

  formatMemberRun: (member, script) => `pnpm --filter ${member} run ${script}`,
  formatWorkspaceRun: (script) => `pnpm --recursive --if-present run ${script}`,
  ignoreScriptsQuery: ['pnpm', 'config', 'get', 'ignore-scripts'],

  packer: {
    command: (out) => ['pnpm', 'pack', '--pack-destination', out],
    // pnpm-workspace.yaml outranks npm's variables, and from version 11 on pnpm does not read them.
    ignoreScriptsFlags: (ignore) => [`--config.ignore-scripts=${ignore}`],
    followsPublishDirectory: true,
    resolvesCatalogsAnywhere: true,
  },
};
