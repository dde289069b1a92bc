import { dependenciesOf } from '../../packages/manifest.js';
import type { PackageJson } from '../package-json.js';
import type { Consumer } from './consumer.js';

/** A package of the build, as it came from a feed. */
export interface FetchedPackage {
  name: string;
  file: string;
  integrity: string;
  manifest: PackageJson;
}

export interface Selection {
  /** The names of all the build's packages. No registry is asked for one of them. */
  siblings: ReadonlySet<string>;
  fetched: FetchedPackage[];
  /** Those to install. The others come only if something depends on them. */
  wanted: readonly string[];
}

/** A package of the build, under a name by which something depends on it. */
interface Use {
  key: string;
  used: FetchedPackage;
}

/** The dependency fields of the consumer's package.json, with every use of a sibling bound to the feed's tarball. */
export function needsOf({ manifest, aliases }: Consumer, { siblings, fetched, wanted }: Selection): PackageJson {
  const use = (key: string, name: string): Use[] =>
    fetched.filter((one) => one.name === name).map((used) => ({ key, used }));
  const byOwnName = fetched.map((used) => ({ key: used.name, used }));
  const byConsumer = [...aliases].flatMap(([key, name]) => use(key, name));
  const bySiblings = fetched
    .flatMap((one) => dependenciesOf({ ...one.manifest, devDependencies: {} }))
    .flatMap(({ key, name }) => use(key, name));
  const direct = [...byOwnName, ...byConsumer].filter(({ used }) => wanted.includes(used.name));
  const required = direct.filter(({ used }) => suitsThisMachine(used));
  const optional = direct.filter(({ used }) => !suitsThisMachine(used));
  const ownOverrides = Object.entries(manifest.overrides ?? {}).filter(
    ([key]) => !siblings.has(key.replace(/(.)@.*/, '$1')),
  );
  return {
    private: true,
    dependencies: { ...manifest.dependencies, ...toTarballs(required) },
    optionalDependencies: { ...manifest.optionalDependencies, ...toTarballs(optional) },
    devDependencies: manifest.devDependencies,
    peerDependencies: manifest.peerDependencies,
    peerDependenciesMeta: manifest.peerDependenciesMeta,
    allowScripts: manifest.allowScripts,
    overrides: { ...Object.fromEntries(ownOverrides), ...toTarballs([...byOwnName, ...bySiblings]) },
  };
}

function toTarballs(uses: Use[]): Record<string, string> {
  return Object.fromEntries(uses.map(({ key, used }) => [key, `file:${used.file}`]));
}

/** npm refuses a package for another system unless it is optional. Only npm can tell which C library this is. */
function suitsThisMachine({ manifest }: FetchedPackage): boolean {
  const allows = (field: unknown, value: string): boolean => {
    const list = [field ?? []].flat().map(String);
    return !list.includes(`!${value}`) && (list.includes(value) || list.every((entry) => /^(!|any$)/.test(entry)));
  };
  return allows(manifest.os, process.platform) && allows(manifest.cpu, process.arch) && !manifest.libc;
}
