import type { Pipeline } from '../pipeline.js';
import type { Stage } from '../stage.js';

export interface ScrapeOptions {
  /** Make a build even if no key project changed. */
  force?: boolean;
  /** Revisions to take in place of the manifest's, by project name or path. */
  changes?: Record<string, string>;
}

export interface ScrapeResult {
  changed: boolean;
  build: string;
  source: { location: string; sha256: string };
}

/** Makes a new build if a key project changed. Otherwise it finishes, and returns, the line's latest. */
export declare function scrape(pipeline: Pipeline, options?: ScrapeOptions): Promise<ScrapeResult>;

/** Finishes the scrape of a build whose number is taken. */
export declare const scrapeStage: Stage;
