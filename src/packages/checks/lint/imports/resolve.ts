// Finds a file as leniently as any bundler or compiler would.
import { posix } from 'node:path';
import { type PackageFiles, toFilePath } from '../../../entry-points.js';

const EXTENSIONS = ['.js', '.mjs', '.cjs', '.jsx', '.json', '.node', '.ts', '.tsx', '.vue', '.svelte', '.css'];
/** React Native's bundler chooses between such files. */
const PLATFORMS = ['', '.native', '.ios', '.android', '.web'];
export const BUNDLER_ENDINGS = PLATFORMS.flatMap((platform) => EXTENSIONS.map((extension) => platform + extension));

export function resolveCode(path: string, files: PackageFiles): string | undefined {
  return findFirst(toFilePath(path), ['', ...BUNDLER_ENDINGS], files);
}

/** The declarations for a path, which may be that of the code. */
export function resolveDeclaration(path: string, files: PackageFiles): string | undefined {
  const file = toFilePath(path);
  if (/\.([cm]?tsx?|json)$/.test(file) && files.has(file)) return file;
  const format = /\.([cm])[jt]s$/.exec(file)?.[1] ?? '';
  const endings = [`.d.${format}ts`, '.d.ts', '.d.mts', '.d.cts', '.ts', '.tsx', '.mts', '.cts'];
  const asset = file.replace(/\.\w+$/, '.d$&.ts');
  if (asset !== file && files.has(asset)) return asset;
  return findFirst(file.replace(/(\.d)?\.[cm]?[jt]sx?$/, ''), endings, files) ?? findFirst(file, endings, files);
}

function findFirst(path: string, endings: string[], files: PackageFiles): string | undefined {
  for (const base of [path, posix.join(path, 'index')]) {
    const ending = endings.find((text) => files.has(base + text));
    if (ending !== undefined) return base + ending;
  }
  const folder = posix.join(path, 'package.json');
  return files.has(folder) ? folder : undefined;
}
