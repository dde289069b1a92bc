// Whether a release would no longer accept a major of a peer that the last one did.
import { posix } from 'node:path';
import semver from 'semver';
import { findPackageVersion } from '../ledger/build-versions.js';
import { type Dependency, listDependencies, stripAlias } from '../packages/package-json.js';
import { findCatalogRange, getCatalogName, parseCatalogs } from '../project/catalogs.js';
import { parseLoosely } from '../project/package-json.js';
import type { VersionDecision, VersionInputs } from './decision.js';
import { listCatalogFiles } from './package-inputs.js';
import type { PastRelease } from './past-releases.js';
import type { DeclaredPackage } from './source-packages.js';

/** A peer that a package had at its last release too, with the range that its source had then and has now. */
export interface Peer {
  pkg: DeclaredPackage;
  decision: VersionDecision;
  dependency: Dependency;
  before: string;
  now: string;
}

/**
 * The version of a sibling that a package was last released with. That is not always the sibling's last release: the
 * package's may be a hotfix of an older line, merged since.
 */
export function findReleasedWith(
  own: PastRelease | undefined,
  name: string,
  sibling: VersionDecision,
): string | undefined {
  return (own?.build && findPackageVersion(own.build, name)?.version) ?? sibling.last?.version;
}

export async function readPeers(
  inputs: VersionInputs,
  pkg: DeclaredPackage,
  decision: VersionDecision,
): Promise<Peer[]> {
  const current = listDependencies(pkg.packageJson).filter(({ field }) => field === 'peerDependencies');
  const [history, changes] = [inputs.histories.get(pkg.project), decision.changes.get(pkg.name)];
  if (current.length === 0 || !decision.last) return [];
  const base = decision.last.commits.get(pkg.project);
  const readAt = async (commit: string | undefined, paths: string[]): Promise<(Buffer | undefined)[]> =>
    (commit && (await history?.log.readFiles(paths.map((path) => `${commit}:${path}`)))) || [];
  const resolve = async (commit: string | undefined, { key, specifier }: Dependency): Promise<string> => {
    const files = getCatalogName(specifier) ? await readAt(commit, listCatalogFiles(inputs, pkg)) : [];
    const range = files.map((bytes) => findCatalogRange(parseCatalogs(bytes), key, specifier)).find(Boolean);
    return stripAlias(range ?? specifier).replace(/^workspace:(.+@)?/, '');
  };

  const files = [pkg.folder, ...(changes?.formerFolders ?? [])].map((folder) => posix.join(folder, 'package.json'));
  const earlier = changes?.commits.length ? (await readAt(base, files)).map(parseLoosely) : [];
  const released = listDependencies(earlier.find((found) => found?.name === pkg.name) ?? pkg.packageJson);
  const peers: Peer[] = [];
  for (const dependency of current) {
    const old = released.find(({ field, key }) => field === dependency.field && key === dependency.key);
    if (!old) continue;
    const [before, now] = [await resolve(base, old), await resolve(history?.head, dependency)];
    peers.push({ pkg, decision, dependency, before, now });
  }
  return peers;
}

/**
 * Says what the release would drop. It `isCertain` if the old range named that major. One such as `*` or `>=16` also
 * took in majors that may never have worked, or never existed.
 */
export function findDroppedMajor(
  { settings }: VersionInputs,
  peer: Peer,
  sibling?: VersionDecision,
): { what: string; isCertain: boolean } | undefined {
  const { decision, dependency } = peer;
  if (sibling === decision) return undefined;
  // A range on a sibling is published as it stands only while it holds. Otherwise it starts at the sibling's version.
  const toPublished = (range: string, version: string | undefined, ranges = settings.ranges): string =>
    !version || (ranges === 'keep' && semver.satisfies(version, range)) ? range : `^${version}`;
  const { versions } = decision.last?.build ?? {};
  const then = sibling && findReleasedWith(decision.last, dependency.name, sibling);
  const before = toPublished(peer.before, then, versions?.ranges ?? 'keep');
  const now = toPublished(peer.now, sibling?.next?.version ?? sibling?.last?.version);
  if (!semver.validRange(before) || !semver.validRange(now)) return undefined;
  const options = { includePrerelease: true };
  const alternatives = before.split('||').flatMap((range) => listMajors(range) ?? []);
  const dropped = alternatives
    .flatMap(({ named }) => named)
    .find((major) => !semver.intersects(`^${major}`, now, options));
  if (dropped) {
    const major = dropped.replace(/^(0\.\d+|\d+)\..*/, '$1');
    return { what: `no longer accepts ${dependency.key} ${major} as a peer`, isCertain: true };
  }
  const kept = now.split('||').flatMap((range) => listMajors(range) ?? []);
  const closes = (end: 'isOpenBelow' | 'isOpenAbove'): boolean =>
    alternatives.some((old) => old[end]) && !kept.some((current) => current[end]);
  if (!closes('isOpenBelow') && !closes('isOpenAbove')) return undefined;
  return { what: `narrows its peer ${dependency.key} from "${before}" to "${now}"`, isCertain: false };
}

const MAX_MAJORS = 100;

/** The first version of each major that a range without `||` names, from its lowest to its highest if it has one. */
function listMajors(range: string): { named: string[]; isOpenBelow: boolean; isOpenAbove: boolean } | undefined {
  const lowest = semver.minVersion(range);
  if (!lowest) return undefined;
  const isOpenBelow = lowest.version === '0.0.0' && semver.satisfies('1.0.0', range);
  const isOpenAbove = semver.satisfies(`${Number.MAX_SAFE_INTEGER}.0.0`, range);
  const length = isOpenBelow || isOpenAbove ? 0 : MAX_MAJORS;
  const higher = Array.from({ length }, (_, step) => `${lowest.major + step + 1}.0.0`);
  const named = [...(isOpenBelow ? [] : [lowest.version]), ...higher.filter((first) => semver.satisfies(first, range))];
  return { named, isOpenBelow, isOpenAbove };
}
