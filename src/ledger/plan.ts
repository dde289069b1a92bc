import * as z from 'zod';
import { type Config, namesOf } from '../config/config.js';
import { functionalCells } from '../config/sections/functional.js';
import { rankOf, STAGE_NAMES, type StageName } from '../config/stage-names.js';

const stepSchema = z.object({
  /** `scrape`, `build/ce`, `unit/node/source`, `unit/node/package/ce`, `test-server/node`, `functional/node/sync`. */
  id: z.string(),
  stage: z.enum(STAGE_NAMES),
  edition: z.string().optional(),
  platform: z.string().optional(),
  phase: z.enum(['source', 'package', 'coverage']).optional(),
  suite: z.string().optional(),
  /** The least line coverage that passes, in percent. */
  threshold: z.number().optional(),
});

export const planSchema = z.object({
  editions: z.array(z.object({ name: z.string(), groups: z.array(z.string()) })),
  steps: z.array(stepSchema),
  /** What each feed requires. */
  gates: z.record(z.string(), z.array(z.string())),
});

/** The smallest piece of work that has its own result, log and lease. */
export type Step = z.infer<typeof stepSchema>;

/** What a build must pass. It is recorded when the build is made, so that no later edit can ask for less. */
export type Plan = z.infer<typeof planSchema>;

export function planFor(config: Config, editions: Plan['editions'] = config.editions): Plan {
  const names = namesOf(editions);
  const { testServers, suites } = functionalCells(config, namesOf(config.platforms));
  const steps: Record<StageName, Step[]> = {
    scrape: [{ id: 'scrape', stage: 'scrape' }],
    build: names.map((edition) => ({ id: `build/${edition}`, stage: 'build', edition })),
    unit: unitSteps(config, names),
    'test-server': testServers.map((platform) => ({ id: `test-server/${platform}`, stage: 'test-server', platform })),
    functional: suites.map((cell) => ({
      id: `functional/${cell.platform}/${cell.suite}`,
      stage: 'functional',
      ...cell,
    })),
  };
  return {
    editions: editions.map(({ name, groups }) => ({ name, groups })),
    steps: STAGE_NAMES.flatMap((stage) => steps[stage]),
    gates: Object.fromEntries(config.feeds.map((feed) => [feed.name, feed.requires])),
  };
}

function unitSteps({ unit, platforms }: Config, editions: string[]): Step[] {
  const { source, package: packages, coverage } = unit ?? {};
  const sourceEdition = source?.edition ?? editions[0];
  const coverageOn = coverage && (coverage.platform ?? platforms[0]?.name);
  return namesOf(platforms).flatMap((platform) => {
    const step = (phase: Step['phase'], edition: string | undefined): Step => {
      const id = `unit/${platform}/${phase}${phase === 'package' ? `/${edition}` : ''}`;
      return { id, stage: 'unit', platform, phase, edition };
    };
    return [
      ...(source ? [step('source', sourceEdition)] : []),
      ...(packages ? editions.map((edition) => step('package', edition)) : []),
      ...(platform === coverageOn
        ? [{ ...step('coverage', coverage?.edition ?? sourceEdition), threshold: coverage?.threshold }]
        : []),
    ];
  });
}

/** All that the recorded plan asks for, and whatever the pipeline file has added since. Editions never change. */
export function strictestPlan(recorded: Plan, config: Config): Plan {
  const current = planFor(config, recorded.editions);
  const steps = new Map(recorded.steps.map((step) => [step.id, step]));
  for (const step of current.steps) {
    const earlier = steps.get(step.id) ?? step;
    steps.set(
      step.id,
      (step.threshold ?? 0) > (earlier.threshold ?? 0) ? { ...earlier, threshold: step.threshold } : earlier,
    );
  }
  const gates = new Map(Object.entries(recorded.gates));
  for (const [feed, needs] of Object.entries(current.gates))
    gates.set(feed, [...new Set([...(gates.get(feed) ?? []), ...needs])]);
  return {
    editions: recorded.editions,
    steps: [...steps.values()].sort((a, b) => rankOf(a.stage) - rankOf(b.stage)),
    gates: Object.fromEntries(gates),
  };
}
