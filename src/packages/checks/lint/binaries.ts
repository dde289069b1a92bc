// What the rules about compiled code share.
import { posix } from 'node:path';
import type { BinaryHeader } from '../../binary-header.js';
import { listTargets, toFilePath } from '../../entry-points.js';
import type { JsonObject } from '../../json-text.js';
import { resolveBins } from '../../metadata.js';
import { allows, listNamedIn, toList } from '../../platforms.js';
import type { PackageEntry } from '../../read.js';
import type { CheckedPackage } from '../rule.js';

export const PLATFORM_FIELDS = ['os', 'cpu'] as const;
export const LIBRARY = /\.(node|dll|dylib|so(\.\d+)*)$/i;
/** Other people's code, and data that is never loaded where the package is installed. */
const NOT_OWN_CODE =
  /(^|\/)(node_modules|_*(tests?|specs?|(test[-_]?)?fixtures?|test[-_]?data|mocks?|examples?|templates?)_*)\//i;

export interface OwnFile extends PackageEntry {
  isEntryPoint: boolean;
}

export function listOwnFiles(pkg: CheckedPackage): OwnFile[] {
  const { main, exports } = pkg.packageJson;
  const entryPoints = new Set(listTargets([main, exports, resolveBins(pkg)]).map(toFilePath));
  return pkg.entries
    .map((entry) => ({ ...entry, isEntryPoint: entryPoints.has(entry.path) }))
    .filter(({ path, type, isEntryPoint }) => type === 'file' && (isEntryPoint || !NOT_OWN_CODE.test(path)));
}

export function listOwnBinaries(pkg: CheckedPackage): (BinaryHeader & Pick<OwnFile, 'path' | 'isEntryPoint'>)[] {
  return listOwnFiles(pkg).flatMap(({ path, isEntryPoint, binary }) =>
    binary ? { path, isEntryPoint, ...binary } : [],
  );
}

/** Whether a binary is for a machine that the package's `os` and `cpu` allow. */
export function fitsPlatform(binary: BinaryHeader, { os, cpu }: JsonObject): boolean {
  return binary.os.some((name) => allows(os, name)) && binary.cpu.some((name) => allows(cpu, name));
}

export function describePlatform({ os, cpu }: JsonObject): string {
  return [toList(os).join('/'), toList(cpu).join('/')].filter(Boolean).join(' ');
}

/** A word alone may mean something else, as in `mac-address.node`. And `arm` or `x86` may stand for the whole family. */
export function namesPlatformPlainly(path: string, cpu: string[] = []): boolean {
  const family = cpu.includes('arm64') ? 'arm' : cpu.includes('x64') ? 'x86' : undefined;
  const plain = path.replace(/[a-z\d]+(_64|-64)?/gi, (word) => (word.toLowerCase() === family ? '' : word));
  const count = (part: string): number => PLATFORM_FIELDS.filter((field) => listNamedIn(part, field).length > 0).length;
  const needed = /(^|\/)prebuil(ds?|t)\//.test(path) && plain === path ? 1 : 2;
  return count(posix.dirname(plain)) >= needed || count(posix.basename(plain)) === 2;
}
