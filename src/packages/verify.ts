import satisfies from 'semver/functions/satisfies.js';
import { compareEntries, compareFields, type Difference } from './compare.js';
import type { OwnVersions } from './embedded-versions.js';
import { PACKAGE_LIMITS } from './errors.js';
import { INSTALL_SCRIPTS } from './install-scripts.js';
import { asObject, isObject, type JsonObject } from './json-text.js';
import { resolveBins } from './metadata.js';
import {
  DEPENDENCY_FIELDS,
  type Dependency,
  isLocalSpecifier,
  listBundledNames,
  listDependencies,
  PACKAGE_JSON,
  SHRINKWRAP,
  stripAlias,
} from './package-json.js';
import type { Package } from './read.js';
import type { BuildPackage, Label } from './sibling-ranges.js';
import { readEntryData, readTarEntries } from './tar.js';

// This file states the expected result without calling the code that relabels, so that it can catch a bug there.

/**
 * How `published` differs from the package as it was `built` and tested, other than by carrying `label`. The content of
 * the files in `embedded` is left to `verifyEmbeddedVersions`.
 */
export function verifyRelabelled(
  built: BuildPackage,
  published: Package,
  label: Label,
  embedded: readonly string[] = [],
): Difference[] {
  const packageJson = computeExpectedPackageJson(built.packageJson, built, label, published.packageJson);
  const shrinkwrap =
    built.shrinkwrap &&
    published.shrinkwrap &&
    computeExpectedShrinkwrap(built.shrinkwrap, built, label, published.shrinkwrap);
  return [
    ...compareFields(PACKAGE_JSON, packageJson, published.packageJson),
    ...(shrinkwrap ? compareFields(SHRINKWRAP, shrinkwrap, published.shrinkwrap) : []),
    ...compareEntries(built, published, [PACKAGE_JSON, SHRINKWRAP, ...embedded]),
  ];
}

/** Proves that the listed files differ only by having `label` where they had a version of their own. */
export async function verifyEmbeddedVersions(
  built: Package,
  published: Package,
  label: string,
  { current, stale }: OwnVersions,
  isListed: (path: string) => boolean,
): Promise<{ paths: string[]; differences: Difference[] }> {
  const [before, after] = [await readTexts(built, isListed), await readTexts(published, isListed)];
  const paths = [...before.keys()].filter((path) => after.has(path));
  const differences = paths.flatMap((where) => {
    const pieces = after.get(where)?.split(label) ?? [];
    if (!differsOnlyInVersions(before.get(where) ?? '', pieces, label, [...current, ...stale]))
      return [{ where, what: 'has other content, beyond its version' }];
    const isQuoted = (version: string): boolean =>
      pieces.some((piece) => [...'"\'`'].some((quote) => piece.includes(quote + version + quote)));
    const left = current.find(isQuoted);
    return left ? [{ where, what: `still holds ${left}` }] : [];
  });
  return { paths, differences };
}

/** Files that are binary or too large are never relabelled, and so are compared by their digests. */
async function readTexts(
  { file, entries }: Package,
  isListed: (path: string) => boolean,
): Promise<Map<string, string>> {
  const texts = new Map<string, string>();
  if (!entries.some(({ path }) => isListed(path))) return texts;
  for await (const entry of readTarEntries(file)) {
    const { path, header } = entry;
    if (!header.type.endsWith('File') || !isListed(path)) continue;
    const bytes = header.size <= PACKAGE_LIMITS.json ? await readEntryData(entry) : undefined;
    if (bytes && !bytes.includes(0)) texts.set(path, bytes.toString('latin1'));
    else texts.delete(path);
  }
  return texts;
}

/** Whether `original` is `pieces` with, in each gap, the label or a whole one of `versions`. */
function differsOnlyInVersions(
  original: string,
  [first = '', ...rest]: string[],
  label: string,
  versions: string[],
): boolean {
  const isWhole = (start: number, end: number): boolean =>
    !/\d\.?$/.test(original.slice(Math.max(0, start - 2), start)) && !/^\.?\d/.test(original.slice(end, end + 2));
  // One version may be the start of another, so a gap can end in several places.
  let ends = original.startsWith(first) ? [first.length] : [];
  for (const piece of rest) {
    const next = ends.flatMap((at) =>
      [label, ...versions.filter((version) => isWhole(at, at + version.length))]
        .filter((gap) => original.startsWith(gap, at) && original.startsWith(piece, at + gap.length))
        .map((gap) => at + gap.length + piece.length),
    );
    ends = [...new Set(next)];
  }
  return ends.includes(original.length);
}

function computeExpectedPackageJson(
  packageJson: JsonObject,
  built: BuildPackage,
  label: Label,
  published: JsonObject,
): JsonObject {
  const expected = structuredClone(packageJson);
  if (typeof expected.version === 'string') expected.version = label.version;
  for (const dependency of listDependencies(packageJson)) {
    const { field, key, name, specifier } = dependency;
    const stays =
      name === built.name || built.registryRanges?.some((range) => range.field === field && range.key === key);
    if (!label.siblings.includes(name) || (stays && !isLocalSpecifier(specifier))) continue;
    const prefix = key === name && !specifier.trim().toLowerCase().startsWith('npm:') ? '' : `npm:${name}@`;
    const allowed = listAllowedRanges(dependency, label).map((range) => prefix + range);
    asObject(expected[field])[key] = allowed.find((range) => range === asObject(published[field])[key]) ?? allowed[0];
  }
  return expected;
}

/** A kept range must admit the sibling that was tested. It starts at that version, or is the one that was built. */
function listAllowedRanges({ name, specifier }: Dependency, label: Label): string[] {
  const { version, versions, keepRanges, platformPackages } = label;
  const tested = versions?.get(name) ?? version;
  if (!keepRanges || platformPackages?.includes(name) || version.includes('-') || tested.includes('-')) return [tested];
  const range = stripAlias(specifier)
    .trim()
    .replace(/^workspace:(.+@)?/i, '');
  const [operator = ''] = /^(\^|~|>=)/.exec(range) ?? [];
  return [operator + tested, satisfies(tested, range) ? range : `^${tested}`];
}

function computeExpectedShrinkwrap(
  shrinkwrap: JsonObject,
  built: BuildPackage,
  label: Label,
  published: JsonObject,
): JsonObject {
  const expected = structuredClone(shrinkwrap);
  if (typeof expected.version === 'string') expected.version = label.version;
  const packages = asObject(expected.packages);
  const root = asObject(asObject(published.packages)['']);
  if (isObject(packages[''])) packages[''] = computeExpectedPackageJson(packages[''], built, label, root);
  return expected;
}

/**
 * How a registry's metadata for a version differs from the tarball that it serves. Installers choose dependencies,
 * commands and platforms from the metadata, so a correct tarball with wrong metadata still installs the wrong thing.
 */
export function verifyMetadata(published: Package, metadata: JsonObject): Difference[] {
  // Abbreviated metadata has no scripts.
  const packed = { ...published.packageJson, ...(!metadata.scripts && { scripts: {} }) };
  return compareFields(
    'metadata',
    sortKeys(pickInstallFields(packed, published)),
    sortKeys(pickInstallFields(metadata, published)),
  );
}

/** The fields, with the tarball's values, of which a registry has kept nothing. Gitea has no place for `os`, for one. */
export function findDroppedFields(published: Package, metadata: JsonObject): JsonObject {
  const listed = pickInstallFields(metadata, published);
  const isEmpty = (value: unknown): boolean => Object.keys(value ?? {}).length === 0;
  return Object.fromEntries(
    Object.entries(pickInstallFields(published.packageJson, published)).filter(
      ([field, value]) =>
        typeof value === 'object' && !isEmpty(value) && isEmpty(listed[field]) && isEmpty(metadata[field]),
    ),
  );
}

/** Without these in the metadata, an install lacks a dependency or a command. */
export const ESSENTIAL_FIELDS = ['dependencies', 'optionalDependencies', 'peerDependencies', 'bin'];

/** What an installer acts on, in one form for all the ways in which registries write it. */
function pickInstallFields(source: JsonObject, { packageJson, entries }: Package): JsonObject {
  const installed = DEPENDENCY_FIELDS.filter((field) => field !== 'devDependencies');
  // npm itself adds the script that builds a native addon.
  const scripts = Object.entries(asObject(source.scripts)).filter(
    ([name, command]) => INSTALL_SCRIPTS.includes(name) && command !== 'node-gyp rebuild',
  );
  return {
    name: source.name,
    version: source.version,
    ...Object.fromEntries(installed.map((field) => [field, asObject(source[field])])),
    // npmjs repeats the optional dependencies here, and where both name a package the optional one counts.
    dependencies: { ...asObject(source.dependencies), ...asObject(source.optionalDependencies) },
    peerDependenciesMeta: asObject(source.peerDependenciesMeta),
    bundleDependencies: listBundledNames(source).sort(),
    os: [source.os ?? []].flat(),
    cpu: [source.cpu ?? []].flat(),
    libc: [source.libc ?? []].flat(),
    engines: asObject(source.engines),
    scripts: Object.fromEntries(scripts),
    bin: resolveBins({ packageJson: { ...source, name: packageJson.name, version: packageJson.version }, entries }),
  };
}

/** Registries keep metadata in databases, which need not keep the order of keys. */
function sortKeys(value: unknown): unknown {
  if (!isObject(value)) return value;
  const fields = Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1));
  return Object.fromEntries(fields.map(([key, inner]) => [key, sortKeys(inner)]));
}
