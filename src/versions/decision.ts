import type { VersionSettings } from '../config/sections/versions.js';
import type { HistoryCommit, ProjectHistory } from '../source/changes/project-history.js';
import type { LastRelease, VersionGroup } from './last-release.js';
import type { SourcePackages } from './source-packages.js';

/** What the versions of a new build are chosen from. */
export interface VersionInputs extends SourcePackages {
  settings: VersionSettings;
  /** The version that the pipeline file or the manifest gives, or when fixed, the packages. */
  productVersion?: string;
  /** By the path of the project. */
  histories: ReadonlyMap<string, ProjectHistory>;
  /** Set for a build that is never released, whose version may be a guess if the history is shallow. */
  isTrial?: boolean;
}

/** One version while it is being chosen. */
export interface VersionDecision extends VersionGroup {
  last?: LastRelease;
  /** By project, the commits since the last release. */
  commits: Map<string, HistoryCommit[]>;
  /** Set once the version is to be a new one. */
  next?: { version: string; reason: string; isOnOtherLine?: boolean };
}

export function describeGroup({ packages }: VersionGroup): string {
  return packages.length > 1 ? `all ${packages.length} packages` : (packages[0]?.name ?? 'the product');
}
