import type { BuildDetails } from '../../build-details.js';

/** A build, and all that differs between its served page and its stored one. */
export interface BuildPage extends BuildDetails {
  fileUrl(key: string): string;
  logUrl(step: string, key: string): string;
  /** Set on the stored page, which a later release of another build does not update. */
  isStored?: true;
  /** Where the server offers each embedded feed, by name. */
  embeddedFeeds?: ReadonlyMap<string, string>;
}
