import { findNamed } from '../../config/config.js';
import { hostsOf } from '../../config/sections/functional.js';
import { gateShut } from '../../errors.js';
import { buildId } from '../../ledger/builds.js';
import { loadState, type StepState } from '../../ledger/state.js';
import { fanOut, withRetries } from '../fan-out.js';
import { requireRelease } from '../feed-packages.js';
import { stepsToRun } from '../select-steps.js';
import type { Stage } from '../stage.js';
import { passOver, requirePassed, type StepReport } from '../step-report.js';
import { runCell } from './cell.js';
import { asDriver, hostFinder, placementOf } from './placement.js';
import { appOf } from './test-servers.js';

/** Runs each suite on each platform, against services and test servers that are started for it alone. */
export const functionalStage: Stage = async (pipeline, build, options) => {
  const { config } = pipeline;
  const { functional, testServer } = config;
  const state = await loadState(pipeline, build);
  const steps = stepsToRun(state, config, 'functional', options);
  if (!functional || steps.length === 0) return;
  requireRelease(state, 'qe');

  // Every suite needs all of the hosts to itself, so a second one could only wait.
  const concurrency = hostsOf(config).length > 0 ? 1 : options.concurrency;
  const inTurn = fanOut(asDriver(pipeline), build, { ...options, concurrency });
  const findHost = hostFinder(pipeline);
  const withoutApp = new Set<string>();
  const take = async (step: StepState): Promise<StepReport> => {
    const platform = findNamed(config.platforms, 'platform', step.platform ?? '');
    const suite = findNamed(functional.suites, 'suite', step.suite ?? '');
    const canRun = placementOf(pipeline, platform) !== 'elsewhere';
    if (testServer && step.status !== 'passed' && canRun && !appOf(state, platform.name)) {
      withoutApp.add(platform.name);
      return passOver(pipeline, build, step, 'skipped', `test-server/${platform.name} has not passed`);
    }
    const cell = { platform, suite, services: functional.services, testServer, findHost };
    const work = withRetries(options.retries ?? functional.retries, (context) => runCell(context, cell));
    return inTurn(step, work);
  };
  requirePassed(build, await Promise.all(steps.map(take)));

  if (withoutApp.size === 0) return;
  const flags = [...withoutApp].map((platform) => ` --platform ${platform}`).join('');
  const message = `${buildId(build)} has no test server for ${[...withoutApp].join(', ')}`;
  throw gateShut(message, `Build it first: shiplane test-server ${build.number}${flags}`);
};
