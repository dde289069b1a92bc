import type { Config } from '../config/config.js';
import { badInput, type ShiplaneError } from '../core/errors.js';
import { createInvocation, type Invocation } from '../core/invocation.js';
import { mapParallel } from '../core/parallel.js';
import { listFirst } from '../core/text.js';
import type { FoundCommit } from '../source/changes/find-commit.js';
import type { Store } from '../store/store.js';
import { type Build, buildId, listBuildNumbers, readBuild, readLatestBuild } from './builds.js';
import { findBuildsWithVersion, listClaimedVersions } from './claims.js';
import { claimedPackagesFolder } from './keys.js';
import { readFacts } from './ledger.js';
import { applyReleaseFact, toPackageId } from './release.js';

type Context = Invocation & { store: Store; config: Config };

/** A build that a name could mean. */
export interface BuildMatch {
  build: Build;
  /** Set if the name is a commit that the build holds. */
  commit?: FoundCommit;
  /** Its packages that have the name as their version, as `NAME@VERSION`. */
  packages?: string[];
}

/** The build that a user means: see `BuildReference`. */
export async function findBuild(store: Store, config: Config, reference?: string | number): Promise<Build> {
  return (await findBuildMatch({ ...createInvocation(), store, config }, reference)).build;
}

export async function findBuildMatch(context: Context, reference: string | number = 'latest'): Promise<BuildMatch> {
  const [only, ...others] = await listBuildMatches(context, reference);
  // Guessing between them could release the wrong one.
  if (others.length > 0) throw ambiguousError(String(reference).trim(), [only, ...others]);
  return only;
}

/** Every build that a name could mean, which is at least one. */
export async function listBuildMatches(
  context: Context,
  reference: string | number,
): Promise<[BuildMatch, ...BuildMatch[]]> {
  const text = String(reference).trim();
  const mayBeCommit = typeof reference === 'string' && isCommitLike(text);
  const named = await resolveName(context, text);
  const [first, ...others] = [...named, ...(mayBeCommit ? await resolveCommit(context, text) : [])];
  if (first) return [first, ...others];
  throw await unknownError(context, text, mayBeCommit);
}

/** What reads as a build's number must be as long as git's own abbreviations, or `1234` could soon name no build. */
function isCommitLike(text: string): boolean {
  return /^[\da-f]{4,64}$/i.test(text) && !/^(b\d{1,5}|\d{1,6})$/i.test(text);
}

async function resolveCommit(context: Context, text: string): Promise<BuildMatch[]> {
  const { findCommits } = await import('../source/changes/find-commit.js');
  return (await findCommits(context, text.toLowerCase())).map((commit) => ({ build: commit.build, commit }));
}

async function resolveName({ store, config }: Context, text: string): Promise<BuildMatch[]> {
  const toMatches = (build: Build | undefined): BuildMatch[] => (build ? [{ build }] : []);
  if (text.toLowerCase() === 'latest') return toMatches(await readLatestBuild(store, config));
  const [, version, number] = /^(?:v?(.+)-)?b?(\d+)$/i.exec(text) ?? [];
  const numbered = number === undefined ? undefined : await readBuild(store, config.product, Number(number));
  if (number !== undefined && version === undefined) return toMatches(numbered);
  if (isCommitLike(text)) return [];

  // A feed's label can look like another build's id.
  const byId = toMatches(numbered?.version === version ? numbered : undefined);
  const all = [...byId, ...(await findPublishers(store, config, text))];
  return [...new Map(all.map((match) => [match.build.number, match])).values()];
}

/** The builds that published `NAME@VERSION`, a release under a label, or else any package under that version. */
async function findPublishers(store: Store, config: Config, text: string): Promise<BuildMatch[]> {
  const [, name, version = ''] = /^(?:(.+)@)?v?(.*)$/s.exec(text) ?? [];
  const read = async (numbers: number[]): Promise<Build[]> => {
    const ascending = [...new Set(numbers)].sort((a, b) => a - b);
    const builds = await Promise.all(ascending.map((number) => readBuild(store, config.product, number)));
    return builds.flatMap((build) => build ?? []);
  };
  const owners = await findBuildsWithVersion(store, config, version);
  if (name === undefined && owners.length > 0) return (await read(owners)).map((build) => ({ build }));

  const names = name === undefined ? await listClaimedPackages(store, config) : [name];
  const claimants = await mapParallel(names, 8, (pkg) => findBuildsWithVersion(store, config, `${pkg}@${version}`));
  const labelled = name === undefined ? await findBuildsWithLabel(store, config, version) : [];
  const matches = (await read([...claimants.flat(), ...owners, ...labelled])).map(async (build) => {
    const released = (await readFacts(store, build))
      .flatMap((fact) => (fact.kind === 'release' ? applyReleaseFact(fact).release.packages : []))
      .filter((pkg) => pkg.version === version && (name === undefined || pkg.name === name));
    const packages = [...new Set(released.map(toPackageId))];
    return packages.length > 0 || labelled.includes(build.number) ? { build, packages } : [];
  });
  const found = (await Promise.all(matches)).flat();
  // Builds of independent versions share their label, which counts only if no package has it.
  const withPackages = found.filter(({ packages }) => packages.length > 0);
  return withPackages.length > 0 ? withPackages : found;
}

/** The builds of independent versions whose release as a whole has this label: see `toReleaseId`. */
async function findBuildsWithLabel(store: Store, { product, feeds }: Config, version: string): Promise<number[]> {
  const ids = await Promise.all(feeds.map((feed) => listClaimedVersions(store, product, feed.name)));
  return ids.flat().flatMap((id) => (id.startsWith(`${version}+`) ? Number(id.split('+')[1]) : []));
}

/** The packages that have claimed a version of their own on any feed, each as `toFileName` gives it. */
async function listClaimedPackages(store: Store, { product, feeds }: Config): Promise<string[]> {
  const entries = await Promise.all(feeds.map((feed) => store.list(claimedPackagesFolder(product, feed.name))));
  return [...new Set(entries.flat().map(({ name }) => name))];
}

/** Why a name could mean this build, if its number does not say so. */
export function describeMatch({ commit, packages = [] }: BuildMatch): string {
  return commit ? `commit ${commit.commit.slice(0, 12)}` : listFirst(packages, 3);
}

export function ambiguousError(text: string, matches: BuildMatch[]): ShiplaneError {
  const choices = matches.map((match) => {
    const reason = describeMatch(match);
    return `${match.build.number}${reason && ` (${reason})`}`;
  });
  const ids = listFirst([...new Set(matches.map(({ build }) => buildId(build)))], 5);
  const hint = matches.some(({ commit }) => commit)
    ? `Give more of the commit, or the build's id: ${ids}.`
    : `Name the build by its number${matches.every(describeMatch) ? ', or the package as NAME@VERSION' : ''}.`;
  return badInput('ambiguous-build', `${text} could mean build ${choices.join(' or ')}`, hint);
}

async function unknownError({ store, config }: Context, text: string, mayBeCommit: boolean): Promise<ShiplaneError> {
  const [newest] = await listBuildNumbers(store, config.product, 1);
  if (newest === undefined) {
    const message = `${config.product} has no build${text === 'latest' ? 's' : ` "${text}"`} in ${store.locate('')}`;
    return badInput('unknown-build', message, 'Make the first one with `shiplane run`.');
  }
  const hint = `Its newest is ${newest}. \`shiplane status\` lists them.`;
  if (mayBeCommit) {
    const advice =
      "If the commit is new, `shiplane run` builds it. An old one is found only where this machine has its repository's history.";
    return badInput(
      'unknown-build',
      `${config.product} has no build "${text}", and none is known to hold such a commit`,
      `${hint} ${advice}`,
    );
  }
  const what = text === 'latest' ? `on the line "${config.line}"` : `"${text}"`;
  return badInput('unknown-build', `${config.product} has no build ${what}`, hint);
}
