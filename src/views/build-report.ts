// report.json: a build's details in the form that programs rely on.

import { posix } from 'node:path';
import type { Build } from '../ledger/builds.js';
import { reportFolder } from '../ledger/keys.js';
import type { Status } from '../ledger/state.js';
import type { PackageFindings } from '../packages/checks/finding.js';
import type { BuildDetails, StepDetails } from './build-details.js';
import { formatReleaseVersion, getReleases } from './feed-releases.js';
import type { BuildSummary } from './status-document.js';
import { getDurationMs, sumTests } from './steps.js';
import type { StillLive } from './still-live.js';

/** `log` and `files` are paths from the folder that holds the report. */
export interface ReportedStep extends Omit<StepDetails, 'finishedAt' | 'partial' | 'log' | 'files' | 'services'> {
  durationMs?: number;
  log?: string;
  files: string[];
  /** `tail` is the end of the service's log. */
  services: { name: string; host?: string; log: string; tail: string }[];
}

interface ReportedFeed {
  name: string;
  /** Set once the build is published there. */
  version?: string;
  /** By package, where each has a version of its own. */
  versions?: Record<string, string>;
  /** Why the last publish was refused. */
  refused?: string;
  /** Set if the build is rejected, and was still live there when the report was written. */
  stillLive?: StillLive;
  /** The packages that a rollback has withdrawn, and the raised ones that `--package` has not released yet. */
  withdrawn?: string[];
  leftOut?: Record<string, string>;
  /** What keeps its gate shut. */
  unmet: { name: string; detail: string }[];
}

export interface BuildReport {
  product: string;
  build: string;
  number: number;
  status: Status;
  summary: BuildSummary;
  createdAt: string;
  /** The time of the newest fact. */
  updatedAt: string;
  stages: Partial<Record<string, Status>>;
  tests: { total: number; failed: number; skipped: number };
  packages: PackageFindings[];
  feeds: ReportedFeed[];
  steps: ReportedStep[];
}

export function toBuildReport(details: BuildDetails): BuildReport {
  const { product, build, number, summary, createdAt, updatedAt, stages, steps, state } = details;
  return {
    product,
    build,
    number,
    status: summary.result,
    summary,
    createdAt,
    updatedAt,
    stages,
    tests: sumTests(steps),
    packages: details.packages,
    feeds: Object.keys(details.gates).map((name) => toReportedFeed(details, name)),
    steps: steps.map((step) => toReportedStep(state.build, step)),
  };
}

/** The path to a file of the store from the folder that holds the build's report. */
export function pathFromReport(build: Build, key: string): string {
  return posix.relative(`/${reportFolder(build)}`, `/${key}`);
}

function toReportedStep(build: Build, step: StepDetails): ReportedStep {
  const { finishedAt: _finishedAt, partial: _partial, log, files, services, ...rest } = step;
  return {
    ...rest,
    durationMs: getDurationMs(step),
    log: log && pathFromReport(build, log.key),
    files: files.map(({ key }) => pathFromReport(build, key)),
    services: services.map((service) => ({ ...service, log: pathFromReport(build, service.log.key) })),
  };
}

function toReportedFeed(details: BuildDetails, name: string): ReportedFeed {
  const release = getReleases(details)[name];
  const { version, versions, stillLive, leftOut, rolledBack } = release ?? {};
  const about = { name, refused: details.refusals[name]?.message, stillLive, withdrawn: rolledBack?.packages, leftOut };
  if (release && rolledBack) {
    const withdrawn = formatReleaseVersion({ ...release, packages: rolledBack.packages });
    return { ...about, unmet: [{ name: withdrawn, detail: 'rolled back' }] };
  }
  if (Object.hasOwn(details.feeds, name)) return { ...about, version, versions, unmet: [] };
  const unmet = details.gates[name]?.requirements.filter(({ met }) => !met) ?? [];
  return { ...about, unmet: unmet.map(({ name, detail }) => ({ name, detail })) };
}
