import { resolve } from 'node:path';
import { asObject, isObject } from '../packages/json-text.js';
import { listDependencies } from '../packages/package-json.js';
import type { SourcePackage } from '../project/package-json.js';
import { MANAGER_NAMES } from '../project/package-managers/list.js';
import { readToolConfig } from '../project/settings-files.js';

// What a package tells napi-rs, in the settings of its versions 2 and 3.

export interface NapiConfig {
  /** The major version of its command line. */
  major: 2 | 3;
  /** A binary is `BINARY_NAME.SUFFIX.node`. */
  binaryName: string;
  targets: NapiTarget[];
  /** Where the source may keep a folder for each platform package. */
  npmFolder: string;
}

export interface NapiTarget {
  /** Rust's name for it: `x86_64-unknown-linux-gnu`. */
  triple: string;
  /** napi-rs's name for it: `linux-x64-gnu`. */
  suffix: string;
  /** The name of its platform package. */
  name: string;
  os: string;
  cpu: string;
  abi?: string;
}

export const NAPI_PUBLISH = /\bnapi pre-?publish\b/;
const V2_DEFAULTS = ['x86_64-pc-windows-msvc', 'x86_64-apple-darwin', 'x86_64-unknown-linux-gnu'];
const CPUS: Record<string, string> = {
  x86_64: 'x64',
  aarch64: 'arm64',
  i686: 'ia32',
  armv7: 'arm',
  loongarch64: 'loong64',
  riscv64gc: 'riscv64',
  powerpc64le: 'ppc64',
  powerpc64: 'ppc64',
};
const SYSTEMS: Record<string, string> = { windows: 'win32', ohos: 'openharmony' };

/** The settings of a package that napi-rs builds for at least one target. `root` is its workspace's. */
export async function readNapiConfig(own: SourcePackage, root: SourcePackage): Promise<NapiConfig | undefined> {
  const { folder, packageJson } = own;
  const scripts = Object.values(packageJson.scripts ?? {}).join('\n');
  const findFlag = (flags: string): string | undefined =>
    new RegExp(String.raw`\bnapi [^&;|\n]*?(?:${flags})[ =]["']?([^\s"']+)`).exec(scripts)?.[1];
  const file = findFlag('--config-path');
  if (!isObject(packageJson.napi) && !file) return undefined;
  const napi = { ...asObject(packageJson.napi), ...asObject(file && (await readToolConfig(folder, file, JSON.parse))) };
  const cli = [own, root]
    .flatMap((pkg) => listDependencies(pkg.packageJson))
    .find(({ name }) => name === '@napi-rs/cli');
  const major = napi.targets || napi.binaryName || /^\D*[3-9]\b/.test(cli?.specifier ?? '') ? 3 : 2;

  const { defaults = major === 2, additional } = asObject(napi.triples);
  const usual = defaults ? [...V2_DEFAULTS, ...(major === 3 ? ['aarch64-apple-darwin'] : [])] : [];
  const listed = [napi.targets ?? []].flat();
  const triples = new Set((listed.length > 0 ? listed : [...usual, ...[additional ?? []].flat()]).map(String));
  if (triples.size === 0) return undefined;
  const prefix = napi.packageName ?? asObject(napi.package).name ?? packageJson.name;
  return {
    major,
    binaryName: String(napi.name ?? napi.binaryName ?? 'index'),
    targets: [...triples].map(parseTriple).map((target) => ({ ...target, name: `${prefix}-${target.suffix}` })),
    npmFolder: resolve(folder, findFlag('--npm-dir|(?<=publish .*)(?:--prefix|(?<= )-p)') ?? 'npm'),
  };
}

/** A triple is `CPU-VENDOR-SYSTEM-ABI`, of which the vendor or the ABI may be missing. Zig adds `.GLIBC_VERSION`. */
function parseTriple(triple: string): Omit<NapiTarget, 'name'> {
  if (triple.startsWith('wasm32-'))
    return { triple, suffix: triple === 'wasm32-wasip1' ? triple : 'wasm32-wasi', os: 'wasi', cpu: 'wasm32' };
  const [machine = '', vendor = '', ...rest] = triple
    .replace(/\..*/, '')
    .replace(/(?<=[a-z])eabi$/, '-eabi')
    .split('-');
  const [system = vendor, abi] = rest[1] === 'android' || rest[1] === 'ohos' ? rest.slice(1) : rest;
  const [os, cpu] = [SYSTEMS[system] ?? system, CPUS[machine] ?? machine];
  return {
    triple,
    suffix: [os, cpu, abi]
      .filter(Boolean)
      .join('-')
      .replace(/[^\w-]/g, '_'),
    os,
    cpu,
    abi,
  };
}

/** Whether a script is one napi-rs command, such as `build`, and nothing more. */
export function isNapiCommand(script: unknown, command: 'build' | 'pre-?publish'): boolean {
  const unquoted = String(script).replace(/"[^"]*"|'[^']*'/g, '');
  return new RegExp(String.raw`^\s*((npx|${MANAGER_NAMES.join('|')}) )?napi ${command}\b[^&;|\n]*$`).test(unquoted);
}
