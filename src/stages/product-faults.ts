import { ShiplaneError } from '../errors.js';
import type { StepWork } from './step.js';

const CODES = [
  'build-failed',
  'recipe-failed',
  'private-dependency',
  'bad-package-json',
  'bad-workspace',
  'install-failed',
];

/** Records the errors that are a verdict on what was committed as failures of the product, and not of the rig. */
export function withProductFaults(work: StepWork): StepWork {
  return (context) =>
    work(context).catch((error: unknown) => {
      if (!(error instanceof ShiplaneError && CODES.includes(error.code))) throw error;
      return { outcome: 'failed', fault: 'product', message: [error.message, error.hint].filter(Boolean).join('. ') };
    });
}
