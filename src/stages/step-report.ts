import { commandOf } from '../config/stage-names.js';
import { EXIT, failed, type ShiplaneError, unfinished } from '../errors.js';
import { type Build, buildId } from '../ledger/builds.js';
import type { Step } from '../ledger/plan.js';
import type { StepOutcome } from '../report/events.js';
import type { Pipeline } from './pipeline.js';

export interface StepReport {
  step: Step;
  outcome: StepOutcome;
  message?: string;
  /** Why it is `unfinished`. */
  error?: ShiplaneError;
}

/** Reports a step that this process will not start. */
export function passOver(
  pipeline: Pipeline,
  build: Build,
  step: Step,
  outcome: 'skipped' | 'elsewhere' | 'already-passed',
  message?: string,
): StepReport {
  pipeline.emit({ type: 'step-finished', build: buildId(build), step: step.id, outcome, message, ms: 0 });
  return { step, outcome, message };
}

/** Throws the one error that says why a stage's steps did not all pass. */
export function requirePassed(build: Build, reports: readonly StepReport[]): void {
  const having = (outcome: StepOutcome): StepReport[] => reports.filter((report) => report.outcome === outcome);
  const rows = (list: StepReport[]): string =>
    list.map(({ step, message }) => `\n  ${step.id}: ${message ?? 'failed'}`).join('');
  const errors = reports.flatMap(({ error }) => error ?? []);

  const urgent =
    errors.find((error) => error.code === 'interrupted') ?? errors.find((error) => error.exitCode !== EXIT.unfinished);
  if (urgent) throw urgent;
  const failures = having('failed');
  if (failures[0]) {
    const { stage } = failures[0].step;
    throw failed(
      'stage-failed',
      `${stage} failed for ${buildId(build)}${rows(failures)}`,
      `Read the log: shiplane logs ${build.number} ${stage}`,
    );
  }
  if (errors[0]) throw errors[0];
  const elsewhere = having('elsewhere');
  if (elsewhere[0]) {
    const commands = new Set(
      elsewhere.map(({ step }) => `shiplane ${commandOf(step.stage)} ${build.number} --platform ${step.platform}`),
    );
    const message = `${elsewhere[0].step.stage} of ${buildId(build)} needs another machine${rows(elsewhere)}`;
    throw unfinished('platform-elsewhere', message, `Run there: ${[...commands].join('; ')}`);
  }
}

export function hasPassed({ outcome }: StepReport): boolean {
  return outcome === 'passed' || outcome === 'already-passed';
}
