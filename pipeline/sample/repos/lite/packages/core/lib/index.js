export { build } from './build.js';
export { Database } from './database.js';
export { compareRevisions, descendsFrom, nextRevision } from './revisions.js';
