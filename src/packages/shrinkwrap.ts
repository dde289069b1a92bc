import { asObject, type JsonObject } from './json-text.js';

/** A package that a shrinkwrap makes every user install. */
export interface LockedPackage {
  name: string;
  /** Where it is fetched from, if the shrinkwrap says. A link to a folder reads `file:…`. */
  resolved?: string;
  /** Needed only to develop the package. */
  dev: boolean;
}

/** What an npm-shrinkwrap.json locks, in any version of the format. */
export function lockedPackages(shrinkwrap: JsonObject): LockedPackage[] {
  if (!shrinkwrap.packages) return lockedInTree(shrinkwrap);
  return Object.entries(asObject(shrinkwrap.packages)).flatMap(([path, value]) => {
    const { name, resolved, link, dev } = asObject(value);
    const [, ...folders] = path.split('node_modules/');
    const folder = folders.at(-1);
    if (folder === undefined) return [];
    const source = typeof resolved === 'string' ? `${link ? 'file:' : ''}${resolved}` : undefined;
    return [{ name: typeof name === 'string' ? name : folder, resolved: source, dev: dev === true }];
  });
}

/** Version 1 nests its entries, and keeps an alias or a path in `version`. */
function lockedInTree({ dependencies }: JsonObject): LockedPackage[] {
  return Object.entries(asObject(dependencies)).flatMap(([key, value]) => {
    const entry = asObject(value);
    const version = typeof entry.version === 'string' ? entry.version : '';
    const name = /^npm:(.+)@/.exec(version)?.[1] ?? key;
    const resolved = typeof entry.resolved === 'string' ? entry.resolved : version;
    return [{ name, resolved, dev: entry.dev === true }, ...lockedInTree(entry)];
  });
}
