import { existsSync } from 'node:fs';
import { readFile, statfs, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { stripVTControlCharacters } from 'node:util';
import { badInput, failed, type ShiplaneError, unfinished } from '../core/errors.js';
import type { Env } from '../core/invocation.js';
import { decodeText, oneLine } from '../core/text.js';
import { describeCommandResult, runCommand } from '../process/command.js';
import { withWithheldHint } from '../process/environment.js';
import type { LogFile } from '../process/log-file.js';
import { findProgram } from '../process/programs.js';
import { PACKAGE_MANAGERS } from '../project/package-managers/list.js';
import { NETWORK_CODES, RETRYABLE_STATUSES } from '../project/package-managers/manager.js';

/** What Shiplane's own use of npm needs of the step that it serves. */
export interface NpmContext {
  env: Env;
  log: Pick<LogFile, 'capture' | 'note'>;
  signal: AbortSignal;
  timeout: number;
  /** The folder of the pipeline file. */
  pipelineFolder: string;
}

const QUIET_FLAGS = ['--no-audit', '--no-fund', '--no-update-notifier', '--no-progress'];

/** Runs the user's npm, with their registry and .npmrc. `purpose` completes "npm could not …". */
export async function runNpm(session: NpmContext, cwd: string, args: string[], purpose: string): Promise<void> {
  const { env, log, signal, timeout } = session;
  if (!findProgram('npm', env)) throw badInput('no-npm', `npm is needed to ${purpose}`, 'Put npm on PATH.');
  await copyRegistrySettings(session.pipelineFolder, cwd);
  let json = '';
  const capture = async (output: Readable): Promise<void> => {
    json = await text(output);
  };
  // This keeps npm from looking for a workspace above `cwd`. With `--prefix`, npm before 11.4 on Windows would install
  // the folder into itself.
  const run = ['npm', ...args, '--json', '--workspaces=false', ...QUIET_FLAGS];
  const result = await runCommand({ run, cwd, env, log, stdout: { capture }, timeout }, signal);
  if (result.outcome === 'succeeded') return;
  const { code = '', summary = `it ${describeCommandResult(result)}` } = parseNpmError(json);
  const message = `npm could not ${purpose}: ${oneLine(summary).slice(0, 300).replace(/\.$/, '')}`;
  if (code === 'ENOSPC') throw diskFullError(message);
  if (NPM_UNREACHABLE.test(code)) throw registryDownError(message);
  const error = ['E401', 'E403', 'ENEEDAUTH'].includes(code)
    ? failed('registry-login', message, "If .npmrc takes its token from a variable, pass that in the step's `env`.")
    : failed('install-failed', message, "npm's own output is in the log.");
  throw withWithheldHint(error, env);
}

function parseNpmError(json: string): { code?: string; summary?: string } {
  try {
    return JSON.parse(json).error ?? {};
  } catch {
    return {};
  }
}

/** A folder with no .npmrc gets the registries that the one beside the pipeline file names, but not its logins. */
async function copyRegistrySettings(pipelineFolder: string, cwd: string): Promise<void> {
  const npmrc = join(pipelineFolder, '.npmrc');
  if (!existsSync(npmrc) || existsSync(join(cwd, '.npmrc'))) return;
  const lines = decodeText(await readFile(npmrc), npmrc, 'latin1').match(/^ *(@[^:\s]+:)?registry *=.*$/gm);
  if (lines) await writeFile(join(cwd, '.npmrc'), `${lines.join('\n')}\n`);
}

// Failures that say nothing of the build. They are not recorded, so `run` and `watch` take the step up again.

const NPM_UNREACHABLE = new RegExp(`^(${NETWORK_CODES}|E(${RETRYABLE_STATUSES}))$`);

const REGISTRY_DOWN_PATTERNS = PACKAGE_MANAGERS.flatMap((manager) => manager.registryDownPatterns);

/** A command that ran out of space often frees a little as it fails. */
const MIN_FREE_BYTES = 8 * 2 ** 20;

function registryDownError(message: string): ShiplaneError {
  return unfinished('registry-down', message, 'Run the command again when the registry answers.');
}

function diskFullError(message: string): ShiplaneError {
  return unfinished('disk-full', message, 'Free some space and run the command again.');
}

/** The outage that ended an install, if any. Package managers exit alike for all causes, so only `output` can tell. */
export function detectOutageInOutput(output: string, what: string): ShiplaneError | undefined {
  const lines = stripVTControlCharacters(output).split(/\s*\n/);
  const unreached = lines.find((line) => REGISTRY_DOWN_PATTERNS.some((pattern) => pattern.test(line)));
  if (unreached) {
    // A scope may have a registry of its own, and npm gives the address on another line than the error.
    const host = /\brequest to https?:\/\/(?:[^/\s]*@)?([^/\s]+)/.exec(output)?.[1];
    const registry = host ? `the registry at ${host}` : 'the registry';
    return registryDownError(`${what} could not reach ${registry}: ${unreached.trim().slice(0, 300)}`);
  }
  return lines.some((line) => /\bENOSPC: no space/.test(line)) ? diskFullError(`${what} filled the disk`) : undefined;
}

/** Throws if there is no room left in `folder`, where `what` has just failed. */
export async function requireDiskSpace(folder: string, what: string): Promise<void> {
  const disk = await statfs(folder).catch(() => undefined);
  // Some network file systems report no blocks at all.
  if (disk?.blocks && disk.bavail * disk.bsize < MIN_FREE_BYTES)
    throw diskFullError(`${what} failed, and the disk that holds ${folder} is full`);
}
