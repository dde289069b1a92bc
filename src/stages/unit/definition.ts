import type { Config } from '../../config/config.js';
import type { Step } from '../../config/stage.js';
import type { Stage } from '../../engine/context.js';

const PHASES: Step['phase'][] = ['source', 'package', 'coverage'];

/** On each platform: tests of the source, then of each edition's packages, then coverage. */
export const unitStage: Stage = {
  name: 'unit',
  title: 'unit tests',
  cli: {
    name: 'test',
    summary: 'run the unit tests: source, then packages, then coverage',
    examples: ['shiplane test', 'shiplane test 129 --platform node22 --retries 1'],
    flags: ['platform', 'retries'],
  },
  inDefaultGate: true,
  isConfigured: ({ unit }) => Boolean(unit?.source ?? unit?.package ?? unit?.coverage),
  planSteps,
  inputs: ({ phase }) => (phase === 'package' ? ['source', 'packages'] : ['source']),
  dependsOn: (step, earlier) =>
    earlier.stage === step.stage &&
    earlier.platform === step.platform &&
    PHASES.indexOf(earlier.phase) < PHASES.indexOf(step.phase),
  requiredFeed: ({ phase }) => (phase === 'package' ? 'internal' : undefined),
  commands({ unit, platforms }, { phase, platform }) {
    const command = phase && unit?.[phase];
    if (!command) return [];
    return [{ ...command, run: platforms.find(({ name }) => name === platform)?.run[phase] ?? command.run }];
  },
  needsSource: ({ unit }) => Boolean(unit?.source ?? unit?.coverage) || !unit?.package?.smoke,
  job: ({ unit }) => ({ per: 'platform', reads: unit?.package ? ['internal'] : [] }),
  createRunner: async (pipeline) => (await import('./run-tests.js')).createUnitRunner(pipeline),
};

function planSteps({ unit, platforms }: Config, editions: string[]): Step[] {
  const { source, package: packages, coverage } = unit ?? {};
  const sourceEdition = source?.edition ?? editions[0];
  const tested = unit?.platforms ?? platforms.map(({ name }) => name);
  const coveragePlatform = coverage && (coverage.platform ?? tested[0]);
  return platforms.flatMap(({ name: platform }) => {
    const step = (phase: Step['phase'], edition: string | undefined): Step => {
      const id = `unit/${platform}/${phase}${phase === 'package' ? `/${edition}` : ''}`;
      return { id, stage: 'unit', platform, phase, edition };
    };
    return [
      ...(source && tested.includes(platform) ? [step('source', sourceEdition)] : []),
      ...(packages && tested.includes(platform) ? editions.map((edition) => step('package', edition)) : []),
      ...(platform === coveragePlatform
        ? [{ ...step('coverage', coverage?.edition ?? sourceEdition), threshold: coverage?.threshold }]
        : []),
    ];
  });
}
