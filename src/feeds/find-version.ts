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
 * Looks up dependencies, each name once: in `feeds`, where a private one may be, and then on npm's registry for it. A
 * registry that is down is an error unless npm is set to `offline`. One that wants a login shows nothing.
 */
export function createDependencyFinder(
  registries: NpmRegistries,
  feeds: readonly PackageSource[] = [],
): (name: string, range: string) => Promise<JsonObject | undefined> {
  const readings = new Map<string, Promise<Packument>>();
  return async (name, range) => {
    // No registry has a git repository or a URL.
    if (/[:/]/.test(range)) return undefined;
    for (const [index, source] of [...feeds, registries.forPackage(name)].entries()) {
      const reading = readings.get(`${index} ${name}`) ?? source.fetchInstallPackument(name);
      readings.set(`${index} ${name}`, reading);
      const packument = await reading.catch((error: unknown) => {
        if (hasCode(error, 'interrupted') || (hasCode(error, 'feed-unavailable') && !registries.isOffline)) throw error;
        return undefined;
      });
      const version = packument && pickVersion(packument, range);
      if (version && packument.versions.has(version)) return { ...packument.versions.get(version), version };
    }
    return undefined;
  };
}
