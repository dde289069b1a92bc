// The model of a build. The terminal, Markdown, HTML and JSON all draw it.

import type { Config } from '../config/config.js';
import type { Step } from '../config/stage.js';
import { mapParallel } from '../core/parallel.js';
import type { BuildVersions } from '../ledger/build-versions.js';
import { type Build, buildId } from '../ledger/builds.js';
import { describeReleaseId, findTakenVersions, type TakenVersions } from '../ledger/claims.js';
import type { StepResult } from '../ledger/facts.js';
import { evaluateGate, type Gate } from '../ledger/gates.js';
import {
  type FeedRelease,
  type FeedState,
  isTitledByPackages,
  type PackageRelease,
  toVersionMap,
} from '../ledger/release.js';
import type { BuildState, Status, StepState } from '../ledger/state.js';
import { UploadReceipts } from '../ledger/upload-receipts.js';
import type { Store } from '../store/store.js';
import { type BuildSummary, summarizeBuild } from './build-summary.js';

export interface StepStatus extends Step, Pick<StepResult, 'message' | 'fault' | 'runtime' | 'tests' | 'coverage'> {
  status: Status;
  /** It passed, after it had failed on the same bytes. */
  flaky: boolean;
  /** Set if it passed under another command than the build began with. */
  commandChanged?: true;
  startedAt?: string;
  finishedAt?: string;
}

/** Who did something, when and why. */
export interface Attribution {
  by: string;
  at: string;
  note?: string;
}

export interface FeedStatus extends Attribution {
  version: string;
  tag: string;
  url?: string;
  packages: string[];
  /** By package, where each has a version of its own. */
  versions?: Record<string, string>;
  /** By package: the earlier releases that stand in for those which are not raised. */
  unchanged?: Record<string, string>;
  rolledBack?: Attribution & { to: string };
  /** Set on an unfinished release whose every package was staged on the registry. */
  staged?: true;
}

/** The document that `status BUILD --json` and `run --json` print. */
export interface BuildStatus extends Pick<Build, 'product' | 'version' | 'number' | 'line' | 'origin' | 'createdAt'> {
  build: string;
  /** What was chosen for each package, if the pipeline file has `versions`. */
  versions?: Omit<BuildVersions, 'changesets'>;
  summary: BuildSummary;
  stages: BuildState['stages'];
  steps: StepStatus[];
  /** The feeds that have every package of the build. */
  feeds: Record<string, FeedStatus>;
  /** The feeds to which a promotion has begun and not finished. */
  unfinishedFeeds: Record<string, FeedStatus>;
  /** The gate of each feed in the pipeline file. */
  gates: Record<string, Gate>;
  /** The feeds on which another build has the version that this one would get. */
  taken: TakenVersions;
  /** Every approval and rejection, oldest first. An approval names its feed. */
  verdicts: (Attribution & { verdict: 'approved' | 'rejected'; feed?: string })[];
  /** Whether a rejection stands. */
  rejected: boolean;
  overrides: (Attribution & { feed: string; unmet: string[] })[];
  pruned?: Attribution;
  /** The command to run next. For a build that has nowhere left to go, it is the one that makes the next build. */
  next?: string;
  /** From `status BUILD` only. */
  projects?: { name: string; path: string; commit: string }[];
}

export interface BuildList {
  product: string;
  /** Newest first. */
  builds: BuildStatus[];
  damaged: { number: number; message: string }[];
  /** Whether there are older ones. */
  more: boolean;
}

export async function getBuildStatus(
  { store, config }: { store: Store; config: Config },
  state: BuildState,
): Promise<BuildStatus> {
  const taken = await findTakenVersions(store, config, state.build);
  const { product, version, versions, number, line, origin, createdAt } = state.build;
  const staged = await listStagedFeeds(store, config, state);
  const order = (name: string): number => config.feeds.findIndex((feed) => feed.name === name);
  const feedsWith = (status: FeedRelease['status']): Record<string, FeedStatus> =>
    Object.fromEntries(
      [...state.feeds]
        .filter(([, feed]) => feed.release.status === status)
        .sort(([a], [b]) => order(a) - order(b))
        .map(([name, feed]) => [
          name,
          staged.includes(name)
            ? { ...toFeedStatus(state.build, feed), staged: true }
            : toFeedStatus(state.build, feed),
        ]),
    );
  const gates = config.feeds.map((feed) => evaluateGate(state, config, feed.name));
  const status: Omit<BuildStatus, 'summary'> = {
    build: buildId(state.build),
    product,
    version,
    versions: versions && {
      mode: versions.mode,
      bump: versions.bump,
      ranges: versions.ranges,
      packages: versions.packages,
    },
    number,
    line,
    origin,
    createdAt,
    stages: state.stages,
    steps: state.steps.map(toStepStatus),
    feeds: feedsWith('published'),
    unfinishedFeeds: feedsWith('started'),
    gates: Object.fromEntries(gates.map((gate) => [gate.feed, gate])),
    taken,
    verdicts: state.facts.flatMap((fact): BuildStatus['verdicts'] => {
      if (fact.kind === 'approval') return [{ verdict: 'approved', feed: fact.feed, ...pickAttribution(fact) }];
      return fact.kind === 'rejection' ? [{ verdict: 'rejected', ...pickAttribution(fact) }] : [];
    }),
    rejected: state.rejection !== undefined,
    overrides: state.overrides.map((fact) => ({ feed: fact.feed, unmet: fact.unmet, ...pickAttribution(fact) })),
    pruned: state.pruned && pickAttribution(state.pruned),
  };
  return { ...status, ...summarizeBuild(status, config) };
}

/** It goes by the receipts in the store: only `promote` asks the registry what became of a stage. */
async function listStagedFeeds(store: Store, config: Config, { build, feeds }: BuildState): Promise<string[]> {
  const names = config.feeds.map(async (feed) => {
    const release = feeds.get(feed.name)?.release;
    if (!feed.staged || release?.status !== 'started') return [];
    const receipts = new UploadReceipts(store, build.product, feed);
    const found = await mapParallel(release.packages, 8, async (one) => {
      const receipt = await receipts.readStage({ name: one.name, version: one.version });
      return receipt?.integrity === one.integrity;
    });
    return found.every(Boolean) ? feed.name : [];
  });
  return (await Promise.all(names)).flat();
}

function pickAttribution({ by, at, note }: Attribution): Attribution {
  return { by, at, note };
}

export function toStepStatus({ fact, ...step }: StepState): StepStatus {
  // While a failed step runs again, its old result would only mislead.
  const shown = step.status === 'running' ? undefined : fact;
  const { message, fault, runtime, tests, coverage, startedAt, at: finishedAt } = shown ?? {};
  const thresholdRaised = step.status === 'failed' && fact?.outcome === 'passed';
  const reason = thresholdRaised
    ? `line coverage is ${coverage?.percent ?? 0}%, under the threshold of ${step.threshold}%`
    : message;
  return { ...step, message: reason, fault, runtime, tests, coverage, startedAt, finishedAt };
}

export function toFeedStatus(build: Build, { release, rollback }: FeedState): FeedStatus {
  const { version, tag, url, by, at, packages, unchanged } = release;
  const rolledBack = rollback && { ...pickAttribution(rollback), to: describeReleaseId(rollback.to) };
  const byName = (list: PackageRelease[]): Record<string, string> | undefined =>
    list.length > 0 ? Object.fromEntries(toVersionMap(list)) : undefined;
  const own = { versions: isTitledByPackages(build) && byName(packages), unchanged: byName(unchanged) };
  return { version, tag, url, by, at, packages: packages.map(({ name }) => name), ...own, rolledBack };
}
