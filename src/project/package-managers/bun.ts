import { parseNestedOverrides, parsePatches, parseResolutions } from './alterations.js';
import { type PackageManager, RETRYABLE_STATUSES } from './manager.js';

export const bun: PackageManager = {
  name: 'bun',
  lockfiles: ['bun.lock', 'bun.lockb'],
  settingsFiles: ['.npmrc', 'bunfig.toml', '.bunfig.toml'],

  chooseVersion: (_project, { pin }) => ({ range: pin ?? 'latest' }),
  program: { runtime: 'bun' },

  installCommand: ({ frozen }) => ['bun', 'install', ...(frozen ? ['--frozen-lockfile'] : [])],
  linkProtocol: 'file',
  registryDownPatterns: [
    new RegExp(`^error: (Connection(Refused|Closed) downloading|GET .* - (${RETRYABLE_STATUSES})$)`),
  ],
  readAlterations: ({ packageJson }) => [
    ...parsePatches(packageJson.patchedDependencies, 'patchedDependencies in package.json'),
    ...parseNestedOverrides(packageJson.overrides, 'overrides in package.json'),
    ...parseResolutions(packageJson.resolutions, 'resolutions in package.json'),
  ],

  // Bun packs `workspace:` ranges with the versions in its lockfile, which its install does not refresh.
  listLockfileEdits: ({ path, version }) => ({
    'bun.lock': version ? [{ path: ['workspaces', path, 'version'], value: version }] : [],
  }),
  updateLockfileCommand: ['bun', 'install', '--ignore-scripts'],

  formatMemberRun: (member, script) => `bun run --filter ${member} ${script}`,

  packer: {
    command: (out) => ['bun', 'pm', 'pack', '--destination', out],
    ignoreScriptsFlags: (ignore) => (ignore ? ['--ignore-scripts'] : []),
  },
};
