import { type Config, namesOf, type StageDefinition } from '../config/config.js';
import type { Step } from '../config/stage.js';

/** What one job of a matrix runs: an edition, one of its targets, or all of a stage's steps on one platform. */
export type JobCell = Pick<Step, 'stage' | 'edition' | 'platform'>;

export function getJobCell(config: Config, stage: StageDefinition, { edition, platform }: Step): JobCell {
  return {
    stage: stage.name,
    ...(stage.job?.(config).per === 'edition' && { edition }),
    ...(platform && { platform }),
  };
}

/** Targets have a matrix of their own, which the editions' matrix waits for. */
export function getJobName({ stage, edition, platform }: JobCell): string {
  return edition && platform ? `${stage}-targets` : stage;
}

/** A stage's jobs in the order in which they run, each with its steps. */
export function groupStepsByJob(config: Config, stage: StageDefinition): Map<string, Step[]> {
  const jobs = new Map<string, Step[]>();
  for (const step of stage.planSteps(config, namesOf(config.editions))) {
    const name = getJobName(getJobCell(config, stage, step));
    jobs.set(name, [...(jobs.get(name) ?? []), step]);
  }
  return jobs.size > 0 ? jobs : new Map([[stage.name, []]]);
}
