import { statfs } from 'node:fs/promises';
import { stripVTControlCharacters } from 'node:util';
import { type ShiplaneError, unfinished } from '../errors.js';

// Failures that say nothing of the build. They are not recorded, so `run` and `watch` take the step up again.

const NETWORK = String.raw`ECONN\w+|ENOTFOUND|EAI_AGAIN|E\w*TIME\w*OUT|E\w+UNREACH|ERR_SOCKET_TIMEOUT`;
const BUSY = String.raw`408|429|5\d\d`;
const NPM_UNREACHABLE = new RegExp(`^(${NETWORK}|E(${BUSY}))$`);

/** The line with which each package manager gives up on a registry. Its warnings of retries do not match. */
const GAVE_UP = [
  `^npm (error|ERR!) code (${NETWORK}|E(${BUSY}))$`,
  String.raw`^\W*(ERR_PNPM_META_FETCH_FAIL|ERR_PNPM_FETCH_(${BUSY})|(${NETWORK})\W+request to)\b`,
  String.raw`^(error|ResponseError:).*(\b(${NETWORK})\b|socket hang up|Request failed \W+(${BUSY}) )`,
  String.raw`YN0001: .*RequestError|YN0035: .*Response Code: (${BUSY})\b`,
  `^error: (Connection(Refused|Closed) downloading|GET .* - (${BUSY})$)`,
].map((pattern) => new RegExp(pattern));

/** A command that ran out of space often frees a little as it fails. */
const NEARLY_FULL = 8 * 2 ** 20;

function registryDown(message: string): ShiplaneError {
  return unfinished('registry-down', message, 'Run the command again when the registry answers.');
}

function diskFull(message: string): ShiplaneError {
  return unfinished('disk-full', message, 'Free some space and run the command again.');
}

/** The outage that one of npm's error codes stands for, if any. */
export function outageOfCode(code: string, message: string): ShiplaneError | undefined {
  if (code === 'ENOSPC') return diskFull(message);
  return NPM_UNREACHABLE.test(code) ? registryDown(message) : undefined;
}

/** The outage that ended an install, if any. Package managers exit alike for all causes, so only `output` can tell. */
export function outageInOutput(output: string, what: string): ShiplaneError | undefined {
  const lines = stripVTControlCharacters(output).split(/\s*\n/);
  const unreached = lines.find((line) => GAVE_UP.some((pattern) => pattern.test(line)));
  if (unreached) return registryDown(`${what} could not reach the registry: ${unreached.trim().slice(0, 300)}`);
  return lines.some((line) => /\bENOSPC: no space/.test(line)) ? diskFull(`${what} filled the disk`) : undefined;
}

/** Throws if there is no room left in `folder`, where `what` has just failed. */
export async function requireRoom(folder: string, what: string): Promise<void> {
  const disk = await statfs(folder).catch(() => undefined);
  // Some network file systems report no blocks at all.
  if (disk?.blocks && disk.bavail * disk.bsize < NEARLY_FULL)
    throw diskFull(`${what} failed, and the disk that holds ${folder} is full`);
}
