import { existsSync, readFileSync, realpathSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import satisfies from 'semver/functions/satisfies.js';
import minVersion from 'semver/ranges/min-version.js';
import subset from 'semver/ranges/subset.js';
import validRange from 'semver/ranges/valid.js';
import type { Env } from '../core/invocation.js';
import { getHomeFolder } from '../feeds/npm-config.js';
import { asObject } from '../packages/json-text.js';
import { listDependencies } from '../packages/package-json.js';
import { runAndCapture } from '../process/command.js';
import { findProgram, prependToPath, writeShim } from '../process/programs.js';
import type { NpmContext } from '../toolchain/npm.js';
import { addRuntimeToPath, ensureRuntime, parseVersionOutput } from '../toolchain/runtimes.js';
import { ensureTool } from '../toolchain/tool-cache.js';
import { fitsThisMachine, type PackageJson, readPackageJson } from './package-json.js';
import { type NpmProject, packagesOf, readYamlSettings } from './workspaces.js';

export interface PackageManager {
  /** Yarn 2 and later, "berry", has another command line than Yarn 1. */
  kind: 'npm' | 'pnpm' | 'yarn' | 'berry' | 'bun';
  /** The program that users type. */
  name: 'npm' | 'pnpm' | 'yarn' | 'bun';
  /** The versions that suit the project. */
  range: string;
  /** Whether package.json asks for those versions. */
  pinned: boolean;
  hasLockfile: boolean;
}

type ManagerName = PackageManager['name'];

const LOCKFILES: Record<ManagerName, string[]> = {
  pnpm: ['pnpm-lock.yaml'],
  npm: ['package-lock.json', 'npm-shrinkwrap.json'],
  yarn: ['yarn.lock'],
  bun: ['bun.lock', 'bun.lockb'],
};
const MANAGER_NAMES = Object.keys(LOCKFILES) as ManagerName[];
const PNPM_FOR_LOCKFILE: Record<string, string> = { '5': '7', '6': '8' };

/** Goes by `packageManager` or `devEngines`, then by the lockfile, then by what only one manager understands. */
export function detectPackageManager(project: NpmProject): PackageManager {
  const { folder, packageJson } = project.root;
  const has = (file: string): boolean => existsSync(join(folder, file));
  const text = (file: string): string => (has(file) ? readFileSync(join(folder, file), 'utf8') : '');
  const usesWorkspaceProtocol = packagesOf(project)
    .flatMap((member) => listDependencies(member.packageJson))
    .some(({ specifier }) => /^(workspace|catalog):/.test(specifier));
  const needsBerry = has('.yarnrc.yml') || (project.members.length > 0 && usesWorkspaceProtocol);

  const engines = listDevEngines(packageJson, 'packageManager').filter((one) =>
    MANAGER_NAMES.includes(one.name as ManagerName),
  );
  const engine = engines.find((one) => LOCKFILES[one.name as ManagerName].some(has)) ?? engines[0];
  const [, stated = engine?.name, version] = /^(\w+)@(\d[^+]*)/.exec(packageJson.packageManager ?? '') ?? [];
  const name =
    MANAGER_NAMES.find((one) => one === stated) ??
    (has('pnpm-workspace.yaml') ? 'pnpm' : MANAGER_NAMES.find((one) => LOCKFILES[one].some(has))) ??
    (needsBerry ? 'yarn' : 'npm');
  // npm ignores `packageManager`, and stops if it is outside the range in `devEngines`.
  const required = engines.find((one) => one.name === name && one.isRequired)?.range;
  const pin = (name === stated && name !== 'npm' ? version : undefined) ?? required;
  const found = { name, pinned: pin !== undefined, hasLockfile: LOCKFILES[name].some(has) };

  if (name === 'pnpm') {
    const format = /^lockfileVersion: ['"]?(\d+)/m.exec(text('pnpm-lock.yaml'))?.[1] ?? '';
    const usual = PNPM_FOR_LOCKFILE[format] ?? '10';
    // An open range such as >=8 would otherwise get a pnpm that cannot read the lockfile.
    return { ...found, kind: name, range: pin && !subset(usual, pin) ? pin : usual };
  }
  if (name !== 'yarn') return { ...found, kind: name, range: pin ?? 'latest' };
  const lockfile = text('yarn.lock');
  const isClassic = pin
    ? /^\D*1\b/.test(pin)
    : !/^__metadata:/m.test(lockfile) && (/lockfile v1/.test(lockfile) || !needsBerry);
  if (isClassic) return { ...found, kind: 'yarn', range: pin ?? '1' };
  // Yarn refuses to install from a lockfile that it would have to bring up to its own format.
  const format = Number(/^__metadata:\s+version: (\d+)/m.exec(lockfile)?.[1] ?? 8);
  return { ...found, kind: 'berry', range: pin ?? (format < 7 ? '3' : '4'), hasLockfile: lockfile.trim() !== '' };
}

/** `exact` holds the install to the lockfile. Tools for development are installed whatever NODE_ENV says. */
export function installCommand({ kind, pinned }: PackageManager, exact: boolean): string[] {
  const frozen = exact ? ['--frozen-lockfile'] : [];
  return {
    npm: ['npm', exact ? 'ci' : 'install', '--include=dev', '--no-audit', '--no-fund'],
    pnpm: ['pnpm', 'install', '--prod=false', exact ? '--frozen-lockfile' : '--no-frozen-lockfile'],
    yarn: ['yarn', 'install', '--production=false', '--non-interactive', ...frozen],
    berry: ['yarn', 'install', exact && pinned ? '--immutable' : '--no-immutable'],
    bun: ['bun', 'install', ...frozen],
  }[kind];
}

/** npm and Yarn 1 refuse to install a workspace that has a member for another kind of machine. */
export function platformFlags({ kind }: PackageManager, project: NpmProject): string[] {
  const hasForeign = !packagesOf(project).every(({ packageJson }) => fitsThisMachine(packageJson));
  if (hasForeign && kind === 'npm') return ['--force'];
  return hasForeign && kind === 'yarn' ? ['--ignore-platform'] : [];
}

/** Brings the lockfile up to date with the members' ranges on each other. npm's is edited, and Yarn 1's has none. */
export function lockfileUpdateCommand({ kind }: PackageManager): string[] | undefined {
  if (kind === 'pnpm') return ['pnpm', 'install', '--prod=false', '--no-frozen-lockfile', '--ignore-scripts'];
  if (kind === 'berry') return ['yarn', 'install', '--no-immutable', '--mode=skip-build'];
  return kind === 'bun' ? ['bun', 'install', '--ignore-scripts'] : undefined;
}

/** The entries of `devEngines.runtime` or `devEngines.packageManager`, any of which will do. */
function listDevEngines(
  { devEngines }: PackageJson,
  key: string,
): { name: unknown; range?: string; isRequired: boolean }[] {
  return [asObject(devEngines)[key] ?? []]
    .flat()
    .map(asObject)
    .map(({ name, version, onFail }) => ({
      name,
      range: typeof version === 'string' && validRange(version) ? version.split('+')[0] : undefined,
      isRequired: onFail !== 'ignore' && onFail !== 'warn',
    }));
}

/** Packs the package of the current folder into `out`. The manager's own packer resolves `workspace:` and `catalog:`. */
export function packCommand(kind: PackageManager['kind'], out: string): string[] {
  if (kind === 'berry') return ['yarn', 'pack', '--out', join(out, 'package.tgz')];
  if (kind === 'bun') return ['bun', 'pm', 'pack', '--destination', out];
  return [kind === 'pnpm' ? 'pnpm' : 'npm', 'pack', '--pack-destination', out];
}

const MANAGER_PACKAGES = {
  npm: { package: 'npm', file: 'bin/npm-cli.js' },
  pnpm: { package: 'pnpm', file: 'bin/pnpm.cjs', laterFile: 'bin/pnpm.mjs' },
  yarn: { package: 'yarn', file: 'bin/yarn.js' },
  berry: { package: '@yarnpkg/cli-dist', file: 'bin/yarn.js' },
};

/** Yarn and pnpm give up on a settings file that names an unset variable, as that of actions/setup-node would. */
const EMPTY_TOKENS = { NPM_TOKEN: '', NODE_AUTH_TOKEN: '' };

export interface ManagerContext extends NpmContext {
  /** An empty folder that lasts as long as the step. */
  folder: string;
  progress(message: string): void;
}

/** The environment with a project's package manager on PATH: its own copy, an installed one that suits, or one from npm. */
export async function ensurePackageManager(
  manager: PackageManager,
  project: string,
  session: ManagerContext,
): Promise<Env> {
  const { kind, name, range, pinned } = manager;
  const bin = join(session.folder, name);
  if (kind === 'npm' && !pinned) return session.env;
  if (kind === 'bun') {
    const bun = await ensureRuntime(pinned ? `bun@${range}` : 'bun', session, session.progress);
    return addRuntimeToPath(session.env, bun, bin);
  }
  const env = { ...EMPTY_TOKENS, ...(kind === 'berry' ? await withNpmRegistry(project, session) : session.env) };
  const committed = name === 'yarn' ? await findCommittedYarn(project) : undefined;
  if (committed) {
    writeShim(bin, name, [process.execPath, committed]);
    return prependToPath(env, bin);
  }
  if (await isInstalled(manager, session)) return env;
  const onInstall = (): void => session.progress(`installing ${name}@${range}`);
  const program = await ensureTool(session, { ...MANAGER_PACKAGES[kind], range }, onInstall);
  writeShim(bin, name, [await ensureNodeForManager(program, session), program]);
  return prependToPath(env, bin);
}

/** The Yarn at the project's `yarnPath`. Any other Yarn would only start this one, and npm may not have its version. */
async function findCommittedYarn(project: string): Promise<string | undefined> {
  const { yarnPath } = (await readYamlSettings(project, '.yarnrc.yml')) ?? {};
  const file = typeof yarnPath === 'string' && /\.[cm]?js$/.test(yarnPath) && resolve(project, yarnPath);
  return file && existsSync(file) ? file : undefined;
}

/** The Node that runs a package manager: this one, unless it is too old for it, as Node 20 is for pnpm 11. */
async function ensureNodeForManager(program: string, session: ManagerContext): Promise<string> {
  const { node } = asObject((await readPackageJson(dirname(dirname(program))))?.engines);
  const oldest = typeof node === 'string' && validRange(node) ? minVersion(node) : null;
  if (!oldest || oldest.compare(process.version) <= 0) return process.execPath;
  return (await ensureRuntime(`node@${oldest.major}`, session, session.progress)).path;
}

/** The environment with the Node that `devEngines` requires on PATH. npm runs no install or script under another. */
export async function ensureDevRuntime(packageJson: PackageJson, session: ManagerContext): Promise<Env> {
  const { env, folder, progress } = session;
  const ranges = listDevEngines(packageJson, 'runtime').flatMap(({ name, range, isRequired }) =>
    name === 'node' && range && isRequired ? range : [],
  );
  if (ranges.length === 0) return env;
  const range = ranges.join(' || ');
  const suitsThis = satisfies(process.version, range);
  if (suitsThis && satisfies((await runAndCapture(['node', '--version'], folder, session)).text, range)) return env;
  const runtime = await ensureRuntime(suitsThis ? undefined : `node@${range}`, session, progress);
  const withNode = addRuntimeToPath(env, runtime, join(folder, 'node'));
  if (suitsThis) return withNode;
  // The npm on PATH is kept on Shiplane's own Node, so the same version is run on the required one.
  const { text } = await runAndCapture(['npm', '--version'], folder, session);
  const tool = { ...MANAGER_PACKAGES.npm, range: parseVersionOutput(text.split('\n').at(-1)) };
  const npm = await ensureTool(session, tool, () => progress(`installing npm@${tool.range}`));
  const bin = join(folder, 'npm-on-node');
  writeShim(bin, 'npm', [runtime.path, npm]);
  writeShim(bin, 'npx', [runtime.path, join(dirname(npm), 'npx-cli.js')]);
  return prependToPath(withNode, bin);
}

async function isInstalled({ name, range }: PackageManager, session: ManagerContext): Promise<boolean> {
  const program = findProgram(name, session.env);
  // Corepack's shim would download a version of its own choice, and edit package.json.
  if (!program) return false;
  const target = /\.cmd$/i.test(program) ? readFileSync(program, 'utf8') : realpathSync(program);
  if (target.includes('corepack')) return false;
  return satisfies((await runAndCapture([program, '--version'], session.folder, session)).text, range);
}

/** From Yarn 2 on, Yarn reads no .npmrc. */
async function withNpmRegistry(project: string, session: ManagerContext): Promise<Env> {
  const { env } = session;
  const settings = await Promise.all(
    [project, getHomeFolder(env)].map((folder) => readYamlSettings(folder, '.yarnrc.yml')),
  );
  if (settings.some((file) => file?.npmRegistryServer)) return env;
  const { text } = await runAndCapture(['npm', 'config', 'get', 'registry'], project, session);
  const registry = text.split('\n').at(-1) ?? '';
  if (!URL.canParse(registry)) return env;
  const { protocol, hostname } = new URL(registry);
  const allowHttp = protocol === 'http:' ? { YARN_UNSAFE_HTTP_WHITELIST: hostname } : {};
  return { YARN_NPM_REGISTRY_SERVER: registry, ...allowHttp, ...env };
}
