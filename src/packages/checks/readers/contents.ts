import { type Package, readPackage } from '../../read.js';
import type { CheckedPackage, PackageCode } from '../rule.js';

const CODE = /\.([cm]?[jt]sx?|svelte|vue)$|(^|\/)package\.json$/i;
const MAX_OTHER_FILE_BYTES = 2 ** 20;

export function toCheckedPackage(pkg: Package): CheckedPackage {
  return { ...pkg, files: new Set(pkg.entries.filter(({ type }) => type === 'file').map(({ path }) => path)) };
}

/** Reads a tarball's code into memory, and throws if there are more than `maxMiB` of it. */
export async function readPackageCode(file: string, maxMiB: number): Promise<PackageCode> {
  const contents = new Map<string, Buffer>();
  let total = 0;
  const pkg = await readPackage(file, {
    isLenient: true,
    keep: {
      into: contents,
      wants(path, size) {
        if (!CODE.test(path) && (size > MAX_OTHER_FILE_BYTES || path.endsWith('.map'))) return false;
        total += size;
        if (total > maxMiB * 2 ** 20) throw new Error(`it has more than the limit of ${maxMiB} MiB of code`);
        return true;
      },
    },
  });
  return { ...toCheckedPackage(pkg), contents, readText: (path) => decode(contents.get(path)) };
}

/** TypeScript reads UTF-16 too, if it has a byte-order mark. */
function decode(bytes: Buffer | undefined): string | undefined {
  if (!bytes) return undefined;
  const encoding = { fffe: 'utf-16le', feff: 'utf-16be' }[bytes.toString('hex', 0, 2)];
  return new TextDecoder(encoding).decode(bytes);
}
