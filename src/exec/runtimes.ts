import { chmodSync, mkdirSync, realpathSync, statSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, dirname, join, resolve } from 'node:path';
import type { PlatformConfig } from '../config/sections/platforms.js';
import { failed } from '../errors.js';
import type { Env } from '../invocation.js';
import { oneLine } from '../text.js';
import { type Answer, ask } from './ask.js';
import type { NpmSession } from './npm.js';
import { findProgram, isProgram, WINDOWS, withFirstOnPath, writeLauncher } from './programs.js';
import { runtimePackage, thisMachine } from './runtime-packages.js';
import { cachedTool, forgetTool, type Tool } from './tool-cache.js';

export interface Runtime {
  name: string;
  /** As the program itself reports it. */
  version: string;
  path: string;
}

export const CHROMIUM_NAMES = ['chromium', 'chromium-browser', 'google-chrome', 'google-chrome-stable', 'chrome'];

/** A runtime is looked for on PATH, and a relative path counts from the pipeline file. */
type RuntimeSearch = Pick<NpmSession, 'env' | 'pipelineFolder'>;

type Origin =
  | { kind: 'program'; name: string; path: string }
  | { kind: 'npm'; name: string; tool: Tool }
  | { kind: 'absent'; reason: string };

type Platform = Pick<PlatformConfig, 'runtime' | 'os' | 'arch'>;

/** Why a platform cannot run on this machine, or `undefined` if it can. */
export function whyNotHere(platform: Platform, search: RuntimeSearch): string | undefined {
  const { os = process.platform, arch = process.arch } = platform;
  if (os !== process.platform || arch !== process.arch) {
    const wanted = [platform.os, platform.arch].filter(Boolean).join(' ');
    return `needs ${wanted}, and this is ${process.platform} ${process.arch}`;
  }
  const origin = originOf(platform.runtime, search);
  return origin.kind === 'absent' ? origin.reason : undefined;
}

function originOf(runtime = 'node', { env, pipelineFolder }: RuntimeSearch): Origin {
  if (runtime === 'node') return { kind: 'program', name: 'node', path: process.execPath };
  if (runtime === 'chromium' || runtime === 'chrome') return findChromium(env);
  const [, name = runtime, range] = /^(node|bun|deno)@(.+)$/.exec(runtime) ?? [];
  const path = range ? undefined : /[/\\]/.test(name) ? resolve(pipelineFolder, name) : findProgram(name, env);
  if (path && isProgram(path)) return { kind: 'program', name: basename(name, '.exe'), path };
  const tool = runtimePackage(name, range ?? 'latest', thisMachine());
  if (tool) return { kind: 'npm', name, tool };
  const reason = range ? `npm has no ${name} for this kind of machine` : `needs ${name}, which is not installed here`;
  return { kind: 'absent', reason };
}

function findChromium(env: Env): Origin {
  const stated = env.CHROME_PATH || env.CHROME_BIN;
  const usual = [
    ...CHROMIUM_NAMES.flatMap((name) => findProgram(name, env) ?? []),
    '/Applications/Google Chrome.app/Contents/MacOS/Google Chrome',
    join(env.ProgramFiles ?? '/', 'Google/Chrome/Application/chrome.exe'),
  ];
  const path = (stated ? [resolve(stated)] : usual).find(isProgram);
  if (path) return { kind: 'program', name: 'chromium', path };
  const lack = stated ? `${stated} is not a program` : 'it is not on PATH and CHROME_PATH is not set';
  return { kind: 'absent', reason: `needs Chromium, but ${lack}` };
}

/** Finds a runtime such as `node@22`, or installs it. With none named, it is the Node that runs Shiplane. */
export async function provideRuntime(
  runtime: string | undefined,
  session: NpmSession,
  progress: (message: string) => void,
): Promise<Runtime> {
  const origin = originOf(runtime, session);
  if (origin.kind === 'absent')
    throw failed('no-runtime', `The platform ${origin.reason}`, 'Run it on another machine.');
  const { name } = origin;
  if (origin.kind === 'program') {
    // Not every program knows `--version`.
    const { outcome, text } = await askVersion(origin.path, session);
    return { name, path: origin.path, version: versionIn(outcome === 'answered' ? text : undefined) };
  }
  for (let tries = 1; ; tries++) {
    const path = await cachedTool(session, origin.tool, () => progress(`installing ${runtime}`));
    if (!isProgram(path)) chmodSync(path, 0o755);
    const answer = await askVersion(path, session);
    if (answer.outcome === 'answered') return { name, path, version: versionIn(answer.text) };
    // The cached copy may be damaged, so it gets one fresh install.
    await forgetTool(session, origin.tool);
    if (tries > 1) {
      throw failed('no-runtime', `${runtime} does not run here: ${oneLine(answer.text)}`, 'Try another version.');
    }
  }
}

const answers = new Map<string, Answer>();

async function askVersion(program: string, session: NpmSession): Promise<Answer> {
  if (program === process.execPath) return { outcome: 'answered', text: process.versions.node };
  const { ino, size, mtimeMs } = statSync(program);
  const identity = [program, ino, size, mtimeMs].join();
  const answer = answers.get(identity) ?? (await ask([program, '--version'], tmpdir(), session));
  if (answer.outcome === 'answered') answers.set(identity, answer);
  return answer;
}

/** The version in what `--version` printed. */
export function versionIn(text = ''): string {
  return /\d+(\.\d+)+(-[\w.]+)?/.exec(text)?.[0] ?? 'unknown';
}

/** Puts a runtime first on PATH, through links in `folder`, so that no program that lies beside it comes along. */
export function withRuntime(env: Env, runtime: Runtime, folder: string): Env {
  const found = findProgram(runtime.name, env);
  if (found && realpathSync(found) === realpathSync(runtime.path)) return env;
  mkdirSync(folder, { recursive: true });
  if (runtime.name === 'node') keepNpmWorking(env, folder);
  if (runtime.name === 'bun') writeLauncher(folder, 'bunx', [runtime.path, 'x']);
  if (WINDOWS) return withFirstOnPath(env, folder, dirname(runtime.path));
  // A browser's launcher is a script that looks for its files beside itself.
  if (runtime.name === 'chromium') writeLauncher(folder, runtime.name, [runtime.path]);
  else symlinkSync(runtime.path, join(folder, runtime.name));
  return withFirstOnPath(env, folder);
}

/** npm may be too new for the platform's Node, so it stays on this one. The scripts that it runs go by PATH. */
function keepNpmWorking(env: Env, folder: string): void {
  for (const name of ['npm', 'npx']) {
    const found = findProgram(name, env);
    const script = found && realpathSync(found);
    if (script?.endsWith('.js')) writeLauncher(folder, name, [process.execPath, script]);
  }
}
