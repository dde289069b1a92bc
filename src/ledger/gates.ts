import { type Config, namesOf } from '../config/config.js';
import { isAutomaticFeed, isStage, rankOf, type StageName } from '../config/stage-names.js';
import { planFor } from './plan.js';
import { type BuildState, isPublished, type StepState } from './state.js';

export interface Requirement {
  /** A stage, a feed, `approval`, or `rejection` or `rollback` when one stands. */
  name: string;
  met: boolean;
  detail: string;
  /** The command that helps most when it is not met. */
  next?: string;
}

export interface Gate {
  feed: string;
  open: boolean;
  requirements: Requirement[];
}

/** Whether a build may go to a feed: it must meet what was required when it was made, and what is required now. */
export function gateOf(state: BuildState, config: Config, feed: string): Gate {
  const needs = new Set(state.plan.gates[feed]);
  if (state.stages.build !== 'passed') needs.add('build');
  // A feed that the build has not reached says little by itself, so show the stages that keep it from there.
  for (const need of needs) {
    if (isPublished(state, need) || !Object.hasOwn(state.plan.gates, need)) continue;
    for (const inner of state.plan.gates[need] ?? []) {
      if (isStage(inner) && state.stages[inner] !== 'passed') needs.add(inner);
    }
  }
  const rank = (need: string): number => (need === 'approval' ? Number.MAX_SAFE_INTEGER : rankOf(need));
  const requirements = [...needs]
    .sort((a, b) => rank(a) - rank(b))
    .map((need) => {
      if (need === 'approval') return approval(state, feed);
      return isStage(need) ? stageRequirement(state, config, need) : feedRequirement(state, config, need);
    });
  requirements.unshift(...objections(state, feed));
  return { feed, open: requirements.every((requirement) => requirement.met), requirements };
}

export function unmetOf({ requirements }: Gate): string[] {
  return requirements.flatMap(({ name, met }) => (met ? [] : name));
}

/** What people have said against a build. A rollback counts, so that a job which is run again cannot undo it. */
function objections({ feeds, rejection, build }: BuildState, feed: string): Requirement[] {
  const rollback = feeds.get(feed)?.rollback;
  const objection = (name: string, detail: string, next: string): Requirement[] => [{ name, met: false, detail, next }];
  const target = `${build.number} --to ${feed}`;
  return [
    ...(rollback
      ? objection('rollback', `back to ${rollback.to}`, `shiplane promote ${target} --override REASON`)
      : []),
    ...(rejection
      ? objection('rejection', `by ${rejection.by}: ${rejection.note ?? ''}`, `shiplane approve ${target}`)
      : []),
  ];
}

function approval({ approvals, build }: BuildState, feed: string): Requirement {
  const given = approvals.findLast((fact) => fact.feed === feed);
  if (given) return { name: 'approval', met: true, detail: `by ${given.by}` };
  return { name: 'approval', met: false, detail: 'missing', next: `shiplane approve ${build.number} --to ${feed}` };
}

function feedRequirement(state: BuildState, config: Config, name: string): Requirement {
  const found = state.feeds.get(name);
  if (found && isPublished(state, name)) return { name, met: true, detail: found.release.version };
  const detail = found?.rollback ? 'rolled back' : found ? 'partly published' : 'not published';
  if (!namesOf(config.feeds).includes(name))
    return { name, met: false, detail: `${detail}; ${REMOVED}`, next: OVERRIDE };
  const { number } = state.build;
  if (found?.rollback)
    return { name, met: false, detail, next: `shiplane promote ${number} --to ${name} --override REASON` };
  return {
    name,
    met: false,
    detail,
    next: isAutomaticFeed(name) ? `shiplane run ${number}` : `shiplane promote ${number} --to ${name}`,
  };
}

const REMOVED = 'no longer in the pipeline file';
const OVERRIDE = 'put it back, or use --override REASON';

function stageRequirement(state: BuildState, config: Config, name: StageName): Requirement {
  const steps = state.steps.filter((step) => step.stage === name);
  const open = steps.filter((step) => step.status !== 'passed');
  if (steps.length > 0 && open.length === 0) return { name, met: true, detail: 'passed' };

  const asked = new Set(planFor(config, state.plan.editions).steps.map((step) => step.id));
  const removed = open.filter((step) => !asked.has(step.id));
  if (removed.length === open.length)
    return { name, met: false, detail: `not passed${where(removed)}; ${REMOVED}`, next: OVERRIDE };

  const { number } = state.build;
  const failures = open.filter((step) => step.status === 'failed');
  if (failures.length > 0) {
    const tests = failures.length === 1 ? failures[0]?.fact?.tests : undefined;
    const count = tests?.failed ? ` (${tests.failed} of ${tests.total})` : '';
    return { name, met: false, detail: `failed${where(failures)}${count}`, next: `shiplane logs ${number} ${name}` };
  }
  if (state.stages[name] === 'running')
    return { name, met: false, detail: 'running', next: `shiplane status ${number}` };
  return {
    name,
    met: false,
    detail: `not run${open.length < steps.length ? where(open) : ''}`,
    next: `shiplane run ${number}`,
  };
}

function where(steps: StepState[]): string {
  const places = [...new Set(steps.flatMap((step) => step.platform ?? step.edition ?? []))];
  if (places.length === 0) return '';
  return ` on ${places.slice(0, 3).join(', ')}${places.length > 3 ? ` and ${places.length - 3} more` : ''}`;
}
