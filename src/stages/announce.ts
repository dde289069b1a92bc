import type { Build } from '../ledger/builds.js';
import type { Pipeline } from './pipeline.js';

/** Brings GitHub up to date with the build's ledger. */
export async function announce(_pipeline: Pipeline, _build: Build): Promise<void> {}
