import semver from 'semver';
import type { JsonObject } from './json-text.js';
import { type Dependency, listBundledNames, listDependencies, stripAlias } from './package-json.js';

// A platform package is one with `os` or `cpu`. Its wrapper has it in `optionalDependencies`, beside the others.

interface NamedPackage {
  name: string;
  packageJson: JsonObject;
}

/** How names and paths spell each system and processor. */
const SPELLINGS = {
  os: {
    linux: 'linux(musl)?|alpine',
    darwin: 'darwin|mac(os)?x?|osx',
    win32: 'win(32|64|dows)?',
    android: 'android',
    freebsd: 'freebsd',
    openbsd: 'openbsd',
    netbsd: 'netbsd',
    sunos: 'sunos|solaris',
    openharmony: 'openharmony|ohos',
    aix: 'aix',
  },
  cpu: {
    x64: 'x64|x86[-_]64|amd64',
    arm64: 'arm64|aarch64',
    ia32: 'ia32|x86(?![-_]64)|i[36]86',
    arm: 'arm(v[67]l?|hf)?',
    ppc64: 'ppc64(le)?',
    s390x: 's390x',
    riscv64: 'riscv64',
    loong64: 'loong(arch)?64',
    wasm32: 'wasm32',
  },
};

const toWordPattern = (spelling: string): RegExp => new RegExp(`(?<![a-z\\d])(${spelling})(?![a-z\\d])`, 'i');
const PLATFORM_WORD = toWordPattern([...Object.values(SPELLINGS.os), ...Object.values(SPELLINGS.cpu)].join('|'));

/** The systems or the processors that a path names, as in `prebuilds/linux-x64/addon.node`. */
export function listNamedIn(path: string, field: 'os' | 'cpu'): string[] {
  return Object.entries(SPELLINGS[field]).flatMap(([name, word]) => (toWordPattern(word).test(path) ? name : []));
}

/** The entries of `os`, `cpu` or `libc`, which may be one string. */
export function toList(field: unknown): string[] {
  return [field ?? []].flat().map(String);
}

/** Whether such a field lets npm install the package where the value is `value`. */
export function allows(field: unknown, value: string): boolean {
  const list = toList(field);
  return !list.includes(`!${value}`) && (list.includes(value) || list.every((entry) => /^(!|any$)/.test(entry)));
}

export function isPlatformPackage({ os, cpu }: JsonObject): boolean {
  return [...toList(os), ...toList(cpu)].some((entry) => entry !== 'any');
}

/** The platform packages among `all` that `wrapper` has. */
export function listPlatformPackages<T extends NamedPackage>(wrapper: NamedPackage, all: readonly T[]): T[] {
  const optional = listOptional(wrapper).map(({ name }) => name);
  return all.filter(({ name, packageJson }) => optional.includes(name) && isPlatformPackage(packageJson));
}

export function findWrapperName(part: NamedPackage, all: readonly NamedPackage[]): string | undefined {
  if (!isPlatformPackage(part.packageJson)) return undefined;
  return all.find((wrapper) => listPlatformPackages(wrapper, [part]).length > 0)?.name;
}

function listOptional({ name: self, packageJson }: NamedPackage): Dependency[] {
  return listDependencies(packageJson).filter(({ field, name }) => field === 'optionalDependencies' && name !== self);
}

export interface MissingPlatformPackage {
  wrapper: string;
  name: string;
  range: string;
}

/**
 * The wrappers' own platform packages that the build lacks. Nothing shows the `os` of a package that is not there, so
 * its name and version must tell it from a third party's, such as `fsevents` or `@rollup/rollup-linux-x64-gnu`.
 */
export function listMissingPlatformPackages(all: readonly NamedPackage[]): MissingPlatformPackage[] {
  const stemOf = (name: string): string => name.slice(0, name.search(PLATFORM_WORD));
  const scopeOf = (name: string): string | undefined => name.replace(/^@/, '').split('/')[0];
  const built = all.filter(({ name, packageJson }) => isPlatformPackage(packageJson) && PLATFORM_WORD.test(name));
  return all.flatMap((wrapper) => {
    const present = [...all.map(({ name }) => name), ...listBundledNames(wrapper.packageJson)];
    return listOptional(wrapper).flatMap(({ name, specifier }) => {
      const range = stripAlias(specifier);
      if (present.includes(name) || semver.validRange(range) === null) return [];
      const isRelated = name.startsWith(`${wrapper.name}-`) || scopeOf(name) === scopeOf(wrapper.name);
      const signs = [
        PLATFORM_WORD.test(name),
        isRelated || built.some((pkg) => stemOf(pkg.name) === stemOf(name)),
        range === wrapper.packageJson.version,
      ];
      return signs.filter(Boolean).length >= 2 ? { wrapper: wrapper.name, name, range } : [];
    });
  });
}
