import { join } from 'node:path';
import { getHomeFolder } from '../../feeds/npm-config.js';
import { runAndCapture } from '../../process/command.js';
import { readYamlSettings } from '../settings-files.js';
import { type PackageManager, type ProjectClues, RETRYABLE_STATUSES } from './manager.js';
import { yarnClassic } from './yarn-classic.js';

const LOCKFILE = 'yarn.lock';
const SETTINGS_FILE = '.yarnrc.yml';

function needsBerry({ has, usesWorkspaceProtocol }: ProjectClues): boolean {
  return has(SETTINGS_FILE) || usesWorkspaceProtocol;
}

/** Yarn 2 and later. */
export const yarnBerry: PackageManager = {
  name: 'yarn',
  lockfiles: [LOCKFILE],
  settingsFiles: [SETTINGS_FILE],
  catalogFile: SETTINGS_FILE,

  isImplied: needsBerry,
  chooseVersion(project, { pin }) {
    const lockfile = project.read(LOCKFILE);
    const isClassic = pin
      ? /^\D*1\b/.test(pin)
      : !/^__metadata:/m.test(lockfile) && (/lockfile v1/.test(lockfile) || !needsBerry(project));
    if (isClassic) return undefined;
    // Yarn refuses to install from a lockfile that it would have to bring up to its own format.
    const format = Number(/^__metadata:\s+version: (\d+)/m.exec(lockfile)?.[1] ?? 8);
    return { range: pin ?? (format < 7 ? '3' : '4'), hasLockfile: lockfile.trim() !== '' };
  },
  program: { package: '@yarnpkg/cli-dist', file: 'bin/yarn.js' },
  findCommittedProgram: yarnClassic.findCommittedProgram,
  // It reads no .npmrc, so it is told npm's registry unless it has one of its own.
  async readDefaultEnv(folder, step) {
    const places = [folder, getHomeFolder(step.env)];
    const settings = await Promise.all(places.map((place) => readYamlSettings(place, SETTINGS_FILE)));
    if (settings.some((file) => file?.npmRegistryServer)) return {};
    const { text } = await runAndCapture(['npm', 'config', 'get', 'registry'], folder, step);
    const registry = text.split('\n').at(-1) ?? '';
    if (!URL.canParse(registry)) return {};
    const { protocol, hostname } = new URL(registry);
    const allowHttp = protocol === 'http:' ? { YARN_UNSAFE_HTTP_WHITELIST: hostname } : {};
    return { YARN_NPM_REGISTRY_SERVER: registry, ...allowHttp };
  },

  installCommand: ({ frozen, pinned }) => ['yarn', 'install', frozen && pinned ? '--immutable' : '--no-immutable'],
  linkProtocol: 'link',
  registryDownPatterns: [
    new RegExp(String.raw`YN0001: .*RequestError|YN0035: .*Response Code: (${RETRYABLE_STATUSES})\b`),
  ],
  readAlterations: yarnClassic.readAlterations,
  updateLockfileCommand: ['yarn', 'install', '--no-immutable', '--mode=skip-build'],

  formatMemberRun: yarnClassic.formatMemberRun,
  // Plug'n'Play makes no node_modules.
  hidesPrograms: true,

  packer: { command: (out) => ['yarn', 'pack', '--out', join(out, 'package.tgz')] },
};
