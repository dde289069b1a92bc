import type { Stage } from '../../engine/context.js';

/** Runs each suite on each platform, against services and test servers that are started for it alone. */
export const functionalStage: Stage = {
  name: 'functional',
  title: 'functional suites',
  shortName: 'func',
  cli: {
    name: 'functional',
    summary: 'start the services and run the functional suites',
    examples: ['shiplane functional', 'shiplane functional 129 --platform node22 --suite replication'],
    flags: ['platform', 'suite', 'retries'],
  },
  inDefaultGate: true,
  isConfigured: ({ functional }) => functional !== undefined,
  planSteps: ({ functional, testServer, platforms }) =>
    [...new Set(functional?.platforms ?? testServer?.platforms ?? platforms.map(({ name }) => name))].flatMap(
      (platform) =>
        (functional?.suites ?? []).map(({ name: suite }) => ({
          id: `functional/${platform}/${suite}`,
          stage: 'functional',
          platform,
          suite,
        })),
    ),
  inputs: () => ['source', 'packages'],
  dependsOn: (step, earlier) => earlier.id === `test-server/${step.platform}`,
  requiredFeed: () => 'qe',
  commands: ({ functional, testServer }, step) => [
    ...(functional?.suites.filter(({ name }) => name === step.suite) ?? []),
    ...(functional?.services ?? []),
    ...(testServer ? [testServer] : []),
  ],
  job({ functional, testServer }) {
    const { services = [], suites = [] } = functional ?? {};
    return {
      per: 'platform',
      reads: [...services, ...suites].some(({ packages }) => packages) ? ['qe'] : [],
      ssh: [...(testServer?.host ?? []), ...services.map(({ host }) => host)].some((host) => host !== 'local'),
    };
  },
  createRunner: async (pipeline) => (await import('./run-suite.js')).createSuiteRunner(pipeline),
};
