import type { Stage } from '../../engine/context.js';

/** Builds each edition's targets and then its packages, from the source tarball alone. */
export const buildStage: Stage = {
  name: 'build',
  title: 'packages',
  cli: {
    name: 'build',
    summary: 'make the packages, and publish them to the internal feed',
    examples: ['shiplane build', 'shiplane build 129 --edition ce', 'shiplane build 129 --platform windows'],
    flags: ['edition', 'platform', 'targets-only', 'retries'],
  },
  inDefaultGate: true,
  hasFixedSteps: true,
  promotesTo: 'internal',
  isConfigured: () => true,
  planSteps: (config, editions) => [
    ...editions.flatMap((edition) =>
      [...new Set(config.editions.find(({ name }) => name === edition)?.targets?.platforms)].map((platform) => ({
        id: `build/${platform}/${edition}`,
        stage: 'build',
        edition,
        platform,
      })),
    ),
    ...editions.map((edition) => ({ id: `build/${edition}`, stage: 'build', edition })),
  ],
  inputs: () => ['source'],
  dependsOn: (step, earlier) =>
    earlier.stage === step.stage &&
    earlier.edition === step.edition &&
    !step.platform &&
    earlier.platform !== undefined,
  commands: ({ editions }, step) =>
    editions
      .filter(({ name }) => name === step.edition)
      .flatMap((edition) => (step.platform ? (edition.targets ?? []) : edition)),
  needsSource: () => false,
  job: () => ({ per: 'edition' }),
  createRunner: async (pipeline) => (await import('./build-edition.js')).createBuildRunner(pipeline),
};
