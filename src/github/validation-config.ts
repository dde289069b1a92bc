/** What a validation leaves out of the pipeline file. */
const UNUSED = ['store', 'feeds', 'testServer', 'functional', 'retention', 'github.release', 'github.workflows'];

/** Whether a validation reads the value at a path such as `source.repo`. */
export function isUsedByValidation(path: string): boolean {
  return !UNUSED.some((unused) => `${path}.`.startsWith(`${unused}.`));
}

/**
 * The pipeline file as a validation reads it: with the default feeds, which are embedded. The real store and feeds go
 * before any variable is expanded, so that none of theirs has to be set.
 */
export function forValidation(written: unknown, under = ''): unknown {
  if (typeof written !== 'object' || written === null || Array.isArray(written)) return written;
  const kept = Object.entries(written).filter(([key]) => isUsedByValidation(`${under}${key}`));
  return Object.fromEntries(kept.map(([key, value]) => [key, forValidation(value, `${under}${key}.`)]));
}
