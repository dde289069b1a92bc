import type { Config } from '../config/config.js';
import { ignoreDamaged } from '../core/errors.js';
import type { Env } from '../core/invocation.js';
import type { Secrets } from '../core/secrets.js';
import type { Fact, StepResult } from '../ledger/facts.js';
import type { PartialLog } from '../ledger/partial-log.js';
import type { BuildState, StepState } from '../ledger/state.js';
import { type Changes, readChanges, readScrapedProjects, type ScrapedProject } from '../source/changes/changes.js';
import { readStoredNotes, type StoredNotes } from '../source/changes/notes.js';
import type { Store } from '../store/store.js';
import { getBuildStatus, toStepStatus } from './build-status.js';
import { readLogExcerpt } from './log-tail.js';
import type { BuildStatus, StepStatus } from './status-document.js';

export interface StepDetails extends StepStatus, Required<Pick<StepResult, 'files' | 'services'>> {
  tries?: number;
  machine?: string;
  log?: { key: string; size: number };
  /** Whether `log` is that of an attempt which is running or was interrupted. */
  partial: boolean;
  /** The end of a failed step's log. */
  logTail?: string;
}

export type Decision = Exclude<Fact, { kind: 'step' | 'release' }>;

/** A build's status with its logs, files and commits: what its page and its report draw. Secrets are masked. */
export interface BuildDetails extends BuildStatus {
  steps: StepDetails[];
  /** What people decided about the build, oldest first. */
  decisions: Decision[];
  /** An import has none on record, nor has a build that is still being scraped. */
  commits: { changes?: Changes; projects: ScrapedProject[] } | 'unreadable';
  notes?: StoredNotes;
  /** The time of the newest fact. */
  updatedAt: string;
  runOrder: string[];
  /** For keys, sizes and times. Its text is not masked. */
  state: BuildState;
}

interface Context {
  store: Store;
  config: Config;
  secrets: Secrets;
}

const EXCERPT = { bytes: 4096, lines: 25 };

/** What a served page has and a stored report lacks. */
interface LiveDetails {
  logStore?: Pick<Store, 'get'>;
  partialLogs?: ReadonlyMap<string, PartialLog>;
  env?: Env;
}

/** By default it reads no clock and no variable, so two machines that saw the same store draw the same report. */
export async function readBuildDetails(
  context: Context,
  state: BuildState,
  { logStore = context.store, partialLogs, env }: LiveDetails = {},
): Promise<BuildDetails> {
  const { store, config, secrets } = context;
  const [status, commits, notes, steps] = await Promise.all([
    getBuildStatus({ store, config, env }, state),
    readCommits(context, state),
    state.source && readStoredNotes(store, state.source).catch(ignoreDamaged),
    Promise.all(state.steps.map((step) => readStepDetails(logStore, secrets, step, partialLogs?.get(step.id)))),
  ]);
  const decisions = state.facts
    .flatMap((fact) => (fact.kind === 'step' || fact.kind === 'release' ? [] : fact))
    .sort((a, b) => a.at.localeCompare(b.at));
  // A password may be an ordinary word, so ids, statuses and the keys that links are made of stay as they are.
  const { line, feeds, unfinishedFeeds, refusals, gates, verdicts, overrides, pruned, summary } = status;
  return {
    ...status,
    ...secrets.maskAll({
      line,
      branch: state.build.branch,
      feeds,
      unfinishedFeeds,
      refusals,
      gates,
      verdicts,
      overrides,
      pruned,
      decisions,
      commits,
    }),
    summary: { ...summary, detail: secrets.mask(summary.detail) },
    steps,
    notes: notes && {
      ...notes,
      sections: notes.sections.map((section) => ({
        ...section,
        entries: section.entries.map((entry) => ({ ...entry, text: secrets.mask(entry.text) })),
      })),
    },
    updatedAt:
      state.facts
        .map(({ at }) => at)
        .sort()
        .at(-1) ?? status.createdAt,
    runOrder: config.runOrder,
    state,
  };
}

async function readStepDetails(
  store: Pick<Store, 'get'>,
  secrets: Secrets,
  step: StepState,
  partialLog: PartialLog | undefined,
): Promise<StepDetails> {
  const status = toStepStatus(step);
  const { tries, machine, log, files = [], services = [] } = step.fact ?? {};
  const failed = step.status === 'failed';
  // A failure stands until another attempt ends, and so does its log.
  const partial = failed ? undefined : partialLog;
  return {
    ...status,
    ...secrets.maskAll({ message: status.message, tests: status.tests }),
    tries,
    machine,
    log: partial ?? log,
    partial: partial !== undefined,
    logTail: failed && log?.size ? (await readLogExcerpt(store, secrets, log, EXCERPT))?.text : undefined,
    files,
    services: services.map((service) => ({ ...service, tail: secrets.mask(service.tail) })),
  };
}

async function readCommits({ store }: Context, { source }: BuildState): Promise<BuildDetails['commits']> {
  if (!source) return { projects: [] };
  const read = await Promise.all([readChanges(store, source), readScrapedProjects(store, source)]).catch(ignoreDamaged);
  return read ? { changes: read[0], projects: read[1] } : 'unreadable';
}
