import type { Changeset } from '../../ledger/build-versions.js';
import type { VersionDecision, VersionInputs } from '../decision.js';
import type { VersionContext } from '../known-releases.js';

/** A value of `versions.bump`: what raises a version that is released already. */
export interface BumpSource {
  name: string;
  hints: {
    /** Why a package is not raised: "no commit raises it". */
    whyUnchanged: string;
    /** What to do about one package that should be raised: "add a changeset for it". */
    raisePackage: string;
    /** What to do about a build that has nothing to release, as a whole sentence. */
    raiseBuild: string;
  };
  /** What a first release gets in place of a placeholder version. Without this, the placeholder stays. */
  firstVersion?: string;
  /** Whether it needs every commit since the last release, so that a shallow clone is an error. */
  needsCommits?: boolean;
  /** Whether a package that drops a peer's old major gets a new major. Without this, it gets a warning. */
  raisesForPeers?: boolean;
  /** Prerelease identifiers, such as `beta`, whose versions count as releases though no package.json declares one. */
  readPreTags?(inputs: VersionInputs): Promise<string[]>;
  /**
   * Sets `next` on each decision that it raises. One that has `next` already has a declared version, which stands.
   * The caller then raises dependants, and skips versions that are used up.
   */
  raise(context: VersionContext, inputs: VersionInputs, decisions: VersionDecision[]): Promise<BumpResult>;
}

export interface BumpResult {
  /** Written notes, which are recorded with the build. Its release notes list them before the commits. */
  notes?: Changeset[];
}
