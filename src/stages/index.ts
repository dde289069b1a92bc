import type { LinkName } from '../config/stage-names.js';
import type { Stage } from './stage.js';

/**
 * The pipeline, in order. Prerelease and public are not here: a person promotes to those. Each stage is loaded when
 * its turn comes, so that a poll that finds no change pays for none of it.
 */
const STAGES: Record<LinkName, () => Promise<Stage>> = {
  scrape: async () => (await import('./scrape/index.js')).scrapeStage,
  build: async () => (await import('./build/index.js')).buildStage,
  internal: async () => (await import('./promote/stage.js')).promoteStage('internal'),
  unit: async () => (await import('./unit/index.js')).unitStage,
  qe: async () => (await import('./promote/stage.js')).promoteStage('qe'),
  'test-server': async () => (await import('./test-server/index.js')).testServerStage,
  functional: async () => (await import('./functional/index.js')).functionalStage,
};

export async function loadStage(name: LinkName): Promise<Stage> {
  return STAGES[name]();
}
