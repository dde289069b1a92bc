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
 * would install that wrapper without a word, and it would not load. Gives a warning for each pin that passes.
 */
export async function checkPinsOfNewPackages(pipeline: Pipeline, packages: readonly Package[]): Promise<string[]> {
  const pins = listMissingPlatformPackages(packages);
  let missing = hasRealFeeds(pipeline) ? pins : [];
  for (const { name } of pipeline.config.feeds) missing = await listPinsNotOn(pipeline, name, missing);
  if (missing.length > 0) throw missingPinsError(missing, 'any feed');
  return pins.map(describeEarlierPin);
}

/** The pins that a feed cannot serve. Tests take a released package from public, so that counts for internal and qe. */
export async function findUnservedPins(
  pipeline: Pipeline,
  feed: Feed,
  pins: MissingPlatformPackage[],
): Promise<MissingPlatformPackage[]> {
  const missing = hasRealFeeds(pipeline) ? await filterUnlisted(feed, pins) : [];
  return isAutomaticFeed(feed.config.name) ? listPinsNotOn(pipeline, 'public', missing) : missing;
}

/** A validation has empty, temporary ones in their place. */
function hasRealFeeds({ config }: Pipeline): boolean {
  return config.skippedTokenEnvs === undefined;
}

/** This job may have no login for the feed. Then it proves nothing, and the promotion to that feed will check. */
async function listPinsNotOn(
  pipeline: Pipeline,
  name: string,
  pins: MissingPlatformPackage[],
): Promise<MissingPlatformPackage[]> {
  if (pins.length === 0 || !pipeline.config.feeds.some((feed) => feed.name === name)) return pins;
  try {
    return await filterUnlisted(await openFeed(pipeline, name), pins);
  } catch (error) {
    const { code } = toShiplaneError(error);
    if (code === 'feed-unauthorized' || code === 'feed-refused') return [];
    // An embedded feed that cannot start here has never had a package.
    if (code === 'verdaccio-missing' || code === 'feed-needs-url') return pins;
    throw error;
  }
}

async function filterUnlisted(feed: Feed, pins: MissingPlatformPackage[]): Promise<MissingPlatformPackage[]> {
  const listed = await mapParallel(pins, 8, async ({ name, range }) =>
    [...(await feed.fetchPackument(name)).versions.keys()].some((version) => semver.satisfies(version, range)),
  );
  return pins.filter((_, index) => !listed[index]);
}

export function missingPinsError(pins: readonly MissingPlatformPackage[], place: string): ShiplaneError {
  const lines = pins.map(({ wrapper, name, range }) =>
    oneLine(`${wrapper} pins ${name}@${range}, which is not in the build or on ${place}`),
  );
  const hint = 'Add the target that packs it, or take it out of optionalDependencies.';
  return badInput('missing-platform-package', lines.join('\n  '), hint);
}

export function describeEarlierPin({ wrapper, name, range }: MissingPlatformPackage): string {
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
    const asksForPackages = step.suite === undefined || stage?.commands(config, step).some((one) => one.packages);
    return step.status === 'passed' && stage?.requiredFeed?.(step) && asksForPackages;
  });
  const wasInstalled = (name: string, { os, cpu, libc }: JsonObject): boolean =>
    installs.some(({ edition, fact }) => {
      const machine = fact?.runtime;
      const isInEdition = state.packages.some((one) => one.name === name && (edition ?? one.edition) === one.edition);
      if (!machine || !isInEdition || !allows(os, machine.os) || !allows(cpu, machine.arch)) return false;
      return machine.os !== 'linux' || allows(libc, machine.libc ?? 'glibc');
    });
  const platformPackages = new Set(packages.flatMap((wrapper) => listPlatformPackages(wrapper, packages)));
  return [...platformPackages].flatMap(({ name, packageJson }) => (wasInstalled(name, packageJson) ? [] : name)).sort();
}
