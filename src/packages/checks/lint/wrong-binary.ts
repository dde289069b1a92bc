import { posix } from 'node:path';
import type { BinaryHeader } from '../../binary-header.js';
import { allows, listNamedIn, toList } from '../../platforms.js';
import type { CheckedPackage, PlainRule, Problem } from '../rule.js';
import {
  describePlatform,
  fitsPlatform,
  LIBRARY,
  listOwnBinaries,
  namesPlatformPlainly,
  PLATFORM_FIELDS,
} from './binaries.js';

const WRONG_BINARY: Problem['refusal'] = {
  code: 'wrong-binary',
  hint: "Pack the right target's file, or correct `os` and `cpu`. An extra file for another machine needs that machine's name in its path.",
};
/** The other processors whose programs a machine runs. It cannot load their libraries. */
const EMULATED: Record<string, string[]> = {
  'PE x64': ['ia32'],
  'PE arm64': ['ia32', 'x64'],
  'Mach-O arm64': ['x64'],
  'ELF x64': ['ia32'],
};

export const wrongBinaryRule: PlainRule = {
  name: 'wrong-binary',
  check: 'lint',
  inspect: checkHeaders,
};

/** Compares the header of each binary with the package's `os` and `cpu`, and with the platform that its path names. */
function checkHeaders(pkg: CheckedPackage): Problem[] {
  const { os, cpu } = pkg.packageJson;
  const binaries = listOwnBinaries(pkg);
  const fitsOs = (binary: BinaryHeader): boolean => binary.os.some((name) => allows(os, name));
  const fits = (binary: BinaryHeader): boolean => fitsPlatform(binary, pkg.packageJson);
  const hasOwn = binaries.some(fits);
  const isForManySystems = ['linux', 'darwin', 'win32'].filter((name) => allows(os, name)).length > 1;

  return binaries.flatMap((binary): Problem | [] => {
    const { path, format } = binary;
    const what = `${path} is ${format} for ${binary.cpu.slice(0, format === 'ELF' ? 1 : undefined).join(' and ')}`;
    const key = `${format} ${binary.cpu}`;
    const isNamed = (field: 'os' | 'cpu'): boolean =>
      listNamedIn(path, field).some((name) => binary[field].includes(name));
    if (fits(binary)) {
      const misnamed = PLATFORM_FIELDS.filter((field) => listNamedIn(path, field).length > 0 && !isNamed(field));
      if (misnamed.length === 0 || !path.endsWith('.node')) return [];
      const isLoneWord =
        !misnamed.includes('cpu') &&
        listNamedIn(posix.dirname(path), 'os').length + listNamedIn(posix.basename(path), 'cpu').length === 0;
      return !isLoneWord && namesPlatformPlainly(path, binary.cpu)
        ? { problem: `cannot load: ${what}, unlike its path`, key: `${key} path`, refusal: WRONG_BINARY }
        : { problem: `may not load: ${what}, unlike its path`, key: `${key} word`, atMost: 'warn' };
    }
    const isEmulated =
      fitsOs(binary) &&
      !LIBRARY.test(path) &&
      toList(cpu).some((name) => EMULATED[`${format} ${name}`]?.some((other) => binary.cpu.includes(other)));
    // Many tools for 64-bit Windows are 32-bit programs. Elsewhere, emulation is for a helper beside the real thing.
    if (isEmulated && (hasOwn || (format === 'PE' && binary.cpu.includes('ia32')))) return [];
    const isExtra = (hasOwn || isForManySystems) && !binary.isEntryPoint && isNamed(fitsOs(binary) ? 'cpu' : 'os');
    const problem = `is for ${describePlatform(pkg.packageJson)}, but ${what}`;
    return isExtra ? { problem, key: `${key} extra`, atMost: 'warn' } : { problem, key, refusal: WRONG_BINARY };
  });
}
