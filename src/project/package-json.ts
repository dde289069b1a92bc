import { rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import validRange from 'semver/ranges/valid.js';
import * as z from 'zod';
import { failed, messageOf } from '../core/errors.js';
import { readOptionalFile } from '../core/small-files.js';
import { decodeText } from '../core/text.js';
import { asObject } from '../packages/json-text.js';
import { allows } from '../packages/platforms.js';

// npm ignores a field of the wrong type, and so does this.
const lenient = <T extends z.ZodType>(field: T): z.ZodCatch<z.ZodOptional<T>> => field.optional().catch(undefined);
const specifiers = lenient(z.record(z.string(), z.string()));

const packageJsonSchema = z.looseObject({
  name: lenient(z.string()),
  version: lenient(z.string()),
  packageManager: lenient(z.string()),
  scripts: lenient(z.record(z.string(), z.unknown())),
  overrides: lenient(z.record(z.string(), z.unknown())),
  allowScripts: lenient(z.record(z.string(), z.unknown())),
  dependencies: specifiers,
  optionalDependencies: specifiers,
  peerDependencies: specifiers,
  devDependencies: specifiers,
});

/** A package.json in the source. */
export type PackageJson = z.infer<typeof packageJsonSchema>;

export interface SourcePackage {
  folder: string;
  packageJson: PackageJson;
}

/** A workspace, or a single package as the root of no members. */
export interface Workspace {
  root: SourcePackage;
  /** Each comes after those that it depends on. */
  members: SourcePackage[];
}

export function toPackageJson(data: unknown): PackageJson {
  return packageJsonSchema.parse(data);
}

/** The package.json of a folder, if it has one. */
export async function readPackageJson(folder: string): Promise<PackageJson | undefined> {
  const file = join(folder, 'package.json');
  const bytes = readOptionalFile(file);
  try {
    return bytes && toPackageJson(JSON.parse(decodeText(bytes, 'package.json', 'latin1')));
  } catch (error) {
    const reason = error instanceof z.ZodError ? 'it is not an object' : messageOf(error);
    throw failed('bad-package-json', `${file} cannot be read: ${reason}`, 'Correct it, and commit.');
  }
}

/** A package.json of the past, which can no longer be corrected, so a broken one is as good as none. */
export function parseLoosely(bytes: Buffer | undefined): PackageJson | undefined {
  try {
    return bytes && toPackageJson(JSON.parse(decodeText(bytes, 'package.json', 'latin1')));
  } catch {
    return undefined;
  }
}

export async function writePackageJson(folder: string, packageJson: PackageJson): Promise<void> {
  const file = join(folder, 'package.json');
  // It may be a link to another package's.
  await rm(file, { force: true });
  await writeFile(file, `${JSON.stringify(packageJson, null, 2)}\n`);
}

/** The entries of `devEngines.runtime` or `devEngines.packageManager`, any of which will do. */
export function listDevEngines(
  { devEngines }: PackageJson,
  key: 'runtime' | 'packageManager',
): { name: string; range?: string; isRequired: boolean }[] {
  return [asObject(devEngines)[key] ?? []]
    .flat()
    .map(asObject)
    .map(({ name, version, onFail }) => ({
      name: typeof name === 'string' ? name : '',
      range: typeof version === 'string' && validRange(version) ? version.split('+')[0] : undefined,
      isRequired: onFail !== 'ignore' && onFail !== 'warn',
    }));
}

/** Whether npm is sure to accept a package here. Only npm can tell which C library this is. */
export function fitsThisMachine({ os, cpu, libc }: PackageJson): boolean {
  return allows(os, process.platform) && allows(cpu, process.arch) && !libc;
}
