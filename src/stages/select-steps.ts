import { type Config, findNamed } from '../config/config.js';
import type { StageName } from '../config/stage-names.js';
import { planFor } from '../ledger/plan.js';
import type { BuildState, StepState } from '../ledger/state.js';
import type { StageOptions } from './stage.js';

/**
 * A stage's steps, narrowed as the options ask. One that the build recorded and the pipeline file no longer describes
 * cannot be run: it stays pending, and the gate says why.
 */
export function stepsToRun(state: BuildState, config: Config, stage: StageName, options: StageOptions): StepState[] {
  const { editions, platforms, suites } = options;
  checkSelection(state, config, options);
  const described = new Set(planFor(config, state.plan.editions).steps.map((step) => step.id));
  const allows = (chosen: string[] | undefined, value: string | undefined): boolean =>
    !chosen?.length || value === undefined || chosen.includes(value);
  return state.steps.filter(
    (step) =>
      step.stage === stage &&
      described.has(step.id) &&
      allows(editions, step.edition) &&
      allows(platforms, step.platform) &&
      allows(suites, step.suite),
  );
}

/** Refuses a name that would select nothing because it is misspelt. */
export function checkSelection(state: BuildState, config: Config, options: StageOptions): void {
  for (const name of options.editions ?? []) findNamed(state.plan.editions, 'edition', name);
  for (const name of options.platforms ?? []) findNamed(config.platforms, 'platform', name);
  for (const name of options.suites ?? []) findNamed(config.functional?.suites ?? [], 'suite', name);
}
