import type { InFlightVersion } from './in-flight.js';

/** A rollback as plain data: the plan before it is carried out, and the result after. */
export interface Rollback {
  feed: string;
  tag: string;
  /** The build and the version that are withdrawn. */
  build: string;
  version: string;
  /** Where the feed goes back to. A version that the store does not know has no build. */
  to: { version: string; build?: string };
  /** Set if each package has a version of its own. */
  independent?: true;
  /** What users of the withdrawn version are told when they install it. */
  message: string;
  packages: RolledBackPackage[];
  /** The packages of the release that `--package` does not withdraw. */
  kept?: string[];
  /** The versions that the feed has taken and does not show. While there are any, the rollback ends with exit 4. */
  inFlight?: InFlightVersion[];
  /** What it leaves as it is, such as a tag through which users still get a withdrawn version. */
  warnings?: string[];
  /** False if the feed was like this already. */
  changed: boolean;
  dryRun?: true;
}

export interface RolledBackPackage {
  name: string;
  /** The version that it leaves, and the one that it goes back to, if it has one. */
  version: string;
  to?: string;
  /** What its users are told, if that is not the rollback's `message`. */
  message?: string;
  /** The tags that change. One is removed (`null`) where the package has no earlier version, but `latest` cannot be. */
  tags: Record<string, string | null>;
  /** Set if the tag that it got does not end up on `to`: that tag, and the version which it is on. */
  stays?: { tag: string; version: string };
  /** Whether the withdrawn version still has to be deprecated. */
  deprecate: boolean;
  /** In a result: why the registry did not deprecate it. */
  notDeprecated?: string;
}
