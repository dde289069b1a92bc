import type { AutomaticFeed, StageName } from '../config/stage-names.js';
import type { Stage } from './stage.js';

export interface Link {
  name: StageName | AutomaticFeed;
  /** Loaded when its turn comes, so that a poll that finds no change pays for none of it. */
  load(): Promise<Stage>;
}

/** The pipeline, in order. Prerelease and public are not here: a person promotes to those. */
export const PIPELINE: readonly Link[] = [
  { name: 'scrape', load: async () => (await import('./scrape/index.js')).scrapeStage },
  { name: 'build', load: async () => (await import('./build/index.js')).buildStage },
  { name: 'internal', load: async () => (await import('./promote/stage.js')).promoteStage('internal') },
  { name: 'unit', load: async () => (await import('./unit/index.js')).unitStage },
  { name: 'qe', load: async () => (await import('./promote/stage.js')).promoteStage('qe') },
  { name: 'test-server', load: async () => (await import('./test-server/index.js')).testServerStage },
  { name: 'functional', load: async () => (await import('./functional/index.js')).functionalStage },
];
