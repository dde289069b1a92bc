import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { dependenciesOf } from '../../packages/manifest.js';
import { type Project, packagesOf } from './workspaces.js';

export interface PackageManager {
  /** Yarn 2 and later, "berry", has another command line than Yarn 1. */
  kind: 'npm' | 'pnpm' | 'yarn' | 'berry' | 'bun';
  /** The program that users type. */
  name: 'npm' | 'pnpm' | 'yarn' | 'bun';
  /** The versions that suit the project. */
  range: string;
  /** Whether package.json asks for that very version. */
  pinned: boolean;
  hasLockfile: boolean;
}

type Name = PackageManager['name'];

const LOCKFILES: Record<Name, string[]> = {
  pnpm: ['pnpm-lock.yaml'],
  npm: ['package-lock.json', 'npm-shrinkwrap.json'],
  yarn: ['yarn.lock'],
  bun: ['bun.lock', 'bun.lockb'],
};
const NAMES = Object.keys(LOCKFILES) as Name[];
const PNPM_FOR_LOCKFILE: Record<string, string> = { '5': '7', '6': '8' };

/** Goes by `packageManager` in package.json, then by the lockfile, then by what only one manager understands. */
export function detectPackageManager(project: Project): PackageManager {
  const { folder, manifest } = project.root;
  const has = (file: string): boolean => existsSync(join(folder, file));
  const text = (file: string): string => (has(file) ? readFileSync(join(folder, file), 'utf8') : '');
  const usesWorkspaceProtocol = packagesOf(project)
    .flatMap((member) => dependenciesOf(member.manifest))
    .some(({ specifier }) => /^(workspace|catalog):/.test(specifier));
  const needsBerry = has('.yarnrc.yml') || (project.members.length > 0 && usesWorkspaceProtocol);

  const [, stated, version] = /^(\w+)@(\d[^+]*)/.exec(manifest.packageManager ?? '') ?? [];
  const name =
    NAMES.find((one) => one === stated) ??
    (has('pnpm-workspace.yaml') ? 'pnpm' : NAMES.find((one) => LOCKFILES[one].some(has))) ??
    (needsBerry ? 'yarn' : 'npm');
  const pin = name === stated ? version : undefined;
  const found = { name, pinned: pin !== undefined, hasLockfile: LOCKFILES[name].some(has) };

  if (name === 'pnpm') {
    const format = /^lockfileVersion: ['"]?(\d+)/m.exec(text('pnpm-lock.yaml'))?.[1] ?? '';
    return { ...found, kind: name, range: pin ?? PNPM_FOR_LOCKFILE[format] ?? '10' };
  }
  if (name !== 'yarn') return { ...found, kind: name, range: pin ?? 'latest' };
  const lockfile = text('yarn.lock');
  const isClassic = pin
    ? pin.startsWith('1.')
    : !/^__metadata:/m.test(lockfile) && (/lockfile v1/.test(lockfile) || !needsBerry);
  if (isClassic) return { ...found, kind: 'yarn', range: pin ?? '1' };
  // Yarn refuses to install from a lockfile that it would have to bring up to its own format.
  const format = Number(/^__metadata:\s+version: (\d+)/m.exec(lockfile)?.[1] ?? 8);
  return { ...found, kind: 'berry', range: pin ?? (format < 7 ? '3' : '4'), hasLockfile: lockfile.trim() !== '' };
}

/** `exact` holds the install to the lockfile. Tools for development are installed whatever NODE_ENV says. */
export function installCommand({ kind, pinned }: PackageManager, exact: boolean): string[] {
  switch (kind) {
    case 'npm':
      return ['npm', exact ? 'ci' : 'install', '--include=dev', '--no-audit', '--no-fund'];
    case 'pnpm':
      return ['pnpm', 'install', '--prod=false', exact ? '--frozen-lockfile' : '--no-frozen-lockfile'];
    case 'yarn':
      return ['yarn', 'install', '--production=false', '--non-interactive', ...(exact ? ['--frozen-lockfile'] : [])];
    case 'berry':
      return ['yarn', 'install', exact && pinned ? '--immutable' : '--no-immutable'];
    case 'bun':
      return ['bun', 'install', ...(exact ? ['--frozen-lockfile'] : [])];
  }
}

/** Packs the package of the current folder into `out`. The manager's own packer resolves `workspace:` and `catalog:`. */
export function packCommand({ kind }: PackageManager, out: string): string[] {
  switch (kind) {
    case 'npm':
    case 'yarn':
      return ['npm', 'pack', '--pack-destination', out];
    case 'pnpm':
      return ['pnpm', 'pack', '--pack-destination', out];
    case 'berry':
      return ['yarn', 'pack', '--out', join(out, 'package.tgz')];
    case 'bun':
      return ['bun', 'pm', 'pack', '--destination', out];
  }
}
