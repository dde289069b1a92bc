import type { ScrapedSource } from '../ledger/facts.js';
import { readArtifact } from '../store/artifacts.js';
import type { Store } from '../store/store.js';
import { readContents, type ScrapedProject } from './contents.js';

export type { ScrapedProject } from './contents.js';

export interface Commit {
  commit: string;
  author: string;
  /** When it was committed, in ISO form. */
  date: string;
  /** Other people's text, on one line. */
  subject: string;
}

/** How one project differs between two builds. */
export interface ProjectChange {
  name: string;
  path: string;
  url: string;
  groups: string[];
  /**
   * `rewound`: the earlier commit is no longer in the history, after a force push or a pin that moved back.
   * `moved`: the commits between the two could not be read; `note` says why.
   */
  status: 'added' | 'removed' | 'advanced' | 'rewound' | 'moved';
  from?: string;
  to?: string;
  /** What the later build has and the earlier one lacks, newest first. */
  commits: Commit[];
  /** What the earlier build has and the later one lacks. */
  dropped: Commit[];
  /** Why the lists are not complete. */
  note?: string;
}

/** Part of the store's format. */
export interface Changes {
  /** The ids of the two builds. The first build of a line has no `from`. */
  from?: string;
  to: string;
  /** Only those that differ, by path. */
  projects: ProjectChange[];
}

/** The commits since the build before. An imported source has none on record. */
export async function readChanges(store: Store, { changes }: ScrapedSource): Promise<Changes | undefined> {
  return changes && JSON.parse((await readArtifact(store, changes)).toString());
}

/** The projects of a build, by path. Repositories with no commits are left out, and an imported source has none. */
export async function readProjects(store: Store, source: ScrapedSource): Promise<ScrapedProject[]> {
  return (await readContents(store, source))?.projects.filter(({ commit }) => commit) ?? [];
}
