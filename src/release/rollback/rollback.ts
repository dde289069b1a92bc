import { setTimeout as sleep } from 'node:timers/promises';
import semver from 'semver';
import { findNamed } from '../../config/config.js';
import {
  badInput,
  failed,
  hasCode,
  messageOf,
  type ShiplaneError,
  toShiplaneError,
  unfinished,
} from '../../core/errors.js';
import { mapParallel } from '../../core/parallel.js';
import { oneLine } from '../../core/text.js';
import { type BuildReference, findBuildState, type Pipeline } from '../../engine/context.js';
import { checkLogin } from '../../feeds/auth.js';
import { type Feed, openFeed } from '../../feeds/feed.js';
import type { OtpOptions } from '../../feeds/otp.js';
import { Publisher } from '../../feeds/publisher.js';
import type { Packument } from '../../feeds/registry.js';
import { detectActor } from '../../ledger/actor.js';
import { isIndependent } from '../../ledger/build-versions.js';
import { buildId } from '../../ledger/builds.js';
import { toReleaseId } from '../../ledger/claims.js';
import { normalizeRegistryUrl } from '../../ledger/registries.js';
import { listReleasedVersions } from '../../ledger/release.js';
import {
  compareReleases,
  iterateReleases,
  type ReleaseOnFeed,
  recordFeedFact,
  withFeedLease,
} from '../../ledger/releases.js';
import { type BuildState, isPublished, packageDigests } from '../../ledger/state.js';
import { compareLabels, isStable } from '../../packages/labels.js';
import { updateReports } from '../after-release/update-reports.js';
import { listStableVersions } from '../dist-tags.js';
import { describeInFlight, findInFlightVersions, type InFlightVersion, inFlightError } from './in-flight.js';

export interface RollbackOptions extends OtpOptions {
  feed: string;
  /** The build to go back to. Default: the feed's last good release before the present one. */
  to?: BuildReference;
  /** Why. Everyone who installs the withdrawn version reads it. */
  note?: string;
  dryRun?: boolean;
  /** Is shown the plan before anything is written, and says whether to go on. */
  confirm?(plan: Rollback): Promise<boolean>;
}

/** A rollback as plain data: the plan before it is carried out, and the result after. */
export interface Rollback {
  feed: string;
  tag: string;
  /** The build and the version that are withdrawn. */
  build: string;
  version: string;
  to: { version: string; build?: string };
  /** Set if each package has a version of its own. */
  independent?: true;
  /** What users of the withdrawn version are told when they install it. */
  message: string;
  packages: RolledBackPackage[];
  /** The versions that the feed has taken and does not show. While there are any, the rollback ends with exit 4. */
  inFlight?: InFlightVersion[];
  /** False if the feed was like this already. */
  changed: boolean;
  dryRun?: true;
}

export interface RolledBackPackage {
  name: string;
  /** The version that it leaves, and the one that it goes back to, if it has one. */
  version: string;
  to?: string;
  /** What its users are told, if that is not the rollback's `message`. */
  message?: string;
  /** The tags that change. One is removed (`null`) where the package has no earlier version, but `latest` cannot be. */
  tags: Record<string, string | null>;
  /** Whether the withdrawn version still has to be deprecated. */
  deprecate: boolean;
  /** In a result: why the registry did not deprecate it. */
  notDeprecated?: string;
}

/** Where the tag goes back to. A version that was published before Shiplane was used has no build. */
interface RollbackTarget {
  /** As `toReleaseId` gives it. */
  id: string;
  state?: BuildState;
  /** By package. One that is absent has nothing to go back to, unless all packages share the version `id`. */
  versions?: Map<string, string>;
}

interface PreparedRollback {
  plan: Rollback;
  withdrawn: ReleaseOnFeed;
  target: RollbackTarget;
  packuments: Map<string, Packument>;
}

/** Moves a feed's tag back to an earlier release, and deprecates the current one. Nothing is unpublished. */
export async function rollback(pipeline: Pipeline, given: RollbackOptions): Promise<Rollback> {
  const options = { ...given, note: pipeline.secrets.mask(oneLine(given.note ?? '')) || undefined };
  const { feed: name, dryRun, confirm } = options;
  findNamed(pipeline.config.feeds, 'feed', name);
  const shown =
    dryRun || confirm
      ? await prepareRollback(pipeline, await openFeed(pipeline, name, { dryRun }), options)
      : undefined;
  for (const one of shown?.plan.inFlight ?? []) pipeline.emit({ type: 'warning', message: describeInFlight(one) });
  if (shown && dryRun) return { ...shown.plan, dryRun };
  if (shown?.plan.changed && !(await confirm?.(shown.plan)))
    throw failed('declined', 'Nothing was changed', 'Answer "y", or add --yes, to go on.');

  return withFeedLease(pipeline, name, async (signal) => {
    const feed = await openFeed({ ...pipeline, signal }, name);
    const found = await prepareRollback(pipeline, feed, options);
    const { plan, withdrawn, target } = found;
    if (shown && (shown.withdrawn.id !== withdrawn.id || shown.target.id !== target.id))
      throw unfinished('plan-changed', `${name} changed after the plan was shown`, 'Run the command again.');
    try {
      return plan.changed ? await applyRollback(pipeline, new Publisher(feed, options), found, options.note) : plan;
    } finally {
      await updateReports(pipeline, withdrawn.state.build);
    }
  });
}

async function prepareRollback(
  pipeline: Pipeline,
  feed: Feed,
  { feed: name, to, note }: RollbackOptions,
): Promise<PreparedRollback> {
  const named = to === undefined ? undefined : checkNamedTarget(await findBuildState(pipeline, to), name);
  const withdrawn = await chooseReleaseToRollBack(pipeline, name, named?.id);
  const packuments = new Map<string, Packument>();
  const read = async (packages: { name: string }[] = []): Promise<void> => {
    const names = packages.map((one) => one.name).filter((one) => !packuments.has(one));
    const found = await Promise.all(names.map(async (one) => [one, await feed.fetchPackument(one)] as const));
    for (const [one, packument] of found) packuments.set(one, packument);
  };
  await read(withdrawn.release.packages);
  const releasedBy = (target: RollbackTarget): { name: string }[] =>
    [...(listTargetVersions(target, name)?.keys() ?? [])].map((one) => ({ name: one }));
  let target: RollbackTarget;
  if (isIndependent(withdrawn.state.build)) {
    if (named) await read(releasedBy(named));
    target = await findPackageTargets(pipeline, withdrawn, packuments, named);
  } else {
    target = named ?? (await findDefaultTarget(pipeline, withdrawn, [...packuments.values()]));
    await read(releasedBy(target));
    if (target.state?.build.versions) target.versions = listTargetVersions(target, name);
  }
  if (compareReleases(pipeline.config, target.id, withdrawn.id) > 0) {
    const message = `${target.id} is not before ${withdrawn.id}, the release that ${name} would withdraw`;
    throw badInput('bad-rollback-target', message, 'Name an earlier build, or leave out --to.');
  }
  const planned = planRollback(withdrawn, feed.config.tag, target, packuments, note);
  const inFlight =
    target.id === withdrawn.id
      ? []
      : await findInFlightVersions(pipeline.store, new Publisher(feed), withdrawn, packuments);
  const plan = inFlight.length > 0 ? { ...planned, inFlight, changed: true } : planned;
  return { plan, withdrawn, target, packuments };
}

function listTargetVersions({ state }: RollbackTarget, feed: string): Map<string, string> | undefined {
  const release = state?.feeds.get(feed)?.release;
  return release && listReleasedVersions(release);
}

/**
 * The release to withdraw: the newest on the pipeline's line. If the last thing done on the line was a
 * rollback, that is the one to finish, so the same command twice never goes back two steps. Only a `wanted` release
 * lower than that rollback's starts another.
 */
async function chooseReleaseToRollBack(pipeline: Pipeline, feed: string, wanted?: string): Promise<ReleaseOnFeed> {
  let lastRolledBack: ReleaseOnFeed | undefined;
  let otherLine: string | undefined;
  for await (const found of iterateReleases(pipeline, feed)) {
    if (found.state.build.line !== pipeline.config.line) {
      otherLine ??= found.state.build.line;
      continue;
    }
    const last = lastRolledBack?.rollback;
    if (found.rollback) {
      if (!last || found.rollback.at > last.at) lastRolledBack = found;
      continue;
    }
    if (!last || found.release.at > last.at) return found;
    if (compareReleases(pipeline.config, found.id, last.to) > 0) continue;
    if (wanted !== undefined && compareReleases(pipeline.config, wanted, last.to) < 0) return found;
    break;
  }
  if (lastRolledBack) return lastRolledBack;
  if (otherLine === undefined)
    throw badInput('nothing-to-roll-back', `${feed} has no release`, '`shiplane status` shows what is where.');
  const message = `${feed} has no release from the line "${pipeline.config.line}"`;
  throw badInput('nothing-to-roll-back', message, `Use the pipeline file of the line "${otherLine}".`);
}

/** The target that a user named. */
function checkNamedTarget(state: BuildState, feed: string): RollbackTarget {
  const found = state.feeds.get(feed);
  const refuse = (why: string): never => {
    const hint = `Name a build that is fully published on ${feed}, or leave out --to.`;
    throw badInput('bad-rollback-target', `${feed} cannot go back to ${buildId(state.build)}: ${why}`, hint);
  };
  if (!found) return refuse('it was never published there');
  if (!isPublished(state, feed))
    return refuse(found.rollback ? 'it was rolled back itself' : 'it is only partly published');
  if (state.rejection) return refuse(`${state.rejection.by} rejected it`);
  return { id: toReleaseId(state.build, found.release.version), state };
}

/** The highest lower release that is complete and not rejected, or the one that an earlier run of this rollback chose. */
async function findDefaultTarget(
  pipeline: Pipeline,
  withdrawn: ReleaseOnFeed,
  packuments: Packument[],
): Promise<RollbackTarget> {
  const { feed, version } = withdrawn.release;
  const chosen = withdrawn.rollback?.to;
  const skipped = new Set<string>();
  for await (const { state, id } of iterateReleases(pipeline, feed, version)) {
    if (chosen ? id === chosen : isPublished(state, feed) && !state.rejection) return { id, state };
    skipped.add(id);
  }
  if (chosen) return { id: chosen };

  const stable = isStable(version) ? packuments.flatMap(listStableVersions) : [];
  const [earlier] = semver.rsort(stable.filter((other) => semver.lt(other, version) && !skipped.has(other)));
  if (earlier) return { id: earlier };
  throw noTargetError(withdrawn, version);
}

function noTargetError({ state, release }: ReleaseOnFeed, what: string): ShiplaneError {
  const hint = `Promote a good build over it. \`shiplane reject ${state.build.number} --note WHY\` keeps it from other feeds.`;
  return badInput('nothing-to-roll-back', `${release.feed} has no good release before ${what} to go back to`, hint);
}

/**
 * With independent versions, each package goes back to the version that the `named` release has, or else to its own last
 * good one. That may be many releases back, or have been published by another tool.
 */
async function findPackageTargets(
  pipeline: Pipeline,
  withdrawn: ReleaseOnFeed,
  packuments: ReadonlyMap<string, Packument>,
  named: RollbackTarget | undefined,
): Promise<RollbackTarget> {
  const {
    release,
    rollback,
    state: { build },
  } = withdrawn;
  const { feed } = release;
  const current = listReleasedVersions(release);
  const candidates = new Map(
    release.packages.map(({ name, version = '' }) => {
      const listed = [...(packuments.get(name)?.versions ?? [])];
      const lower = listed.filter(
        ([other, { deprecated }]) => !deprecated && semver.valid(other) && compareLabels(other, version) < 0,
      );
      return [name, new Set(lower.map(([other]) => other))];
    }),
  );
  const versions = new Map<string, string>();
  let previous = named;
  for await (const { state, release: earlier, id } of iterateReleases(pipeline, feed, withdrawn.id)) {
    if (state.build.line !== build.line) continue;
    const isGood = isPublished(state, feed) && !state.rejection;
    if (rollback ? id === rollback.to : isGood) previous ??= { id, state };
    for (const one of earlier.packages) {
      const version = one.version;
      if (!isGood) candidates.get(one.name)?.delete(version);
      else if (!versions.has(one.name) && candidates.get(one.name)?.has(version)) versions.set(one.name, version);
    }
    if (previous && [...candidates].every(([name, lower]) => versions.has(name) || lower.size === 0)) break;
  }
  // Feeds may share a registry, so only a stable version is taken without the store's word for it.
  for (const [name, lower] of candidates) {
    const [highest] = isStable(current.get(name) ?? '') ? semver.rsort([...lower].filter(isStable)) : [];
    if (highest) versions.set(name, highest);
  }
  for (const [name, version] of (named && listTargetVersions(named, feed)) ?? []) versions.set(name, version);

  const id = previous?.id ?? rollback?.to ?? semver.rsort([...versions.values()])[0];
  if (id === undefined) throw noTargetError(withdrawn, buildId(build));
  for (const { name, version } of (rollback?.to === id && rollback.packages) || []) versions.set(name, version);
  return { id, state: previous?.state, versions };
}

function planRollback(
  withdrawn: ReleaseOnFeed,
  feedTag: string,
  target: RollbackTarget,
  packuments: ReadonlyMap<string, Packument>,
  note: string | undefined,
): Rollback {
  const { state, release, rollback } = withdrawn;
  const { feed, version, tag } = release;
  const independent = isIndependent(state.build) || undefined;
  const needed = independent ? target.versions : listTargetVersions(target, feed);
  const gone = [...(needed ?? [])].filter(([name, one]) => packuments.get(name)?.versions.has(one) === false);
  if (gone.length > 0) {
    const what = independent
      ? gone.map((one) => one.join('@')).join(', ')
      : `${target.id} of ${gone.map(([name]) => name).join(', ')}`;
    throw failed(
      'bad-rollback-target',
      `${feed} no longer has ${what}`,
      'Name another build with --to. Nothing was changed.',
    );
  }

  const why = note ?? rollback?.note;
  const describe = (to?: string): string =>
    `This version was withdrawn${why ? `: ${why.replace(/\.$/, '')}` : ''}.${to ? ` Use ${to}.` : ''}`;
  const same = target.id === withdrawn.id;
  const current = listReleasedVersions(release);
  const packages = [...packuments].flatMap(([name, packument]): RolledBackPackage[] => {
    const sent = release.packages.find((one) => one.name === name);
    const from = current.get(name) ?? (independent ? undefined : version);
    const to = target.versions ? target.versions.get(name) : target.id;
    if (from === undefined || (!sent && from === to)) return [];
    const listed = same || (!sent && current.has(name)) ? undefined : packument.versions.get(from);
    const earlierTarget = rollback?.packages?.find((one) => one.name === name)?.version ?? rollback?.to;
    const tags = same ? {} : planTagChanges({ from, to, earlierTarget }, sent?.tag ?? tag, feedTag, packument);
    const message = target.versions && describe(to);
    return [{ name, version: from, to, message, tags, deprecate: listed !== undefined && !listed.deprecated }];
  });
  const [toVersion = ''] = target.id.split('+');
  return {
    feed,
    tag,
    build: buildId(state.build),
    version,
    to: { version: toVersion, build: target.state && buildId(target.state.build) },
    independent,
    message: describe(independent ? undefined : toVersion),
    packages,
    changed:
      !same &&
      (rollback?.to !== target.id || packages.some((one) => one.deprecate || Object.keys(one.tags).length > 0)),
  };
}

/** `earlierTarget` is where a rollback of the same release went before. */
function planTagChanges(
  { from, to, earlierTarget }: { from: string; to?: string; earlierTarget?: string },
  ownTag: string,
  feedTag: string,
  { tags, versions }: Packument,
): RolledBackPackage['tags'] {
  const changes: RolledBackPackage['tags'] = {};
  // It may also have got the feed's tag from the rollback of a higher release, and `latest` from the registry.
  const others = [feedTag, 'latest'].filter((tag) => tags.get(tag) === from);
  for (const tag of [ownTag, ...others]) {
    const tagged = semver.valid(tags.get(tag));
    // A tag on a higher version belongs to another line, or was set by hand.
    if (!tagged || tagged === to || compareLabels(tagged, from) > 0) continue;
    if (to === undefined || !versions.has(to)) {
      if (tagged === from && tag !== 'latest') changes[tag] = null;
    } else if (compareLabels(tagged, to) > 0 || tagged === earlierTarget) changes[tag] = to;
  }
  return changes;
}

async function applyRollback(
  { store, config, env, emit }: Pipeline,
  publisher: Publisher,
  { plan, withdrawn, target, packuments }: PreparedRollback,
  note: string | undefined,
): Promise<Rollback> {
  await checkCredentials(publisher, plan, packuments);
  const { state, rollback: earlier } = withdrawn;
  // The fact comes first: it shuts the gates at once, and tells a second run which rollback to finish.
  if (earlier?.to !== target.id) {
    const by = await detectActor(env, config.folder);
    const common = { about: packageDigests(state), at: new Date().toISOString(), by, note };
    const registry = normalizeRegistryUrl(publisher.feed.config.url);
    const packages = plan.independent && plan.packages.flatMap(({ name, to }) => (to ? { name, version: to } : []));
    const fact = { kind: 'rollback', feed: plan.feed, to: target.id, packages, registry, ...common } as const;
    await recordFeedFact(store, state.build, fact, state.facts);
  }
  const rollBack = async (planned: RolledBackPackage): Promise<RolledBackPackage> => {
    const { name, version, tags, deprecate, message = plan.message } = planned;
    for (const [tag, to] of Object.entries(tags))
      await (to ? publisher.setTag(name, tag, to) : publisher.removeTag(name, tag));
    const refusal = deprecate
      ? await publisher.deprecate(name, version, message, tags).catch(explainNoDeprecation(publisher.feed, planned))
      : undefined;
    const notDeprecated = (await readBack(publisher.feed, { ...planned, deprecate: deprecate && !refusal })) ?? refusal;
    if (!notDeprecated) return planned;
    emit({ type: 'warning', message: notDeprecated });
    return { ...planned, notDeprecated };
  };
  const result = { build: plan.build, feed: plan.feed, version: plan.version, inFlight: plan.inFlight };
  const packages = await mapParallel(plan.packages, Infinity, rollBack).catch((error: unknown) => {
    throw toShiplaneError(error).withResult(result);
  });
  if (plan.inFlight) throw inFlightError(plan.feed, publisher.feed.config.url, plan.inFlight).withResult(result);
  return { ...plan, packages };
}

/** Whether a trusted publisher may move a tag shows only when it tries. */
async function checkCredentials({ feed, auth }: Publisher, plan: Rollback, all: Map<string, Packument>): Promise<void> {
  if (!auth.usesOidc) return void (await checkLogin(feed, all, 'probe'));
  const changing = plan.packages.filter(({ tags, deprecate }) => deprecate || Object.keys(tags).length > 0);
  const trusted = await Promise.all(changing.map(({ name }) => auth.isTrusted(name)));
  const others = changing.filter((_, index) => !trusted[index]).map(({ name }) => name);
  if (others.length === 0) return;
  if (feed.credentials.authorization)
    return void (await checkLogin(feed, new Map([...all].filter(([name]) => others.includes(name))), 'probe'));
  const message = `This job is not the trusted publisher of ${others.join(', ')}, and has no other login`;
  throw badInput('no-credentials', message, feed.credentials.hint);
}

/** GitHub Packages cannot deprecate, nor may a trusted publisher, and that must not keep a rollback from ever finishing. */
function explainNoDeprecation({ url }: Feed, { name, version }: RolledBackPackage): (error: unknown) => string {
  return (error) => {
    if (hasCode(error, 'feed-unsupported')) return messageOf(error);
    if (!hasCode(error, 'no-credentials')) throw error;
    return `${messageOf(error)}. Log in, and run this again or: npm deprecate ${name}@${version} WHY --registry ${url}`;
  };
}

const READ_BACK_MS = 30_000;

/** Waits until the feed shows the changes. GitLab deprecates in the background; some accept it, and never do. */
async function readBack(
  feed: Feed,
  { name, version, tags, deprecate }: RolledBackPackage,
): Promise<string | undefined> {
  if (!deprecate && Object.keys(tags).length === 0) return undefined;
  const { emit, signal } = feed.connection.invocation;
  const deadline = performance.now() + Math.min(feed.publishWait, READ_BACK_MS);
  for (let tries = 0; ; tries++) {
    const shown = await feed.fetchPackument(name);
    const [stale] = Object.entries(tags).find(([tag, to]) => (shown.tags.get(tag) ?? null) !== to) ?? [];
    if (!stale && (!deprecate || shown.versions.get(version)?.deprecated)) return undefined;
    const message = `${feed.config.name} accepted the change, and does not show ${stale ? `the tag ${stale} of ${name} moved` : `${name}@${version} as deprecated`}`;
    if (performance.now() >= deadline) {
      if (stale) throw unfinished('not-visible-yet', message, 'Run the same command again.');
      return message;
    }
    if (tries === 0) emit({ type: 'waiting', message: `${message} yet` });
    await sleep(Math.min(50 * 2 ** tries, 2000), undefined, { signal });
  }
}
