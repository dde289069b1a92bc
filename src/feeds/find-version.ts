import semver from 'semver';
import { hasCode } from '../core/errors.js';
import type { JsonObject } from '../packages/json-text.js';
import type { NpmRegistries } from './npm-registries.js';
import type { PackageSource, Packument } from './registry.js';

/** The version that npm installs for a range or a tag: `latest` if it fits, else the highest that is not deprecated. */
export function pickVersion({ versions, tags }: Packument, range: string): string | undefined {
  if (semver.validRange(range, true) === null) return tags.get(range.trim());
  const fitting = [...versions.keys()].filter((version) => semver.satisfies(version, range, true));
  const current = fitting.filter((version) => !versions.get(version)?.deprecated);
  const pool = current.length > 0 ? current : fitting;
  return pool.find((version) => version === tags.get('latest')) ?? semver.rsort(pool, true)[0];
}

/**
 * Looks up dependencies, each once. A scope that .npmrc gives a registry is asked for only there. Any other name is asked
 * of `feed`, where a private one may be, and then of npm's registry. A registry that is down is an error unless npm is set
 * to `offline`. One that wants a login shows nothing.
 */
export function createDependencyFinder(
  registries: NpmRegistries,
): (name: string, range: string, feed?: PackageSource) => Promise<JsonObject | undefined> {
  const readings = new Map<PackageSource, Map<string, Promise<Packument | undefined>>>();
  const ignoreRefusal = (error: unknown): undefined => {
    if (hasCode(error, 'interrupted') || (hasCode(error, 'feed-unavailable') && !registries.isOffline)) throw error;
    return undefined;
  };
  const read = (source: PackageSource, name: string): Promise<Packument | undefined> => {
    const known = readings.get(source) ?? new Map<string, Promise<Packument | undefined>>();
    const reading = known.get(name) ?? source.fetchInstallPackument(name).catch(ignoreRefusal);
    readings.set(source, known.set(name, reading));
    return reading;
  };
  return async (name, range, feed) => {
    // No registry has a git repository or a URL.
    if (/[:/]/.test(range)) return undefined;
    const feeds = feed && !registries.hasOwnRegistry(name) ? [feed] : [];
    for (const source of [...feeds, registries.forPackage(name)]) {
      const packument = await read(source, name);
      const version = packument && pickVersion(packument, range);
      if (version && packument.versions.has(version)) return { ...packument.versions.get(version), version };
    }
    return undefined;
  };
}
