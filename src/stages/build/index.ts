import { loadState } from '../../ledger/state.js';
import { fanOut } from '../fan-out.js';
import { withProductFaults } from '../product-faults.js';
import { stepsToRun } from '../select-steps.js';
import type { Stage } from '../stage.js';
import { requirePassed } from '../step-report.js';
import { buildEdition } from './build-edition.js';
import type { MadePackages } from './collect.js';

/** Builds each edition at once, from the source tarball alone. */
export const buildStage: Stage = async (pipeline, build, options) => {
  const steps = stepsToRun(await loadState(pipeline, build), pipeline.config, 'build', options);
  const inTurn = fanOut(pipeline, build, options);
  const made: MadePackages = new Map();
  const work = withProductFaults((context) => buildEdition(context, made));
  requirePassed(build, await Promise.all(steps.map((step) => inTurn(step, work))));
};
