import { posix } from 'node:path';
import type { BinaryHeader } from './binary-header.js';
import { hasInstallScript, listTargets, type PackageFiles, toFilePath } from './entry-points.js';
import type { PackageFinding } from './errors.js';
import { asObject } from './json-text.js';
import { resolveBins } from './metadata.js';
import { allows, isPlatformPackage, listNamedIn, toList } from './platforms.js';
import type { Package, PackageEntry } from './read.js';

const WRONG_BINARY: PackageFinding['refusal'] = {
  code: 'wrong-binary',
  hint: "Pack the right target's file, or correct `os` and `cpu`. An extra file for another machine needs that machine's name in its path.",
};
const NO_BINARY: PackageFinding['refusal'] = {
  code: 'wrong-binary',
  hint: 'Build the file, or fetch it with `git lfs pull`, before packing. If it is not needed, leave it out of "files".',
};
const FIELDS = ['os', 'cpu'] as const;
/** Other people's code, and data that is never loaded where the package is installed. */
const NOT_OWN_CODE =
  /(^|\/)(node_modules|_*(tests?|specs?|(test[-_]?)?fixtures?|test[-_]?data|mocks?|examples?|templates?)_*)\//i;
const LIBRARY = /\.(node|dll|dylib|so(\.\d+)*)$/i;
/** The other processors whose programs a machine runs. It cannot load their libraries. */
const EMULATED: Record<string, string[]> = {
  'PE x64': ['ia32'],
  'PE arm64': ['ia32', 'x64'],
  'Mach-O arm64': ['x64'],
  'ELF x64': ['ia32'],
};

/** Compares the header of each binary with the package's `os` and `cpu`, and with the platform that its path names. */
export function checkBinaries(pkg: Package, files: PackageFiles): PackageFinding[] {
  const { os, cpu, main, exports } = pkg.packageJson;
  const entryPoints = listTargets([main, exports, resolveBins(pkg)]).map(toFilePath);
  const own = pkg.entries.filter(
    ({ path, type }) => type === 'file' && (entryPoints.includes(path) || !NOT_OWN_CODE.test(path)),
  );
  const binaries = own.flatMap(({ path, binary }) => (binary ? { path, ...binary } : []));
  const fitsOs = (binary: BinaryHeader): boolean => binary.os.some((name) => allows(os, name));
  const fits = (binary: BinaryHeader): boolean => fitsOs(binary) && binary.cpu.some((name) => allows(cpu, name));
  const hasOwn = binaries.some(fits);
  const declared = [toList(os).join('/'), toList(cpu).join('/')].filter(Boolean).join(' ');
  const isForManySystems = ['linux', 'darwin', 'win32'].filter((name) => allows(os, name)).length > 1;

  const findings = binaries.flatMap((binary): PackageFinding | [] => {
    const { path, format } = binary;
    const what = `${path} is ${format} for ${binary.cpu.slice(0, format === 'ELF' ? 1 : undefined).join(' and ')}`;
    const isNamed = (field: 'os' | 'cpu'): boolean =>
      listNamedIn(path, field).some((name) => binary[field].includes(name));
    if (fits(binary)) {
      const misnamed = FIELDS.filter((field) => listNamedIn(path, field).length > 0 && !isNamed(field));
      if (misnamed.length === 0 || !path.endsWith('.node')) return [];
      const isLoneWord =
        !misnamed.includes('cpu') &&
        listNamedIn(posix.dirname(path), 'os').length + listNamedIn(posix.basename(path), 'cpu').length === 0;
      return !isLoneWord && namesPlatformPlainly(path, binary.cpu)
        ? { problem: `cannot load: ${what}, unlike its path`, refusal: WRONG_BINARY }
        : { problem: `may not load: ${what}, unlike its path` };
    }
    const isEmulated =
      fitsOs(binary) &&
      !LIBRARY.test(path) &&
      toList(cpu).some((name) => EMULATED[`${format} ${name}`]?.some((other) => binary.cpu.includes(other)));
    // Many tools for 64-bit Windows are 32-bit programs. Elsewhere, emulation is for a helper beside the real thing.
    if (isEmulated && (hasOwn || (format === 'PE' && binary.cpu.includes('ia32')))) return [];
    const isExtra =
      (hasOwn || isForManySystems) && !entryPoints.includes(path) && isNamed(fitsOs(binary) ? 'cpu' : 'os');
    return { problem: `is for ${declared}, but ${what}`, refusal: isExtra ? undefined : WRONG_BINARY };
  });

  // A cross-build that used the machine's own compiler and `process.arch` agrees with itself, and only its name is left.
  for (const [field, value] of [
    ['os', os],
    ['cpu', cpu],
  ] as const) {
    const named = listNamedIn(pkg.name.replace(/^@.*\//, ''), field);
    if (hasOwn && named.length > 0 && !named.some((name) => allows(value, name)))
      findings.push({
        problem: `is for ${declared}, unlike its name, so npm will not install it on ${named.join(' or ')}`,
      });
  }

  const addons = binaries.filter(({ path }) => path.endsWith('.node'));
  const lacking = toList(cpu).filter(
    (name) => /^(?!any$)\w+$/.test(name) && !addons.some((addon) => addon.cpu.includes(name)),
  );
  if (addons.some(fits) && lacking.length > 0)
    findings.push({ problem: `is for ${declared}, but has no addon for ${lacking.join(', ')}` });
  if (addons.length === 0 && asObject(pkg.packageJson.devDependencies).prebuildify && files.has('binding.gyp'))
    findings.push({
      problem:
        "uses prebuildify and has no prebuilt addon, so every install must compile it. Run prebuildify in the edition's `targets`",
    });
  const others = own.filter(({ binary }) => !binary);
  return [...findings, ...others.flatMap((entry) => checkStandIn(pkg, files, entry, entryPoints.includes(entry.path)))];
}

/** A word alone may mean something else, as in `mac-address.node`. And `arm` or `x86` may stand for the whole family. */
function namesPlatformPlainly(path: string, cpu: string[] = []): boolean {
  const family = cpu.includes('arm64') ? 'arm' : cpu.includes('x64') ? 'x86' : undefined;
  const plain = path.replace(/[a-z\d]+(_64|-64)?/gi, (word) => (word.toLowerCase() === family ? '' : word));
  const count = (part: string): number => FIELDS.filter((field) => listNamedIn(part, field).length > 0).length;
  const needed = /(^|\/)prebuil(ds?|t)\//.test(path) && plain === path ? 1 : 2;
  return count(posix.dirname(plain)) >= needed || count(posix.basename(plain)) === 2;
}

/** Finds a file that stands where compiled code should be, and is none. */
function checkStandIn(
  { packageJson }: Package,
  files: PackageFiles,
  { path, size, isLfsPointer }: PackageEntry,
  isEntryPoint: boolean,
): PackageFinding | [] {
  const isAddon = /[^/]\.node$/.test(path);
  const isCompiled = isAddon || LIBRARY.test(path) || /\.(exe|wasm)$|^bin\/[^./]+$/i.test(path);
  if (isLfsPointer)
    return {
      problem: `has a Git LFS pointer in place of ${path}`,
      refusal: isCompiled || isEntryPoint ? NO_BINARY : undefined,
    };
  const isPrebuild = namesPlatformPlainly(path);
  if (size === 0 && (isAddon || (isCompiled && (isPrebuild || isPlatformPackage(packageJson))))) {
    const mayBeFilledOnInstall = !isPrebuild && hasInstallScript(packageJson, files);
    return { problem: `has an empty ${path}`, refusal: mayBeFilledOnInstall ? undefined : NO_BINARY };
  }
  // AIX has a format of its own, and other systems may too.
  const isForAix = [...toList(packageJson.os), ...listNamedIn(path, 'os')].includes('aix');
  return isAddon && (isEntryPoint || isPrebuild) && !isForAix
    ? { problem: `may not load: ${path} is not ELF, Mach-O or PE` }
    : [];
}
