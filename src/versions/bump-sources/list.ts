import type { BumpSource } from './bump-source.js';
import { changesetsSource } from './changesets/definition.js';
import { commitsSource } from './commits/definition.js';
import { noneSource } from './none.js';

/** `--help` loads this list, so an entry imports only types, and loads its code when it is called. */
export const BUMP_SOURCES: readonly BumpSource[] = [noneSource, commitsSource, changesetsSource];

/** The bump source of a pipeline file or a build. A build may name one that only a later Shiplane has. */
export function getBumpSource(versions: { bump?: string } | undefined): BumpSource {
  return BUMP_SOURCES.find(({ name }) => name === versions?.bump) ?? noneSource;
}
