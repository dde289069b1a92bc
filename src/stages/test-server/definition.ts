import type { Stage } from '../../engine/context.js';

/** Builds the test server for each platform against the packages on the qe feed, and keeps it in the store. */
export const testServerStage: Stage = {
  name: 'test-server',
  title: 'test server',
  shortName: 'server',
  cli: {
    name: 'test-server',
    summary: "build each platform's test server from the qe feed",
    examples: ['shiplane test-server 129 --platform node22'],
    flags: ['platform'],
  },
  // The functional suites cannot pass without it.
  inDefaultGate: false,
  isConfigured: ({ testServer }) => testServer !== undefined,
  planSteps: ({ testServer, platforms }) =>
    [...new Set(testServer?.platforms ?? platforms.map(({ name }) => name))].map((platform) => ({
      id: `test-server/${platform}`,
      stage: 'test-server',
      platform,
    })),
  inputs: () => ['source', 'packages'],
  requiredFeed: () => 'qe',
  commands: ({ testServer }) => (testServer ? [testServer] : []),
  job: () => ({ per: 'platform', reads: ['qe'] }),
  createRunner: async () => ({ runStep: (await import('./build-test-server.js')).buildTestServer }),
};
