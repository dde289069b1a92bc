import { hasInstallScript } from '../../entry-points.js';
import { isPlatformPackage, listNamedIn, toList } from '../../platforms.js';
import type { CheckedPackage, PlainRule, Problem } from '../rule.js';
import { LIBRARY, listOwnFiles, namesPlatformPlainly, type OwnFile } from './binaries.js';
import { toLastingName } from './flaw-keys.js';

const NO_BINARY: Problem['refusal'] = {
  code: 'wrong-binary',
  hint: 'Build the file, or fetch it with `git lfs pull`, before packing. If it is not needed, leave it out of "files".',
};

export const placeholderFileRule: PlainRule = {
  name: 'placeholder-file',
  check: 'lint',
  inspect: (pkg) => listOwnFiles(pkg).flatMap((file) => (file.binary ? [] : checkStandIn(pkg, file))),
};

/** Finds a file that stands where compiled code should be, and is none. */
function checkStandIn(
  { packageJson, files }: CheckedPackage,
  { path, size, isLfsPointer, isEntryPoint }: OwnFile,
): Problem | [] {
  const isAddon = /[^/]\.node$/.test(path);
  const isCompiled = isAddon || LIBRARY.test(path) || /\.(exe|wasm)$|^bin\/[^./]+$/i.test(path);
  if (isLfsPointer)
    return {
      problem: `has a Git LFS pointer in place of ${path}`,
      key: `pointer ${toLastingName(path)}`,
      refusal: isCompiled || isEntryPoint ? NO_BINARY : undefined,
    };
  if (!isCompiled) return [];
  const isPrebuild = namesPlatformPlainly(path);
  if (size === 0 && (isAddon || isPrebuild || isPlatformPackage(packageJson))) {
    const mayBeFilledOnInstall = !isPrebuild && hasInstallScript(packageJson, files);
    const found = { problem: `has an empty ${path}`, key: `empty ${toLastingName(path)}` };
    return mayBeFilledOnInstall ? { ...found, atMost: 'warn' } : { ...found, refusal: NO_BINARY };
  }
  // AIX has a format of its own, and other systems may too.
  const isForAix = [...toList(packageJson.os), ...listNamedIn(path, 'os')].includes('aix');
  return isAddon && (isEntryPoint || isPrebuild) && !isForAix
    ? {
        problem: `may not load: ${path} is not ELF, Mach-O or PE`,
        key: `format ${toLastingName(path)}`,
        atMost: 'warn',
      }
    : [];
}
