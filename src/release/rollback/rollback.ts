import { findNamed } from '../../config/config.js';
import { failed, unfinished } from '../../core/errors.js';
import { mapParallel } from '../../core/parallel.js';
import { oneLine } from '../../core/text.js';
import { type BuildReference, findBuildState, type Pipeline } from '../../engine/context.js';
import { type Feed, openFeed } from '../../feeds/feed.js';
import type { OtpOptions } from '../../feeds/otp.js';
import { Publisher } from '../../feeds/publisher.js';
import { buildId } from '../../ledger/builds.js';
import { toReleaseId } from '../../ledger/claims.js';
import { isFeedRegistry } from '../../ledger/registries.js';
import { listReleasedVersions } from '../../ledger/release.js';
import { type ReleaseOnFeed, readRecentReleases, withFeedLease } from '../../ledger/releases.js';
import { type BuildState, isPublished, narrowState } from '../../ledger/state.js';
import { updateReports } from '../after-release/update-reports.js';
import { applyRollback, type PreparedRollback } from './apply.js';
import { chooseRelease, hasTagsToMove } from './choose-release.js';
import { FeedHistory } from './choose-target.js';
import { badTargetError, decideRollback } from './decide.js';
import { describeInFlight, findInFlightVersions } from './in-flight.js';
import type { Rollback } from './result.js';

export type { Rollback } from './result.js';

export interface RollbackOptions extends OtpOptions {
  feed: string;
  /** The build to go back to. Default: the highest lower version on the feed that is good. */
  to?: BuildReference;
  /** Withdraw only these, and the packages of the same release that cannot work without them. */
  packages?: string[];
  /** Why. Everyone who installs the withdrawn version reads it. */
  note?: string;
  dryRun?: boolean;
  /** Is shown the plan before anything is written, and says whether to go on. */
  confirm?(plan: Rollback): Promise<boolean>;
}

/** Moves a feed's tag back to an earlier release, and deprecates the current one. Nothing is unpublished. */
export async function rollback(pipeline: Pipeline, given: RollbackOptions): Promise<Rollback> {
  const options = { ...given, note: pipeline.secrets.mask(oneLine(given.note ?? '')) || undefined };
  const { feed: name, dryRun, confirm, note, packages = [] } = options;
  findNamed(pipeline.config.feeds, 'feed', name);
  const warn = (messages: string[] = []): void => {
    for (const message of messages) pipeline.emit({ type: 'warning', message });
  };
  const shown =
    dryRun || confirm
      ? await prepareRollback(pipeline, await openFeed(pipeline, name, { dryRun }), options)
      : undefined;
  warn(shown?.plan.inFlight?.map(describeInFlight));
  warn(shown?.plan.warnings);
  if (shown && dryRun) return { ...shown.plan, dryRun };
  if (shown?.plan.changed && !(await confirm?.(shown.plan)))
    throw failed('declined', 'Nothing was changed', 'Answer "y", or add --yes, to go on.');

  return withFeedLease(pipeline, name, async (signal) => {
    const feed = await openFeed({ ...pipeline, signal }, name);
    const prepared = await prepareRollback(pipeline, feed, options);
    const { plan, state } = prepared;
    if (shown && summarize(shown.plan) !== summarize(plan))
      throw unfinished('plan-changed', `${name} changed after the plan was shown`, 'Run the command again.');
    if (!shown) warn(plan.warnings);
    try {
      if (!plan.changed) return plan;
      const publisher = new Publisher(feed, options);
      return await applyRollback(pipeline, publisher, prepared, { note, isByPackage: packages.length > 0 });
    } finally {
      await updateReports(pipeline, state.build);
    }
  });
}

function summarize({ packages }: Rollback): string {
  return JSON.stringify(packages.map(({ name, version, to }) => [name, version, to]));
}

/** Reads the store and the feed, and decides. It writes to neither. */
async function prepareRollback(pipeline: Pipeline, feed: Feed, options: RollbackOptions): Promise<PreparedRollback> {
  const { store, config } = pipeline;
  const { to, note, packages: names = [] } = options;
  const own = feed.config;
  const named = to === undefined ? undefined : requireRelease(await findBuildState(pipeline, to), own.name, names);
  const twins = config.feeds.filter(
    ({ url, version, name }) => name !== own.name && url && version === own.version && isFeedRegistry(own, url),
  );
  const [releases = [], ...ofTwins] = await Promise.all(
    [own, ...twins].map(({ name }) => readRecentReleases(pipeline, name, names)),
  );
  const chosen = chooseRelease(config, releases, { feed: own.name, names, named });

  const involved = [chosen.withdrawn, chosen.next, named].flatMap((found) =>
    found ? [...listReleasedVersions(found.release).keys()] : [],
  );
  const packuments = new Map(
    await mapParallel([...new Set(involved)], 16, async (name) => [name, await feed.fetchPackument(name)] as const),
  );
  const withdrawn = chosen.next && !hasTagsToMove(chosen.withdrawn, packuments) ? chosen.next : chosen.withdrawn;
  const history = new FeedHistory(own, config.feeds, [...releases, ...ofTwins.flat()], packuments);
  const decision = decideRollback(config, history, { withdrawn, named, names, note });
  const unfinishedRelease = { ...withdrawn.release, packages: decision.packages };
  const inFlight = await findInFlightVersions(
    store,
    config.product,
    new Publisher(feed),
    unfinishedRelease,
    packuments,
  );
  const plan = inFlight.length > 0 ? { ...decision.plan, inFlight, changed: true } : decision.plan;
  return { ...decision, plan, state: withdrawn.state, packuments };
}

/** The release of the build that `--to` names, as far as the store can tell whether it is good. */
function requireRelease(whole: BuildState, feed: string, names: readonly string[]): ReleaseOnFeed {
  const found = whole.feeds.get(feed);
  const refuse = (why: string): never => {
    throw badTargetError(feed, buildId(whole.build), why);
  };
  if (!found) return refuse('it was never published there');
  const state = narrowState(whole, names.length > 0 ? names : found.release.packages.map(({ name }) => name));
  if (!isPublished(state, feed))
    return refuse(state.feeds.get(feed)?.rollback ? 'it was rolled back itself' : 'it is only partly published');
  if (state.rejection) return refuse(`${state.rejection.by} rejected it`);
  return { ...found, state: whole, id: toReleaseId(whole.build, found.release.version) };
}
