import { existsSync, readFileSync } from 'node:fs';
import type { Tool } from './tool-cache.js';

export interface Machine {
  os: string;
  arch: string;
  musl: boolean;
  /** Bun's usual x64 build needs these instructions. */
  avx2: boolean;
}

export function thisMachine(): Machine {
  const linux = process.platform === 'linux';
  const read = (file: string): string => (linux && existsSync(file) ? readFileSync(file, 'utf8') : '');
  const processor = read('/proc/cpuinfo');
  return {
    os: process.platform,
    arch: process.arch,
    musl: read('/proc/self/maps').includes('ld-musl'),
    avx2: processor === '' || /\bavx2\b/.test(processor),
  };
}

/**
 * The npm package that holds a runtime's binary for a machine, if there is one. The packages named `node`, `bun` and
 * `deno` only fetch these from an install script, which newer npm does not run.
 */
export function runtimePackage(runtime: string, range: string, machine: Machine): Tool | undefined {
  const { os, arch, musl, avx2 } = machine;
  const exe = os === 'win32' ? '.exe' : '';
  const common = ['x64', 'arm64'].includes(arch) && ['linux', 'darwin', 'win32'].includes(os);
  if (runtime === 'node' && !musl) {
    const prefix = os === 'darwin' && arch === 'arm64' ? 'node-bin' : 'node';
    const name = [prefix, os === 'win32' ? 'win' : os, arch === 'ia32' ? 'x86' : arch];
    return { package: name.join('-'), range, file: `bin/node${exe}` };
  }
  if (runtime === 'bun' && common) {
    const name = [os === 'win32' ? 'windows' : os, arch === 'arm64' ? 'aarch64' : arch];
    const variant = `${musl ? '-musl' : ''}${arch === 'x64' && !avx2 ? '-baseline' : ''}`;
    return { package: `@oven/bun-${name.join('-')}${variant}`, range, file: `bin/bun${exe}` };
  }
  if (runtime === 'deno' && common && !musl) {
    return { package: `@deno/${os}-${arch}${os === 'linux' ? '-glibc' : ''}`, range, file: `deno${exe}` };
  }
  return undefined;
}
