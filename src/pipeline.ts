import type { PipelineList } from './config/config.js';
import type { Stage } from './engine/context.js';
import { buildStage } from './stages/build/definition.js';
import { createCustomStages } from './stages/custom/definition.js';
import { functionalStage } from './stages/functional/definition.js';
import { scrapeStage } from './stages/scrape/definition.js';
import { testServerStage } from './stages/test-server/definition.js';
import { unitStage } from './stages/unit/definition.js';

/**
 * The stages, and the feeds that a build is promoted to between them, in the order in which `run` takes them.
 * Prerelease and public are not here, since a person promotes to those.
 *
 * `--help` loads every definition, so a definition imports only types, and loads its code in `createRunner`.
 */
export const PIPELINE: PipelineList<Stage> = [
  scrapeStage,
  buildStage,
  'internal',
  unitStage,
  'qe',
  testServerStage,
  functionalStage,
  // Not last in the order: each of the user's own stages goes right after the entry that its `after` names.
  createCustomStages,
];

export const BUILT_IN_STAGES = PIPELINE.filter((entry) => typeof entry === 'object');
