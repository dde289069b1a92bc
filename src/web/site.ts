import type { Config } from '../config/config.js';
import type { Invocation } from '../core/invocation.js';
import type { Store } from '../store/store.js';
import type { BuildList, BuildStatus } from '../views/status-document.js';
import type { InstallToken } from './access.js';
import type { FeedMonitor } from './feed-monitor.js';
import type { PublicStore } from './store-reader.js';
import type { Webhook } from './webhook.js';

/** Which builds a list has. */
export interface Page {
  limit?: number;
  before?: number;
  line?: string;
}

/** All that the server works with. */
export interface Site extends Invocation {
  readonly config: Config;
  /** For the ledger. A path that a visitor names goes to `publicStore`. */
  readonly store: Store;
  readonly publicStore: PublicStore;
  /** One for each feed, in the order of the pipeline file. */
  readonly monitors: readonly FeedMonitor[];
  readonly token?: string;
  readonly installTokens?: InstallToken[];
  readonly webhook?: Webhook;
  /** What `status --json` prints. */
  listBuilds(options: Page): Promise<BuildList>;
  /** The same from the store alone, for a page, which waits for no registry. */
  listRecordedBuilds(options: Page): Promise<BuildList>;
  /** What `status BUILD --json` prints. */
  status(build: string, line?: string): Promise<BuildStatus>;
}
