import { mkdir, rm } from 'node:fs/promises';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import PQueue from 'p-queue';
import { findNamed } from '../config/config.js';
import { EXIT, explain, ShiplaneError } from '../errors.js';
import { requireRoom } from '../exec/outages.js';
import { whyNotHere } from '../exec/runtimes.js';
import type { Build } from '../ledger/builds.js';
import type { StepResult } from '../ledger/facts.js';
import type { StepState } from '../ledger/state.js';
import type { Pipeline } from './pipeline.js';
import type { StageOptions } from './stage.js';
import { runStep, type StepWork } from './step.js';
import { passOver, type StepReport } from './step-report.js';

/** Runs a step when its turn comes. A higher `priority` goes first. */
export type RunInTurn = (step: StepState, work: StepWork, priority?: number) => Promise<StepReport>;

/** The queue for one stage's steps. It passes over those that have passed, or whose platform cannot run here. */
export function fanOut(pipeline: Pipeline, build: Build, { concurrency, failFast }: StageOptions): RunInTurn {
  const { config, env, signal } = pipeline;
  const queue = new PQueue({ concurrency: concurrency ?? Math.max(2, availableParallelism()) });
  let hasFailed = false;
  return async (step, work, priority) => {
    if (step.status === 'passed') return passOver(pipeline, build, step, 'already-passed');
    const platform = step.platform === undefined ? undefined : findNamed(config.platforms, 'platform', step.platform);
    const reason = platform && whyNotHere(platform, { env, pipelineFolder: config.folder });
    if (reason) return passOver(pipeline, build, step, 'elsewhere', reason);
    const take = async (): Promise<StepReport> => {
      if (signal.aborted) return { step, outcome: 'unfinished', error: explain(signal.reason) };
      if (failFast && hasFailed) return passOver(pipeline, build, step, 'skipped', 'an earlier step failed');
      const report = await runStep(pipeline, build, step, unlessDiskIsFull(work));
      hasFailed ||= report.outcome === 'failed';
      return report;
    };
    return queue.add(take, { priority });
  };
}

/** Anything may fail on a full disk, so a failure there is no verdict. */
function unlessDiskIsFull(work: StepWork): StepWork {
  return async (context) => {
    const result = await work(context);
    if (result.outcome === 'failed') await requireRoom(context.folder, context.step.id);
    return result;
  };
}

/** Tries `work` again when it fails, each time in an empty folder, and records how many tries it took. */
export function withRetries(retries: number, work: StepWork): StepWork {
  if (retries === 0) return work;
  return async (context) => {
    for (let tries = 1; ; tries++) {
      const folder = join(context.folder, String(tries));
      await mkdir(folder);
      const result = await work({ ...context, folder }).catch((error: unknown): StepResult => {
        if (tries > retries || !(error instanceof ShiplaneError) || error.exitCode !== EXIT.failed) throw error;
        return { outcome: 'failed', message: error.message };
      });
      if (result.outcome === 'passed' || tries > retries) return { ...result, tries };
      context.progress(`try ${tries} of ${retries + 1} failed: ${result.message}`);
      await rm(folder, { recursive: true, force: true }).catch(() => undefined);
    }
  };
}
