import type { Config } from '../config/config.js';
import type { Invocation } from '../core/invocation.js';
import type { Store } from '../store/store.js';
import type { BuildList, BuildStatus } from '../views/status-document.js';
import type { InstallToken } from './access.js';
import type { FeedMonitor } from './feed-monitor.js';
import type { PublicStore } from './store-reader.js';
import type { Webhook } from './webhook.js';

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
  listBuilds(options: { limit?: number; before?: number }): Promise<BuildList>;
  /** The same from the store alone, for a page, which waits for no registry. */
  listRecordedBuilds(options: { limit?: number; before?: number }): Promise<BuildList>;
  /** What `status BUILD --json` prints. */
  status(build: string): Promise<BuildStatus>;
}
