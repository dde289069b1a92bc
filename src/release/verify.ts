import { createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { EXIT, failed, hasCode, ShiplaneError, unfinished } from '../core/errors.js';
import { withWorkFolder } from '../core/folders.js';
import { mapParallel } from '../core/parallel.js';
import { listFirst } from '../core/text.js';
import { type BuildReference, findBuildState, type Pipeline } from '../engine/context.js';
import { type Feed, openFeed } from '../feeds/feed.js';
import type { ListedVersion } from '../feeds/registry.js';
import { type Build, buildId, prunedError } from '../ledger/builds.js';
import { isTakenOver } from '../ledger/claims.js';
import { findArtifacts } from '../ledger/facts.js';
import { createLabel } from '../ledger/labels.js';
import type { FeedRelease, PackageRelease, ReleasePackage } from '../ledger/release.js';
import type { BuildState } from '../ledger/state.js';
import { type Difference, describeDifferences } from '../packages/compare.js';
import { createPathMatcher, type OwnVersions } from '../packages/embedded-versions.js';
import { readPackage } from '../packages/read.js';
import type { BuildPackage, Label } from '../packages/sibling-ranges.js';
import {
  ESSENTIAL_FIELDS,
  findDroppedFields,
  verifyEmbeddedVersions,
  verifyMetadata,
  verifyRelabelled,
} from '../packages/verify.js';
import { type Artifact, checkArtifact, downloadArtifact } from '../store/artifacts.js';
import { listOwnVersions } from './promote/embedded-versions.js';

const CONCURRENCY = 4;

export interface VerifyResult {
  build: string;
  verified: boolean;
  store: StoreVerification;
  /** The feeds that the build has reached. */
  feeds: Record<string, FeedVerification>;
}

interface StoreVerification {
  /** How many stored files were checked against their digests. */
  files: number;
  damaged: DamagedFile[];
}

interface DamagedFile {
  /** An absolute path or an `s3://` URL. */
  location: string;
  outcome: 'changed' | 'missing';
  /** The package, if the file is the tarball of one. */
  name?: string;
}

interface FeedVerification {
  version: string;
  packages: PackageVerification[];
}

/** A feed's results, and the error that kept some packages from being checked. */
interface FeedResult extends FeedVerification {
  feed: string;
  error?: ShiplaneError;
}

interface PackageVerification {
  name: string;
  /** Only for a build with `versions`. */
  version?: string;
  /**
   * `unchanged`: the release relies on an earlier one, which a real feed still lists. `unchecked`: the feed could not be
   * read, the stored package is damaged, or the promotion has not got this far.
   */
  outcome: 'verified' | 'unchanged' | 'differs' | 'missing' | 'unchecked';
  /** Why it is `missing` or `unchecked`, or `differs` for want of a field. */
  message?: string;
  differences: Difference[];
  /** The fields of its package.json that the registry left out of its metadata. */
  notKept?: string[];
}

type Comparison = Required<Pick<PackageVerification, 'differences' | 'notKept'>>;

/** A package as it was built, and what `versions.embedded` lets a promotion change in it. */
interface BuiltOriginal extends BuildPackage {
  ownVersions: OwnVersions;
  isListed(path: string): boolean;
}

/**
 * Proves that what each feed serves is the build that was tested, and that the store has not changed. It writes nothing.
 * If anything differs or could not be checked, it throws, and the error's `result` is the whole document.
 */
export async function verify(pipeline: Pipeline, reference?: BuildReference): Promise<VerifyResult> {
  const state = await findBuildState(pipeline, reference);
  const { build } = state;
  if (state.pruned) throw prunedError(build);
  const store = await verifyStore(pipeline, state);
  const releases = await listOwnedReleases(pipeline, state);
  const results = await withWorkFolder(async (folder) => {
    const built = releases.length > 0 ? await readBuiltPackages(pipeline, state, folder) : new Map();
    return Promise.all(releases.map((release) => verifyRelease(pipeline, state, release, built, folder)));
  });
  for (const message of results.flatMap(describeFieldsNotKept)) pipeline.emit({ type: 'warning', message });
  const error = mismatchError(build, store, results) ?? incompleteError(build, results);
  const feeds = Object.fromEntries(results.map(({ feed, version, packages }) => [feed, { version, packages }]));
  const result = { build: buildId(build), verified: error === undefined, store, feeds };
  if (error) throw error.withResult(result);
  return result;
}

/** Reads every file that a build's ledger names. */
async function verifyStore({ store, signal }: Pipeline, state: BuildState): Promise<StoreVerification> {
  const artifacts = new Map(findArtifacts([state.build, state.facts]).map((artifact) => [artifact.key, artifact]));
  const packages = state.facts.flatMap((fact): { name: string; tarball: Artifact }[] =>
    fact.kind === 'step' || fact.kind === 'release' ? (fact.packages ?? []) : [],
  );
  const check = async (artifact: Artifact): Promise<DamagedFile[]> => {
    signal.throwIfAborted();
    const outcome = await checkArtifact(store, artifact).catch(classifyDamage);
    const name = packages.find(({ tarball }) => tarball.key === artifact.key)?.name;
    return outcome ? [{ location: store.locate(artifact.key), outcome, name }] : [];
  };
  const found = await mapParallel([...artifacts.values()], 8, check);
  return { files: artifacts.size, damaged: found.flat() };
}

/** Turns the error from reading a stored file into an outcome. Any other error is thrown again. */
function classifyDamage(error: unknown): DamagedFile['outcome'] {
  if (hasCode(error, 'store-damaged')) return 'changed';
  if (hasCode(error, 'artifact-missing')) return 'missing';
  throw error;
}

/** In the order of the feeds. A release that never reached its feed may have lost its version to another build. */
async function listOwnedReleases({ store, config }: Pipeline, { build, feeds }: BuildState): Promise<FeedRelease[]> {
  const own = [...feeds].map(async ([feed, { release }]) => {
    const address = config.feeds.find(({ name }) => name === feed) ?? { name: feed, url: release.url };
    return (await isTakenOver(store, build, address, release)) ? [] : [release];
  });
  const order = ({ feed }: FeedRelease): number => config.feeds.findIndex(({ name }) => name === feed);
  return (await Promise.all(own)).flat().sort((a, b) => order(a) - order(b));
}

/** Every package of the build by name, with no value where the store's copy is damaged or missing. */
async function readBuiltPackages(
  { store, config, signal }: Pipeline,
  state: BuildState,
  folder: string,
): Promise<Map<string, BuiltOriginal | undefined>> {
  const tarballs = new Map(state.packages.map((built) => [built.name, built]));
  const isListed = await createPathMatcher(state.build.plan.embedded ?? []);
  const reads = await mapParallel([...tarballs], CONCURRENCY, async ([name, { tarball, registryRanges }], index) => {
    const file = join(folder, `${index}.tgz`);
    if (await downloadArtifact(store, tarball, file).catch(classifyDamage)) return [name, undefined] as const;
    const built = await readPackage(file, { origin: store.locate(tarball.key), signal });
    const ownVersions = listOwnVersions(config, state, built);
    return [name, { ...built, registryRanges, ownVersions, isListed }] as const;
  });
  return new Map<string, BuiltOriginal | undefined>(reads);
}

/** A feed that fails gives an `error`, and does not keep the others from being checked. */
async function verifyRelease(
  pipeline: Pipeline,
  state: BuildState,
  release: FeedRelease,
  built: ReadonlyMap<string, BuiltOriginal | undefined>,
  folder: string,
): Promise<FeedResult> {
  const { feed, version } = release;
  const { signal } = pipeline;
  let opening: Promise<Feed> | undefined;
  let error: ShiplaneError | undefined;

  const check = async (
    pkg: ReleasePackage | PackageRelease,
    file: string,
  ): Promise<PackageVerification | undefined> => {
    const { name } = pkg;
    const original = built.get(name);
    if (!original) return notCompared(name, 'unchecked', 'the store has no intact copy to compare it with');
    // A feed that is down has had its retries, and each further package would wait through them again.
    if (error?.code === 'feed-unavailable') return notCompared(name, 'unchecked', error.message);
    try {
      opening ??= openFeed(pipeline, feed);
      if (!('labels' in pkg)) return await verifyUnchanged(await opening, pkg);
      const label = createLabel(state, feed, pkg.version, pkg.labels);
      const result = await verifyPackage(await opening, original, label, file);
      if (result.outcome !== 'missing' || pkg.status === 'published' || release.status === 'published') return result;
      // It may never have been sent. After a rollback, it never will be.
      return pkg.status === 'started' ? notCompared(name, 'unchecked', 'its promotion has not finished') : undefined;
    } catch (thrown) {
      if (signal.aborted || !(thrown instanceof ShiplaneError)) throw thrown;
      error ??= thrown;
      return notCompared(name, 'unchecked', thrown.message);
    } finally {
      await rm(file, { force: true });
    }
  };
  const packages = await mapParallel([...release.packages, ...release.unchanged], CONCURRENCY, async (pkg, index) => {
    const result = await check(pkg, join(folder, `${feed}~${index}.tgz`));
    return result ? [{ ...result, version: state.build.versions && pkg.version }] : [];
  });
  return { feed, version, packages: packages.flat(), error };
}

/** An embedded feed is a rehearsal: the earlier release of a package may be on the real feed alone. */
async function verifyUnchanged(feed: Feed, { name, version }: PackageRelease): Promise<PackageVerification> {
  return feed.config.url === undefined || (await feed.fetchPackument(name)).versions.has(version)
    ? { name, outcome: 'unchanged', differences: [] }
    : notCompared(name, 'missing', 'the feed no longer lists it');
}

/** Downloads a package to `file`, and compares it with the one that was `built`. */
async function verifyPackage(
  feed: Feed,
  built: BuiltOriginal,
  label: Label,
  file: string,
): Promise<PackageVerification> {
  const { signal } = feed.connection.invocation;
  const { name } = built;
  const { versions, unpublished } = await feed.fetchPackument(name);
  const listed = versions.get(label.version);
  const why = unpublished.has(label.version) ? 'it was unpublished' : 'the feed does not list it';
  if (!listed) return notCompared(name, 'missing', why);
  if (!(await feed.download(listed, file)))
    return notCompared(name, 'missing', 'the feed lists it, but does not serve its tarball');

  const { differences, notKept } = await readPackage(file, { origin: 'cannot be read', signal }).then(
    async (published): Promise<Comparison> => {
      const embedded = await verifyEmbeddedVersions(built, published, label.version, built.ownVersions, built.isListed);
      const rest = verifyRelabelled(built, published, label, embedded.paths);
      const dropped = findDroppedFields(published, listed);
      const metadata = verifyMetadata(published, { ...listed, ...dropped });
      return { differences: [...rest, ...embedded.differences, ...metadata], notKept: Object.keys(dropped) };
    },
    (error: unknown): Comparison => {
      if (!(error instanceof ShiplaneError) || error.exitCode !== EXIT.badInput) throw error;
      return { differences: [{ where: 'the tarball', what: error.message }], notKept: [] };
    },
  );
  if (!(await matchesListedDigest(file, listed)))
    differences.push({ where: 'the tarball', what: 'does not have the digest that the feed lists, so installs fail' });
  const essential = notKept.filter((field) => ESSENTIAL_FIELDS.includes(field));
  return {
    name,
    outcome: differences.length > 0 || essential.length > 0 ? 'differs' : 'verified',
    ...(essential.length > 0 && {
      message: `the feed's metadata has no ${essential.join(' or ')}, which installs need`,
    }),
    differences,
    ...(notKept.length > 0 && { notKept }),
  };
}

function notCompared(name: string, outcome: 'missing' | 'unchecked', message: string): PackageVerification {
  return { name, outcome, message, differences: [] };
}

/** Checks the digest that an installer would: the strongest in `integrity`, or else the old `shasum`. */
async function matchesListedDigest(file: string, { dist }: ListedVersion): Promise<boolean> {
  const listed = dist.integrity?.split(/\s+/) ?? [];
  if (dist.shasum) listed.push(`sha1-${Buffer.from(dist.shasum, 'hex').toString('base64')}`);
  const algorithm = ['sha512', 'sha384', 'sha256', 'sha1'].find((name) =>
    listed.some((sum) => sum.startsWith(`${name}-`)),
  );
  if (!algorithm) return true;
  const hash = createHash(algorithm);
  for await (const chunk of createReadStream(file, { highWaterMark: 2 ** 20 })) hash.update(chunk);
  return listed.includes(`${algorithm}-${hash.digest('base64')}`);
}

function describeFieldsNotKept({ feed, packages }: FeedResult): string[] {
  const affected = packages.filter(({ outcome, notKept }) => outcome === 'verified' && notKept);
  if (affected.length === 0) return [];
  const fields = [...new Set(affected.flatMap(({ notKept = [] }) => notKept))].join(', ');
  const names = affected.map(({ name }) => name);
  return [
    `The registry of ${feed} did not keep ${fields} in the metadata of ${listFirst(names, 3)}. The tarballs are right, but an installer may go by the metadata alone.`,
  ];
}

function mismatchError(build: Build, { damaged }: StoreVerification, results: FeedResult[]): ShiplaneError | undefined {
  const inStore = damaged.map(({ name, location, outcome }) => {
    const what = outcome === 'changed' ? 'changed in the store' : 'is missing from the store';
    return `${name ?? 'a file'} ${what}: ${location}`;
  });
  const wrong = results.flatMap(({ feed, version, packages }) =>
    packages
      .filter(({ outcome }) => outcome === 'differs' || outcome === 'missing')
      .map((pkg) => ({ ...pkg, feed, version: pkg.version ?? version })),
  );
  const onFeeds = wrong.map(({ name, version, feed, message, differences }) => {
    const reasons = [describeDifferences(differences), message].filter(Boolean);
    return `${name}@${version} on ${feed}: ${reasons.join('; ')}`;
  });
  const wasChanged = wrong.some(({ outcome, differences }) => outcome === 'missing' || differences.length > 0);
  const feedHint = wasChanged
    ? 'Find out who changed the feed. `shiplane rollback` withdraws a release.'
    : 'The tarballs are right. Upgrade the registry, or use one that keeps these fields.';
  const hints = [
    ...(onFeeds.length > 0 ? [feedHint] : []),
    ...(inStore.length > 0 ? ["Restore the store's files from a backup, or make a new build."] : []),
  ];
  if (hints.length === 0) return undefined;
  const message = [`${buildId(build)} is not what was built and tested`, ...inStore, ...onFeeds].join('\n  ');
  return failed('verify-failed', message, hints.join(' '));
}

function incompleteError(build: Build, results: FeedResult[]): ShiplaneError | undefined {
  const partial = results.find(({ packages }) => packages.some(({ outcome }) => outcome === 'unchecked'));
  if (!partial) return undefined;
  const hint = `Finish it: shiplane promote ${build.number} --to ${partial.feed}`;
  return partial.error ?? unfinished('release-unfinished', `${buildId(build)} is only partly on ${partial.feed}`, hint);
}
