import type { Build } from '../ledger/builds.js';
import type { Pipeline } from './pipeline.js';

/** Brings the build's report in the store up to date with its ledger. */
export async function writeReport(_pipeline: Pipeline, _build: Build): Promise<void> {}
