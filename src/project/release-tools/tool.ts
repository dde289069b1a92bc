import type { VersionSettings } from '../../config/sections/versions.js';
import type { SourcePackage, Workspace } from '../package-json.js';

/** All that Shiplane knows of another release tool. Each entry of `RELEASE_TOOLS` is one. */
export interface ReleaseTool {
  name: string;
  /** Matches the path of each file that it is configured in, from the slash before its name. */
  settingsFiles: RegExp;
  /** What its settings at a project's root say about the packages. */
  readConventions(root: string): Promise<Partial<ReleaseConventions>>;
  /** How it versions and tags the public `packages`, if the project is released with it. `init` goes on from that. */
  detect(workspace: Workspace, packages: SourcePackage[]): Promise<Versioning | undefined>;
}

/** What a project's release tools would publish, and how. */
export interface ReleaseConventions {
  /** The globs of the folders that are released. */
  packageGlobs?: string[];
  /** The globs to use if neither `packageGlobs` nor the package manager lists any. */
  fallbackPackageGlobs?: string[];
  /** The globs of the package names that are not released. One that starts with "!" takes a name back in. */
  ignoredNames?: string[];
  /** Whether a workspace's root is neither released nor raised, so that its version means nothing. */
  skipsRoot?: boolean;
  /** Whether the root's `build` script also builds the members that the package manager does not know. */
  rootBuildsStandalone?: boolean;
  /** Whether a member is packed on its own, so that the ignore files above it do not apply. */
  packsMembersAlone?: boolean;
  /** Whether a package that is published from another folder runs its pack scripts in its own. */
  runsPackScriptsInSource?: boolean;
  /** Whether a package with no licence file gets the root's. */
  copiesRootLicence?: boolean;
  /** The globs of the files whose changes do not raise the package in `folder`. They count from the repository's top. */
  listIgnoredChanges(folder: string): string[];
  /** The one folder that is published in place of a package, as an absolute path. */
  findPublishDirectory(pkg: SourcePackage): string | undefined;
  /**
   * The folders that a package's own release settings publish, as they are written. Those of a workspace's root either
   * name the members to publish, or are a default for each member.
   */
  readPackageRoots(pkg: SourcePackage): Promise<string[]>;
}

/** How a project has been versioned so far. `mode`, `bump`, `types` and `ranges` are the keys of `versions`. */
export interface Versioning {
  mode: 'fixed' | 'independent';
  bump: 'commits' | 'changesets';
  types?: VersionSettings['types'];
  ranges?: 'keep' | 'exact';
  /** The form of its tags, where the settings state one. */
  tag?: string;
  /** The form to use unless the repository's tags show another. */
  defaultTag?: string;
  /** The settings that Shiplane has no match for. */
  unmatched?: string[];
  /** A plugin that writes the version into the code. */
  versionWriter?: string;
  /** The files of the package that it writes to, if its settings tell. */
  versionFiles?: string;
}
