import { isDeepStrictEqual } from 'node:util';
import { listInstallScripts } from './install-scripts.js';
import type { JsonObject } from './json-text.js';
import { type DependencyField, listDependencies, PACKAGE_JSON } from './package-json.js';
import { type PackageEntry, readPackage } from './read.js';

/** How a package differs from an earlier release of it, in what its users would notice. */
interface PackageDiff {
  files: { lost: string[]; gained: string[] };
  /** Unpacked, in bytes. */
  size: { before: number; after: number };
  /** One that is new has no `before`, and one that is gone no `after`. */
  dependencies: { field: DependencyField; name: string; before?: string; after?: string }[];
  /** Those that are new, or have another command. */
  installScripts: { name: string; before?: string; after: string }[];
}

/** How a package differs from `since`, its last release on the feed, or a `note` of why that is not known. */
export type PackageChanges = { since: string } & (PackageDiff | { note: string });

interface TarballSummary {
  files: Map<string, PackageEntry>;
  packageJson: JsonObject;
}

/** Compares two tarballs. A sibling's range that only follows the package's own version is no change. */
export async function diffReleases(earlier: string, later: string, signal?: AbortSignal): Promise<PackageDiff> {
  const before = await readTarballSummary(earlier, 'its tarball', signal);
  const after = await readTarballSummary(later, later, signal);
  const onlyIn = (summary: TarballSummary, other: TarballSummary): string[] =>
    [...summary.files.keys()].filter((path) => !other.files.has(path)).sort();
  const total = ({ files }: TarballSummary): number => [...files.values()].reduce((sum, { size }) => sum + size, 0);
  const earlierScripts = listInstallScripts(before.packageJson, before.files);
  return {
    files: { lost: onlyIn(before, after), gained: onlyIn(after, before) },
    size: { before: total(before), after: total(after) },
    dependencies: diffDependencies(before.packageJson, after.packageJson),
    installScripts: [...listInstallScripts(after.packageJson, after.files)]
      .map(([name, command]) => ({ name, before: earlierScripts.get(name), after: command }))
      .filter((script) => script.before !== script.after),
  };
}

/** Documents and source maps, by their path in a package. */
const NOT_CODE =
  /\.(md|mdx|markdown|rst|adoc|map|tsbuildinfo)$|^(readme|change(s|log)|history|licen[cs]es?|notice|authors)([.-].*)?(?<!js|json)$|^npm-shrinkwrap\.json$/i;

/** The fields of package.json that decide which code is loaded. */
const CODE_FIELDS = ['type', 'main', 'module', 'browser', 'exports', 'imports', 'bin', 'types', 'typings'];

/** What a package.json says of how the package behaves. The ranges on `siblings` are left out. */
export function listCodeFields(packageJson: JsonObject, siblings: readonly string[] = []): unknown[] {
  const dependencies = listDependencies({ ...packageJson, devDependencies: {} }).map(
    ({ field, key, name, specifier }) => `${field} ${key} ${siblings.includes(name) ? '' : specifier}`,
  );
  return [CODE_FIELDS.map((field) => packageJson[field]), dependencies.sort()];
}

/** Whether a file of the source may end up in a package's code, unlike a document or a test. */
export function mayBeCode(path: string): boolean {
  return !/(^|\/)(tests?|__tests__)\/|\.(test|spec)\.\w+$/.test(path) && !NOT_CODE.test(path.replace(/.*\//, ''));
}

/** The files in which two tarballs of a package would behave differently. The ranges on `siblings` do not count. */
export async function listChangedCode(
  earlier: string,
  later: string,
  siblings: readonly string[],
  signal?: AbortSignal,
): Promise<string[]> {
  const read = async (file: string, origin = file): Promise<Map<string, unknown>> => {
    const { files, packageJson } = await readTarballSummary(file, origin, signal);
    const code = [...files.values()].filter(({ path }) => !NOT_CODE.test(path));
    const fields = [...listCodeFields(packageJson, siblings), listInstallScripts(packageJson, files)];
    return new Map<string, unknown>(code.map(({ path, sha256 }) => [path, sha256])).set(PACKAGE_JSON, fields);
  };
  const before = await read(earlier, 'its released tarball');
  const after = await read(later);
  const paths = [...new Set([...before.keys(), ...after.keys()])];
  return paths.filter((path) => !isDeepStrictEqual(before.get(path), after.get(path))).sort();
}

async function readTarballSummary(file: string, origin: string, signal?: AbortSignal): Promise<TarballSummary> {
  const { entries, packageJson } = await readPackage(file, { origin, isLenient: true, signal });
  return { files: new Map(entries.map((entry) => [entry.path, entry])), packageJson };
}

function diffDependencies(earlier: JsonObject, later: JsonObject): PackageDiff['dependencies'] {
  const rows = new Map<string, PackageDiff['dependencies'][number]>();
  for (const [side, packageJson] of [
    ['before', earlier],
    ['after', later],
  ] as const) {
    for (const { field, key, specifier } of listDependencies({ ...packageJson, devDependencies: {} }))
      rows.set(`${field} ${key}`, { ...rows.get(`${field} ${key}`), field, name: key, [side]: specifier });
  }
  const isOwnVersion = (specifier: string | undefined, { version }: JsonObject): boolean =>
    specifier?.replace(/^npm:.+@/, '') === version;
  return [...rows.values()].filter(
    ({ before, after }) => before !== after && !(isOwnVersion(before, earlier) && isOwnVersion(after, later)),
  );
}
