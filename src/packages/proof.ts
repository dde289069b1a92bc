import { compareEntries, compareFields, type Difference } from './compare.js';
import { asObject, isObject, type JsonObject } from './json-text.js';
import { bundledNames, DEPENDENCY_FIELDS, dependenciesOf, isLocal, MANIFEST, SHRINKWRAP } from './manifest.js';
import { binsOf } from './metadata.js';
import type { Label } from './pins.js';
import type { Package } from './read.js';

// Nothing here calls the code that relabels. It states what must be true of the result, so a fault there shows here.

/** How `published` differs from the package as it was `built` and tested, other than by carrying `label`. */
export function proveRelabelled(built: Package, published: Package, label: Label): Difference[] {
  const shrinkwraps =
    built.shrinkwrap && published.shrinkwrap
      ? compareFields(SHRINKWRAP, expectedShrinkwrap(built.shrinkwrap, built.name, label), published.shrinkwrap)
      : [];
  return [
    ...compareFields(MANIFEST, expectedManifest(built.manifest, built.name, label), published.manifest),
    ...shrinkwraps,
    ...compareEntries(built, published, [MANIFEST, SHRINKWRAP]),
  ];
}

function expectedManifest(manifest: JsonObject, self: string, { version, siblings }: Label): JsonObject {
  const expected = structuredClone(manifest);
  if (typeof expected.version === 'string') expected.version = version;
  for (const { field, key, name, specifier } of dependenciesOf(manifest)) {
    if (!siblings.includes(name) || (name === self && !isLocal(specifier))) continue;
    const direct = key === name && !specifier.trim().toLowerCase().startsWith('npm:');
    asObject(expected[field])[key] = direct ? version : `npm:${name}@${version}`;
  }
  return expected;
}

function expectedShrinkwrap(shrinkwrap: JsonObject, self: string, label: Label): JsonObject {
  const expected = structuredClone(shrinkwrap);
  if (typeof expected.version === 'string') expected.version = label.version;
  const packages = asObject(expected.packages);
  if (isObject(packages[''])) packages[''] = expectedManifest(packages[''], self, label);
  return expected;
}

/**
 * How a registry's metadata for a version differs from the tarball that it serves. Installers choose dependencies,
 * commands and platforms from the metadata, so an honest tarball under false metadata still installs the wrong thing.
 */
export function proveMetadata(published: Package, metadata: JsonObject): Difference[] {
  const { manifest, entries } = published;
  const listed = { manifest: { ...metadata, name: manifest.name, version: manifest.version }, entries };
  return compareFields(
    'metadata',
    sortKeys({ ...installFacts(manifest, metadata), bin: binsOf(published) }),
    sortKeys({ ...installFacts(metadata, metadata), bin: binsOf(listed) }),
  );
}

const INSTALL_SCRIPTS = ['preinstall', 'install', 'postinstall'];

/** What an installer acts on, in one form for all the ways in which registries write it. */
function installFacts(source: JsonObject, metadata: JsonObject): JsonObject {
  const installed = DEPENDENCY_FIELDS.filter((field) => field !== 'devDependencies');
  // Abbreviated metadata has no scripts, and npm itself adds the one that builds a native addon.
  const scripts = Object.entries(asObject(metadata.scripts && source.scripts)).filter(
    ([name, command]) => INSTALL_SCRIPTS.includes(name) && command !== 'node-gyp rebuild',
  );
  return {
    name: source.name,
    version: source.version,
    ...Object.fromEntries(installed.map((field) => [field, asObject(source[field])])),
    // npmjs repeats the optional dependencies here, and where both name a package the optional one counts.
    dependencies: { ...asObject(source.dependencies), ...asObject(source.optionalDependencies) },
    peerDependenciesMeta: asObject(source.peerDependenciesMeta),
    bundleDependencies: bundledNames(source).sort(),
    os: [source.os ?? []].flat(),
    cpu: [source.cpu ?? []].flat(),
    scripts: Object.fromEntries(scripts),
  };
}

/** Registries keep metadata in databases, which need not keep the order of keys. */
function sortKeys(value: unknown): unknown {
  if (!isObject(value)) return value;
  const fields = Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1));
  return Object.fromEntries(fields.map(([key, inner]) => [key, sortKeys(inner)]));
}
