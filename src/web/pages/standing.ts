import { LINK_NAMES } from '../../config/stage-names.js';
import { unmetOf } from '../../ledger/gates.js';
import type { Fragment } from '../../report/html.js';
import type { BuildStatus, Signature, StepStatus } from '../../report/status.js';
import { stopOf } from './lane.js';
import { type Tone, tag } from './parts.js';

/** Where a build is, and why it goes no further. */
export interface Standing {
  tone: Tone;
  title: string;
  detail: string;
}

/** The first thing that applies is the one to know. */
export function standingOf(build: BuildStatus): Standing {
  return withdrawn(build) ?? running(build) ?? unfinished(build) ?? released(build) ?? failed(build) ?? waiting(build);
}

/** What stays true of a build wherever it stands. */
export function flagsOf({ overrides, steps, pruned }: BuildStatus): Fragment {
  return [
    overrides.length > 0 && tag('warning', 'gate overridden'),
    steps.some(({ flaky }) => flaky) && tag('warning', 'flaky'),
    pruned && tag('pending', 'pruned'),
  ];
}

function said({ by, note }: Signature): string {
  return note ? `by ${by}: ${note}` : `by ${by}`;
}

function withdrawn({ feeds, rejected, verdicts }: BuildStatus): Standing | undefined {
  const [feed, { rolledBack } = {}] = Object.entries(feeds).findLast(([, found]) => found.rolledBack) ?? [];
  if (rolledBack)
    return { tone: 'warning', title: `Rolled back on ${feed}`, detail: `to ${rolledBack.to} ${said(rolledBack)}` };
  const rejection = rejected && verdicts.findLast(({ verdict }) => verdict === 'rejected');
  return rejection ? { tone: 'failed', title: 'Rejected', detail: said(rejection) } : undefined;
}

function running({ steps }: BuildStatus): Standing | undefined {
  const stage = steps.find(({ status }) => status === 'running')?.stage;
  if (!stage) return undefined;
  const own = steps.filter((step) => step.stage === stage);
  const [passed, failures] = ['passed', 'failed'].map((status) => own.filter((step) => step.status === status).length);
  const detail = `${passed} of ${own.length} passed${failures ? `, ${failures} failed` : ''}`;
  return { tone: 'running', title: `Running ${stage}`, detail };
}

function unfinished({ unfinishedFeeds }: BuildStatus): Standing | undefined {
  const [feed, found] = Object.entries(unfinishedFeeds)[0] ?? [];
  return found && { tone: 'warning', title: `On its way to ${feed}`, detail: `${found.version} is not complete yet` };
}

function released({ feeds }: BuildStatus): Standing | undefined {
  return feeds.public && { tone: 'passed', title: `Released as ${feeds.public.version}`, detail: said(feeds.public) };
}

function failed({ steps }: BuildStatus): Standing | undefined {
  const first = steps.find(({ status }) => status === 'failed');
  if (!first) return undefined;
  const where = places(steps.filter(({ stage, status }) => stage === first.stage && status === 'failed'));
  const title = `${first.fault === 'rig' ? 'The rig failed in' : 'Failed'} ${first.stage}${where && ` on ${where}`}`;
  return { tone: 'failed', title, detail: causeOf(first) };
}

/** Why a step failed, in one line. */
export function causeOf({ tests, message, coverage, threshold }: StepStatus): string {
  const [failure] = tests?.failures ?? [];
  if (tests && failure) return `${tests.failed} of ${tests.total} failed: ${failure.name}`;
  // With no message it had passed, and the threshold was raised afterwards.
  return message ?? (threshold ? `coverage is ${coverage?.percent ?? 0}%, under ${threshold}%` : 'see its log');
}

function waiting(build: BuildStatus): Standing {
  const reached = Object.keys(build.feeds).at(-1);
  if (build.pruned)
    return { tone: 'pending', title: `Ended at ${reached ?? 'no feed'}`, detail: 'its files were removed' };
  const stop = LINK_NAMES.map((name) => stopOf(build, name)).find((found) => found && found.tone !== 'passed');
  if (stop) {
    const where = places(build.steps.filter(({ stage, status }) => stage === stop.name && status === 'pending'));
    return {
      tone: 'pending',
      title: `Waiting for ${stop.name}`,
      detail: where ? `not run on ${where}` : (build.next ?? ''),
    };
  }
  const ahead = Object.values(build.gates).filter(({ feed }) => !Object.hasOwn(build.feeds, feed));
  const details = ahead.map((gate) => {
    const { feed, open } = gate;
    const rival = build.taken[feed];
    if (rival) return `build ${rival.build} has ${rival.version} on ${feed}`;
    return open ? `ready for ${feed}` : `${feed} needs ${unmetOf(gate).join(' and ')}`;
  });
  return { tone: 'passed', title: `On ${reached}`, detail: details.join('; ') };
}

/** `node, bun and 2 more`. */
function places(steps: StepStatus[]): string {
  const names = [...new Set(steps.flatMap((step) => step.platform ?? step.edition ?? []))];
  return names.length > 3 ? `${names.slice(0, 2).join(', ')} and ${names.length - 2} more` : names.join(', ');
}
