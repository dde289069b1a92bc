import type { Stage } from '../../engine/context.js';
import { BUMP_SOURCES } from '../../versions/bump-sources/list.js';

/** Stores the source of a build that has its number. Polling for a new build comes before any stage: see `scrape.ts`. */
export const scrapeStage: Stage = {
  name: 'scrape',
  title: 'source',
  inDefaultGate: false,
  bumpSources: BUMP_SOURCES.map(({ name }) => name),
  isConfigured: () => true,
  planSteps: () => [{ id: 'scrape', stage: 'scrape' }],
  inputs: () => [],
  commands: () => [],
  needsSource: () => false,
  createRunner: async () => ({ runStep: (await import('./create-build.js')).resumeScrape }),
};
