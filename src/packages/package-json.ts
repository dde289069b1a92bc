import { createRequire } from 'node:module';
import validateName from 'validate-npm-package-name';
import { badPackageError } from './errors.js';
import { asObject, isObject, type JsonObject, parseJsonObject } from './json-text.js';

export const PACKAGE_JSON = 'package.json';
export const SHRINKWRAP = 'npm-shrinkwrap.json';

/** The package.json in a tarball, which always has a name and a version. */
export interface PackedPackageJson extends JsonObject {
  name: string;
  version: string;
}

export const DEPENDENCY_FIELDS = [
  'dependencies',
  'peerDependencies',
  'optionalDependencies',
  'devDependencies',
] as const;

export type DependencyField = (typeof DEPENDENCY_FIELDS)[number];

export interface Dependency {
  field: DependencyField;
  /** The name under which it is installed. */
  key: string;
  specifier: string;
  /** The package that is meant: `key`, unless the specifier is an alias. */
  name: string;
}

export function parsePackageJson(bytes: Buffer): PackedPackageJson {
  const packageJson = parseJsonObject(bytes, PACKAGE_JSON);
  const readString = (field: string): string => {
    const value = packageJson[field];
    if (typeof value === 'string' && value !== '') return value;
    throw badPackageError(`its package.json has no "${field}"`, `Give it a ${field}, as a string, and pack again.`);
  };
  return { ...packageJson, name: readString('name'), version: readString('version') };
}

/** Refuses a package.json that no registry would take, or that nobody could install. */
export function checkPackageJson(packageJson: PackedPackageJson): void {
  const { name } = packageJson;
  if (!isPackageName(name)) {
    const hint = 'Use up to 214 letters, digits, "-", "." and "_", after an optional @scope/.';
    throw badPackageError(`${JSON.stringify(name)} is not a name that npm takes`, hint);
  }
  if (packageJson.private) {
    const hint = 'Leave the package out of the build, or remove "private" from its package.json.';
    throw badPackageError(`${name} is marked "private": true, so it must not be published`, hint);
  }
  for (const field of DEPENDENCY_FIELDS) {
    const value = packageJson[field] ?? {};
    // Old packages say "none" with an empty list.
    if (Array.isArray(value) && value.length === 0) continue;
    if (isObject(value) && Object.values(value).every((item) => typeof item === 'string')) continue;
    const message = `"${field}" of ${name} does not map names to strings`;
    throw badPackageError(message, 'Correct package.json, and pack again.');
  }
}

/** Old packages such as JSONStream have capitals, so those pass. Too long a name, or one with `!'()*`, does not. */
function isPackageName(name: string): boolean {
  return validateName(name).validForOldPackages && name.length <= 214 && !/[!'()*][^/]*$/.test(name);
}

export function listDependencies(packageJson: JsonObject): Dependency[] {
  return DEPENDENCY_FIELDS.flatMap((field) =>
    Object.entries(asObject(packageJson[field])).flatMap(([key, specifier]) =>
      typeof specifier === 'string' ? [{ field, key, specifier, name: parseAliasName(specifier) ?? key }] : [],
    ),
  );
}

export function isOptionalPeer(packageJson: JsonObject, { field, key }: Pick<Dependency, 'field' | 'key'>): boolean {
  return field === 'peerDependencies' && asObject(asObject(packageJson.peerDependenciesMeta)[key]).optional === true;
}

/** The name in `npm:name@range`, or in pnpm's `workspace:name@range`, which npm's parser does not know. */
function parseAliasName(specifier: string): string | undefined {
  return parseNpmAlias(specifier)?.name ?? /^\s*workspace:((?:@[^/@]+\/)?[^/@.][^/@]*)@/i.exec(specifier)?.[1];
}

/** The range in `npm:name@range`. Any other specifier is returned as it is. */
export function stripAlias(specifier: string): string {
  return parseNpmAlias(specifier)?.rawSpec ?? specifier;
}

export function parseNpmAlias(specifier: string): { name: string; rawSpec: string } | undefined {
  if (!/^\s*npm:/i.test(specifier)) return undefined;
  // Loaded here, since it is slow to load and few packages have an alias.
  const npa: typeof import('npm-package-arg').default = createRequire(import.meta.url)('npm-package-arg');
  try {
    return npa(specifier.trim()).subSpec;
  } catch {
    return undefined;
  }
}

/**
 * Whether a specifier works only on the machine, or in the workspace, where the package was made. npm's parser cannot
 * tell: it throws on the protocols of pnpm and Yarn, and takes `vendor/a.tgz` for a GitHub repository.
 */
export function isLocalSpecifier(specifier: string): boolean {
  const text = specifier.trim();
  return (
    /^(workspace|catalog|link|file|portal|patch|exec|git\+file):|^(\.|~[/\\]|[/\\]|[a-z]:[/\\])/i.test(text) ||
    /^[^:]+\.(tgz|tar\.gz|tar)$/i.test(text)
  );
}

/** The names under which the package carries its own copies of dependencies. */
export function listBundledNames(packageJson: JsonObject): string[] {
  const listed = packageJson.bundleDependencies ?? packageJson.bundledDependencies;
  if (Array.isArray(listed)) return listed.filter((name) => typeof name === 'string');
  return Object.keys(asObject(listed === true ? packageJson.dependencies : listed));
}
