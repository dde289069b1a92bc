import { readFileSync, realpathSync } from 'node:fs';
import { dirname, join } from 'node:path';
import satisfies from 'semver/functions/satisfies.js';
import minVersion from 'semver/ranges/min-version.js';
import validRange from 'semver/ranges/valid.js';
import type { Env } from '../core/invocation.js';
import { asObject } from '../packages/json-text.js';
import { runAndCapture } from '../process/command.js';
import { findProgram, prependToPath, writeShim } from '../process/programs.js';
import { listDevEngines, type PackageJson, readPackageJson } from '../project/package-json.js';
import type { ProjectManager } from '../project/package-managers/manager.js';
import { NPM_PROGRAM } from '../project/package-managers/npm.js';
import type { NpmContext } from './npm.js';
import { addRuntimeToPath, ensureRuntime, parseVersionOutput } from './runtimes.js';
import { ensureTool } from './tool-cache.js';

/** Yarn and pnpm give up on a settings file that names an unset variable, as that of actions/setup-node would. */
const EMPTY_TOKENS = { NPM_TOKEN: '', NODE_AUTH_TOKEN: '' };

export interface ManagerContext extends NpmContext {
  /** An empty folder that lasts as long as the step. */
  folder: string;
  progress(message: string): void;
}

/** The environment with a project's package manager on PATH: its own copy, an installed one that suits, or one from npm. */
export async function ensurePackageManager(
  manager: ProjectManager,
  project: string,
  session: ManagerContext,
): Promise<Env> {
  const { name, range, pinned } = manager;
  const bin = join(session.folder, name);
  if (manager.comesWithNode && !pinned) return session.env;
  if ('runtime' in manager.program) {
    const { runtime } = manager.program;
    const found = await ensureRuntime(pinned ? `${runtime}@${range}` : runtime, session, session.progress);
    return addRuntimeToPath(session.env, found, bin);
  }
  const env = { ...EMPTY_TOKENS, ...(await manager.readDefaultEnv?.(project, session)), ...session.env };
  const committed = await manager.findCommittedProgram?.(project);
  if (committed) {
    writeShim(bin, name, [process.execPath, committed]);
    return prependToPath(env, bin);
  }
  if (await isManagerInstalled(manager, session)) return env;
  const onInstall = (): void => session.progress(`installing ${name}@${range}`);
  const program = await ensureTool(session, { ...manager.program, range }, onInstall);
  writeShim(bin, name, [await ensureNodeForManager(program, session), program]);
  return prependToPath(env, bin);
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
  const tool = { ...NPM_PROGRAM, range: parseVersionOutput(text.split('\n').at(-1)) };
  const npm = await ensureTool(session, tool, () => progress(`installing npm@${tool.range}`));
  const bin = join(folder, 'npm-on-node');
  writeShim(bin, 'npm', [runtime.path, npm]);
  writeShim(bin, 'npx', [runtime.path, join(dirname(npm), 'npx-cli.js')]);
  return prependToPath(withNode, bin);
}

async function isManagerInstalled({ name, range }: ProjectManager, session: ManagerContext): Promise<boolean> {
  const program = findProgram(name, session.env);
  if (!program) return false;
  // Corepack's shim would download a version of its own choice, and edit package.json.
  const target = /\.cmd$/i.test(program) ? readFileSync(program, 'utf8') : realpathSync(program);
  if (target.includes('corepack')) return false;
  return satisfies((await runAndCapture([program, '--version'], session.folder, session)).text, range);
}
