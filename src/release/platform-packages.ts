import semver from 'semver';
import { findStage, isAutomaticFeed } from '../config/stage.js';
import { badInput, type ShiplaneError, toShiplaneError } from '../core/errors.js';
import { mapParallel } from '../core/parallel.js';
import { oneLine } from '../core/text.js';
import type { Pipeline } from '../engine/context.js';
import { type Feed, openFeed } from '../feeds/feed.js';
import type { BuildState } from '../ledger/state.js';
import type { JsonObject } from '../packages/json-text.js';
import {
  allows,
  listMissingPlatformPackages,
  listPlatformPackages,
  type MissingPlatformPackage,
} from '../packages/platforms.js';
import type { Package } from '../packages/read.js';

/**
 * Refuses (exit code 2) new packages whose wrapper pins a platform package that neither they nor any feed has. npm
 * would install that wrapper without a word, and it would not load. Gives a warning for each that a feed has.
 */
export async function checkPlatformPackages(pipeline: Pipeline, packages: readonly Package[]): Promise<string[]> {
  const pinned = listMissingPlatformPackages(packages);
  let missing = hasRealFeeds(pipeline) ? pinned : [];
  for (const { name } of pipeline.config.feeds) missing = await listMissingFrom(pipeline, name, missing);
  if (missing.length > 0) throw missingPlatformPackagesError(missing, 'any feed');
  return pinned.map(describeEarlierPlatformPackage);
}

/** The platform packages that a feed cannot serve. Tests take a released package from public, so that counts for internal and qe. */
export async function findUnservedPlatformPackages(
  pipeline: Pipeline,
  feed: Feed,
  pinned: MissingPlatformPackage[],
): Promise<MissingPlatformPackage[]> {
  const missing = hasRealFeeds(pipeline) ? await filterUnlisted(feed, pinned) : [];
  return isAutomaticFeed(feed.config.name) ? listMissingFrom(pipeline, 'public', missing) : missing;
}

/** A validation has empty, temporary ones in their place. */
function hasRealFeeds({ config }: Pipeline): boolean {
  return config.skippedTokenEnvs === undefined;
}

/** This job may have no login for the feed. Then it proves nothing, and the promotion to that feed will check. */
async function listMissingFrom(
  pipeline: Pipeline,
  name: string,
  pinned: MissingPlatformPackage[],
): Promise<MissingPlatformPackage[]> {
  if (pinned.length === 0 || !pipeline.config.feeds.some((feed) => feed.name === name)) return pinned;
  try {
    return await filterUnlisted(await openFeed(pipeline, name), pinned);
  } catch (error) {
    const { code } = toShiplaneError(error);
    if (code === 'feed-unauthorized' || code === 'feed-refused') return [];
    // An embedded feed that cannot start here has never had a package.
    if (code === 'verdaccio-missing' || code === 'feed-needs-url') return pinned;
    throw error;
  }
}

async function filterUnlisted(feed: Feed, pinned: MissingPlatformPackage[]): Promise<MissingPlatformPackage[]> {
  const listed = await mapParallel(pinned, 8, async ({ name, range }) =>
    [...(await feed.fetchPackument(name)).versions.keys()].some((version) => semver.satisfies(version, range)),
  );
  return pinned.filter((_, index) => !listed[index]);
}

export function missingPlatformPackagesError(pinned: readonly MissingPlatformPackage[], place: string): ShiplaneError {
  const lines = pinned.map(({ wrapper, name, range }) =>
    oneLine(`${wrapper} pins ${name}@${range}, which is not in the build or on ${place}`),
  );
  const hint = 'Add the target that packs it, or take it out of optionalDependencies.';
  return badInput('missing-platform-package', lines.join('\n  '), hint);
}

export function describeEarlierPlatformPackage({ wrapper, name, range }: MissingPlatformPackage): string {
  return oneLine(`${wrapper} pins ${name}@${range}, which is not in this build, so its users get an earlier release`);
}

/** The platform packages that fit no machine on which a test of the build's packages has passed. */
export function listUntestedPlatformPackages(
  { config }: Pipeline,
  state: BuildState,
  packages: readonly Package[],
): string[] {
  const installs = state.steps.filter((step) => {
    const stage = findStage(config.stageDefinitions, step.stage);
    const asksForPackages =
      step.suite === undefined || stage?.commands(config, step).some((command) => command.packages);
    return step.status === 'passed' && stage?.requiredFeed?.(step) && asksForPackages;
  });
  const wasInstalled = (name: string, { os, cpu, libc }: JsonObject): boolean =>
    installs.some(({ edition, fact }) => {
      const machine = fact?.runtime;
      const isInEdition = state.packages.some((pkg) => pkg.name === name && (edition ?? pkg.edition) === pkg.edition);
      if (!machine || !isInEdition || !allows(os, machine.os) || !allows(cpu, machine.arch)) return false;
      return machine.os !== 'linux' || allows(libc, machine.libc ?? 'glibc');
    });
  const platformPackages = new Set(packages.flatMap((wrapper) => listPlatformPackages(wrapper, packages)));
  return [...platformPackages].flatMap(({ name, packageJson }) => (wasInstalled(name, packageJson) ? [] : name)).sort();
}
