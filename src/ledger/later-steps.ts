// Which of the steps that were added after a build was made apply to it. That depends on whose pipeline file has them.

import { readFile } from 'node:fs/promises';
import { basename } from 'node:path';
import type { Config } from '../config/config.js';
import { findStage, type Step } from '../config/stage.js';
import { hasCode, ignoreDamaged, ignoreMissing } from '../core/errors.js';
import { createInvocation } from '../core/invocation.js';
import type { Store } from '../store/store.js';
import { type Build, isOnLine, readLatestBuild } from './builds.js';
import { type Fact, type FactOf, refusalStepId } from './facts.js';
import { onLineOf } from './line-builds.js';
import { type LaterPlan, listCurrentSteps } from './plan.js';

/**
 * The steps of this pipeline file that the build's own line has too. Without them, a new requirement could be avoided
 * with `git switch -c`. The store and git are asked only if this file adds something to another line's build.
 */
export async function findSharedSteps(store: Store, config: Config, build: Build): Promise<Step[]> {
  if (speaksForLine(config, build)) return [];
  const added = listCurrentSteps(config, build.plan).filter(
    ({ id, threshold = 0 }) => !build.plan.steps.some((step) => step.id === id && (step.threshold ?? 0) >= threshold),
  );
  if (added.length === 0 || (await hasSameFile(config, build))) return added;
  const newest = await readLatestBuild(store, onLineOf(config, build)).catch(ignoreDamaged);
  return newest?.plan.steps.filter((step) => added.some(({ id }) => id === step.id)) ?? [];
}

/** What a build has beyond its record. For another line's, that is the `shared` steps and those that it has run since. */
export function getLaterPlan(config: Config, build: Build, facts: Fact[], shared: Step[]): LaterPlan {
  const current = listCurrentSteps(config, build.plan);
  if (speaksForLine(config, build)) return { steps: current, required: [] };
  const results = new Map(facts.flatMap((fact) => (fact.kind === 'step' ? [[fact.step, fact]] : [])));
  for (const { id } of build.plan.steps) results.delete(id);
  const failed = [...results.values()]
    .filter(({ step, outcome }) => outcome === 'failed' && !step.startsWith(refusalStepId('')))
    .map((fact) => current.find(({ id }) => id === fact.step) ?? inferStep(fact));
  // The gates of the file that added a stage are unknown here, so its failure counts unless this file has it as manual.
  const required = failed
    .map(({ stage }) => stage)
    .filter((stage) => !build.plan.steps.some((step) => step.stage === stage))
    .filter((stage) => !findStage(config.stageDefinitions, stage)?.manual);
  const ran = current.filter(({ id }) => results.has(id));
  return { steps: [...shared, ...ran, ...failed], required };
}

/** As much of a step as its result shows. */
function inferStep({ step: id, about }: FactOf<'step'>): Step {
  const [stage = id, platform] = id.split('/');
  return { id, stage, platform, phase: about.length > 1 ? 'package' : 'source' };
}

/** A checkout that is on no branch, such as a tag's or a pull request's, may be of any line. */
function speaksForLine(config: Config, build: Build): boolean {
  const { line, branch, source } = config;
  const isDetached = !branch && !source.repo && (line === 'HEAD' || build.branch !== undefined);
  return isDetached || isOnLine(build, config);
}

const sameFiles = new WeakMap<Config, Map<string, Promise<boolean>>>();

/** Whether the build's branch has this very pipeline file, as far as this clone knows. */
async function hasSameFile(config: Config, { line, branch = line }: Build): Promise<boolean> {
  // The branch is then another repository's, or the lines have a file each on one branch.
  if (config.source.repo || branch === config.branch) return false;
  const known = sameFiles.get(config) ?? new Map<string, Promise<boolean>>();
  const answer = known.get(branch) ?? compareWithBranch(config, branch);
  sameFiles.set(config, known.set(branch, answer));
  return answer;
}

async function compareWithBranch({ file, folder }: Config, branch: string): Promise<boolean> {
  const { runGit, ignoreGitFailure } = await import('../source/git/git.js');
  const show = (ref: string): Promise<string | undefined> =>
    runGit(createInvocation(), ['-C', folder, 'cat-file', 'blob', `${ref}:./${basename(file)}`], {
      settings: 'user',
    }).catch((error: unknown) => (hasCode(error, 'no-git') ? undefined : ignoreGitFailure(error)));
  const texts = await Promise.all([
    readFile(file, 'utf8').catch(ignoreMissing),
    show(`refs/heads/${branch}`),
    show(`refs/remotes/origin/${branch}`),
  ]);
  const [own, ...theirs] = texts.map((text) => text?.replaceAll('\r\n', '\n').trimEnd());
  return own !== undefined && theirs.includes(own);
}
