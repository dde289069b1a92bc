import type { Stage } from '../stage.js';

/** The promotion to a feed, as a link of the pipeline. */
export declare function promoteStage(feed: string): Stage;
