import { explain } from '../errors.js';

/** For `.catch()`: a page goes without what a damaged or missing file would have added. Other errors stay errors. */
export function ifDamaged(error: unknown): undefined {
  if (['store-damaged', 'artifact-missing'].includes(explain(error).code)) return undefined;
  throw error;
}
